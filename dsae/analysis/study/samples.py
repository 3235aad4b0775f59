"""The summary statistics of each file of a study, and the study's result.

Means, variances and principal components are computed incrementally, since the spectra may not fit in memory.
"""

import html
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from dsae.analysis.errors import ErrorParts
from dsae.analysis.study.comparison import Comparison, Contrast, Finding
from dsae.analysis.study.design import Group, Pairing
from dsae.spectra.axis import Array
from dsae.spectra.measures import MEASURES, Bands
from dsae.spectra.status import Status

# The sums grow with the square of the channels, so beyond this many, neighbours are pooled.
_MOST_CHANNELS = 3000
# A component with less than this share of the variance is rounding error.
_NEGLIGIBLE = 1e-12

INCLUDED = "included"
OUTSIDE = "outside the region"
LOW_TRUST = "below min_trust"
_FLAGGED = (Status.UNFAMILIAR.label, Status.NOT_CONVERGED.label)
UNTRUSTED = (*_FLAGGED, LOW_TRUST)
# What can become of a spectrum in any study. With `min_trust`, so can LOW_TRUST.
FATES = (INCLUDED, Status.BACKGROUND.label, *_FLAGGED, Status.INVALID.label, OUTSIDE)
# Of a larger sample, this many spectra are drawn for its distributions, so that memory does not grow with the images.
MOST_DESCRIBED = 5000
# Mean spectra that agree to this share of their height differ only by the rounding of a file format.
_SAME = 1e-6
_MOST_SHOWN = 40  # findings, in a notebook


class Components(NamedTuple):
    """Principal components. `loadings` is (components, channels), and `explained` each one's share of the variance."""

    mean: Array
    loadings: Array
    explained: Array

    @property
    def names(self) -> list[str]:
        return [f"PC{number + 1}" for number in range(len(self.loadings))]

    def scores(self, rows: Array) -> Array:
        """(..., channels) → (..., components)."""
        return (rows - self.mean) @ self.loadings.T


class Moments:
    """The count, mean and variance of the spectra added so far, each of `channels` values."""

    def __init__(self, channels: int) -> None:
        self.count = 0
        self.mean = np.zeros(channels)
        self._squares = np.zeros(channels)

    def add(self, rows: Array) -> None:
        """Take in (spectra, channels), by the update of Chan, Golub and LeVeque, which loses no digits."""
        if not len(rows):
            return
        own_mean = rows.mean(0, dtype=float)
        shift = own_mean - self.mean
        share = len(rows) / (self.count + len(rows))
        self._add_deviations(rows - own_mean)
        self._add_deviations(math.sqrt(self.count * share) * shift[None])
        self.mean += share * shift
        self.count += len(rows)

    @property
    def variance(self) -> Array:
        return self._squares / max(self.count, 1)

    def _add_deviations(self, deviations: Array) -> None:
        self._squares += np.einsum("sc,sc->c", deviations, deviations)


class Covariance(Moments):
    """Moments that also keep the products between channels."""

    def __init__(self, channels: int) -> None:
        super().__init__(channels)
        self._starts = np.arange(0, channels, math.ceil(channels / _MOST_CHANNELS))
        self._sizes = np.diff(self._starts, append=channels)
        self._products = np.zeros((len(self._starts), len(self._starts)))

    def components(self, count: int) -> Components:
        """Up to `count` leading components, each with its largest value positive."""
        size = len(self._products)
        variances, vectors = eigh(self._products, subset_by_index=(max(0, size - count), size - 1))
        total = self._squares.sum()
        kept = np.flatnonzero(variances > _NEGLIGIBLE * total)[::-1]
        loadings = np.repeat(vectors.T[kept] / np.sqrt(self._sizes), self._sizes, axis=1)
        peaks = np.take_along_axis(loadings, abs(loadings).argmax(1)[:, None], axis=1)
        return Components(self.mean, loadings * np.sign(peaks), variances[kept] / total)

    def _add_deviations(self, deviations: Array) -> None:
        super()._add_deviations(deviations)
        if len(self._starts) < deviations.shape[1]:
            deviations = np.add.reduceat(deviations, self._starts, axis=1) / np.sqrt(self._sizes)
        self._products += deviations.T @ deviations


