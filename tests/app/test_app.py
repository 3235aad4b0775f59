"""The pages Open, Correct and Analyse in Chromium. The tests share one tab, and leave its settings as they were."""

import base64
import io
import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from app_checks import (
    MARKUP,
    amide_map,
    assert_same_results,
    held,
    of_material,
    opened,
    repeat_commands,
    rows_of,
    shows,
    shows_lines,
    shows_map,
    wait_until,
)
from PIL import Image

import dsae
from benchmarks.browser import LAPTOP, PATIENCE_MS, Tab, serving
from dsae.analysis import band_map, band_measure
from dsae.app.folder import ANALYSIS_FILES, LABELS
from dsae.app.wording import METHODS, NETWORK, with_error
from dsae.physics.bands import water_vapour
from dsae.plot.derivatives import differentiated, size_ratios
from dsae.plot.map_figures import STATUS_CLASSES, outlines
from dsae.prediction.job import read_result
from dsae.spectra.status import Status, has_material

AMIDE = (1600, 1700)
LIPID = (2840, 2863)
BOX = {"y": slice(9, 13), "x": slice(11, 21)}
ODD_FILE = f"{MARKUP} ${{seed}}, it's $$a$$.npz"
SECONDS_TO_SETTLE = PATIENCE_MS / 1000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("app")


@pytest.fixture(scope="module")
def address(folder, new_cache):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSAE_CACHE", new_cache())
        with serving(folder, "preview_mb=4") as started:
            yield started


@pytest.fixture(scope="module")
def first_tab(browser, address, folder, cells, scattered):
    """It has seen the empty folder and opened the demo. Then the other files are put there."""
    tab = Tab(browser, address)
    tab.see("This folder has no spectra yet")
    tab.press("Open the demo image")
    tab.see("· status ok")
    tab.demo = tab.map("corrected")

    axis = cells.wavenumbers
    np.savez(folder / "cells.npz", wavenumbers=axis, spectra=cells.spectra)
    np.savez(folder / ODD_FILE, wavenumbers=axis, spectra=scattered[:7], name=[MARKUP] * 7)
    np.savez(folder / "counts.npz", wavenumbers=axis, spectra=1000 * cells.spectra)
    (folder / "damaged.npz").write_bytes((folder / "cells.npz").read_bytes()[:5000])
    archive = (folder / "cells.npz").read_bytes()
    (folder / "no-directory.npz").write_bytes(archive.replace(b"PK\1\2", b"PK\0\0"))
    # Some of its spectra are so unlike a cell's that their fits fail.
    small = cells.spectra[9:13, 14:22].copy()
    small[1, 6] = np.roll(small[1, 6], 300)
    small[1, 2] = small[1, 2, ::-1]
    small[2, 3] = np.roll(small[2, 3], 40)
    small[2, 5] = 0.3 - small[2, 5]
    np.savez(folder / "small.npz", wavenumbers=axis, spectra=small)
    return tab


@pytest.fixture
def tab(first_tab):
    yield first_tab
    # A message or a finished run takes room from the maps, which must not move under the next test's clicks.
    closers = first_tab.visible("button:text-is('Close'), button:text-is('Hide')")
    closers.evaluate_all("(buttons) => buttons.forEach((button) => button.click())")
    wait_until(lambda: not closers.count())
    faults = first_tab.faults.copy()
    first_tab.faults.clear()
    assert not faults


@pytest.fixture
def image(tab, folder):
    """cells.npz, open in the tab."""
    opened(tab, "cells.npz")
    return dsae.read(folder / "cells.npz")


@pytest.fixture
def repeat(tab, folder, cli):
    return partial(repeat_commands, tab, folder, cli)


def draw_box(tab, name="raw-map"):
    """Around the spectra that `BOX` picks."""
    tab.draw(name, [(10.5, 8.5), (20.5, 8.5), (20.5, 12.5), (10.5, 12.5)])


def stop_comparing(tab):
    tab.choose("Compare with", "Nothing")
    tab.page.wait_for_function("!model('rival-map').visible")


def choose_view(tab, view):
    tab.visible(".views select").select_option(view)


def name_clusters(tab, names):
    for cluster, name in names.items():
        field = tab.page.get_by_placeholder(f"cluster {cluster}")
        field.fill(name)
        field.press("Tab")


def opacity(tab, plot):
    return float(tab.page.evaluate(f"getComputedStyle(view('{plot}').el).opacity"))


def wait_for_span(tab, high, low):
    span = "model('corrected-spectra').x_range"
    tab.page.wait_for_function(f"{span}.start == {high} && {span}.end == {low}")


def test_an_empty_folder_offers_the_demo_and_a_large_image_is_sampled_and_saved_whole(tab, folder):
    whole = dsae.correct(dsae.read(folder / "demo-cells.npz"))
    sample = amide_map(whole)[::3, ::3]
    np.testing.assert_allclose(tab.demo, sample.ravel(), atol=1e-5)

    opened(tab, "demo-cells.npz")
    tab.see("1 in 3 of its rows and columns is shown")
    tab.click_map("raw-map", 45, 27)
    tab.see("Row 27, column 45")
    shows_lines(tab, "corrected", whole["spectra"][27, 45].sortby("wavenumber"))
    saved = folder / "results/demo-cells-corrected.zarr"
    with held(saved):
        tab.press("Save result")
        tab.see("Saving results/")
        tab.press("Cancel")
        tab.see("Cancelled.")
    assert not list(saved.parent.iterdir())
    tab.press("Save result")
    tab.see("Saved. demo-cells.npz -> ")
    np.testing.assert_allclose(dsae.read(saved), whole["spectra"], atol=1e-5)


