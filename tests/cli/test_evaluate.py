"""The evaluate command."""

import csv

import numpy as np
import pytest

from dsae.physics.bands import water_vapour


def figures(path):
    with open(path, encoding="utf-8") as file:
        return {row.pop("measure"): row for row in csv.DictReader(file)}


def test_evaluate_against_the_truth(cli, cells, cells_file):
    noisy = cells.pure + np.random.default_rng(0).normal(0, 1e-4, cells.pure.shape)
    np.savez("truth.npz", spectra=noisy, wavenumbers=cells.wavenumbers)
    cli("evaluate", "input=cells.npz", "truth=truth.npz", "output=noisy.csv")
    assert float(figures("noisy.csv")["shape error, median"]["general"]) < 0.145
    cli(
        "evaluate",
        "input=cells.npz",
        "correctors=[general,emsc]",
        "reference=protein",
        "labels=region",
        "output=out.csv",
    )
    table = figures("out.csv")
    for measure in ("shape error, median", "synthetic score", "amide I error in cm-1, median"):
        assert float(table[measure]["general"]) < min(float(table[measure][name]) for name in ("emsc", "raw"))
    assert float(table["classifier accuracy"]["general"]) > 0.8


def test_evaluate_against_a_teacher(cli, cells):
    np.savez("raw.npz", spectra=cells.spectra, wavenumbers=cells.wavenumbers)
    cli("evaluate", "input=raw.npz", "reference=protein", "output=out.csv")
    table = figures("out.csv")
    assert float(table["k-means agreement with the teacher"]["me_emsc"]) == 1
    assert float(table["neighbour-pixel noise"]["general"]) < float(table["neighbour-pixel noise"]["me_emsc"])


def test_spectra_on_which_the_teacher_failed_are_counted_and_left_out(cli, axis, scattered):
    good = scattered[:30]
    np.savez("good.npz", spectra=good, wavenumbers=axis)
    np.savez("mixed.npz", spectra=np.vstack([good, 1 - good[:3], np.nan * good[:2]]), wavenumbers=axis)
    arguments = "evaluate", "teacher=emsc", "reference=protein", "units=absorbance"
    assert "failed" not in cli(*arguments, "input=good.npz", "output=good.csv").out
    assert (
        "failed on 5 of 35 spectra (3 inverted, 2 invalid)"
        in cli(*arguments, "input=mixed.npz", "output=mixed.csv").out
    )
    good, mixed = figures("good.csv"), figures("mixed.csv")
    assert float(mixed["left out, teacher inverted"]["emsc"]) == 3
    for measure in ("shape error to the teacher, median", "PC1 correlation with the teacher"):
        assert float(mixed[measure]["general"]) == pytest.approx(float(good[measure]["general"]), rel=1e-3)


@pytest.mark.parametrize("heading", ["type", "cell type", "status"])
def test_labels_are_named_by_their_heading(cli, cells, heading):
    rows = cells.spectra.reshape(-1, len(cells.wavenumbers))
    rows = rows[np.argsort(rows.std(axis=1))[-40:]]
    ester = 0.1 * np.exp(-(((cells.wavenumbers - 1740) / 15) ** 2))
    with open("table.csv", "w", newline="", encoding="utf-8") as file:
        lines = [["lean", *row] for row in rows[::2]] + [["fat", *(row + ester)] for row in rows[1::2]]
        csv.writer(file).writerows([[heading, *cells.wavenumbers], *lines])
    cli(
        "evaluate",
        "input=table.csv",
        "teacher=general",
        "correctors=[general]",
        f"labels='{heading}'",
        "output=out.csv",
    )
    assert float(figures("out.csv")["classifier accuracy"]["general"]) == 1


def test_vapour_is_removed_once_for_all_correctors_unless_it_is_kept(cli, scattered, axis):
    np.savez("humid.npz", spectra=scattered + 0.02 * water_vapour(axis, 8), wavenumbers=axis)
    line = ["evaluate", "input=humid.npz", "teacher=emsc", "reference=mean"]
    said = cli(*line, "output=dry.csv")
    assert (said.out + said.err).count("Water vapour was seen") == 1
    said = cli(*line, "keep_vapour=true", "output=humid.csv")
    assert "Water vapour was seen" not in said.out + said.err
