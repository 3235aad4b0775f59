"""The HTML reports, in Chromium."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae.prediction.report import prediction_page

# The wavenumber under the highest point of each plotted line.
PEAKS = """() => traces.map((trace) => {
  const levels = trace.levels.slice(slider.value * trace.axis.length).slice(0, trace.axis.length);
  return trace.axis[levels.indexOf(254)];
})"""


def click(page, row, column, shape):
    frame = page.locator(".clickable").first
    box = frame.bounding_box()
    frame.click(position={"x": (column + 0.5) / shape[1] * box["width"], "y": (row + 0.5) / shape[0] * box["height"]})
    return page.inner_text("#pixel")


@pytest.mark.parametrize("origin", ["upper", "lower"])
def test_a_click_shows_that_pixels_two_spectra(open_page, cells, cells_file, origin):
    image = dsae.read(cells_file).assign_attrs(origin=origin)
    prediction_page(image, dsae.correct(image)).save("report.html")
    page, pictures = open_page("report.html"), set()
    for part, peak in ((2, 2925), (1, 1655)):
        row, column = np.unravel_index(cells.concentrations[..., part].argmax(), cells.region.shape)
        assert click(page, 19 - row if origin == "lower" else row, column, (20, 28)).startswith(
            f"Row {row}, column {column} "
        )
        np.testing.assert_allclose(page.evaluate(PEAKS), [peak, peak], atol=12)
        pictures |= {canvas.evaluate("c => c.toDataURL()") for canvas in page.locator("canvas").all()}
    assert len(pictures) == 4
    captions = " ".join(page.locator("figcaption").all_inner_texts())
    assert [captions.count(word) for word in ("Amide I", "Ester", "Phosphate", "Scale", "Trust", "Status")] == [
        3,
        3,
        3,
        1,
        1,
        1,
    ]


def test_names_stay_text_in_a_report_of_a_list(open_page, cli, axis, scattered):
    name, file = "</script><img src=x onerror=alert(1)>", "<b>&{{7}}.npz"
    np.savez(file, spectra=scattered[:7], wavenumbers=axis, name=[name] * 7)
    cli("predict", f"input={file}", "output=out.npz", "report=report.html")
    page = open_page("report.html")
    assert file in page.inner_text("h1")
    # Each spectrum is a point in a plot of scores.
    across, down = page.evaluate("data.points[5]")
    shown = click(page, down - 0.5, across - 0.5, (1, 1))
    assert page.inner_text(".across >> nth=0").startswith("PC1 (")
    assert shown.startswith("Spectrum 5 ")
    assert name in shown


def test_evaluate_and_analyze_have_reports_too(open_page, cli, cells_file):
    Path("names.txt").write_text("1,<i>$a_{$</i>")
    cli("evaluate", "input=cells.npz", "correctors=[general,emsc]", "reference=protein", "report=evaluate.html")
    cli("analyze", "input=cells.npz", "output=out", "mcr=2", "names=names.txt", "report=analyze.html")
    assert "shape error, median" in open_page("evaluate.html").inner_text("table >> nth=0")
    page = open_page("analyze.html")
    assert "region: <i>$a_{$</i>" in click(page, 0, 0, (20, 28))


@pytest.mark.parametrize("shape", [(70, 75), (900, 1300), (200_000,)])
def test_the_page_stays_under_10_mb(axis, shape):
    rng, dims = np.random.default_rng(0), ("y", "x") if len(shape) == 2 else ("spectrum",)
    # A view in which each pixel is a different stretch of one random vector, so that it takes no memory.
    values = np.lib.stride_tricks.sliding_window_view(rng.random(np.prod(shape) + len(axis) - 1, "f4"), len(axis))
    image = xr.DataArray(values.reshape(*shape, -1), {"wavenumber": axis}, (*dims, "wavenumber"))
    maps = {"scale": rng.random(shape), "trust": rng.random(shape), "status": rng.integers(5, size=shape)}
    result = xr.Dataset({"spectra": image} | {name: (dims, value) for name, value in maps.items()})
    assert len(prediction_page(image, result).html().encode()) < 10_000_000


def test_the_command_reports_on_its_own_method_and_steps(open_page, cli, cells_file):
    steps = "postprocess=[{name:savgol,window:15}]"
    cli("predict", "input=cells.npz", "output=out.npz", "method=emsc", "reference=protein", steps, "report=report.html")
    page = open_page("report.html")
    assert "Only part of a weak band" in page.inner_text(".caution")
    assert page.locator("section td:first-child").all_inner_texts() == ["Fingerprint", "Silent", "Stretch"]