@dataclass
class Sample:
    """One file, or those of its spectra that share a group and a replicate, where labels in the file give them.

    Attributes
    ----------
    file, group : str
    replicate : str or None
    fates : Counter
        The number of spectra for each of `FATES`.
    moments : Moments
        Of the included spectra.
    scale : float
        The median of the included spectra, or NaN.
    trust : float
        The mean of all spectra with material, since leaving out the untrusted would hide a difference. Or NaN.
    counted : bool
        Whether it takes part in the comparison. A copy does not, nor a file with nothing included.
    split : str or None
    dose : float or None
    values : dict of ndarray, shape (spectra,)
        Each band and ratio, of every included spectrum or a random 5,000.
    noise : float
        The standard deviation of a typical included spectrum's noise, as a share of the highest band. Or NaN.
    span : (float, float, float)
        The lowest and highest wavenumber that the file has, and the width of the gaps between them, in cm⁻¹.
    provenance : dict of str
        The result's attributes, such as "dsae_version", "method", "model_sha256" and "settings". CSV results have none.
    raw : str or None
        The path of the raw file that showed its optics.
    measures : dict of float
        Each band and ratio of the mean spectrum.
    errors : dict of float
        One standard deviation of the error of each of those. It is empty where the study has no errors.
    """

    file: str
    group: str
    replicate: str | None
    fates: Counter[str]
    moments: Moments
    scale: float
    trust: float
    counted: bool
    split: str | None = None
    dose: float | None = None
    values: dict[str, Array] = field(default_factory=dict)
    noise: float = np.nan
    span: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    provenance: dict[str, str] = field(default_factory=dict)
    raw: str | None = None
    measures: dict[str, float] = field(default_factory=dict)
    optics: Array = field(default_factory=lambda: np.empty((0, 0)))  # of some spectra, as the model of errors has them
    error_parts: ErrorParts | None = None  # their mean over the spectra

    @property
    def errors(self) -> dict[str, float]:
        """Noise averages out over the spectra, and the error of the optics does not."""
        if self.error_parts is None:
            return {}
        return dict(zip(self.measures, self.error_parts.averaged_over(self.moments.count).tolist(), strict=True))

    @property
    def condition(self) -> Group:
        """The sample's group, split and dose. The comparison knows it by its `label`."""
        return Group(self.group, self.split, self.dose)

    @property
    def untrusted(self) -> int:
        """The number of spectra left out as unfamiliar, not converged or below `min_trust`."""
        return sum(self.fates[fate] for fate in UNTRUSTED)


