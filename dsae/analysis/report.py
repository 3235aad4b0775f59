"""The figures and the HTML report of an analysis: its regions, component spectra, singular values and maps."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from dsae.analysis.joint import Analysis
from dsae.plot.lines import SINGLE_HEIGHT, SpectraView, Trace, stacked
from dsae.plot.report import Layout, Map, Page
from dsae.plot.style import COLOURS, label, new_figure, shortened
from dsae.spectra.axis import Array

_LEAST_SHARE = 1e-9  # of the first singular value, so that zero has a place on a logarithmic scale
_FEW_DECADES = 300

# So that the maps leave room for the spectra, however many images or correctors there are.
_MOST_MAPS = 80


def components_figure(axis: Array, spectra: Mapping[str, Array], quantity: str = "Absorbance") -> Figure:
    """A line for each name's (channels,) values."""
    named = enumerate(spectra.items())
    traces = [Trace.numbered(number, shortened(name), axis, values[None]) for number, (name, values) in named]
    return stacked([SpectraView("", traces, quantity)], SINGLE_HEIGHT)


def singular_values_figure(values: Array) -> Figure:
    """Falling singular values on a logarithmic scale."""
    figure = new_figure(2.2)
    axes = figure.subplots()
    numbers = np.arange(1, len(values) + 1)
    axes.semilogy(numbers, values.clip(_LEAST_SHARE * values[0]), "o-", color=COLOURS[0], markersize=4, linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    # The usual labels of this scale are mathtext.
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if values[0] < _FEW_DECADES * values[-1] else (1,)))
    axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    label(axes, x="Component", y="Singular value")
    return figure


def analysis_page(
    read_image: Callable[[int], xr.DataArray],
    titles: Sequence[str],
    analysis: Analysis,
    settings: Mapping[str, Any],
) -> Page:
    """The report of an analysis. `read_image` gives the image of an index, as it was analysed."""
    axis = analysis.wavenumbers
    names = analysis.region_names
    first = read_image(0)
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
        image = read_image(i) if i else first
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