def test_the_clusters_of_a_large_image_are_those_of_all_its_pixels_and_keep_their_names(tab, folder):
    whole = dsae.correct(dsae.read(folder / "demo-cells.npz"))
    opened(tab, "demo-cells.npz")
    tab.press("Analyse")
    tab.press("Run the analysis")
    tab.see(f"{np.count_nonzero(whole['status'] == Status.OK)} spectra analysed")
    name_clusters(tab, {2: "nucleus"})
    tab.see("nucleus (")
    tab.type("Export to", "large")
    tab.press("Export")
    tab.see("The mean spectra are in large/")

    clusters = np.load(folder / "large/demo-cells-exported.maps.npz")["cluster"]
    shows_map(tab, "cluster", np.where(clusters, clusters - 1.0, np.nan)[::3, ::3])
    means = [whole["spectra"].sortby("wavenumber").values[clusters == number].mean(0) for number in (1, 2, 3, 4)]
    shows_lines(tab, "mean", means)
    name, _, pixels, *mean = rows_of(folder / "large/mean_spectra.csv")[2]
    assert (name, int(pixels)) == ("nucleus", np.count_nonzero(clusters == 2))
    np.testing.assert_allclose(np.array(mean, float), means[1], atol=1e-5)


def test_maps_and_spectra_are_those_of_the_library(tab, image, axis):
    result = dsae.correct(image)
    shows_map(tab, "raw", band_map(image.values, axis, AMIDE))
    shows_map(tab, "corrected", amide_map(result))
    tab.choose("Last map", "Trust")
    shows_map(tab, "quality", of_material(result, result["trust"]))
    tab.choose("Last map", "Other slide")
    shows_map(tab, "quality", of_material(result, result["other_slide"]))
    tab.choose("Last map", "Status")
    shows_map(tab, "quality", np.unique(result["status"], return_inverse=True)[1])
    palette = tab.page.evaluate("model('quality-map').renderers[0].glyph.color_mapper.palette")
    assert palette == [STATUS_CLASSES[code][1] for code in np.unique(result["status"])]
    tab.choose("Last map", "Scale")
    shows_map(tab, "quality", of_material(result, result["scale"]))
    tab.choose("Divided by", "lipid")
    lipid = band_measure(result["spectra"], axis, LIPID, "depth")
    ratio = band_map(result["spectra"].values, axis, AMIDE) / np.where(lipid > 0, lipid, np.nan)
    shows_map(tab, "corrected", of_material(result, ratio))
    tab.choose("Divided by", "nothing")
    tab.choose("Measure", "area, local baseline")
    shows_map(tab, "corrected", of_material(result, band_measure(result["spectra"], axis, AMIDE, "area", "local")))
    tab.choose("Band", "sheet")
    shows_map(tab, "corrected", of_material(result, band_measure(result["spectra"], axis, (1616, 1640), "depth")))
    tab.choose("Band", "amide I")

    tab.click_map("corrected-map", 19, 11)
    tab.see(f"Row 11, column 19 · status ok · scale {result['scale'][11, 19].item():.3g}")
    shows_lines(tab, "raw", image[11, 19])
    shows_lines(tab, "corrected", result["spectra"][11, 19])
    assert tab.page.evaluate("model('raw-spectra').x_range.start > model('raw-spectra').x_range.end")

    draw_box(tab)
    region = result.isel(BOX)
    rows = region["spectra"].values[has_material(region["status"].values)]
    assert 1 < len(rows) < 40
    tab.see(f"of {len(rows)} spectra · {40 - len(rows)} without material left out")
    mean, spread = rows.mean(0), rows.std(0, ddof=1)
    shows_lines(tab, "corrected", mean)
    shows(lambda: tab.data("corrected-spectra-spread", "y"), [mean - spread, (mean + spread)[::-1]])

    tab.click_map("raw-map", 5, 5, times=2)
    tab.choose("Last map", "Trust")
    shows_map(tab, "quality", of_material(result, result["trust"]))
    shows_lines(tab, "corrected", mean)
    tab.choose("Last map", "Scale")


