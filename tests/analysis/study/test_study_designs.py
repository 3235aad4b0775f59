"""Studies with band measures, a control, a split, doses, labels inside files, and a least trust."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae.analysis import band_measure

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
AXIS = np.arange(1000.0, 3101.0, 5.0)
ANALYZE = ("analyze", "input=clean/", "output=study", "pca=2", "figures=[]")


def result(name, seed, lipid=0.2, trust=0.9, axis=AXIS, shape=(12,), **labels):
    """A list of spectra as predict writes it. `lipid`, `trust` and each label have one value, or one for each."""
    rng = np.random.default_rng(seed)
    protein, phospholipid = (dsae.reference_spectrum(compound, axis) for compound in ("protein", "phospholipid"))
    amounts = lipid * rng.lognormal(0, 0.01) * rng.lognormal(0, 0.03, shape)
    dims = ("y", "x") if len(shape) == 2 else ("spectrum",)
    maps = {"scale": np.float32(1), "trust": np.float32(trust), "status": np.uint8(0)}
    variables = {key: (dims, np.broadcast_to(value, shape)) for key, value in maps.items()}
    variables["spectra"] = ((*dims, "wavenumber"), np.float32(protein + amounts[..., None] * phospholipid))
    coords = {key: (dims, np.broadcast_to(value, shape)) for key, value in labels.items()}
    dsae.write(xr.Dataset(variables, coords | {"wavenumber": axis}), f"clean/{name}.npz", overwrite=True)


def table(name):
    with open(f"study/{name}.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def dosed():
    """Three files at each of three doses in two cell lines. Lipid rises with the dose in the line x alone."""
    rows = ["file;group;Cell line;µM"]
    for number, (line, dose) in enumerate([(line, dose) for line in "xy" for dose in (0.5, 0, 1)] * 3):
        result(number, number, 0.2 + 0.05 * dose * (line == "x"))
        rows.append(f"{number};{f'drug {dose}' if dose else 'untreated'};{line};{str(dose).replace('.', ',')}")
    Path("groups.csv").write_text("\n".join(rows), "utf-8")


def test_a_control_a_split_and_a_dose_choose_the_tests(cli, dosed):
    said = cli(*ANALYZE, "groups=groups.csv", "control=untreated", "split=cell line", "dose=µM", "report=s.html").out
    assert " is higher by " in said.partition("Trend in x from dose 0 to 1 (9 files):")[2]
    assert "Trend in y from dose 0 to 1 (9 files):\n  no difference found" in said
    rows = [row for row in table("differences") if row["measure"] == "ester"]
    assert [[row[key] for key in ("split", "first", "second", "basis")] for row in rows] == [
        *([line, "untreated", f"drug {dose}", "test"] for line in "xy" for dose in (0.5, 1)),
        *([line, "dose 0", "dose 1", "trend"] for line in "xy"),
    ]
    assert [row["differs"] for row in rows[2:]] == ["0", "0", "1", "0"]
    assert [table("spectra")[0][key] for key in ("group", "split", "dose")] == ["drug 0.5", "x", "0.5"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "none"}, "control=none is no group: choose from drug 0.5, untreated"),
        ({"split": "line"}, "split=line is neither a column of the table nor a label"),
        ({"split": "group"}, "leaves each group by itself"),
        ({"dose": "group"}, "the dose 'drug 0.5' is not a plain number"),
        ({"dose": "file"}, "the group drug 0.5 has several doses"),
        ({"replicate": "trust"}, "replicate=trust is neither"),
        ({"min_trust": 60}, "trust runs from 0 to 1"),
        ({"measures": "cell"}, "choose from cells"),
        ({"bands": {"a": {"range": [1600, 1700], "measure": "top"}}}, "bands.a: the measure 'top' is not known"),
        ({"bands": {"a": {"limits": [1600, 1700]}}}, "give its range"),
    ],
    ids=str,
)
def test_a_design_that_cannot_be_is_refused(dosed, options, message):
    with pytest.raises(dsae.InputError, match=message):
        dsae.compare_groups("clean", "groups.csv", **options)


def test_labels_in_one_file_are_described_and_not_tested(cli):
    kinds = np.array(["stroma", "tumour", "tumour", ""] * 3)
    result("slide", 0, np.where(kinds == "tumour", 0.3, 0.2), tissue=kinds)
    output = cli(*ANALYZE, "groups=tissue")
    assert (
        "tumour against stroma (1 and 1 files):\n  not tested, for too few files\n  as a description only" in output.out
    )
    assert "Spectra without a label are left out: 3 of slide.npz" in output.err
    assert [row["spectrum"] for row in table("spectra")][:4] == ["0", "1", "2", "4"]

    lipid = band_measure(dsae.read("clean/slide.npz"), AXIS, (2840, 2863), "depth")
    stroma, tumour = lipid[kinds == "stroma"], lipid[kinds == "tumour"]
    pooled = np.sqrt((2 * stroma.var(ddof=1) + 5 * tumour.var(ddof=1)) / 7)
    row = next(row for row in table("differences") if row["measure"] == "lipid")
    assert (row["basis"], row["p_adjusted"]) == ("description", "")
    assert float(row["effect_size"]) == pytest.approx((tumour.mean() - stroma.mean()) / pooled, rel=1e-4)
    row = next(row for row in table("distributions") if (row["group"], row["measure"]) == ("tumour", "lipid"))
    assert (row["spectra"], float(row["median"])) == ("6", pytest.approx(np.median(tumour)))
    assert "choose from tissue (stroma, tumour" in cli(*ANALYZE, "groups=type", "overwrite=true", code=1).err


def test_groups_within_files_are_paired_by_file_or_by_a_label():
    kinds = np.array(["stroma", "tumour"] * 6)
    for number in range(4):
        result(number, number, np.where(kinds == "tumour", 0.3, 0.2), tissue=kinds, patient=np.arange(12) // 4)
    by_file = dsae.compare_groups("clean", "tissue").comparison
    assert (by_file.units.kind, by_file.units.counts.tolist()) == ("file", [4, 4])
    assert by_file.contrasts[0].pairing.paired
    assert "lipid" in [finding.measure for finding in by_file.findings]
    by_patient = dsae.compare_groups("clean", "tissue", replicate="patient").comparison
    assert (by_patient.units.kind, by_patient.units.counts.tolist()) == ("replicate", [3, 3])


def test_pixels_are_no_replicates():
    numbers = np.arange(12)
    result("list", 0, tissue=numbers % 2, spot=numbers)
    cautions = dsae.compare_groups("clean/list.npz", "tissue", replicate="spot").cautions
    assert "Single spectra count as replicates" in cautions[0]
    result("image", 0, shape=(3, 4), tissue=numbers.reshape(3, 4) % 2, spot=numbers.reshape(3, 4))
    with pytest.raises(dsae.InputError, match="single pixels"):
        dsae.compare_groups("clean/image.npz", "tissue", replicate="spot")


def test_min_trust_leaves_spectra_out_of_a_study_and_of_maps(cli):
    result(0, 0, trust=np.repeat([0.5, 0.9], [5, 7]), tissue="a")
    result(1, 1, tissue="b")
    cli(*ANALYZE, "groups=tissue", "min_trust=0.6")
    assert [(row["included"], row["below min_trust"]) for row in table("files")] == [("7", "5"), ("12", "0")]
    cli("analyze", "input=clean/0.npz", "output=maps", "min_trust=0.6", "clusters=0")
    assert np.isnan(np.load("maps/0.maps.npz")["lipid"]).tolist() == [True] * 5 + [False] * 7
    result(1, 1, trust=np.nan, tissue="b")
    assert "min_trust needs the trust" in cli(*ANALYZE, "groups=tissue", "min_trust=0.6", "overwrite=true", code=1).err
    assert "add groups=" in cli("analyze", "input=clean/0.npz", "output=other", "control=a", code=1).err


def test_groups_of_different_ranges_get_a_caution():
    result(0, 0, tissue="a")
    result(1, 1, tissue="b", axis=AXIS[AXIS <= 1800])
    cautions = dsae.compare_groups("clean", "tissue").cautions
    assert "differ in measured range, 1000-3100 cm-1 against 1000-1800 cm-1" in cautions[-1]


def test_a_band_and_the_ratios_can_be_replaced(cli):
    result(0, 0)
    ester = "bands.ester={range:[1725,1760],measure:area,baseline:local}"
    cli(
        "analyze", "input=clean/", "output=maps", "clusters=0", "pca=0", "measures=cells", ester, "ratios=lipid/amide_I"
    )
    maps = np.load("maps/0.maps.npz")
    assert {"sheet", "amide_I_position", "lipid_over_amide_I"} <= set(maps)
    assert "sheet_over_helix" not in maps
    spectra = dsae.read("clean/0.npz")
    np.testing.assert_allclose(maps["ester"], band_measure(spectra, AXIS, (1725, 1760), "area", "local"), rtol=1e-5)
    np.testing.assert_allclose(maps["lipid"], band_measure(spectra, AXIS, (2840, 2863), "depth"), rtol=1e-4)


def test_a_sweep_may_give_a_default_band_another_measure(cli):
    result(0, 0)
    bands = ("bands.ester={range:[1725,1760],measure:height}", "bands.new={range:[1725,1760],measure:height}")
    cli("analyze", "-m", "input=clean/", "output=maps${seed}", "seed=1,2", "clusters=0", "pca=0", *bands)
    maps = np.load("maps2/0.maps.npz")
    np.testing.assert_array_equal(maps["ester"], maps["new"])


@pytest.mark.all_replays
def test_measured_cells_show_the_loss_of_lipid_and_the_shoulder(cli, data):
    cli("predict", f"input={data / 'measured/cells'}/HeLa*", "output=clean/")
    names = ["controllo", "1-100AMT", "1-2AMT", "1-100NP", "1-2NP"]
    Path("groups.csv").write_text("file,group\n" + "\n".join(f"HeLa_{name},{name}" for name in names))
    study = dsae.compare_groups("clean", "groups.csv", measures="cells", control="controllo", pca=0)
    lipid = study.distribution("lipid")
    assert lipid["1-2AMT"].mean() < 0.35 * lipid["controllo"].mean()
    contrasts = study.comparison.contrasts
    assert [each.second for each in contrasts if study.effect_sizes(each)["sheet/helix"] > 1] == names[1:4]
    assert not study.findings
    # Shape accounts for little of either change.
    for contrast in contrasts[:3]:
        for at in (list(study.comparison.measures).index(name) for name in ("lipid", "sheet/helix")):
            assert contrast.shape.stands_clear[at]
            assert abs(contrast.shape.effect[at]) < 0.2 * abs(contrast.measures.estimate[at])
