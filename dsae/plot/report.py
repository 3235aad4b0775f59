"""An HTML report: its sections, and the maps and spectra that are downsampled and encoded to embed in it."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jinja2 import Environment, PackageLoader
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from dsae.io.files import PathLike, atomic
from dsae.model.layout import model_grid
from dsae.plot.inputs import Scores
from dsae.plot.map_figures import runs_upward
from dsae.plot.style import BLANK, picture
from dsae.spectra.arrays import LARGEST_VALUE
from dsae.spectra.axis import Array, Resampler, covered, gaps
from dsae.spectra.gaps import usual_channels
from dsae.version import __version__

_MAP_SIDE = 200
_MOST_CHANNELS = 512
# A list's plot of scores, with its sizes in pixels.
_MOST_POINTS = 4000
_SCORES_SIZE = (480, 400)
_DOT_SCALE = 90.0  # the radius of a dot, times the root of their number
_DOT_RADII = (3.0, 9.0)
_FILLED = 0.9
_GRADIENT_STEP = 23  # colours of the palette to a stop of the colour bar
_LONGEST_FACT = 40
# A value is one of 255 levels, and the last byte value marks a missing one.
_TOP_LEVEL = 254
_MISSING = 255
# What a pixel costs the page, in bytes.
_BASE64_GROWTH = 1.34
_LIMITS_BYTES = 8
_FACTS_BYTES = 170
_NAME_BYTES = 500

MAX_BYTES = 9_000_000
_DPI = 180


def data_url(png: bytes) -> str:
    """A picture as text that a page can hold."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


@dataclass
class Map:
    """A picture of `size` (columns, rows), with a colour bar between `limits` or else a legend of names and colours."""

    title: str
    url: str
    size: tuple[int, int]
    clickable: bool
    axis_labels: Sequence[str] = ()  # of a plot of scores
    limits: tuple[str, str] | None = None
    gradient: str = ""
    legend: list[tuple[str, str]] = field(default_factory=list)


class Coded(NamedTuple):
    """A word for each spectrum, held as its index in `words`."""

    codes: Array
    words: Sequence[str]


class Layout:
    """Where each spectrum is drawn: at its pixel of an image, or for a list, at the scores of its row of `scored`.

    `points` has the (spectra, 2) places of a thinned list, as shares of a map's sides, or NaN without material.
    """

    def __init__(self, image: xr.DataArray, scored: xr.DataArray, clickable: bool = True) -> None:
        self.listed = image.ndim == 2
        self.count = image.size // image.shape[-1]
        self.clickable = clickable
        self.dims = image.dims[:-1]
        self.flipped = runs_upward(image)
        self.step = math.ceil(self.count / _MOST_POINTS if self.listed else max(image.shape[:-1]) / _MAP_SIDE)
        self.shape = self.thin(image).shape[:-1]
        self.points: Array = np.empty((0, 2))
        self.axis_labels: list[str] = []
        if self.listed:
            self.points, self.axis_labels = _placed(np.asarray(self.thin(scored)), scored["wavenumber"].values)

    def thin(self, values: Any, step: int = 1) -> Any:
        """Every so many pixels of an array or a DataArray."""
        return values[(slice(None, None, self.step * step),) * len(self.dims)]

    def continuous(
        self, title: str, values: Array, limits: tuple[float, float] | None = None, colours: str = "viridis"
    ) -> Map:
        """Make a map of values that are already thinned. By default the colours span their 1st to 99th percentile."""
        known = np.isfinite(values)
        low, high = limits or (np.percentile(values[known], [1, 99]) if known.any() else (0, 1))
        share = ((np.nan_to_num(values) - low) / (high - low or 1)).clip(0, 1)
        level = np.where(known, 1 + _TOP_LEVEL * share, 0)
        palette = [to_hex(colour) for colour in colormaps[colours](np.linspace(0, 1, _TOP_LEVEL + 1))]
        shown = self._map(title, level, palette)
        shown.limits = (f"{low:.3g}", f"{high:.3g}")
        shown.gradient = ", ".join(palette[::_GRADIENT_STEP])
        return shown

    def classes(self, title: str, values: Array, legend: Mapping[int, tuple[str, str]]) -> Map:
        """Make a map of classes. `legend` gives the name and the colour of each class that is shown."""
        level = np.select([values == value for value in legend], list(range(1, len(legend) + 1)), 0)
        shown = self._map(title, level.clip(0, 255), [colour for _, colour in legend.values()][:255])
        shown.legend = [entry for value, entry in legend.items() if (values == value).any()]
        return shown

    def _map(self, title: str, level: Array, palette: Sequence[str]) -> Map:
        pixels = level.astype(np.uint8)
        image = self._dots(pixels) if self.listed else Image.fromarray(pixels[::-1] if self.flipped else pixels)
        content = io.BytesIO()
        image.putpalette([round(255 * part) for colour in (BLANK, *palette) for part in to_rgb(colour)])
        image.save(content, "png")
        return Map(title, data_url(content.getvalue()), image.size, self.clickable, self.axis_labels)

    def _dots(self, levels: Array) -> Image.Image:
        image = Image.new("L", _SCORES_SIZE)
        pen = ImageDraw.Draw(image)
        radius = np.clip(_DOT_SCALE / math.sqrt(len(levels)), *_DOT_RADII)
        for centre, level in zip(self.points * _SCORES_SIZE, levels, strict=True):
            if level and np.isfinite(centre).all():
                pen.ellipse([*(centre - radius), *(centre + radius)], int(level))
        return image


