"""The methods paragraph of a study, with its citations. It says only what the files record and what the study did."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsae.analysis.replays import COUNT as REPLAYS
from dsae.analysis.study.comparison import SHARES, WINDOW, Comparison
from dsae.analysis.study.design import FEWEST_UNITS
from dsae.analysis.study.samples import INCLUDED, MOST_DESCRIBED, Study
from dsae.analysis.study.shape_control import CLEARANCE
from dsae.analysis.study.wording import beside_shape
from dsae.plot.derivatives import smoothing_window
from dsae.spectra.measures import BAND_SETS, DERIVATIVE_REACH, Band
from dsae.spectra.status import STEP_LISTS
from dsae.version import __version__

# By the words with which the text cites each.
LITERATURE = {
    "Baek et al. 2015": "Baseline correction using asymmetrically reweighted penalized least squares smoothing. "
    "Analyst 140, 250-257.",
    "Bassan et al. 2010": "Resonant Mie scattering (RMieS) correction of infrared spectra from highly scattering "
    "biological samples. Analyst 135, 268-277.",
    "Donoho, Gavish and Romanov 2023": "ScreeNOT: exact MSE-optimal singular value thresholding in correlated noise. "
    "Ann. Stat. 51, 122-148.",
    "Eilers and Boelens 2005": "Baseline correction with asymmetric least squares smoothing. "
    "Leiden University Medical Centre report.",
    "Geurts et al. 2006": "Extremely randomized trees. Mach. Learn. 63, 3-42. doi:10.1007/s10994-006-6226-1",
    "Magnussen et al. 2020": "Deep convolutional neural network recovers pure absorbance spectra from highly "
    "scatter-distorted spectra of cells. J. Biophotonics 13, e202000204. doi:10.1002/jbio.202000204",
    "Martens and Stark 1991": "Extended multiplicative signal correction and spectral interference subtraction: new "
    "preprocessing methods for near infrared spectroscopy. J. Pharm. Biomed. Anal. 9, 625-635. "
    "doi:10.1016/0731-7085(91)80188-F",
    "Pissot 2020": "Correcting biological infrared spectroscopy data for atmospheric gases and Mie scattering. "
    "Master's thesis, Lund University.",
    "Savitzky and Golay 1964": "Smoothing and differentiation of data by simplified least squares procedures. "
    "Anal. Chem. 36, 1627-1639. doi:10.1021/ac60214a047",
    "Solheim et al. 2019": "An open-source code for Mie extinction extended multiplicative signal correction for "
    "infrared microscopy spectra of cells and tissues. J. Biophotonics 12, e201800415. doi:10.1002/jbio.201800415",
    "Solheim et al. 2021": "An automated approach for fringe frequency estimation and removal in infrared spectroscopy "
    "and hyperspectral imaging of biological samples. J. Biophotonics 14, e202100148. doi:10.1002/jbio.202100148",
    "Troein et al. 2020": "OCTAVVS: a graphical toolbox for high-throughput preprocessing and analysis of vibrational "
    "spectroscopy imaging data. doi:10.3390/mps3020034",
}

Record = Mapping[str, Any]

_METHODS = {
    "EMSC": "extended multiplicative signal correction (EMSC; Martens and Stark 1991)",
    "FringeEMSC": "Fringe EMSC (Solheim et al. 2021)",
    "MeEMSC": "Mie extinction EMSC (Solheim et al. 2019)",
    "RMieSEMSC": "its variant of RMieS-EMSC (Bassan et al. 2010)",
    "CRMieSC": "its variant of clustered resonant Mie scattering correction (Troein et al. 2020)",
    "ReplicateEMSC": "replicate EMSC",
}
_STEPS = {
    "atmosphere": "atmospheric correction",
    "baseline": "baseline correction",
    "crop": "cropping",
    "denoise": "noise reduction",
    "emsc": "EMSC",
    "fringe_emsc": "Fringe EMSC",
    "fringes": "subtraction of interference fringes as sine waves",
    "normalise": "normalisation",
    "remove": "subtraction of compounds",
    "savgol": "Savitzky-Golay filtering",
}
# By the step and its method, where the source depends on that.
_STEP_SOURCES = {
    ("atmosphere", None): "Troein et al. 2020",
    ("atmosphere", "linear"): "generalised least squares on a table of vapour lines",
    ("atmosphere", "pca"): "Pissot 2020",
    ("atmosphere", "peaks"): "Pissot 2020",
    ("baseline", "asls"): "Eilers and Boelens 2005",
    ("baseline", "arpls"): "Baek et al. 2015",
    ("emsc", None): "Martens and Stark 1991",
    ("fringe_emsc", None): "Solheim et al. 2021",
    ("savgol", None): "Savitzky and Golay 1964",
}
_NO_METHOD = "NoCorrection"
_DIGEST = "sha256:"
_CHECKSUM_DIGITS = 12
_MOST_VALUES = 20
_MOST_FINDINGS = 12

_MEASURES = {
    "mean": "mean absorbance",
    "area": "area",
    "height": "height",
    "position": "peak position",
    "depth": "depth of the second derivative in the middle",
    "curvature": "greatest depth of the second derivative",
}


def cited_in(text: str) -> list[str]:
    """The entries that a text names, in the order of the alphabet."""
    return [f"{name}. {entry}" for name, entry in LITERATURE.items() if name in text]


def correction_sentences(records: Mapping[str, Record], models: Mapping[str, str]) -> Iterator[str]:
    """Yield the sentences that say how the files were corrected.

    `records` has the attributes of each file by its name, and `models` the shipped models' names by their checksums.

    What the author must add stands in square brackets.
    """
    files: dict[str | None, list[str]] = {}
    for name, record in records.items():
        files.setdefault(_correction(record, models), []).append(name)
    if len(files.keys() - {None}) > 1:
        yield "The files were not all corrected alike."
    for correction, names in files.items():
        if correction is None:
            verb = "holds" if len(names) == 1 else "hold"
            subject = "The files hold" if len(files) == 1 else f"{joined(names)} {verb}"
            yield f"[{subject} no record of a correction: state whether and how scatter was corrected.]"
        else:
            text = correction if len(files) == 1 else f"in {joined(names)}, {correction}"
            yield text[0].upper() + text[1:]
    kept = [
        count for record in records.values() for count in re.findall(r"(\w+) components", record.get("denoised", ""))
    ]
    if counts := sorted({int(count) for count in kept if count.isdigit()}):
        span = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
        yield f"Noise reduction kept {span} components in a file."
    if "all" in kept:
        yield f"Noise reduction removed nothing in {kept.count('all')} of its {len(kept)} runs."


def steps_in_words(steps: Sequence[Mapping[str, Any]]) -> str:
    """Each with the arguments that it was given, and its source."""
    phrases = []
    for step in steps:
        name = step["name"]
        source = _STEP_SOURCES.get((name, step.get("method"))) or _STEP_SOURCES.get((name, None))
        if name == "denoise" and step.get("n_components") is None:
            source = "Donoho, Gavish and Romanov 2023"
        details = "; ".join(filter(None, [_arguments(step, "name") or "default settings", source]))
        phrases.append(f"{_STEPS.get(name, name)} ({details})")
    return ", then ".join(phrases)


def joined(words: Sequence[str]) -> str:
    """Join words as a sentence lists them: "a, b and c"."""
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def _correction(record: Record, models: Mapping[str, str]) -> str | None:
    """One or more sentences, of which the first starts in lower case. None without a record that dsae wrote."""
    try:
        settings = json.loads(record["settings"])
        before, own, after = (steps_in_words(settings.get(key) or []) for key in STEP_LISTS)
        software = f"dsae {record['dsae_version']}"
        method = record["method"]
        earlier = _correction(json.loads(record["corrected_by"]), models) if "corrected_by" in record else ""
    except (KeyError, TypeError, ValueError, AttributeError):
        return None
    if method == "DSAE":
        text = f"scatter was corrected with {software} by {_network(record, models)}."
    elif method in _METHODS:
        arguments = _arguments(settings, "reference", *STEP_LISTS)
        text = f"scatter was corrected with {software} by {_METHODS[method]}, {_reference(settings, record, models)}"
        text += f" ({arguments})." if arguments else "."
    elif method == _NO_METHOD:
        steps = ", then ".join(filter(None, [before, after])) or "no step"
        if earlier == "":
            return f"the spectra underwent {steps} in {software}, which made no correction of scatter."
        earlier = earlier or "the spectra had been corrected [state how: the files do not record it]."
        return f"{earlier} In a later run of {software}, they underwent {steps}."
    else:
        text = f"the spectra were corrected with {software} by {method} [describe it]."
    if before or own:
        text += f" Before that, they underwent {', then '.join(filter(None, [before, own]))}."
    return f"{text} Afterwards, they underwent {after}." if after else text


def _network(record: Record, models: Mapping[str, str]) -> str:
    if credit := record.get("model_credit"):
        return f"a neural network ({_model(record, models)}; credit: {credit})"
    text = f"a neural network ({_model(record, models)}) that builds on the descattering autoencoder"
    text += " (Magnussen et al. 2020)"
    if record.get("model_sha256") not in models:
        text += " [state how this model was trained]"
    if "references" in record:
        text += ", with a second pass that compared each spectrum with reference spectra of the sample"
    return text


def _model(record: Record, models: Mapping[str, str]) -> str:
    checksum = record.get("model_sha256")
    if not checksum:
        return "model not recorded"
    name = f'"{models[checksum]}", ' if checksum in models else ""
    return f"model {name}content checksum {checksum[:_CHECKSUM_DIGITS]}"


def _reference(settings: Record, record: Record, models: Mapping[str, str]) -> str:
    reference = settings.get("reference")
    if reference == "auto":
        model = _model(json.loads(record.get("references", "{}")), models)
        return f"with references that a neural network ({model}) made from the spectra of the run"
    if reference == "mean":
        return "with each file's own mean spectrum as the reference"
    if isinstance(reference, str) and not reference.startswith(_DIGEST):
        return f'with the built-in reference "{reference}"'
    return f"with a supplied reference spectrum ({_value(reference)}) [state what it was]"


def _arguments(settings: Record, *others: str) -> str:
    given = {name: value for name, value in settings.items() if name not in others and value is not None}
    return ", ".join(f"{name} = {_value(value)}" for name, value in given.items())


def _value(value: Any) -> str:
    """A record holds a digest in place of each spectrum."""
    if isinstance(value, Mapping):
        return _value(value["values"]) if "values" in value else f"{{{_arguments(value)}}}"
    if isinstance(value, list | tuple):
        return "supplied values" if len(value) > _MOST_VALUES else f"({', '.join(map(_value, value))})"
    if value is None:
        return "open"
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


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


def write_methods(study: Study, selection: Selection, models: Mapping[str, str], shows_derivative: bool) -> Methods:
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
        *_shape_control(study),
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
    if study.counts_objects:
        yield "Each spectrum was the mean of one object in an image, weighted by the amount of material in each pixel."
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


def _shape_control(study: Study) -> Iterator[str]:
    comparison = study.comparison
    if not comparison.has_control:
        yield "No control was made for differences in the shape of the cells, so no finding was confirmed."
        return
    yield (
        f"To control for the shape of the cells, the study's own spectra were passed through {REPLAYS:,} simulated "
        "optical configurations and corrected again. Extremely randomised trees (Geurts et al. 2006) predicted the "
        "error of each measure from the optics, and so the difference that the groups' optics alone would give. A "
        f"finding was called confirmed only if it exceeded that by its own interval and {CLEARANCE:g} standard "
        "deviations of the prediction, added in quadrature. This control has been validated on simulated data only."
    )
    found = [each for contrast in comparison.compared for each in comparison.measures_found(contrast)]
    for each in found[:_MOST_FINDINGS]:
        statement = _spaced(beside_shape(comparison, each)).replace("cm-1", "cm⁻¹")
        yield f"In {each.second} against {each.first}, {statement} ({'' if each.confirmed else 'not '}confirmed)."
    if len(found) > _MOST_FINDINGS:
        yield f"[differences.csv has the other {len(found) - _MOST_FINDINGS} findings.]"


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
            f"Second derivatives were drawn with a cubic filter of {smoothing_window(study.wavenumbers)} channels "
            "(Savitzky and Golay 1964)."
        )
    if study.components.names:
        yield "Principal components are those of all included spectra, centred and not scaled."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if int(count) == 1 else 's'}"


def _spaced(name: str) -> str:
    return name.replace("_", " ")
