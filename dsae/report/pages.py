"""The contents of the reports of predict, evaluate and analyze."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.joint import Analysis
from dsae.inference.replay import Replay
from dsae.io.result import without_folders
from dsae.plot.components import components_figure, singular_values_figure
from dsae.plot.inputs import NoSpectraError, as_image, draw_sample
from dsae.plot.map_figures import STATUS_CLASSES, band_maps, band_title, measured_bands
from dsae.plot.style import COLOURS
from dsae.report.correction_sections import add_correction
from dsae.report.page import Page
from dsae.report.pixels import Coded, Layout, Map
from dsae.spectra.axis import Array
from dsae.status import EXTRA_MAPS, Status, extra_maps_of, has_material

_MOST_CORRECTORS = 6
_MOST_DRAWN = 1000
# So that the maps leave room for the spectra, however many images or correctors there are.
_MOST_MAPS = 80


def prediction_page(image: xr.DataArray, result: xr.Dataset, replay: Replay | None = None) -> Page:
    """The report of what `dsae.correct` made of what `dsae.read` returned.

    With a `replay` of that correction, it also shows what was removed and how a weak band fares.
    """
    shown_elsewhere = ("settings", "source", "status_codes", EXTRA_MAPS)
    settings = {name: value for name, value in without_folders(result.attrs).items() if name not in shown_elsewhere}
    settings |= {"input": without_folders(image.attrs).get("source")} | json.loads(result.attrs.get("settings", "{}"))
    return _comparison_page("Scatter correction of", image, {"Corrected": result}, settings, replay)


def evaluation_page(
    image: xr.DataArray, results: Mapping[str, xr.Dataset], table: Sequence[Sequence[str]], settings: Mapping[str, Any]
) -> Page:
    """The report of several correctors' results, by name, under a `table` whose first row holds its headings."""
    page = _comparison_page("Correctors compared on", image, dict(list(results.items())[:_MOST_CORRECTORS]), settings)
    page.table = table
    return page


