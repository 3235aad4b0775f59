"""The settings of a correction: changing them, checking the files that they name, and their YAML file."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from dsae.app.folder import Folder
from dsae.app.wording import METHODS, NETWORK
from dsae.classical.reference import AUTO
from dsae.cli.compose import compose_runs, one_line_errors, read_file
from dsae.cli.overrides import Request, escaped
from dsae.io.checksums import Watch
from dsae.io.conf import Values
from dsae.io.files import atomic
from dsae.io.paths import expand, protected_inputs, setting_texts
from dsae.io.settings import CommandSettings, ReadingSettings, Role
from dsae.model.names import SHIPPED
from dsae.prediction.settings import PredictSettings
from dsae.preprocess.steps import parse_steps
from dsae.spectra.errors import InputError

# The ends of the range, and then those of the gap. One that is None is open.
Ends = list[float | None]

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


def ends_to_limits(ends: Ends) -> list[Any] | None:
    """None if all are open. An open end stays open, so that it cuts no other file."""
    first, last, *gap = ends
    if all(end is None for end in ends):
        return None
    low, high = _closed([first, last])
    kept = [[low, high]]
    if any(end is not None for end in gap):
        start, stop = _closed(gap)
        kept = [part for part in ([low, min(start, high)], [max(stop, low), high]) if part[0] < part[1]]
    if not kept:
        raise InputError("the gap leaves nothing of the range: make it narrower")
    limits = [list(map(_as_written, part)) for part in kept]
    return limits if len(limits) > 1 else limits[0]


def limits_to_ends(limits: Any) -> Ends | None:
    """The ends of the range, and of its gap if it has one. None if there are several gaps, or these are no limits."""
    try:
        parts = sorted(map(_closed, limits if isinstance(limits[0], list) else [limits]))
        low, *gap, high = (end for part in parts for end in part)
    except (TypeError, ValueError, LookupError):
        return None
    return list(map(_as_written, [low, high, *gap])) if len(gap) in (0, 2) and gap == sorted(gap) else None


def _closed(ends: Ends) -> list[float]:
    return sorted(own if end is None else float(end) for end, own in zip(ends, (-math.inf, math.inf), strict=True))


def _as_written(end: float) -> float | None:
    return None if math.isinf(end) else int(end) if end.is_integer() else end


def makes_references(settings: PredictSettings) -> bool:
    """Whether they come from raw spectra. That is the network's default."""
    return settings.reference in (None, AUTO)


def uses_model(settings: PredictSettings) -> bool:
    return settings.method.name == NETWORK or settings.reference == AUTO


def own_model(settings: PredictSettings) -> str | None:
    """The file of the user's own network, if that is to correct."""
    return settings.model if settings.method.name == NETWORK and settings.model not in (AUTO, *SHIPPED) else None


def with_method(settings: PredictSettings, method: str) -> PredictSettings:
    """The method at its defaults, with a reference that suits it."""
    reference = settings.reference
    if makes_references(settings) or (method == NETWORK) != (settings.method.name == NETWORK):
        reference = None if method == NETWORK else AUTO if method in MIE_METHODS else "protein"
    return with_reference(PredictSettings.from_values(settings, method=method), reference)


def with_reference(settings: PredictSettings, reference: str | list[str] | None) -> PredictSettings:
    changed = replace(settings, reference=reference)
    changed = changed if makes_references(changed) else replace(changed, reference_from=None)
    return changed if uses_model(changed) else replace(changed, model=PredictSettings.from_values().model)


def all_steps(settings: PredictSettings) -> list[Values]:
    return [*parse_steps(settings.preprocess), *parse_steps(settings.postprocess)]


def step_arguments(settings: PredictSettings, control: str) -> Values | None:
    """The arguments of one of the app's `STEPS`, or None if it is off."""
    key, name = STEPS[control]
    return next((step for step in parse_steps(getattr(settings, key)) if step["name"] == name), None)


def unshown(settings: PredictSettings, shown: Mapping[str, Collection[str]]) -> list[str]:
    """The options and steps from a file of settings that no control shows. Each of `STEPS` shows those arguments."""
    options = {key: value for key, value in settings.changes().get("method", {}).items() if key != "name"}
    found = [_described(METHODS[settings.method.name], options)] if options else []
    controls = {step: control for control, step in STEPS.items()}
    for key in ("preprocess", "postprocess"):
        for step in parse_steps(getattr(settings, key)):
            control = controls.pop((key, step["name"]), None)
            hidden = {
                name: value for name, value in step.items() if name not in ("name", *shown.get(control or "", ()))
            }
            if hidden or not control:
                found.append(_described(step["name"], hidden))
    return found


def _described(name: str, arguments: Values) -> str:
    listed = ", ".join(f"{key} {value}" for key, value in arguments.items())
    return f"{name} with {listed}" if listed else name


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
