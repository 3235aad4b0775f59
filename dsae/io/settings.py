"""The base of every run's settings: the marks on a field, checking plain values, and the sections that runs share."""

import difflib
import os
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from enum import Enum, Flag, auto
from inspect import get_annotations
from pathlib import Path
from types import NoneType, SimpleNamespace, UnionType
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args, get_origin

from dsae.io.conf import EXPERIMENT, Values, changes_from, config_groups, flatten, read_defaults
from dsae.io.files import user_path
from dsae.spectra.errors import InputError

_HINTS = {
    "data.files": "it needs data=pure for scatter-free spectra, or data=measured for raw ones",
    "data.reference": "it needs data=measured",
}


class Form(Enum):
    """How a value is written, where its type does not say."""

    PATH = auto()  # text taken as typed, though Hydra's grammar gives a meaning to spaces, commas and brackets
    PATHS = auto()  # one path, or a [list] of them
    PATH_OR_LIST = auto()  # one path, or a [list] in Hydra's grammar
    STEPS = auto()  # a list, whose brackets may be left out around one step
    RANGES = auto()  # two wavenumbers, or a list of such pairs
    TABLE = auto()  # the user chooses its keys
    SIGNED = auto()  # the only numbers that may be negative


class Role(Flag):
    """What a setting means to a run. One with no role counts as changing the result."""

    INPUT = auto()  # may name files, whose contents count rather than their paths
    SPECTRA = auto()  # a folder or a glob stands for the files of spectra in it
    MODEL = auto()  # may name a shipped model
    OUTPUT = auto()  # names what the run writes
    NEUTRAL = auto()  # changes no result, so a batch or a training run goes on under another value
    PER_RUN = auto()  # is neither saved by the app nor carried over to a resumed run


class Needed(NamedTuple):
    """Marks a setting that may not be empty or 0. The error message shows the example."""

    example: str


PATH_FORMS = (Form.PATH, Form.PATHS, Form.PATH_OR_LIST)
_OUTPUT = Role.OUTPUT | Role.NEUTRAL | Role.PER_RUN

Text = Annotated[str | None, Form.PATH]
InputPath = Annotated[Text, Role.INPUT]
InputPaths = Annotated[str | list[str] | None, Form.PATHS, Role.INPUT]
InputOrList = Annotated[str | list[Any] | None, Form.PATH_OR_LIST, Role.INPUT]
SpectraPaths = Annotated[str | list[str], Form.PATHS, Role.INPUT, Role.SPECTRA]
ModelName = Annotated[InputPath, Role.MODEL]
Steps = Annotated[Any, Form.STEPS, Role.INPUT]
OutputPath = Annotated[str, Form.PATH, _OUTPUT]
OptionalOutput = Annotated[Text, _OUTPUT]
RunSwitch = Annotated[bool, Role.NEUTRAL, Role.PER_RUN]

# The type that a value must have, and the words for it in an error, by the setting's form or else its type.
_EXPECTED: dict[Any, tuple[Any, str]] = {
    Form.PATHS: (str | list[str], "a path or a [list]"),
    Form.PATH_OR_LIST: (str | list, "a path or a [list]"),
    Form.STEPS: (list | dict | str | None, "a [list] of steps"),
    Form.RANGES: (list, "a range such as [1000,1800], or a [list] of ranges"),
    Form.TABLE: (dict, "a {key:value} table"),
    bool: (bool, "true or false"),
    int: (int, "a whole number"),
    float: (int | float, "a number"),  # 20 stays 20, since batch records and caches know settings by their text
    str: (str, "a name"),
    list[int]: (list[int], "a [list] of whole numbers"),
    list[float]: (list[int | float], "a [list] of numbers"),
    list[str]: (list[str], "a [list] of names"),
}


