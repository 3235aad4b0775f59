"""Figures of band maps and of a result's own maps. For a list of spectra they are plots of scores."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from dsae.plot.derivatives import y_label
from dsae.plot.inputs import Scores, as_image, draw_sample, holds_material
from dsae.plot.style import BLANK, LITERAL, WIDTH, label, new_figure, shortened
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.measures import BANDS, band_channels, band_map
from dsae.spectra.status import MAPS, Status, derivative_order, has_material

_STATUS_COLOURS = ("#009e73", "#cfcfcf", "#222222", "#e69f00", "#d55e00")
STATUS_CLASSES = {int(code): (code.label, colour) for code, colour in zip(Status, _STATUS_COLOURS, strict=True)}
_PERCENTILES = (1, 99)
_ACROSS = 3
_LONGEST_TITLE = 30
_MARGIN = 0.85  # inches of a panel's width that its colour bar and labels take
_TITLE_HEIGHT = 0.55  # inches
_ASPECTS = (0.25, 2.0)  # the least and the most height over width to make room for


class Colouring(NamedTuple):
    """How values become colours. With `classes`, each a name and a colour, the values count those from 0."""

    limits: tuple[float, float]
    colour_map: str = "viridis"
    classes: Sequence[tuple[str, str]] = ()
    quantity: str = ""

    def mappable(self) -> ScalarMappable:
        colours = [colour for _, colour in self.classes]
        palette = ListedColormap(colours) if colours else colormaps[self.colour_map]
        return ScalarMappable(Normalize(*self.limits), palette.with_extremes(bad=BLANK))


def colour_limits(values: Array) -> tuple[float, float]:
    """The ends of a colour bar that spans all but the outliers."""
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, _PERCENTILES) if len(known) else (0, 1)
    return float(low), float(high if high > low else low + 1)


def as_classes(codes: Array, classes: Mapping[int, tuple[str, str]]) -> tuple[Array, Colouring]:
    """Codes as places among those of the `classes` that occur."""
    present = [code for code in classes if (codes == code).any()]
    values = np.full(codes.shape, np.nan)
    for place, code in enumerate(present):
        values[codes == code] = place
    return values, Colouring((-0.5, max(len(present), 1) - 0.5), classes=[classes[code] for code in present])


def maps(
    data: Any, bands: Mapping[str, Any] | None = None, show: Sequence[str] | None = None, *, use_scale: bool = False
) -> Figure:
    """Draw a map of each band, and a result's scale, trust and status.

    Background is grey, and in the bands so are flagged spectra. The colours span the 1st to the 99th percentile. A list
    of spectra has no map, so each panel is a plot of its first two principal component scores, coloured likewise.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        What `dsae.read` or `dsae.correct` returns. A lazy image is read chunk by chunk.
    bands : dict, optional
        Two wavenumbers in cm⁻¹ for each name. By default amide I, ester and phosphate, where they were measured.
    show : sequence of str, optional
        Which of a result's own maps to add. By default scale and trust where it has them, and an image's status.
    use_scale : bool, default False
        Whether to multiply a result by its scale, so that the bands show amounts and not composition.

    Returns
    -------
    matplotlib.figure.Figure
    """
    image = as_image(data)
    if image.ndim > 3:
        raise InputError(f"the dimensions are {image.dims}: pass one image or one list of spectra")
    if use_scale and "scale" not in image.coords:
        raise InputError("use_scale needs the scale that predict writes, and these spectra have none: leave it out")
    bands = _checked_bands(bands, image["wavenumber"].values)
    names = _checked_maps(show, image)
    if image.ndim == 2:
        drawn = draw_sample([image])
        image = drawn.images[0]

    spectra = image * image["scale"] if use_scale else image
    measured = band_maps(spectra, bands, without_blanks=image.ndim == 3 and "status" not in image.coords)
    panels = _band_panels(measured, bands, y_label(derivative_order(image)))
    panels |= _own_panels(measured, names, given=show is not None)
    if not panels:
        raise InputError("there is nothing to map: give a band that was measured, as in bands={'CH2': [2835, 2870]}")
    aspect = 1.0 if image.ndim == 2 else image.shape[0] / image.shape[1]
    figure, grid = _panel_grid(len(panels), aspect)
    scores = Scores.fit(image.values) if image.ndim == 2 else None
    for axes, (title, (values, colouring)) in zip(grid, panels.items(), strict=True):
        if scores:
            _draw_scores(axes, title, scores, values, colouring)
        else:
            draw_map(axes, title, values, colouring, runs_upward(image))
    _label_outer(grid)
    if scores:
        figure.supxlabel(f"Each point is a spectrum ({drawn.tally})", fontsize="small")
    return figure


def runs_upward(image: xr.DataArray) -> bool:
    """Whether the first row of an image is at the bottom, as the microscope shows it."""
    if image.ndim != 3 or image.attrs.get("origin") != "lower":
        return False
    rows = image[image.dims[0]].values
    return bool(rows[0] <= rows[-1])


def band_title(name: str, limits: Sequence[float], between: str = ", ") -> str:
    """Return the title of a band's map: its name and its range."""
    return f"{name[:1].upper()}{name[1:]}{between}{min(limits):g}-{max(limits):g} cm⁻¹"


