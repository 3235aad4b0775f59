"""Whole commands, from the shell's point of view."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, Figures, command, image_of, timed
from benchmarks.release import python_with, released
from dsae.physics.bands import water_vapour

_VAPOUR = 0.02  # absorbance
_PREDICT = ("-m", "dsae", "predict", "input=image.npz", "output=out.npz", "overwrite=true")


def startup() -> Figures:
    """Beside release 1.0.0. The two take turns, so that they meet the same load."""
    axis, spectra = image_of(128 * 128)
    with tempfile.TemporaryDirectory() as folder, released("1.0.0") as release:
        yield "seconds for --help", timed(lambda: command("predict", "--help", folder=folder), 3)[0]

        def seconds(source: Path, cache: str) -> float:
            return timed(lambda: python_with(source, *_PREDICT, folder=folder, cache=f"{folder}/{cache}"))[0]

        runs = {"empty caches": (0, ["a", "b"]), "warm": (0, ["a"] * 5), "with vapour": (_VAPOUR, ["a"] * 5)}
        for label, (vapour, caches) in runs.items():
            image = spectra + np.float32(vapour * water_vapour(axis, 8))
            np.savez(Path(folder, "image.npz"), spectra=image.reshape(128, 128, -1), wavenumbers=axis)
            ours, theirs = np.min([[seconds(ROOT, cache), seconds(release, cache)] for cache in caches], axis=0)
            yield f"128 x 128, {label}, seconds", ours
            yield f"128 x 128, {label}, seconds of the release", theirs
            yield f"128 x 128, {label}, time over the release's", ours / theirs
    only_import = [sys.executable, "-c", "import xarray"]
    yield "seconds to import xarray alone", timed(lambda: subprocess.run(only_import, check=True), 3)[0]
