"""Steps, classical methods and measures on axes with gaps or uneven steps."""

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae.analysis import amide_position, band_map, correction_score, shape_error
from dsae.physics.bands import water_vapour
from dsae.preprocess import Atmosphere, Baseline, Normalise, SavitzkyGolay

EVEN = np.arange(1000.0, 3801.0, 2.0)


def without(*ranges):
    return EVEN[~np.any([(low < EVEN) & (high > EVEN) for low, high in ranges], axis=0)]


AXES = {
    "wax cut out": without((1360, 1490), (2800, 3000)),
    "silent region cut out": without((1800, 2800)),
    "two steps": EVEN[(EVEN < 2000) | (EVEN % 6 == 0)],
    "channels dropped": EVEN[np.random.default_rng(0).random(len(EVEN)) > 0.25],
    "even in wavelength": 1 / np.linspace(1 / 1000, 1 / 1900, 400),
}
each_axis = pytest.mark.parametrize("axis", AXES.values(), ids=AXES)


def cell(axis):
    return dsae.reference_spectrum("mammalian", axis)


@pytest.mark.parametrize("method", ["asls", "arpls"])
def test_the_two_rows_of_the_cut_file_agree(data, method):
    image = dsae.read(data / "faults/baseline_cut.npz")
    first, second = Baseline(image.wavenumber, method).transform(image)
    assert abs(first - second).max() < 1e-3


@each_axis
@pytest.mark.parametrize("method", ["rubberband", "concave_rubberband", "asls", "arpls"])
def test_a_slope_makes_no_difference_to_a_baseline(axis, method):
    level, sloped = Baseline(axis[::-1], method).transform([cell(axis)[::-1], (cell(axis) + 2e-4 * axis)[::-1]])
    assert abs(level - sloped).max() < 1e-3
    assert level.max() > 0.5


@pytest.mark.parametrize("method", ["asls", "arpls"])
def test_a_baseline_is_as_stiff_with_a_gap_as_without(method):
    raw = cell(EVEN) + 0.1 * np.sin(EVEN / 300) + np.random.default_rng(0).normal(0, 0.002, len(EVEN))
    kept = np.isin(EVEN, without((2300, 2312)))
    uncut = Baseline(EVEN, method).transform(raw)[kept]
    np.testing.assert_allclose(Baseline(EVEN[kept], method).transform(raw[kept]), uncut, atol=0.002)


@each_axis
def test_derivatives_of_a_cubic_are_exact(axis):
    x = axis / 1000
    np.testing.assert_allclose(SavitzkyGolay(axis).transform(x**3), x**3, rtol=1e-9)
    np.testing.assert_allclose(SavitzkyGolay(axis, derivative=2).transform(x**3), 6e-6 * x, rtol=1e-6)


def test_two_channels_that_nearly_coincide_make_no_gap_for_smoothing():
    x = np.sort(np.r_[EVEN, 1500.01]) / 1000
    np.testing.assert_allclose(SavitzkyGolay(1000 * x, derivative=1).transform(x**3), 3e-3 * x**2, rtol=1e-6)


def test_a_stretch_too_short_to_smooth_is_named():
    axis = without((3000, 3794))
    with pytest.raises(dsae.InputError, match=r"at most 4 channels.*3794-3800"):
        SavitzkyGolay(axis).transform(cell(axis))


@each_axis
def test_vapour_is_removed(axis):
    vapour = 0.05 * water_vapour(axis, 4)
    pure = cell(axis) + 1e-4 * axis
    assert np.std(Atmosphere(axis, co2="keep").transform(pure + vapour) - pure) < 0.25 * np.std(vapour)


@pytest.mark.parametrize("kind", [Atmosphere, Baseline, Normalise, SavitzkyGolay])
@pytest.mark.parametrize("axis", [without((1800, 2400)), EVEN[EVEN % 20 != 10]], ids=["one run", "every tenth"])
def test_channels_that_are_nan_in_every_spectrum_are_a_gap(kind, axis):
    kept = np.isin(EVEN, axis)
    rows = [[1], [2]] * cell(EVEN)
    background, *result = kind(EVEN).transform([0 * EVEN, *np.where(kept, rows, np.nan)])
    result = np.array(result)
    assert not background.any()
    np.testing.assert_allclose(result[:, kept], kind(axis).transform(rows[:, kept]))
    assert np.isnan(result[:, ~kept]).all()


