"""Comparing groups of files: the findings, tables, cautions and report."""

import csv
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from sklearn.decomposition import PCA

import dsae
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.inputs import line_blocks

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
AXIS = np.arange(1000.0, 3101.0, 10.0)
ANALYZE = ("analyze", "input=clean/", "groups=groups.csv", "output=study", "figures=[]")


def result(name, seed, axis=AXIS, shape=(4, 5), scale=1.0, trust=0.9, status=0, **attrs):
    """A file as predict writes it."""
    rng = np.random.default_rng(seed)
    compounds = np.array([dsae.reference_spectrum(compound, axis) for compound in ("protein", "phospholipid")])
    amounts = [1, 0.2] * rng.lognormal(0, 0.05, 2) * rng.lognormal(0, 0.05, (*shape, 2))
    dims = ("y", "x") if len(shape) == 2 else ("spectrum",)
    maps = {"scale": np.float32(scale), "trust": np.float32(trust), "status": np.uint8(status)}
    variables = {key: (dims, np.broadcast_to(value, shape)) for key, value in maps.items()}
    variables["spectra"] = ((*dims, "wavenumber"), np.float32(amounts @ compounds))
    dsae.write(xr.Dataset(variables, {"wavenumber": axis}, attrs), f"clean/{name}", overwrite=True)


def study_of(groups, second=None, **options):
    """A file for each entry of `groups`. Those of group b are made with the options in `second`."""
    for i, group in enumerate(groups):
        result(f"{i}.npz", i, **options | (second or {} if group == "b" else {}))
    with open("groups.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("file", "group"), *enumerate(groups)])


def table(name):
    with open(f"study/{name}.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def cautions():
    return " ".join(dsae.compare_groups("clean", "groups.csv", pca=0).cautions)


def test_a_planted_change_is_found_from_raw_cells(cli):
    rng, axis = np.random.default_rng(0), np.arange(1000.0, 3801.0, 4.0)
    phosphate = np.exp(-(((axis - 1238) / 60) ** 6))
    rows = ["file,group,replicate"]
    Path("raw").mkdir()
    for culture in range(1, 11):
        usual = rng.normal(0, 0.03)
        for group, effect in (("control", 0.0), ("treated", 0.1)):
            cells = dsae.simulate.phantom(axis, (24, 24), seed=rng.integers(1000))
            change = (usual + effect + rng.normal(0, 0.01)) * phosphate * cells.pure * cells.scale[..., None]
            np.savez(f"raw/{group}-{culture}.npz", wavenumbers=axis, spectra=cells.spectra + change)
            rows.append(f"{group}-{culture},{group},culture {culture}")
    Path("groups.csv").write_text("\n".join(rows))
    cli("predict", "input=raw/", "output=clean/")
    assert "treated against control (10 paired replicates):\n  nucleic_acid is higher by" in cli(*ANALYZE).out
    tests = {row["measure"]: row for row in table("differences")}
    planted = tests["phosphate/amide_I"]
    assert planted["differs"] == "1"
    assert 0.04 < float(planted["difference"]) / float(planted["mean_first"]) < 0.16
    assert abs(float(tests["lipid"]["difference"])) < 0.04 * float(tests["lipid"]["mean_first"])


def test_every_spectrum_has_its_row_and_only_the_trusted_have_values(cli, monkeypatch):
    monkeypatch.setattr("dsae.analysis.study.inputs.BLOCK_VALUES", 1500)
    status = np.zeros((4, 5), int)
    status[0, 1:] = [1, 2, 3, 4]
    study_of("aaabbb", {"shape": (9,), "status": 0}, status=status)
    cli(*ANALYZE)
    rows = table("spectra")
    assert len(rows) == 3 * 20 + 3 * 9
    assert [row["status"] for row in rows[:5]] == ["ok", "background", "invalid", "not converged", "unfamiliar"]
    assert all(bool(row["PC1"]) == (row["status"] == "ok") == (row["included"] == "1") for row in rows)
    assert [rows[13][key] for key in ("file", "group", "row", "column", "trust")] == ["0.npz", "a", "2", "3", "0.9"]
    assert [rows[-1][key] for key in ("file", "spectrum", "row")] == ["5.npz", "8", ""]
    assert [table("files")[0][key] for key in ("included", "background", "unfamiliar")] == ["16", "1", "1"]

    images = [dsae.read(f"clean/{i}.npz") for i in range(6)]
    spectra = np.concatenate([image.values[image["status"].values == 0] for image in images]).astype(float)
    written = np.array([[row["PC1"], row["phosphate/amide_I"]] for row in rows if row["PC1"]], float)
    np.testing.assert_allclose(
        abs(written[:, 0]), abs(PCA(1, svd_solver="full").fit_transform(spectra)[:, 0]), atol=1e-5
    )
    ratio = spectra[:, (AXIS >= 1185) & (AXIS <= 1290)].mean(1) / spectra[:, (AXIS >= 1600) & (AXIS <= 1700)].mean(1)
    np.testing.assert_allclose(written[:, 1], ratio, rtol=1e-5)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"scale": 1.5}, "differ in scale, 1 against 1.5"),
        ({"trust": 0.7}, "differ in trust, 0.9 against 0.7"),
        ({"status": [0, 0, 0, 4, 4]}, "differ in the share left out as untrusted, 0 against 0.4"),
        ({"model_sha256": "new"}, "different models"),
        ({"settings": "other"}, "different settings"),
        ({"status": 1}, "none is left in b"),
    ],
)
def test_groups_that_differ_in_more_than_chemistry_get_a_caution(second, message):
    study_of("ababababab", second, model_sha256="old", settings="{}")
    assert message in cautions()


