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
from dsae.io.paths import expand, read_input
from dsae.io.reading import READ_WITH, read
from dsae.plot.inputs import NoSpectraError, draw_sample
from dsae.prediction.manifest import Member, Record, records_beside
from dsae.spectra.axis import covered
from dsae.spectra.errors import InputError, InputWarning, listed
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.status import recorded_steps
from dsae.spectra.threads import ignoring

_OFF = "none"
_FEWEST_COMPARED, _MOST_COMPARED = 16, 64  # spectra of a result and its raw file. The first also holds for channels.
_KEEPING_NOISE = {"atmosphere", "crop"}  # steps
_NOISE_ORDER = 4  # of the differences between channels, which leave next to nothing of a band
# A result and its own raw file give 0.5 or more, and any other file about 0.
_LEAST_CORRELATION = 0.15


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
        for result, raw in found.items():
            image = raw.read()
            # Those that were found by their records have passed a checksum.
            if settings.raw and _is_of_other_spectra(image, result, settings):
                raise InputError(
                    f"raw: the image given for {result.name} does not hold the spectra that it was made from: "
                    "give each result the image that was corrected"
                )
    except InputError as error:
        if settings.raw:
            raise
        return {}, [f"The raw files are not used: {error}."]
    return found, cautions


def _is_of_other_spectra(raw: xr.DataArray, path: Path, settings: AnalyzeSettings) -> bool:
    """Whether a raw image lacks the noise of a result, which a network leaves in. False if that cannot be told."""
    with ignoring(InputWarning):
        result = without_unmeasured(read_input(path, settings))
    steps = {step["name"] for step in recorded_steps(result.attrs)}
    axis = result["wavenumber"].values
    keeps_noise = first_run(result.attrs).get("method") == "DSAE" and steps <= _KEEPING_NOISE
    if not keeps_noise or len(axis) < _FEWEST_COMPARED or not np.isin(axis, raw["wavenumber"].values).all():
        return False
    try:
        drawn = draw_sample([raw.sel(wavenumber=axis), result], _MOST_COMPARED)
    except NoSpectraError:
        return False
    if len(drawn.numbers) < _FEWEST_COMPARED:
        return False
    fine = np.diff([image.values for image in drawn.images], _NOISE_ORDER)
    fine = fine[..., np.isfinite(fine).all((0, 1))]
    with np.errstate(invalid="ignore", divide="ignore"):
        fine /= np.median(abs(fine), axis=-1, keepdims=True)
        # What all spectra share, such as lines of water vapour, says nothing of which is which.
        fine -= np.median(fine, axis=1, keepdims=True)
        # By their signs, so that the few channels that the correction changes much do not decide.
        agreeing = np.sign(fine).prod(0)
        correlations = agreeing.sum(-1) / abs(agreeing).sum(-1)
    return bool(np.median(correlations) < _LEAST_CORRELATION)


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