def test_raw_and_corrected_are_overlaid_and_differentiated_and_what_was_removed_is_shown(tab, image, axis, general):
    raw = image.values[11, 19]
    references = general.transform(image.values, axis, details=True, reference="auto")[1].references
    corrected, details = general.transform(raw, axis, details=True, reference=references)
    raw_curve, curve = differentiated(np.array([raw, corrected]), axis, 2)
    (amount,) = size_ratios(raw_curve[None], curve[None], axis)
    tab.click_map("raw-map", 19, 11)
    choose_view(tab, "Overlaid")
    shows_lines(tab, "corrected", [raw, amount * corrected])

    choose_view(tab, "Second derivative")
    curves = np.where((axis <= 1800) | (axis >= 2800), [raw_curve / amount, curve], np.nan)[:, axis <= 3050]
    shows(lambda: [1000 * line for line in tab.data("corrected-spectra-data", "y")], 1000 * curves)

    choose_view(tab, "What was removed")
    optics = general.explain(raw, axis, references)
    shows_lines(tab, "raw", [raw, raw - details.scale * corrected, optics.baseline, optics.dispersion])
    shows_lines(tab, "corrected", optics.gain)
    choose_view(tab, "Side by side")


def test_one_end_of_a_range_a_gap_wax_and_denoising_are_applied(tab, image):
    tab.click_map("raw-map", 19, 11)
    tab.type("to (cm⁻¹)", 1800)
    fingerprint = {"y": 11, "x": 19, "wavenumber": slice(0, 201)}
    shows_lines(tab, "corrected", dsae.correct(image)["spectra"][fingerprint])
    shows_lines(tab, "raw", image[fingerprint])
    wait_for_span(tab, 1800, 1000)
    tab.type("to (cm⁻¹)", "")

    tab.press("Vapour, wax, noise, a gap…")
    ends = {"up to (cm⁻¹)": 3600, "Gap from": 2200, "until (cm⁻¹)": 2500}
    for label, end in ends.items():
        tab.type(label, end)
    tab.choose("Remove", "Wax")
    tab.choose("Denoising", "PCA")
    before = [{"name": "crop", "limits": [[1000, 2200], [2500, 3600]]}, {"name": "remove", "compounds": ["paraffin"]}]
    result = dsae.correct(image, preprocess=before, postprocess=["denoise"])
    shows_lines(tab, "corrected", np.insert(result["spectra"].values[11, 19], 301, np.nan))
    wait_for_span(tab, 3600, 1000)
    for label in ("Denoising", "Remove"):
        tab.choose(label, "Off")
    for label in reversed(ends):
        tab.type(label, "")
    wait_for_span(tab, 3800, 1000)


def test_each_classical_method_corrects_the_whole_image(tab, folder, cli):
    opened(tab, "small.npz")
    for method in [name for name in METHODS if name != NETWORK]:
        tab.choose("Method", METHODS[method])
        reference = "auto" if method in ("me_emsc", "crmiesc", "rmies_emsc") else "protein"
        cli(
            "predict", f"input={folder}/small.npz", f"output={method}.npz", f"method={method}", f"reference={reference}"
        )
        result = read_result(Path(f"{method}.npz"))
        shows_map(tab, "corrected", amide_map(result))
        shows_map(tab, "quality", of_material(result, result["scale"]))
    assert len(os.listdir()) == 5
    tab.choose("Method", "Network")
    tab.see("Network (")


def test_failed_fits_are_left_out_of_both_means_and_counted(tab, folder, repeat):
    opened(tab, "small.npz")
    tab.draw("raw-map", [(3.5, -0.4), (7.4, -0.4), (7.4, 2.5), (3.5, 2.5)])
    tab.choose("Compare with", "ME-EMSC")
    tab.see("method=me_emsc")
    repeat("small.npz")
    results = [read_result(Path(f"results/small-{name}.npz")) for name in ("corrected", "compared")]
    network, rival = (result.isel(y=slice(0, 3), x=slice(4, 8)) for result in results)
    fitted = rival["status"].values != Status.NOT_CONVERGED
    assert 1 < fitted.sum() < fitted.size
    tab.see(f"of {fitted.sum()} spectra · {(~fitted).sum()} not converged left out")
    shows_lines(tab, "corrected", [each["spectra"].values[fitted].mean(0) for each in (network, rival)])
    stop_comparing(tab)


def test_a_slow_method_is_previewed_beside_the_network_before_the_whole_image(tab, image, repeat):
    tab.click_map("raw-map", 19, 11)
    tab.choose("Compare with", "RMieS-EMSC")
    tab.see("only the selection is corrected")
    assert np.isnan(tab.map("rival")).all()
    previewed = tab.data("corrected-spectra-data", "y")
    tab.press("Correct the whole image")

    repeat("cells.npz")
    network, rival = (read_result(Path(f"results/cells-{name}.npz")) for name in ("corrected", "compared"))
    shows_map(tab, "rival", amide_map(rival))
    np.testing.assert_allclose(previewed, [network["spectra"][11, 19], rival["spectra"][11, 19]], atol=1e-3)
    assert tab.commands()[1].endswith("method=rmies_emsc reference=auto")
    stop_comparing(tab)


