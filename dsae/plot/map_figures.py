"""Figures of band maps and of a result's own maps. For a list of spectra they are plots of scores."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from dsae.io.image import pixel_sides_um
from dsae.plot.derivatives import y_label
from dsae.plot.inputs import Scores, as_image, draw_sample, holds_material, named
from dsae.plot.style import BLANK, COLOURS, INK, LITERAL, WIDTH, given_axes, label, new_figure, shortened
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.measures import BANDS, ERROR_SUFFIX, band_channels, band_measure, measure_attrs, named_bands
from dsae.spectra.status import MAPS, Status, derivative_order, has_material

_STATUS_COLOURS = ("#009e73", "#cfcfcf", "#222222", "#e69f00", "#d55e00")
STATUS_CLASSES = {int(code): (code.label, colour) for code, colour in zip(Status, _STATUS_COLOURS, strict=True)}
_NUMBERED = ("cluster", "region")  # the maps of an analysis that count classes from 1
_PERCENTILES = (1, 99)
# The ends of a colour bar that are pointed, by whether any value lies below it and above it.
_POINTED_ENDS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}
_ACROSS, _MOST_ACROSS = 3, 4
# A pixel is faded to this opacity if its value, give or take its error, spans over this share of the colour bar.
_FADED, _READABLE = 0.25, 0.5
_UNCERTAIN = 4  # times the median error
_FADED_NOTE = "Pale pixels are uncertain: the value ± its error covers more than half of the colour bar."
_LONGEST_TITLE = 30
_MARGIN = 0.85  # inches of a panel's width that its colour bar and labels take
_BAR_BELOW = 0.09  # inches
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


_TRUST = Colouring((0, 1), "RdYlBu")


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


class _Panel(NamedTuple):
    title: str
    values: Array
    colouring: Colouring
    errors: Array | None = None


class _Sheet(NamedTuple):
    """The panels of one image by their names. `places` has its positions, and a list has `scores` in their place."""

    panels: dict[str, _Panel]
    places: xr.DataArray | xr.Dataset
    objects: Array | None = None
    scores: Scores | None = None
    tally: str = ""


def maps(
    data: Any,
    bands: Mapping[str, Any] | Sequence[str] | None = None,
    show: Sequence[str] | None = None,
    *,
    use_scale: bool = False,
    limits: Mapping[str, tuple[float, float]] | None = None,
    ax: Any = None,
) -> Figure:
    """Draw maps of bands and ratios, and a result's scale, trust and status.

    Background is grey, and in the bands so are flagged spectra. Where the size of the pixels is known, each map has a
    scale bar. A list of spectra has no map, so each panel is a plot of its first two principal component scores,
    coloured likewise.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset, or a dict or list of them
        What `dsae.read` or `dsae.correct` returns, or the `maps` of `dsae.analyze`. In those, objects are outlined, and
        a pixel is faded if its value ± its error covers over half of the colour bar. Several images share one bar.
    bands : list of str, or dict, optional
        Names of measures, such as "lipid" and "sheet/helix", or two wavenumbers in cm⁻¹ for each name of your own.
        By default amide I, ester and phosphate, or the ratios of an analysis.
    show : sequence of str, optional
        Which of a result's own maps to add. By default scale, trust and status, unless `bands` is a list of names.
    use_scale : bool, default False
        Whether to multiply a result by its scale, so that the bands show amounts and not composition.
    limits : dict, optional
        The two ends of the colour bar, by the name of a band or a map. By default the 1st and the 99th percentile.
    ax : matplotlib.axes.Axes, or one for each panel, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
    """
    bands = [bands] if isinstance(bands, str) else bands
    show = [show] if isinstance(show, str) else show
    sheets = [(name, _sheet(each, bands, show, use_scale)) for name, each in named(data)]
    shown = [key for key in sheets[0][1].panels if all(key in sheet.panels for _, sheet in sheets)]
    if not shown:
        raise InputError("there is nothing to map: give a band that was measured, as in bands={'CH2': [2835, 2870]}")
    ends = _checked_limits(limits, shown)
    count = len(sheets) * len(shown)
    across = len(shown) if len(sheets) > 1 and 1 < len(shown) <= _MOST_ACROSS else _across(count)
    aspect = max(_aspect(sheet) for _, sheet in sheets)
    figure, grid = _panel_grid(count, across, aspect) if ax is None else given_axes(ax, count)

    colourings = {key: _shared_colouring([sheet.panels[key] for _, sheet in sheets], ends.get(key)) for key in shown}
    is_faded = False
    for axes, ((name, sheet), key) in zip(grid, product(sheets, shown), strict=True):
        panel = sheet.panels[key]
        heading = f"{shortened(name, _LONGEST_TITLE)}\n{panel.title}" if name else panel.title
        is_faded |= _draw_panel(axes, heading, panel._replace(colouring=colourings[key] or panel.colouring), sheet)
    if ax is None:
        if len(sheets) == 1:
            _label_outer(grid, across)
        notes = [f"Each point is a spectrum ({sheet.tally})" for _, sheet in sheets[:1] if sheet.scores]
        notes += [_FADED_NOTE] if is_faded else []
        figure.supxlabel("\n".join(notes), fontsize="small")
    return figure


def _sheet(data: Any, bands: Any, show: Sequence[str] | None, use_scale: bool) -> _Sheet:
    if isinstance(data, xr.Dataset) and "wavenumber" not in data.dims:
        if use_scale or isinstance(bands, Mapping):
            raise InputError("these maps are measured already: give use_scale and your own bands to dsae.analyze")
        return _analysis_sheet(data, bands, show)
    image = as_image(data)
    if image.ndim > 3:
        raise InputError(f"the dimensions are {image.dims}: pass one image or one list of spectra")
    if use_scale and "scale" not in image.coords:
        raise InputError("use_scale needs the scale that predict writes, and these spectra have none: leave it out")
    are_named = bands is not None and not isinstance(bands, Mapping)
    bands = _checked_bands(bands, image["wavenumber"].values)
    names = _checked_maps([] if are_named and show is None else show, image)
    drawn = draw_sample([image]) if image.ndim == 2 else None
    image = drawn.images[0] if drawn else image

    spectra = (image * image["scale"]).assign_attrs(image.attrs) if use_scale else image
    measured = band_maps(spectra, bands, without_blanks=image.ndim == 3 and "status" not in image.coords)
    panels = _band_panels(measured, bands, y_label(derivative_order(image)))
    panels |= _own_panels(measured, names, given=show is not None)
    return _Sheet(panels, image, None, Scores.fit(image.values), drawn.tally) if drawn else _Sheet(panels, image)


def _analysis_sheet(found: xr.Dataset, bands: Any, show: Sequence[str] | None) -> _Sheet:
    held = [str(name) for name in found.data_vars]
    ratios = [name for name in held if "/" in name and not name.endswith(ERROR_SUFFIX)]
    names = [*(bands or ()), *(show or ())] or ratios
    if missing := [name for name in names if name not in held]:
        raise InputError(f"there is no map named {missing[0]!r}: this analysis has {', '.join(held)}")
    if len(found.dims) != 2:
        raise InputError("this analysis is of a list of spectra, which has no map: draw its result instead")
    found = found.transpose("y", "x", ..., missing_dims="ignore")
    panels = {name: _analysis_panel(found, name) for name in names}
    return _Sheet(panels, found, found["object"].values if "object" in found else None)


def _analysis_panel(found: xr.Dataset, name: str) -> _Panel:
    values, errors = found[name].values, found.get(name + ERROR_SUFFIX)
    if name in _NUMBERED:
        classes = {at + 1: (str(at + 1), COLOURS[at % len(COLOURS)]) for at in range(values.max())}
        return _Panel(_title(name), *as_classes(values, classes))
    colouring = Colouring(colour_limits(values), quantity=found[name].attrs.get("long_name", ""))
    return _Panel(_title(name), values, colouring, None if errors is None else errors.values)


def _title(name: str) -> str:
    text = shortened(name.replace("_", " ").replace("/", " / "), _LONGEST_TITLE)
    return text[:1].upper() + text[1:]


def _checked_limits(limits: Any, names: list[str]) -> dict[str, tuple[float, float]]:
    """The ends of the colour bar by the names of the maps, which may also be written as in their titles."""
    example = f"give the lower and the upper end for each map, as in {{{names[0]!r}: (0, 1)}}"
    if limits is not None and not isinstance(limits, Mapping):
        raise InputError(f"limits is {limits!r}: {example}")
    by_title = {_title(name): name for name in names}
    checked = {}
    for given, ends in (limits or {}).items():
        name = given if given in names else by_title.get(_title(str(given)))
        if name is None:
            raise InputError(f"limits has {given!r}, which is not drawn: choose from {', '.join(names)}")
        if np.shape(ends) != (2,) or not all(isinstance(end, Real) for end in ends) or not ends[0] < ends[1]:
            raise InputError(f"limits has {ends!r} for {given}: {example}")
        checked[name] = float(ends[0]), float(ends[1])
    return checked


def _shared_colouring(panels: list[_Panel], given: tuple[float, float] | None) -> Colouring | None:
    """None where each panel keeps its own, as those of classes and of trust do."""
    first = panels[0].colouring
    if any(panel.colouring.classes for panel in panels) or (first is _TRUST and given is None):
        return None
    return first._replace(limits=given or colour_limits(np.concatenate([_readable(panel) for panel in panels])))


def _readable(panel: _Panel) -> Array:
    """Its values, without the most uncertain ones, which would take up the colours."""
    if panel.errors is None or np.isnan(panel.errors).all():
        return panel.values.ravel()
    return panel.values[panel.errors <= _UNCERTAIN * np.nanmedian(panel.errors)]


def _draw_panel(axes: Axes, title: str, panel: _Panel, sheet: _Sheet) -> bool:
    """Return whether any pixel is faded."""
    if sheet.scores:
        _draw_scores(axes, title, sheet.scores, panel.values, panel.colouring)
        return False
    sides_um = pixel_sides_um(sheet.places)
    start, steps = (-0.5, np.ones(2)) if sides_um is None else (0, np.array(sides_um))
    width, height = steps * panel.values.shape[::-1]
    extent = (start, start + width, start, start + height)
    draw_map(axes, title, panel.values, panel.colouring, runs_upward(sheet.places), extent)
    if sheet.objects is not None:
        draw_edges(axes, start + steps * (outlines(sheet.objects) + 0.5), INK, 0.5)
    if sides_um is not None:
        add_scale_bar(axes, width)
    if panel.errors is None:
        return False
    ends = panel.colouring.limits
    spanned = (panel.values + panel.errors).clip(*ends) - (panel.values - panel.errors).clip(*ends)
    faded = spanned > _READABLE * np.ptp(ends)
    axes.images[-1].set_alpha(np.where(faded, _FADED, 1.0))
    return bool(faded.any())


def outlines(labels: Array) -> Array:
    """(edges, 2 ends, column and row): the sides of pixels that lie between two labels. A pixel's centre is whole."""
    padded = np.pad(labels, 1)
    row, column = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
    upright = np.stack([[column, row], [column, row + 1]]).transpose(2, 0, 1)
    row, column = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
    level = np.stack([[column, row], [column + 1, row]]).transpose(2, 0, 1)
    return np.concatenate([upright, level]) - 0.5


