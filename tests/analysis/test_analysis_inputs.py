"""Every function of dsae.analysis, on dsae's own xarray objects."""

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae import analysis
from dsae.analysis.evaluation import classifier_accuracy
from dsae.spectra.measures import MEASURES

AMIDE = (1600, 1700)
# Each takes the result, the raw image, the axis and a mask.
CALLS = {
    "amide_position": lambda clean, raw, axis, mask: analysis.amide_position(clean, axis),
    "band_measure": lambda clean, raw, axis, mask: analysis.band_measure(clean, axis, AMIDE, "area", "local"),
    "band_map": lambda clean, raw, axis, mask: analysis.band_map(clean, axis, AMIDE),
    "correction_score": lambda clean, raw, axis, mask: analysis.correction_score(clean, raw),
    "mcr_als": lambda clean, raw, axis, mask: analysis.mcr_als(clean, 2, mask, max_iter=5).concentrations,
    "neighbour_noise": lambda clean, raw, axis, mask: analysis.neighbour_noise(clean, mask),
    "ratio_map": lambda clean, raw, axis, mask: analysis.ratio_map(clean, axis, (2820, 3000), AMIDE),
    "shape_error": lambda clean, raw, axis, mask: analysis.shape_error(clean, raw),
    "simplisma": lambda clean, raw, axis, mask: analysis.simplisma(clean, 3),
    "spread_score": lambda clean, raw, axis, mask: analysis.spread_score(clean, raw),
    "synthetic_score": lambda clean, raw, axis, mask: analysis.synthetic_score(clean, raw, 2 * raw),
}
FORMS = {
    "spectra": lambda result: result.spectra,
    "whole result": lambda result: result,
    "channels first": lambda result: result.spectra.transpose("wavenumber", ...),
    "streamed": lambda result: result.spectra.chunk(y=7),
}


@pytest.fixture(scope="module")
def raw(cells):
    return xr.DataArray(cells.spectra, {"wavenumber": cells.wavenumbers}, ("y", "x", "wavenumber"))


@pytest.fixture(scope="module")
def result(raw):
    return dsae.correct(raw, dsae.EMSC("protein", raw.wavenumber.values))


def test_every_function_of_spectra_is_tried():
    assert {*CALLS, "find_objects", "polygon_mask"} == set(analysis.__all__)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", CALLS)
def test_xarray_objects_give_what_their_values_give(name, form, raw, result):
    mask = result.status == dsae.Status.OK
    expected = CALLS[name](result.spectra.values, raw.values, result.wavenumber.values, mask.values)
    # The other arguments have their dimensions in another order.
    found = CALLS[name](FORMS[form](result), raw.transpose("x", "wavenumber", "y"), result.wavenumber, mask.T)
    assert isinstance(found, np.ndarray | float)
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_band_map_is_the_mean_of_the_band(result):
    expected = result.spectra.sel(wavenumber=slice(*AMIDE)).mean("wavenumber")
    np.testing.assert_allclose(analysis.band_map(result.spectra, result.wavenumber, AMIDE), expected, rtol=1e-5)


def test_different_axes_are_refused(raw, result):
    for other in (raw[..., ::-1], raw[..., 5:], raw.values[..., 5:]):
        with pytest.raises(dsae.InputError, match="different channels"):
            analysis.shape_error(result, other)
    with pytest.raises(dsae.InputError, match="not those of the spectra"):
        analysis.band_map(result, result.wavenumber[::-1], AMIDE)


def test_different_pixels_are_refused(raw, result):
    with pytest.raises(dsae.InputError, match="same pixels"):
        analysis.shape_error(result, raw[:5])


def test_a_mean_over_one_dimension_is_matched_by_name(raw):
    square = raw[:12, :12]
    expected = analysis.shape_error(square.values, square.values.mean(1, keepdims=True))
    np.testing.assert_allclose(analysis.shape_error(square, square.mean("x")), expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["correction_score", "mcr_als", "neighbour_noise", "simplisma", "spread_score"])
def test_channels_that_are_nan_throughout_count_as_cut_out(name, raw, result):
    kept = (raw.wavenumber < 1800) | (raw.wavenumber > 2400)
    mask = result.status == dsae.Status.OK
    clean = result.spectra.copy()
    clean[0, 0] = np.nan
    expected = CALLS[name](clean[..., kept], raw[..., kept], None, mask)
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(CALLS[name](clean.where(kept), raw, None, mask), expected, rtol=1e-5)


@pytest.fixture(scope="module")
def holed(cells):
    """The pure and the scattered image, with NaN for background and for the channels beyond 3000 cm⁻¹."""
    hidden = (cells.region == 0)[..., None] | (cells.wavenumbers > 3000)
    noise = np.random.default_rng(0).normal(0, 0.003, cells.pure.shape)
    return np.where(hidden, np.nan, cells.pure + noise), np.where(hidden, np.nan, cells.spectra + noise)


def test_background_and_channels_out_of_range_change_no_score(cells, holed):
    clean, raw = holed
    inside, measured = cells.region > 0, cells.wavenumbers <= 3000
    cut = [spectra[inside][:, measured] for spectra in (clean, raw, cells.pure)]
    errors = analysis.shape_error(clean, cells.pure)
    assert np.isnan(errors[~inside]).all()
    np.testing.assert_allclose(errors[inside], analysis.shape_error(cut[0], cut[2]))
    assert analysis.synthetic_score(clean, raw, cells.pure) == pytest.approx(analysis.synthetic_score(*cut))
    assert analysis.spread_score(clean, raw) == pytest.approx(analysis.spread_score(*cut[:2]))
    assert analysis.correction_score(clean, raw) == pytest.approx(analysis.correction_score(*cut[:2]))
    assert analysis.neighbour_noise(clean) == analysis.neighbour_noise(np.nan_to_num(clean[..., measured]), inside)
    assert classifier_accuracy(clean, cells.region) == classifier_accuracy(cut[0], cells.region[inside])


def test_background_is_nan_in_every_map(cells, holed):
    clean, axis = holed[0], cells.wavenumbers
    maps = [analysis.band_measure(clean, axis, (1620, 1680), measure) for measure in MEASURES]
    maps += [analysis.amide_position(clean, axis), analysis.ratio_map(clean, axis, (1185, 1290), (1600, 1700))]
    maps.append(analysis.mcr_als(clean, 2, max_iter=5).concentrations[..., 0])
    for values in maps:
        np.testing.assert_array_equal(np.isnan(values), cells.region == 0)
    assert cells.region.ravel()[analysis.simplisma(clean, 2)].all()
    assert np.isnan(analysis.band_map(clean, axis, (3200, 3400))).all()


def test_one_whole_spectrum_among_many_with_a_gap_costs_no_other(cells):
    rows = cells.pure[cells.region > 0][:40].copy()
    rows[1:, 300:340] = np.nan
    assert np.isfinite(analysis.mcr_als(rows, 2, max_iter=5).concentrations).all()