def test_a_saved_result_is_what_the_page_shows_and_what_its_command_and_its_settings_give(
    tab, image, folder, repeat, cli
):
    tab.type("Settings", "first.yaml")
    tab.press("Save")
    tab.see("Saved first.yaml")
    first_command = tab.commands()
    steps = {"Atmosphere": "Troein", "Smoothing": "9 points", "Baseline": "Rubber band", "Normalisation": "Vector"}
    for label, choice in ({"Method": "EMSC", "Reference": "bacteria"} | steps).items():
        tab.choose(label, choice)
    tab.type("Range from", 1100)
    tab.see("limits:[1100,null]")
    saved = folder / "results/cells-corrected.npz"
    saved.parent.mkdir(exist_ok=True)
    saved.write_text("mine")
    tab.press("Save result")
    tab.see("cells-corrected.npz already exists")
    assert saved.read_text() == "mine"
    end = tab.field("to (cm⁻¹)")
    assert end.evaluate("(field) => { field.focus(); return field.matches(':focus'); }") is False
    # No user can reach the field now, but a change may be on its way as the question comes.
    end.evaluate("(field) => { field.value = '1800'; field.dispatchEvent(new Event('change')); }")
    tab.see("limits:[1100,1800]")
    tab.press("Replace")
    tab.see("Saved. cells.npz -> ")
    result = dsae.read(saved)
    assert (result["wavenumber"].min(), result["wavenumber"].max()) == (1100, 1800)
    assert all(word in tab.commands()[0] for word in ("=emsc", "bacteria", "troein", "savgol", "rubberband", "l2"))
    shows_map(tab, "corrected", of_material(result, band_map(result.values, result["wavenumber"].values, AMIDE)))

    repeat("cells.npz", "results/cells-corrected.npz")
    assert_same_results(saved, "results/cells-corrected.npz")
    assert Path("results/cells-corrected.npz").stat().st_mtime_ns != saved.stat().st_mtime_ns
    tab.press("Copy")
    assert [tab.page.evaluate("navigator.clipboard.readText()")] == tab.commands()

    tab.type("Settings", "mine.yaml")
    tab.press("Save")
    tab.see("Saved mine.yaml")
    cli("predict", f"--config-dir={folder}", "--config-name=mine", "input=cells.npz", "output=by-file.npz")
    assert_same_results(saved, "by-file.npz")
    tab.type("Settings", "first.yaml")
    tab.press("Load")
    tab.see("Loaded first.yaml")
    assert tab.commands() == [f"{first_command[0]} overwrite=true"]
    tab.see("This run differs from what the page shows now")
    tab.press("Hide")
    assert tab.field("Range from").input_value() == ""

    opened(tab, "results/cells-corrected.npz")
    tab.see("source=cells.npz method=EMSC")
    tab.click_map("corrected-map", 19, 11)
    shows_lines(tab, "corrected", result[11, 19])


def test_figures_are_saved_and_a_file_is_replaced_only_after_asking(tab, image, folder):
    figure = folder / "figure.svg"
    figure.write_text("mine")
    tab.type("Figure (.png or .svg)", figure.name)
    tab.press("Save figure")
    tab.see("figure.svg already exists")
    tab.press("Keep it")
    tab.page.get_by_text("Replace what is there?").wait_for(state="hidden")
    tab.press("Save figure")
    tab.see("figure.svg already exists")
    tab.page.keyboard.press("Escape")
    tab.page.get_by_text("Replace what is there?").wait_for(state="hidden")
    assert figure.read_text() == "mine"
    tab.press("Save figure")
    tab.press("Replace")
    tab.see("Saved figure.svg")
    texts = re.findall(r">([^<>]+)</text>", figure.read_text("utf-8"))
    assert {"Wavenumber (cm⁻¹)", "Absorbance", "Row", "Column"} <= set(texts)
    assert "Maps of amide I (mean, 1700–1600 cm⁻¹)" in texts
    ticks = re.findall(r'x="([\d.]+)"[^>]*>(3000|2000)</text>', figure.read_text("utf-8"))[:2]
    assert [label for _, label in sorted(ticks, key=lambda tick: float(tick[0]))] == ["3000", "2000"]

    tab.type("Figure (.png or .svg)", "figure.png")
    tab.press("Save figure")
    tab.see("Saved figure.png")
    assert Image.open(folder / "figure.png").format == "PNG"


def test_a_bad_file_or_setting_gives_a_message_and_loses_nothing(tab, image, folder):
    result = dsae.correct(image, postprocess=[{"name": "normalise", "method": "max"}])
    tab.click_map("raw-map", 19, 11)
    tab.choose("Normalisation", "Maximum")
    tab.see("Row 11, column 19")
    tab.open("damaged.npz")
    tab.see(re.compile("damaged.npz: "))
    tab.visible(".tabulator-row:has(:text-is('no-directory.npz'))").get_by_text("damaged").click()
    tab.see("no-directory.npz: it is truncated, damaged")
    tab.press("Correct")
    (folder / "wrong.yaml").write_text("colour: red")
    for label, text, button, message in [
        ("Settings", "wrong.yaml", "Load", "colour"),
        ("Result", "../outside.npz", "Save result", "leads outside the app's folder"),
        ("Result", "cells.npz", "Save result", "is never replaced"),
    ]:
        tab.type(label, text)
        tab.press(button)
        tab.page.locator("#message").get_by_text(message).wait_for()
    tab.type("Range from", "amide")
    tab.see("'amide' under “Range from” is not a clear number")
    tab.type("Range from", 5000)
    tab.see(re.compile(r"Network \(\w+\): "))
    tab.type("Range from", "")
    shows_lines(tab, "corrected", result["spectra"][11, 19])
    tab.choose("Normalisation", "Off")
    assert not (folder.parent / "outside.npz").exists()


