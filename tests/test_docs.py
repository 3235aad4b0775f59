"""Runs the examples of each page in order, in a folder with the files that they name."""

import glob
import re
import shlex
import shutil
from pathlib import Path

import makers
import numpy as np
import pytest
import yaml
from conftest import ROOT

import dsae
from dsae.analysis.study.figures import derivatives_figure

pytestmark = pytest.mark.usefixtures("small_pools")
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("checkpoints/*.md")]
WORKED = ROOT / "docs/example.md"
BRIEF = ["trainer.max_epochs=1", "trainer.steps_per_epoch=2", "trainer.batch_size=16", "trainer.progress=false"]
FEW_SIMULATED = ["data.objects=1", "data.validation_size=64"]


def examples(page):
    return re.findall(r"```(python|sh|yaml)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != WORKED], ids=lambda page: page.name
)
def test_the_examples_run(page, cli, cells, cells_file):
    sample = cells.spectra[cells.region > 0]
    makers.table("a.dat", cells.wavenumbers, sample[::2])
    makers.table("b.dat", cells.wavenumbers, sample[1::2])
    makers.table("bulk.csv", cells.wavenumbers, cells.pure[cells.region > 0][::20])
    makers.envi("slide", cells.spectra, cells.wavenumbers)
    makers.mosaic("cells", cells.spectra, cells.wavenumbers, side=4)
    Path("names.csv").write_text("1,cytoplasm\n2,nucleus\n")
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
                assert key not in ("output", "report") or glob.glob(pattern)
    return names


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_the_worked_example_finds_what_it_says(cli, data):
    shutil.copytree(data / "measured/cells", "raw", copy_function=shutil.copyfile)
    table = run_examples(WORKED, cli)["table"]
    lipid, _, sheet = (table[column] for column in table)
    assert -85 < lipid["1-2AMT"] < -65
    assert set(sheet.index[sheet > 0.4]) == {"1-100NP", "1-100AMT", "1-2AMT"}
    assert sheet["1-2NP"] < 0.1
    stated = re.findall(r"^\| `(1-\w+)` \|(.*)\|$", WORKED.read_text(encoding="utf-8"), re.MULTILINE)
    assert len(stated) == len(table)
    for group, cells in stated:
        assert np.allclose(table.loc[group], np.array(cells.split("|"), float), rtol=0.1, atol=[5, 0.3, 0.1])

    # The figure shows the same. Its first panel has a line for the control and then for each treatment.
    study = dsae.compare_groups("clean", "groups.csv", split="line", control="controllo", raw="none", pca=0)
    lines = derivatives_figure(study, None).axes[0].lines[:5]
    at_2852, at_1630 = np.array([np.interp([2852, 1630], *line.get_data()) for line in lines]).T
    assert at_2852[-1] / at_2852[0] < 0.35
    assert (at_1630 < 0).tolist() == [False, True, False, True, True]
    assert Path("study/figure_derivatives.png").stat().st_size
    paragraph = Path("study/methods.txt").read_text(encoding="utf-8")
    assert all(words in paragraph for words in ('model "general"', "592 spectra in 10 files", "No test was made"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == dsae.__version__
