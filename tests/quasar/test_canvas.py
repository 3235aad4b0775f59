"""The installed wheel in Orange's canvas."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import dsae


def test_orange_finds_the_widget_and_runs_a_saved_workflow_with_it(opened, tmp_path):
    _, image = opened()
    command = [sys.executable, "-I", Path(__file__).with_name("run_workflow.py"), tmp_path / "raw.tab", "shown.npy"]
    # Orange keeps its settings and caches there.
    homes = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME"), str(tmp_path))
    run = subprocess.run(command, env=os.environ | homes, capture_output=True, text=True, timeout=400)
    assert run.returncode == 0, run.stderr
    installed = Path(run.stdout.splitlines()[-1])
    assert Path(sys.prefix) in installed.parents
    assert (installed.parent / "quasar/widgets/icons/descatter.svg").is_file()
    expected = dsae.correct(image, dsae.DSAE.pretrained("transflection"))["spectra"].values
    np.testing.assert_allclose(np.load("shown.npy").reshape(expected.shape), expected, atol=1e-6)
