"""Runs the examples of each page in order, in a folder with the files that they name."""

import glob
import re
import shlex
import shutil
from pathlib import Path

import makers
import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import ROOT

import dsae
from dsae.analysis.study.figures import derivatives_figure

pytestmark = pytest.mark.usefixtures("small_pools")
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md")), *ROOT.glob("checkpoints/*.md")]
WORKED = ROOT / "docs/learn/example.md"
MEASURED = ROOT / "docs/learn/measured-cells.md"
BRIEF = ["trainer.max_epochs=1", "trainer.steps_per_epoch=2", "trainer.batch_size=16", "trainer.progress=false"]
FEW_SIMULATED = ["data.objects=1", "data.validation_size=64"]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    return re.findall(r"```(python|sh|yaml)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page not in (WORKED, MEASURED)], ids=page_name
)
def test_the_examples_run(page, cli, cells, cells_file):
    sample = cells.spectra[cells.region > 0]
    makers.table("a.dat", cells.wavenumbers, sample[::2])
    makers.table("b.dat", cells.wavenumbers, sample[1::2])
    makers.table("bulk.csv", cells.wavenumbers, cells.pure[cells.region > 0][::20])
    makers.envi("slide", cells.spectra, cells.wavenumbers)
    makers.mosaic("cells", cells.spectra, cells.wavenumbers, side=4)
    Path("names.csv").write_text("1,cytoplasm\n2,nucleus\n")
    Path("groups.csv").write_text("file,group\na,control\nb,treated\n")
    np.save("labels.npy", cells.region > 0)
    run_examples(page, cli)


def run_examples(page, cli):
    """Returns the variables of the page's Python."""
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        if language == "yaml":
            file = Path(re.search(r"^# (\S+\.yaml)$", code, re.MULTILINE)[1])
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(code, encoding="utf-8")
            continue
        for line in code.splitlines():
            command = re.sub(r"^(?:dsae |python (\w+)\.py )", lambda match: f"{match[1] or ''} ", line)
            arguments = shlex.split(command, comments=True)
            if not arguments:
                continue
            if ">" in arguments:
                Path(arguments[-1]).write_text(cli(*arguments[:-2]).out, encoding="utf-8")
                continue
            if "--cfg" in arguments:
                assert yaml.safe_load(cli(*arguments).out)
                continue
            if arguments[0] == "train":
                arguments += BRIEF if "data=measured" in arguments else [*BRIEF, *FEW_SIMULATED]
            cli(*arguments)
            for key, _, path in (argument.partition("=") for argument in arguments):
                pattern = re.sub(r"\$\{.*?\}", "*", glob.escape(path))
                # Each file of a batch gets a report of its own.
                assert key not in ("output", "report") or glob.glob(pattern.replace(".html", "*.html"))
    return names


@pytest.mark.all_replays
@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_the_worked_example_finds_what_it_says(cli):
    run_examples(WORKED, cli)
    page = WORKED.read_text(encoding="utf-8")
    cells = pd.read_csv("cells/objects.csv").set_index(["file", "object"])
    stated = re.findall(r"^\| `(\w+-1)` \| 1 \|(.*)\|$", page, re.MULTILINE)
    assert len(stated) == 3
    for file, numbers in stated:
        found = cells.loc[(file, 1), ["area_um2", "lipid/amide_I", "lipid/amide_I_error"]].astype(float)
        assert np.allclose(found, np.array(numbers.split("|"), float), rtol=[0.01, 0.01, 0.25])

    # The page quotes one line for each group. Its numbers may differ by rounding.
    summary = Path("study/summary.txt").read_text(encoding="utf-8")
    numbers = r"by (\S+) %, of which shape could give (\S+) ± (\S+) %"
    for group, measure in (("rounded", "nucleic_acid"), ("treated", "lipid/amide_I")):
        line = rf"{group} against control.*?{measure} is higher {numbers}: (.*?)\n"
        ours, quoted = (re.search(line, text, re.DOTALL).groups() for text in (summary, page))
        assert ours[-1] == quoted[-1]
        np.testing.assert_allclose(np.array(ours[:-1], float), np.array(quoted[:-1], float), atol=1.5)
    assert ": confirmed" not in summary.partition("treated against control")[0]


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_the_notebook_runs_and_confirms_its_change():
    notebook = nbformat.read(ROOT / "docs/learn/first-steps.ipynb", as_version=4)
    nbformat.validate(notebook)
    names = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert "lipid/amide_I" in [finding.measure for finding in names["study"].confirmed]


def test_the_common_messages_are_among_those_of_the_source():
    source = " ".join(path.read_text(encoding="utf-8") for path in ROOT.glob("dsae/**/*.py"))
    table = (ROOT / "docs/reference/messages.md").read_text(encoding="utf-8").partition("|---|---|---|")[2]
    quoted = re.findall(r"^\| (.*?) \|", table, re.MULTILINE)
    assert len(quoted) > 10
    assert [words for words in quoted if words not in source] == []


@pytest.mark.all_replays
@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_the_example_with_measured_cells_finds_what_it_says(cli, data):
    shutil.copytree(data / "measured/cells", "raw", copy_function=shutil.copyfile)
    table = run_examples(MEASURED, cli)["table"]
    lipid, _, sheet, _ = (table[column] for column in table)
    assert -85 < lipid["1-2AMT"] < -65
    assert set(sheet.index[sheet > 0.4]) == {"1-100NP", "1-100AMT", "1-2AMT"}
    assert sheet["1-2NP"] < 0.1
    stated = re.findall(r"^\| `(1-\w+)` \|(.*)\|$", MEASURED.read_text(encoding="utf-8"), re.MULTILINE)
    assert len(stated) == len(table)
    for group, cells in stated:
        assert np.allclose(table.loc[group], np.array(cells.split("|"), float), rtol=0.1, atol=[5, 0.3, 0.1, 4])

    # The figure shows the same. Its first panel has a line for the control and then for each treatment.
    study = dsae.compare_groups("clean", "groups.csv", split="line", control="controllo", raw="none", pca=0)
    lines = derivatives_figure(study, None).axes[0].lines[:5]
    at_2852, at_1630 = np.array([np.interp([2852, 1630], *line.get_data()) for line in lines]).T
    assert at_2852[-1] / at_2852[0] < 0.35
    assert (at_1630 < 0).tolist() == [False, True, False, True, True]
    assert Path("study/figure_derivatives.png").stat().st_size
    paragraph = Path("study/methods.txt").read_text(encoding="utf-8")
    assert all(words in paragraph for words in ('model "general"', "592 spectra in 10 files", "No test was made"))


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == dsae.__version__
