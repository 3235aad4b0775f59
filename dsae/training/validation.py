"""Holding out spectra for validation, and comparing a fine-tuned model with its starting model on them.

The split keeps neighbouring pixels on one side.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsae.model.predictor import Predictor
from dsae.spectra.axis import Array, within
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.metrics import shape_error
from dsae.spectra.status import Status
from dsae.training.batches import Source

# Lines left unused between the two parts of one image, since diffraction makes neighbours alike.
_MARGIN = 2
_FEWEST_TRAINING_SPECTRA = 2


def check_validation_share(share: float) -> None:
    if not 0 < share < 1:
        raise InputError(f"the validation share is {share}: give a value between 0 and 1")


def hold_out(
    lines: Sequence[Array], share: float, seed: int, groups: Sequence[int] | None = None
) -> list[tuple[Array, Array]]:
    """Masks of the training and the validation spectra of each file, given the image line of each spectrum.

    Whole files are held out, but never the last of a group. Failing that, a block of lines from each file is.
    """
    check_validation_share(share)
    sizes = np.array([len(part) for part in lines])
    group = np.array(groups or [0] * len(lines))
    held = _whole_files(sizes, group, share, seed)
    if held.any():
        return [(np.full(size, not out), np.full(size, out)) for size, out in zip(sizes, held, strict=True)]

    masks = [_last_lines(part, share) for part in lines]
    if sum(train.sum() for train, _ in masks) < _FEWEST_TRAINING_SPECTRA:
        raise InputError("there are too few spectra, or image lines, to set some aside for validation: add more")
    return masks


def _whole_files(sizes: Array, group: Array, share: float, seed: int) -> Array:
    """Which files to hold out, so that their spectra come close to `share` of all."""
    wanted = share * sizes.sum()
    held = np.zeros(len(sizes), bool)
    shuffled = np.random.default_rng(seed).permutation(len(sizes))
    # Files that fit come first, at random, and then the larger ones by size.
    for i in sorted(shuffled, key=lambda i: max(sizes[i], wanted)):
        left_in_group = ((group == group[i]) & ~held & (sizes > 0)).sum()
        taken = sizes[held].sum()
        comes_closer = abs(taken + sizes[i] - wanted) < abs(taken - wanted)
        held[i] = left_in_group > 1 and sizes[i] > 0 and (not taken or comes_closer)
    return held


def _last_lines(lines: Array, share: float) -> tuple[Array, Array]:
    edge = np.quantile(lines, 1 - share, method="higher") if len(lines) else 0
    return lines < edge - _MARGIN, lines >= edge


@dataclass(frozen=True)
class ModelComparison:
    """Median shape errors on `count` pairs, `before` and `after` training. `caveat` says what they can prove."""

    count: int
    before: float
    after: float
    caveat: str

    @property
    def worse(self) -> bool:
        return not self.after <= self.before

    def __str__(self) -> str:
        return (
            f"Shape error on {self.count} pairs that were not trained on: {self.before:.3f} for the starting model, "
            f"{self.after:.3f} for the new one. {self.caveat}"
        )

    def warn_if_worse(self) -> None:
        if self.worse:
            message = (
                f"the new model is worse than the one it started from ({self.after:.3f} against {self.before:.3f}): "
                "keep the starting model, or train for longer or on more spectra"
            )
            warnings.warn(message, InputWarning, stacklevel=3)


def compare(start: Predictor, trained: Predictor, source: Source, seed: int) -> ModelComparison:
    grid = trained.model.axis
    inside = source.measured(grid) & within(grid, start.model.range)
    pairs = source.trial(grid, seed)
    pairs = pairs.take(pairs.status == Status.OK)
    before, after = (
        _error(each, pairs.raw[:, inside], pairs.pure[:, inside], grid[inside]) for each in (start, trained)
    )
    return ModelComparison(len(pairs.raw), before, after, source.caveat)


def _error(network: Predictor, raw: Array, pure: Array, axis: Array) -> float:
    found = network.cropped(raw, axis, quiet=True)
    # The grid is uneven, and every cm⁻¹ should count alike.
    weights = np.sqrt(np.gradient(found.axis))
    errors = shape_error(found.spectra * weights, pure[:, found.channels] * weights)
    return float(np.median(errors)) if len(errors) else np.nan
