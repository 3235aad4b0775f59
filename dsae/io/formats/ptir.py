"""Photothermal's PTIR Studio files, and OCTAVVS's export in their form. All are HDF5.

Up to version 4 a file has a group for each measurement, and one within it for each channel. From version 5 it has a
group for each channel of each measurement, under MEASUREMENTS. The ptir5 package reads that too, but cannot stream it.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.io.image import Hints, labelled, pixel_chunks, placed
from dsae.io.lazy_arrays import plain_attributes
from dsae.io.limits import STREAMED, check_channels, check_memory, check_unpacks
from dsae.io.units.labels import PHOTOTHERMAL, axis_units_stated
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, setting

_AMPLITUDE = re.compile(r"DEMODS/0/R$|o-?ptir|mirage amplitude", re.IGNORECASE)
_SPECTRAL_TYPE = re.compile(r"(?:OPTIR|Raman|PTSRS)(?:Spectrum|Hyperspectra|ImageStack)|GeneratedSpectrum")
_RAMAN = re.compile(r"raman|ptsrs", re.IGNORECASE)
_VERSION_5 = "MEASUREMENTS"
_AXIS = "Spectroscopic_Values"


@dataclass
class _Channel:
    measurement: Any
    settings: dict[str, Any]  # of the measurement
    attrs: dict[str, Any]  # of the channel
    values: Any

    @property
    def names(self) -> list[str]:
        """Of the measurement: in the file, and as the user gave it."""
        return [self.measurement.name.rpartition("/")[2], str(self.settings.get("Label", ""))]

    @property
    def label(self) -> str:
        unlabelled = self.values.parent.name.rpartition("/")[2]
        return str(self.attrs.get("Label") or self.settings.get("TYPE", unlabelled))

    @property
    def signal(self) -> str:
        return str(self.attrs.get("DataSignal") or self.label)

    @property
    def units(self) -> str:
        if self.settings.get("IsBackground"):
            return "single-beam"
        if self.settings.get("IsRaman") or _RAMAN.search(f"{self.label} {self.signal} {self.settings.get('TYPE')}"):
            return "Raman"
        named = _AMPLITUDE.search(self.signal) or _AMPLITUDE.search(self.label)
        is_unnamed = not self.attrs.keys() & {"Label", "DataSignal"}
        return PHOTOTHERMAL if is_unnamed or (named and "phase" not in self.label.lower()) else self.label

    @property
    def is_cube(self) -> bool:
        """(channels, y, x), where all other values are (spectra, channels) or one spectrum."""
        return bool(self.values.ndim == 3)

    @property
    def is_stack(self) -> bool:
        """A cube that was measured one wavenumber at a time."""
        return str(self.settings.get("TYPE")).endswith("Stack")

    @property
    def length(self) -> int:
        return int(self.values.shape[0 if self.is_cube else -1])

    @property
    def count(self) -> int:
        return int(self.values.size // self.length)


def is_ptir(file: Any) -> bool:
    if _VERSION_5 in file:
        return any("TYPE" in group.attrs for group in _members(file[_VERSION_5], ""))
    return any("Raw_Data" in group for parent in _members(file, "Measurement") for group in _members(parent, "Channel"))


def read_ptir(path: Path, file: Any, hints: Hints, unread: Callable[[Any], xr.Variable]) -> xr.DataArray:
    """The infrared amplitude of every measurement, or the channel or measurement that `hints.variable` names.

    `unread` makes a dataset into a variable that is read on demand.
    """
    chosen = _chosen(_channels_of_version_5(file) if _VERSION_5 in file else _channels(file), hints.variable)
    first = chosen[0]
    hints.refuse_layout(None if first.is_cube else "rows")
    axes = [_axis(channel, first, hints) for channel in chosen]
    several_images = len(chosen) > 1 and any(channel.is_cube or channel.count > 1 for channel in chosen)
    if several_images or any(not np.array_equal(axis, axes[0]) for axis in axes):
        raise InputError(
            f"its measurements do not form one set: choose one with {setting('variable')} ({_choices(chosen)})"
        )
    axis_units = axis_units_stated(str(first.settings.get("XUnits", "")))
    attrs = {"units": first.units, "axis_units": axis_units, "position_units": "um"}
    claimed = sum(channel.values.nbytes for channel in chosen)
    if first.is_cube:
        check_unpacks(claimed, path.stat().st_size, STREAMED)
        cube = unread(first.values)
        chunks = dict(zip(cube.dims, pixel_chunks(cube.shape, cube.dtype.itemsize, (1, 2)), strict=True))
        values = _with_unfinished_missing(cube.chunk(chunks).data.transpose(1, 2, 0), first)
        return labelled(values, axes[0], _pixel_positions(first), **attrs)

    check_memory(claimed)
    check_unpacks(claimed, path.stat().st_size)
    values = np.vstack([channel.values[()] for channel in chosen])
    x, y = np.vstack([_positions(channel) for channel in chosen]).T
    coords = {"x": x, "y": y} if np.isfinite([x, y]).all() else {}
    if len(chosen) > 1 and any(names := [channel.names[1] for channel in chosen]):
        coords["name"] = np.array(names)
    return placed(values, axes[0], coords, origin="lower", **attrs)


def _members(parent: Any, prefix: str) -> Iterator[Any]:
    """The groups whose names start so. Number 1000 comes after 999."""
    names = [name for name in parent if name.startswith(prefix)] if hasattr(parent, "keys") else []
    members = (parent.get(name) for name in sorted(names, key=lambda name: (len(name), name)))
    return (member for member in members if hasattr(member, "keys"))


def _channels(file: Any) -> list[_Channel]:
    channels = []
    for measurement in _members(file, "Measurement"):
        settings = plain_attributes(measurement.attrs)
        for group in (group for group in _members(measurement, "Channel") if "Raw_Data" in group):
            channels.append(_Channel(measurement, settings, plain_attributes(group.attrs), group["Raw_Data"]))
    return channels


def _channels_of_version_5(file: Any) -> list[_Channel]:
    """In the order of their times, since the groups have random names."""
    channels = []
    types = set()
    for measurement in _members(file[_VERSION_5], ""):
        settings = plain_attributes(measurement.attrs)
        types.add(kind := str(settings.get("TYPE")))
        if _SPECTRAL_TYPE.fullmatch(kind):
            attrs = plain_attributes(measurement["Channel"].attrs) if "Channel" in measurement else {}
            channels.append(_Channel(measurement, settings, attrs, measurement["DATA"]))
    if not channels:
        raise InputError(f"it holds no spectra, only {', '.join(sorted(types))}: check that this is the right file")
    return sorted(channels, key=lambda channel: channel.settings.get("Timestamp", 0))


def _chosen(channels: list[_Channel], wanted: str | None) -> list[_Channel]:
    labels = ", ".join(dict.fromkeys(channel.label for channel in channels))
    named = [channel for channel in channels if wanted in (None, channel.label, *channel.names)]
    if not named:
        raise InputError(f"it has no channel {wanted}: its channels are {labels}")
    samples = [channel for channel in named if channel.units != "single-beam"] or named
    best = next((channel for channel in samples if channel.units == PHOTOTHERMAL), samples[0])
    if wanted is None and any(channel.signal != best.signal for channel in channels):
        warnings.warn(
            f"channel {best.label} was read, of {labels}: choose with {setting('variable')}", InputWarning, stacklevel=2
        )
    return [channel for channel in samples if channel.signal == best.signal]


def _choices(channels: list[_Channel]) -> str:
    """Measurements by the user's names, if those tell them apart."""
    stored, given = zip(*(channel.names for channel in channels), strict=True)
    return ", ".join(given if all(given) and len(set(given)) == len(given) else stored)


