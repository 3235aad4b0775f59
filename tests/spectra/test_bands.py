"""Band measures against their closed forms on Gaussian bands."""

import math

import numpy as np
import pytest

import dsae
from dsae import InputError
from dsae.analysis import band_map, band_measure
from dsae.preprocess import SavitzkyGolay
from dsae.spectra.measures import BAND_SETS, MEASURES, band_values

EVEN = np.arange(1400.0, 1901.0, 2.0)
AXES = {
    "ascending": EVEN,
    "descending": EVEN[::-1],
    "uneven": np.geomspace(1400, 1900, 250) + np.random.default_rng(0).uniform(-0.6, 0.6, 250),
    "shuffled": np.random.default_rng(0).permutation(EVEN),
    "two steps": np.r_[np.arange(1400.0, 1650.0, 1.0), np.arange(1650.0, 1901.0, 3.0)],
}
HEIGHT, CENTRE, SIGMA = 0.8, 1652.7, 15.0
LIMITS = (CENTRE - 45, CENTRE + 45)
AREA = HEIGHT * SIGMA * math.sqrt(2 * math.pi) * math.erf(3 / math.sqrt(2))
FOOT = HEIGHT * math.exp(-4.5)


def gaussian(axis, centre=CENTRE, sigma=SIGMA):
    return HEIGHT * np.exp(-0.5 * ((axis - centre) / sigma) ** 2)


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
@pytest.mark.parametrize("baseline", ["none", "local"])
def test_each_measure_has_its_closed_form(axis, baseline):
    is_local = baseline == "local"
    spectrum = gaussian(axis) + is_local * (0.3 + 0.002 * (axis - 1400))
    area = AREA - is_local * 90 * FOOT
    expected = {
        # Whole channels count, so the range is right only to a step.
        "mean": pytest.approx(area / 90, rel=0.02),
        "area": pytest.approx(area, rel=0.001),
        "height": pytest.approx(HEIGHT - is_local * FOOT, rel=0.001),
        "position": pytest.approx(CENTRE, abs=0.1),
        "curvature": pytest.approx(HEIGHT / SIGMA**2, rel=0.02),
    }
    assert {measure: band_measure(spectrum, axis, LIMITS[::-1], measure, baseline) for measure in expected} == expected
    depth = band_measure(spectrum, axis, (CENTRE - 12, CENTRE + 12), "depth", baseline)
    assert depth == pytest.approx(HEIGHT / SIGMA**2, rel=0.02)


@pytest.mark.parametrize(("sigma", "kept"), [(5, 0.71), (8, 0.92), (15, 0.99)])
def test_the_derivative_flattens_narrow_bands_as_documented(sigma, kept):
    depth = band_measure(gaussian(EVEN, sigma=sigma), EVEN, LIMITS, "curvature")
    assert depth * sigma**2 / HEIGHT == pytest.approx(kept, abs=0.01)


def test_a_flank_has_no_position_and_its_height_is_at_the_end():
    flank = (1670.5, 1700)
    assert np.isnan(band_measure(gaussian(EVEN), EVEN, flank, "position"))
    assert np.isnan(band_measure(gaussian(EVEN, 1910), EVEN, (1860, 1905), "position"))
    assert band_measure(gaussian(EVEN), EVEN, flank, "height") == pytest.approx(gaussian(1670.5), rel=0.002)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_bad_pixel_and_unmeasured_channels_change_no_other(measure):
    cube = np.tile(gaussian(EVEN).astype(np.float32), (2, 3, 1))
    cube[..., EVEN > 1702] = np.nan
    cube[0, 0] = np.nan
    cube[0, 1, 110:130] = np.nan
    cube[0, 2, 110] = np.nan
    found = band_measure(cube, EVEN, LIMITS, measure, "local")
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 0], [0, 1]]
    whole = band_measure(gaussian(EVEN), EVEN, LIMITS, measure, "local")
    assert found[1, 2] == pytest.approx(whole, rel=1e-4)
    assert found[0, 2] == pytest.approx(whole, rel=0.01)
    assert band_measure(cube[0, :0], EVEN, LIMITS, measure, "local").shape == (0,)


def test_the_default_is_the_band_map_and_mistakes_are_named():
    assert band_measure(gaussian(EVEN), EVEN, LIMITS) == band_map(gaussian(EVEN), EVEN, LIMITS)
    for arguments, message in [
        ((LIMITS, "width"), "choose from mean, area"),
        ((LIMITS, "area", "linear"), "choose from none, local"),
        (((2800, 3000), "area"), "not within 1400-1900"),
    ]:
        with pytest.raises(InputError, match=message):
            band_measure(gaussian(EVEN), EVEN, *arguments)


def test_a_peak_beside_a_taller_band_has_its_own_position_and_height(data):
    image = dsae.read(data / "faults/v1.2/ester_beside_amide.csv")
    np.testing.assert_allclose(band_measure(image, image.wavenumber, (1680, 1780), "position"), 1740, atol=0.1)
    height = band_measure(image, image.wavenumber, (1680, 1780), "height")
    np.testing.assert_allclose(height, image.sel(wavenumber=1740), rtol=0.01)


def test_a_depth_needs_its_whole_range():
    with pytest.raises(InputError, match="not within"):
        band_measure(gaussian(EVEN, 1890), EVEN, (1881, 1905), "depth")


def test_noise_scatters_the_measures_for_cells_and_does_not_bias_them(cells):
    cell = cells.pure[cells.region == 1].mean(0)
    noisy = cell + np.random.default_rng(0).normal(0, 0.02 * cell.max(), (10_000, len(cell)))
    ready = BAND_SETS["cells"]
    clean, found = (band_values(spectra, cells.wavenumbers, ready.bands, ready.ratios) for spectra in (cell, noisy))
    for name, values in found.items():
        # The standard error of this mean is a hundredth of the scatter. The position is in cm⁻¹.
        allowed = 0.15 if name == "amide_I_position" else 0.05 * values.std()
        assert abs(values.mean() - clean[name]) < allowed, name


@pytest.mark.parametrize("order", [1, 2])
def test_a_derivative_gives_the_measures_of_its_band(order):
    curve = SavitzkyGolay(EVEN, 7, 4, order).transform(gaussian(EVEN) + 0.3)
    narrow = (CENTRE - 12, CENTRE + 12)
    assert band_measure(curve, EVEN, LIMITS, "position", derivative=order) == pytest.approx(CENTRE, abs=0.2)
    assert band_measure(curve, EVEN, narrow, "depth", derivative=order) == pytest.approx(HEIGHT / SIGMA**2, rel=0.02)
    assert band_measure(curve, EVEN, LIMITS, "area", "local", order) == pytest.approx(AREA - 90 * FOOT, rel=0.01)
    with pytest.raises(InputError, match=f"derivative of order {order}"):
        band_measure(curve, EVEN, LIMITS, derivative=order)