@dataclass
class Key:
    """One setting. `kind` is its type without None, and is itself None for a key that does not exist."""

    kind: Any = None
    is_optional: bool = False
    form: Form | None = None
    roles: Role = Role(0)  # noqa: RUF009
    needed: Needed | None = None

    @classmethod
    def from_annotation(cls, annotation: Any) -> "Key":
        kind, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
        kinds = get_args(kind) if isinstance(kind, UnionType) else (kind,)
        key = cls(kinds[0], NoneType in kinds)
        for mark in marks:
            if isinstance(mark, Role):
                key.roles |= mark
            elif isinstance(mark, Form):
                key.form = mark
            else:
                key.needed = mark
        return key

    @property
    def is_section(self) -> bool:
        return hasattr(self.kind, "walk")

    def checked(self, name: str, value: Any, default: Any) -> Any:
        """Return the value in this key's type. A setting that is null by default may stay null until a run needs it."""
        is_default = type(value) is type(default) and value == default
        may_be_null = self.is_optional or self.form in PATH_FORMS
        if not (is_default or type(value) is self.kind or (value is None and may_be_null)):
            value = self._converted(name, value)
        if isinstance(value, int | float) and value < 0 and self.form is not Form.SIGNED:
            raise InputError(f"{name} must not be negative")
        if self.needed and default and not value:
            raise missing(name, self.needed.example, value)
        return value

    def _converted(self, name: str, value: Any) -> Any:
        # The import takes 0.1 s, which a plain `predict` is spared, since its values need no conversion.
        from pydantic import ConfigDict, TypeAdapter, ValidationError

        kind, words = _EXPECTED.get(self.form) or _EXPECTED[self.kind]
        error = InputError(f"{name} must be {words}, not {reprlib.repr(value)}")
        # pydantic would read pca=true as one component.
        if isinstance(value, bool) and kind is not bool:
            raise error
        if kind == list[str] and isinstance(value, str):
            value = [value]
        try:
            return TypeAdapter(kind, config=ConfigDict(coerce_numbers_to_str=True)).validate_python(value)
        except ValidationError:
            raise error from None


def missing(name: str, example: str, value: Any = None) -> InputError:
    """Return the error for a setting that a run cannot do without."""
    fault = "must be more than 0" if value == 0 else "is missing: add it"
    return InputError(f"{name} {fault}, as in {name}={example}")


class Section:
    """The settings of a command, or a part of them. A subclass annotates each key with its type and its roles."""

    conf: ClassVar[str]  # the file in `conf/` that holds the defaults

    @classmethod
    def from_values(cls, values: Self | Mapping[str, Any] | None = None, /, **changes: Any) -> Self:
        """Return the defaults, changed by `values` and then by `changes`. A wrong key or value raises `InputError`.

        A config group takes a name, as in `method="crmiesc"`, or a dict with a "name" and its own keys. Any other
        section takes a dict of the keys to change. A table such as `bands` in `values` replaces the default one. In
        `changes` it changes that name by name, as `bands.NAME=` does, and None removes a name.
        """
        defaults = read_defaults(cls.conf)
        given = _plain(values or {})
        for name, change in _plain(changes).items():
            if cls.key(name).form is Form.TABLE and isinstance(change, dict):
                table = given.get(name, defaults[name])
                change = {key: item for key, item in (table | change).items() if item is not None or key not in table}
            given[name] = change
        for group in config_groups(cls.conf).keys() & defaults.keys() & given.keys():
            if isinstance(given[group], str):
                given[group] = {"name": given[group]}
            if isinstance(given[group], dict) and (choice := given[group].pop("name", None)):
                defaults[group] = read_defaults(f"{group}/{choice}")
        return _built(cls, given, defaults, "", defaults)

    @classmethod
    def key(cls, dotted: str) -> Key:
        """Look up a key such as "method.max_iter", among all choices of its group."""
        name, _, rest = dotted.partition(".")
        key = Key.from_annotation(
            next((known[name] for known in map(_annotations, cls.family()) if name in known), None)
        )
        if not rest:
            return key
        return key.kind.key(rest) if key.is_section else Key()

    @classmethod
    def family(cls) -> Iterator[type[Self]]:
        """Yield this class and all its subclasses."""
        yield cls
        for subclass in cls.__subclasses__():
            yield from subclass.family()

    def as_dict(self) -> Values:
        """Return a copy as plain values, which `from_values` reads back."""
        return _plain(self)

    def walk(self) -> Iterator[tuple[str, Any, Key]]:
        """Yield the dotted name, the value and the key of every setting, also of those in inner sections."""
        annotations = _annotations(type(self))
        for name, value in vars(self).items():
            if isinstance(value, Section):
                yield from ((f"{name}.{inner}", item, known) for inner, item, known in value.walk())
            else:
                yield name, value, Key.from_annotation(annotations[name])


def unknown_key(dotted: str, known: Values) -> InputError:
    """Return the error for a key that is not among the `known` values. It suggests the nearest key."""
    keys = [name for name, _ in flatten(known)]
    section, _, leaf = dotted.rpartition(".")
    close = difflib.get_close_matches(dotted, [*keys, EXPERIMENT], 1)
    close = [name for name in close if name != dotted] + [name for name in keys if name.endswith(f".{leaf}")]
    beside = [name for name in keys if name.rpartition(".")[0] == section] or list(known)
    hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(beside)}"
    return InputError(f"{dotted} is not an option here: {_HINTS.get(dotted, hint) if 'data' in known else hint}")


