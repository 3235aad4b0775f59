"""The interface between `dsae.correct` and a corrector of any kind."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import MAPS

# What every format can hold as a name, and the names that results and their files use for other things.
_MAP_NAME = re.compile(r"(?!map_)[a-z][a-z0-9_]{0,62}")
_TAKEN = {*MAPS, "spectra", "spectrum", "wavenumber", "wavenumbers", "exact_wavenumbers", "provenance"}
_TAKEN |= {"x", "y", "wh", "name", "names", "units"}

# Of a corrector that treats spectra together: a tile of 128 by 128. Results depend on it.
MOST_TOGETHER = 16384

# The key, in the `encoding` of labelled spectra, of the absolute paths that they were made from. It is never written.
INPUTS = "dsae_inputs"

CONSTITUENTS = ("interferents", "analytes")

# Arguments that are spectra. In a step they are {"wavenumbers": [...], "values": [...]}, or a built-in name.
# Interferents, analytes and compounds may be a list of those.
SPECTRUM_LISTS = (*CONSTITUENTS, "compounds")
SPECTRUM_ARGUMENTS = ("reference", "vapour", *SPECTRUM_LISTS)


class _FourArrays(NamedTuple):
    spectra: Array
    scale: Array
    trust: Array
    status: Array


class Corrected(_FourArrays):
    """Spectra as (..., channels), NaN for background, and maps with one value for each spectrum.

    It unpacks as spectra, scale, trust and status. Any other map is given by keyword, and kept in `extra_maps`.
    """

    extra_maps: Mapping[str, Array] = {}

    def __new__(cls, spectra: Array, scale: Array, trust: Array, status: Array, **extra_maps: Array) -> Self:
        self = super().__new__(cls, spectra, scale, trust, status)
        self.extra_maps = extra_maps
        return self

    def _replace(self, **arrays: Array) -> Self:
        return type(self)(**{**self._asdict(), **self.extra_maps, **arrays})


@dataclass(frozen=True)
class Plan:
    """A corrector made ready for one axis. It can be pickled, and so sent to a cluster.

    Attributes
    ----------
    channels : (corrected channels,) array of int
        Ascending indices into the axis.
    apply : callable
        Takes (..., channels) on the whole axis, and returns a `Corrected` on `channels`.
    settings : dict
        What a result records as its settings.
    attrs : dict
        Further attributes of a result.
    files : tuple of str
        Those that the corrector was read from, which its result must not replace.
    extra_maps : dict of str to str
        The name of each map that results get beside scale, trust and status, with a sentence on what it means.
        They are held as float32, and are NaN where `apply` does not give them.
    apart : callable, optional
        For a corrector whose result for one spectrum depends on the others, so that `apply` must get a whole image.
        It serves above `MOST_TOGETHER` spectra. It takes a function that draws so many (spectra, channels) of the
        image, and returns an `apply` that treats each spectrum alone.
    """

    channels: Array
    apply: Callable[[Array], Corrected]
    settings: dict[str, Any]
    attrs: dict[str, Any] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    extra_maps: Mapping[str, str] = field(default_factory=dict)
    apart: Callable[[Callable[[int], Array]], Callable[[Array], Corrected]] | None = None

    def __post_init__(self) -> None:
        for name in self.extra_maps:
            if name in _TAKEN or not _MAP_NAME.fullmatch(name):
                raise InputError(f"a map cannot be named {name!r}: choose an unused name of a-z, 0-9 and underscores")


@runtime_checkable
class Corrector(Protocol):
    def plan(self, wavenumbers: Array, serial: bool = False) -> Plan:
        """With `serial`, the caller spreads the work over the cores, and shows its progress."""


@runtime_checkable
class Learner(Protocol):
    """A corrector that may have to see a sample of the whole image before it can correct any part of it."""

    @property
    def learns_from_data(self) -> bool: ...

    def learned_from(self, spectra: Array, wavenumbers: Array) -> Corrector: ...


def files_behind(value: object) -> tuple[str, ...]:
    """The paths from which labelled spectra were read or made, for any that lie within lists and dictionaries."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return tuple(path for item in value for path in files_behind(item))
    if not hasattr(value, "coords"):
        return ()
    if recorded := getattr(value, "encoding", {}).get(INPUTS):
        return tuple(recorded)
    # Arithmetic drops the encoding, and may keep the attributes.
    source = getattr(value, "attrs", {}).get("source")
    return (os.path.abspath(source),) if isinstance(source, str) else ()
