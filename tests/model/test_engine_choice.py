"""Where the compiled kernel cannot run, torch does."""

import os
import pickle
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, unavailable

import dsae
from dsae.model.engines import TorchEngine
from dsae.model.kernel import lanes, program

NO_SUCH_CALL = 77
# With PR_SET_MDWE, Linux refuses to make memory executable.
WITHOUT_EXECUTABLE_MEMORY = f"""
import ctypes, sys
if sys.platform != "linux" or ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):
    sys.exit({NO_SUCH_CALL})
"""
PREDICT = """
import sys
from dsae.cli.main import main
sys.exit(main(["predict", "input=cells.npz", "output=out.npz", *sys.argv[1:]]))
"""


def predict(*settings, before="", code=0, **variables):
    command = [sys.executable, "-c", before + PREDICT, *settings]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    if done.returncode == NO_SUCH_CALL:
        unavailable("this system cannot forbid executable memory")
    assert done.returncode == code, done.stderr
    return done.stderr


def assert_right_result():
    expected = dsae.correct(dsae.read("cells.npz"), dsae.DSAE.pretrained(precision="float32"))
    np.testing.assert_allclose(dsae.read("out.npz"), expected["spectra"], atol=1e-4)


def test_without_executable_memory_torch_runs_and_a_line_says_so(cells_file):
    (line,) = predict(before=WITHOUT_EXECUTABLE_MEMORY).splitlines()
    assert line.startswith("note: the compiled kernel cannot run here")
    assert "torch is used" in line
    assert_right_result()


def test_without_executable_memory_emsc_runs(cells_file):
    assert predict("method=emsc", "reference=protein", before=WITHOUT_EXECUTABLE_MEMORY) == ""


def test_without_executable_memory_a_baseline_is_removed(cli, cells_file):
    settings = ["method=none", "postprocess=[baseline]"]
    assert predict(*settings, before=WITHOUT_EXECUTABLE_MEMORY) == ""
    cli("predict", "input=cells.npz", "output=usual.npz", *settings)
    np.testing.assert_allclose(dsae.read("out.npz"), dsae.read("usual.npz"), atol=1e-6)


def test_without_executable_memory_torch_runs_convolutions(data, cells_file):
    folder = data / "published-dsae"
    predict(f"model={folder}", before=WITHOUT_EXECUTABLE_MEMORY)
    expected = dsae.correct(dsae.read("cells.npz"), dsae.DSAE.pretrained("fungi", folder))["spectra"]
    assert abs(expected).max() > 0
    np.testing.assert_allclose(dsae.read("out.npz"), expected, atol=1e-4)


def test_without_llvm_torch_runs(monkeypatch, axis, scattered):
    expected = dsae.DSAE.pretrained(precision="float32").transform(scattered[:3], axis)
    monkeypatch.setitem(sys.modules, "dsae.model.kernel.program", None)
    with pytest.warns(dsae.InputWarning, match="torch is used"):
        np.testing.assert_allclose(dsae.DSAE.pretrained().transform(scattered[:3], axis), expected, atol=1e-4)


def test_instructions_that_the_processor_lacks_are_never_compiled(monkeypatch):
    monkeypatch.setattr(lanes, "_host_features", lambda: "+64bit,+avx2,-avx512f")
    monkeypatch.setattr(lanes, "FEATURES", "")
    assert lanes.runnable_features() == "-avx512f,+64bit"
    monkeypatch.setattr(lanes, "FEATURES", "+avx2,+avx512f")
    with pytest.raises(RuntimeError, match="asks for avx512f, which this processor lacks"):
        program.Program(dsae.DSAE.pretrained().model_, exact=True)


@pytest.mark.parametrize("name", ["no-such-processor", "bdver4" if platform.machine() == "x86_64" else "generic"])
def test_the_name_of_another_processor_does_no_harm(cells_file, name):
    predict("precision=float32", NUMBA_CPU_NAME=name)
    assert_right_result()


def test_a_cache_that_is_no_folder_does_no_harm(cells_file):
    Path("cache").touch()
    assert predict("precision=float32", DSAE_CACHE="cache") == ""
    assert_right_result()


def test_torch_can_be_chosen_by_hand(cli, cells_file, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("dsae.model.engines.CompiledEngine", None)
        assert cli("predict", "input=cells.npz", "output=out.npz", "engine=torch").err == ""
    assert_right_result()
    assert "choose from auto, torch" in cli("predict", "input=cells.npz", "output=x.npz", "engine=fast", code=1).err


def test_a_pickle_from_before_the_setting_takes_it():
    model, _ = pickle.loads((ROOT / "tests/released/pickles-1/DSAE.pickle").read_bytes())
    assert model.get_params()["engine"] == "auto"
    assert isinstance(model.set_params(engine="torch")._predictor().engine(), TorchEngine)