def _placed(rows: Array, axis: Array) -> tuple[Array, list[str]]:
    points = np.full((len(rows), 2), np.nan)
    present = np.isfinite(rows[:, usual_channels(rows, axis)]).all(1) & np.nan_to_num(rows).any(1)
    if not present.any():
        return points, ["PC1", "PC2"]
    scores = Scores.fit(rows[present])
    middle = (scores.values.max(0) + scores.values.min(0)) / 2
    span = np.ptp(scores.values, axis=0)
    # A picture's rows run downwards.
    points[present] = 0.5 + _FILLED * np.array([1, -1]) * (scores.values - middle) / np.where(span > 0, span, 1)
    return points, scores.labels


def explorer_data(
    layout: Layout, traces: Mapping[str, xr.DataArray], facts: Mapping[str, Any], budget: int
) -> dict[str, Any]:
    """What the page's script needs, in about `budget` bytes: as many pixels as fit, at 8 bits a value."""
    axes = {title: _shown_axis(spectra["wavenumber"].values) for title, spectra in traces.items()}
    spectra_bytes = sum(_BASE64_GROWTH * (len(axis) + _LIMITS_BYTES) for axis in axes.values())
    per_pixel = spectra_bytes + _FACTS_BYTES + _NAME_BYTES * ("name" in facts)
    first = next(iter(traces.values()))
    step = next(
        s
        for s in range(1, 2 + _MAP_SIDE**2)
        if math.prod(layout.thin(first, s).shape[:-1]) * per_pixel <= max(budget, per_pixel)
    )

    packed = []
    for title, spectra in traces.items():
        own = spectra["wavenumber"].values
        rows = layout.thin(spectra, step).values.reshape(-1, len(own))[:, np.argsort(own)]
        rows = Resampler.between(np.sort(own), axes[title])(np.where(abs(rows) < LARGEST_VALUE, rows, np.nan))
        known = np.isfinite(rows) & covered(np.sort(own), axes[title])
        low = np.where(known, rows, np.inf).min(1)
        high = np.where(known, rows, -np.inf).max(1)
        with np.errstate(invalid="ignore"):
            levels = np.rint(_TOP_LEVEL * (rows - low[:, None]) / (high - low)[:, None].clip(1e-30))
        levels = np.where(known, levels, _MISSING)
        limits = np.stack([low, high], axis=1).astype("<f4")
        encoded = [base64.b64encode(values.tobytes()).decode() for values in (levels.astype(np.uint8), limits)]
        packed.append(
            {"title": title, "axis": axes[title].round(1).tolist(), "levels": encoded[0], "limits": encoded[1]}
        )

    stored = layout.thin(first, step).shape[:-1]
    return {
        "listed": layout.listed,
        "flipped": layout.flipped,
        "shape": layout.shape,
        "points": [point.round(4).tolist() if np.isfinite(point).all() else None for point in layout.points[::step]],
        "mapStep": layout.step,
        "step": step,
        "stored": stored,
        "traces": packed,
        "facts": {name: _facts(layout, values, step) for name, values in facts.items()},
    }


def _facts(layout: Layout, values: Any, step: int) -> list[str]:
    if isinstance(values, Coded):
        return [values.words[code] for code in np.ravel(layout.thin(values.codes, step))]
    return [_fact(value) for value in np.ravel(layout.thin(values, step))]


def _fact(value: Any) -> str:
    if isinstance(value, str):
        return str(value)[:_LONGEST_FACT]
    return f"{value:.3g}" if np.isfinite(value) else ""


def _shown_axis(axis: Array) -> Array:
    if len(axis) <= _MOST_CHANNELS:
        # With a point in each gap, at which the line is broken.
        axis = np.sort(axis)
        return np.union1d(axis, ((axis[:-1] + axis[1:]) / 2)[gaps(axis)])
    grid = model_grid(axis.min(), axis.max())
    return np.interp(np.linspace(0, len(grid) - 1, _MOST_CHANNELS), np.arange(len(grid)), grid)


@dataclass
class Page:
    """The spectra in `traces` and the values in `facts` are what a click on a map shows."""

    title: str
    summary: str
    layout: Layout
    traces: Mapping[str, xr.DataArray]
    facts: Mapping[str, Any]
    first_spectrum: int = 0
    cautions: list[str] = field(default_factory=list)
    sections: list[dict[str, Any]] = field(default_factory=list)
    map_rows: list[dict[str, Any]] = field(default_factory=list)
    table: Sequence[Sequence[str]] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    def add_figure(self, heading: str, note: str, figure: Figure) -> None:
        """Append a plot, with a line of explanation."""
        self.sections.append({"heading": heading, "note": note, "url": data_url(picture(figure, "png", _DPI))})

    def add_table(self, heading: str, note: str, table: Sequence[Sequence[str]]) -> None:
        """Append a table whose first row holds its headings. Without rows, the note stands alone."""
        self.sections.append({"heading": heading, "note": note, "table": table})

    def add_maps(self, heading: str, note: str, maps: Sequence[Map]) -> None:
        """Append a row of maps, unless there are none."""
        if maps:
            self.map_rows.append({"heading": heading, "note": note, "maps": maps})

    def html(self) -> str:
        """The whole page, in about `MAX_BYTES` at most."""
        template = Environment(loader=PackageLoader("dsae.plot", "."), autoescape=True).get_template("page.html")
        # The spectra get the room that everything else leaves.
        room = MAX_BYTES - len(template.render(page=self, version=__version__, data={}).encode())
        whole = next(iter(self.traces.values())).shape[:-1]
        first = [int(place) // self.layout.step for place in np.unravel_index(self.first_spectrum, whole)]
        data = explorer_data(self.layout, self.traces, self.facts, room) | {"first": first}
        return template.render(page=self, version=__version__, data=data)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the page. An existing file is replaced only with `overwrite`."""
        content = self.html()
        with atomic(path, overwrite) as temporary:
            temporary.write_text(content, encoding="utf-8", errors="replace")
