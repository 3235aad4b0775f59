"""The figures of a study: spectra, differences, principal components, distributions, effect sizes and dose trends."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dsae.analysis.study.comparison import WINDOW, Contrast
from dsae.analysis.study.design import DoseSeries, Units
from dsae.analysis.study.samples import Sample, Study
from dsae.plot.derivatives import default_ranges, differentiated, y_label
from dsae.plot.lines import SINGLE_HEIGHT, SpectraView, Trace, in_ranges, shown_ranges, stacked
from dsae.plot.style import BLANK, COLOURS, INK, LITERAL, add_legend, label, new_figure, picture, shortened
from dsae.spectra.arrays import sampled_rows
from dsae.spectra.axis import Array

# Shapes tell the groups apart as well as colours do.
_MARKERS = "os^DvPX"

# The colour of a window's interval, by what is known of it.
_INTERVALS = {"Interval holds zero": "#d4d4d4", "Differs": "#e69f00", "Differs, and confirmed": "#d55e00"}
# A plot of a difference reaches this many times its height, so that wide intervals do not flatten it.
_HEADROOM = 2.0
_LOW_PANEL = 1.25  # inches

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
_MOST_WITH_UNCERTAINTY = 8  # measures, for which a cell of the table of effects is wide enough
_LARGE_EFFECT = 3.0  # Cohen's d at the ends of the colour bar

# So that a figure fits a page or two. The tables hold everything.
MOST_DIFFERENCES = 10
MOST_MEASURES = 24
MOST_EFFECTS = 45
_MOST_LOADINGS = 5
# The format that stands for a figure as the report embeds it: an SVG, or a PNG for the screen where that is too large.
IN_PAGE = "page"
_LARGEST_SVG = 700_000  # bytes, so that eight figures and the tables stay under 10 MB
_SCREEN_DPI = 110


def group_numbers(units: Units) -> list[int]:
    """Groups of one name have one number, and so one colour, in every split."""
    names = list(dict.fromkeys(group.name for group in units.groups))
    return [names.index(group.name) for group in units.groups]


def group_marks(units: Units, group: int) -> dict[str, Any]:
    """The arguments of `scatter` for the group of that index."""
    number = group_numbers(units)[group]
    return {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def means_figure(study: Study, limits: Any, taken: int) -> Figure:
    """A panel for each split, with each group's mean in a band of one standard deviation.

    That is between its files or replicates if every group has several, and otherwise between its spectra. `taken` is
    the order of the derivative that the study's spectra are.
    """
    units = study.comparison.units
    of_units = units.counts.min() > 1
    traces = []
    for group, number in enumerate(group_numbers(units)):
        name = units.groups[group].name
        rows = study.comparison.spectra[units.group == group]
        count = len(rows)
        if not of_units:
            count, spread = _over_spectra([each for each in study.counted if each.condition == units.groups[group]])
            # Two rows that have this mean and this standard deviation.
            rows = rows.mean(0) + np.outer([1, -1], spread / np.sqrt(2))
        traces.append(Trace.numbered(number, f"{shortened(name)} (n = {count:,})", study.wavenumbers, rows))
    heading = f"Mean ± SD of {f'{units.kind}s' if of_units else 'spectra'}"
    return _by_split(study, traces, y_label(taken), limits, heading)


def derivatives_figure(study: Study, limits: Any) -> Figure:
    """A panel for each split, with the second derivative of each group's mean."""
    units = study.comparison.units
    axis = study.wavenumbers
    curves = differentiated(study.comparison.spectra, axis, 2)
    traces = [
        Trace.numbered(number, shortened(each.name), axis, curves[units.group == group].mean(0, keepdims=True))
        for group, (each, number) in enumerate(zip(units.groups, group_numbers(units), strict=True))
    ]
    return _by_split(study, traces, y_label(2), default_ranges(axis) if limits is None else limits, "")


