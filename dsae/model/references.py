"""References: scatter-free spectra of a sample, for the network's second pass and for the classical methods.

The sample's spectra are sorted into pools of one material each. In a pool's mean, each spectrum's optics averages out.
"""

import hashlib
import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from dsae.model.filters import FULL_RANGE, optics_grid
from dsae.model.layout import LEAST_MEASURED
from dsae.model.predictor import Predictor
from dsae.model.pretrained import pretrained_model
from dsae.model.reference_table import (
    MOST_REFERENCES,
    covered_pairs,
    on_pairs,
    reference_table,
    slope_weights,
    weighted_slopes,
)
from dsae.model.trust import claimed_error
from dsae.spectra.arrays import repair
from dsae.spectra.axis import Array, as_slice, check_axis, covered, interpolate, within
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.gaps import gap_groups
from dsae.spectra.metrics import shape_error
from dsae.spectra.status import Status, has_material
from dsae.spectra.threads import single_threaded_libraries

# The spectra are first sorted into up to this many clusters, with so many members on average.
_MOST_CLUSTERS, _MEMBERS_EACH = 24, 6
_ITERATIONS = 8
# Clusters become one pool if their slopes, at unit length, differ by less than this beyond what optics explains and
# beyond the error that is expected of their members.
_LEAST_DISTANCE = 0.24
# Errors of the optics do not average out as noise does, so the best spectra get more than their inverse variance.
_WEIGHT_POWER = -4
_OPTICS_LENGTH = 24  # pairs of channels, about 200 cm⁻¹, over which the gain and the dispersion may change
_RIDGE = 0.01
_TINY = 1e-12

# A pool keeps the error that the first pass makes in all its members: about this share of what it claims for them.
_SHARED_ERROR = 0.7
POOLED_ERROR = 0.06  # the most, since more is claimed only for noise
FEWEST_SPECTRA = 8  # with material, to make references for the second pass
MOST_POOLED = 2048  # spectra of a run, with or without material
_FEWEST_MEMBERS = 4
_RECORDED_DIGITS = 4

_PURE_ERROR = 0.02
# Apart from a smooth gain, the network changes a scatter-free spectrum by less than this.
_MOST_CHANGE = 0.13
_GAIN_ORDER, _WIDE_AXIS = 2, 1500
_REWEIGHTINGS, _NEGLIGIBLE = 8, 0.002
# Where a pure spectrum has no bands, so that its lowest point there lies on the baseline.
_BASELINE_REGIONS = ((1780, 2280), (3680, 4000))
_BASELINE_QUANTILE = 0.1


class Estimates(NamedTuple):
    """(spectra, channels) without scatter on an ascending axis, and the shape error to expect of each."""

    spectra: Array
    axis: Array
    errors: Array


def pool_means(parts: Sequence[Estimates], most: int, fewest_members: int) -> tuple[Array, Array]:
    """An ascending axis, and on it the means of up to `most` pools, each with a peak of 1. The largest comes first."""
    grid = optics_grid(*FULL_RANGE)
    shared, parts = _comparable(parts, grid)
    slope_weight = slope_weights(shared, grid)
    pairs = np.concatenate([on_pairs(part.spectra, part.axis, grid) for part in parts])
    sizes = np.linalg.norm(weighted_slopes(pairs, slope_weight), axis=1, keepdims=True) + _TINY
    pairs /= sizes
    weights = np.concatenate([part.errors for part in parts]).astype(np.float32) ** _WEIGHT_POWER

    clusters = _k_means(weighted_slopes(pairs, slope_weight), weights)
    counts = (clusters > 0).sum(1)
    pools = _merged(clusters[counts >= min(fewest_members, counts.max())], pairs, slope_weight, most)
    pools = pools[np.argsort(-(pools > 0).sum(1), kind="stable")]

    # The files may have different ranges, and each channel gets the mean of those that have it.
    axis = max((part.axis for part in parts), key=lambda own: (covered_pairs(own, grid).sum(), len(own)))
    sums, totals = np.zeros((2, len(pools), len(axis)))
    ends = np.cumsum([len(part.spectra) for part in parts])
    for part, rows in zip(parts, np.split(np.arange(len(pairs)), ends[:-1]), strict=True):
        known = covered(part.axis, axis)
        sums += known * interpolate(pools[:, rows] / sizes[rows].T @ part.spectra, part.axis, axis)
        totals += known * pools[:, rows].sum(1, keepdims=True)
    axis, means = _completed(axis, sums / np.where(totals > 0, totals, np.nan))
    return axis, means / means.max(1, keepdims=True).clip(_TINY)