def measured_bands(axis: Array) -> dict[str, Any]:
    """Return the usual bands that the axis covers."""
    return {name: limits for name, limits in BANDS.items() if len(band_channels(axis, limits))}


def band_maps(image: xr.DataArray, bands: Mapping[str, Any], without_blanks: bool = False) -> xr.DataArray:
    """(..., bands) in memory, with the image's own maps. A lazy image is read once, chunk by chunk."""
    return xr.apply_ufunc(
        partial(_measured, image["wavenumber"].values, list(bands.values()), without_blanks),
        image.chunk(wavenumber=-1) if image.chunks else image,
        input_core_dims=[["wavenumber"]],
        output_core_dims=[["band"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"band": len(bands)}},
    ).compute()


def draw_map(
    axes: Axes,
    title: str,
    values: Array,
    colouring: Colouring,
    upward: bool,
    extent: tuple[float, float, float, float] | None = None,
    axis_labels: tuple[str, str] = ("Column", "Row"),
) -> None:
    """(rows, columns) with a colour bar. `extent` is as for `imshow`, from the first row to the last."""
    colours = colouring.mappable().cmap
    axes.imshow(values, colours, Normalize(*colouring.limits), interpolation="nearest", origin="lower", extent=extent)
    axes.set_autoscale_on(False)
    if not upward:
        axes.invert_yaxis()
    axes.locator_params(integer=True, nbins=4, min_n_ticks=1)
    label(axes, title, *axis_labels)
    axes.spines[:].set_visible(True)
    _add_colour_bar(axes, colouring)


def _draw_scores(axes: Axes, title: str, scores: Scores, values: Array, colouring: Colouring) -> None:
    colours = colouring.mappable()
    size = np.clip(2000 / len(values), 3, 18)
    first, second = scores.values.T
    axes.scatter(first, second, s=size, c=colours.to_rgba(values), edgecolors="0.35", linewidths=size / 80)
    axes.set_box_aspect(1)
    axes.locator_params(nbins=4)
    label(axes, title, *scores.labels)
    _add_colour_bar(axes, colouring)


def _add_colour_bar(axes: Axes, colouring: Colouring) -> None:
    bar = axes.figure.colorbar(colouring.mappable(), cax=axes.inset_axes((1.04, 0, 0.05, 1)))
    bar.ax.tick_params(labelsize="x-small")
    bar.ax.yaxis.get_offset_text().set(fontsize="x-small", horizontalalignment="left")
    bar.set_label(colouring.quantity, fontsize="x-small", **LITERAL)
    if colouring.classes:
        names = [shortened(name, _LONGEST_TITLE) for name, _ in colouring.classes]
        bar.set_ticks(range(len(names)), labels=names, **LITERAL)


