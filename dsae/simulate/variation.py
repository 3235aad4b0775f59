"""Random variation: draws for each spectrum, smooth random curves, and the distributions in `variation.toml`."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from math import isfinite
from types import SimpleNamespace
from typing import Any

import numpy as np

from dsae.io.files import PathLike, user_path
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_KINDS = ("uniform", "log_uniform")
_EXAMPLE = "give a number from 0 up, or a range such as { uniform = [0.1, 0.5], chance = 0.3 }"


class Draws:
    """Float32 columns of one value per spectrum, which broadcast against (spectra, channels)."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self.rng, self.count = rng, count

    def uniform(self, low: float, high: float, columns: int = 1) -> Array:
        return self.rng.uniform(low, high, (self.count, columns)).astype(np.float32)

    def log_uniform(self, low: float, high: float, columns: int = 1) -> Array:
        return np.exp(self.uniform(np.log(low), np.log(high), columns))

    def normal(self, spread: Array | float = 1.0, columns: int = 1) -> Array:
        return spread * self.rng.standard_normal((self.count, columns), dtype=np.float32)

    def chance(self, probability: Array | float, columns: int = 1) -> Array:
        return self.rng.random((self.count, columns)) < probability

    def smooth(self, bumps: Array) -> Array:
        """Random curves with a variance of about 1, from `smooth_basis`."""
        return self.normal(columns=len(bumps)) @ bumps


def smooth_basis(wavenumbers: Array, length: float) -> Array:
    """Gaussian bumps whose random sums vary over `length` cm⁻¹."""
    centres = np.arange(wavenumbers[0] - length, wavenumbers[-1] + 2 * length, length)
    bumps = np.exp(-0.5 * ((wavenumbers - centres[:, None]) / length) ** 2)
    return np.where(bumps > 1e-8, bumps / np.pi**0.25, 0).astype(np.float32)


@dataclass(frozen=True)
class Distribution:
    """One entry of the table. Calling it draws (spectra, columns) values."""

    kind: str
    low: float
    high: float
    chance: float = 1.0

    def __call__(self, draw: Draws, columns: int = 1) -> Array:
        values = getattr(draw, self.kind)(self.low, self.high, columns)
        return values if self.chance == 1 else values * draw.chance(self.chance, columns)


def variation_table(changes: PathLike | None = None) -> Any:
    """The table's sections as attributes, with a `Distribution` for each value. `changes` is a TOML file."""
    table = tomllib.loads(files(__package__).joinpath("variation.toml").read_text(encoding="utf-8"))
    if changes is None:
        return _section(table, {}, "")
    try:
        return _section(table, tomllib.loads(user_path(changes).read_text(encoding="utf-8-sig")), "")
    except InputError as error:
        raise InputError(f"{changes}: {error}") from error
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{changes} cannot be read ({error}): give a UTF-8 file like variation.toml") from error


def _section(defaults: dict[str, Any], changes: Any, prefix: str) -> SimpleNamespace:
    if not isinstance(changes, dict):
        raise InputError(f"{prefix[:-1]} is a section: set one of {', '.join(defaults)} in it")
    for key in changes.keys() - defaults.keys():
        raise InputError(f"{prefix}{key} is not in the table: choose from {', '.join(defaults)}")
    entries: dict[str, Any] = {}
    for key, default in defaults.items():
        if isinstance(default, dict) and not default.keys() & _KINDS:
            entries[key] = _section(default, changes.get(key, {}), f"{prefix}{key}.")
        else:
            entries[key] = _distribution(changes.get(key, default), prefix + key)
    return SimpleNamespace(**entries)


def _distribution(entry: Any, name: str) -> Distribution:
    refusal = InputError(f"{name} is {entry!r}: {_EXAMPLE}")
    fields: dict[str, Any] = dict(entry) if isinstance(entry, dict) else {"uniform": [entry, entry]}
    chance = fields.pop("chance", 1.0)
    try:
        ((kind, (low, high)),) = fields.items()
        ordered = 0 <= low <= high and isfinite(high) and 0 <= chance <= 1
    except (TypeError, ValueError) as error:
        raise refusal from error
    if kind not in _KINDS or not ordered or (kind == "log_uniform" and np.float32(low) == 0):
        raise refusal
    return Distribution(kind, low, high, chance)
