"""The raw files behind results: finding them by a batch's records or by their names, and reading them."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dsae.analysis.errors import first_run
from dsae.analysis.file_names import FileNames
from dsae.analysis.settings import AnalyzeSettings
from dsae.io.checksums import unmasked
from dsae.io.files import user_path
from dsae.io.paths import expand
from dsae.io.reading import READ_WITH, read
from dsae.prediction.manifest import Member, Record, records_beside
from dsae.spectra.axis import covered
from dsae.spectra.errors import InputError, InputWarning, listed
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.threads import ignoring

_OFF = "none"


def find_records(paths: Sequence[Path], known_paths: Iterable[str] = ()) -> dict[Path, Record]:
    """How each result was made. The source is empty if its folder has no record of it.

    A record holds digests for the folders of its source. Those that occur in `known_paths` get their names back.
    """
    names = {name for path in known_paths for name in PureWindowsPath(path).parts}
    by_folder = {folder: records_beside(folder) for folder in {path.parent for path in paths}}
    records = {path: by_folder[path.parent].get(path.name, Record("")) for path in paths}
    return {path: replace(record, source=unmasked(record.source, names)) for path, record in records.items()}


class Fingerprint(NamedTuple):
    """What a result's raw file must fit: its attributes, the shape of its maps, and the channels that it has."""

    record: Mapping[str, Any]
    shape: tuple[int, ...]
    axis: np.ndarray


class RawFile(NamedTuple):
    path: Path
    result: Fingerprint

    def read(self) -> xr.DataArray:
        """Raises `InputError` unless it fits its result."""
        record = first_run(self.result.record)
        options = json.loads(record.get(READ_WITH, "{}"))
        try:
            # Its warnings were given when it was corrected, and its units were decided then.
            with ignoring(InputWarning):
                image = without_unmeasured(read(self.path, record.get("stored_units"), **options))
            self._check(image)
        except InputError as error:
            # A report may quote this, and names no folder.
            cause = str(error).removeprefix(f"{self.path}: ").removeprefix(f"{self.path.absolute()}: ")
            raise InputError(f"{self.path.name}: {cause}") from error
        return image

    def _check(self, image: xr.DataArray) -> None:
        if "status" in image.coords:
            raise InputError("it is a result of predict: name the raw spectra with raw=")
        if image.shape[:-1] != self.result.shape:
            has, wanted = (" by ".join(map(str, shape)) for shape in (image.shape[:-1], self.result.shape))
            raise InputError(f"it has {has} spectra and its result {wanted}: give the file that was corrected")
        if not covered(np.sort(image["wavenumber"].values), self.result.axis).all():
            raise InputError("it does not cover the wavenumbers of its result: give the file that was corrected")


def usable_raw(results: Mapping[Path, Fingerprint], settings: AnalyzeSettings) -> tuple[dict[Path, RawFile], list[str]]:
    """The raw file of every result or of none, and cautions. Files that nobody asked for do not stop a run."""
    paths, cautions = _find_raw(list(results), settings)
    found = {result: RawFile(path, results[result]) for result, path in paths.items()}
    try:
        for raw in found.values():
            raw.read()
    except InputError as error:
        if settings.raw:
            raise
        return {}, [f"The raw files are not used: {error}."]
    return found, cautions


def _find_raw(paths: Sequence[Path], settings: AnalyzeSettings) -> tuple[dict[Path, Path], list[str]]:
    """Those of `raw=`, or else the recorded ones."""
    if settings.raw == _OFF and not user_path(_OFF).exists():
        return {}, []
    candidates = expand(settings.raw)[0] if settings.raw else []
    records = find_records(paths, map(os.path.realpath, candidates))
    if settings.raw:
        found = _among(candidates, records)
    else:
        found = {path: raw for path, record in records.items() if (raw := record.find_input(path.parent))}
        if len(found) < len(paths):
            return {}, []
    changed = listed([raw.name for path, raw in found.items() if _has_changed(raw, records[path])])
    if changed and settings.raw:
        return found, [f"The raw files are not those that predict read: {changed}."]
    if changed:
        return {}, [
            f"The raw files are not used, since some have changed after predict: {changed}. raw= would use them."
        ]
    return found, []


def _among(candidates: list[Path], records: Mapping[Path, Record]) -> dict[Path, Path]:
    if len(candidates) == len(records) == 1:
        return dict(zip(records, candidates, strict=True))
    names = FileNames(dict.fromkeys(candidates, ""))
    found = {}
    for result, record in records.items():
        matches = names.best(record.source) if record.source else []
        matches = matches or names.best(str(result.absolute().with_suffix("")))
        if len(matches) > 1:
            raise InputError(f"raw: {result.name} may come from {matches[0]} or {matches[1]}: name only one of them")
        if not matches:
            raise InputError(f"raw: no file is named like {result.name}: give the files that predict read")
        found[result] = matches[0]
    return found


def _has_changed(raw: Path, record: Record) -> bool:
    member = Member(raw)
    return bool(record.content) and record.quick != member.watch.stamp and record.content != member.content