def test_a_region_is_analysed_and_its_named_clusters_are_exported(tab, image, folder, repeat):
    result = dsae.correct(image)
    material = has_material(result["status"].values)
    tab.press("Analyse")
    tab.press("Threshold")
    least = round(float(np.median(result["scale"].values[material])), 3)
    tab.see("is at least")
    tab.type("is at least", least)
    shows_map(tab, "region", np.where(material & (result["scale"] >= least), result["scale"], np.nan))

    tab.draw("region-map", [(0.5, 0.5), (26.5, 0.5), (26.5, 12.5), (0.5, 12.5)])
    inside = np.zeros_like(material)
    inside[1:13, 1:27] = result["status"].values[1:13, 1:27] == Status.OK
    tab.type("Clusters", 3)
    tab.press("Run the analysis")
    tab.see(f"{inside.sum()} spectra analysed")
    name = f"={MARKUP}, $$a$$"
    name_clusters(tab, {1: name, 3: name})
    clusters = tab.map("cluster").reshape(inside.shape) + 1
    np.testing.assert_array_equal(np.isfinite(clusters), inside)
    members = [np.isin(clusters, [1, 3]), clusters == 2]
    means = [result["spectra"].values[member].mean(0) for member in members]
    shows_lines(tab, "mean", means)
    tab.see(f"{name} ({members[0].sum()})")

    tab.type("Export to", "large")
    tab.see("output=large")
    tab.page.reload()
    tab.see(f"{name} ({members[0].sum()})")
    shows_lines(tab, "mean", means)

    # Into the folder of another file's export, of which nothing may be left.
    earlier = folder / "large"
    earlier.mkdir(exist_ok=True)
    for each in ("old-exported.npz", "old-exported.maps.npz", "notes.txt"):
        (earlier / each).write_text("mine")
    tab.press("Export")
    tab.press("Replace")
    tab.see("The mean spectra are in large/")
    written = set(ANALYSIS_FILES) - {LABELS}
    assert set(os.listdir(earlier)) == {*written, "cells-exported.npz", "cells-exported.maps.npz", "notes.txt"}
    exported = rows_of(folder / "large/mean_spectra.csv")[1:]
    assert [row[0] for row in exported] == [f"'{name}", "cluster 2"]
    np.testing.assert_allclose(np.array([row[3:] for row in exported], float), means, atol=1e-5)
    components = [row[1:] for row in rows_of(folder / "large/components.csv") if row[0].startswith("MCR")]
    shows_lines(tab, "component", np.array(components, float))
    shows_map(tab, "component", np.load(folder / "large/cells-exported.maps.npz")["MCR1"])
    repeat("cells.npz", "large/region.npy", "large/names.txt")
    assert rows_of("large/mean_spectra.csv")[1:] == exported

    tab.press("Threshold")
    tab.see("Out of date.")
    assert opacity(tab, "cluster-map") < 0.5
    assert tab.field("is at least").input_value() == str(least)
    tab.press("Export")
    tab.see("the analysis is out of date")
    tab.press("Drawn")
    tab.see(f"{inside.sum()} spectra analysed")
    assert wait_until(lambda: opacity(tab, "cluster-map") == 1)
    opened(tab, "small.npz")
    tab.press("Analyse")
    tab.see("Out of date. This analysis is of cells.npz")
    assert rows_of(folder / "large/mean_spectra.csv")[1:] == exported
    tab.press("All")


@pytest.mark.all_replays
def test_cells_are_outlined_listed_dropped_and_exported_and_each_file_keeps_its_own(tab, folder):
    image = dsae.read(folder / "demo-cells.npz")
    found = dsae.analyze(dsae.correct(image), raw=image, objects="auto")
    cells, (maps,) = found.objects, found.maps.values()
    labels = maps["object"].values[::3, ::3]
    opened(tab, "demo-cells.npz")
    tab.press("Analyse")
    tab.type("Clusters", 4)
    tab.press("Run the analysis")
    tab.see(f"{len(cells)} cells found")
    # Another file's clusters have been named since.
    tab.see("nucleus (")
    tab.press("Cells")
    shows(lambda: [tab.page.evaluate("Array.from(model('cell-map-edges').data.x0)")], 3 * outlines(labels)[:, 0, 0])

    last = cells.iloc[-1]
    tab.click_map("cell-map", last["column"], last["row"])
    shows_lines(tab, "cell", found.object_spectra[-1])
    tab.visible(".cells .tabulator-cell[tabulator-field=Cell]").nth(1).click()
    shows_lines(tab, "cell", found.object_spectra[1])
    tab.visible("button:text-is('Drop')").first.click()
    tab.see("cells found, 1 dropped")
    tab.type("Export to", "cells")
    tab.see("output=cells ")
    tab.page.reload()
    tab.see("cells found, 1 dropped")
    tab.press("Export")
    tab.see("and the cells in objects.csv")
    exported = pd.read_csv(folder / "cells/objects.csv")
    for value, error in exported[["lipid/amide_I", "lipid/amide_I_error"]].values:
        tab.see(with_error(value, error))
    for name in cells.columns.drop("file"):
        # The errors come from random replays, of other spectra where the image is streamed.
        np.testing.assert_allclose(exported[name], cells[name][1:], rtol=0.25 if name.endswith("_error") else 1e-3)

    # The row of a cell is selected, and the next table has no rows.
    opened(tab, ODD_FILE)
    tab.press("Analyse")
    tab.press("Run the analysis")
    tab.page.wait_for_function("model('cell-spectra').title.text == 'Only an image has cells'")
    assert not tab.data("cell-spectra-data", "y")
    assert not tab.visible("#Analyse .fault").count()
    tab.press("Clusters")


