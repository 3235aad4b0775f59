"""Figures of band maps and of a result's own maps. For a list of spectra they are plots of scores."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from dsae.io.image import pixel_size_um
from dsae.plot.derivatives import y_label
from dsae.plot.inputs import Scores, as_image, draw_sample, holds_material, named
from dsae.plot.style import BLANK, INK, LITERAL, WIDTH, given_axes, label, new_figure, shortened
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.measures import BANDS, ERROR_SUFFIX, band_channels, band_measure, measure_attrs, named_bands
from dsae.spectra.status import MAPS, Status, derivative_order, has_material

_STATUS_COLOURS = ("#009e73", "#cfcfcf", "#222222", "#e69f00", "#d55e00")
STATUS_CLASSES = {int(code): (code.label, colour) for code, colour in zip(Status, _STATUS_COLOURS, strict=True)}
_PERCENTILES = (1, 99)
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
    values: Array
    colouring: Colouring
    errors: Array | None = None


class _Sheet(NamedTuple):
    """The panels of one image by their titles. `places` has its positions, and a list has `scores` in their place."""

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

    Background is grey, and in the bands so are flagged spectra. Where the size of the pixels is known, the axes are in
    µm and each map has a scale bar. A list of spectra has no map, so each panel is a plot of its first two principal
    component scores, coloured likewise.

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
    sheets = [(name, _sheet(each, bands, show, use_scale)) for name, each in named(data)]
    titles = [title for title in sheets[0][1].panels if all(title in sheet.panels for _, sheet in sheets)]
    if not titles:
        raise InputError("there is nothing to map: give a band that was measured, as in bands={'CH2': [2835, 2870]}")
    count = len(sheets) * len(titles)
    across = len(titles) if len(sheets) > 1 and 1 < len(titles) <= _MOST_ACROSS else _across(count)
    aspect = max(1.0 if sheet.scores else np.divide(*sheet.panels[titles[0]].values.shape) for _, sheet in sheets)
    figure, grid = _panel_grid(count, across, aspect) if ax is None else given_axes(ax, count)

    colourings = {
        title: _shared_colouring([sheet.panels[title] for _, sheet in sheets], title, limits) for title in titles
    }
    is_faded = False
    for axes, ((name, sheet), title) in zip(grid, product(sheets, titles), strict=True):
        heading = f"{shortened(name, _LONGEST_TITLE)}\n{title}" if name else title
        panel = sheet.panels[title]
        is_faded |= _draw_panel(axes, heading, panel._replace(colouring=colourings[title] or panel.colouring), sheet)
    if ax is None:
        if len(sheets) == 1:
            _label_outer(grid, across)
        notes = [f"Each point is a spectrum ({sheet.tally})" for _, sheet in sheets[:1] if sheet.scores]
        notes += [_FADED_NOTE] if is_faded else []
        figure.supxlabel("\n".join(notes), fontsize="small")
    return figure


def _sheet(data: Any, bands: Any, show: Sequence[str] | None, use_scale: bool) -> _Sheet:
    if isinstance(data, xr.Dataset) and "wavenumber" not in data.dims:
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
    names = [*(bands or ()), *(show or ())] or [
        name for name in held if "/" in name and not name.endswith(ERROR_SUFFIX)
    ]
    if missing := [name for name in names if name not in held]:
        raise InputError(f"there is no map named {missing[0]!r}: this analysis has {', '.join(held)}")
    if len(found.dims) != 2:
        raise InputError("this analysis is of a list of spectra, which has no map: draw its result instead")
    panels = {}
    for name in names:
        values, errors = found[name].values, found.get(name + ERROR_SUFFIX)
        colouring = Colouring(colour_limits(values), quantity=found[name].attrs.get("long_name", ""))
        panels[_title(name)] = _Panel(values, colouring, None if errors is None else errors.values)
    return _Sheet(panels, found, found["object"].values if "object" in found else None)


def _title(name: str) -> str:
    text = shortened(name.replace("_", " ").replace("/", " / "), _LONGEST_TITLE)
    return text[:1].upper() + text[1:]


def _shared_colouring(panels: list[_Panel], title: str, limits: Mapping[str, Any] | None) -> Colouring | None:
    """None where each panel keeps its own, as those of classes and of trust do."""
    first = panels[0].colouring
    given = {_title(name): ends for name, ends in (limits or {}).items()}.get(title.partition("\n")[0])
    if given is None and (first.classes or first.limits == _TRUST.limits):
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
    size_um = pixel_size_um(sheet.places)
    rows, columns = panel.values.shape
    step = size_um or 1
    start = 0 if size_um else -0.5
    extent = (start, start + columns * step, start, start + rows * step)
    draw_map(axes, title, panel.values, panel.colouring, runs_upward(sheet.places), extent)
    if sheet.objects is not None:
        draw_edges(axes, start + step * (outlines(sheet.objects) + 0.5), INK, 0.5)
    if size_um:
        add_scale_bar(axes, columns * size_um)
    if panel.errors is None:
        return False
    ends = panel.colouring.limits
    spanned = (panel.values + panel.errors).clip(*ends) - (panel.values - panel.errors).clip(*ends)
    faded = spanned > _READABLE * np.ptp(ends)
    axes.images[0].set_alpha(np.where(faded, _FADED, 1.0))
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
        panels[title] = _Panel(shown, Colouring(colour_limits(shown), quantity=own))
    return panels


def _own_panels(measured: xr.DataArray, names: list[str], given: bool) -> dict[str, _Panel]:
    present = has_material(measured["status"].values) if "status" in measured.coords else True
    panels = {}
    for name in names:
        values = measured[name].values
        if name == "status":
            panels["Status"] = _Panel(*as_classes(values, STATUS_CLASSES))
        elif given or np.isfinite(values).any():
            shown = np.where(present, values, np.nan)
            colouring = _TRUST if name == "trust" else Colouring(colour_limits(shown), "magma")
            panels[_title(name)] = _Panel(shown, colouring)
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
    names = [show] if isinstance(show, str) else list(show)
    if missing := [name for name in names if name not in held]:
        raise InputError(f"there is no map named {missing[0]!r}: these spectra have {', '.join(held) or 'none'}")
    return names


def _label_outer(grid: list[Axes], across: int) -> None:
    """All panels have the same axes, so only the first of a row and the last of a column name them."""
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


def _panel_grid(count: int, across: int, aspect: float) -> tuple[Figure, list[Axes]]:
    down = math.ceil(count / across)
    width = WIDTH / max(across, 2)
    height = (width - _MARGIN) * np.clip(aspect, *_ASPECTS) + _TITLE_HEIGHT
    figure = new_figure(down * height + _TITLE_HEIGHT, across * width)
    return figure, [figure.add_subplot(down, across, panel + 1) for panel in range(count)]