@dataclass(repr=False)
class Study:
    """What `compare_groups` found.

    Attributes
    ----------
    wavenumbers : ndarray, shape (channels,)
        The common axis, ascending, in cm⁻¹.
    samples : list of Sample
        One for each file, in the table's order, or several where labels divide a file.
    comparison : Comparison
        Every estimate, interval and p-value.
    components : Components
    cautions : list of str
        What a reader of the findings should know. Each is also given as an `InputWarning`.
    no_control : str
        Why there is no control for shape, or empty if there is one.
    counts_objects : bool
        Whether each spectrum is the mean of an object, such as a cell.
    """

    wavenumbers: Array
    samples: list[Sample]
    comparison: Comparison
    components: Components
    cautions: list[str]
    no_control: str = "it was not made"
    counts_objects: bool = False

    def __repr__(self) -> str:
        groups = len(self.comparison.units.names)
        found = f"{len(self.findings)} findings, {len(self.confirmed)} confirmed, {len(self.cautions)} cautions"
        return f"<Study of {self.file_count} files in {groups} groups: {found}>"

    def _repr_html_(self) -> str:
        cautions = "".join(f"<li>{html.escape(caution)}</li>" for caution in self.cautions)
        table = self.to_frame().to_html(index=False, max_rows=_MOST_SHOWN) if self.findings else ""
        return f"<p>{html.escape(repr(self).strip('<>'))}</p>{table}<ul>{cautions}</ul>"

    def to_frame(self) -> pd.DataFrame:
        """The findings as a table, with the difference, what shape could give, and whether each is confirmed."""
        return pd.DataFrame(self.findings, columns=list(Finding._fields))

    @property
    def findings(self) -> list[Finding]:
        """The bands, ratios and ranges in which groups differ."""
        return self.comparison.findings

    @property
    def confirmed(self) -> list[Finding]:
        """The findings that stand clear of what shape could give. It is empty without a control for shape."""
        return self.comparison.confirmed

    @property
    def bands(self) -> Bands:
        """How each band was measured."""
        return self.comparison.bands

    @property
    def fates(self) -> list[str]:
        """What spectra are counted under in this study."""
        return [*FATES, LOW_TRUST] if any(sample.fates[LOW_TRUST] for sample in self.samples) else list(FATES)

    def distribution(self, measure: str) -> dict[str, Array]:
        """A band's or ratio's finite values over the spectra of each group, by the groups' labels in their order."""
        return {group: self._values(measure, group) for group in self.comparison.units.names}

    def group_errors(self, measure: str) -> dict[str, float]:
        """One standard deviation of the error of each group's mean of a band or ratio. NaN where there is none."""
        at = list(self.comparison.measures).index(measure)
        errors = dict.fromkeys(self.comparison.units.names, np.nan)
        for group in errors:
            own = [each for each in self.counted if each.condition.label == group]
            if parts := [each.error_parts for each in own if each.error_parts]:
                mean = ErrorParts(*np.mean(parts, axis=0))
                errors[group] = float(mean.averaged_over(sum(each.moments.count for each in own))[at])
        return errors

    def spreads(self, contrast: Contrast) -> dict[str, float]:
        """The pooled standard deviation of each band and ratio over two groups' spectra. NaN for a trend."""
        if not isinstance(contrast.pairing, Pairing):
            return dict.fromkeys(self.comparison.measures, np.nan)
        return {
            name: _pooled_spread(self._values(name, contrast.first), self._values(name, contrast.second))
            for name in self.comparison.measures
        }

    def effect_sizes(self, contrast: Contrast) -> dict[str, float]:
        """Cohen's d for each band and ratio: the contrast's difference over the pooled spread of the groups' spectra.

        It describes these spectra and tests nothing. NaN for a trend, or where nothing varies.
        """
        changes = zip(self.spreads(contrast).items(), contrast.measures.estimate, strict=True)
        return {name: float(change / spread) for (name, spread), change in changes}

    def quantity(self, measure: str) -> str:
        """What to write on the axis of a plot of a band or ratio."""
        return MEASURES[self.bands[measure].measure] if measure in self.bands else "Ratio"

    @property
    def counted(self) -> list[Sample]:
        """The samples that the comparison's units index."""
        return [sample for sample in self.samples if sample.counted]

    @property
    def file_count(self) -> int:
        """How many files take part."""
        return len({sample.file for sample in self.counted})

    def _values(self, measure: str, group: str) -> Array:
        values = np.concatenate([each.values[measure] for each in self.counted if each.condition.label == group])
        return values[np.isfinite(values)]


def _pooled_spread(first: Array, second: Array) -> float:
    if min(len(first), len(second)) < 2:
        return np.nan
    squares = len(first) * first.var(dtype=float) + len(second) * second.var(dtype=float)
    spread = np.sqrt(squares / (len(first) + len(second) - 2))
    return float(spread) if spread > _SAME * abs(first).mean() else np.nan


def copies_among(samples: Sequence[Sample]) -> list[list[Sample]]:
    """Sets of two or more samples that hold the same spectra."""
    sets: dict[int, list[list[Sample]]] = {}
    for sample in samples:
        candidates = sets.setdefault(sample.moments.count, [])
        mean = sample.moments.mean
        tolerance = _SAME * np.max(abs(mean))
        match = next((known for known in candidates if np.max(abs(known[0].moments.mean - mean)) <= tolerance), None)
        if match:
            match.append(sample)
        else:
            candidates.append([sample])
    return [found for candidates in sets.values() for found in candidates if len(found) > 1]
