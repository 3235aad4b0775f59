"""The size, colours, text and file formats that all figures share."""

import io
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from dsae.spectra.errors import InputError
from dsae.spectra.threads import ignoring, shared_change

# The Okabe-Ito colours, which colour-blind readers can tell apart, and some more.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6a3d9a", "#8c8c00", "#a6761d", "#333333"]
INK = "#222222"
BLANK = "#e9ecef"  # where a map has no value
# Labels are plain Unicode, since Matplotlib's parser of mathtext is one object for all threads.
WAVENUMBER_LABEL = "Wavenumber (cm⁻¹)"
# For any text that comes from a user or a file.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
WIDTH = 7.2  # inches: the two columns of a journal's page
PRINT_DPI = 300
SCREEN_DPI = 130
MOST_IN_LEGEND = 20
_LONGEST_NAME = 40
_CHARACTERS_AN_INCH = 14
_MARK_CHARACTERS = 6
_TEXT_AS_TEXT: Any = {"svg.fonttype": "none", "svg.hashsalt": "dsae"}


class PaperFigure(Figure):
    """A figure that a notebook shows although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        return picture(self, "png", SCREEN_DPI)


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """Sizes are in inches."""
    return PaperFigure((width, height), PRINT_DPI, layout=ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.06))


def given_axes(ax: Any, count: int) -> tuple[Any, list[Axes]]:
    """The user's axes as a list, after their figure. There must be one for each of so many panels."""
    grid = np.ravel(ax).tolist()
    if len(grid) != count or not all(isinstance(axes, Axes) for axes in grid):
        raise InputError(f"this figure has {count} panel(s), and ax has {len(grid)}: give Matplotlib axes for each")
    return grid[0].get_figure(root=True), grid


def picture(figure: Figure, kind: str, dpi: float = PRINT_DPI) -> bytes:
    """The figure as "png" or "svg". An SVG keeps its text, so that it can be edited and be in any script."""
    content = io.BytesIO()
    # Matplotlib warns of characters that its font lacks.
    with shared_change("SVG settings", partial(matplotlib.rc_context, _TEXT_AS_TEXT)), ignoring(UserWarning):
        figure.savefig(content, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)
    return content.getvalue()


def shortened(name: object, longest: int = _LONGEST_NAME) -> str:
    """Return a name that is short enough for a figure, without control characters, which XML cannot hold.

    It is cut in the middle, since names differ at their ends.
    """
    text = "".join(character if character.isprintable() else " " for character in str(name))
    half = (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[-half:]}"


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Name a plot and its axes, and drop its top and right frame."""
    axes.set_title(title, loc="left", fontsize="medium", **LITERAL)
    axes.set_xlabel(x, fontsize="small", **LITERAL)
    axes.set_ylabel(y, fontsize="small", **LITERAL)
    axes.tick_params(labelsize="small")
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize("small")
    axes.spines[["top", "right"]].set_visible(False)


def add_legend(
    axes: Axes, marks: Sequence[Artist], names: Sequence[str], title: str = "", beside: bool = False
) -> Legend:
    """Add a legend that hides no data: above the plot if it is short, and to its right if it is long or `beside`."""
    room = _CHARACTERS_AN_INCH * axes.bbox.width / axes.figure.dpi
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
    needed = len(axes.get_title("left") + title) + sum(len(name) + _MARK_CHARACTERS for name in names)
    if needed <= room and not beside:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1.02), "ncols": len(names) + 1, "columnspacing": 1.4}
        if title:
            marks, names, title = [Line2D([], [], linestyle=""), *marks], [f"{title}:", *names], ""
    if len(names) > MOST_IN_LEGEND:
        title = f"{title}\nThe first {MOST_IN_LEGEND} of {len(names)}".strip()
    legend = axes.legend(
        marks[:MOST_IN_LEGEND],
        names[:MOST_IN_LEGEND],
        title=title,
        borderaxespad=0,
        borderpad=0,
        handlelength=1.4,
        handletextpad=0.4,
        frameon=False,
        alignment="left",
        fontsize="small",
        title_fontsize="small",
        **place,
    )
    for text in (*legend.get_texts(), legend.get_title()):
        text.set(**LITERAL)
    return legend