def differences_figure(study: Study, contrasts: Sequence[Contrast], limits: Any, taken: int) -> Figure:
    """A panel for each contrast: the difference spectrum, and a bar for the interval of each window."""
    comparison = study.comparison
    axis = study.wavenumbers
    views = []
    for contrast in contrasts:
        trend = " on the trend" if any(contrast is each for each in comparison.trends) else ""
        untested = "" if contrast.pairing.testable else " (not tested)"
        title = f"{shortened(contrast.second)} minus {shortened(contrast.first)}{trend}{untested}"
        line = Trace.from_rows("", INK, axis, contrast.spectrum[None])
        views.append(SpectraView(title, [line], f"Δ {y_label(taken)}", limits=limits))
    figure = stacked(views, SINGLE_HEIGHT if len(views) == 1 else _LOW_PANEL + 0.2)

    ranges = shown_ranges(limits, axis)
    centres = comparison.windows.mean(1)
    widths = np.ptp(comparison.windows, axis=1) + 0.5 * np.median(np.diff(axis))
    colours = np.array(list(_INTERVALS.values()))
    kinds = set()
    for axes, contrast in zip(figure.axes, contrasts, strict=True):
        tested = contrast.windows
        drawn = np.isfinite(tested.margin) & in_ranges(centres, ranges)
        if not drawn.any():
            continue
        stands_clear = contrast.shape.stands_clear[len(comparison.measures) :] if contrast.shape else False
        kind = ((tested.p < comparison.level) * (1 + stands_clear))[drawn]
        lows, highs = (tested.estimate[drawn] + side * tested.margin[drawn] for side in (-1, 1))
        axes.bar(centres[drawn], highs - lows, widths[drawn], lows, color=colours[kind], linewidth=0)
        kinds |= set(kind)
        bottom, top = axes.get_ylim()
        reach = _HEADROOM * max(abs(bottom), abs(top))
        axes.set_ylim(max(-reach, min(bottom, lows.min())), min(reach, max(top, highs.max())))
    if kinds:
        patches = [
            Patch(color=colour, label=name) for at, (name, colour) in enumerate(_INTERVALS.items()) if at in kinds
        ]
        title = f"Mean over {WINDOW:g} cm⁻¹, at {100 - 100 * comparison.level:g} % confidence for all tests together"
        options: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
        figure.legend(handles=patches, title=title, loc="outside upper center", ncols=len(patches), **options)
        figure.set_figheight(figure.get_figheight() + 0.4)
    return figure


def scores_figure(study: Study, scores: Mapping[str, Array]) -> Figure:
    """For each split, the first component against each of the next two: small points for spectra, large for units."""
    units = study.comparison.units
    components = study.components
    of_units = components.scores(study.comparison.spectra)
    labels = _component_labels(study)
    others = range(1, min(len(labels), 3))
    figure = new_figure(SINGLE_HEIGHT * len(units.splits))
    grid = figure.subplots(len(units.splits), len(others), squeeze=False, sharex=True, sharey="col")
    for row, split in zip(grid, units.splits, strict=True):
        members = [group for group, each in enumerate(units.groups) if each.split == split]
        for axes, other in zip(row, others, strict=True):
            marks = []
            for group in members:
                style = group_marks(units, group)
                small = scores[units.names[group]][:, [0, other]].T
                large = of_units[units.group == group][:, [0, other]].T
                axes.scatter(*small, s=7, alpha=0.5, linewidths=0, rasterized=True, **style)
                marks.append(axes.scatter(*large, s=45, edgecolors=INK, linewidths=0.8, zorder=3, **style))
            label(axes, shortened(split or "") if other == 1 else "", labels[0], labels[other])
            axes.tick_params(labelbottom=True)
        names = [shortened(units.groups[group].name) for group in members]
        add_legend(row[-1], marks, names, f"Large: {units.kind}s\nSmall: spectra", beside=True)
    return figure


def loadings_figure(study: Study, count: int, limits: Any) -> Figure:
    """A panel for each of the first `count` components."""
    views = [
        SpectraView(name, [Trace.from_rows("", INK, study.wavenumbers, loading[None])], "Loading", limits=limits)
        for name, loading in zip(_component_labels(study), study.components.loadings, strict=True)
    ]
    return stacked(views[:count], _LOW_PANEL)


def _by_split(study: Study, traces: list[Trace], quantity: str, limits: Any, heading: str) -> Figure:
    units = study.comparison.units
    views = []
    for split in units.splits:
        own = [trace for trace, group in zip(traces, units.groups, strict=True) if group.split == split]
        views.append(SpectraView(shortened(split or ""), own, quantity, limits=limits, legend_title=heading))
    return stacked(views, SINGLE_HEIGHT)


def _over_spectra(samples: list[Sample]) -> tuple[int, Array]:
    """The number of spectra in some samples, and their standard deviation in each channel."""
    counts = np.array([sample.moments.count for sample in samples])
    means = np.array([sample.moments.mean for sample in samples])
    squares = np.array([sample.moments.variance for sample in samples]) + (means - counts @ means / counts.sum()) ** 2
    return int(counts.sum()), np.sqrt(counts @ squares / max(1, counts.sum() - 1))


