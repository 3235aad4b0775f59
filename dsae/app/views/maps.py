"""The maps of the open image and of its corrections, and saving maps and plots as one figure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsae.analysis.selection import chosen_bands
from dsae.analysis.settings import AnalyzeSettings
from dsae.app.opened import MapGrid, Opened
from dsae.app.preview import Preview
from dsae.io.files import atomic
from dsae.plot.lines import SpectraView, draw_spectra
from dsae.plot.map_figures import (
    STATUS_CLASSES,
    Colouring,
    add_scale_bar,
    as_classes,
    colour_limits,
    draw_edges,
    draw_map,
)
from dsae.plot.style import INK, LITERAL, new_figure, picture
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.measures import BAND_SETS, Band, band_measure, divide_bands
from dsae.spectra.status import MAPS, declared_maps, has_material

MARK = "#ff3d7f"  # the outline of a selection, which no colour map has

BANDS = {
    **{f"cells: {name.replace('_', ' ')}": band for name, band in BAND_SETS["cells"].bands.items()},
    **{name.replace("_", " "): band for name, band in chosen_bands(AnalyzeSettings.from_values())[0].items()},
}
MEASURES = ["scale", "trust", *BANDS]

_NO_EDGES = np.empty((0, 2, 2))
_FORMATS = ("png", "svg")
_WIDTH = 12  # inches
_HEIGHT = 7
_DPI = 200


@dataclass
class MapView:
    """`values` are (rows, columns), and NaN where there is none. With `classes`, they count those from 0."""

    title: str
    grid: MapGrid
    values: Array
    limits: tuple[float, float] = (0, 1)
    colour_map: str = "viridis"
    classes: Sequence[tuple[str, str]] = ()  # the name and the colour of each
    # (edges, 2 ends, 2 positions) around all objects, and around the one that is chosen.
    edges: Array = field(default_factory=lambda: _NO_EDGES)
    marked: Array = field(default_factory=lambda: _NO_EDGES)

    @classmethod
    def from_values(cls, title: str, grid: MapGrid, values: Array, colour_map: str = "viridis") -> "MapView":
        """From one value for each spectrum. The colours span all but the outliers."""
        return cls(title, grid, grid.as_map(values), colour_limits(values), colour_map)

    @classmethod
    def from_classes(cls, title: str, grid: MapGrid, codes: Array, classes: dict[int, tuple[str, str]]) -> "MapView":
        """From one code for each spectrum. Only the classes that occur are kept."""
        values, colouring = as_classes(codes, classes)
        return cls(title, grid, grid.as_map(values), colouring.limits, classes=colouring.classes)

    @classmethod
    def empty(cls, title: str, grid: MapGrid) -> "MapView":
        return cls(title, grid, grid.as_map(np.full(grid.count, np.nan)))


class MappedBand(NamedTuple):
    """A band, and for a ratio the band to divide by. `names` are what the user chose them by."""

    top: Band
    bottom: Band | None = None
    names: tuple[str, ...] = ()

    @property
    def bands(self) -> tuple[Band, ...]:
        return (self.top, self.bottom) if self.bottom else (self.top,)

    @property
    def parts(self) -> list[tuple[float, float]]:
        return [band.range for band in self.bands]

    @property
    def label(self) -> str:
        """Short enough for the title of a map."""
        return " / ".join(self.names) if self.bottom else f"{self.names[0]} ({self.top.measure})"

    @property
    def in_full(self) -> str:
        """For the caption of a figure."""
        return " divided by ".join(
            f"{name} ({band.measure}{', local baseline' if band.baseline == 'local' else ''}, {_span(band.range)} cm⁻¹)"
            for name, band in zip(self.names, self.bands, strict=True)
        )

    def measure(self, spectra: xr.DataArray) -> Array:
        top, *bottom = (band_measure(spectra.values, spectra["wavenumber"].values, *band) for band in self.bands)
        return divide_bands(top, *bottom) if bottom else top


def raw_map(opened: Opened, band: MappedBand, has_room: bool) -> MapView:
    try:
        return MapView.from_values(f"Raw, {band.label}" if has_room else "Raw", opened.grid, band.measure(opened.image))
    except InputError:
        return MapView.empty("Raw: the band is out of range", opened.grid)


def corrected_maps(previews: list[Preview], band: MappedBand) -> list[MapView]:
    """Ratios do not depend on how a method normalises, so those of two methods share their colours."""
    views = [_corrected_map(preview, band, alone=len(previews) == 1) for preview in previews]
    if band.bottom:
        limits = colour_limits(np.array([view.values for view in views]))
        for view in views:
            view.limits = limits
    return views


def map_choices(result: xr.Dataset | None) -> dict[str, str]:
    """The name of each map, by its title. An extra one is left out if it has no values."""
    extra = [name for name in declared_maps(result) if result[name].notnull().any()] if result else []
    return {_as_title(name): name for name in (*MAPS, *extra)}


def _as_title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def quality_map(preview: Preview, name: str) -> MapView:
    """`name` is one of the `map_choices`."""
    grid = preview.opened.grid
    title = _as_title(name)
    if preview.whole is None:
        return MapView.empty(title, grid)
    if name == "status":
        return MapView.from_classes(title, grid, preview.whole["status"].values, STATUS_CLASSES)
    values = masked_to_material(preview.whole, preview.whole[name].values)
    if name == "scale":
        return MapView.from_values("Scale (amount)", grid, values, "magma")
    if name != "trust":
        return MapView.from_values(title, grid, values)
    if np.isnan(preview.whole["trust"].values).all():
        return MapView.empty("Trust: network only", grid)
    return MapView(title, grid, grid.as_map(values), (0, 1), "cividis")


def measured_values(preview: Preview, name: str) -> Array:
    """One of `MEASURES` for each spectrum of the whole image."""
    result = preview.whole
    assert result is not None
    return masked_to_material(
        result, MappedBand(BANDS[name]).measure(result["spectra"]) if name in BANDS else result[name].values
    )


def masked_to_material(result: xr.Dataset, values: Array) -> Array:
    """NaN for background and invalid spectra."""
    return np.where(has_material(result["status"].values), values, np.nan)


def _corrected_map(preview: Preview, band: MappedBand, alone: bool) -> MapView:
    grid = preview.opened.grid
    name = "Corrected" if alone else preview.label
    if preview.whole is None:
        return MapView.empty(name, grid)
    try:
        values = masked_to_material(preview.whole, band.measure(preview.whole["spectra"]))
    except InputError:
        return MapView.empty(f"{name}: the band is out of range", grid)
    return MapView.from_values(f"{name}, {band.label}" if alone else name, grid, values)


def _span(limits: tuple[float, float]) -> str:
    return f"{max(limits):g}–{min(limits):g}"


def save_figure(
    name: str, maps: Sequence[MapView], plots: Sequence[SpectraView], outline: Array, caption: str, overwrite: bool
) -> None:
    """The maps in a row with the (corners, 2) outline on each, and the plots below. The ending names the format."""
    kind = Path(name).suffix[1:].lower()
    if kind not in _FORMATS:
        raise InputError(f"{name}: a figure is saved as PNG or SVG: end the name with .png or .svg")
    figure = new_figure(_HEIGHT, _WIDTH)
    above, below = figure.subfigures(2, 1, squeeze=False)[:, 0]
    for axes, view in zip(above.subplots(1, len(maps), squeeze=False)[0], maps, strict=True):
        _draw_map(axes, view, outline)
    for axes, plot in zip(below.subplots(1, len(plots), squeeze=False)[0], plots, strict=True):
        draw_spectra(axes, plot)
    below.suptitle(caption, fontsize=10, **LITERAL)
    with atomic(name, overwrite) as temporary:
        temporary.write_bytes(picture(figure, kind, _DPI))


def _draw_map(axes: Axes, view: MapView, outline: Array) -> None:
    start, width, height = view.grid.extent
    extent = (start, start + width, start, start + height)
    colouring = Colouring(view.limits, view.colour_map, view.classes)
    draw_map(axes, view.title, view.values, colouring, view.grid.upward, extent, view.grid.axis_labels)
    for edges, colour, line_width in ((view.edges, INK, 0.6), (view.marked, MARK, 1.5)):
        draw_edges(axes, edges, colour, line_width)
    if view.grid.pixel_um:
        across_um, down_um = view.grid.pixel_um
        axes.set_aspect(down_um / across_um)
        add_scale_bar(axes, width * across_um)
    if len(outline):
        axes.fill(*outline.T, fill=False, edgecolor=MARK)
