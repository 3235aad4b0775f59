"""The methods paragraph of a study, from its files' records and from what the study did."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsae.analysis.band_sets import BAND_SETS
from dsae.analysis.bands import Band
from dsae.analysis.peaks import DERIVATIVE_REACH
from dsae.plot.derivatives import window_of
from dsae.report.citations import cited_in
from dsae.report.records import correction_sentences, joined, steps_in_words
from dsae.study.comparison import SHARES, WINDOW, Comparison
from dsae.study.design import FEWEST_UNITS
from dsae.study.samples import INCLUDED, MOST_DESCRIBED, Study
from dsae.version import __version__

_MEASURES = {
    "mean": "mean absorbance",
    "area": "area",
    "height": "height",
    "position": "peak position",
    "depth": "depth of the second derivative in the middle",
    "curvature": "greatest depth of the second derivative",
}


class Selection(NamedTuple):
    """What a study did to its files' spectra before it measured them. `steps` are parsed."""

    steps: Sequence[Mapping[str, Any]] = ()
    use_scale: bool = False
    has_region: bool = False
    min_trust: float | None = None
    keep_flagged: bool = False


class Methods(NamedTuple):
    """What the author must add to the `paragraph` stands in square brackets."""

    paragraph: str
    references: list[str]

    @property
    def text(self) -> str:
        """The paragraph and its references, as the text of a file."""
        return "\n\n".join([self.paragraph, *(["\n".join(self.references)] if self.references else [])]) + "\n"


def methods_of(study: Study, selection: Selection, models: Mapping[str, str], shows_derivative: bool) -> Methods:
    """Write the methods paragraph of a study.

    `models` maps the checksums of the shipped models to their names. `shows_derivative` is true if a figure shows one.
    """
    comparison = study.comparison
    sources = _band_sources(study.bands)
    sentences = [
        *correction_sentences({sample.file: sample.provenance for sample in study.counted}, models),
        *_spectra(study, selection),
        *_bands(study, sources),
        *_tests(comparison),
        *_second_opinion(comparison),
        *_description(study, shows_derivative),
    ]
    paragraph = " ".join(sentences)
    return Methods(paragraph, sorted([*cited_in(paragraph), *set(sources.values())]))


def _spectra(study: Study, selection: Selection) -> Iterator[str]:
    units = study.comparison.units
    fates: Counter[str] = sum((sample.fates for sample in study.counted), Counter())
    files = len({sample.file for sample in study.counted})
    axis = study.wavenumbers
    used = "all" if fates[INCLUDED] == fates.total() else f"{fates[INCLUDED]:,} of the"
    yield (
        f"The analysis was made with dsae {__version__} over {axis[0]:.0f}-{axis[-1]:.0f} cm⁻¹, "
        f"on {used} {fates.total():,} spectra in {_counted(files, 'file')}."
    )
    if left_out := [f"{count:,} as {fate}" for fate, count in fates.items() if count and fate != INCLUDED]:
        yield f"The others were left out: {joined(left_out)}."
    if selection.keep_flagged:
        yield "Spectra that the correction flagged as unfamiliar or not converged were included."
    if selection.min_trust and any(np.isfinite(sample.trust) for sample in study.counted):
        yield f"The least trust that was accepted, on the network's own scale from 0 to 1, was {selection.min_trust:g}."
    if selection.has_region:
        yield "Only a region of interest was used [state how it was chosen]."
    if unused := list(dict.fromkeys(sample.file for sample in study.samples if not sample.counted)):
        yield f"Nothing usable, or only a copy, was in all or part of {joined(unused)}, which did not count."
    spectra: Counter[str] = Counter()
    for sample in study.counted:
        spectra[sample.condition.label] += sample.moments.count
    sizes = zip(units.names, units.counts, strict=True)
    groups = [f"{name} ({_counted(count, units.kind)}, n = {spectra[name]:,})" for name, count in sizes]
    yield f"The group{'s were' if len(groups) > 1 else ' was'} {joined(groups)}, where n counts spectra."
    if selection.use_scale:
        yield "Each spectrum was multiplied by its scale, to restore the amount of material."
    if selection.steps:
        yield f"For the analysis, the spectra underwent {steps_in_words(selection.steps)}."


def _band_sources(bands: Mapping[str, Band]) -> dict[str, str]:
    """Return the literature source of each band that was taken unchanged from a ready set."""
    assigned = [entry for each in BAND_SETS.values() for entry in each.assigned.items()]
    return {name: each.source for name, each in assigned if bands.get(name) == each.band}


