"""What a study tells its user, on the command line and in the report: the summary of its tests, and its cautions.

The cautions are about too few observations, and about groups that differ in more than chemistry.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from dsae.analysis.study.comparison import Comparison, Contrast, Finding
from dsae.analysis.study.design import (
    FEWEST_DOSES,
    FEWEST_IN_TREND,
    FEWEST_UNITS,
    DoseSeries,
    Pairing,
    difference,
    estimated,
)
from dsae.analysis.study.samples import INCLUDED, Sample, Study
from dsae.spectra.axis import Array
from dsae.spectra.errors import listed

# Differences of this order leave next to nothing of a band, and their median nothing of the few sharp ones.
_ORDER = 4
_MEDIAN_PER_DEVIATION = ndtri(0.75) * math.sqrt(math.comb(2 * _ORDER, _ORDER))

_AMPLE_UNITS = 5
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

# Cohen's mark of a large effect. A description names those from there up.
_LARGE_EFFECT = 0.8
# A measure that starts near zero has no useful change in per cent.
_MOST_PER_CENT = 1000
_MOST_LINES = 12  # for one pair of groups, on the command line


def relative_noise(spectra: Array) -> Array:
    """For (spectra, channels), the standard deviation of each one's white noise as a share of its highest value."""
    if spectra.shape[1] <= _ORDER:
        return np.full(len(spectra), np.nan)
    return np.median(abs(np.diff(spectra, _ORDER)), axis=1) / _MEDIAN_PER_DEVIATION / abs(spectra).max(1)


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
                "Leftover scatter can then pass for chemistry: rely on the findings that are confirmed."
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


def verdict(study: Study) -> Iterator[str]:
    """Lines for each pair of groups and each trend, then one for the classifier and one for the control for shape."""
    comparison = study.comparison
    for contrast in comparison.compared:
        lines = outcome(comparison, contrast) + description(study, contrast)
        yield f"{heading(comparison, contrast)}:"
        yield from (f"  {line}" for line in lines[:_MOST_LINES])
        if len(lines) > _MOST_LINES:
            yield f"  and {len(lines) - _MOST_LINES} more, which are in the report and in differences.csv"
    yield f"Classifier check: {classifier_outcome(comparison)}"
    yield f"Control for shape: {control_outcome(study)}"


def heading(comparison: Comparison, contrast: Contrast) -> str:
    """The two groups or the doses, and how many units are compared."""
    pairing = contrast.pairing
    kind = comparison.units.kind
    if isinstance(pairing, DoseSeries):
        basis = f"{len(pairing.members)} {'paired ' if pairing.paired else ''}{kind}s"
        within = "" if contrast.split is None else f" in {contrast.split}"
        return f"Trend{within} from dose {pairing.ends[0]:g} to {pairing.ends[1]:g} ({basis})"
    if pairing.paired:
        basis = f"{len(pairing.first)} paired {kind}s"
    else:
        basis = f"{len(pairing.second)} and {len(pairing.first)} {kind}s"
    return f"{contrast.second} against {contrast.first} ({basis})"


def outcome(comparison: Comparison, contrast: Contrast) -> list[str]:
    """A line for each finding, beside what shape could give. Without findings, one that says why."""
    if not contrast.pairing.testable:
        doses = " or doses" if isinstance(contrast.pairing, DoseSeries) else ""
        return [f"not tested, for too few {comparison.units.kind}s{doses}"]
    if np.isnan(contrast.tests.p).all():
        return [f"not tested, since nothing varies between {comparison.units.kind}s"]
    findings = comparison.found(contrast)
    if not findings:
        return ["no difference found, which does not show that there is none"]
    confirmed = [found.measure for found in comparison.found(contrast, confirmed=True)]
    lines = []
    for found in findings:
        judgement = (
            "confirmed" if found.measure in confirmed else "partly confirmed" if found.confirmed else "not confirmed"
        )
        lines.append(beside_shape(comparison, found) + (f": {judgement}" if contrast.shape else ""))
    return lines