@pytest.mark.parametrize("band", [1655, (1630, 1680)])
def test_no_spectrum_is_normalised_to_a_band_in_a_gap(band):
    axis = without((1636, 1676))
    with pytest.raises(dsae.InputError, match="gap"):
        Normalise(axis, "band", band).transform(cell(axis))


@each_axis
def test_emsc_removes_a_parabola(axis):
    raw = 2 * cell(axis) + 1e-7 * (axis - 2000) ** 2
    np.testing.assert_allclose(dsae.EMSC("mammalian", axis).transform(raw), cell(axis), atol=1e-9)


@pytest.mark.parametrize("name", ["wax cut out", "silent region cut out", "two steps", "channels dropped"])
@pytest.mark.parametrize("method", [dsae.MeEMSC, dsae.RMieSEMSC, dsae.CRMieSC])
def test_the_mie_methods_do_about_as_well_as_on_the_whole_axis(truth, method, name):
    known = xr.Dataset({key: (("spectrum", "wavenumber"), getattr(truth, key)[::24]) for key in ("spectra", "pure")})
    known = known.assign_coords(wavenumber=truth.wavenumbers).interp(wavenumber=EVEN).dropna("wavenumber")

    def error(part):
        axis = part.wavenumber.values
        corrected = method("mammalian", axis, weights=dsae.tanh_weights(axis)).transform(part.spectra)
        return np.median(shape_error(corrected, part.pure))

    assert error(known.isel(wavenumber=np.isin(known.wavenumber, AXES[name]))) < 1.25 * error(known)


@pytest.mark.parametrize("axis", [without((2250, 2450)), without((1660, 2000)), AXES["two steps"]])
@pytest.mark.parametrize("period", [90, 150, 260])
def test_fringes_are_removed(axis, period):
    raw = cell(axis) + 0.05 * np.sin(2 * np.pi * axis / period)
    assert abs(dsae.FringeEMSC("mammalian", axis).transform(raw) - cell(axis)).max() < 0.02


def test_fringes_are_not_sought_in_a_gap():
    axis = without((1850, 2700))
    with pytest.raises(dsae.InputError, match="gaps take up 850 cm-1"):
        dsae.FringeEMSC("mammalian", axis).transform(cell(axis))


def test_a_gap_in_the_reference_alone_is_named():
    axis = without((1360, 1490))
    with pytest.warns(dsae.InputWarning, match="between 1362 and 1488"):
        dsae.EMSC((axis, cell(axis)), EVEN).transform(cell(EVEN))


def test_a_band_is_a_mean_over_wavenumbers_and_not_over_channels():
    axis = AXES["two steps"][::-1]
    assert band_map(axis, axis, (1900, 2100)) == pytest.approx(2000, abs=1.5)
    axis = without((1640, 1660))
    assert band_map(axis, axis, (1600, 1700)) == pytest.approx(1650)


def test_a_band_that_is_mostly_a_gap_is_refused():
    axis = without((1610, 1690))
    with pytest.raises(dsae.InputError, match="gap"):
        band_map(cell(axis), axis, (1600, 1700))
    assert np.isnan(amide_position(cell(axis), axis))


@each_axis
def test_the_top_of_amide_i_is_found(axis):
    tops = np.arange(1630.3, 1670, 3.1)
    np.testing.assert_allclose(amide_position(1 - ((axis - tops[:, None]) / 30) ** 2, axis), tops, atol=1e-6)


def test_a_gap_is_no_sharp_feature():
    axis = without((1660, 2000))
    raw = cell(axis) + 0.01 * water_vapour(axis, 4)
    jump = 5.0 * (axis > 1800)
    assert correction_score(cell(axis) + jump, raw + jump, axis) == pytest.approx(
        correction_score(cell(axis), raw, axis)
    )
    assert correction_score(cell(axis), raw, axis) < 0.3
    assert correction_score(cell(axis), raw) > 0.9
    labelled = xr.DataArray(raw, {"wavenumber": axis})
    assert correction_score(cell(axis), labelled) == correction_score(cell(axis), raw, axis)


def test_analysis_invents_no_channels_in_one_files_gap(cli):
    for name, axis in (("whole", EVEN), ("wax", AXES["wax cut out"])):
        np.savez(f"{name}.npz", wavenumbers=axis, spectra=np.linspace(0.5, 1, 6)[:, None] * cell(axis))
    assert "lipid" in cli("analyze", "input=[whole.npz,wax.npz]", "output=out", "clusters=0").err
    np.testing.assert_array_equal(dsae.read("out/mean_spectra.csv").wavenumber, AXES["wax cut out"])
