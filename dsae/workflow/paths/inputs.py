"""Finding and reading the spectra that a run's settings name: inputs, references, and those of steps."""

import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.classical.constituents import CONSTITUENTS
from dsae.classical.reference import AUTO, MEAN, on_own_axis
from dsae.errors import InputError
from dsae.io.formats.envi import DATA_SUFFIXES
from dsae.io.reading import SUFFIXES, read
from dsae.physics.bands import reference_names
from dsae.preprocess.steps import SPECTRUM_ARGUMENTS, SPECTRUM_LISTS, parse_steps
from dsae.settings.methods import MethodSettings
from dsae.settings.reading import ReadingSettings
from dsae.spectra.axis import measured_range, within
from dsae.system.files import user_path

# The files of one Agilent or ENVI data set share a stem. It is read through the first of these that it has.
_ENTRIES = (".dmt", ".bsp", ".hdr")
_COMPANIONS = {*_ENTRIES, *DATA_SUFFIXES, ".dms", ".seq"}


def expand(patterns: str | list[str]) -> tuple[list[Path], bool]:
    """Return the data sets that files, folders and globs name, and whether a list, folder or glob was given."""
    found: list[Path] = []
    several = isinstance(patterns, list)
    for pattern in patterns if isinstance(patterns, list) else [patterns]:
        path = user_path(pattern)
        if path.is_dir() and path.suffix.lower() != ".zarr":
            matches = [
                entry for entry in path.iterdir() if entry.suffix.lower() in SUFFIXES or entry.suffix[1:].isdigit()
            ]
        elif not path.exists() and any(mark in pattern for mark in "*?["):
            matches = [Path(match) for match in glob.glob(str(path), recursive=True)]
        else:
            found.append(path)
            continue
        if not (matches := _data_sets(matches)):
            raise InputError(f"{pattern}: no file of spectra is there: check the path")
        found, several = found + matches, True
    return list({os.path.realpath(path): path for path in found}.values()), several


def _data_sets(paths: Iterable[Path]) -> list[Path]:
    def stem(path: Path) -> tuple[Path, str]:
        return path.parent, path.stem.casefold()

    # A broken link stays, so that it is reported rather than passed over.
    paths = [p for p in paths if not p.name.startswith((".", "~$")) and (not p.is_dir() or p.suffix.lower() == ".zarr")]
    paths = [
        p for p in paths if not p.name.lower().endswith(("wavenumbers.npy", ".maps.hdr", ".maps.img", ".dmd", ".drd"))
    ]
    entries = {stem(p): p for suffix in reversed(_ENTRIES) for p in paths if p.suffix.lower() == suffix}
    return sorted(p for p in paths if p.suffix.lower() not in _COMPANIONS or entries.get(stem(p), p) == p)


def read_input(path: str | Path, settings: ReadingSettings) -> xr.DataArray:
    return read(path, **settings.reading.as_dict())


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Put the file's name before a complaint about its spectra, unless it is there already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{path}:", f"{path.absolute()}:")):
            raise
        raise InputError(f"{path}: {error}") from error


def read_reference(name: Any) -> Any:
    """Return a file's axis and mean spectrum, scaled to a peak of 1. Auto, mean and built-in names stay names."""
    if not isinstance(name, str):
        raise InputError(
            "this method needs one reference: add reference=auto, mean, a file, or a built-in one such as protein"
        )
    if name in (AUTO, MEAN) and not user_path(name).is_file():
        return AUTO if name == AUTO else MEAN
    if not user_path(name).exists():
        if name in reference_names():
            return name
        raise InputError(
            f"the reference {name} is neither a file nor built in: those are {', '.join(reference_names())}"
        )
    return as_reference(read(name), name)


def as_reference(spectra: xr.DataArray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The axis and the mean of some spectra, scaled to a peak of 1."""
    axis, values = on_own_axis(spectra)  # type: ignore[misc]
    measured = within(axis, measured_range(axis)) & np.isfinite(values)
    if not measured.any() or not values[measured].max() > 0:
        raise InputError(f"the reference {name} has no positive values: give an absorbance spectrum")
    return axis[measured], values[measured] / values[measured].max()


def read_steps(steps: Any) -> list[dict[str, Any]]:
    """Parsed steps, with the spectra that they name read in, so that they no longer depend on any file."""
    parsed = parse_steps(steps)
    for step in parsed:
        for key in (key for key in SPECTRUM_ARGUMENTS if isinstance(step.get(key), str | list)):
            if key in SPECTRUM_LISTS:
                step[key] = _read_constituents(step[key])
            else:
                step[key] = _as_data(read_reference(step[key]) if key == "reference" else _read_all(step[key]))
    return parsed


def read_method(method: MethodSettings) -> MethodSettings:
    """A copy with its interferents and analytes read in, as `read_steps` has them."""
    values = method.as_dict()
    return MethodSettings(**values | {key: _read_constituents(values[key]) for key in CONSTITUENTS if values.get(key)})


def _read_constituents(names: str | list[Any]) -> list[Any]:
    listed = names if isinstance(names, list) else [names]
    return [_read_constituent(name) if isinstance(name, str) else name for name in listed]


def _as_data(spectra: Any) -> Any:
    return spectra if isinstance(spectra, str) else {"wavenumbers": spectra[0].tolist(), "values": spectra[1].tolist()}


def _read_constituent(name: str) -> Any:
    """Every spectrum of the files, or a built-in name as it is."""
    if name in reference_names() and not user_path(name).is_file():
        return name
    if user_path(name).exists() or glob.glob(str(user_path(name))):
        return _as_data(_read_all(name))
    raise InputError(f"the spectrum {name} is neither a file nor built in: those are {', '.join(reference_names())}")


def _read_all(names: str | list[str]) -> tuple[np.ndarray, np.ndarray]:
    images = [read(path, "absorbance") for path in expand(names)[0]]
    axis = images[0]["wavenumber"].values
    if any(not np.array_equal(image["wavenumber"], axis) for image in images):
        raise InputError(f"the spectra {names} have different axes: give spectra from one instrument")
    return axis, np.vstack([image.values.reshape(-1, len(axis)) for image in images])