def beside_shape(comparison: Comparison, found: Finding) -> str:
    """As "lipid is higher by 15 %, of which shape could give 12 ± 8 %". The last part needs a control for shape."""
    factor, unit = _units(comparison, found)
    size = abs(found.difference) * factor
    text = f"{found.measure} is {found.direction} by {_rounded(size, size)}{unit}"
    if np.isnan(found.shape_effect):
        return text
    effect = _rounded(np.sign(found.difference) * found.shape_effect * factor, size)
    return f"{text}, of which shape could give {effect} ± {_rounded(found.shape_uncertainty * factor, size)}{unit}"


def _units(comparison: Comparison, found: Finding) -> tuple[float, str]:
    """The factor and the unit of a change: cm⁻¹ for a position, per cent where that has a meaning, or else its own."""
    if found.measure in comparison.bands and comparison.bands[found.measure].measure == "position":
        return 1, " cm-1"
    if found.mean_first > 0 and -100 <= 100 * found.difference / found.mean_first < _MOST_PER_CENT:
        return 100 / found.mean_first, " %"
    return 1, ""


def _rounded(value: float, size: float) -> str:
    """With as many decimals as give `size` two digits."""
    decimals = max(0, 1 - math.floor(math.log10(size))) if 0 < size < math.inf else 1
    return f"{value:z.{decimals}f}"


def in_table(comparison: Comparison, found: Finding) -> tuple[str, str]:
    """The signed change, and what shape could give. Each is empty if it is not known."""
    factor, unit = _units(comparison, found)
    change, effect, uncertainty = (
        factor * each for each in (found.difference, found.shape_effect, found.shape_uncertainty)
    )
    if np.isnan(change):
        return "", ""
    shape = "" if np.isnan(effect) else f"{_rounded(effect, uncertainty)} ± {_rounded(uncertainty, uncertainty)}{unit}"
    return f"{'+' if change > 0 else ''}{_rounded(change, abs(change))}{unit}", shape


def description(study: Study, contrast: Contrast) -> list[str]:
    """Describe two groups that cannot be tested, by the large effects among their spectra, from the largest down."""
    if contrast.pairing.testable:
        return []
    comparison = study.comparison
    effects = {name: size for name, size in study.effect_sizes(contrast).items() if np.isfinite(size)}
    if not effects:
        return []
    large = sorted(
        (name for name in effects if abs(effects[name]) >= _LARGE_EFFECT), key=lambda name: -abs(effects[name])
    )
    lines = []
    for name in large:
        found = comparison.as_finding(contrast, name, [list(comparison.measures).index(name)])
        lines.append(f"as a description only, {beside_shape(comparison, found)} (d = {effects[name]:+.1f})")
    return lines or ["as a description only, no effect is large among these spectra"]


def control_outcome(study: Study) -> str:
    """What being confirmed shows and does not show, or why nothing is."""
    if study.no_control:
        return f"none, so nothing is confirmed. The reason is that {study.no_control}"
    return (
        "a confirmed finding is clearly more than the groups' optics alone would give. "
        "The control rests on simulated optics, and was checked on simulations only"
    )


def classifier_outcome(comparison: Comparison) -> str:
    """The accuracy beside chance, and whether the two can be told apart."""
    check = comparison.classifier
    kind = comparison.units.kind
    if len(comparison.units.splits) > 1:
        return "not made in a study that is split"
    if not len(comparison.windows):
        return "not made, since no part of the spectrum can be tested"
    if check is None:
        return f"not made, for too few {kind}s; it needs {FEWEST_UNITS} in each of two groups"
    if comparison.classified:
        judgement = f"better than chance (adjusted p = {check.p:.2g}), which a difference in shape can also cause"
    elif check.least_p >= comparison.level:
        judgement = f"too few {kind}s to tell even a perfect score from chance"
    else:
        judgement = f"not shown to be better than chance (adjusted p = {check.p:.2g})"
    accuracy = f"{100 * check.accuracy:.0f} % right with whole {kind}s held out"
    return f"{accuracy}, where chance is {100 * check.chance:.0f} %; {judgement}"
