"""The figures of a study that show its bands and ratios: distributions, effect sizes and trends with dose."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dsae.plot.study_style import marks_of
from dsae.plot.style import BLANK, COLOURS, INK, LITERAL, add_legend, label, new_figure, shortened
from dsae.spectra.arrays import sampled_rows
from dsae.spectra.axis import Array
from dsae.study.comparison import Contrast
from dsae.study.design import DoseSeries
from dsae.study.samples import Study

_PANEL_HEIGHT = 1.75  # inches
_LONGEST_NAME = 24
_GROUPS_ACROSS = 20  # that the width of a figure has room for
_CHARACTERS_ACROSS = 75
_MOST_DOTS = 300  # of a group's spectra
_SPLIT_GAP = 0.6  # between two splits, in the widths of a group
_JITTER = 0.3
_BOX = 0.36
# The axis spans each group's spectra between these percentiles, so that one wild ratio does not flatten the rest.
_SPANNED = (1, 99)
_LARGE_EFFECT = 3.0  # Cohen's d at the ends of the colour bar


def measures_figure(study: Study, names: Sequence[str]) -> Figure:
    """A panel for each band or ratio, with each group's spectra, their quartiles, and a marker for each unit."""
    units = study.comparison.units
    split_of = np.array([units.splits.index(group.split) for group in units.groups])
    centres = np.arange(len(units.groups)) + _SPLIT_GAP * split_of
    labels = [shortened(group.name, _LONGEST_NAME) for group in units.groups]
    across = int(np.clip(_GROUPS_ACROSS // len(labels), 1, min(3, len(names))))
    longest = max(map(len, labels))
    slanted = across * len(labels) * (longest + 1) > _CHARACTERS_ACROSS
    figure, grid = _panels(study, names, across, 0.6 + 0.045 * longest * slanted)

    replicates = np.unique(units.replicate, return_inverse=True)[1]
    places = centres[units.group] + _side_by_side(units.group, replicates)
    for panel, (axes, name) in enumerate(zip(grid, names, strict=True)):
        of_units = study.comparison.measures[name]
        spanned = [of_units[np.isfinite(of_units)]]
        for group, values in enumerate(study.distribution(name).values()):
            style = marks_of(units, group)
            if len(values):
                _draw_distribution(axes, centres[group], values, style["color"])
                spanned.append(np.percentile(values, _SPANNED))
            own = units.group == group
            axes.scatter(places[own], of_units[own], 20, edgecolors=INK, linewidths=0.6, zorder=4, **style)
        for shared in np.flatnonzero(np.bincount(replicates) > 1):
            for split in np.unique(split_of):
                at = np.flatnonzero((replicates == shared) & (split_of[units.group] == split))
                at = at[np.argsort(places[at])]
                axes.plot(places[at], of_units[at], color="0.55", linewidth=0.5, zorder=3)
        _span(axes, np.concatenate(spanned))
        axes.set_xlim(-0.6, centres[-1] + 0.6)
        is_above_another = panel < len(names) - across
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        axes.set_xticks(centres, [""] * len(labels) if slanted and is_above_another else labels, **slant, **LITERAL)
        _name_splits(axes, units.splits, centres, split_of)
    key = f"Dots are spectra, boxes their quartiles and median, and markers the mean spectra of {units.kind}s."
    if any(band.measure in ("height", "curvature") for band in study.bands.values()):
        key += "\nNoise raises a height or a greatest depth, and more so in a single spectrum than in a mean."
    figure.supxlabel(key, fontsize="small")
    return figure


def effects_figure(study: Study, contrasts: Sequence[Contrast], names: Sequence[str]) -> Figure:
    """A table of Cohen's d in colour, with a row for each pair of groups and a mark for each finding."""
    comparison = study.comparison
    columns = [list(comparison.measures).index(name) for name in names]
    sizes = np.array([[effects[name] for name in names] for effects in map(study.effect_sizes, contrasts)])
    figure = new_figure(1.6 + 0.27 * len(contrasts))
    axes = figure.subplots()
    axes.set_facecolor(BLANK)
    limits: dict[str, Any] = {"vmin": -_LARGE_EFFECT, "vmax": _LARGE_EFFECT}
    cells = axes.pcolormesh(sizes, cmap="RdBu_r", edgecolors="white", linewidth=1, **limits)
    for row, contrast in enumerate(contrasts):
        for column, at in enumerate(columns):
            size = sizes[row, column]
            mark = "*" if contrast.measures.p[at] < comparison.level else ""
            if contrast.opinion and contrast.opinion.confirmed[at]:
                mark += "†"
            text = f"{size:+z.1f}".replace("-", "−") if np.isfinite(size) else "–"
            colour = "white" if abs(size) > 0.6 * _LARGE_EFFECT else INK
            font = "small" if len(names) <= 10 else "xx-small"
            axes.text(column + 0.5, row + 0.5, text + mark, ha="center", va="center", fontsize=font, color=colour)
    label(axes)
    slant: dict[str, Any] = {"rotation": 35, "ha": "left", "rotation_mode": "anchor"}
    axes.xaxis.tick_top()
    axes.set_xticks(np.arange(len(names)) + 0.5, map(_title, names), **slant, **LITERAL)
    axes.set_yticks(np.arange(len(contrasts)) + 0.5, map(_pair, contrasts), **LITERAL)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.invert_yaxis()
    bar = figure.colorbar(cells, ax=axes, extend="both", aspect=4 + 2 * len(contrasts))
    bar.set_label("Cohen's d", fontsize="small")
    bar.ax.tick_params(labelsize="small")
    figure.supxlabel(_effects_key(study, contrasts), fontsize="small")
    return figure


def trends_figure(study: Study, names: Sequence[str]) -> Figure:
    """A panel for each band or ratio, with the units over their doses and the line of each split."""
    comparison = study.comparison
    units = comparison.units
    figure, grid = _panels(study, names, min(3, len(names)), 0.9)
    for axes, name in zip(grid, names, strict=True):
        at = list(comparison.measures).index(name)
        over_spectra = list(study.distribution(name).values())
        for number, trend in enumerate(comparison.trends):
            assert isinstance(trend.pairing, DoseSeries)
            colour = COLOURS[number % len(COLOURS)]
            doses = trend.pairing.doses
            for group in np.unique(units.group[np.isfinite(doses)]):
                if len(over_spectra[group]):
                    quartiles = np.percentile(over_spectra[group], [25, 75])
                    axes.vlines(doses[units.group == group][0], *quartiles, color=colour, alpha=0.3, linewidth=5)
            axes.scatter(doses, comparison.measures[name], 14, colour, edgecolors=INK, linewidths=0.5, zorder=3)
            dashes = "solid" if trend.measures.p[at] < comparison.level else "dotted"
            ends = trend.measures.first[at], trend.measures.second[at]
            axes.plot(trend.pairing.ends, ends, color=colour, linestyle=dashes, linewidth=1.1)
        axes.set_xlabel("Dose")
    if len(units.splits) > 1:
        marks = [Line2D([], [], color=COLOURS[number % len(COLOURS)]) for number in range(len(comparison.trends))]
        add_legend(
            grid[min(3, len(names)) - 1], marks, [shortened(each.split) for each in comparison.trends], beside=True
        )
    key = f"Points are {units.kind}s, bars the quartiles of spectra. A line is solid where its trend is a finding."
    figure.supxlabel(key, fontsize="small")
    return figure


def _panels(study: Study, names: Sequence[str], across: int, margin: float) -> tuple[Figure, list[Axes]]:
    """Make a figure with a panel for each measure. `margin` is the height in inches that the labels below need."""
    down = math.ceil(len(names) / across)
    figure = new_figure(_PANEL_HEIGHT * down + margin)
    grid = [figure.add_subplot(down, across, panel + 1) for panel in range(len(names))]
    for axes, name in zip(grid, names, strict=True):
        label(axes, _title(name), y=study.quantity(name).replace(" (", "\n(").replace(" 2nd", "\n2nd"))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
        axes.ticklabel_format(axis="y", useOffset=False, useMathText=False)
    return figure, grid


def _draw_distribution(axes: Axes, centre: float, values: Array, colour: str) -> None:
    dots = sampled_rows(values[:, None], _MOST_DOTS)[:, 0]
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(dots))
    axes.scatter(centre + jitter, dots, 4, colour, alpha=0.45, linewidths=0, rasterized=True)
    low, median, high = np.percentile(values, [25, 50, 75])
    sides = centre + _BOX * np.array([1, 1, -1, -1, 1, 1, -1])
    axes.plot(sides, [median, high, high, low, low, median, median], color=INK, linewidth=0.6)


def _side_by_side(groups: Array, replicates: Array) -> Array:
    """Offsets that spread the units of each group evenly, in one order of the replicates."""
    offsets = np.zeros(len(groups))
    for group in np.unique(groups):
        own = np.flatnonzero(groups == group)
        offsets[own[np.argsort(replicates[own])]] = np.linspace(-_JITTER, _JITTER, len(own) + 2)[1:-1]
    return offsets


def _span(axes: Axes, values: Array) -> None:
    if len(values) and (margin := 0.1 * np.ptp(values)) > 0:
        axes.set_ylim(values.min() - margin, values.max() + margin)


def _name_splits(axes: Axes, splits: list[str | None], centres: Array, split_of: Array) -> None:
    if splits == [None]:
        return
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.12 * (top - bottom))
    for number, split in enumerate(splits):
        own = centres[split_of == number]
        name = shortened(split or "", _LONGEST_NAME)
        axes.text(
            own.mean(), 1, name, transform=axes.get_xaxis_transform(), ha="center", va="top", size="small", **LITERAL
        )
        if number:
            axes.axvline(own[0] - (1 + _SPLIT_GAP) / 2, color="0.8", linewidth=0.6)


def _effects_key(study: Study, contrasts: Sequence[Contrast]) -> str:
    kind = study.comparison.units.kind
    key = "The difference in standard deviations between spectra. It describes them, and is no test.\n"
    if not any(contrast.pairing.testable for contrast in contrasts):
        return f"{key}There are too few {kind}s to test."
    key += f"* differs in the test over {kind}s"
    return f"{key}; † confirmed on the raw spectra." if any(contrast.opinion for contrast in contrasts) else f"{key}."


def _title(name: str) -> str:
    return shortened(name.replace("_", " ").replace("/", " / "), _LONGEST_NAME)


def _pair(contrast: Contrast) -> str:
    first = contrast.first.removeprefix(f"{contrast.split}: ") if contrast.split is not None else contrast.first
    return f"{shortened(contrast.second, _LONGEST_NAME)} − {shortened(first, _LONGEST_NAME)}"
