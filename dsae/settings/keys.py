"""What the annotation of a setting says: its type, which pydantic checks, and its roles in a run."""

from dataclasses import dataclass
from enum import Enum, Flag, auto
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, get_args, get_origin

from dsae.errors import InputError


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
        error = InputError(f"{name} must be {words}, not {value!r}")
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
