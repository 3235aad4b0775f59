"""What dsae tells its user: errors, warnings, missing optional dependencies, and lines of progress."""

import importlib
from collections.abc import Callable, Sequence
from types import ModuleType

# Takes each line that a run has to tell its user.
Say = Callable[[str], None]

# From the key of a setting and a value, which may be empty, the words for them. None leaves them as `key=value`.
Speller = Callable[[str, str], str | None]

_MOST_NAMED = 8
_spellers: list[Speller] = []


class InputError(ValueError):
    """Input that cannot be used. The message is one line that gives the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that was used, but perhaps not in the way its owner expects."""


def setting(key: str, value: str = "") -> str:
    """Name a setting in a message: as `key=value`, or as the interface of this process calls it."""
    return next(filter(None, (spell(key, value) for spell in _spellers)), f"{key}={value}")


def spell_settings_with(speller: Speller) -> None:
    """For an interface that has controls in place of keys."""
    _spellers.append(speller)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'{error.name or module} is needed and not installed: run pip install ".[{extra}]" in the dsae folder'
        ) from error


def silent(line: str) -> None:
    """The `Say` of a run that nobody watches."""


def listed(names: Sequence[str]) -> str:
    """Names for one line, cut short if they are many."""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
