"""Warnings about a study: too few observations, and groups that differ in more than chemistry."""

from collections.abc import Iterator, Sequence

import numpy as np

from dsae.spectra.axis import Array
from dsae.study.comparison import Comparison, Contrast
from dsae.study.design import FEWEST_DOSES, FEWEST_IN_TREND, FEWEST_UNITS, Pairing
from dsae.study.intervals import difference, estimated
from dsae.study.samples import INCLUDED, Sample

_AMPLE_UNITS = 5
_MOST_NAMED = 8
# A difference gets a caution if it is small and significant, or large whether or not there are units enough to test it.
_SMALL_AND_LARGE = {
    "scale": (np.log(1.05), np.log(1.3)),
    "trust": (0.02, 0.05),
    "the share left out as untrusted": (0.05, 0.2),
    "noise": (np.log(1.2), np.log(1.5)),
}
_AS_LOGARITHMS = ("scale", "noise")
# Noise below this share of the highest band moves no result.
_FAINT_NOISE = 1e-3
# In cm⁻¹: ends or gaps of two axes that differ by less hold no band.
_SAME_SPAN = 20.0


def listed(names: Sequence[str]) -> str:
    """Names for one line, cut short if they are many."""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def design_cautions(comparison: Comparison, control: str | None = None) -> Iterator[str]:
    """Yield a caution wherever the files or replicates are too few, or only partly paired."""
    units = comparison.units
    sizes = dict(zip(units.names, units.counts, strict=True))
    if lacking := [name for name, size in sizes.items() if size < FEWEST_UNITS]:
        named = listed([f"{name} has {sizes[name]}" for name in lacking])
        yield (
            f"Too few {units.kind}s for intervals or tests: {named}, and a group needs {FEWEST_UNITS}. "
            "More spectra of the same samples do not help."
        )
    controlled = {group.split for group in units.groups if control in (None, group.name)}
    if lost := [group.label for group in units.groups if group.split not in controlled]:
        yield f"There is no {control} to compare these with: {listed(lost)}."
    few = []
    for contrast in comparison.contrasts:
        pairing = contrast.pairing
        assert isinstance(pairing, Pairing)
        pair = f"{contrast.first} and {contrast.second}"
        if not pairing.testable and contrast.first not in lacking and contrast.second not in lacking:
            yield f"Too few replicates to test {pair}: they need {FEWEST_UNITS} in common, or {FEWEST_UNITS} apart."
        if pairing.unused:
            kept = "they share" if pairing.paired else "they do not share"
            yield f"{pair} are compared on the replicates that {kept}, without {listed(pairing.unused)}."
        if pairing.testable and min(len(pairing.first), len(pairing.second)) < _AMPLE_UNITS:
            few.append(f"{contrast.second} against {contrast.first}")
    for trend in comparison.trends:
        name = "the trend" if trend.split is None else f"the trend in {trend.split}"
        if not trend.pairing.testable:
            yield (
                f"Too few doses or {units.kind}s to test {name}: it needs {FEWEST_DOSES} doses, and {FEWEST_IN_TREND} "
                f"{units.kind}s or {FEWEST_UNITS} that each have several doses."
            )
        if trend.pairing.unused:
            kept = "several doses" if trend.pairing.paired else "one dose"
            yield f"Only replicates with {kept} are in {name}, which goes without {listed(trend.pairing.unused)}."
    if few:
        yield f"With under {_AMPLE_UNITS} {units.kind}s a group, only large differences can be found: {listed(few)}."


def scatter_cautions(comparison: Comparison, samples: Sequence[Sample]) -> Iterator[str]:
    """Yield a caution wherever the compared groups differ in scale, trust, noise, range or what was left out."""
    qualities = comparison.units.average(np.array([_qualities(sample) for sample in samples]))
    for contrast in comparison.contrasts:
        if differences := list(_differences(qualities, contrast, comparison)):
            yield (
                f"{contrast.first} and {contrast.second} differ in {' and in '.join(differences)}. "
                "Leftover scatter can then pass for chemistry: see whether another method of correction agrees."
            )
    yield from _range_cautions(comparison, samples)


def _range_cautions(comparison: Comparison, samples: Sequence[Sample]) -> Iterator[str]:
    spans = comparison.units.average(np.array([sample.span for sample in samples]))
    for contrast in comparison.contrasts:
        means = estimated(spans, contrast.pairing)
        if (abs(means.estimate) > _SAME_SPAN).any():
            yield (
                f"{contrast.first} and {contrast.second} differ in measured range, {_span(means.first)} against "
                f"{_span(means.second)}. A correction depends on the whole range, and that can pass for chemistry: "
                "crop the raw files alike, with the preprocess of predict."
            )


def _span(span: Array) -> str:
    low, high, missing = span
    return f"{low:.0f}-{high:.0f} cm-1" + (f" with gaps of {missing:.0f}" if missing else "")


def _qualities(sample: Sample) -> list[float]:
    """Return the sample's scale, trust, untrusted share and noise, in the order of `_SMALL_AND_LARGE`."""
    log_scale = np.log(sample.scale) if sample.scale > 0 else np.nan
    untrusted = sample.untrusted / (sample.untrusted + sample.fates[INCLUDED])
    return [log_scale, sample.trust, untrusted, np.log(np.maximum(sample.noise, _FAINT_NOISE))]


def _differences(qualities: Array, contrast: Contrast, comparison: Comparison) -> Iterator[str]:
    # These are no findings, and a missed one does the harm, so they are tested apart from the rest.
    tested = difference(qualities, contrast.pairing, comparison.level, len(comparison.contrasts))
    for at, (name, (small, large)) in enumerate(_SMALL_AND_LARGE.items()):
        needed = small if tested.p[at] < comparison.level else large
        if abs(tested.estimate[at]) > needed:
            means = np.array([tested.first[at], tested.second[at]])
            first, second = np.exp(means) if name in _AS_LOGARITHMS else means
            yield f"{name}, {first:.3g} against {second:.3g}"
