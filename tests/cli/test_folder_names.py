"""No file that a user shares holds the name of a folder, which may be a patient's."""

import base64
import json
import re
import shutil
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from conftest import BRIEF, RELEASED, ROOT

import dsae
from dsae.io.checksums import followed, masked

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
MARK = "Zebulon"
EMSC = ["method=emsc", "reference=protein"]
SUFFIXES = ("npz", "zarr", "h5", "nc", "hdr", "mat", "tab", "csv")


def contents(path):
    """The bytes of a file, and those that it holds in an archive or in base64."""
    content = path.read_bytes()
    yield content
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            yield from map(archive.read, archive.namelist())
    for text in re.findall(rb'(?:base64,|": ")([A-Za-z0-9+/]{40,}=*)', content):
        with suppress(ValueError, zlib.error):
            yield (decoded := base64.b64decode(text))
            yield zlib.decompress(decoded, wbits=47)


def assert_no_folder_is_named(output):
    files = [path for path in (output, *output.rglob("*")) if path.is_file()]
    assert files
    for path in files:
        for content in contents(path):
            # Without its zeros, the text of NumPy and MATLAB is plain too.
            text = content.replace(b"\0", b"")
            for name in (MARK, str(ROOT), "site-packages", "pytest-"):
                at = text.find(name.encode())
                assert at < 0, f"{path.name}: {text[max(0, at - 80) : at + 80]}"


@pytest.fixture(params=["absolute", "relative"])
def folders(request, tmp_path, monkeypatch, cells):
    """The folder of the inputs and that of the outputs, as they are typed in a third. All three names are marked."""
    raw, out, work = (tmp_path / f"{MARK}-{part}" for part in ("raw", "out", "work"))
    for folder in (raw, out, work):
        folder.mkdir()
    monkeypatch.chdir(work)
    for number, spectra in enumerate(np.split(cells.spectra[cells.region > 0][:48], 4)):
        np.savez(raw / f"dish{number}.npz", wavenumbers=cells.wavenumbers, spectra=spectra)
    return [folder if request.param == "absolute" else Path("..", folder.name) for folder in (raw, out)]


def test_results_and_their_reports(cli, folders):
    raw, out = folders
    for suffix in SUFFIXES:
        cli(
            "predict", f"input={raw}/dish0.npz", f"output={out}/a.{suffix}", "method=emsc", f"reference={raw}/dish1.npz"
        )
    assert dsae.read(out / "a.h5").attrs["made_from"] == "dish0.npz"
    # A result of a result holds the record of the first.
    again = ["method=none", "postprocess=[normalise]", f"report={out}/b.html"]
    cli("predict", f"input={out}/a.h5", f"output={out}/b.npz", *again)
    assert json.loads(dsae.read(out / "b.npz").attrs["corrected_by"])["made_from"] == "dish0.npz"
    dsae.write(dsae.read(raw / "dish0.npz"), out / "raw.npz")
    assert_no_folder_is_named(out)


def test_what_is_made_of_a_result_that_names_its_folders(cli, folders):
    raw, out = folders
    stored = dict(np.load(RELEASED / "1.2.0/result.npz"))
    provenance = json.loads(str(stored["provenance"])) | {"source": rf"C:\patients\{MARK}\input.npz"}
    np.savez(raw / "old.npz", **stored | {"provenance": json.dumps(provenance)})
    dsae.write(dsae.read(raw / "old.npz"), out / "copy.h5")
    cli("predict", f"input={raw}/old.npz", f"output={out}/new.npz", "method=none")
    assert dsae.read(out / "copy.h5").attrs["made_from"] == "input.npz"
    assert_no_folder_is_named(out)


def test_a_batch_its_journal_and_its_study(cli, folders, monkeypatch):
    raw, out = folders
    with monkeypatch.context() as killed:
        # The journal stays.
        killed.setattr("dsae.prediction.batch.save_records", lambda *_: None)
        cli("predict", f"input={raw}", f"output={out}/killed/", *EMSC)
    assert (out / "killed/.dsae-batch.journal").stat().st_size
    cli("predict", f"input={raw}", f"output={out}/clean/", *EMSC)
    Path("groups.csv").write_text("file,group\n" + "".join(f"{raw}/dish{n}.npz,{'ab'[n % 2]}\n" for n in range(4)))
    study = [f"input={out}/clean", f"groups={Path('groups.csv').absolute()}", "figures=[]", "pca=0"]
    said = cli("analyze", *study, f"output={out}/study", f"report={out}/study.html").out
    assert "raw files" not in said
    assert all(sample.raw for sample in dsae.compare_groups(out / "clean", "groups.csv", pca=0).samples)
    assert_no_folder_is_named(out)


