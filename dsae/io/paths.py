"""The files that a run's settings name: finding and protecting its inputs, and checking its outputs before any work."""

import csv
import glob
import math
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from dsae.io.checksums import file_name
from dsae.io.conf import Values
from dsae.io.files import Protected, atomic, bundled, check_free, user_path
from dsae.io.formats.envi import DATA_SUFFIXES
from dsae.io.reading import read
from dsae.io.recognise import SUFFIXES, files_read
from dsae.io.replacing import clean_up_output
from dsae.io.settings import CommandSettings, Form, ReadingSettings, Role, Section, WritingSettings
from dsae.io.text import as_text
from dsae.spectra.correction import SPECTRUM_ARGUMENTS
from dsae.spectra.errors import InputError

# The files of one Agilent or ENVI data set share a stem. It is read through the first of these that it has.
_ENTRIES = (".dmt", ".bsp", ".hdr")
_COMPANIONS = {*_ENTRIES, *DATA_SUFFIXES, ".dms", ".seq"}
_TABLE_DIGITS = 7

# The keys within a step, or within an entry of `data.groups`, that name files.
_INNER_ROLES = dict.fromkeys(("files", *SPECTRUM_ARGUMENTS), Role.INPUT | Role.SPECTRA) | {"reference": Role.INPUT}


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


def protected_inputs(settings: CommandSettings, leave_out: Collection[str] = ()) -> Protected:
    """Return the files that a run reads. Every setting that names a file counts, except the outputs."""
    return Protected(file for text, roles in setting_texts(settings, leave_out) for file in _files(text, roles))


def setting_texts(settings: CommandSettings, leave_out: Collection[str] = ()) -> Iterator[tuple[str, Role]]:
    """Yield each text in the settings and their steps, with its roles. Outputs are left out."""
    for name, value, key in settings.walk():
        if name not in leave_out and Role.OUTPUT not in key.roles:
            # A bare name among steps is that of a step, and of no file.
            yield from _texts(value, Role(0) if key.form is Form.STEPS else key.roles)


def settings_to_share(settings: Section) -> Values:
    """Return the settings for a report or a model file: inputs without their folders, and outputs as None."""
    shared: Values = {}
    for name, value in settings.as_dict().items():
        key = settings.key(name)
        if isinstance(section := getattr(settings, name), Section):
            shared[name] = settings_to_share(section)
        elif Role.OUTPUT in key.roles:
            shared[name] = None
        else:
            shared[name] = _file_names(value, Role(0) if key.form is Form.STEPS else key.roles)
    return shared


def _file_names(value: Any, roles: Role) -> Any:
    """A setting's value, with the names of the files in place of each path, folder or glob."""
    if isinstance(value, dict):
        return {name: _file_names(item, _INNER_ROLES.get(name, Role(0))) for name, item in value.items()}
    if isinstance(value, list):
        return [_file_names(item, roles) for item in value]
    if not isinstance(value, str) or Role.INPUT not in roles:
        return value
    try:
        paths, several = expand(value)
    except InputError:
        return "a folder"
    return [path.name for path in paths] if several else file_name(value)


def check_apart(runs: Sequence[CommandSettings]) -> None:
    """Refuse a sweep in which two runs write to one place, or one replaces what another reads."""
    writers: dict[str, int] = {}
    inputs = Protected(file for settings in runs for file in protected_inputs(settings))
    for number, settings in enumerate(runs, 1):
        for key, path in settings.outputs().items():
            # Some disks ignore the case of letters.
            first = writers.setdefault(os.path.realpath(path).casefold(), number)
            if first != number:
                raise InputError(
                    f"runs {first} and {number} of the sweep would both write {path}: "
                    f"put a swept key into {key}, as ${{seed}} or ${{method.name}}, or ${{hydra:job.num}}"
                )
            inputs.check(path)


def _texts(value: Any, roles: Role) -> Iterator[tuple[str, Role]]:
    if isinstance(value, str):
        yield value, roles
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _texts(item, _INNER_ROLES.get(name, Role(0)))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, roles)


def _files(text: str, roles: Role) -> Iterator[Path]:
    if Role.MODEL in roles:
        yield bundled("checkpoints") / f"{text}.safetensors"
    try:
        paths = expand(text)[0] if Role.SPECTRA in roles else [user_path(text)]
        for path in paths:
            if path.is_file() or (path.is_dir() and (path.suffix or Role.SPECTRA in roles)):
                yield from files_read(path)
            elif path.is_dir() and Role.MODEL in roles:
                yield from path.glob("wns.npz")
                yield from path.glob("**/DSAE_weights.hdf5")
    except (InputError, OSError):
        # Not a path, or one whose fault is reported when it is read.
        return


def output_path(settings: WritingSettings, suffix: str, key: str = "output", check: bool = True) -> Path:
    """Return the file that a setting names. Refuse an input, and with `check` a file that may not be replaced."""
    path = settings.outputs()[key]
    if path.suffix.lower() != suffix:
        raise InputError(f"{key}={path}: end the name with {suffix}")
    protected_inputs(settings).check(path)
    if check:
        check_free(path, settings.overwrite)
    return path


def report_path(settings: WritingSettings, check: bool = True) -> Path | None:
    return output_path(settings, ".html", "report", check) if "report" in settings.outputs() else None


def free_files(settings: WritingSettings, names: Iterable[str]) -> list[Path]:
    """Return the paths of these names in the output folder. Refuse inputs, and files that may not be replaced."""
    folder = settings.outputs()["output"]
    if folder.is_file():
        raise InputError(f"{folder} is a file, and output is a folder of tables: choose another name")
    paths = [folder / name for name in names]
    protected_inputs(settings).check(*paths)
    clean_up_output(paths[0])
    for path in paths:
        check_free(path, settings.overwrite)
    return paths


def write_table(path: Path, rows: Iterable[Sequence[Any]], overwrite: bool) -> None:
    with atomic(path, overwrite) as temporary:
        fill_table(temporary, rows)


def table_cell(value: Any) -> Any:
    """A number with no more digits than a spectrum has, and nothing in place of NaN."""
    if not isinstance(value, float):
        return value
    return float(f"{value:.{_TABLE_DIGITS}g}") if math.isfinite(value) else ""


def fill_table(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file in place, as for a temporary of `atomic_set`."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
