"""Labels on spectra: learning from them in any order of dimensions, labelled details, and short reprs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dsae
from dsae.preprocess import Crop, Denoise, Remove, SavitzkyGolay

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")


@pytest.fixture
def image(cells):
    """With its channels first."""
    labelled = xr.DataArray(cells.spectra[6:14, 8:18], {"wavenumber": cells.wavenumbers}, ("y", "x", "wavenumber"))
    return labelled.transpose("wavenumber", ...)


@pytest.mark.parametrize(
    "make",
    [
        lambda axis: dsae.DSAE.pretrained(wavenumbers=axis, reference="auto"),
        lambda axis: dsae.EMSC("mean", axis),
        Denoise,
    ],
)
def test_fit_finds_the_channels_of_labelled_spectra(image, axis, make):
    values = image.transpose(..., "wavenumber").values
    np.testing.assert_array_equal(make(axis).fit_transform(image), make(axis).fit_transform(values))


@pytest.mark.parametrize("name", [float, str])
def test_columns_in_another_order_than_the_axis_are_refused(general, scattered, axis, name):
    table = pd.DataFrame(scattered[:3], columns=[name(value) for value in axis])
    np.testing.assert_array_equal(general.transform(table, axis), general.transform(scattered[:3], axis))
    turned = table.iloc[:, ::-1]
    labelled = xr.DataArray(turned.values, {"wavenumber": axis[::-1]}, ("spectrum", "wavenumber"))
    for call in (
        lambda: general.transform(turned, axis),
        lambda: general.transform(labelled, axis),
        lambda: general.encode(labelled, axis),
        lambda: dsae.EMSC("protein", axis).transform(turned),
        lambda: SavitzkyGolay(axis).fit(turned),
    ):
        with pytest.raises(dsae.InputError, match="another order"):
            call()


def test_the_details_of_a_classical_method_and_of_a_step_have_labels(image, axis):
    values = image.transpose(..., "wavenumber").values
    corrector = dsae.EMSC("protein", axis, analytes=["lipid"])
    (clean, fit), (expected, own) = (corrector.transform(each, details=True) for each in (image, values))
    np.testing.assert_array_equal(clean * fit.scale, expected * own.scale[..., None])
    np.testing.assert_array_equal(fit.analyte_maps(), own.analyte_maps())
    np.testing.assert_array_equal(fit.rmses, own.rmses)
    assert fit.rmses.dims == fit.sample_mask().dims == ("y", "x")
    assert Remove(axis, ["paraffin"]).transform(image, details=True)[1].alone.dims == ("y", "x")


def test_a_labelled_derivative_is_not_taken_for_absorbance(image):
    with pytest.raises(dsae.InputError, match="derivative"):
        dsae.correct(SavitzkyGolay(derivative=2).transform(image))


def test_a_repr_is_short_and_tells_objects_apart(general, scattered, axis):
    references = dsae.AutoReference().learn(scattered, axis)
    assert repr(references).startswith(f"<References: {len(references.spectra)} over 1000-3800 cm-1")
    assert repr(Crop(axis, (1000, 1800))) == "Crop(limits=(1000, 1800))"
    assert repr(general).startswith("<DSAE() for transmission")
