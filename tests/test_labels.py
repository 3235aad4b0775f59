"""Python that follows xarray: labelled spectra bring their axis, and give labelled results."""

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae.preprocess import Baseline, Crop, Normalise, Remove, SavitzkyGolay

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")


@pytest.fixture
def image(cells_file):
    """With its channels first and descending, which an array could not say."""
    return dsae.read("cells.npz", pixel_um=2)[8:12, 10:16, ::-1].transpose("wavenumber", ...)


def plain(image):
    return image.transpose(..., "wavenumber").values, image["wavenumber"].values


def test_the_network_takes_the_axis_of_an_image_and_gives_its_labels(general, image):
    clean, details = general.transform(image, details=True, reference="auto")
    expected, own = general.transform(*plain(image), details=True, reference="auto")
    np.testing.assert_array_equal(clean, expected)
    xr.testing.assert_identical(clean.coords.to_dataset(), image.coords.to_dataset())
    np.testing.assert_array_equal(details.status.sel(x=image["x"]), own.status)
    assert details.trust.dims == ("y", "x")
    optics = general.explain(image, reference=details.references)
    rebuilt = optics.baseline + optics.gain * clean * details.scale + optics.dispersion
    assert abs(rebuilt - image).max() < 1e-4
    assert type(general.transform(image.transpose(..., "wavenumber"), image["wavenumber"])) is np.ndarray


@pytest.mark.parametrize(
    "make",
    [
        lambda axis: dsae.EMSC("protein", axis),
        lambda axis: Crop(axis, (None, 1800)),
        lambda axis: Remove(axis, ["paraffin"]),
        SavitzkyGolay,
    ],
)
def test_steps_and_classical_methods_keep_labels_and_refuse_another_axis(image, make):
    values, axis = plain(image)
    found = make(axis).transform(image)
    np.testing.assert_array_equal(found, make(axis).transform(values))
    assert found["wavenumber"].min() == axis.min()
    assert found["x"].attrs["units"] == "um"
    with pytest.raises(dsae.InputError, match="other wavenumbers"):
        make(axis[::-1]).transform(image)


@pytest.mark.parametrize("step", [Baseline, Normalise, SavitzkyGolay])
def test_a_step_without_an_axis_takes_that_of_the_spectra(image, step):
    values, axis = plain(image)
    np.testing.assert_array_equal(step().transform(image), step(axis).transform(values))


def test_correct_takes_the_name_or_the_file_of_a_model(image):
    model = dsae.DSAE.pretrained("transflection")
    model.save("mine.safetensors")
    for name in ("transflection", "mine.safetensors"):
        xr.testing.assert_identical(dsae.correct(image, name), dsae.correct(image, model))
    with pytest.raises(dsae.InputError, match="general, transflection"):
        dsae.correct(image, "transflexion")


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_variables_carry_units_and_the_status_its_flags(image, suffix):
    result = dsae.correct(image)
    dsae.write(result, f"clean{suffix}")
    stored = xr.open_dataset(f"clean{suffix}", **({"consolidated": False} if suffix == ".zarr" else {}))
    for each in (result, stored, dsae.read(f"clean{suffix}")):
        flags = each["status"].attrs
        assert dict(zip(flags["flag_meanings"].split(), flags["flag_values"], strict=True))["not_converged"] == 3
        assert (each["wavenumber"].attrs["units"], each["trust"].attrs["units"]) == ("cm-1", "1")
    assert result["spectra"].attrs["units"] == stored["spectra"].attrs["units"] == "absorbance"


@pytest.mark.parametrize("module", [dsae, dsae.analysis, dsae.plot, dsae.preprocess, dsae.simulate])
def test_tab_completion_shows_the_public_names(module):
    assert dir(module) == sorted(module.__all__)
