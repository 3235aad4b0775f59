"""The settings of a correction: changing them, checking the files that they name, and their YAML file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from dsae.app.folder import Folder
from dsae.cli.compose import compose_runs, one_line_errors, read_file
from dsae.cli.overrides import Request, escaped
from dsae.io.checksums import Watch
from dsae.io.conf import Values
from dsae.io.files import atomic
from dsae.io.paths import expand, protected_inputs, setting_texts
from dsae.io.settings import CommandSettings, ReadingSettings, Role
from dsae.prediction.settings import PredictSettings
from dsae.preprocess.steps import parse_steps
from dsae.spectra.errors import InputError

# The ends of the range, and then those of the gap. One that is None is that of the file's axis.
Ends = list[float | None]
Span = tuple[int, int]

NETWORK = "dsae"
METHODS = {
    NETWORK: "Network",
    "me_emsc": "ME-EMSC",
    "crmiesc": "CRMieSC",
    "rmies_emsc": "RMieS-EMSC",
    "emsc": "EMSC",
    "fringe_emsc": "Fringe EMSC",
}
MIE_METHODS = ("me_emsc", "crmiesc", "rmies_emsc")
# The list and the name of each step that the app has a control for, in the order in which they are applied.
STEPS = {
    "atmosphere": ("preprocess", "atmosphere"),
    "cut": ("preprocess", "crop"),
    "remove": ("preprocess", "remove"),
    "denoise": ("postprocess", "denoise"),
    "savgol": ("postprocess", "savgol"),
    "crop": ("postprocess", "crop"),
    "baseline": ("postprocess", "baseline"),
    "normalise": ("postprocess", "normalise"),
}
_YAML = (".yaml", ".yml")


def ends_to_limits(ends: Ends, axis: Span) -> list[Any] | None:
    """None if all are open."""
    first, last, *gap = ends
    if all(end is None for end in ends):
        return None
    low, high = _closed(first, last, axis)
    if all(end is None for end in gap):
        return [low, high]
    start, stop = _closed(gap[0], gap[1], axis)
    kept = [part for part in ([low, min(start, high)], [max(stop, low), high]) if part[0] < part[1]]
    if not kept:
        raise InputError("the gap leaves nothing of the range: make it narrower")
    return kept if len(kept) > 1 else kept[0]


def limits_to_ends(limits: Any) -> list[float] | None:
    """The ends of the range, and of its gap if it has one. None if there are several gaps, or these are no limits."""
    try:
        parts = sorted(sorted(map(float, part)) for part in (limits if isinstance(limits[0], list) else [limits]))
        low, *gap, high = (end for part in parts for end in part)
    except (TypeError, ValueError, LookupError):
        return None
    return [low, high, *gap] if len(gap) in (0, 2) and gap == sorted(gap) else None


def _closed(first: float | None, last: float | None, axis: Span) -> list[float]:
    ends = (own if end is None else end for end, own in zip((first, last), axis, strict=True))
    return sorted(int(end) if end == int(end) else end for end in ends)


def uses_model(settings: PredictSettings) -> bool:
    return settings.method.name == NETWORK or settings.reference == "auto"


def with_method(settings: PredictSettings, method: str) -> PredictSettings:
    """The method at its defaults, with a reference that suits it."""
    reference = settings.reference
    if method == NETWORK:
        reference = None
    elif reference in (None, "auto"):
        reference = "auto" if method in MIE_METHODS else "protein"
    return with_reference(PredictSettings.from_values(settings, method=method), reference)


def with_reference(settings: PredictSettings, reference: str | list[str] | None) -> PredictSettings:
    changed = replace(settings, reference=reference)
    return changed if uses_model(changed) else replace(changed, model=PredictSettings.from_values().model)


def all_steps(settings: PredictSettings) -> list[Values]:
    return [*parse_steps(settings.preprocess), *parse_steps(settings.postprocess)]


def step_arguments(settings: PredictSettings, control: str) -> Values | None:
    """The arguments of one of the app's `STEPS`, or None if it is off."""
    key, name = STEPS[control]
    return next((step for step in parse_steps(getattr(settings, key)) if step["name"] == name), None)


