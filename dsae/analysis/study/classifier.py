"""A cross-validated nearest-mean classifier of the groups, with a permutation test."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsae.analysis.study.design import FEWEST_UNITS, Units
from dsae.spectra.axis import Array

SHUFFLES = 9999
_SHUFFLES_AT_ONCE = 250
_MOST_FOLDS = 20
_TIE = 1e-9


@dataclass(frozen=True)
class ClassifierCheck:
    """How well units that were held out are assigned to their groups.

    Attributes
    ----------
    groups : list of str
        Those with enough units to take part.
    right, total : ndarray of int, shape (groups,)
        The units of each that were assigned rightly, and all of them.
    accuracy : float
        The mean over the groups of `right / total`.
    chance : float
        The accuracy of guessing.
    luck : float
        The accuracy that shuffled groups exceed no more often than the study's level.
    p : float
        The share of shuffles that do as well as the true groups, adjusted for the study's other tests.
    least_p : float
        About the lowest `p` that so many units can give.
    """

    groups: list[str]
    right: Array
    total: Array
    accuracy: float
    chance: float
    luck: float
    p: float
    least_p: float


def check_classifier(
    features: Array, units: Units, level: float, penalty: float, seed: int, shuffles: int = SHUFFLES
) -> ClassifierCheck | None:
    """Assign each unit to the nearest group mean, with all of its replicate held out, and test that by shuffling.

    Parameters
    ----------
    features : ndarray, shape (units, features)
    units : Units
    level : float
        The accepted chance of a false finding.
    penalty : float
        The factor by which `p` is adjusted.
    seed : int
    shuffles : int, default 9999

    Returns
    -------
    ClassifierCheck or None
        None unless two groups have enough units.
    """
    groups = np.flatnonzero(units.counts >= FEWEST_UNITS)
    if len(groups) < 2:
        return None
    taking_part = np.isin(units.group, groups)
    labels = np.searchsorted(groups, units.group[taking_part])
    replicate = np.unique(np.array(units.replicate)[taking_part], return_inverse=True)[1]
    total = np.bincount(labels)
    rng = np.random.default_rng(seed)
    # The folds are blind to the groups, or the true groups would have an advantage over the shuffled.
    fold = rng.permutation(replicate.max() + 1)[replicate] % _MOST_FOLDS
    features = features[taking_part]

    right = _count_right(features, labels[None], fold)[0]
    accuracy = float((right / total).mean())
    by_luck: list[float] = []
    unchanged = 0
    for shuffled in _shuffles(labels, replicate, shuffles, rng):
        by_luck.extend((_count_right(features, shuffled, fold) / total).mean(1))
        unchanged += _count_renamings(shuffled, labels)
    as_good = np.count_nonzero(np.array(by_luck) >= accuracy - _TIE)
    return ClassifierCheck(
        groups=[units.names[group] for group in groups],
        right=right,
        total=total,
        accuracy=accuracy,
        chance=1 / len(groups),
        luck=float(np.quantile(by_luck, 1 - level, method="higher")),
        p=min(1.0, float(penalty * (1 + as_good) / (1 + shuffles))),
        least_p=min(1.0, penalty * (1 + unchanged) / (1 + shuffles)),
    )


def _count_right(features: Array, labels: Array, fold: Array) -> Array:
    """For (labellings, units), how many of each group are assigned rightly: (labellings, groups)."""
    member = labels[:, None, :] == np.arange(labels.max() + 1)[:, None]
    assigned = np.empty_like(labels)
    for held in (fold == number for number in np.unique(fold)):
        known = features[~held]
        spread = known.std(0)
        standard = (features - known.mean(0)) / np.where(spread > 0, spread, np.inf)
        # The same distances, in no more dimensions than there are units.
        standard = np.transpose(np.linalg.qr(standard.T, mode="r"))
        weights = member[..., ~held].astype(float)
        sizes = weights.sum(-1, keepdims=True)
        centres = np.tensordot(weights / sizes.clip(1), standard[~held], 1)
        # The squared distance, less a term that is the same for every centre.
        distance = (centres**2).sum(-1, keepdims=True) - 2 * np.tensordot(centres, standard[held].T, 1)
        assigned[:, held] = np.where(sizes > 0, distance, np.inf).argmin(1)
    return (member & (assigned == labels)[:, None, :]).sum(-1)


def _shuffles(labels: Array, replicate: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Labels swap within a replicate that is in several groups, and among the replicates that are in one."""
    is_shared = np.bincount(replicate)[replicate] > 1
    stratum = np.where(is_shared, replicate, -1)
    for start in range(0, count, _SHUFFLES_AT_ONCE):
        shuffled = np.tile(labels, (min(_SHUFFLES_AT_ONCE, count - start), 1))
        for inside in (stratum == number for number in np.unique(stratum)):
            shuffled[:, inside] = rng.permuted(shuffled[:, inside], axis=1)
        yield shuffled


def _count_renamings(shuffled: Array, labels: Array) -> int:
    """How many shuffles keep every group together, and so score just as the true labels do."""
    leader = np.unique(labels, return_index=True)[1][labels]
    return int((shuffled == shuffled[:, leader]).all(1).sum())
