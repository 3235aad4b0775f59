"""The cache of wave tables, and the bodies and microscope images that are simulated from them."""

import numpy as np
import pytest

import dsae
from dsae.analysis import shape_error
from dsae.simulate import Simulator, microscope_image, wave_cache
from dsae.simulate.bodies import BODIES


@pytest.fixture
def own_tables(tmp_path, monkeypatch):
    """Fetches one object from a cache of its own as a new process would, and says whether it had to be solved."""
    solved, solve = [], wave_cache.solve_views
    views = solve("adherent", False, 0)
    monkeypatch.setenv("DSAE_CACHE", str(tmp_path / "own"))
    monkeypatch.setattr(wave_cache, "solve_views", lambda *key: solved.append(key) or views)

    def fetch():
        solved.clear()
        wave_cache._table.cache_clear()
        np.testing.assert_array_equal(wave_cache.wave_table("adherent", False, 1).responses, views.responses)
        return bool(solved)

    return fetch


def test_a_table_is_solved_once_and_again_if_damaged_or_stale(own_tables, tmp_path, monkeypatch):
    assert own_tables()
    assert not own_tables()
    (path,) = (tmp_path / "own/waves").iterdir()
    whole = path.read_bytes()
    in_headers = whole.replace(b"'shape': (", b"'shape': \0"), whole.replace(b"'<f4'", b"'<f2'")
    for damaged in (b"", whole[: len(whole) // 2], whole[:50_000] + b"\xff" * 8 + whole[50_008:], *in_headers):
        path.write_bytes(damaged)
        assert own_tables()
        assert not own_tables()
    monkeypatch.setattr(wave_cache, "_solver_digest", lambda sources: "another solver")
    assert own_tables()


def test_a_cache_that_cannot_be_written_costs_only_time(own_tables, tmp_path):
    (tmp_path / "own").write_text("a file where the folder should be")
    assert own_tables()
    assert own_tables()


@pytest.mark.parametrize("body", BODIES)
def test_every_body_scatters_and_its_halo_is_background(axis, body):
    made = Simulator(axis, families=["mammalian"], shapes=[body], objects=1).pairs(200)
    material = made.status == dsae.Status.OK
    np.testing.assert_array_equal(material, made.scale > 0)
    assert material.mean() > 0.6
    assert body == "section" or not material.all()
    assert np.median(shape_error(made.raw, made.pure)[material]) > 0.25


def test_a_microscope_image_holds_as_much_absorbance_as_its_truth_says(axis):
    image = microscope_image(axis, "adherent", (16, 20), noise=0)
    peak, beside = (abs(axis - at).argmin() for at in (1652, 1800))
    assert image.spectra.shape == image.pure.shape == (16, 20, len(axis))
    assert (image.pure[image.thickness_um == 0] == 0).all()
    measured = (image.spectra[..., peak] - image.spectra[..., beside]).sum()
    assert measured == pytest.approx((image.pure[..., peak] * image.scale).sum(), rel=0.25)