def test_a_threshold_that_cannot_be_measured_stops_no_other_part_of_the_page(tab, image):
    tab.type("to (cm⁻¹)", 1800)
    tab.press("Analyse")
    tab.press("Run the analysis")
    tab.see(re.compile(r"^\d+ spectra analysed"))
    tab.press("Threshold")
    tab.choose("Keep where", "lipid")
    tab.visible("#Analyse .fault").get_by_text("2840").wait_for()
    opened(tab, "small.npz")
    tab.press("Analyse")
    tab.see("Out of date. This analysis is of cells.npz")
    assert opacity(tab, "cluster-map") < 0.5
    assert np.isnan(tab.map("region")).all()
    tab.press("All")
    assert wait_until(lambda: np.isfinite(tab.map("region")).any() and not tab.visible("#Analyse .fault").count())
    tab.press("Correct")
    tab.type("to (cm⁻¹)", "")


@pytest.mark.all_replays
def test_a_pixel_and_a_region_show_their_band_with_its_error(tab, image):
    result = dsae.correct(image)
    labels = np.zeros(image.shape[:2], int)
    labels[BOX["y"], BOX["x"]] = has_material(result["status"].isel(BOX).values)
    labels[0, 0] = 2
    np.save("labels.npy", labels)
    found = dsae.analyze(result, raw=image, objects="labels.npy", keep_flagged=True)
    (maps,) = found.maps.values()
    names = ["lipid/amide_I", "lipid/amide_I_error"]

    def assert_shown(caption, value, error):
        tab.see(caption)
        text = tab.see(re.compile(r"lipid / amide I: \S+ ± \d")).inner_text()
        shown_value, shown_error = map(float, text.partition(": ")[2].split(" ± "))
        assert shown_value == pytest.approx(value, abs=0.1 * error)
        # Both errors come from random replays of the image's spectra.
        assert shown_error == pytest.approx(error, rel=0.3)

    tab.choose("Band", "lipid")
    tab.choose("Divided by", "amide I")
    tab.click_map("raw-map", 19, 11)
    assert_shown("Row 11, column 19", *(maps[name][11, 19].item() for name in names))
    draw_box(tab)
    assert_shown("Mean of", *found.objects[names].values[0])
    tab.choose("Method", "EMSC")
    tab.see("no error, since the spectra were not corrected by a network")
    tab.choose("Method", "Network")
    tab.choose("Divided by", "nothing")
    tab.choose("Band", "amide I")


def test_the_reference_is_chosen_and_named_and_comes_back_with_the_network(
    tab, image, folder, axis, cells, repeat, cli
):
    np.savez(folder / "pure.npz", wavenumbers=axis, spectra=cells.components)
    tab.press("Batch")
    tab.press("Untick")
    tab.see("No file is ticked")
    for name, count in {"cells.npz": "1 raw file", "small.npz": "2 raw files"}.items():
        tab.visible(f".tabulator-row:has(:text-is('{name}')) input").click()
        tab.see(f"{count} ticked")
    tab.press("Correct")
    tab.see(re.compile(r"In use: transmission; \d references? from this file; no vapour seen; no fringes seen"))

    tab.choose("Reference", "The ticked files")
    tab.see("from 2 ticked files")
    tab.type("Result", "ticked.npz")
    tab.see("output=ticked.npz")
    repeat("cells.npz", "small.npz")
    cli("predict", "input=[cells.npz,small.npz]", "output=batch/")
    assert_same_results("ticked.npz", "batch/cells.npz")
    shows_map(tab, "corrected", amide_map(read_result(Path("batch/cells.npz"))))

    tab.choose("Reference", "pure.npz")
    tab.see("reference pure.npz")
    shows_map(tab, "corrected", amide_map(dsae.correct(image, reference=folder / "pure.npz")))
    tab.choose("Reference", "None")
    tab.choose("Model", "transflection")
    tab.see("In use: reflecting slide; no reference")
    tab.choose("Method", "EMSC")
    tab.see("reference=protein")
    tab.choose("Method", "Network")
    tab.see("model=transflection reference=none")
    tab.choose("Reference", "This file")
    tab.choose("Model", "auto")
    shows_map(tab, "corrected", amide_map(dsae.correct(image)))


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_vapour_is_named_in_a_whole_note_and_can_be_left_in(tab, folder, axis, scattered):
    np.savez(
        folder / "damp.npz", wavenumbers=axis, spectra=scattered[:49].reshape(7, 7, -1) + 0.02 * water_vapour(axis, 8)
    )
    damp = dsae.read(folder / "damp.npz")
    opened(tab, "damp.npz")
    tab.see("vapour removed")
    tab.see("“Water vapour: Leave in” leaves it in.")
    assert tab.visible(".notes").evaluate("(box) => box.scrollHeight <= box.clientHeight")
    shows_map(tab, "corrected", amide_map(dsae.correct(damp)))
    tab.choose("Water vapour", "Leave in")
    shows_map(tab, "corrected", amide_map(dsae.correct(damp, keep_vapour=True)))
    tab.choose("Water vapour", "Automatic")


