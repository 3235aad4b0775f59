"""The control for shape: the difference that the optics of two groups would give if their chemistry were the same."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsae.analysis.errors import MeasureErrors
from dsae.analysis.study.comparison import Comparison, Contrast, ShapeControl
from dsae.analysis.study.design import estimated
from dsae.analysis.study.samples import Sample
from dsae.spectra.axis import Array

# Each sample's optics are tried with the chemistry of so many spectra of its split.
_CHEMISTRIES = 64
# A finding must exceed the effect of shape by this many of its uncertainties.
CLEARANCE = 2.0
# A change in one band moves the correction of the others, and so does normalising. A change as large as the typical
# error of a replay moves them by this share of their own error.
_CROSSTALK = 1.0


def with_shape_control(comparison: Comparison, samples: Sequence[Sample], errors: MeasureErrors) -> Comparison:
    """The comparison, with a `shape` for each contrast. `errors` are those of its measures and then its windows."""
    model = errors.model
    chemistries = {split: _spread_over(samples, split) for split in comparison.units.splits}
    tried = [model.with_chemistry_of(sample.optics, chemistries[sample.split]) for sample in samples]
    parts = [errors.parts(features).mean() for features in tried]
    bias, spread, leaves = (
        comparison.units.average(np.array(values))
        for values in (
            [each.bias for each in parts],
            [each.spread for each in parts],
            [model.leaves(features).mean(0).astype(np.float32) for features in tried],
        )
    )

    def controlled(contrast: Contrast) -> Contrast:
        one, other = estimated(leaves, contrast.pairing)[:2]
        # From 0 for groups with the same optics, whose errors cancel, to 1 for groups whose optics share nothing.
        unlike = np.linalg.norm(other - one) / np.hypot(np.linalg.norm(one), np.linalg.norm(other))
        change = np.linalg.norm(contrast.spectrum) / np.linalg.norm(comparison.spectra.mean(0))
        crosstalk = _CROSSTALK * min(change / model.typical_miss, 1)
        # What the prediction misses is as large as the spread of one spectrum, however many spectra there are.
        uncertainty = np.hypot(*estimated(spread, contrast.pairing)[:2]) / np.sqrt(2) * np.hypot(unlike, crosstalk)
        effect = estimated(bias, contrast.pairing).estimate

        tests = contrast.tests
        beyond = abs(tests.estimate) - (np.sign(tests.estimate) * effect).clip(0)
        stands_clear = beyond > np.hypot(CLEARANCE * uncertainty, np.nan_to_num(tests.margin))
        return replace(contrast, shape=ShapeControl(effect, uncertainty, stands_clear))

    return replace(
        comparison,
        contrasts=list(map(controlled, comparison.contrasts)),
        trends=tuple(map(controlled, comparison.trends)),
    )


def _spread_over(samples: Sequence[Sample], split: str | None) -> Array:
    """The features of _CHEMISTRIES spectra, which come evenly from the samples of a split."""
    own = [sample.optics for sample in samples if sample.split == split]
    places = np.linspace(0, len(own), _CHEMISTRIES, endpoint=False)
    return np.array([own[int(place)][int(place % 1 * len(own[int(place)]))] for place in places])
