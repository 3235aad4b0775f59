"""All statistical tests of a study, with one family-wise error rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dsae.analysis.study.classifier import SHUFFLES, ClassifierCheck, check_classifier
from dsae.analysis.study.design import (
    Difference,
    DoseSeries,
    Group,
    Pairing,
    Units,
    difference,
    dose_series,
    estimated,
    pair_up,
)
from dsae.spectra.axis import Array, within
from dsae.spectra.measures import Bands, band_values, with_ratios

LEVEL = 0.05
# The spectrum is tested in windows of about a band's width, in cm⁻¹. Single channels would cost many more tests.
WINDOW = 20.0
# A window below this share of the highest holds no band, and a difference there would be no chemistry.
SILENT = 0.002
# How the level is shared out. The few named bands get as much as the many windows, and so are the keener test.
SHARES = {"bands": 0.4, "windows": 0.4, "classifier": 0.2}


class Finding(NamedTuple):
    """A significant difference: `measure` is `direction` ("higher" or "lower") in the group `second`.

    Attributes
    ----------
    first, second : str
    measure : str
        A band, a ratio or a range of the spectrum.
    direction : str
    p : float
        Adjusted for all of the study's tests. For a range, it is that of the clearest window.
    mean_first, difference : float
        The measure in the first group, and the second group's less that.
    shape_effect, shape_uncertainty : float
        The difference that the groups' optics alone would give, and its standard deviation. NaN without a control.
    confirmed : bool
        Whether it stands clear of those. A range does if any part of it does.
    """

    first: str
    second: str
    measure: str
    direction: str
    p: float
    mean_first: float = np.nan
    difference: float = np.nan
    shape_effect: float = np.nan
    shape_uncertainty: float = np.nan
    confirmed: bool = False


class ShapeControl(NamedTuple):
    """For each of a contrast's `tests`: the difference that the groups' optics alone would give.

    `uncertainty` is its standard deviation. `stands_clear` is true where the measured difference is clearly more.
    """

    effect: Array
    uncertainty: Array
    stands_clear: Array


@dataclass(frozen=True)
class Contrast:
    """Two groups compared, as `second` minus `first`. Or a trend, as the highest dose minus the lowest on its line.

    Attributes
    ----------
    first, second : str
    pairing : Pairing or DoseSeries
    measures, windows : Difference
        In the order of the comparison's `measures` and `windows`.
    spectrum : ndarray, shape (channels,)
        The difference spectrum.
    split : str or None
    shape : ShapeControl or None
        None if the study has no control for shape.
    """

    first: str
    second: str
    pairing: Pairing | DoseSeries
    measures: Difference
    windows: Difference
    spectrum: Array
    split: str | None = None
    shape: ShapeControl | None = None

    @property
    def tests(self) -> Difference:
        """The measures and then the windows."""
        return Difference(*map(np.concatenate, zip(self.measures, self.windows, strict=True)))


@dataclass(frozen=True)
class Comparison:
    """The pairs of groups compared, and the trends with dose.

    Attributes
    ----------
    level : float
        The most that the chance of any finding can be, if the groups are from one population.
    units : Units
    spectra : ndarray, shape (units, channels)
        The mean spectrum of each unit.
    measures : dict of ndarray, shape (units,)
        The bands and ratios of those spectra.
    windows : ndarray, shape (windows, 2)
        The first and last wavenumber of each, in cm⁻¹.
    contrasts : list of Contrast
    classifier : ClassifierCheck or None
    trends : tuple of Contrast
        One for each split that has doses.
    bands : mapping of Band
        How each band among the `measures` was measured.
    derivative : int
        The order of the derivative that the `spectra` are. The `measures` are still those of the absorbance.
    """

    level: float
    units: Units
    spectra: Array
    measures: dict[str, Array]
    windows: Array
    contrasts: list[Contrast]
    classifier: ClassifierCheck | None
    trends: tuple[Contrast, ...] = ()
    bands: Bands = field(default_factory=dict)
    derivative: int = 0

    @property
    def compared(self) -> list[Contrast]:
        """The contrasts and then the trends."""
        return [*self.contrasts, *self.trends]

    @property
    def findings(self) -> list[Finding]:
        """The bands, ratios and ranges that differ."""
        return [finding for each in self.compared for finding in self.found(each)]

    @property
    def confirmed(self) -> list[Finding]:
        """The findings that stand clear of what shape could give. Of a range, that may be only a part."""
        return [finding for each in self.compared for finding in self.found(each, confirmed=True)]

    @property
    def has_control(self) -> bool:
        """Whether there is a control for shape."""
        return any(each.shape for each in self.compared)

    @property
    def classified(self) -> bool:
        """Whether the classifier does better than chance."""
        return self.classifier is not None and self.classifier.p < self.level

    @property
    def differ(self) -> bool:
        """Whether there is any finding, the classifier's included."""
        return bool(self.findings) or self.classified

    def found(self, contrast: Contrast, confirmed: bool = False) -> list[Finding]:
        """The bands, ratios and ranges in which two groups differ, or only those that are `confirmed`."""
        return self.measures_found(contrast, confirmed) + self.ranges_found(contrast, confirmed)

    def measures_found(self, contrast: Contrast, confirmed: bool = False) -> list[Finding]:
        """The bands and ratios in which two groups differ."""
        directions = self._directions(contrast, confirmed)[: len(self.measures)]
        return [self.as_finding(contrast, name, [at]) for at, name in enumerate(self.measures) if directions[at]]

    def ranges_found(self, contrast: Contrast, confirmed: bool = False) -> list[Finding]:
        """The runs of neighbouring windows in which two groups differ the same way, from high wavenumbers to low."""
        directions = self._directions(contrast, confirmed)[len(self.measures) :]
        after_gap = self.windows[1:, 0] - self.windows[:-1, 1] > WINDOW
        stretch = np.r_[0, np.cumsum(after_gap)]
        found = []
        for (way, _), members in groupby(range(len(directions)), lambda at: (directions[at], stretch[at])):
            run = list(members)
            if way:
                name = self.range_name(self.windows[run[0], 0], self.windows[run[-1], 1])
                found.append(self.as_finding(contrast, name, [len(self.measures) + window for window in run]))
        return found[::-1]

    def as_finding(self, contrast: Contrast, name: str, places: list[int]) -> Finding:
        """The mean of the contrast's tests at these places, whether or not they are significant."""
        tests = contrast.tests
        first, change = float(tests.first[places].mean()), float(tests.estimate[places].mean())
        direction = "higher" if change > 0 else "lower"
        found = Finding(contrast.first, contrast.second, name, direction, float(tests.p[places].min()), first, change)
        if not (shape := contrast.shape):
            return found
        return found._replace(
            shape_effect=float(shape.effect[places].mean()),
            shape_uncertainty=float(shape.uncertainty[places].mean()),
            confirmed=bool((shape.stands_clear & (tests.p < self.level))[places].any()),
        )

    def window_means(self, rows: Array, axis: Array) -> dict[str, Array]:
        """The mean of (spectra, channels) in each window."""
        return {self.range_name(*limits): rows[:, within(axis, limits)].mean(1) for limits in self.windows}

    def range_name(self, low: float, high: float) -> str:
        """Return the name that findings and tables give to a range of the spectrum."""
        name = f"{low:.0f}-{high:.0f} cm-1"
        return f"the derivative at {name}" if self.derivative else name

    def _directions(self, contrast: Contrast, confirmed: bool) -> list[str]:
        tested = contrast.tests
        differs = tested.p < self.level
        if confirmed:
            differs &= contrast.shape.stands_clear if contrast.shape else False
        return np.where(differs, np.where(tested.estimate > 0, "higher", "lower"), "").tolist()


