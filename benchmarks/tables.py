"""Reading a large CSV file, beside pandas and the first release."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import dsae
from benchmarks.common import ROOT, Figures, cpu_timed, image_of

_RELEASE = "426a59d"
_SPECTRA = 7500  # which make 100 MB
_LONG_SPECTRA = 50
_TIMED_READ = """
import sys, time, dsae
dsae.read(sys.argv[1])
start = time.process_time()
dsae.read(sys.argv[2])
print(time.process_time() - start)
"""


def csv() -> Figures:
    table = np.vstack(image_of(_SPECTRA))
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", _RELEASE, "dsae"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        for layout, turn in (("rows", np.asarray), ("columns", np.transpose)):
            small = Path(folder, "small.csv")
            large = Path(folder, "large.csv")
            np.savetxt(small, turn(table[: _SPECTRA // 10]), "%.6f", ",")
            np.savetxt(large, turn(table), "%.6f", ",")
            yield from ((f"in {layout}, {name}", value) for name, value in _figures(small, large))
        yield "seconds for each MB of a long table", _long_table(Path(folder, "long.csv"))


def _long_table(path: Path) -> float:
    axis, spectra = image_of(_LONG_SPECTRA)
    columns = {"sample": np.arange(len(spectra)).repeat(len(axis)), "wavenumber": np.tile(axis, len(spectra))}
    pd.DataFrame(columns | {"absorbance": spectra.ravel()}).to_csv(path, index=False)
    return cpu_timed(lambda: dsae.read(path))[0] / (path.stat().st_size / 1e6)


def _figures(small: Path, large: Path) -> Figures:
    tenth, _ = cpu_timed(lambda: dsae.read(small), 3)
    ours, _ = cpu_timed(lambda: dsae.read(large), 3)
    theirs, _ = cpu_timed(lambda: pd.read_csv(large), 3)
    # Python looks in the working folder first, which is where the release was unpacked.
    released = float(subprocess.check_output([sys.executable, "-c", _TIMED_READ, small, large], cwd=large.parent))
    yield "MB", large.stat().st_size / 1e6
    yield "seconds", ours
    yield "seconds for the release", released
    yield "share of the release's time", ours / released
    yield "times as long as pandas", ours / theirs
    yield "times as long for ten times the spectra", ours / tenth