def _measured(axis: Array, bands: list[Any], without_blanks: bool, block: Array) -> Array:
    values = np.empty((*block.shape[:-1], len(bands)))
    # Line by line, so that no copy of a large image is made.
    for line, rows in enumerate(block) if block.ndim == 3 else [(..., block)]:
        for at, limits in enumerate(bands):
            values[line, :, at] = band_map(rows, axis, limits)
        if without_blanks:
            values[line][~holds_material(rows, axis)] = np.nan
    return values


def _band_panels(measured: xr.DataArray, bands: Mapping[str, Any], quantity: str) -> dict[str, tuple[Array, Colouring]]:
    if "status" in measured.coords:
        ok = measured["status"] == Status.OK
        measured = measured.where(ok if ok.any() else ok.copy(data=has_material(measured["status"].values)))
    panels = {}
    for (name, limits), shown in zip(bands.items(), np.moveaxis(measured.values, -1, 0), strict=True):
        title = band_title(shortened(name, _LONGEST_TITLE), limits, "\n")
        panels[title] = shown, Colouring(colour_limits(shown), quantity=quantity)
    return panels


def _own_panels(measured: xr.DataArray, names: list[str], given: bool) -> dict[str, tuple[Array, Colouring]]:
    present = has_material(measured["status"].values) if "status" in measured.coords else True
    panels = {}
    for name in names:
        values = measured[name].values
        if name == "status":
            panels["Status"] = as_classes(values, STATUS_CLASSES)
        elif given or np.isfinite(values).any():
            shown = np.where(present, values, np.nan)
            colouring = Colouring((0, 1), "RdYlBu") if name == "trust" else Colouring(colour_limits(shown), "magma")
            panels[shortened(name.replace("_", " ").capitalize(), _LONGEST_TITLE)] = shown, colouring
    return panels


def _checked_bands(bands: Any, axis: Array) -> dict[str, Any]:
    if bands is None:
        return measured_bands(axis)
    if not isinstance(bands, Mapping):
        raise InputError(f"bands is {bands!r}: give each band by name, as in {{'ester': [1720, 1770]}}")
    for limits in bands.values():
        band_map(np.zeros(len(axis)), axis, limits)
    return {str(name): limits for name, limits in bands.items()}


def _checked_maps(show: Sequence[str] | None, image: xr.DataArray) -> list[str]:
    held = [
        str(n) for n, values in image.coords.items() if values.dims == image.dims[:-1] and values.dtype.kind in "fiub"
    ]
    if show is None:
        # Of a list, only the spectra that are ok are drawn.
        return [name for name in MAPS if name in held and (name != "status" or image.ndim == 3)]
    names = [show] if isinstance(show, str) else list(show)
    if missing := [name for name in names if name not in held]:
        raise InputError(f"there is no map named {missing[0]!r}: these spectra have {', '.join(held) or 'none'}")
    return names


def _label_outer(grid: list[Axes]) -> None:
    """All panels have the same axes, so only the first of a row and the last of a column name them."""
    across = _across(len(grid))
    for panel, axes in enumerate(grid):
        if panel % across:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
        if panel < len(grid) - across:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)


def _across(count: int) -> int:
    """Four panels make a square."""
    return _ACROSS - 1 if count == _ACROSS + 1 else min(count, _ACROSS)


def _panel_grid(count: int, aspect: float) -> tuple[Figure, list[Axes]]:
    across = _across(count)
    down = math.ceil(count / across)
    width = WIDTH / max(across, 2)
    height = (width - _MARGIN) * np.clip(aspect, *_ASPECTS) + _TITLE_HEIGHT
    figure = new_figure(down * height + _TITLE_HEIGHT, across * width)
    return figure, [figure.add_subplot(down, across, panel + 1) for panel in range(count)]