def draw_edges(axes: Axes, edges: Array, colour: str, width: float) -> None:
    """Draw `outlines` as one broken line, which is far quicker than a line for each."""
    broken = np.pad(edges, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    axes.plot(*broken.T, color=colour, linewidth=width, solid_capstyle="projecting", gid="outlines")


def scale_bar_um(width_um: float) -> float:
    """A round length of up to a quarter of a map's width."""
    power = 10 ** math.floor(math.log10(width_um / 4))
    return max(step * power for step in (1, 2, 5) if step * power <= width_um / 4)


def add_scale_bar(axes: Axes, width_um: float) -> None:
    """Draw one below a map of that width, where it hides no pixel. It takes the place of the ticks."""
    length = scale_bar_um(width_um)
    bar = ScaledTranslation(0, -_BAR_BELOW, axes.figure.dpi_scale_trans)
    below = axes.transAxes + bar
    axes.plot([0, length / width_um], [0, 0], color=INK, lw=2.5, solid_capstyle="butt", transform=below, clip_on=False)
    axes.text(length / width_um, 0, f" {length:g} µm", transform=below, va="center", fontsize="small")
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")


def runs_upward(image: xr.DataArray | xr.Dataset) -> bool:
    """Whether the first row of an image is at the bottom, as the microscope shows it."""
    if "y" not in image.dims or image.attrs.get("origin") != "lower":
        return False
    rows = image["y"].values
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
        partial(_measured, image["wavenumber"].values, list(bands.values()), derivative_order(image), without_blanks),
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
    norm = Normalize(*colouring.limits)
    drawn = axes.imshow(values, colours, norm, interpolation="nearest", origin="lower", extent=extent)
    left, right, first, last = drawn.get_extent()
    axes.set(xlim=(left, right), ylim=(first, last) if upward else (last, first))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    label(axes, title, *axis_labels)
    axes.spines[:].set_visible(True)
    _add_colour_bar(axes, colouring, values)


def _draw_scores(axes: Axes, title: str, scores: Scores, values: Array, colouring: Colouring) -> None:
    colours = colouring.mappable()
    size = np.clip(2000 / len(values), 3, 18)
    first, second = scores.values.T
    axes.scatter(first, second, s=size, c=colours.to_rgba(values), edgecolors="0.35", linewidths=size / 80)
    axes.set_box_aspect(1)
    axes.locator_params(nbins=4)
    label(axes, title, *scores.labels)
    _add_colour_bar(axes, colouring, values)


def _add_colour_bar(axes: Axes, colouring: Colouring, values: Array) -> None:
    low, high = colouring.limits
    pointed = _POINTED_ENDS[bool((values < low).any()), bool((values > high).any())]
    bar = axes.figure.colorbar(colouring.mappable(), cax=axes.inset_axes((1.04, 0, 0.05, 1)), extend=pointed)
    bar.ax.tick_params(labelsize="x-small")
    bar.ax.yaxis.get_offset_text().set(fontsize="x-small", horizontalalignment="left")
    bar.set_label(colouring.quantity, fontsize="x-small", **LITERAL)
    if colouring.classes:
        names = [shortened(name, _LONGEST_TITLE) for name, _ in colouring.classes]
        bar.set_ticks(range(len(names)), labels=names, **LITERAL)


def _measured(axis: Array, bands: list[Any], derivative: int, without_blanks: bool, block: Array) -> Array:
    values = np.empty((*block.shape[:-1], len(bands)))
    # Line by line, so that no copy of a large image is made.
    for line, rows in enumerate(block) if block.ndim == 3 else [(..., block)]:
        for at, limits in enumerate(bands):
            values[line, :, at] = band_measure(
                rows, axis, limits, derivative=derivative if isinstance(limits, str) else 0
            )
        if without_blanks:
            values[line][~holds_material(rows, axis)] = np.nan
    return values


def _band_panels(measured: xr.DataArray, bands: Mapping[str, Any], quantity: str) -> dict[str, _Panel]:
    if "status" in measured.coords:
        ok = measured["status"] == Status.OK
        measured = measured.where(ok if ok.any() else ok.copy(data=has_material(measured["status"].values)))
    panels = {}
    for (name, limits), shown in zip(bands.items(), np.moveaxis(measured.values, -1, 0), strict=True):
        if isinstance(limits, str):
            title, own = _title(name), measure_attrs(name, named_bands(name))["long_name"]
        else:
            title, own = band_title(shortened(name, _LONGEST_TITLE), limits, "\n"), quantity
        panels[name] = _Panel(title, shown, Colouring(colour_limits(shown), quantity=own))
    return panels


def _own_panels(measured: xr.DataArray, names: list[str], given: bool) -> dict[str, _Panel]:
    present = has_material(measured["status"].values) if "status" in measured.coords else True
    panels = {}
    for name in names:
        values = measured[name].values
        if name == "status":
            panels[name] = _Panel("Status", *as_classes(values, STATUS_CLASSES))
        elif given or np.isfinite(values).any():
            shown = np.where(present, values, np.nan)
            colouring = _TRUST if name == "trust" else Colouring(colour_limits(shown), "magma")
            panels[name] = _Panel(_title(name), shown, colouring)
    return panels


def _checked_bands(bands: Any, axis: Array) -> dict[str, Any]:
    if bands is None:
        return measured_bands(axis)
    if not isinstance(bands, Mapping):
        if not all(isinstance(name, str) for name in bands):
            raise InputError(f"bands is {bands!r}: give each band by name, as in {{'ester': [1720, 1770]}}")
        bands = {name: name for name in bands}
    for limits in bands.values():
        band_measure(np.zeros(len(axis)), axis, limits)
    return {str(name): limits for name, limits in bands.items()}


def _checked_maps(show: Sequence[str] | None, image: xr.DataArray) -> list[str]:
    held = [
        str(n) for n, values in image.coords.items() if values.dims == image.dims[:-1] and values.dtype.kind in "fiub"
    ]
    if show is None:
        # Of a list, only the spectra that are ok are drawn.
        return [name for name in MAPS if name in held and (name != "status" or image.ndim == 3)]
    if missing := [name for name in show if name not in held]:
        raise InputError(f"there is no map named {missing[0]!r}: these spectra have {', '.join(held) or 'none'}")
    return list(show)


def _label_outer(grid: list[Axes], across: int) -> None:
    """All panels have the same axes, so only the first of a row and the last of a column name them."""
    for panel, axes in enumerate(grid):
        if panel % across:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
        if panel < len(grid) - across:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)


def _aspect(sheet: _Sheet) -> float:
    """The height of its panels over their width."""
    if sheet.scores:
        return 1.0
    rows, columns = next(iter(sheet.panels.values())).values.shape
    sides_um = pixel_sides_um(sheet.places)
    return rows / columns * (1 if sides_um is None else sides_um[1] / sides_um[0])


def _across(count: int) -> int:
    """Four panels make a square."""
    return _ACROSS - 1 if count == _ACROSS + 1 else min(count, _ACROSS)


def _panel_grid(count: int, across: int, aspect: float) -> tuple[Figure, list[Axes]]:
    down = math.ceil(count / across)
    width = WIDTH / max(across, 2)
    height = (width - _MARGIN) * np.clip(aspect, *_ASPECTS) + _TITLE_HEIGHT
    figure = new_figure(down * height + _TITLE_HEIGHT, across * width)
    return figure, [figure.add_subplot(down, across, panel + 1) for panel in range(count)]
