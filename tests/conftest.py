"""Fixtures and helpers for all tests. Each test runs in an empty folder of its own."""

import gc
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import reuse
from hypothesis import settings

import dsae
from dsae.cli.main import main
from dsae.simulate import Simulator, phantom

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests/released"
DATA = Path(os.environ.get("DSAE_DATA", ROOT.parent / "shared" / "data")).resolve()
SMALL_POOLS_PATH = os.pathsep.join([str(ROOT / "tests/startup"), str(ROOT / "tests"), str(ROOT)])
BRIEF = ["trainer.max_epochs=1", "trainer.steps_per_epoch=3", "trainer.batch_size=16", "trainer.progress=false"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries are imported by now, and every full collection of garbage would go through all their objects."""
    gc.freeze()


def unavailable(reason):
    (pytest.fail if os.environ.get("DSAE_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        unavailable("the public data are absent: set DSAE_DATA")
    return DATA


@pytest.fixture(scope="session")
def oracle(data):
    return SimpleNamespace(**np.load(data / "oracles/biospectools-0.4.0.npz"))


@pytest.fixture(scope="session")
def truth(data):
    return SimpleNamespace(**np.load(data / "truth/cells.npz"))


@pytest.fixture(scope="session")
def new_cache(tmp_path_factory):
    """Makes caches that are empty, but for the parts that take seconds to fill. All processes of a run share those."""
    own = tmp_path_factory.getbasetemp()
    common = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    # pytest's own way to name a folder lists all the earlier ones, of which there come to be thousands.
    caches = tmp_path_factory.mktemp("caches")

    def make():
        cache = Path(tempfile.mkdtemp(dir=caches))
        for part in ("waves", "kernels"):
            (common / part).mkdir(exist_ok=True)
            (cache / part).symlink_to(common / part)
        return str(cache)

    return make


@pytest.fixture(scope="session", autouse=True)
def _shared_set_up():
    with pytest.MonkeyPatch.context() as patch:
        reuse.share_compounds(patch)
        yield


@pytest.fixture(autouse=True)
def _unrendered_figures(monkeypatch):
    """Training plots examples after each epoch. Rendering them is slow, and the test of train.py covers it."""
    if "torch" in sys.modules:
        monkeypatch.setattr("torch.utils.tensorboard.SummaryWriter.add_figure", lambda *_, **__: None)


@pytest.fixture(autouse=True)
def _few_replays(request, monkeypatch):
    """Only a test that is marked `all_replays` depends on how exact the errors are."""
    if not request.node.get_closest_marker("all_replays"):
        monkeypatch.setattr("dsae.analysis.replays.COUNT", 300)


@pytest.fixture
def small_pools(monkeypatch):
    """For a training of a few steps, which would spend most of its time on simulating spectra that it never sees."""
    reuse.shrink_pools(monkeypatch.setattr)
    monkeypatch.setenv("PYTHONPATH", SMALL_POOLS_PATH)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch, new_cache):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DSAE_CACHE", new_cache())


@pytest.fixture(scope="session")
def axis():
    return np.arange(1000.0, 3801.0, 4.0)


@pytest.fixture(scope="session")
def cells(axis):
    """A non-square image with known truth."""
    return phantom(axis, (20, 28))


@pytest.fixture(scope="session")
def scattered(cells):
    return cells.spectra[cells.region > 0][::4]


@pytest.fixture(scope="session")
def pairs(axis):
    return Simulator(axis, seed=12345, families=["mammalian", "bacteria", "fungi", "plant"]).pairs(256)


@pytest.fixture(scope="session")
def general():
    return dsae.DSAE.pretrained()


@pytest.fixture(scope="module")
def browser():
    from benchmarks.browser import CHROMIUM, chromium

    if not CHROMIUM:
        unavailable("Chromium is not on the PATH")
    with chromium() as started:
        yield started


@pytest.fixture
def open_page(browser):
    faults, page = [], browser.new_page()
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda request: request.url.startswith(("data:", "file:")) or faults.append(request.url))

    def go(name):
        page.goto(Path(name).resolve().as_uri())
        return page

    yield go
    page.close()
    assert not faults


@pytest.fixture
def cells_file(cells):
    np.savez("cells.npz", wavenumbers=cells.wavenumbers, spectra=cells.spectra, pure=cells.pure, region=cells.region)
    return Path("cells.npz")


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and checks its exit code."""

    def run(*arguments, code=0):
        capsys.readouterr()
        returned = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert returned == code, output.err
        return output

    return run


def script(name, *arguments, **options):
    """Starts train.py or predict.py as a user would."""
    command = [sys.executable, str(ROOT / name), *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def finish(process, code=0):
    output = process.communicate(timeout=400)[0]
    assert process.returncode == code, output
    return output