def _bands(study: Study, sources: Mapping[str, str]) -> Iterator[str]:
    phrases = []
    for name, band in study.bands.items():
        baseline = " above a straight line between the ends" if band.baseline == "local" else ""
        low, high = sorted(band.range)
        phrases.append(f"{_spaced(name)} ({_MEASURES[band.measure]}{baseline}, {low:g}-{high:g} cm⁻¹)")
    if ratios := [_spaced(name) for name in study.comparison.measures if name not in study.bands]:
        phrases.append(f"the ratio{'s' if len(ratios) > 1 else ''} {joined(ratios)}")
    if phrases:
        yield f"The measures were {joined(phrases)}."
    if sources:
        cited = [source.split(",")[0] for source in dict.fromkeys(sources.values())]
        which = "The bands" if len(sources) == len(study.bands) else joined([_spaced(name) for name in sources])
        yield f"{which[0].upper()}{which[1:]} were assigned after {joined(cited)}."
    if any(band.measure == "depth" for band in study.bands.values()):
        yield "Each depth is that of a quartic which was fitted over the band's range (Savitzky and Golay 1964)."
    if study.comparison.derivative and study.bands:
        yield "The measures were taken after integrating, except that a second derivative's minimum gave a position."
    if any(band.measure == "curvature" for band in study.bands.values()):
        yield f"For greatest depths, the quartic spanned {2 * DERIVATIVE_REACH:g} cm⁻¹ (Savitzky and Golay 1964)."


def _tests(comparison: Comparison) -> Iterator[str]:
    kind = comparison.units.kind
    tested = [each for each in comparison.contrasts if each.pairing.testable]
    trends = [each for each in comparison.trends if each.pairing.testable]
    unit = "the mean of its files' mean spectra in a group" if kind == "replicate" else "its mean spectrum"
    yield f"Spectra of one {kind} are not independent, so each {kind} counted once, as {unit}."
    if not tested and not trends:
        yield f"No test was made, since that needs {FEWEST_UNITS} {kind}s in each of two groups to be compared."
        return
    if tested:
        paired = sum(each.pairing.paired for each in tested)
        counts = {"the paired t-test": paired, "the wider of Student's and Welch's intervals": len(tested) - paired}
        tests = [f"{_counted(count, 'pair')} of groups by {test}" for test, count in counts.items() if count]
        yield (
            f"The measures, and the spectrum in {len(comparison.windows)} windows of {WINDOW:g} cm⁻¹, "
            f"were compared in two-sided tests{_which_pairs(comparison)}: {joined(tests)}."
        )
    if untested := len(comparison.compared) - len(tested) - len(trends):
        yield f"Too few {kind}s left {_counted(untested, 'comparison')} untested."
    if any(each.pairing.unused for each in (*tested, *trends)):
        yield "Where only some replicates were shared, the shared or the unshared ones were used, whichever were more."
    for paired, how in (
        (True, "a t-test of the replicates' own slopes"),
        (False, "least squares, with the wider of the usual and the HC3 interval"),
    ):
        if splits := [each.split for each in trends if each.pairing.paired == paired]:
            where = "" if splits == [None] else f" in {joined([str(split) for split in splits])}"
            yield f"A linear trend of the measures and the windows with dose was tested{where} by {how}."
    level = 100 * comparison.level
    shares = [f"{level * SHARES['bands']:g} % among the measures", f"{level * SHARES['windows']:g} % among the windows"]
    if comparison.classifier:
        yield f"A nearest-mean classifier, with whole {kind}s held out, was tested against shuffled groups."
        shares.append(f"{level * SHARES['classifier']:g} % for the classifier")
    yield f"Bonferroni's rule held the family-wise error rate at or below {level:g} %, with {joined(shares)}."


def _which_pairs(comparison: Comparison) -> str:
    units = comparison.units
    names = dict(zip(units.names, (group.name for group in units.groups), strict=True))
    firsts = {names[contrast.first] for contrast in comparison.contrasts}
    text = f" against {firsts.pop()}" if len(firsts) == 1 and len(comparison.contrasts) > 1 else ""
    if len(units.splits) > 1:
        text += f" within each of {joined([str(split) for split in units.splits])}"
    return text


def _second_opinion(comparison: Comparison) -> Iterator[str]:
    checked = [each for each in comparison.compared if each.opinion and each.pairing.testable]
    if not checked:
        if comparison.has_opinion:
            yield (
                "The direction of each change was compared with that in the raw spectra, on second derivatives and "
                "after EMSC (Martens and Stark 1991)."
            )
        return
    yield (
        "Each test was repeated on the mean of all raw spectra with material, once on second derivatives and once "
        "after EMSC (Martens and Stark 1991) with the study's mean as the reference. A finding was called confirmed "
        "only if both changed significantly in its direction, and one still did after adjusting for all tests."
    )


def _description(study: Study, shows_derivative: bool) -> Iterator[str]:
    if study.comparison.measures and study.comparison.contrasts:
        is_sample = any(sample.moments.count > MOST_DESCRIBED for sample in study.counted)
        sampled = f", at most {MOST_DESCRIBED:,} drawn at random from a file," if is_sample else ""
        yield (
            f"Distributions over single spectra{sampled} and Cohen's d, the difference over their pooled standard "
            "deviation, are given as description only."
        )
    if shows_derivative:
        yield (
            f"Second derivatives were drawn with a cubic filter of {window_of(study.wavenumbers)} channels "
            "(Savitzky and Golay 1964)."
        )
    if study.components.names:
        yield "Principal components are those of all included spectra, centred and not scaled."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if int(count) == 1 else 's'}"


def _spaced(name: str) -> str:
    return name.replace("_", " ")
