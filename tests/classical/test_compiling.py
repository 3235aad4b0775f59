"""Compiled functions are never stale, and run where nothing can be cached."""

import ast
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

WITH_NUMBA = [path for path in (ROOT / "dsae").rglob("*.py") if "import compiled\n" in path.read_text("utf-8")]
PROBE = "from dsae.spectra.compiling import compiled\n@compiled\ndef answer(x):\n    return x + 1\nprint(answer(1))\n"


@pytest.mark.parametrize("path", WITH_NUMBA, ids=lambda path: path.stem)
def test_a_compiled_function_uses_nothing_of_another_file(path):
    """Numba's cache would not see a change there."""
    statements = ast.parse(path.read_text("utf-8")).body
    imports = [each for each in statements if isinstance(each, ast.ImportFrom) and each.module.startswith("dsae")]
    imported = {alias.asname or alias.name for each in imports for alias in each.names}
    module = vars(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))
    functions = [value.py_func for value in module.values() if hasattr(value, "py_func")]
    assert functions
    assert not imported & {name for function in functions for name in function.__code__.co_names}


def test_without_a_writable_cache_folder_it_is_compiled_each_time():
    Path("probe.py").write_text(PROBE)
    # Files where the folders belong stop even a user who may write anywhere.
    Path("__pycache__").touch()
    Path("home").touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(Path("home").resolve()))
    environment = os.environ | folders | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "probe.py"], env=environment, capture_output=True, text=True)
    assert done.stdout == "2\n", done.stderr
