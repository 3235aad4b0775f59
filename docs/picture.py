"""Draws the pictures of the manual, except that of Quasar: python -m docs.picture"""

import io
import re
import shlex
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
from PIL import Image

import dsae
from benchmarks.browser import Tab, chromium, serving
from dsae.cli.main import main
from dsae.physics.bands import water_vapour
from dsae.plot.lines import SpectraView, Trace, draw_spectra
from dsae.plot.style import COLOURS, INK, new_figure, picture
from dsae.preprocess import Atmosphere, Denoise, Fringes, Remove
from dsae.simulate.materials import GRID, materials_from
from dsae.simulate.optics import Scenes
from dsae.simulate.replay import shipped_detectors
from dsae.spectra.axis import Resampler

DOCS = Path(__file__).parent.resolve()
AXIS = np.arange(1000.0, 3801.0, 2.0)
SHAPES = {"A flat film": "clear", "A spread cell": "adherent", "A round cell": "round"}
_EACH = 60  # spectra of each shape
_DPI = 130
_WIDEST = 1366  # pixels


def save(name: str, content: bytes) -> None:
    """With few colours, which keeps the repository small."""
    image = Image.open(io.BytesIO(content)).convert("RGB")
    image.thumbnail((_WIDEST, _WIDEST), Image.Resampling.LANCZOS)
    image.quantize(method=Image.Quantize.FASTOCTREE).save(DOCS / "pictures" / f"{name}.png", optimize=True)


def scattered() -> tuple[np.ndarray, np.ndarray]:
    """The true spectrum of one material, and (shapes, spectra, channels) of it under random optics."""
    pure = np.tile(dsae.reference_spectrum("mammalian", GRID), (_EACH, 1))
    flags = np.zeros(_EACH, int), np.zeros(_EACH, bool)
    materials = materials_from(pure, Resampler.between(GRID.astype(float), AXIS), *flags)
    rng = np.random.default_rng(0)
    scenes = (Scenes(AXIS, rng, [shape], False, shipped_detectors(False)) for shape in SHAPES.values())
    return materials.absorbance[0], np.array([scene.record(materials)[0] for scene in scenes])


def typical(truth: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """The number of the spectrum of each shape whose distortion is the median one."""
    return np.array([np.argsort(dsae.analysis.shape_error(rows, truth))[_EACH // 2] for rows in raw])


def _view(title: str, rows: np.ndarray, names: list[str], truth: np.ndarray | None = None) -> SpectraView:
    """Each line has a height of 1 at amide I."""
    amide = abs(AXIS - 1655) < 30
    traces = [
        Trace.from_rows(name, colour, AXIS, row[None] / row[amide].max())
        for name, colour, row in zip(names, COLOURS, rows, strict=False)
    ]
    if truth is not None:
        traces.append(Trace("The truth", INK, AXIS, truth / truth[amide].max(), None, "dashed", 0.6))
    return SpectraView(title, traces, "Absorbance, scaled")


def plot(name: str, views: list[SpectraView], rows: int = 1) -> None:
    figure = new_figure(2.4 * rows)
    for axes, view in zip(figure.subplots(rows, len(views) // rows).flat, views, strict=True):
        draw_spectra(axes, view)
    save(name, picture(figure, "png", _DPI))


def methods() -> None:
    truth, raw = scattered()
    chosen = np.arange(len(SHAPES)), typical(truth, raw)
    weights = dsae.tanh_weights(AXIS)
    corrected = {
        "network": dsae.DSAE.pretrained().transform(raw, AXIS, reference="auto"),
        "emsc": dsae.EMSC("mammalian", AXIS).transform(raw),
        "me_emsc": dsae.MeEMSC("mammalian", AXIS, weights=weights).transform(raw),
        "rmies_emsc": dsae.RMieSEMSC("mammalian", AXIS, weights=weights).transform(raw),
        "crmiesc": dsae.CRMieSC("mammalian", AXIS, weights=weights).transform(raw),
    }
    before = _view("As measured", raw[chosen], list(SHAPES))
    plot("scatter", [before, _view("After dsae", corrected["network"][chosen], list(SHAPES))], rows=2)
    for name, clean in corrected.items():
        plot(
            name, [_view("Before", raw[chosen], [""] * len(SHAPES), truth), _view("After", clean[chosen], list(SHAPES))]
        )

    noise = 0.03 * np.random.default_rng(0).standard_normal((500, len(AXIS)))
    spoiled = {
        "atmosphere": (Atmosphere(AXIS, method="linear"), 0.2 * water_vapour(AXIS, 4)),
        "fringes": (Fringes(AXIS), 0.05 * np.sin(AXIS / 14)),
        "remove": (Remove(AXIS, ["paraffin"]), 1.5 * dsae.reference_spectrum("paraffin", AXIS)),
        "denoise": (Denoise(AXIS), noise),
    }
    for name, (step, added) in spoiled.items():
        rows = np.atleast_2d(truth + added)
        plot(name, [_view("Before", rows, [""], truth), _view("After", step.fit_transform(rows), [""], truth)])


def example() -> None:
    """By running the worked example."""
    page = (DOCS / "learn/example.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for language, code in re.findall(r"```(python|sh)\n(.*?)```", page, re.DOTALL):
            if language == "python":
                exec(code, {})
            else:
                assert not main(shlex.split(code)[1:])
        save("example-maps", Path("cells/figure_maps.png").read_bytes())
        save("example-effects", Path("study/figure_effects.png").read_bytes())


def app() -> None:
    with tempfile.TemporaryDirectory() as folder, serving(folder) as address, chromium() as browser:
        tab = Tab(browser, address)

        def shoot(name: str, last_text: str | re.Pattern[str]) -> None:
            tab.see(last_text)
            tab.page.wait_for_timeout(1500)
            save(name, tab.page.screenshot())

        tab.press("Open the demo image")
        tab.see("· status")
        tab.choose("Band", "lipid")
        tab.choose("Divided by", "amide I")
        tab.click_map("raw-map", 47, 23)
        shoot("app", re.compile(r"± \d"))
        tab.press("Analyse")
        tab.press("Run the analysis")
        tab.see("cells found")
        tab.press("Cells")
        tab.choose("Measure on the map", "lipid / amide I")
        shoot("cells", "Drop")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dsae.InputWarning)
    methods()
    example()
    app()