def _comparison_page(
    kind: str,
    image: xr.DataArray,
    results: Mapping[str, xr.Dataset],
    settings: Mapping[str, Any],
    replay: Replay | None = None,
) -> Page:
    leading, result = list(results.items())[-1]
    status = result["status"].values
    layout = Layout(image, result["spectra"])
    counts = ", ".join(f"{count} {code.label}" for code in Status if (count := (status == code).sum()))
    shape = f"{layout.count} spectra" if layout.listed else f"{image.shape[1]} by {image.shape[0]} pixels"
    has_names = "name" in image.coords and image["name"].ndim == status.ndim
    facts: dict[str, Any] = {"name": image["name"].values} if has_names else {}
    facts |= {"status": Coded(status, [code.label for code in Status])}
    facts |= {name: result[name].values for name in ("scale", "trust", *extra_maps_of(result))}
    traces = {"Raw": image} | {name: each["spectra"] for name, each in results.items()}
    summary = f"{shape}{'' if len(results) == 1 else f'; by {leading}'}: {counts}."
    page = Page(
        f"{kind} {Path(image.attrs.get('source', 'spectra')).name}", summary, layout, traces, facts, settings=settings
    )
    with suppress(NoSpectraError):
        # Then the summary has said that all is background or invalid.
        drawn = draw_sample([as_image(image), *map(as_image, results.values())], _MOST_DRAWN)
        page.first_spectrum = int(drawn.numbers[len(drawn.numbers) // 2])
        add_correction(page, list(traces), drawn, replay)
    _add_result_maps(page, image, results)
    return page


def _add_result_maps(page: Page, image: xr.DataArray, results: Mapping[str, xr.Dataset]) -> None:
    layout = page.layout
    page.add_maps("Raw", "Mean absorbance in each band. Scatter adds to it.", _band_maps(layout, image, 1)[0])
    for name, each in results.items():
        own = layout.thin(each["status"].values)
        present = np.where(has_material(own), 1, np.nan)
        amount = layout.thin(each["scale"].values)
        composition, amounts = _band_maps(layout, each["spectra"], present, amount * present)
        page.add_maps(f"{name}: composition", "The normalised spectra, where there is material.", composition)
        if len(results) == 1:
            page.add_maps(f"{name}: amount", "The same times scale, to compare with the raw maps.", amounts)
        quality = [layout.continuous("Scale", amount * present, colours="magma")]
        if np.isfinite(trust := layout.thin(each["trust"].values)).any():
            quality.append(layout.continuous("Trust", trust * present, (0, 1), "RdYlBu"))
        quality.append(layout.classes("Status", own, STATUS_CLASSES))
        page.add_maps(f"{name}: quality", "Do not rely on spectra that are unfamiliar or not converged.", quality)
        for key, meaning in extra_maps_of(each).items():
            if np.isfinite(values := layout.thin(each[key].values) * present).any():
                title = key.replace("_", " ")
                page.add_maps(f"{name}: {title}", meaning, [layout.continuous(title.capitalize(), values)])


def _band_maps(layout: Layout, spectra: xr.DataArray, *factors: Array | float) -> list[list[Map]]:
    """A row of maps for each factor."""
    bands = measured_bands(spectra["wavenumber"].values)
    values = np.moveaxis(band_maps(layout.thin(spectra), bands).values, -1, 0)
    titles = [band_title(name, limits) for name, limits in bands.items()]
    return [
        [layout.continuous(title, each * factor) for title, each in zip(titles, values, strict=True)]
        for factor in factors
    ]


def analysis_page(
    spectra_of: Callable[[int], xr.DataArray],
    titles: Sequence[str],
    analysis: Analysis,
    settings: Mapping[str, Any],
) -> Page:
    """The report of an analysis. `spectra_of` gives the image of an index, as it was analysed."""
    axis = analysis.wavenumbers
    names = analysis.region_names
    first = spectra_of(0)
    facts = (
        {"region": np.array(["", *names], object)[analysis.maps[0]["region"]]} if "region" in analysis.maps[0] else {}
    )
    pooled = [(name, count, mean) for name, image, count, mean in analysis.means if image is None]
    summary = ", ".join(f"{name}: {count} spectra" for name, count, _ in pooled)
    title = f"Analysis of {titles[0]}" + (f" and {len(titles) - 1} more" if len(titles) > 1 else "")
    page = Page(title, summary, Layout(first, first), {titles[0]: first}, facts, settings=settings)
    if len(included := np.flatnonzero(analysis.masks[0])):
        page.first_spectrum = int(included[len(included) // 2])
    if analysis.fitted < analysis.count:
        page.summary += f". Components and clusters were fitted to a random {analysis.fitted} of them."

    means = {name: mean for name, _, mean in pooled}
    page.add_figure("Regions", "The mean spectrum of each, over all images.", components_figure(axis, means))
    for prefix, heading, quantity in (("MCR", "MCR-ALS components", "Absorbance"), ("PC", "PCA loadings", "Loading")):
        if chosen := {name: values for name, values in analysis.components.items() if name.startswith(prefix)}:
            page.add_figure(heading, "", components_figure(axis, chosen, quantity))
    note = "The values level off where further components hold only noise."
    page.add_figure("Singular values", note, singular_values_figure(analysis.singular_values))

    shown = max(1, _MOST_MAPS // max(1, len(analysis.maps[0])))
    for i, (name, maps) in enumerate(list(zip(titles, analysis.maps, strict=True))[:shown]):
        image = spectra_of(i) if i else first
        layout = Layout(image, image, clickable=False) if i else page.layout
        drawn = [
            _analysis_map(layout, key, layout.thin(values), analysis)
            for key, values in list(maps.items())[::-1][:_MOST_MAPS]
        ]
        page.add_maps(
            name,
            f"The first {shown} images are shown." if i == 0 and shown < len(titles) else "",
            drawn[:2] + drawn[:1:-1],
        )
    return page


def _analysis_map(layout: Layout, key: str, values: Array, analysis: Analysis) -> Map:
    if key not in ("cluster", "region"):
        # One colour scale for all images, so that they can be compared.
        everywhere = np.concatenate([maps[key].ravel() for maps in analysis.maps])
        limits = tuple(np.nanpercentile(everywhere, [1, 99])) if np.isfinite(everywhere).any() else None
        return layout.continuous(key.replace("_", " "), values, limits)
    names = analysis.region_names if key == "region" else [str(number) for number in range(1, max(2, values.max() + 1))]
    return layout.classes(
        f"{key.capitalize()}s", values, {i + 1: (name, COLOURS[i % len(COLOURS)]) for i, name in enumerate(names)}
    )