def test_an_empty_end_cuts_no_other_file_and_typed_text_is_never_dropped(tab, folder, axis, cells):
    np.savez(folder / "short.npz", wavenumbers=axis[:300], spectra=cells.spectra[9:13, :, :300])
    opened(tab, "short.npz")
    tab.type("Range from", 1100)
    wait_for_span(tab, axis[299], 1100)
    opened(tab, "small.npz")
    wait_for_span(tab, 3800, 1100)

    tab.type("Result", "typed.npz")
    tab.field("to (cm⁻¹)").fill("1,800")
    tab.press("Save result")
    tab.page.locator("#message").get_by_text("is not a clear number").wait_for()
    assert tab.field("to (cm⁻¹)").input_value() == "1,800"
    tab.press("Batch")
    tab.see("Not ready: '1,800'")
    tab.press("Correct")
    tab.field("to (cm⁻¹)").fill("1800,5")
    tab.press("Save result")
    tab.see("Saved. small.npz -> typed.npz")
    assert '"limits": [1100, 1800.5]' in dsae.read(folder / "typed.npz").attrs["settings"]
    tab.page.reload()
    tab.see("output=typed.npz")
    for label in ("Range from", "to (cm⁻¹)"):
        tab.type(label, "")
    wait_for_span(tab, 3800, 1000)


def test_files_of_one_name_are_offered_results_of_their_own(tab, folder, axis, scattered):
    for group in ("drug", "untreated"):
        (folder / group).mkdir()
        np.savez(folder / group / "dish.npz", wavenumbers=axis, spectra=scattered[:4])
        opened(tab, f"{group}/dish.npz")
        tab.see(f"output=results/{group}/dish-corrected.npz")


def test_a_figure_waits_for_the_correction(tab, image, folder):
    tab.choose("Method", "RMieS-EMSC")
    tab.type("Figure (.png or .svg)", "late.svg")
    tab.press("Save figure")
    tab.see("has no map yet")
    tab.press("Correct the whole image")
    tab.press("Save figure")
    tab.see("Saved late.svg")
    pictures = re.findall(r'base64,\s*([^"]+)"', (folder / "late.svg").read_text("utf-8"))
    colours = [len(Image.open(io.BytesIO(base64.b64decode(each))).getcolors(10**6)) for each in pictures]
    assert min(colours) > 10
    tab.choose("Method", "Network")


def test_a_loaded_derivative_is_shown_and_a_zoom_does_not_outlast_a_step(tab, image, folder):
    (folder / "derivative.yaml").write_text("postprocess: [{name: savgol, window: 11, derivative: 2}]")
    tab.type("Settings", "derivative.yaml")
    tab.press("Load")
    tab.choose("Smoothing", "9 points")
    tab.see("window:9")
    tab.see("Also from the file of settings: savgol with derivative 2")
    tab.choose("Smoothing", "Off")
    tab.page.wait_for_function("model('corrected-spectra').y_range.end > 0.5")
    tab.draw("corrected-spectra", [(1800, 0.4), (1500, 0.6)])
    tab.page.wait_for_function("model('corrected-spectra').y_range.start > 0.3")
    tab.choose("Normalisation", "Vector")
    tab.page.wait_for_function("model('corrected-spectra').y_range.end < 0.4")
    tab.choose("Normalisation", "Off")


def test_a_mostly_empty_image_opens_on_material_and_keeps_its_background_when_wax_is_removed(tab, folder, axis, cells):
    spectra = np.full((20, 30, len(axis)), np.nan, np.float32)
    spectra[:4, :14] = cells.spectra[9:13, 14:]
    np.savez(folder / "sparse.npz", wavenumbers=axis, spectra=spectra)
    opened(tab, "sparse.npz")
    tab.see("· status ok")
    result = dsae.correct(dsae.read(folder / "sparse.npz"))
    assert (result["status"] == Status.BACKGROUND).any()
    shows_map(tab, "corrected", amide_map(result))
    before = tab.map("corrected")
    tab.visible("button:text-is('Vapour, wax, noise, a gap…')").evaluate_all("(all) => all.forEach((b) => b.click())")
    tab.choose("Remove", "Wax")
    assert wait_until(lambda: np.nanmax(abs(tab.map("corrected") - before), initial=0) > 0)
    np.testing.assert_array_equal(np.isnan(tab.map("corrected")), np.isnan(before))
    tab.choose("Remove", "Off")