def _completed(axis: Array, means: Array) -> tuple[Array, Array]:
    """Where a pool's mean is NaN, it follows the most similar whole one. Otherwise a short file would crop them all."""
    known = np.isfinite(means)
    channels = known[known.sum(1).argmax()]
    axis, means, known = axis[channels], means[:, channels], known[:, channels]
    whole = means[known.all(1)]
    for mean, own in zip(means, known, strict=True):
        differences = mean[own] - whole[:, own]
        nearest = differences.std(1).argmin()
        mean[~own] = whole[nearest, ~own] + np.interp(axis[~own], axis[own], differences[nearest])
    return axis, means


def typical_error(parts: Sequence[Estimates]) -> float:
    """That of the spectra which count the most in their pools."""
    return float(np.mean(np.concatenate([part.errors for part in parts]) ** _WEIGHT_POWER) ** (1 / _WEIGHT_POWER))


def _comparable(parts: Sequence[Estimates], grid: Array) -> tuple[Array, list[Estimates]]:
    """The pairs of channels that the most spectra share, and the parts that have enough of them to be compared."""
    kept: list[Estimates] = []
    shared = np.ones(len(grid) // 2, np.float32)
    widths = np.gradient(grid).reshape(-1, 2).sum(1)
    for part in sorted(parts, key=lambda part: -len(part.spectra)):
        both = shared * covered_pairs(part.axis, grid)
        if both @ widths >= LEAST_MEASURED / 2:
            shared = both
            kept.append(part)
    if not kept:
        raise InputError(f"the references cover too little of {grid[0]:.0f}-{grid[-1]:.0f} cm-1: give whole spectra")
    return shared, [part for part in parts if any(part is own for own in kept)]


def _k_means(features: Array, weights: Array) -> Array:
    """(clusters, spectra): each spectrum's weight in its own cluster, for rows of unit length. It has a fixed seed."""
    rng = np.random.default_rng(0)
    centres = [features[weights.argmax()]]
    likeness = features @ centres[0]
    for _ in range(1, min(_MOST_CLUSTERS, max(len(features) // _MEMBERS_EACH, min(len(features), _MEMBERS_EACH)))):
        chances = (1 - likeness).clip(_TINY) * weights.astype(float)
        centres.append(features[rng.choice(len(features), p=chances / chances.sum())])
        likeness = np.maximum(likeness, features @ centres[-1])
    means = np.array(centres)
    for _ in range(_ITERATIONS):
        labels = (features @ means.T).argmax(1)
        members = (labels == np.unique(labels)[:, None]) * weights
        means = members @ features
        means /= np.linalg.norm(means, axis=1, keepdims=True) + _TINY
    return members


def _merged(clusters: Array, pairs: Array, slope_weight: Array, most: int) -> Array:
    """Join the closest two clusters, until all differ in their chemistry and there are few enough."""
    pools, sums = clusters.copy(), clusters @ pairs
    counts = np.count_nonzero(pools, axis=1)
    weights = pools.sum(1)
    models = _OpticsModels.of(sums, slope_weight)
    unexplained = models.unexplained(models.slopes)
    left = np.arange(len(pools))
    while len(left) > 1:
        errors = (weights / counts) ** (1 / _WEIGHT_POWER)
        distances = (np.maximum(unexplained, unexplained.T) - np.maximum.outer(errors, errors))[np.ix_(left, left)]
        np.fill_diagonal(distances, np.inf)
        if distances.min() >= _LEAST_DISTANCE and len(left) <= most:
            break
        first, second = np.sort(left[list(np.unravel_index(distances.argmin(), distances.shape))])
        left = left[left != second]
        for totals in (pools, sums, counts, weights):
            totals[first] += totals[second]
        joined = _OpticsModels.of(sums[[first]], slope_weight)
        for field, value in zip(models, joined, strict=True):
            field[first] = value[0]
        unexplained[first] = joined.unexplained(models.slopes)[0]
        unexplained[:, first] = models.unexplained(joined.slopes)[:, 0]
    return pools[left]


class _OpticsModels(NamedTuple):
    """The slopes of some spectra, and the changes that a smooth gain, dispersion and saturation can make to each."""

    slopes: Array
    changes: Array
    inverses: Array  # of the normal matrices of the changes

    @classmethod
    def of(cls, pairs: Array, slope_weight: Array) -> "_OpticsModels":
        slopes = weighted_slopes(pairs, slope_weight)
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + _TINY
        count = slopes.shape[1]
        smooth = _triangles(count)
        skewed = np.fft.irfft(1j * np.fft.rfft(slopes, 2 * count), 2 * count)[:, :count] * (slope_weight > 0)
        saturated = slopes * pairs[:, 1:-1] / (abs(pairs).max(1, keepdims=True) + _TINY)
        changes = np.concatenate([smooth * slopes[:, None], smooth * skewed[:, None], saturated[:, None]], axis=1)
        normal = changes @ changes.mT + _RIDGE * np.eye(changes.shape[1])
        return cls(slopes, changes, np.linalg.inv(normal).astype(np.float32))

    def unexplained(self, others: Array) -> Array:
        """(models, others): the length of what optics cannot explain of each of the other slopes."""
        rest = others - (self.slopes @ others.T)[..., None] * self.slopes[:, None]
        rest -= rest @ self.changes.mT @ self.inverses @ self.changes
        return np.sqrt(np.vecdot(rest, rest))


@cache
def _triangles(count: int) -> Array:
    """(knots, count): what a smooth curve along the slopes is made of."""
    knots = np.arange(0, count + _OPTICS_LENGTH, _OPTICS_LENGTH)
    return (1 - abs(np.arange(count) - knots[:, None]) / _OPTICS_LENGTH).clip(0).astype(np.float32)


class Sample(NamedTuple):
    """(spectra, channels) of one file, without NaN, on an ascending axis."""

    rows: Array
    axis: Array

    @classmethod
    def valid_part(cls, rows: Array, axis: Array) -> "Sample":
        """The valid spectra that have the most common gaps, on their channels. The axis may be in any order."""
        usual = gap_groups(rows, axis, bridges_ends=False)[0]
        order = np.argsort(axis)
        channels = order[usual.measured[order]]
        chosen = rows[as_slice(usual.rows)][:, as_slice(channels)]
        rows, valid = repair(np.ascontiguousarray(chosen, np.float32), axis[channels])
        return cls(rows[valid], axis[channels])


@dataclass(frozen=True, eq=False, repr=False)
class References:
    """The materials of a sample. Give it as the `reference` of other data, to correct those alike.

    Attributes
    ----------
    wavenumbers : (channels,) array
        Ascending, in cm⁻¹.
    spectra : (references, channels) array
        Each with a peak of 1.
    error : float
        The shape error to expect of them, which lowers the trust in what is corrected with them.
    """

    wavenumbers: Array
    spectra: Array
    error: float = POOLED_ERROR
    # Tells a classical method which of them suits a spectrum. By default it has the general model.
    _network: Predictor | None = None
    # If they were read from a result: whether its run removed vapour, and fringes, and had a reflecting slide.
    _earlier_run: tuple[bool, bool, bool | None] = (False, False, None)

    def __repr__(self) -> str:
        low, high = self.wavenumbers[[0, -1]]
        return f"<References: {len(self.spectra)} over {low:.0f}-{high:.0f} cm-1, sha256 {self.checksum[:12]}>"

    @cached_property
    def checksum(self) -> str:
        """The same for results that were corrected with the same references."""
        return hashlib.sha256(json.dumps(self._numbers()).encode()).hexdigest()

    @cached_property
    def _chooser(self) -> Predictor:
        return self._network or Predictor(pretrained_model("general"))

    def choose(self, rows: Array, axis: Array, n_jobs: int | None) -> Array:
        """For each of (spectra, channels), the number of the most similar reference, or -1 for background."""
        found = self._chooser.cropped(rows, axis, serial=n_jobs == 1)
        grid = self._chooser.model.axis
        probes = reference_table(self.spectra, self.wavenumbers, grid, found.axis).probes[: len(self.spectra)]
        likeness = on_pairs(np.nan_to_num(found.spectra), found.axis, grid) @ probes.T
        return np.where(found.status == Status.BACKGROUND, -1, likeness.argmax(1))

    def record(self) -> dict[str, Any]:
        """As plain data, for a result's provenance."""
        made_by = {"model_sha256": self._network.checksum} if self._network else {}
        return made_by | {"sha256": self.checksum} | self._numbers()

    def _numbers(self) -> dict[str, Any]:
        return {"error": self.error, "wavenumbers": self.wavenumbers.tolist(), "spectra": self.spectra.tolist()}

    @classmethod
    def from_record(cls, record: Any) -> "References":
        """The inverse of `record`, for data that may come from any file."""
        try:
            spectra = np.array(record["spectra"], float)
            axis = check_axis(record["wavenumbers"], spectra.shape[1])
            error = float(record.get("error", POOLED_ERROR))
            is_sound = np.isfinite(spectra).all() and 0 < len(spectra) <= MOST_REFERENCES and 0 <= error < 1
        except (KeyError, IndexError, TypeError, ValueError):
            is_sound = False
        if not is_sound or (np.diff(axis) < 0).any():
            raise InputError("its record of references is damaged: correct the raw files again")
        return cls(axis, spectra, error)


def references_from_raw(
    network: Predictor, samples: Sequence[Sample], fewest: int = FEWEST_SPECTRA, most: int = MOST_REFERENCES
) -> References | None:
    """Correct each spectrum by itself, and pool the results. None if fewer than `fewest` hold material."""
    found = [network.cropped(*sample, quiet=True) for sample in samples if len(sample.rows)]
    statuses = np.concatenate([np.empty(0), *(each.status for each in found)])
    # Unfamiliar spectra count only where they are the most, as in a sample of foreign material.
    are_mostly_ok = 2 * (statuses == Status.OK).sum() >= has_material(statuses).sum()
    parts = []
    for each in found:
        if (usable := each.status == Status.OK if are_mostly_ok else has_material(each.status)).any():
            parts.append(Estimates(each.spectra[usable], each.axis, claimed_error(each.trust[usable])))
    if sum(len(part.spectra) for part in parts) < fewest:
        return None
    error = min(_SHARED_ERROR * typical_error(parts), POOLED_ERROR)
    # NumPy's threads spin for a while after each product, and would take a core from the correction that follows.
    with single_threaded_libraries("blas"):
        return _rounded(*pool_means(parts, most, _FEWEST_MEMBERS), error)


def references_from_pure(rows: Array, axis: Array) -> References:
    """From (spectra, channels) that hold no scatter, such as those of a film."""
    spectra, axis = checked_pure_spectra(rows, axis)
    means = pool_means(
        [Estimates(spectra, axis, np.full(len(spectra), _PURE_ERROR))], MOST_REFERENCES, fewest_members=1
    )
    return _rounded(*means, _PURE_ERROR)


def _rounded(axis: Array, spectra: Array, error: float) -> References:
    """As they are recorded, so that the record is exact."""
    return References(
        axis.round(_RECORDED_DIGITS),
        spectra.astype(float).round(_RECORDED_DIGITS),
        round(float(error), _RECORDED_DIGITS),
    )


def checked_pure_spectra(rows: Array, axis: Array) -> Sample:
    """Those of (spectra, channels) that hold material and no scatter, on a level baseline and the network's range."""
    general = Predictor(pretrained_model("general"))
    sample = Sample.valid_part(rows, axis)
    found = general.cropped(*sample, quiet=True)
    usable = has_material(found.status)
    if not usable.any():
        raise InputError("the pure spectra are all blank or invalid: give absorbance spectra of the sample itself")
    spectra = _levelled(sample.rows[usable][:, found.channels], found.axis)

    # The network gives unusual chemistry another gain, which is no sign of scatter.
    corrected = np.nan_to_num(general.cropped(spectra, found.axis, quiet=True).spectra)
    corrected = _matched_in_gain(spectra / abs(spectra).max(1, keepdims=True), corrected, found.axis)
    scattered = ~(shape_error(corrected, spectra) < _MOST_CHANGE)
    if 2 * scattered.sum() > len(spectra):
        raise InputError(
            f"{scattered.sum()} of the {len(spectra)} spectra given as pure hold scatter or a bent baseline: "
            "correct their baseline first, or leave them out, since predict makes references from raw spectra by itself"
        )
    if left_out := len(sample.rows) - (~scattered).sum():
        message = f"{left_out} of the {len(sample.rows)} pure spectra are blank or scattered, and are left out"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Sample(spectra[~scattered], found.axis)


def _levelled(spectra: Array, axis: Array) -> Array:
    """Less the straight line through their silent regions, or the level of the one that the axis has."""
    regions = [inside for limits in _BASELINE_REGIONS if (inside := within(axis, limits)).any()]
    if not regions:
        return spectra
    places = [axis[inside].mean() for inside in regions]
    levels = np.array([np.quantile(spectra[:, inside], _BASELINE_QUANTILE, axis=1) for inside in regions])
    coefficients = np.polynomial.polynomial.polyfit(places, levels, len(regions) - 1)
    return spectra - np.polynomial.polynomial.polyval(axis, coefficients).astype(np.float32)


def _matched_in_gain(targets: Array, spectra: Array, axis: Array) -> Array:
    """Each spectrum times the smooth gain that brings it closest to its target. Its narrow bands stay its own."""
    ramp = np.interp(axis, axis[[0, -1]], [-1, 1])
    basis = np.polynomial.legendre.legvander(ramp, _GAIN_ORDER if np.ptp(axis) > _WIDE_AXIS else 1)
    matched = []
    for spectrum, target in zip(spectra, targets, strict=True):
        design = basis * spectrum[:, None]
        weights = np.ones(len(axis))
        # Reweighting makes this a least absolute fit, which a band of another height cannot pull.
        for _ in range(_REWEIGHTINGS):
            fitted = design @ np.linalg.lstsq(design * weights[:, None], target * weights)[0]
            weights = np.maximum(abs(fitted - target), _NEGLIGIBLE) ** -0.5
        matched.append(fitted)
    return np.array(matched, np.float32)
