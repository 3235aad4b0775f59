"""The file in which the app remembers its work."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from dsae.app.folder import Folder
from dsae.app.pages import window
from dsae.app.saved_state import STATE_FILE, SavedState


@pytest.fixture
def told():
    return []


@pytest.fixture
def saved(tmp_path, told):
    (tmp_path / "own").mkdir()
    return SavedState(Folder(tmp_path / "own"), told.append)


def test_tabs_that_write_at_once_keep_each_others_sections(saved, told):
    def write(number):
        SavedState(Folder(Path("own")), told.append).write(str(number), {"name": 'é"\n', "number": number})

    with ThreadPoolExecutor(4) as tabs:
        list(tabs.map(write, range(8)))
    assert [saved.read(str(n), dict) for n in range(9)] == [*({"name": 'é"\n', "number": n} for n in range(8)), None]
    assert not told


@pytest.mark.parametrize("text", ['{"a": {', "[1]", '{"a": 1}', '{"a": {"other": 1}}'])
def test_a_damaged_file_is_set_aside_with_a_message(saved, told, text):
    Path("own", STATE_FILE).write_text(text)
    assert saved.read("a", lambda section: section["file"]) is None
    (message,) = told
    assert Path("own", message.split()[-1]).read_text() == text
    saved.write("a", {"file": "x"})
    assert json.loads(Path("own", STATE_FILE).read_text()) == {"a": {"file": "x"}}


def test_a_link_is_neither_read_nor_written_through(saved):
    private = Path("private.json")
    private.write_text('{"a": {"secret": 1}}')
    Path("own", STATE_FILE).symlink_to(private.resolve())
    assert saved.read("a", dict) is None
    saved.write("a", {})
    assert private.read_text() == '{"a": {"secret": 1}}'


def test_state_that_was_left_on_the_page_adapt_opens(saved, told):
    Path("own", STATE_FILE).write_text(json.dumps({"window": {"page": "Adapt"}, "Adapt": {"start": "general-2"}}))
    assert saved.read("window", window._page_in) == "Open"
    assert not told


def test_the_state_of_release_1_2_0_comes_back(saved, told):
    analyse = {"region": "Threshold", "at_least": 0.25, "names": {"2": "nucleus"}, "named_clusters": "ab12"}
    sections = {"Analyse": analyse, "Correct": {"band_from": 1600}, "Batch": {"ticked": ["a.dat"], "groups": {}}}
    Path("own", STATE_FILE).write_text(json.dumps(sections))
    saved.write("window", {"page": "Open"})
    assert saved.read("Analyse", dict) == {
        "region": "Threshold",
        "at_least": "0.25",
        "names": {"ab12": {"2": "nucleus"}},
    }
    assert saved.read("Correct", dict) == {"band_from": "1600"}
    assert saved.read("ticks", dict) == {"ticked": ["a.dat"]}
    assert not told
