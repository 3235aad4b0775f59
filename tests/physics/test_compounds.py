"""Finding wax and liquid water in corrected spectra."""

import numpy as np
import pytest

import dsae
from benchmarks.remove import AXIS, CRYSTALLINE, OTHER_WATER, from_bands
from dsae.physics.compounds import find_compounds
from dsae.preprocess import Remove
from dsae.spectra.axis import within

CELL, WAX, WATER = (dsae.reference_spectrum(name, AXIS) for name in ("mammalian", "paraffin", "water"))
FINGERPRINT = AXIS <= 1800


def noisy(spectrum, count=100, noise=0.005):
    return spectrum + np.random.default_rng(0).normal(0, noise, (count, len(AXIS)))


def names(spectra, axis=AXIS):
    return [seen.name for seen in find_compounds(spectra, axis)]


@pytest.mark.parametrize("wax", [WAX, from_bands(CRYSTALLINE, AXIS)], ids=["built-in", "crystalline"])
def test_wax_is_seen_from_a_tenth_of_amide_i(wax):
    assert names(noisy(CELL + 0.1 * wax)) == ["paraffin"]
    assert names(noisy(CELL + 0.03 * wax)) == []
    assert names(noisy(CELL + 0.25 * wax)[:, FINGERPRINT], AXIS[FINGERPRINT]) == ["paraffin"]


@pytest.mark.parametrize("water", [WATER, from_bands(OTHER_WATER, AXIS)], ids=["built-in", "other"])
def test_water_is_seen_but_not_what_a_dried_cell_keeps(water):
    assert names(noisy(CELL + water)) == ["water"]
    assert names(noisy(CELL + water)[:, FINGERPRINT], AXIS[FINGERPRINT]) == ["water"]
    assert names(noisy(CELL + 0.2 * water)) == []


def test_both_are_seen_with_the_ranges_under_them():
    wax, water = find_compounds(noisy(CELL + 0.5 * WAX + 2 * WATER), AXIS)
    for seen, under, clear in ((wax, 2852, 1655), (water, 1655, 2852)):
        assert [any(low < band < high for low, high in seen.ranges) for band in (under, clear, 1240)] == [1, 0, 0]


def test_wax_in_a_corner_of_an_image_is_seen():
    image = noisy(CELL, 400).reshape(20, 20, -1)
    image[:4, :5] += 0.25 * WAX
    (seen,) = find_compounds(image, AXIS)
    assert 0.04 < seen.share < 0.3


def test_noise_neither_hides_wax_nor_passes_for_it():
    assert names(noisy(CELL + 0.25 * WAX, noise=0.1)) == ["paraffin"]
    assert names(noisy(CELL, noise=0.1)) == []


def test_scale_order_background_and_missing_channels_do_not_matter():
    spectra = 0.01 * noisy(CELL + 0.25 * WAX, 1000)
    spectra[:, (AXIS > 1800) & (AXIS < 2700)] = np.nan
    spectra[10:500], spectra[500:] = np.nan, 0
    spectra[3, 100:200] = np.nan
    assert names(spectra[:, ::-1], AXIS[::-1]) == ["paraffin"]
    assert names(spectra[0]) == ["paraffin"]
    assert names(spectra[10:]) == names(spectra[:0]) == names(spectra[:, :5], AXIS[:5]) == []


@pytest.mark.parametrize("limits", [(1000, 3800), (1000, 1800), (1000, 1500), (2700, 3800)], ids=str)
@pytest.mark.parametrize("compound", ["lipid", "phospholipid", "fatty_acid", "cutin", "cellulose", "collagen"])
def test_a_cell_rich_in_lipid_or_hydroxyl_has_neither(compound, limits):
    inside = within(AXIS, limits)
    for amount in (0.3, 1, 10):
        spectra = noisy(CELL + amount * dsae.reference_spectrum(compound, AXIS), 20)
        assert names(spectra[:, inside], AXIS[inside]) == []


@pytest.mark.parametrize("step", [2, 10, 16])
def test_a_coarse_axis_shows_wax_and_makes_none(step):
    axis = np.arange(1000.0, 3101.0, step)
    protein, lipid, wax = (dsae.reference_spectrum(name, axis) for name in ("protein", "phospholipid", "paraffin"))
    assert names(protein + 0.4 * lipid, axis) == []
    assert names(protein + 0.1 * lipid + 0.25 * wax, axis) == ["paraffin"]


@pytest.mark.parametrize(("name", "amount"), [("paraffin", 0.1), ("paraffin", 2), ("water", 0.8), ("water", 4)])
def test_nothing_is_seen_after_the_remove_step(name, amount):
    spectra = noisy(CELL + amount * dsae.reference_spectrum(name, AXIS), 20)
    assert names(spectra) == [name]
    assert names(Remove(AXIS, name).transform(spectra)) == []


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_of_the_measured_files_only_the_wet_cell_has_either(data, general):
    files = [path for path in (data / "measured").rglob("*") if path.is_file()]
    assert len(files) >= 15
    found = {}
    for path in files:
        result = dsae.correct(dsae.read(path), general)
        found[path.name] = names(result["spectra"].values, result["wavenumber"].values)
    assert {file: seen for file, seen in found.items() if seen} == {"pc12-map.npz": ["water"]}
