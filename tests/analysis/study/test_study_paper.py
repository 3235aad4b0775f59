"""The figures and the methods paragraph that a study writes."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import dsae
from dsae.analysis.study.figures import effects_figure, means_figure, measures_figure

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
AXIS = np.arange(1000.0, 3101.0, 6.0)
GROUPS = ["none", r"$\low$", "<high>"]
ANALYZE = ("analyze", "input=clean/", "groups=groups.csv", "output=study", "measures=cells", "pca=2")


def files(cultures):
    """Twelve spectra for each group and culture, with more lipid at each dose."""
    rng = np.random.default_rng(0)
    compounds = np.array([dsae.reference_spectrum(name, AXIS) for name in ("protein", "phospholipid")])
    Path("clean").mkdir()
    rows = ["file,group,replicate,mg"]
    for dose, group in enumerate(GROUPS):
        for culture in range(cultures):
            amounts = [1, 0.2 + 0.1 * dose] * rng.lognormal(0, 0.02, (12, 2))
            np.savez(f"clean/{dose}-{culture}.npz", wavenumbers=AXIS, spectra=amounts @ compounds)
            rows.append(f"{dose}-{culture},{group},c{culture},{dose}")
    Path("groups.csv").write_text("\n".join(rows))


def texts(name):
    return [text.strip() for text in ElementTree.parse(f"study/figure_{name}.svg").getroot().itertext() if text.strip()]


def test_the_folder_and_the_report_get_figures_and_a_paragraph(cli, open_page):
    files(cultures=5)
    cli(*ANALYZE, "control=none", "dose=mg", "figure_range=[1500,1800]", "report=study.html")
    names = ("means", "derivatives", "differences", "measures", "effects", "trends", "scores", "loadings")
    for name in names:
        assert Image.open(f"study/figure_{name}.png").width == 7.2 * 300
    for name in ("means", "derivatives", "differences", "loadings"):
        ticks = [int(text) for text in texts(name) if text.isdigit() and len(text) == 4]
        assert (min(ticks), max(ticks)) == (1500, 1800)
    assert set(GROUPS) <= set(texts("measures"))
    assert any(text.endswith("*") for text in texts("effects"))

    paragraph = Path("study/methods.txt").read_text(encoding="utf-8").splitlines()[0]
    for words in (
        "[The files hold no record of a correction",
        "all 180 spectra in 15 files",
        "<high> (5 replicates, n = 60)",
        "against none: 2 pairs of groups by the paired t-test",
        "replicates' own slopes",
    ):
        assert words in paragraph
    assert not any(word in paragraph for word in ("network", "Welch", "called confirmed"))
    page = open_page("study.html")
    assert paragraph in page.inner_text("#methods")
    assert page.evaluate("[...document.images].filter((image) => image.naturalWidth).length") == len(names)

    # No figure of an earlier run may stay beside the new tables.
    cli(*ANALYZE, "figures=[]", "overwrite=true")
    assert not list(Path("study").glob("figure_*"))


def test_one_file_a_group_is_drawn_over_its_spectra_and_not_said_to_be_tested():
    files(cultures=1)
    study = dsae.compare_groups("clean", "groups.csv", "study", figures=[], pca=0)
    paragraph = Path("study/methods.txt").read_text(encoding="utf-8")
    assert "No test was made" in paragraph
    assert not any(word in paragraph for word in ("t-test", "Bonferroni", "Principal"))

    spectra = np.load("clean/0-0.npz")["spectra"]
    lipid = dsae.analysis.band_measure(spectra, AXIS, (2840, 2863), "depth")
    dots, marker, *_ = measures_figure(study, ["lipid"]).axes[0].collections
    np.testing.assert_allclose(np.sort(dots.get_offsets()[:, 1]), np.sort(lipid), rtol=1e-5)
    np.testing.assert_allclose(marker.get_offsets()[:, 1], lipid.mean(), rtol=1e-5)
    shading = means_figure(study, None, 0).axes[0].collections[0].get_paths()[0].vertices
    assert shading[:, 1].max() == pytest.approx((spectra.mean(0) + spectra.std(0, ddof=1)).max())
    assert "too few" in effects_figure(study, study.comparison.contrasts, ["lipid"]).get_supxlabel()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("figure_range=[400,500]", "within 1000-3100"),
        ("figure_range=[1500]", "not a range"),
        ("figures=jpg", "svg, png"),
    ],
)
def test_a_mistake_about_the_figures_writes_nothing(cli, setting, message):
    files(cultures=1)
    assert message in cli(*ANALYZE, setting, code=1).err
    assert not Path("study").exists()


def test_a_figure_that_is_too_large_for_the_page_is_embedded_as_pixels(monkeypatch):
    files(cultures=1)
    monkeypatch.setattr("dsae.analysis.study.figures._LARGEST_SVG", 0)
    monkeypatch.setattr("dsae.analysis.study.report.MOST_EFFECTS", 2)
    settings = {"measures": None, "bands": {"ch": [2820, 3000]}, "figure_range": [1600, 1700], "pca": 0}
    dsae.compare_groups("clean", "groups.csv", report="study.html", **settings)
    page = Path("study.html").read_text("utf-8")
    assert "data:image/png" in page
    assert "data:image/svg" not in page
    assert page.count(": description only</summary>") == 2
