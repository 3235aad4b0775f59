"""A second opinion on a study's findings: the same tests on the raw spectra, by second derivatives and by EMSC."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from dsae.analysis.study.comparison import Comparison, Contrast, Opinion
from dsae.analysis.study.design import Difference, difference, estimated
from dsae.classical.emsc import EMSC
from dsae.classical.fitting import polynomials
from dsae.spectra.axis import Array, within
from dsae.spectra.measures import Band, band_measure, band_values, second_derivative, with_ratios

# In cm⁻¹. EMSC fits a baseline of its own to the fingerprint region, the silent region and the C-H and N-H stretches.
_BASELINE_JOINTS = (1900, 2700)
_BASELINE_ORDER = 2
# In cm⁻¹: the second derivative is averaged over at least this much, or noise would decide.
_NARROWEST = 30.0
# The share of a finding's size that EMSC must show. Scatter weakens strong bands, so it is well below 1.
_LEAST_SHARE = 1 / 3
# Where most bands change by more than this share, the chemistry has changed, and not merely the normalising.
_MOST_COMMON = 0.05
# The level is shared by two views, by the bands and the windows, and by the two directions.
_PARTS_OF_LEVEL = 8

# Takes spectra, and gives them preprocessed, with their axis.
Prepare = Callable[[Array], tuple[Array, Array]]


def with_second_opinion(
    comparison: Comparison,
    raw: Array,
    axis: Array,
    prepare: Prepare | None = None,
    normalise: bool = True,
) -> Comparison:
    """The comparison, with an `opinion` on each contrast and trend.

    A finding is confirmed if both views change its way when adjusted for the number of findings, and one when adjusted
    for all tests. The change must not be mostly that of normalising, and by EMSC must be at least a third as large.

    Parameters
    ----------
    comparison : Comparison
    raw : ndarray, shape (files, channels)
        For each file that was compared, the mean of its raw spectra. Those that the correction distrusts belong in it,
        or a difference made by leaving them out would be confirmed.
    axis : ndarray, shape (channels,)
        Ascending, in cm⁻¹.
    prepare : callable, optional
        The study's own preprocessing, which gives spectra and their axis.
    normalise : bool, default True
        False where amounts are compared, and not composition.
    """
    views = _views(comparison, raw, axis, prepare, normalise)
    judged = [replace(each, opinion=_opinion(comparison, each, views, normalise)) for each in comparison.compared]
    pairs = len(comparison.contrasts)
    return replace(comparison, contrasts=judged[:pairs], trends=tuple(judged[pairs:]))


class _View(NamedTuple):
    """The raw spectra treated one way: (units, tests) `values`, and (units, channels) of their second `derivative`."""

    values: Array
    derivative: Array


def _views(
    comparison: Comparison,
    raw: Array,
    axis: Array,
    prepare: Prepare | None,
    normalise: bool,
) -> tuple[_View, _View]:
    """Return two views of the raw spectra: one by their second derivative, and one by EMSC."""
    differentiate = second_derivative(axis)
    scaled = raw
    if normalise:
        curves = differentiate(raw)
        scaled = raw / _size_against(curves.mean(0), curves)[:, None]
    fitted = _by_emsc(raw, axis, normalise)
    if prepare:
        (scaled, axis), (fitted, _) = prepare(scaled), prepare(fitted)
        differentiate = second_derivative(axis)
    depths = -differentiate(comparison.units.average(scaled))
    fitted = comparison.units.average(fitted)
    # One factor for all units brings the bands to the size of the corrected ones.
    fitted = fitted / _size_against(differentiate(comparison.spectra.mean(0)), differentiate(fitted.mean(0)))

    bands = comparison.bands
    ratios = [name for name in comparison.measures if name not in bands]
    windows = [Band((low, high)) for low, high in comparison.windows]
    by_derivative = with_ratios({name: _depth(depths, axis, band) for name, band in bands.items()}, ratios)
    by_emsc = band_values(fitted, axis, bands, ratios)
    window_depths = [_depth(depths, axis, window) for window in windows]
    window_means = [fitted[:, within(axis, window.range)].mean(1) for window in windows]
    return (
        _View(np.column_stack([*by_derivative.values(), *window_depths]), depths),
        _View(np.column_stack([*by_emsc.values(), *window_means]), differentiate(fitted)),
    )


def _opinion(comparison: Comparison, contrast: Contrast, views: tuple[_View, _View], normalise: bool) -> Opinion:
    found = contrast.tests
    way = np.sign(found.estimate)
    # For each test, how its one or two bands are measured. A window is a mean.
    kinds = [[comparison.bands[part].measure for part in name.split("/")] for name in comparison.measures]
    kinds += [["mean"]] * len(comparison.windows)
    follows_scale = np.array([len(kind) == 1 and kind != ["position"] for kind in kinds]) & normalise

    same_way = np.ones(len(way), bool)
    chances = []
    for view, least in zip(views, (0, _LEAST_SHARE), strict=True):
        again = difference(view.values, contrast.pairing, comparison.level)
        chance = np.where(way * again.estimate > 0, again.p / 2, 1 - again.p / 2)
        common = _common_change(estimated(view.derivative, contrast.pairing))
        own = way * (again.estimate - follows_scale * common * again.first)
        same_way &= (own > abs(again.estimate) / 2) & (own > least * abs(found.estimate))
        chances.append(chance)

    by_derivative, by_emsc = chances
    # Noise alone raises a greatest value, so EMSC's heights and curvatures prove nothing by themselves.
    is_extreme = [not {"height", "curvature"}.isdisjoint(kind) for kind in kinds]
    clearest = np.minimum(by_derivative, np.where(is_extreme, 1, by_emsc))
    families = [len(comparison.measures), len(comparison.windows)]
    tests = sum(each.pairing.testable for each in comparison.compared) * np.repeat(families, families)
    findings = sum(np.count_nonzero(each.tests.p < comparison.level) for each in comparison.compared)
    highest = np.max(
        [found.p, findings * by_derivative, findings * by_emsc, _PARTS_OF_LEVEL * tests * clearest], axis=0
    )
    return Opinion(by_derivative, by_emsc, same_way, same_way & (highest < comparison.level))


def _by_emsc(raw: Array, axis: Array, normalise: bool) -> Array:
    """The reference is the mean of all files, so that it owes nothing to the correction or to the groups."""
    region = np.searchsorted(_BASELINE_JOINTS, axis)
    baselines = np.vstack([polynomials(axis, _BASELINE_ORDER) * (region == each) for each in np.unique(region)])
    reference = raw.mean(0)
    # Over a rubber band, so that bands stand on zero and their ratios have a meaning.
    lid = [[axis[0], reference.max() + 1], [axis[-1], reference.max() + 1]]
    corners = np.sort(ConvexHull(np.r_[np.c_[axis, reference], lid]).vertices)[: -len(lid)]
    reference = reference - np.interp(axis, axis[corners], reference[corners])
    return EMSC(reference, axis, poly_order=None, interferents=baselines, scale=normalise).transform(raw)


def _size_against(reference: Array, curves: Array) -> Array:
    """The least-squares factor from (channels,) to (..., channels), or NaN if it is not positive."""
    size = curves @ reference / (reference @ reference or np.nan)
    return np.where(size > 0, size, np.nan)


def _depth(depths: Array, axis: Array, band: Band) -> Array:
    """What stands for a band in the negated second derivative: its position, or its mean, weighted to the middle.

    The lowest point would not do, since noise alone deepens that.
    """
    if band.measure == "position":
        return band_measure(depths, axis, band.range, "position")
    # A step more on either side gives the channels at the ends a weight.
    step = np.median(np.diff(axis))
    width = np.ptp(band.range)
    reaches = {"curvature": width / 2 + step, "depth": width / 4 + step}
    reach = reaches.get(band.measure, max(width, _NARROWEST) / 2)
    weights = (1 - ((axis - np.mean(band.range)) / reach) ** 2).clip(0)
    return depths @ weights / weights.sum()


def _common_change(structure: Difference) -> float:
    """Return the share by which most bands change together, as they do if one has grown and all are normalised."""
    middle = (structure.first + structure.second) / 2
    changes = structure.estimate / np.where(middle != 0, middle, 1)
    order = np.argsort(changes)
    weights = np.cumsum(abs(middle[order]))
    median = changes[order[np.argmax(weights >= weights[-1] / 2)]]
    return float(np.clip(median, -_MOST_COMMON, _MOST_COMMON))