def test_every_control_is_in_reach_in_a_narrow_window(tab, image):
    tab.choose("Divided by", "lipid")
    tab.choose("Method", "RMieS-EMSC")
    tab.see("Correct the whole image")
    tab.page.set_viewport_size({"width": 1024, "height": 700})
    controls = tab.visible("#Correct select, #Correct input, #Correct button")
    assert wait_until(
        lambda: controls.evaluate_all("(all) => all.every((c) => c.getBoundingClientRect().right <= 1024)")
    )
    save = tab.visible("button:text-is('Save result')")
    tab.field("Method").scroll_into_view_if_needed()
    assert save.evaluate("(button) => button.getBoundingClientRect().bottom") <= 700
    tab.press("Batch")
    names = tab.visible("#Batch .tabulator-col[tabulator-field=File]")
    assert wait_until(lambda: 200 < names.bounding_box()["width"] < 300)
    # It would tick results and damaged files too.
    assert not tab.visible("#Batch .tabulator-header input").count()
    tab.page.set_viewport_size(LAPTOP)
    tab.press("Correct")
    tab.choose("Method", "Network")
    tab.choose("Divided by", "nothing")


def test_a_dropped_connection_brings_the_work_back(tab, image, axis):
    result = dsae.correct(image, postprocess=[{"name": "normalise", "method": "max"}])
    draw_box(tab)
    tab.choose("Normalisation", "Maximum")
    tab.choose("Band", "lipid")
    tab.choose("Compare with", "EMSC")
    tab.see("standard deviation shaded")
    assert wait_until(lambda: len(tab.data("corrected-spectra-data", "y")) == len(tab.commands()) == 2)
    commands = tab.commands()
    lines = tab.data("corrected-spectra-data", "y")

    with tab.page.expect_event("load"):
        tab.page.evaluate("sockets[0].close()")
    shows_lines(tab, "corrected", lines)
    shows_map(tab, "corrected", of_material(result, band_measure(result["spectra"], axis, LIPID, "depth")))
    assert wait_until(lambda: tab.commands() == commands)
    assert not tab.page.get_by_text("connection").count()
    tab.choose("Band", "amide I")
    tab.choose("Normalisation", "Off")
    stop_comparing(tab)


def test_a_file_that_has_changed_is_read_again_before_anything_is_saved(tab, folder, axis, cells):
    np.savez(folder / "growing.npz", wavenumbers=axis, spectra=cells.spectra[9:11])
    opened(tab, "growing.npz")
    shows_map(tab, "raw", band_map(cells.spectra[9:11], axis, AMIDE))
    np.savez(folder / "growing.npz", wavenumbers=axis, spectra=cells.spectra[9:13])
    tab.press("Save result")
    tab.see("a file has changed on the disk")
    shows_map(tab, "raw", band_map(cells.spectra[9:13], axis, AMIDE))
    assert not (folder / "results/growing-corrected.npz").exists()


def test_unclear_units_are_asked_about_and_the_answer_stays_with_its_file(tab, folder, cells):
    tab.press("Open")
    tab.page.get_by_role("button", name="counts.npz").press("Enter")
    assert "=" not in tab.see("say what it holds with “The values are”").inner_text()
    tab.choose("The values are", "absorbance")
    tab.press("Open the file")
    tab.see("units=absorbance")
    tab.press("Open")
    tab.press("Change units, axis or pixel size…")
    tab.see("counts.npz was taken for absorbance, as you said")
    tab.type("Pixel size (µm)", "2,5")
    tab.press("Open the file")
    tab.see("pixel_um=2.5")
    bar = "model('raw-map-scale')"
    span = "2.5 * Math.abs(model('raw-map').x_range.end - model('raw-map').x_range.start)"
    tab.page.wait_for_function(f"{bar}.visible && Math.abs({bar}.range.end - {span}) < 1e-6")
    amide = band_map(cells.spectra, cells.wavenumbers, AMIDE)
    shows_map(tab, "raw", 1000 * amide)

    (folder / "other.yaml").write_text("{units: percent_transmittance, wavenumbers: [4000, 900], precision: float32}")
    tab.type("Settings", "other.yaml")
    tab.press("Load")
    tab.see("but for how its own file was read")
    assert tab.commands()[0].split()[4:] == ["units=absorbance", "pixel_um=2.5", "precision=float32"]
    shows_map(tab, "raw", 1000 * amide)
    (folder / "other.yaml").write_text("precision: auto")
    tab.press("Load")
    tab.see("Loaded other.yaml.")
    opened(tab, "cells.npz")
    assert "units" not in tab.commands()[0]
    opened(tab, "counts.npz")
    shows_map(tab, "raw", 1000 * amide)


def test_names_in_a_list_of_spectra_stay_text(tab, scattered, repeat):
    opened(tab, ODD_FILE)
    tab.click_map("raw-map", 2, 1)
    tab.see(f"Spectrum 5 · {MARKUP}")
    shows_lines(tab, "raw", scattered[5])
    assert tab.page.locator("#file b").inner_text() == ODD_FILE
    repeat(ODD_FILE)
    assert os.listdir("results") == [ODD_FILE.replace(".npz", "-corrected.npz")]
