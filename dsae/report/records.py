"""How the files of a study were corrected, in the words of a methods paragraph. It says only what they record."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dsae.spectra.record import STEP_LISTS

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
    return f"model {name}SHA-256 {checksum[:_CHECKSUM_DIGITS]}"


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
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
