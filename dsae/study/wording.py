"""The text summary of a study's tests, the same on the command line and in the report."""

from collections.abc import Iterator

import numpy as np

from dsae.study.cautions import listed
from dsae.study.comparison import Comparison, Contrast
from dsae.study.design import FEWEST_UNITS, DoseSeries
from dsae.study.samples import Study

# Cohen's mark of a large effect. A description names those from there up.
_LARGE_EFFECT = 0.8
# A measure that starts near zero has no useful change in per cent.
_MOST_PER_CENT = 1000


def verdict(study: Study) -> Iterator[str]:
    """A line for each pair of groups and each trend, then one for the classifier and one for the second opinion."""
    comparison = study.comparison
    for contrast in comparison.compared:
        parts = outcome(comparison, contrast) + description(study, contrast)
        yield f"{heading(comparison, contrast)}: {'; '.join(parts)}"
    yield f"Classifier check: {classifier_outcome(comparison)}"
    if comparison.findings:
        yield f"Second opinion: {opinion_outcome(comparison)}"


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
    """What is higher and what is lower in the second group and what of it is confirmed, or why nothing is said."""
    if not contrast.pairing.testable:
        doses = " or doses" if isinstance(contrast.pairing, DoseSeries) else ""
        return [f"not tested, for too few {comparison.units.kind}s{doses}"]
    if np.isnan(contrast.tests.p).all():
        return [f"not tested, since nothing varies between {comparison.units.kind}s"]
    findings = comparison.found(contrast)
    if not findings:
        return ["no difference found, which does not show that there is none"]
    sizes = {name: f" by {size.lstrip('+-')}" for name, size in changes(comparison, contrast).items()}
    parts = []
    for direction in ("higher", "lower"):
        names = [found.measure + sizes.get(found.measure, "") for found in findings if found.direction == direction]
        if names:
            parts.append(f"{direction} in {listed(names)}")
    if contrast.opinion:
        confirmed = [found.measure for found in comparison.found(contrast, confirmed=True)]
        parts.append(f"the raw spectra confirm {listed(confirmed) or 'none of this'}")
    return parts


def changes(comparison: Comparison, contrast: Contrast) -> dict[str, str]:
    """The signed change of each band and ratio that has one to tell: in cm⁻¹ for a position, otherwise in per cent."""
    sizes = {}
    for name, first, second in zip(comparison.measures, contrast.measures.first, contrast.measures.second, strict=True):
        if name in comparison.bands and comparison.bands[name].measure == "position":
            if np.isfinite(second - first):
                sizes[name] = f"{second - first:+.2f} cm-1"
        elif first > 0 and -100 <= (share := 100 * (second - first) / first) < _MOST_PER_CENT:
            sizes[name] = f"{share:+.1f} %"
    return sizes


def description(study: Study, contrast: Contrast) -> list[str]:
    """Describe two groups that cannot be tested, by the large effects among their spectra, from the largest down."""
    if contrast.pairing.testable:
        return []
    effects = {name: size for name, size in study.effect_sizes(contrast).items() if np.isfinite(size)}
    if not effects:
        return []
    sizes = {name: f"{size}, " for name, size in changes(study.comparison, contrast).items()}
    large = sorted(
        (name for name in effects if abs(effects[name]) >= _LARGE_EFFECT), key=lambda name: -abs(effects[name])
    )
    named = [f"{name} ({sizes.get(name, '')}d = {effects[name]:+.1f})" for name in large]
    what = f"these spectra differ most in {listed(named)}" if named else "no effect is large among these spectra"
    parts = [f"as a description only, {what}"]
    if contrast.opinion and large:
        same_way = dict(zip(study.comparison.measures, contrast.opinion.same_way, strict=False))
        others = listed([name for name in large if not same_way[name]])
        parts.append(f"the raw spectra do not show that for {others}" if others else "the raw spectra go the same way")
    return parts


def opinion_outcome(comparison: Comparison) -> str:
    """What being confirmed shows and does not show, or how to get a second opinion."""
    if not comparison.has_opinion:
        return "none; it needs the raw files (name them with raw=), and results of absorbance that were corrected alike"
    return (
        "what is confirmed shows in both the second derivative and EMSC of the raw spectra, so the correction did not "
        "make it. Scatter can fool those too, and they can miss a real change that is broad or weak"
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
        judgement = f"better than chance (adjusted p = {check.p:.2g})"
    elif check.least_p >= comparison.level:
        judgement = f"too few {kind}s to tell even a perfect score from chance"
    else:
        judgement = f"not shown to be better than chance (adjusted p = {check.p:.2g})"
    accuracy = f"{100 * check.accuracy:.0f} % right with whole {kind}s held out"
    return f"{accuracy}, where chance is {100 * check.chance:.0f} %; {judgement}"
