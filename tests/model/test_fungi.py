"""The published fungi model: its results and its download."""

import functools
import http.server
import shutil
import socket
import threading
from pathlib import Path

import numpy as np
import pytest

import dsae
from dsae import DSAE, Status
from dsae.io.files import cache_folder
from dsae.model import pretrained


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_it_matches_keras(data):
    keras = np.load(data / "published-dsae/keras-outputs.npz")
    model = DSAE.pretrained("fungi", data / "published-dsae")
    np.testing.assert_allclose(model.transform(keras["spectra"], keras["wavenumbers"]), keras["corrected"], atol=1e-5)
    assert model.encode(keras["spectra"], keras["wavenumbers"]).shape == (16, 176)
    model.save("fungi.safetensors")
    assert "CC BY 4.0" in DSAE.load("fungi.safetensors").model_.training["credit"]


def test_it_trusts_fungi_and_not_beads(data):
    model = DSAE.pretrained("fungi", data / "published-dsae")
    fungi, beads = (
        dsae.correct(dsae.read(data / name, "absorbance"), model)
        for name in ("measured/fungi-fpa.npz", "truth/beads.npz")
    )
    assert (fungi["status"] == Status.OK).all()
    assert fungi["trust"].median() > beads["trust"].median() + 0.3


def test_it_is_downloaded_once(data, monkeypatch):
    Path("site/weights").mkdir(parents=True)
    for name in pretrained.FUNGI_FILES:
        shutil.copyfile(data / "published-dsae" / Path(name).name, f"site/{name}")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory="site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(pretrained, "FUNGI_URL", f"http://127.0.0.1:{server.server_port}/")
        downloaded = DSAE.pretrained("fungi").model_.checksum()
        server.shutdown()
    assert (
        DSAE.pretrained("fungi").model_.checksum() == downloaded == DSAE.pretrained("fungi", "site").model_.checksum()
    )


def test_offline_it_says_where_the_files_go(monkeypatch):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        monkeypatch.setattr(pretrained, "FUNGI_URL", f"http://127.0.0.1:{unanswered.getsockname()[1]}/")
        with pytest.raises(dsae.InputError, match="put both in") as caught:
            DSAE.pretrained("fungi")
    assert str(cache_folder()) in str(caught.value)


def test_other_files_of_the_same_name_are_refused():
    Path("DSAE_weights.hdf5").write_text("something else")
    with pytest.raises(dsae.InputError, match="not the published file"):
        DSAE.pretrained("fungi", ".")