def other_steps(settings: PredictSettings) -> list[str]:
    """The names of the steps from a file of settings that no control shows."""
    steps = [
        (key, step["name"]) for key in ("preprocess", "postprocess") for step in parse_steps(getattr(settings, key))
    ]
    return [step[1] for place, step in enumerate(steps) if step not in STEPS.values() or step in steps[:place]]


def with_step(settings: PredictSettings, control: str, arguments: Values | None) -> PredictSettings:
    """Switch a step on or change its arguments, or switch it off with None. An argument of None is removed."""
    key, name = STEPS[control]
    steps = parse_steps(getattr(settings, key))
    order = [step_name for step_key, step_name in STEPS.values() if step_key == key]
    place = next((i for i, step in enumerate(steps) if step["name"] == name), None)
    if place is None:
        place = next((i for i, step in enumerate(steps) if step["name"] in order[order.index(name) :]), len(steps))
        steps.insert(place, {"name": name})
    if arguments is None:
        del steps[place]
    else:
        changed = steps[place] | arguments
        steps[place] = {each: value for each, value in changed.items() if value is not None or each not in arguments}
    return PredictSettings.from_values(settings, **{key: _shortest(steps)})


def named_files_stamp(settings: PredictSettings) -> str:
    """Return a text that changes whenever a model, reference or other file in the settings changes."""
    return Watch(list(protected_inputs(settings, leave_out=["input"]))).stamp


def given_keys(reading: ReadingSettings) -> Values:
    """Return the reading settings that are not null."""
    return {key: value for key, value in reading.reading.as_dict().items() if value is not None}


def method_label(settings: PredictSettings) -> str:
    """The method in a few words."""
    method = settings.method.name
    detail = settings.model if method == NETWORK else settings.reference
    return f"{METHODS[method]} ({Path(str(detail)).stem})"


def check_files(settings: PredictSettings, folder: Folder) -> None:
    """Refuse settings that would read outside the folder, or from the internet."""
    if settings.model == "fungi":
        raise InputError("the fungi model is a download, and the app uses no internet: choose another model")
    all_steps(settings)  # refuses a step that is not right
    for text, roles in setting_texts(settings, leave_out=["input"]):
        if Role.SPECTRA in roles:
            folder.inside(text)
            for path in expand(text)[0]:
                folder.check_readable(path)
        elif Role.INPUT in roles:
            folder.check_readable(text)


def save_settings(settings: PredictSettings, name: str, overwrite: bool) -> None:
    _check_suffix(name)
    with atomic(name, overwrite) as temporary:
        temporary.write_text(yaml.safe_dump(escaped(_saved(settings)), sort_keys=False, allow_unicode=True), "utf-8")


def load_settings(name: str, folder: Folder) -> PredictSettings:
    """Read a file as `dsae predict --config-name` does. It may include no others, which could lie anywhere."""
    _check_suffix(name)
    folder.check_readable(name)
    with one_line_errors():
        if "defaults" in read_file(Path(name)):
            raise InputError(f"{name} has a defaults list: load a file that dsae predict prints from it with --cfg job")
    (run,) = compose_runs(Request("predict", config_file=Path(name)))
    return settings_from(run.settings.as_dict(), folder)


def settings_from(values: Values, folder: Folder) -> PredictSettings:
    """Check plain values that anyone may have edited, and return them as the app's settings."""
    settings = PredictSettings.from_values(_saved(PredictSettings.from_values(values)))
    if settings.method.name not in METHODS:
        raise InputError(f"the app has no method={settings.method.name}: run those settings with dsae predict")
    settings.model = settings.model or PredictSettings.from_values().model
    settings.preprocess = _shortest(parse_steps(settings.preprocess))
    settings.postprocess = _shortest(parse_steps(settings.postprocess))
    check_files(settings, folder)
    return settings


def _saved(settings: CommandSettings) -> Values:
    """Return the settings to save or load. Those that the app fills in for each run are left out."""
    return {key: value for key, value in settings.as_dict().items() if Role.PER_RUN not in settings.key(key).roles}


def _shortest(steps: list[Values]) -> list[Values | str]:
    return [step if len(step) > 1 else step["name"] for step in steps]


def _check_suffix(name: str) -> None:
    if not name.endswith(_YAML):
        raise InputError(f"{name}: settings are kept in a YAML file: end the name with .yaml")
