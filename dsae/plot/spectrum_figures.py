"""Figures of spectra, of spectra before and after their correction, and of their singular values."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from dsae.plot.derivatives import SMOOTHING, default_ranges, differentiated, second_derivatives, size_ratios, y_label
from dsae.plot.inputs import Drawn, Scores, as_image, by_name, draw_sample
from dsae.plot.lines import SINGLE_HEIGHT, SpectraView, Trace, named_lines, stacked
from dsae.plot.style import COLOURS, given_axes, label, new_figure, shortened
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import derivative_order

_EXAMPLE_PERCENTILES = (2, 98)
_LEAST_SHARE = 1e-9  # of the first singular value, so that zero has a place on a logarithmic scale
_FEW_DECADES = 300
_UNDERLAY = "#b5b5b5"
_UNDERLAY_WIDTH = 2.6  # points: it still shows where the line on top agrees with it


def spectra(
    data: Any,
    wavenumbers: ArrayLike | None = None,
    *,
    limits: ArrayLike | None = None,
    derivative: int = 0,
    smoothing: float = SMOOTHING,
    examples: int = 0,
    spread: bool = True,
    ax: Any = None,
) -> Figure:
    """Draw the mean spectrum of one or more images or results.

    Background, invalid and flagged spectra are left out, and gaps stay gaps. Beyond 4,096 spectra a fixed sample is
    drawn, and the legend says so.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset, or a dict or list of them
        What `dsae.read` or `dsae.correct` returns, or a part of it. A dict's keys go into the legend, and for a list
        the names of its files.
    wavenumbers : (channels,) array, optional
        In cm⁻¹, for plain (..., channels) arrays in place of those.
    limits : (float, float) or a list of them, optional
        The range to show in cm⁻¹, by default all. Several ranges are drawn on a broken axis.
    derivative : {0, 1, 2}, default 0
        Taken by a cubic filter (Savitzky and Golay 1964), per cm⁻¹ of rising wavenumber.
    smoothing : float, default 20
        The width of that filter in cm⁻¹.
    examples : int, default 0
        Draw up to this many single spectra of each, chosen to differ, in place of the mean.
    spread : bool, default True
        Whether to shade one standard deviation between the spectra.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made. Spectra that the axes hold already stay in the legend.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check_options(smoothing, examples, fewest=0)
    if not isinstance(derivative, Integral) or derivative not in (0, 1, 2):
        raise InputError(f"derivative is {derivative!r}: choose 0, 1 or 2")
    named = by_name(data, wavenumbers)
    traces = []
    colours_used = 0 if ax is None else len(named_lines(given_axes(ax, 1)[1][0]))
    for number, (name, image) in enumerate(named, colours_used):
        drawn = draw_sample([image])
        axis, rows = drawn.images[0]["wavenumber"].values, drawn.images[0].values
        chosen = varied_examples(rows, examples) if examples else slice(None)
        rows = differentiated(rows[chosen], axis, derivative, smoothing) if derivative else rows[chosen]
        if not examples:
            mean = Trace.numbered(number, _entry(name, drawn), axis, rows)
            traces.append(mean if spread else mean._replace(spread=None))
        elif len(named) == 1:
            traces += unnamed_traces(axis, rows)
        else:
            entries = [shortened(name)] + [""] * (len(rows) - 1)
            traces += [Trace.numbered(number, entry, axis, row[None]) for entry, row in zip(entries, rows, strict=True)]

    orders = {derivative + derivative_order(image) for _, image in named}
    quantity = y_label(orders.pop()) if len(orders) == 1 else "Absorbance or its derivative"
    heading = "" if examples else "Mean ± SD" if any(trace.spread is not None for trace in traces) else "Mean"
    return stacked([SpectraView("", traces, quantity, limits=limits, legend_title=heading)], SINGLE_HEIGHT, ax)