def compare_means(
    means: Array,
    axis: Array,
    units: Units,
    bands: Bands,
    ratios: Sequence[str],
    level: float = LEVEL,
    seed: int = 0,
    shuffles: int = SHUFFLES,
    control: str | None = None,
    values: Mapping[str, Array] | None = None,
    untested: Sequence[tuple[float, float]] = (),
    derivative: int = 0,
) -> Comparison:
    """Compare the groups of each split on the files' mean spectra, and test the trend of those with a dose.

    Parameters
    ----------
    means : ndarray, shape (files, channels)
    axis : ndarray, shape (channels,)
        Ascending, in cm⁻¹.
    units : Units
    bands : mapping of Band
    ratios : sequence of str
        Each as "top/bottom".
    level : float, default 0.05
        The accepted chance of any false finding.
    seed : int, default 0
    shuffles : int, default 9999
        Of the classifier's test.
    control : str, optional
        The group with which the others are compared. By default every two are.
    values : mapping of ndarray, shape (files,), optional
        Each band of each file. By default they are measured on the `means`.
    untested : sequence of (float, float)
        Ranges in cm⁻¹ that do not show the sample. No window that reaches into one is tested.
    derivative : int, default 0
        The order of the derivative that the `means` are.
    """
    spectra = units.average(means)
    values = band_values(means, axis, bands, ()) if values is None else values
    measures = with_ratios({name: units.average(values[name]) for name in bands}, ratios)
    measured = np.array(list(measures.values())).reshape(len(measures), len(spectra)).T
    windows, windowed = _in_windows(spectra, axis, untested)

    pairings = {pair: pair_up(units, *pair) for pair in units.pairs(control)}
    series = {split: found for split in units.splits if (found := dose_series(units, split))}
    tested = sum(each.testable for each in pairings.values()) + sum(each.testable for each in series.values())

    def contrast(first: str, second: str, pairing: Pairing | DoseSeries, split: str | None) -> Contrast:
        return Contrast(
            first=first,
            second=second,
            pairing=pairing,
            measures=difference(measured, pairing, level, tested * max(1, len(measures)) / SHARES["bands"]),
            windows=difference(windowed, pairing, level, tested * max(1, len(windows)) / SHARES["windows"]),
            spectrum=estimated(spectra, pairing).estimate,
            split=split,
        )

    contrasts = [
        contrast(units.names[first], units.names[second], pairing, units.groups[first].split)
        for (first, second), pairing in pairings.items()
    ]
    trends = []
    for split, each in series.items():
        lowest, highest = (Group(f"dose {dose:g}", split).label for dose in each.ends)
        trends.append(contrast(lowest, highest, each, split))
    # It would tell the splits apart, and that would pass for telling the groups apart.
    classifier = None
    if len(units.splits) == 1 and len(windows):
        classifier = check_classifier(windowed, units, level, 1 / SHARES["classifier"], seed, shuffles)
    return Comparison(level, units, spectra, measures, windows, contrasts, classifier, tuple(trends), bands, derivative)


def _in_windows(spectra: Array, axis: Array, untested: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
    """The limits of each window that is neither silent nor `untested`, and each spectrum's mean within it."""
    _, starts, sizes = np.unique(axis // WINDOW, return_index=True, return_counts=True)
    limits = np.stack([axis[starts], axis[starts + sizes - 1]], axis=1)
    # Judged over all groups together, so that the choice cannot favour a finding.
    height = np.maximum.reduceat(abs(spectra.mean(0)), starts)
    kept = height >= SILENT * height.max()
    for low, high in untested:
        kept &= (limits[:, 1] < low) | (limits[:, 0] > high)
    means = np.add.reduceat(spectra, starts, axis=1) / sizes
    return limits[kept], means[:, kept]
