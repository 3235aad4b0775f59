"""The second opinion from raw spectra. Run with -s and TRIES=20 to see the rates that docs/study.md quotes."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import dsae
from dsae.analysis import band_measure

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
TRIES = int(os.environ.get("TRIES", "1"))
AXIS = np.arange(1000.0, 3101.0, 4.0)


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


@pytest.mark.parametrize("change", ["noise", "band"])
def test_measured_cells_in_eight_pairs_confirm_a_band_and_no_noise(cli, data, change):
    images = [dsae.read(path) for path in sorted((data / "measured/cells").glob("HaCaT*"))]
    axis = images[0]["wavenumber"].values
    cells = np.concatenate(images)
    amide = band_measure(cells, axis, (1590, 1750), "height", "local")[:, None]
    found = confirmed = 0
    for seed in range(TRIES):
        rng = np.random.default_rng(seed)
        added = rng.normal(0, 0.004, cells.shape) if change == "noise" else 0.03 * amide * bump(axis, 1630)
        write_pairs(axis, cells, cells + added, np.array_split(rng.permutation(len(cells)), 8))
        cli("predict", "input=raw/", "output=clean/", "overwrite=true")
        study = compared(measures="cells")
        found += bool(study.findings)
        confirmed += bool(study.confirmed)
        assert any("in noise" in caution for caution in study.cautions) == (change == "noise")
        if change == "band":
            # The band's flank makes the second derivative shallower at the helix, and the band adds to amide I.
            besides = {"helix", "amide_I", "lipid/amide_I", "phosphate/amide_I"}
            assert measures(study.confirmed) - besides == {"sheet", "sheet/helix", "1622-1639 cm-1"}
    print(f"\n{change}: of {TRIES} studies, {found} have a finding and {confirmed} a confirmed one")
    assert found > 0
    assert confirmed == TRIES if change == "band" else confirmed <= 0.05 * TRIES


@pytest.fixture
def batch(cli):
    """Six pairs in which b has more ester, under baselines of their own, and corrected by EMSC."""
    rng = np.random.default_rng(0)
    compounds = np.array([dsae.reference_spectrum(name, AXIS) for name in ("protein", "phospholipid")])
    pure = [1, 0.2] * rng.lognormal(0, 0.02, (24, 2)) @ compounds

    def measured(spectra):
        spectra = spectra * rng.uniform(0.3, 0.6, (24, 1)) + rng.uniform(0, 0.1, (24, 1)) * AXIS / 3000
        return spectra + rng.normal(0, 2e-4, spectra.shape)

    write_pairs(AXIS, measured(pure), measured(pure + 0.05 * bump(AXIS, 1745)), np.split(np.arange(24), 6))
    cli("predict", "input=raw/", "output=clean/", "method=emsc", "reference=protein")


def test_what_the_correction_made_is_not_confirmed(cli, batch):
    for path in Path("clean").glob("b*.npz"):
        stored = dict(np.load(path))
        stored["spectra"] += np.float32(0.05 * bump(stored["wavenumbers"], 1240, 20))
        np.savez(path, **stored)
    said = cli(
        "analyze", "input=clean/", "groups=groups.csv", "output=study", "figures=[]", "raw=raw/", "report=study.html"
    ).out
    assert "the raw spectra confirm ester, 1740-1756 cm-1" in said
    assert "Scatter can fool those too" in said
    assert '<th class="number">Confirmed</th>' in Path("study.html").read_text("utf-8")
    with open("study/differences.csv", encoding="utf-8", newline="") as file:
        rows = {row["measure"]: (row["differs"], row["confirmed"]) for row in csv.DictReader(file)}
    assert (rows["ester"], rows["phosphate"], rows["1220-1236 cm-1"]) == (("1", "1"), ("1", "0"), ("1", "0"))


def test_the_raw_spectra_are_preprocessed_like_the_results(batch):
    assert "ester" in measures(compared(preprocess=[{"name": "crop", "limits": [1500, 1800]}]).confirmed)
    of_derivative = compared(preprocess=[{"name": "savgol", "derivative": 2}])
    assert "ester" in measures(of_derivative.findings)
    assert not of_derivative.comparison.has_opinion


def test_raw_files_are_found_by_record_or_by_name(cli, batch):
    assert "ester" in measures(compared().confirmed)
    assert not compared(raw="none").comparison.has_opinion
    Path("raw").rename("moved")
    assert (
        "it needs the raw files"
        in cli("analyze", "input=clean/", "groups=groups.csv", "output=study", "figures=[]").out
    )
    Path("clean/.dsae-batch.json").unlink()
    study = compared(raw="moved")
    assert "ester" in measures(study.confirmed)
    assert study.samples[0].raw == str(Path("moved/a0.npz"))


def test_wrong_raw_files_give_no_opinion(batch):
    with pytest.raises(dsae.InputError, match="a second opinion needs raw spectra"):
        compared(raw="clean")
    with pytest.raises(dsae.InputError, match=r"no file is named like b0\.npz"):
        compared(raw="raw/a*")
    shutil.copy("raw/a0.npz", "raw/b0.npz")
    study = compared()
    assert not study.comparison.has_opinion
    assert "raw files have changed after predict: b0.npz" in study.cautions[0]
    np.savez("raw/b0.npz", wavenumbers=AXIS, spectra=np.load("raw/a0.npz")["spectra"][:3])
    with pytest.raises(dsae.InputError, match=r"b0\.npz: it has 3 spectra and its result 4"):
        compared(raw="raw")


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
