"""The control for shape. `python -m benchmarks shape_control` makes 40 studies of each kind."""

import csv
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dsae
from benchmarks.shape import is_confirmed, random_study
from dsae.analysis import band_measure

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")


def bump(axis, centre, sigma=8):
    return np.exp(-0.5 * ((axis - centre) / sigma) ** 2)


def write_pairs(axis, first, second, parts):
    """Raw files for the groups a and b, with the spectra of each part as one replicate."""
    Path("raw").mkdir(exist_ok=True)
    table = ["file,group,replicate"]
    for group, spectra in (("a", first), ("b", second)):
        for number, part in enumerate(parts):
            np.savez(f"raw/{group}{number}.npz", wavenumbers=axis, spectra=spectra[part])
            table.append(f"{group}{number},{group},{number}")
    Path("groups.csv").write_text("\n".join(table))


def compared(**options):
    return dsae.compare_groups("clean", "groups.csv", pca=0, **options)


def measures(findings):
    return {finding.measure for finding in findings}


def differences():
    with open("study/differences.csv", encoding="utf-8", newline="") as file:
        return {row["measure"]: row for row in csv.DictReader(file)}


@pytest.mark.all_replays
def test_a_change_of_shape_gives_findings_and_confirms_none(data):
    studies = [random_study(np.random.default_rng([0, seed]), None, same_shape=False) for seed in (0, 3, 4)]
    assert sum(len(study.findings) for study in studies) >= 3
    assert not any(study.confirmed for study in studies)
    # The effect of shape goes the way of the false differences.
    contrasts = [study.comparison.contrasts[0] for study in studies]
    assert np.mean([np.corrcoef(each.windows.estimate, each.shape.effect[12:])[0, 1] for each in contrasts]) > 0.2


@pytest.mark.all_replays
@pytest.mark.parametrize("change", ["lipid", "sheet"])
def test_a_real_change_in_another_shape_is_confirmed_and_not_put_down_to_shape(data, change):
    study = random_study(np.random.default_rng(1), change, same_shape=False)
    assert is_confirmed(study, change)
    row = study.to_frame().set_index("measure").loc[change]
    assert abs(row["shape_effect"]) < 0.25 * row["difference"]


@pytest.mark.all_replays
@pytest.mark.parametrize("change", ["noise", "band"])
def test_measured_cells_in_eight_pairs_confirm_a_band_and_no_noise(cli, data, change):
    images = [dsae.read(path) for path in sorted((data / "measured/cells").glob("HaCaT*"))]
    axis = images[0]["wavenumber"].values
    cells = np.concatenate(images)
    amide = band_measure(cells, axis, (1590, 1750), "height", "local")[:, None]
    rng = np.random.default_rng(0)
    added = rng.normal(0, 0.004, cells.shape) if change == "noise" else 0.03 * amide * bump(axis, 1630)
    write_pairs(axis, cells, cells + added, np.array_split(rng.permutation(len(cells)), 8))
    cli("predict", "input=raw/", "output=clean/")
    study = compared()
    assert study.findings
    assert any("in noise" in caution for caution in study.cautions) == (change == "noise")
    # The band's flank makes the second derivative shallower at the helix, and the band adds to amide I.
    besides = {"helix", "amide_I", "amide_I_position", "lipid/amide_I", "phosphate/amide_I"}
    expected = {"sheet", "sheet/helix", "1622-1639 cm-1"} if change == "band" else set()
    assert measures(study.confirmed) - (besides if expected else set()) == expected


@pytest.fixture
def batch(cli, scattered, axis):
    """Four pairs in which b has more ester."""
    parts = np.array_split(np.random.default_rng(0).permutation(len(scattered)), 4)
    write_pairs(axis, scattered, scattered + 0.02 * bump(axis, 1740), parts)
    cli("predict", "input=raw/", "output=clean/")


def test_each_finding_stands_beside_what_shape_could_give(cli, batch):
    said = cli("analyze", "input=clean/", "groups=groups.csv", "output=study", "figures=[svg]", "report=r.html").out
    beside = r"ester is higher by [\d.]+( %)?, of which shape could give -?[\d.]+ ± [\d.]+( %)?"
    assert re.search(f"{beside}: confirmed", said)
    assert re.search(f"{beside}: confirmed", Path("r.html").read_text("utf-8"))
    assert re.search(rf"{beside} \(confirmed\)", Path("study/methods.txt").read_text("utf-8"))
    assert "what the groups' shapes alone would give" in Path("study/figure_effects.svg").read_text("utf-8")
    ester = differences()["ester"]
    assert ester["confirmed"] == "1"
    assert abs(float(ester["shape_effect"])) + float(ester["shape_uncertainty"]) < float(ester["difference"])

    spectra, files, groups = (pd.read_csv(f"study/{name}.csv") for name in ("spectra", "files", "distributions"))
    of_group = groups.set_index(["measure", "group"])["error"]["ester", "a"]
    # Noise averages out, and the optics do not.
    assert 0.1 * spectra["ester_error"].mean() < of_group < files["ester_error"].mean() < spectra["ester_error"].mean()


