"""Whole commands, from the shell's point of view."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, Figures, command, image_of, timed
from benchmarks.release import python_with, released

_PREDICT = ("-m", "dsae", "predict", "input=image.npz", "output=out.npz", "overwrite=true")


def startup() -> Figures:
    """Beside release 1.2.0. The two take turns, so that they meet the same load."""
    axis, spectra = image_of(128 * 128)
    with tempfile.TemporaryDirectory() as folder, released() as release:
        np.savez(Path(folder, "image.npz"), spectra=spectra.reshape(128, 128, -1), wavenumbers=axis)
        yield "seconds for --help", timed(lambda: command("predict", "--help", folder=folder), 3)[0]

        def seconds(source: Path, cache: str) -> float:
            return timed(lambda: python_with(source, *_PREDICT, folder=folder, cache=f"{folder}/{cache}"))[0]

        for label, caches in (("empty caches", ["a", "b"]), ("warm", ["a"] * 7)):
            ours, theirs = np.min([[seconds(ROOT, cache), seconds(release, cache)] for cache in caches], axis=0)
            yield f"128 x 128, {label}, seconds", ours
            yield f"128 x 128, {label}, seconds of the release", theirs
            yield f"128 x 128, {label}, time over the release's", ours / theirs
    only_import = [sys.executable, "-c", "import xarray"]
    yield "seconds to import xarray alone", timed(lambda: subprocess.run(only_import, check=True), 3)[0]