def test_a_study_of_namesakes_with_a_wrong_raw_file(cli, folders):
    raw, out = folders
    for number in range(4):
        (raw / f"{MARK}{number}").mkdir()
        shutil.move(raw / f"dish{number}.npz", raw / f"{MARK}{number}/dish.npz")
        cli("predict", f"input={raw}/{MARK}{number}", f"output=clean/{MARK}{number}/", *EMSC)
    Path("groups.csv").write_text("file,group\n" + "".join(f"{MARK}{n}/dish,{'ab'[n % 2]}\n" for n in range(4)))
    stored = dict(np.load(f"clean/{MARK}0/dish.npz"))
    np.savez(
        f"clean/{MARK}0/dish.npz",
        **stored | {name: stored[name][:5] for name in stored if stored[name].shape[:1] == (12,)},
    )
    study = dsae.compare_groups("clean/*/*.npz", "groups.csv", out, figures=[], pca=0)
    assert "The raw files are not used: dish.npz: it has 12 spectra" in " ".join(study.cautions)
    assert len({sample.file for sample in study.samples}) == 4
    assert_no_folder_is_named(out)


def test_an_analysis_an_evaluation_and_a_simulation(cli, folders):
    raw, out = folders
    shutil.copy(ROOT / "checkpoints/general.safetensors", raw / "mine.safetensors")
    cli("analyze", f"input={raw}", f"output={out}/analysis", f"report={out}/analysis.html", "clusters=2", "mcr=0")
    assert "dish3.npz" in (out / "analysis.html").read_text("utf-8")
    compared = [f"correctors=[{raw}/mine.safetensors]", "teacher=emsc", f"reference={raw}/dish1.npz"]
    cli("evaluate", f"input={raw}/dish0.npz", *compared, f"output={out}/table.csv", f"report={out}/table.html")
    assert "mine.safetensors" in (out / "table.csv").read_text()
    cli("simulate", "generator=solheim", f"measured={raw}/dish0.npz", "count=4", f"output={out}/pairs.npz")
    assert_no_folder_is_named(out)


@pytest.mark.usefixtures("small_pools")
def test_a_model(cli, folders, cells):
    raw, out = folders
    (raw / "pure").mkdir()
    np.savez(raw / "pure/films.npz", wavenumbers=cells.wavenumbers, spectra=cells.pure[cells.region > 0][:20])
    shutil.copy(RELEASED / "1.2.0/model.safetensors", raw / "start.safetensors")
    data = ["data=pure", f"data.files={raw}/pure", "data.objects=1", "data.validation_size=16"]
    given = [f"init={raw}/start.safetensors", f"run_dir={MARK}-run", f"output={out}/mine.safetensors"]
    cli("train", *data, *given, *BRIEF)
    config = dsae.DSAE.load(out / "mine.safetensors").model_.training["config"]
    assert (config["data"]["files"], config["init"]) == (["films.npz"], "start.safetensors")
    assert_no_folder_is_named(out)


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
@pytest.mark.parametrize(
    "source", [f"/home/{MARK}/raw/cells.npz", rf"D:\{MARK}\raw\cells.npz", rf"\\nas\{MARK}\cells.npz"]
)
def test_a_rerun_takes_the_folders_out_of_a_released_record(cli, release, source):
    shutil.copytree(RELEASED / "batches/raw", MARK)
    shutil.copytree(RELEASED / f"batches/{release}-emsc", "clean")
    path = Path("clean/.dsae-batch.json")
    record = json.loads(path.read_text())["cells.npz"] | {"source": source}
    path.write_text(json.dumps({"cells.npz": record, "gone.npz": record | {"source": source.replace("cells", "gone")}}))
    assert "made by dsae 1.x" in cli("predict", f"input={MARK}", "output=clean/", *EMSC, code=1).err
    assert len(json.loads(path.read_text())) == 2
    assert_no_folder_is_named(path)


def test_a_masked_path_is_followed_as_far_as_its_folders_exist(tmp_path):
    Path("a/Müller #1/raw").mkdir(parents=True)
    Path("b").mkdir()
    relative = masked("../a/Müller #1/raw/cells.npz")
    assert "ller" not in relative
    assert masked(relative) == relative
    assert followed(relative, Path("b")) == Path("b/../a/Müller #1/raw/cells.npz")
    assert followed(masked(f"{tmp_path.as_posix()}/a/cells.npz"), Path("b")) == tmp_path / "a/cells.npz"
    assert not followed(masked("../gone/raw"), Path("b")).exists()
