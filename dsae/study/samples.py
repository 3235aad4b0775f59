"""The summary statistics of each file of a study, and the study's result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsae.analysis.bands import MEASURES
from dsae.analysis.maps import Bands
from dsae.spectra.axis import Array
from dsae.status import Status
from dsae.study.comparison import Comparison, Contrast, Finding
from dsae.study.components import Components, Moments
from dsae.study.design import Group, Pairing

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
        The path of the raw file that gave the second opinion.
    measures : dict of float
        Each band and ratio of the mean spectrum.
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

    @property
    def condition(self) -> Group:
        """The sample's group, split and dose. The comparison knows it by its `label`."""
        return Group(self.group, self.split, self.dose)

    @property
    def untrusted(self) -> int:
        """The number of spectra left out as unfamiliar, not converged or below `min_trust`."""
        return sum(self.fates[fate] for fate in UNTRUSTED)


@dataclass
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
    """

    wavenumbers: Array
    samples: list[Sample]
    comparison: Comparison
    components: Components
    cautions: list[str]

    @property
    def findings(self) -> list[Finding]:
        """The bands, ratios and ranges in which groups differ."""
        return self.comparison.findings

    @property
    def confirmed(self) -> list[Finding]:
        """The findings that the raw spectra bear out. Empty without raw spectra."""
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

    def effect_sizes(self, contrast: Contrast) -> dict[str, float]:
        """Cohen's d for each band and ratio: the contrast's difference over the pooled spread of the groups' spectra.

        It describes these spectra and tests nothing. NaN for a trend, or where nothing varies.
        """
        sizes = dict.fromkeys(self.comparison.measures, np.nan)
        if isinstance(contrast.pairing, Pairing):
            for measure, change in zip(self.comparison.measures, contrast.measures.estimate, strict=True):
                spread = _pooled_spread(self._values(measure, contrast.first), self._values(measure, contrast.second))
                sizes[measure] = float(change / spread)
        return sizes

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