def compare(
    image: Any,
    result: Any,
    *,
    limits: ArrayLike | None = None,
    smoothing: float = SMOOTHING,
    examples: int = 5,
    ax: Any = None,
) -> Figure:
    """Draw spectra before and after their correction, and overlay the mean second derivatives of both.

    A second derivative ignores a smooth baseline, so the last panel shows what happened to the bands themselves. Each
    raw spectrum is scaled there to fit its correction. Background, invalid and flagged spectra are left out.

    Parameters
    ----------
    image : xarray.DataArray
        What `dsae.read` returned.
    result : xarray.Dataset or xarray.DataArray, or a dict of them
        What `dsae.correct` made of it, or that read from a file. A dict gives several corrections by name.
    limits : (float, float) or a list of them, optional
        The range to show in cm⁻¹. By default all, and for the derivatives 950-1800 and 2800-3050.
    smoothing : float, default 20
        The width in cm⁻¹ of the cubic filter that takes the derivatives (Savitzky and Golay 1964).
    examples : int, default 5
        The most single spectra to draw. They are chosen to differ, and each has one colour throughout.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw: one for the raw spectra, one for each result, and one for the derivatives.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check_options(smoothing, examples, fewest=1)
    image = as_image(image)
    results = [(name or "Corrected", each) for name, each in by_name(result)]
    for _, each in results:
        _check_same_spectra(image, each)
    drawn = draw_sample([image, *(each for _, each in results)])
    names = ["Raw", *(shortened(name) for name, _ in results)]
    views = example_views(names, drawn, varied_examples(drawn.images[-1].values, examples), limits)
    overlay = overlay_view(names, drawn, limits, smoothing)
    return stacked([*views, overlay] if overlay else views, ax=ax)


def example_views(names: list[str], drawn: Drawn, chosen: Array, limits: ArrayLike | None = None) -> list[SpectraView]:
    """A plot of the `chosen` spectra for each image, under its name."""
    return [
        SpectraView(
            name, unnamed_traces(image["wavenumber"].values, image.values[chosen]), _quantity(image), limits=limits
        )
        for name, image in zip(names, drawn.images, strict=True)
    ]


def overlay_view(
    names: list[str], drawn: Drawn, limits: ArrayLike | None = None, smoothing: float = SMOOTHING
) -> SpectraView | None:
    """The mean second derivative of each image, scaled to the last. The first is raw. None if they cannot be taken."""
    result = drawn.images[-1]
    axis = result["wavenumber"].values
    curves = [second_derivatives(each, result, smoothing) for each in drawn.images]
    scaled = np.array([each / size_ratios(each, curves[-1], axis)[:, None] for each in curves])
    related = np.isfinite(scaled).any(2).all(0)
    if not related.any():
        return None
    raw, *means = scaled[:, related].mean(1, keepdims=True)
    traces = [Trace.from_rows("Raw, scaled", _UNDERLAY, axis, raw)._replace(width=_UNDERLAY_WIDTH)]
    traces += [Trace.numbered(number, names[number + 1], axis, mean) for number, mean in enumerate(means)]
    limits = default_ranges(axis) if limits is None else limits
    tally = drawn._replace(numbers=drawn.numbers[related]).tally
    return SpectraView(f"Mean second derivative ({tally})", traces, y_label(2), limits=limits)


def _check_options(smoothing: Any, examples: Any, fewest: int) -> None:
    if not isinstance(smoothing, Real) or not 0 < float(smoothing) < np.inf:
        raise InputError(f"smoothing is {smoothing!r}: give a width in cm-1, such as {SMOOTHING:g}")
    if not isinstance(examples, Integral) or int(examples) < fewest:
        raise InputError(f"examples is {examples!r}: give a whole number of {fewest} or more")


def _check_same_spectra(image: xr.DataArray, result: xr.DataArray) -> None:
    remedy = "pass an image and its own correction, or the same part of both"
    if "status" in image.coords and "status" not in result.coords:
        raise InputError(f"the first is a result and the second is not: {remedy}, in that order")
    if image.shape[:-1] != result.shape[:-1]:
        raise InputError(f"the image has {image.shape[:-1]} spectra and the result {result.shape[:-1]}: {remedy}")
    for name in {"x", "y"} & set(image.indexes) & set(result.indexes):
        if not np.allclose(image[name].values, result[name].values):
            raise InputError(f"the image and the result lie at different {name}: {remedy}")


def _quantity(image: xr.DataArray) -> str:
    return y_label(derivative_order(image))


def _entry(name: str, drawn: Drawn) -> str:
    return f"{shortened(name)} ({drawn.tally})" if name else drawn.tally


def unnamed_traces(axis: Array, rows: Array) -> list[Trace]:
    """An unnamed line for each of (spectra, channels)."""
    return [Trace.numbered(number, "", axis, row[None]) for number, row in enumerate(rows)]


def varied_examples(rows: Array, count: int) -> Array:
    """Evenly along the first principal component, so that rare chemistry is shown too."""
    if len(rows) <= count:
        return np.arange(len(rows))
    scores = Scores.fit(rows).values[:, 0]
    low, high = np.percentile(scores, _EXAMPLE_PERCENTILES)
    targets = np.linspace(low, high, count) if count > 1 else [np.median(scores)]
    chosen: list[int] = []
    for target in targets:
        distances = abs(scores - target)
        distances[chosen] = np.inf
        chosen.append(int(distances.argmin()))
    return np.array(chosen)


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