def test_like_groups_get_no_caution_even_without_trust():
    study_of("ababababab", trust=np.nan)
    assert cautions() == ""


def test_one_file_in_a_group_gives_no_test_of_it(cli):
    study_of("aaabbbc")
    output = cli(*ANALYZE)
    assert "Too few files for intervals or tests: c has 1" in output.err
    rows = [row for row in table("differences") if row["measure"] != "amide_I_position"]  # which does not vary here
    assert {(row["second"], bool(row["low"])) for row in rows} == {("b", True), ("c", False)}


def test_copies_and_files_of_one_replicate_count_once():
    study_of("aaabbb")
    shutil.copy("clean/0.npz", "clean/1.npz")
    study = dsae.compare_groups("clean", "groups.csv")
    assert study.comparison.units.counts.tolist() == [2, 3]
    assert "0.npz, 1.npz hold the same spectra" in study.cautions[0]
    Path("groups.csv").write_text("file,group,replicate\n0,a,p\n2,a,q\n3,b,r\n4,b,r\n5,b,r")
    study = dsae.compare_groups(Path("clean"), Path("groups.csv"))
    assert study.comparison.units.counts.tolist() == [2, 1]
    assert "for want of a row in groups.csv: 1.npz" in study.cautions[0]


def test_files_on_different_axes_meet_on_their_common_range():
    study_of("ab")
    result("0.npz", 0, axis=np.arange(1000.0, 3101.0, 4.0))
    result("1.npz", 0, axis=np.arange(3002.0, 1100.0, -4.0))
    result("2.npz", 1, axis=np.arange(1000.0, 3101.0, 4.0))
    Path("groups.csv").write_text("file,group\n0,a\n1,b\n2,c")
    study = dsae.compare_groups("clean", "groups.csv", pca=0)
    assert study.wavenumbers[[0, -1]].tolist() == [1104, 3000]
    # The same spectra, but for their size.
    first, second = (spectrum / spectrum.sum() for spectrum in study.comparison.spectra[:2])
    assert abs(second - first).max() < 0.002 * first.max()
    assert "different axes" in study.cautions[0]


def test_a_mistake_writes_nothing_and_the_table_is_never_replaced(cli):
    study_of("ab")
    shutil.copy("groups.csv", "files.csv")
    assert (
        "never replaced" in cli("analyze", "input=clean/", "groups=files.csv", "output=.", "overwrite=true", code=1).err
    )
    Path("clean/1.npz").write_text("damaged")
    assert "1.npz" in cli(*ANALYZE, code=1).err
    Path("clean/1.npz").rename("clean/one.npz")
    assert "no file for 1, and no row names one.npz" in cli(*ANALYZE, code=1).err
    assert not Path("study").exists()


