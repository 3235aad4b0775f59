"""The design of a study: its units of observation, how two groups are paired, and the t-test that suits each pairing.

Confidence intervals have Bonferroni's correction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from dsae.spectra.axis import Array

# With two, the spread rests on one difference, and no interval is given.
FEWEST_UNITS = 3
# A trend over two doses is only the comparison of two groups. Its line must leave three units' worth of spread.
FEWEST_DOSES = 3
FEWEST_IN_TREND = 5


# A spread below this share of the values is the rounding of float32, and measures nothing.
_ROUNDING = 1e-7

# The standard error of a difference, and its degrees of freedom.
StandardError = tuple[Array, Array | int]


class Group(NamedTuple):
    """Groups are compared only with those of the same `split`, such as a cell line. A `dose` puts one in the trend."""

    name: str
    split: str | None = None
    dose: float | None = None

    @property
    def label(self) -> str:
        """The group's name in findings and figures."""
        return self.name if self.split is None else f"{self.split}: {self.name}"


@dataclass(frozen=True)
class Units:
    """The observations of a study: its files, or each replicate's files within one group.

    Attributes
    ----------
    kind : {"file", "replicate"}
    names : list of str
        The groups' labels, split by split, in the order in which they first appear.
    group : ndarray of int, shape (units,)
        Indexes `names`.
    replicate : list of str
        Units of different groups that have the same one are paired.
    members : list of list of int
        The files of each unit.
    groups : tuple of Group
        In the order of `names`.
    """

    kind: str
    names: list[str]
    group: Array
    replicate: list[str]
    members: list[list[int]]
    groups: tuple[Group, ...] = ()

    @classmethod
    def from_groups(cls, groups: Sequence[str | Group], replicates: Sequence[str] | None = None) -> "Units":
        """Make the units from the group of each file, and from its replicate if there are replicates."""
        of_files = [Group(group) if isinstance(group, str) else group for group in groups]
        labels = [str(number) for number in range(len(groups))] if replicates is None else replicates
        members: dict[tuple[Group, str], list[int]] = {}
        for file, key in enumerate(zip(of_files, labels, strict=True)):
            members.setdefault(key, []).append(file)
        splits = [group.split for group in of_files]
        distinct = sorted(dict.fromkeys(of_files), key=lambda group: splits.index(group.split))
        return cls(
            kind="file" if replicates is None else "replicate",
            names=[group.label for group in distinct],
            group=np.array([distinct.index(group) for group, _ in members]),
            replicate=[replicate for _, replicate in members],
            members=list(members.values()),
            groups=tuple(distinct),
        )

    @property
    def splits(self) -> list[str | None]:
        """The names of the splits. A study without splits gives `[None]`."""
        return list(dict.fromkeys(group.split for group in self.groups))

    def pairs(self, control: str | None = None) -> list[tuple[int, int]]:
        """The groups to compare, within each split: every two, or the control with each other."""
        pairs = combinations(range(len(self.groups)), 2)
        alike = [(one, other) for one, other in pairs if self.groups[one].split == self.groups[other].split]
        if control is None:
            return alike
        return [(one, other) for pair in alike for one, other in (pair, pair[::-1]) if self.groups[one].name == control]

    @property
    def counts(self) -> Array:
        """The number of units in each group."""
        return np.bincount(self.group)

    def average(self, values: Array) -> Array:
        """(files, ...) → (units, ...). Each file of a unit has the same weight."""
        return np.array([values[files].mean(0) for files in self.members])


@dataclass(frozen=True)
class Pairing:
    """The units on which two groups are compared.

    Attributes
    ----------
    first, second : list of int
        Units of each group, in matching order if they are `paired`.
    paired : bool
    testable : bool
        Whether they are enough for an interval. If not, `first` and `second` are the whole groups.
    unused : list of str
        Replicates left out, where the groups share some and not others.
    """

    first: list[int]
    second: list[int]
    paired: bool
    testable: bool
    unused: list[str]


def pair_up(units: Units, first: int, second: int) -> Pairing:
    """Use the replicates that two groups share, or those that they do not, whichever are more.

    The choice never looks at the spectra, so it cannot favour a finding.
    """
    in_first = _by_replicate(units, first)
    in_second = _by_replicate(units, second)
    shared = [name for name in in_first if name in in_second]
    only_first = [name for name in in_first if name not in in_second]
    only_second = [name for name in in_second if name not in in_first]
    unshared = min(len(only_first), len(only_second))

    if max(len(shared), unshared) < FEWEST_UNITS:
        return Pairing(list(in_first.values()), list(in_second.values()), paired=False, testable=False, unused=[])
    paired = len(shared) >= unshared
    return Pairing(
        [in_first[name] for name in (shared if paired else only_first)],
        [in_second[name] for name in (shared if paired else only_second)],
        paired=paired,
        testable=True,
        unused=only_first + only_second if paired else shared,
    )


@dataclass(frozen=True)
class DoseSeries:
    """The units through which a trend is fitted.

    Attributes
    ----------
    members : list of list of int
        The units of each replicate.
    doses : ndarray, shape (units,)
        Of all the study's units. NaN for those that take no part.
    paired : bool
        Whether each replicate has several doses, and so a slope of its own.
    testable : bool
    unused : list of str
        Replicates left out, where some have several doses and others one.
    """

    members: list[list[int]]
    doses: Array
    paired: bool
    testable: bool
    unused: list[str]

    @property
    def ends(self) -> Array:
        """The lowest and the highest dose."""
        return np.array([np.nanmin(self.doses), np.nanmax(self.doses)])


