"""The figures and the HTML report of an analysis: its regions, component spectra, singular values and maps."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dsae.analysis.joint import JointAnalysis
from dsae.analysis.results import Analysis, maps_figure
from dsae.analysis.settings import AnalyzeSettings
from dsae.io.paths import settings_to_share
from dsae.plot.lines import SINGLE_HEIGHT, SpectraView, Trace, stacked
from dsae.plot.report import Layout, Map, Page
from dsae.plot.spectrum_figures import singular_values_figure
from dsae.plot.style import COLOURS, shortened
from dsae.spectra.axis import Array
from dsae.spectra.measures import ERROR_SUFFIX, with_error

# So that the maps leave room for the spectra, however many images or correctors there are.
_MOST_MAPS = 80
_MOST_OBJECTS = 100
_OBJECTS_NOTE = (
    "There are {}. The file objects.csv has them all, with every measure. An error is one standard deviation."
)


def components_figure(axis: Array, spectra: Mapping[str, Array], quantity: str = "Absorbance") -> Figure:
    """A line for each name's (channels,) values."""
    named = enumerate(spectra.items())
    traces = [Trace.numbered(number, shortened(name), axis, values[None]) for number, (name, values) in named]
    return stacked([SpectraView("", traces, quantity)], SINGLE_HEIGHT)


def analysis_page(read_image: Callable[[int], xr.DataArray], found: Analysis, settings: AnalyzeSettings) -> Page:
    """The report of an analysis. `read_image` gives the image of an index, as it was analysed."""
    analysis, titles = found.joint, list(found.maps)
    axis = analysis.wavenumbers
    names = analysis.region_names
    first = read_image(0)
    facts = (
        {"region": np.array(["", *names], object)[analysis.maps[0]["region"]]} if "region" in analysis.maps[0] else {}
    )
    pooled = [(name, count, mean) for name, image, count, mean in analysis.means if image is None]
    summary = ", ".join(f"{name}: {count} spectra" for name, count, _ in pooled)
    title = f"Analysis of {titles[0]}" + (f" and {len(titles) - 1} more" if len(titles) > 1 else "")
    page = Page(title, summary, Layout(first, first), {titles[0]: first}, facts, settings=settings_to_share(settings))
    if len(included := np.flatnonzero(analysis.masks[0])):
        page.first_spectrum = int(included[len(included) // 2])
    if analysis.fitted < analysis.count:
        page.summary += f". Components and clusters were fitted to a random {analysis.fitted} of them."
    page.cautions += [*found.measures.cautions, *(f"{line}." for line in found.measures.about_errors)]

    if found.object_spectra is not None:
        page.add_table("Objects", _OBJECTS_NOTE.format(len(found.object_spectra)), _objects_table(found))
    if figure := maps_figure(found, settings):
        page.add_figure("Maps for a paper", "The images share their colours.", figure)
    means = {name: mean for name, _, mean in pooled}
    page.add_figure("Regions", "The mean spectrum of each, over all images.", components_figure(axis, means))
    for prefix, heading, quantity in (("MCR", "MCR-ALS components", "Absorbance"), ("PC", "PCA loadings", "Loading")):
        if chosen := {name: values for name, values in analysis.components.items() if name.startswith(prefix)}:
            page.add_figure(heading, "", components_figure(axis, chosen, quantity))
    note = "The values level off where further components hold only noise."
    page.add_figure("Singular values", note, singular_values_figure(analysis.singular_values))

    mapped = [key for key in analysis.maps[0] if not key.endswith(ERROR_SUFFIX)]
    shown = max(1, _MOST_MAPS // max(1, len(mapped)))
    for i, (name, maps) in enumerate(list(zip(titles, analysis.maps, strict=True))[:shown]):
        image = read_image(i) if i else first
        layout = Layout(image, image, clickable=False) if i else page.layout
        drawn = [_analysis_map(layout, key, layout.thin(maps[key]), analysis) for key in mapped[::-1][:_MOST_MAPS]]
        page.add_maps(
            name,
            f"The first {shown} images are shown." if i == 0 and shown < len(titles) else "",
            drawn[:2] + drawn[:1:-1],
        )
    return page


def _objects_table(found: Analysis) -> list[list[str]]:
    names = found.measures.ratios or found.measures.names
    rows = [
        [row["file"], str(row["object"]), str(row["pixels"]), *(with_error(row, name) for name in names)]
        for row in found.objects[:_MOST_OBJECTS].to_dict("records")
    ]
    return [["File", "Object", "Pixels", *names], *rows]


def _analysis_map(layout: Layout, key: str, values: Array, analysis: JointAnalysis) -> Map:
    if key not in ("cluster", "region"):
        # One colour scale for all images, so that they can be compared.
        everywhere = np.concatenate([maps[key].ravel() for maps in analysis.maps])
        limits = tuple(np.nanpercentile(everywhere, [1, 99])) if np.isfinite(everywhere).any() else None
        return layout.continuous(key.replace("_", " "), values, limits)
    names = analysis.region_names if key == "region" else [str(number) for number in range(1, max(2, values.max() + 1))]
    return layout.classes(
        f"{key.capitalize()}s", values, {i + 1: (name, COLOURS[i % len(COLOURS)]) for i, name in enumerate(names)}
    )
