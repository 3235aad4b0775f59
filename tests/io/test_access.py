"""A replaced output keeps its permissions from its first byte, and another user's files are named as the cause."""

import os
import stat
import struct
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import dsae
from dsae.app.folder import Folder
from dsae.app.saved_state import STATE_FILE, SavedState
from dsae.io import files
from dsae.io.files import atomic, atomic_set
from dsae.io.replacing import lock_path

EMSC = ["method=emsc", "reference=protein"]
NOBODY = 65534


@pytest.fixture(autouse=True)
def _usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def modes(folder):
    return {path: stat.S_IMODE(path.stat().st_mode) for path in Path(folder).rglob("*")}


def chmod_all(folder, file_mode, folder_mode):
    for path in modes(folder):
        path.chmod(folder_mode if path.is_dir() else file_mode)


@pytest.fixture
def written_modes(monkeypatch):
    """Those of the temporaries once they are full, and before they get their final ones."""
    seen = []
    keep_access = files._keep_access

    def note(earlier, new):
        if "out" in earlier[0].parts:
            seen.extend(stat.S_IMODE(path.stat().st_mode) for path in new if path.exists())
        keep_access(earlier, new)

    monkeypatch.setattr(files, "_keep_access", note)
    return seen


@pytest.mark.parametrize("suffix", ["npz", "csv", "mat", "tab", "h5", "nc", "hdr", "zarr"])
@pytest.mark.parametrize(("file_mode", "folder_mode"), [(0o600, 0o700), (0o440, 0o750), (0o664, 0o775)])
def test_a_replaced_result_keeps_its_modes(scattered, axis, written_modes, suffix, file_mode, folder_mode):
    np.savez("raw.npz", wavenumbers=axis, spectra=scattered[:6].reshape(2, 3, -1))
    result = dsae.correct(dsae.read("raw.npz"), dsae.EMSC("protein"))
    dsae.write(result, f"out/a.{suffix}")
    assert set(modes("out").values()) <= {0o644, 0o755}
    chmod_all("out", file_mode, folder_mode)
    before = modes("out")
    written_modes.clear()
    dsae.write(result, f"out/a.{suffix}", overwrite=True)
    assert modes("out") == before
    assert set(written_modes) == {0o700 if suffix == "zarr" else 0o600}


@pytest.mark.parametrize(
    "command",
    [
        ["predict", "input=[a.npz,b.npz]", "output=out/", "format=hdr", *EMSC],
        ["predict", "input=[a.npz,b.npz]", "output=out/", "format=zarr", "dask.workers=1", *EMSC],
        ["analyze", "input=a.npz", "output=out", "report=out/report.html"],
    ],
    ids=["batch", "workers", "analysis"],
)
def test_the_files_of_a_command_keep_their_modes(cli, scattered, axis, command):
    for name in "ab":
        np.savez(name, wavenumbers=axis, spectra=scattered[:12])
    cli(*command)
    chmod_all("out", 0o600, 0o700)
    before = modes("out")
    cli(*command, "overwrite=true")
    assert modes("out") == before


def test_a_new_member_of_a_set_follows_the_earlier_ones_and_an_unwritten_one_goes():
    paths = [Path(name) for name in ("first", "dropped", "added")]
    for path, mode in zip(paths, (0o640, 0o644), strict=False):
        path.touch(mode)
    with atomic_set(paths, overwrite=True) as (first, _, added):
        first.write_text("1")
        added.write_text("3")
    assert modes(".") == {Path("first"): 0o640, Path("added"): 0o640}


def replace(name):
    with atomic(name, overwrite=True) as temporary:
        temporary.write_text("new")


def test_an_access_list_is_kept():
    # The owner, one other user, the group, the mask and the rest, as Linux stores them.
    entries = [(0x01, 6, -1), (0x02, 4, NOBODY), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    Path("a").touch()
    try:
        os.setxattr("a", "system.posix_acl_access", listed)
    except (OSError, AttributeError):
        pytest.skip("this disk has no access lists")
    replace("a")
    assert os.getxattr("a", "system.posix_acl_access") == listed


@pytest.fixture
def sticky(monkeypatch):
    """The working folder is like /tmp. What the test makes outside `as_nobody` is another user's."""
    if os.geteuid():
        pytest.skip("only root can be two users")
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o1777)
        monkeypatch.chdir(folder)
        # The other user may not be able to import what this needs.
        replace("first")
        yield Path(folder)


@contextmanager
def as_nobody():
    os.seteuid(NOBODY)
    try:
        yield
    finally:
        os.seteuid(0)


def test_the_group_is_kept_or_else_loses_its_rights(sticky):
    for name in "ab":
        Path(name).touch(0o640)
        os.chown(name, NOBODY, 12345)
    replace("a")
    with as_nobody():
        replace("b")
    assert (os.stat("a").st_gid, modes(".")[Path("a")]) == (12345, 0o640)
    assert modes(".")[Path("b")] == 0o600


@pytest.mark.parametrize("mode", [0o600, 0o644])
def test_another_users_lock_is_named(sticky, mode):
    lock = lock_path(Path("a"))
    lock.touch(mode)
    with as_nobody(), pytest.raises(dsae.InputError, match=f"^{lock} is in the way .* another user"):
        replace("a")


def test_the_lock_of_another_users_killed_run_is_taken_over(sticky):
    lock_path(Path("a")).touch()
    lock_path(Path("a")).chmod(0o666)
    with as_nobody():
        replace("a")
    assert Path("a").read_text() == "new"


def test_another_users_result_is_named(sticky):
    Path("a").write_text("theirs")
    with as_nobody(), pytest.raises(dsae.InputError, match=r"^a belongs to another user"):
        replace("a")
    assert Path("a").read_text() == "theirs"


def test_another_users_unfinished_replacement_removes_none_of_our_files(sticky):
    marks = lock_path(Path("a")).with_suffix(".undo") / "new"
    marks.mkdir(parents=True)
    (marks / "ours").touch()
    with as_nobody():
        replace("ours")
        with pytest.raises(dsae.InputError, match=r"\.undo is in the way .* another user"):
            replace("a")
    assert Path("ours").exists()


def test_the_app_leaves_another_users_state_alone(sticky):
    told = []
    SavedState(Folder(sticky), told.append).write("page", {"of": "root"})
    with as_nobody():
        state = SavedState(Folder(sticky), told.append)
        assert state.read("page", dict) is None
        state.write("page", {"of": "nobody"})
    assert told == [f"Your work will not be remembered, because {STATE_FILE} in this folder is another user's"]
    assert "root" in Path(STATE_FILE).read_text()