def dose_series(units: Units, split: str | None) -> DoseSeries | None:
    """Use the replicates that have several doses or those that have one, whichever give more units.

    None if the split has fewer than two doses.
    """
    members: dict[str, list[int]] = {}
    doses = np.full(len(units.group), np.nan)
    for unit, group in enumerate(units.groups[number] for number in units.group):
        if group.split == split and group.dose is not None:
            members.setdefault(units.replicate[unit], []).append(unit)
            doses[unit] = group.dose
    if len(set(doses[np.isfinite(doses)])) < 2:
        return None

    options = []
    for paired, fewest in ((True, FEWEST_UNITS), (False, FEWEST_IN_TREND)):
        kept = {name: own for name, own in members.items() if (len(own) > 1) == paired}
        used = np.isin(np.arange(len(doses)), [unit for own in kept.values() for unit in own])
        if len(kept) >= fewest and len(set(doses[used])) >= FEWEST_DOSES:
            unused = [name for name in members if name not in kept]
            options.append(DoseSeries(list(kept.values()), np.where(used, doses, np.nan), paired, True, unused))
    untested = DoseSeries(list(members.values()), doses, paired=False, testable=False, unused=[])
    return max(options, key=lambda series: np.isfinite(series.doses).sum(), default=untested)


def _by_replicate(units: Units, group: int) -> dict[str, int]:
    return {units.replicate[unit]: int(unit) for unit in np.flatnonzero(units.group == group)}


class Difference(NamedTuple):
    """For each measure, the two means and what is known of `second - first`.

    `margin` is half the interval's width, and `p` is adjusted for the number of tests. Both are NaN where there is no
    test: for too few units, or values that are missing or do not vary.
    """

    first: Array
    second: Array
    margin: Array
    p: Array

    @property
    def estimate(self) -> Array:
        return self.second - self.first


def difference(values: Array, pairing: Pairing | DoseSeries, level: float, penalty: float = 1.0) -> Difference:
    """Compare two groups, or test a trend, on each measure by a t-test.

    Independent groups get the wider of Student's and Welch's intervals. Student's is exact for one normal population,
    where Welch's is too narrow in the far tails if one group is small. Welch's allows for unequal spreads.
    A trend through independent units likewise gets the wider of the usual interval and the robust HC3.

    Parameters
    ----------
    values : ndarray, shape (units, measures)
    pairing : Pairing or DoseSeries
        For a series, `first` and `second` are the ends of the fitted line, at the lowest and the highest dose.
    level : float
        The accepted chance of a false finding.
    penalty : float, default 1
        Bonferroni's factor: each test is made at `level / penalty`.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        if isinstance(pairing, DoseSeries):
            first, second, tests = _trend(values, pairing)
        else:
            first, second, tests = _two_groups(values, pairing)
        if not tests:
            unknown = np.full(values.shape[1], np.nan)
            return Difference(first, second, unknown, unknown)
        margins = []
        chances = []
        for error, freedom in tests:
            error = np.where(error > _ROUNDING * abs(first), error, np.nan)
            margins.append(-error * stdtrit(freedom, level / penalty / 2))
            chances.append(2 * stdtr(freedom, -abs(second - first) / error))
    return Difference(first, second, np.max(margins, axis=0), np.minimum(penalty * np.max(chances, axis=0), 1))


def estimated(values: Array, pairing: Pairing | DoseSeries) -> Difference:
    """What `difference` gives, without the cost of a test."""
    return difference(values, replace(pairing, testable=False), np.nan)


def _two_groups(values: Array, pairing: Pairing) -> tuple[Array, Array, list[StandardError]]:
    first = values[pairing.first]
    second = values[pairing.second]
    tests = [] if not pairing.testable else [_paired] if pairing.paired else [_student, _welch]
    return first.mean(0), second.mean(0), [test(first, second) for test in tests]


def _trend(values: Array, series: DoseSeries) -> tuple[Array, Array, list[StandardError]]:
    # From 0 at the lowest dose to 1 at the highest, so that the slope is the whole change.
    place = (series.doses - series.ends[0]) / np.ptp(series.ends)
    if series.paired:
        starts, ends = np.stack([_line(place[own], values[own]) for own in series.members], axis=1)
        return starts.mean(0), ends.mean(0), [_paired(starts, ends)] if series.testable else []
    used = np.isfinite(place)
    place, values = place[used], values[used]
    start, end = _line(place, values)
    if not series.testable:
        return start, end, []
    residuals = values - start - np.outer(place, end - start)
    centred = place - place.mean()
    squares = centred @ centred
    freedom = len(place) - 2
    usual = np.sqrt((residuals**2).sum(0) / freedom / squares)
    leverage = 1 / len(place) + centred**2 / squares
    robust = np.sqrt((centred / (1 - leverage)) ** 2 @ residuals**2) / squares
    return start, end, [(usual, freedom), (robust, freedom)]


def _line(place: Array, values: Array) -> tuple[Array, Array]:
    """The least-squares line through (units, measures), at the places 0 and 1."""
    centred = place - place.mean()
    slope = centred @ values / (centred @ centred)
    start = values.mean(0) - slope * place.mean()
    return start, start + slope


def _paired(first: Array, second: Array) -> StandardError:
    return (second - first).std(0, ddof=1) / np.sqrt(len(first)), len(first) - 1


def _student(first: Array, second: Array) -> StandardError:
    freedom = len(first) + len(second) - 2
    pooled = (len(first) * first.var(0) + len(second) * second.var(0)) / freedom
    return np.sqrt(pooled / len(first) + pooled / len(second)), freedom


def _welch(first: Array, second: Array) -> StandardError:
    of_first = first.var(0, ddof=1) / len(first)
    of_second = second.var(0, ddof=1) / len(second)
    variance = of_first + of_second
    freedom = variance**2 / (of_first**2 / (len(first) - 1) + of_second**2 / (len(second) - 1))
    return np.sqrt(variance), freedom