def _axis(channel: _Channel, first: _Channel, hints: Hints) -> Array:
    """A copied file has lost its references, and may list its axis only in the `first` measurement."""
    count = channel.length
    settings = channel.settings
    check_channels(count)
    if "XStart" in settings:
        even = float(settings["XStart"]) + float(settings["XIncrement"]) * np.arange(count)
        # A stack lists the wavenumbers of the images that it has taken, and their steps may be uneven.
        frames = _listed(channel, "Wavenumber", count) if channel.is_stack else None
        return even if frames is None else np.where(frames > 0, frames, even)
    listed = _listed(channel, _AXIS, count)
    if listed is None and "RangeWavenumberStart" in settings:
        return np.linspace(settings["RangeWavenumberStart"], settings["RangeWavenumberEnd"], count)
    listed = _listed(first, _AXIS, count) if listed is None else listed
    return hints.axis(count) if listed is None else listed.ravel()


def _listed(channel: _Channel, name: str, size: int) -> Array | None:
    """An array of the measurement, or else the one that an attribute of the values holds or refers to."""
    import h5py

    listed = channel.measurement.get(name)
    if listed is None or listed.size != size:
        listed = channel.values.attrs.get(name)
    if isinstance(listed, h5py.Reference):
        listed = channel.values.file[listed] if listed else None
    return np.array(listed[()], float) if getattr(listed, "size", None) == size else None


def _with_unfinished_missing(values: Any, cube: _Channel) -> Any:
    """(y, x, channels) with NaN for the pixels of an image, or the frames of a stack, that were never measured."""
    completion = cube.measurement.get("ComponentCompletion")
    if completion is None:
        return values
    shape = values.shape[2:] if cube.is_stack and completion.ndim == 1 else (*values.shape[:2], 1)
    if completion.size != math.prod(shape):
        raise InputError("its record of what was measured does not fit its image: save it again in PTIR Studio")
    finished = completion[()].reshape(shape) != 0
    if finished.all():
        return values
    parts = "wavenumbers" if len(shape) == 1 else "pixels"
    message = f"only {finished.sum()} of the image's {finished.size} {parts} were measured, and the others are NaN"
    warnings.warn(message, InputWarning, stacklevel=2)
    return np.where(finished, values, np.float32("nan"))


def _positions(channel: _Channel) -> Array:
    """(spectra, 2), in µm."""
    if channel.count == 1:
        settings = channel.settings
        return np.array([[settings.get(f"Location{xy}", settings.get(f"Position{xy}", np.nan)) for xy in "XY"]], float)
    listed = _listed(channel, "Position_Values", 2 * channel.count)
    return listed if listed is not None and listed.shape[1:] == (2,) else np.full((channel.count, 2), np.nan)


def _pixel_positions(cube: _Channel) -> dict[str, Array]:
    """In µm from the first pixel."""
    extents = (cube.settings.get(name) for name in ("ImageHeight", "ImageWidth"))
    sides = zip("yx", extents, cube.values.shape[1:], strict=True)
    return {name: np.linspace(0, extent, pixels, endpoint=False) for name, extent, pixels in sides if extent}
