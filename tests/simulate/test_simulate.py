"""The simulator, its chemistry, and phantoms."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dsae
from dsae.analysis import shape_error
from dsae.simulate import Simulator, pissot_pairs
from dsae.simulate.materials import GRID, compound_versions
from dsae.simulate.variation import variation_table
from dsae.spectra.axis import within


def test_a_seed_fixes_the_spectra(axis):
    first, again, other = (Simulator(axis, seed).pairs(8) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.raw, again.raw)
    assert not np.allclose(first.raw, other.raw)


def test_clear_films_hold_scale_times_the_pure_spectrum_and_spheres_do_not(axis):
    errors = {}
    for shape in ("clear", "sphere"):
        made = Simulator(axis, shapes=[shape]).pairs(64)
        slopes = [np.diff(rows[:, ::8]) for rows in (made.raw, made.pure * made.scale[:, None])]
        errors[shape] = np.median(np.linalg.norm(slopes[0] - slopes[1], axis=1) / np.linalg.norm(slopes[1], axis=1))
    assert errors["clear"] < 0.25 < 0.5 < errors["sphere"]


def test_families_differ_as_their_organisms_do(axis):
    def ratio(family, top):
        pure = Simulator(axis, families=[family]).pairs(64).pure
        return np.median(pure[:, abs(axis - top).argmin()] / pure[:, abs(axis - 1652).argmin()])

    assert ratio("fungi", 1744) > 3 * ratio("mammalian", 1744)
    assert ratio("plant", 1056) > 3 * ratio("bacteria", 1056)


def test_the_stream_labels_empty_and_foreign_pixels(axis):
    batch = next(Simulator(axis, empty=0.2).example_stream(256))
    assert set(batch.status) == {dsae.Status.OK, dsae.Status.BACKGROUND, dsae.Status.UNFAMILIAR}
    np.testing.assert_array_equal(batch.scale == 0, batch.status == dsae.Status.BACKGROUND)
    assert np.isfinite(batch.raw).all()


def test_twins_differ_by_their_chemistry_alone(axis):
    plain, changed = next(Simulator(axis, 0, ["mammalian"], ["clear"]).twin_example_stream(200))
    np.testing.assert_array_equal(plain.scale, changed.scale)
    recorded, true = changed.raw - plain.raw, changed.pure - plain.pure
    # Other baselines or other noise would swamp so small a change.
    assert np.median(shape_error(recorded, true)) < 0.35
    assert np.median(shape_error(changed.pure, plain.pure)) > 0.02


def test_a_phantom_has_all_regions_and_is_scattered(cells):
    assert set(cells.region.ravel()) == {0, 1, 2, 3}
    np.testing.assert_allclose(cells.concentrations @ cells.components, cells.pure)
    assert np.median(shape_error(cells.spectra, cells.pure)[cells.region > 0]) > 0.4


def test_pissots_scatter_is_added_to_distinct_spectra(axis):
    made = pissot_pairs(axis, 10)
    assert (made.raw >= made.pure).all()
    assert shape_error(made.pure[0], made.pure[1]) > 0.01


def test_an_unknown_family_is_named(axis):
    with pytest.raises(dsae.InputError, match="choose from mammalian"):
        Simulator(axis, families=["martian"])


def test_the_bands_of_one_bond_vary_together_and_other_bonds_apart():
    versions = compound_versions("lipid", variation_table().compounds, np.random.default_rng(0))
    stretch, bend, ester = (
        versions[:, within(GRID, band)].sum(1) for band in ([2800, 3050], [1360, 1500], [1690, 1800])
    )
    assert np.std(np.log(stretch / bend)) < 0.6 * np.std(np.log(stretch / ester))


def test_a_users_table_changes_the_chemistry(axis):
    Path("wet.toml").write_text("[amounts]\nwet = 5\n")
    wet, usual = (Simulator(axis, families=["mammalian"], variation=file).pairs(32).pure for file in ("wet.toml", None))
    water, amide = (abs(axis - at).argmin() for at in (3420, 1545))
    assert np.median(wet[:, water] / wet[:, amide]) > 3 * np.median(usual[:, water] / usual[:, amide])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[amounts]\nwett = 1", "amounts.wett is not in the table"),
        ("[amounts]\nwet = { uniform = [2, 1] }", "amounts.wet is"),
        ("[amounts]\nwet = { log_uniform = [0, 1] }", "amounts.wet is"),
        ("[amounts]\nwet = 'much'", "amounts.wet is"),
        ("amounts = 1", "amounts is a section"),
        ("[amounts", "cannot be read"),
    ],
)
def test_a_fault_in_a_users_table_is_named(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(dsae.InputError, match=f"bad.toml.*{message}"):
        variation_table("bad.toml")


def test_a_simulator_in_the_state_of_the_first_release_still_simulates(axis):
    state = {"wavenumbers": axis[::40], "shapes": ["clear"], "empty": 0.5, "rng": np.random.default_rng(0)}
    simulator = Simulator.__new__(Simulator)
    simulator.__setstate__(state | {"chemistry": SimpleNamespace(families=["random"]), "instrument": None})
    statuses = pickle.loads(pickle.dumps(simulator)).pairs(40).status
    assert set(statuses) == {dsae.Status.BACKGROUND, dsae.Status.UNFAMILIAR}


def test_a_simulator_whose_table_has_no_labels_still_simulates(axis):
    """As in a pickle of release 1.1.0."""
    simulator = Simulator(axis[::40], 0, ["bacteria"], ["clear"])
    del simulator.chemistry.table.amounts.forms, simulator.chemistry.table.amounts.added
    assert np.isfinite(next(pickle.loads(pickle.dumps(simulator)).example_stream(8)).raw).all()


def test_the_chemistry_has_sheets_heavy_carbon_labels_and_wax(axis):
    pure = Simulator(axis, 0, ["mammalian"], ["clear"]).pairs(2000).pure
    amide = within(axis, (1600, 1700))
    peaks = axis[amide][pure[:, amide].argmax(1)]
    assert 0.02 < (peaks <= 1632).mean() < 0.3
    assert (peaks <= 1618).any()
    assert 0.03 < (pure[:, within(axis, (2080, 2240))].max(1) > 0.03).mean() < 0.3
    assert (pure[:, within(axis, (2900, 2930))].max(1) > 2 * pure[:, amide].max(1)).any()


def test_a_probe_is_weak_and_what_it_adds_to_a_clear_sample_is_itself(axis):
    examples = Simulator(axis, 0, ["bacteria"], ["clear"]).examples(64)
    assert 0.005 < examples.probe_pure.max(1).min() < examples.probe_pure.max() < 0.15
    assert np.median(shape_error(examples.probe_raw, examples.probe_pure)) < 0.2
    assert np.median(abs(np.diff(examples.quiet, 2))) < 0.3 * np.median(abs(np.diff(examples.raw, 2)))


def test_a_phantom_can_be_thicker_or_hold_more_lipid(axis):
    plain, thick, fat = (
        dsae.simulate.phantom(axis, (12, 12), **each) for each in ({}, {"thickness": 3}, {"lipid": 0.25})
    )
    np.testing.assert_array_equal(thick.pure, plain.pure)
    assert thick.scale.max() > 2 * plain.scale.max()
    np.testing.assert_allclose(fat.concentrations[..., 0], 0.75 * plain.concentrations[..., 0], atol=1e-6)
    np.testing.assert_allclose(fat.concentrations.sum(-1), plain.concentrations.sum(-1), atol=1e-6)