def test_memory_follows_one_image(monkeypatch):
    # Rendering is very slow while memory is traced, and its canvas would hide what the spectra take.
    monkeypatch.setattr("dsae.analysis.study.figures.picture", lambda *_: b"")
    study_of("ab" * 10, shape=(12, 12), axis=np.arange(1000.0, 3101.0, 4.0))
    Path("groups.csv").write_text("file,group,replicate\n" + "\n".join(f"{i},{i % 2},{i % 4}" for i in range(20)))
    Path("two.csv").write_text("file,group\n0,a\n1,b")
    peaks = []
    for groups in ("two.csv", "groups.csv"):
        tracemalloc.start()
        dsae.compare_groups("clean", groups, Path(groups).stem)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_names_stay_text_in_the_tables_and_the_page(cli, open_page):
    names = ["=1+1", "<img src=x onerror=alert(1)>{{7*7}}", "$a_{$ 対照"]
    study_of(names * 3)
    cli(*ANALYZE, "report=study.html")
    assert [row["group"] for row in table("spectra")[:41:20]] == ["'=1+1", *names[1:]]
    page = open_page("study.html")
    assert all(name in page.inner_text(section) for name in names for section in ("#findings", "#left-out", "#bands"))
    assert "chance is 33 %" in page.inner_text("#findings")
    assert "under 5 files" in page.inner_text("#cautions")
    drawn = page.evaluate("[...document.images].filter((image) => image.naturalWidth).map((image) => image.alt)")
    assert drawn == [
        "Group means",
        "Second derivatives",
        "Difference spectra",
        "Band ratios and bands",
        "Effect sizes",
        "Scores",
        "Loadings",
    ]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_hela_is_compared_with_hacat(cli, data):
    files = sorted((data / "measured/cells").glob("*.dat"))
    Path("groups.csv").write_text(
        "file;group\n" + "\n".join(f"{file.name};{file.name.split('_')[0]}" for file in files)
    )
    cli("predict", f"input={data / 'measured/cells'}", "output=clean/")
    assert "HeLa against HaCaT (5 and 5 files)" in cli(*ANALYZE).out
    groups = [row["group"] for row in table("spectra")]
    assert (groups.count("HaCaT"), groups.count("HeLa")) == (391, 201)


@pytest.mark.parametrize(
    ("given", "typed", "measures"),
    [
        ({"bands": {"amide_II": (1500, 1580)}}, ["bands.amide_II=[1500,1580]"], 13),
        ({"bands": {"ester": None}, "ratios": "lipid/amide_I"}, ["~bands.ester", "ratios=lipid/amide_I"], 9),
        (
            {"measures": None, "bands": {"lipid": np.array([2800, 3000])}},
            ["bands={lipid:[2800,3000]}", "ratios=[]"],
            1,
        ),
    ],
)
def test_python_and_the_command_give_the_same_tests_for_the_same_bands(cli, given, typed, measures):
    study_of("aaabbb")
    study = dsae.compare_groups("clean", "groups.csv", "python", **given)
    cli("analyze", "input=clean", "groups=groups.csv", "output=study", "figures=[]", *typed)
    assert len(study.comparison.measures) == measures
    assert Path("python/differences.csv").read_text() == Path("study/differences.csv").read_text()


@pytest.mark.parametrize(
    "given",
    [
        {"use_scale": "perhaps"},
        {"pca": "three"},
        {"pca": 2.5},
        {"pca": -1},
        {"seed": True},
        {"level": "low"},
        {"ratios": 3},
        {"bands": "amide_I"},
        {"bands": [[1500, 1580]]},
        {"bands": {"amide_II": ["1500", "1580"]}},
        {"bands": {"estr": None}},
    ],
    ids=str,
)
def test_a_setting_of_the_wrong_type_is_refused(given):
    study_of("aaabbb")
    with pytest.raises(dsae.InputError, match=f"^{next(iter(given))}"):
        dsae.compare_groups("clean", "groups.csv", **given)


def test_a_switch_or_a_number_that_is_given_as_text_has_its_meaning():
    settings = AnalyzeSettings.from_values(use_scale="false", overwrite="no", pca="3")
    assert (settings.use_scale, settings.overwrite, settings.pca) == (False, False, 3)


def test_a_mosaic_is_read_in_order_and_each_chunk_once(monkeypatch):
    monkeypatch.setattr("dsae.analysis.study.inputs.BLOCK_VALUES", 60)
    values = np.arange(10 * 6 * 5.0).reshape(10, 6, 5)
    reads = []

    def counted(block):
        reads.append(block.shape)
        return block

    image = xr.DataArray(values, dims=("y", "x", "wavenumber")).chunk({"y": 5, "x": 3})
    image.data = image.data.map_blocks(counted, meta=values[:0])
    blocks = list(line_blocks(image, None))
    for block, _, at in blocks:
        np.testing.assert_array_equal(block.values.reshape(-1, 5), values.reshape(-1, 5)[at])
    assert sum(len(block) for block, *_ in blocks) == 10
    assert len(reads) == 4
