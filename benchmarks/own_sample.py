"""Training on one's own sample with the default settings, scored by the scorer that lies beside the public data."""

import runpy
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import dsae
from benchmarks.common import DATA, Figures, command, measured_cells, timed
from dsae.analysis import shape_error


def score(name: str, model: Any, **options: Any) -> dict[str, float]:
    return runpy.run_path(str(DATA.parent / "score.py"))[name](model, DATA, **options)


def _some(label: str, figures: dict[str, float], *names: str) -> Figures:
    return ((f"{label}.{name}", figures[name]) for name in names)


def _trained(kind: str, files: list[Path]) -> tuple[float, dsae.DSAE]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["train", f"data={kind}", f"data.files=[{','.join(map(str, files))}]", "output=m.safetensors"]
        seconds, _ = timed(lambda: command(*arguments, folder=folder))
        return seconds, dsae.DSAE.load(Path(folder, "m.safetensors"))


@contextmanager
def _raw_cubes() -> Iterator[list[Path]]:
    """The truth set's images as files without their truth."""
    images = np.load(DATA / "truth/images.npz")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.npz") for number in range(len(images["kind"]))]
        for file, cube in zip(files, images["spectra"], strict=True):
            np.savez(file, wavenumbers=images["wavenumbers"], spectra=cube.astype(np.float32))
        yield files


def pure() -> Figures:
    seconds, model = _trained("pure", [DATA / "truth/bulk.npz"])
    yield "seconds", seconds
    own, general = (score("images", each, families=["bacteria"]) for each in (model, dsae.DSAE.pretrained()))
    yield from _some("bacteria: images", own, "error", "overconfidence")
    yield "bacteria: images.error of the general model", general["error"]
    yield from _some("bacteria: truth", score("truth", model, families=["bacteria"]), "band_recovery")
    yield from _some("ratios", score("ratios", model), "lipid_kept", "sheet_kept")
    others = score("images", model, families=["fungi", "protein"])
    yield from _some("other families: images", others, "error", "trusted_but_wrong")


def taught_images() -> Figures:
    with _raw_cubes() as files:
        seconds, model = _trained("measured", files)
    yield "seconds", seconds
    yield from _some("images", score("images", model), "error", "overconfidence")


def auto_reference() -> Figures:
    known = np.load(DATA / "truth/apertures.npz")
    axis, cells = measured_cells()
    for method in (dsae.MeEMSC, dsae.RMieSEMSC, dsae.CRMieSC):
        for reference in ("auto", "matrix_protein"):
            label = f"{method.__name__}, {reference}"
            corrector = method(reference, known["wavenumbers"], weights=dsae.tanh_weights(known["wavenumbers"]))
            corrected = corrector.transform(known["spectra"])
            yield f"{label}, error on apertures", np.median(shape_error(corrected, known["pure"]))
            fit = method(reference, axis, weights=dsae.tanh_weights(axis)).transform(cells, details=True)[1]
            yield f"{label}, share of measured cells ok", np.mean(fit.status == dsae.Status.OK)
