"""The base of the settings classes: the one way from plain values to checked, typed settings."""

import difflib
import os
from collections.abc import Iterator, Mapping
from inspect import get_annotations
from typing import Any, ClassVar, Self

from dsae.errors import InputError
from dsae.settings.conf import EXPERIMENT, Values, defaults_of, flatten, groups_of
from dsae.settings.keys import Form, Key

_HINTS = {
    "data.files": "it needs data=pure for scatter-free spectra, or data=measured for raw ones",
    "data.reference": "it needs data=measured",
}


class Section:
    """The settings of a command, or a part of them. A subclass annotates each key with its type and its roles."""

    conf: ClassVar[str]  # the file in `conf/` that holds the defaults

    @classmethod
    def of(cls, values: Self | Mapping[str, Any] | None = None, /, **changes: Any) -> Self:
        """Return the defaults, changed by `values` and then by `changes`. A wrong key or value raises `InputError`.

        A config group takes a name, as in `method="crmiesc"`, or a dict with a "name" and its own keys. Any other
        section takes a dict of the keys to change. A table such as `bands` in `values` replaces the default one. In
        `changes` it changes that name by name, as `bands.NAME=` does, and None removes a name.
        """
        defaults = defaults_of(cls.conf)
        given = _plain(values or {})
        for name, change in _plain(changes).items():
            if cls.key(name).form is Form.TABLE and isinstance(change, dict):
                table = given.get(name, defaults[name])
                change = {key: item for key, item in (table | change).items() if item is not None or key not in table}
            given[name] = change
        for group in groups_of(cls.conf).keys() & defaults.keys() & given.keys():
            if isinstance(given[group], str):
                given[group] = {"name": given[group]}
            if isinstance(given[group], dict) and (choice := given[group].pop("name", None)):
                defaults[group] = defaults_of(f"{group}/{choice}")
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
        """Return a copy as plain values, which `of` reads back."""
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
        raise InputError(f"{prefix[:-1]} must be a {{key:value}} table, not {given!r}")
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