def _built(cls: type[Section], given: Any, defaults: Values, prefix: str, known: Values) -> Any:
    if not isinstance(given, dict):
        raise InputError(f"{prefix[:-1]} must be a {{key:value}} table, not {reprlib.repr(given)}")
    for name in given:
        if name not in defaults:
            raise unknown_key(f"{prefix}{name}", known)
    # A config group may have a subclass for each choice: the first that has the keys of its file.
    chosen = next((each for each in cls.family() if _annotations(each).keys() >= defaults.keys()), None)
    if chosen is None:
        raise TypeError(f"{cls.__name__} lacks a key that conf/ has among {', '.join(defaults)}")
    annotations = _annotations(chosen)
    values = {}
    for name in defaults:
        key = Key.from_annotation(annotations[name])
        if key.is_section:
            values[name] = _built(key.kind, given.get(name, {}), defaults[name], f"{prefix}{name}.", known)
        else:
            values[name] = key.checked(prefix + name, given.get(name, defaults[name]), defaults[name])
    return chosen(**values)


def _annotations(cls: type[Section]) -> dict[str, Any]:
    bases = (base for base in reversed(cls.__mro__) if base is not Section)
    return {name: annotation for base in bases for name, annotation in get_annotations(base).items()}


def _plain(value: Any) -> Any:
    """Return a copy in which paths are text, and tuples and NumPy's values are plain lists and numbers."""
    if isinstance(value, Section | Mapping):
        return {key: _plain(item) for key, item in (vars(value) if isinstance(value, Section) else value).items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


@dataclass
class ReadingSettings(Section):
    """The arguments of `dsae.read`. Whatever reads spectra inherits them."""

    conf = "reading"

    units: str | None
    axis_units: str | None
    variable: Text
    wavenumbers: InputOrList
    layout: str | None
    pixel_um: float | None

    @property
    def reading(self) -> "ReadingSettings":
        """The reading settings alone, without those of a subclass."""
        return ReadingSettings(*(getattr(self, field.name) for field in fields(ReadingSettings)))

    def with_reading(self, other: "ReadingSettings") -> Self:
        return replace(self, **other.reading.as_dict())


class MethodSettings(SimpleNamespace, Section):
    """The keys of every method. One method has those of its file in `conf/method/`, in that order."""

    name: str
    weights: list[float] | None
    weights_width: float
    n_components: int | None
    n0s: list[float] | None
    radiuses: list[float] | None
    h: float
    max_iter: int
    stop_criterion: str
    tol: float
    patience: int
    dtype: str
    linear: bool
    n_clusters: int
    curves: str
    stabilize: bool
    auto_stop: bool
    pixel_reference: bool
    mixing: bool
    mixing_power: float
    seed: int
    poly_order: int | None
    fringe_wn_location: list[float]
    n_freq: int
    double_freq: bool
    interferents: SpectraPaths
    analytes: SpectraPaths


class NetworkSettings(SimpleNamespace, Section):
    """The keys of every architecture. One has those of its file in `conf/model/`."""

    name: str
    width: int
    depth: int
    hidden: int
    local: int
    middle: int
    second_pass: bool
    filters: list[int]
    kernel_sizes: list[int]
    strides: list[int]


class CommandSettings(Section):
    """The settings of one command, whose name is `conf`."""

    @classmethod
    def for_run(cls, values: Self | Mapping[str, Any]) -> Self:
        """Check the settings as `from_values` does, and also refuse them if a `Needed` one is missing."""
        settings = cls.from_values(values)
        for name, value, key in settings.walk():
            if key.needed and not value:
                raise missing(name, key.needed.example)
        return settings

    def choices(self) -> dict[str, str]:
        """The name that is chosen in each config group, where it has one."""
        sections = {group: getattr(self, group, None) for group in config_groups(self.conf)}
        return {group: section.name for group, section in sections.items() if section and hasattr(section, "name")}

    def changes(self) -> Values:
        """The settings that differ from the defaults of those choices."""
        return changes_from(self.from_values(**self.choices()).as_dict(), self.as_dict())

    def outputs(self) -> dict[str, Path]:
        """The files and folders that this run alone writes, by their keys."""
        own = Role.OUTPUT | Role.PER_RUN
        return {name: user_path(value) for name, value, key in self.walk() if value and own in key.roles}


class WritingSettings(CommandSettings):
    """The settings of a command that writes files. Each subclass declares these two again, with their roles."""

    output: str | None
    overwrite: bool