def _component_labels(study: Study) -> list[str]:
    shares = zip(study.components.names, study.components.explained, strict=True)
    return [f"{name} ({100 * share:.1f} %)" for name, share in shares]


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
            style = group_marks(units, group)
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
    figure = new_figure(1.8 + (0.42 if comparison.has_control else 0.27) * len(contrasts))
    axes = figure.subplots()
    axes.set_facecolor(BLANK)
    limits: dict[str, Any] = {"vmin": -_LARGE_EFFECT, "vmax": _LARGE_EFFECT}
    cells = axes.pcolormesh(sizes, cmap="RdBu_r", edgecolors="white", linewidth=1, **limits)
    for row, contrast in enumerate(contrasts):
        spreads = study.spreads(contrast)
        for column, at in enumerate(columns):
            size = sizes[row, column]
            mark = "*" if contrast.measures.p[at] < comparison.level else ""
            if mark and contrast.shape and contrast.shape.stands_clear[at]:
                mark += "†"
            text = f"{size:+z.1f}{mark}" if np.isfinite(size) else f"–{mark}"
            if contrast.shape and np.isfinite(size):
                effect, uncertainty = (part[at] / spreads[names[column]] for part in contrast.shape[:2])
                text += (
                    f"\n({effect:+z.1f}±{uncertainty:.1f})"
                    if len(names) <= _MOST_WITH_UNCERTAINTY
                    else f"\n({effect:+z.1f})"
                )
            colour = "white" if abs(size) > 0.6 * _LARGE_EFFECT else INK
            font = "small" if len(names) <= 6 else "xx-small"
            axes.text(
                column + 0.5, row + 0.5, text.replace("-", "−"), ha="center", va="center", fontsize=font, color=colour
            )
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
    key = "Each number is a difference, in standard deviations of the spectra. It is not a statistical test.\n"
    if study.comparison.has_control:
        key += "In brackets: what the groups' shapes alone would give.\n"
    if not any(contrast.pairing.testable for contrast in contrasts):
        return f"{key}There are too few {kind}s to test."
    key += f"* differs in the test over {kind}s"
    return f"{key}; † confirmed, as clearly more than shape would give." if study.comparison.has_control else f"{key}."


def _title(name: str) -> str:
    return shortened(name.replace("_", " ").replace("/", " / "), _LONGEST_NAME)


def _pair(contrast: Contrast) -> str:
    first = contrast.first.removeprefix(f"{contrast.split}: ") if contrast.split is not None else contrast.first
    return f"{shortened(contrast.second, _LONGEST_NAME)} − {shortened(first, _LONGEST_NAME)}"


def study_pictures(
    study: Study, scores: Mapping[str, Array], limits: Any, derivative: int, kinds: Collection[str]
) -> dict[tuple[str, str], bytes]:
    """The content of each figure's files, by its name and format, such as ("means", "svg").

    Parameters
    ----------
    study : Study
    scores : mapping of ndarray, shape (spectra, components)
        Those to plot, for each group.
    limits : (float, float), a list of them, or None
        The range of the spectra in cm⁻¹.
    derivative : int
        The order of the derivative that the study's spectra are.
    kinds : collection of {"svg", "png", "page"}
    """
    pictures = {}
    for name, figure in _figures(study, scores, limits, derivative):
        for kind in sorted({"svg" if kind == IN_PAGE else kind for kind in kinds}):
            pictures[name, kind] = picture(figure, kind)
            # The layout costs as much as the drawing, and is the same in each.
            figure.set_layout_engine("none")
        if IN_PAGE in kinds:
            svg = pictures[name, "svg"]
            pictures[name, IN_PAGE] = svg if len(svg) <= _LARGEST_SVG else picture(figure, "png", _SCREEN_DPI)
    return pictures


def _figures(study: Study, scores: Mapping[str, Array], limits: Any, derivative: int) -> Iterator[tuple[str, Figure]]:
    comparison = study.comparison
    measures = list(comparison.measures)[:MOST_MEASURES]
    yield "means", means_figure(study, limits, derivative)
    if not derivative:
        yield "derivatives", derivatives_figure(study, limits)
    if comparison.compared:
        yield "differences", differences_figure(study, comparison.compared[:MOST_DIFFERENCES], limits, derivative)
    if measures:
        yield "measures", measures_figure(study, measures)
    if measures and comparison.contrasts:
        yield "effects", effects_figure(study, comparison.contrasts[:MOST_EFFECTS], measures)
    if measures and comparison.trends:
        yield "trends", trends_figure(study, measures)
    if len(study.components.names) > 1:
        yield "scores", scores_figure(study, scores)
    if study.components.names:
        yield "loadings", loadings_figure(study, _MOST_LOADINGS, limits)
