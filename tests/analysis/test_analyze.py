"""The analyze command, without groups."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import nnls
from sklearn.metrics import adjusted_rand_score

import dsae
from dsae.analysis import inputs, joint, polygon_mask
from dsae.analysis.analyze import analyse_image
from dsae.analysis.decomposition import concentrations_in
from dsae.analysis.settings import AnalyzeSettings

_DECOMPOSED = ("mcr=3", "cluster_on=mcr", "clusters=3", "use_scale=true", "preprocess=[denoise]")


def test_analyze_shares_named_regions_between_images(cli, cells, cells_file):
    cli("predict", "input=cells.npz", "output=clean/a.npz")
    cli("predict", "input=cells.npz", "output=clean/b.zarr")
    Path("names.csv").write_text("cluster;name\n1;=cell\n2;=cell\n3;droplet\n")
    cli(
        "analyze",
        "input=clean",
        "output=out",
        "mcr=3",
        "cluster_on=mcr",
        "clusters=3",
        "names=names.csv",
        "bands.amide_II=[1500,1580]",
    )
    a, b = (np.load(f"out/{name}.maps.npz") for name in "ab")
    np.testing.assert_array_equal(a["region"], b["region"])
    assert (a["region"] == np.array([0, 1, 1, 2])[cells.region]).mean() > 0.97
    assert {"amide_II", "lipid_over_amide_I", "PC1", "MCR3"} <= set(a)
    means = dsae.read("out/mean_spectra.csv")
    assert means["name"].values.tolist() == ["=cell", "droplet"] * 3
    assert "'=cell" in Path("out/mean_spectra.csv").read_text()
    np.testing.assert_allclose(means[1], dsae.read("clean/a.npz").values[a["region"] == 2].mean(0), atol=1e-5)
    assert Path("out/singular_values.png").read_bytes()[1:4] == b"PNG"


def test_analyze_keeps_to_a_region_of_interest(cli, cells_file):
    np.savetxt("mask.csv", polygon_mask((20, 28), [[0, 0], [9, 0], [9, 19], [0, 19]]), "%d", ",")
    for name, roi in (("polygon", "[[0,0],[9,0],[9,19],[0,19]]"), ("mask", "mask.csv")):
        cli("analyze", "input=cells.npz", f"output={name}", f"roi={roi}")
        np.testing.assert_array_equal(
            np.isfinite(np.load(f"{name}/cells.maps.npz")["ester"]).all(0), np.arange(28) <= 9
        )


@pytest.fixture
def slide(cli, cells_file):
    """A result, whose analysis with every spectrum fitted is in the folder `whole`."""
    cli("predict", "input=cells.npz", "output=clean.npz")
    cli("analyze", "input=clean.npz", "output=whole", *_DECOMPOSED)
    return dsae.read("clean.npz")


def _as_if_large(monkeypatch, image, spectra):
    monkeypatch.setattr(joint, "WHOLE_VALUES", spectra * image.shape[-1])
    monkeypatch.setattr(joint, "SAMPLE_VALUES", spectra * image.shape[-1])


def test_a_large_image_is_fitted_on_a_sample_and_mapped_whole(cli, slide, monkeypatch):
    _as_if_large(monkeypatch, slide, 100)
    cli("analyze", "input=clean.npz", "output=sampled", "report=sampled.html", *_DECOMPOSED)
    whole, sampled = (np.load(f"{folder}/clean.maps.npz") for folder in ("whole", "sampled"))
    assert list(whole) == list(sampled)
    for name in ("amide_I", "lipid_over_amide_I"):
        np.testing.assert_allclose(sampled[name], whole[name], rtol=1e-5)
    inside = whole["cluster"] > 0
    assert 150 < inside.sum() == np.count_nonzero(sampled["cluster"])
    assert abs(np.corrcoef(sampled["PC1"][inside], whole["PC1"][inside])[0, 1]) > 0.99
    assert adjusted_rand_score(whole["cluster"][inside], sampled["cluster"][inside]) > 0.9
    sizes = np.bincount(sampled["cluster"][inside])[1:]
    assert (np.diff(sizes) <= 0).all()
    assert "fitted to a random" in Path("sampled.html").read_text()


def test_means_of_a_large_image_are_of_all_its_spectra(slide, monkeypatch):
    _as_if_large(monkeypatch, slide, 60)
    analysis = analyse_image(slide, None, AnalyzeSettings.from_values()).joint
    assert analysis.fitted < 100 < analysis.count
    for number, mean in enumerate(analysis.means, start=1):
        members = slide.values[analysis.maps[0]["cluster"] == number]
        assert mean.pixels == len(members)
        np.testing.assert_allclose(mean.spectrum, members.mean(0), atol=1e-5)
    exact = np.linalg.svd(slide.values[analysis.masks[0]], compute_uv=False)
    assert analysis.singular_values[0] == pytest.approx(exact[0], rel=0.05)


@pytest.mark.parametrize("fitted", [60, 10_000])
def test_an_analysis_does_not_depend_on_the_chunks(slide, monkeypatch, fitted):
    _as_if_large(monkeypatch, slide, fitted)
    settings = AnalyzeSettings.from_values(mcr=2, errors=False)
    one, other = (analyse_image(image, None, settings).joint for image in (slide, slide.chunk({"y": 7, "x": 9})))
    for name, values in one.maps[0].items():
        np.testing.assert_allclose(other.maps[0][name], values, atol=1e-4, err_msg=name)


def test_the_sample_grows_where_most_pixels_prove_empty(slide, monkeypatch):
    _as_if_large(monkeypatch, slide, 60)
    sparse = slide.drop_vars("status").pad(y=(0, 400))
    analysis = analyse_image(sparse, None, AnalyzeSettings.from_values()).joint
    assert 30 <= analysis.fitted < analysis.count == np.count_nonzero(np.isfinite(slide.values).any(-1))


def test_files_that_are_read_again_give_the_same_analysis(cli, slide, monkeypatch):
    cli("predict", "input=cells.npz", "output=other.mat")
    cli("analyze", "input=[clean.npz,other.mat]", "output=kept")
    monkeypatch.setattr(inputs, "_KEPT_BYTES", 0)
    cli("analyze", "input=[clean.npz,other.mat]", "output=reread", "report=reread.html")
    for name in ("mean_spectra.csv", "components.csv"):
        assert Path("reread", name).read_text() == Path("kept", name).read_text()


def test_concentrations_of_known_components_are_the_best_non_negative_ones():
    rng = np.random.default_rng(0)
    components, rows = rng.random((3, 40)), rng.normal(0.3, 1, (25, 40))
    expected = [nnls(components.T, row)[0] for row in rows]
    np.testing.assert_allclose(concentrations_in(rows, components), expected, atol=1e-10)