@pytest.mark.parametrize(
    ("correction", "study", "reason"),
    [
        (["method=emsc", "reference=protein"], [], "not corrected by a network"),
        (["format=csv"], [], "in a table, which names no model"),
        ([], ["raw=none"], "the raw files were not found"),
        ([], ["preprocess=[{name:savgol,derivative:2}]"], "the spectra are a derivative"),
    ],
)
def test_without_a_control_nothing_is_confirmed(cli, batch, correction, study, reason):
    cli("predict", "input=raw/", "output=other/", *correction)
    said = cli("analyze", "input=other/", "groups=groups.csv", "output=study", "figures=[]", *study).out
    assert "ester is higher" in said
    assert reason in said.partition("none, so nothing is confirmed")[2]
    assert {(row["shape_effect"], row["confirmed"]) for row in differences().values()} <= {("", "0"), ("", "")}


def test_a_model_of_ones_own_is_named_by_its_file(cli, batch):
    general = dsae.DSAE.pretrained().model_
    replace(general, training=general.training | {"seed": 99}).save("mine.safetensors")
    cli("predict", "input=raw/", "output=clean/", "model=mine.safetensors", "overwrite=true")
    assert "name its file with model=" in compared().no_control
    assert "ester" in measures(compared(model="mine.safetensors").confirmed)


def test_raw_files_are_found_by_record_or_by_name(batch):
    assert "ester" in measures(compared(preprocess=[{"name": "crop", "limits": [1500, 1800]}]).confirmed)
    Path("raw").rename("moved")
    assert not compared().comparison.has_control
    Path("clean/.dsae-batch.json").unlink()
    study = compared(raw="moved")
    assert "ester" in measures(study.confirmed)
    assert study.samples[0].raw == str(Path("moved/a0.npz"))


def test_wrong_raw_files_give_no_control(batch, axis):
    with pytest.raises(dsae.InputError, match="it is a result of predict"):
        compared(raw="clean")
    with pytest.raises(dsae.InputError, match=r"no file is named like b0\.npz"):
        compared(raw="raw/a*")
    shutil.copy("raw/a0.npz", "raw/b0.npz")
    study = compared()
    assert not study.comparison.has_control
    assert "some have changed after predict: b0.npz" in study.cautions[0]
    np.savez("raw/b0.npz", wavenumbers=axis, spectra=np.load("raw/a0.npz")["spectra"][:3])
    with pytest.raises(dsae.InputError, match=r"b0\.npz: it has 3 spectra and its result \d+"):
        compared(raw="raw")


def test_a_study_of_results_in_memory_is_that_of_their_files(batch):
    paths = sorted(Path("clean").glob("*.npz"))
    results = {path.stem: dsae.read(path) for path in paths}
    raw = [dsae.read(f"raw/{path.name}") for path in paths]
    study = dsae.analyze(results, groups=pd.read_csv("groups.csv"), raw=raw, pca=0)
    pd.testing.assert_frame_equal(study.to_frame(), compared().to_frame())
    assert study.to_frame().set_index("measure")["confirmed"]["ester"]
    assert repr(study).startswith("<Study of 8 files in 2 groups")
    assert len(repr(study)) < 100
    assert "<td>ester</td>" in study._repr_html_()


@pytest.mark.parametrize("finds_raw", [True, False])
def test_results_with_different_references_are_corrected_again_or_confirm_nothing(cli, scattered, axis, finds_raw):
    treated = scattered + 0.02 * bump(axis, 1740)
    write_pairs(axis, scattered, treated, np.array_split(np.random.default_rng(0).permutation(len(scattered)), 4))
    cli("predict", "input=raw/", "output=together/")
    for group in "ab":
        cli("predict", f"input=raw/{group}*", f"output=clean/{group}/")
    apart = dsae.compare_groups(["clean/a", "clean/b"], "groups.csv", pca=0, raw=None if finds_raw else "none")
    together = dsae.compare_groups("together", "groups.csv", pca=0)
    assert "ester" in measures(together.confirmed)
    assert measures(apart.confirmed) == (measures(together.confirmed) if finds_raw else set())
    assert any("again with one set" in caution for caution in apart.cautions) == finds_raw
    means = [np.array([sample.moments.mean for sample in study.samples]) for study in (apart, together)]
    assert np.allclose(*means, atol=1e-4) == finds_raw


def test_results_that_are_corrected_again_keep_their_range_and_their_mask(cells):
    raw = {
        name: xr.DataArray(half, {"wavenumber": cells.wavenumbers}, ("y", "x", "wavenumber"))
        for name, half in zip("ab", np.split(cells.spectra, 2, axis=1), strict=True)
    }
    results = {name: dsae.correct(image).sel(wavenumber=slice(1000, 1800)) for name, image in raw.items()}
    results["a"]["status"][:10] = dsae.Status.BACKGROUND
    study = dsae.compare_groups(results, pd.Series({"a": "control", "b": "drug"}), raw=raw, errors=False, pca=0)
    assert any("again with one set" in caution for caution in study.cautions)
    np.testing.assert_array_equal(study.wavenumbers, results["a"]["wavenumber"])
    assert [each.moments.count for each in study.samples] == [(each["status"] == 0).sum() for each in results.values()]
