"""A release, taken from the git history, against which a change in speed is measured."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common import ROOT

_COMMITS = {"1.0.0": "426a59d", "1.2.0": "7f94d88"}


@contextmanager
def released(version: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", _COMMITS[version]], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


def python_with(source: Path, *arguments: str, folder: str, cache: str) -> str:
    """The output of Python, run in `folder` with the dsae of `source`, which keeps its machine code in `cache`."""
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache, "DSAE_CACHE": cache}
    # An installed package has its byte code.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.check_output([sys.executable, *arguments], cwd=folder, env=environment, text=True)
