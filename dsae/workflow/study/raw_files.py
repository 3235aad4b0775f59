"""The raw files behind a study's results, which its second opinion reads."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from dsae.errors import InputError, InputWarning
from dsae.io.reading import read
from dsae.settings.commands import AnalyzeSettings
from dsae.spectra.axis import Array, covered
from dsae.spectra.flaws import without_unmeasured
from dsae.study.cautions import listed
from dsae.system.files import user_path
from dsae.system.folder_names import unmasked
from dsae.system.process_state import ignoring
from dsae.workflow.paths.inputs import expand
from dsae.workflow.predict.manifest import Member, Record, load_records
from dsae.workflow.selection import on_axis
from dsae.workflow.study.inputs import Header, lines_of
from dsae.workflow.study.matching import FileNames

_OFF = "none"


def records_of(paths: Sequence[Path], known_paths: Iterable[str] = ()) -> dict[Path, Record]:
    """How each result was made. The source is empty if its folder has no record of it.

    A record holds digests for the folders of its source. Those that occur in `known_paths` get their names back.
    """
    names = {name for path in known_paths for name in PureWindowsPath(path).parts}
    by_folder = {folder: load_records(folder) for folder in {path.parent for path in paths}}
    records = {path: by_folder[path.parent].get(path.name, Record("")) for path in paths}
    return {path: replace(record, source=unmasked(record.source, names)) for path, record in records.items()}


def find_raw(paths: Sequence[Path], settings: AnalyzeSettings) -> tuple[dict[Path, Path], list[str]]:
    """The raw file of every result or of none, and cautions. They are those of `raw=`, or else the recorded ones."""
    if settings.raw == _OFF and not user_path(_OFF).exists():
        return {}, []
    candidates = expand(settings.raw)[0] if settings.raw else []
    records = records_of(paths, map(os.path.realpath, candidates))
    if settings.raw:
        found = _among(candidates, records)
    else:
        found = {path: raw for path, record in records.items() if (raw := record.find_input(path.parent))}
        if len(found) < len(paths):
            return {}, []
    changed = listed([raw.name for path, raw in found.items() if _has_changed(raw, records[path])])
    if changed and settings.raw:
        return found, [f"The second opinion rests on files other than those that predict read: {changed}."]
    if changed:
        return {}, [f"No second opinion, since raw files have changed after predict: {changed}. raw= would use them."]
    return found, []


def raw_means(path: Path, result: Header, members: Array, count: int, axis: Array) -> Array:
    """(count, channels): a raw file's mean on `axis` over each sample. `members` has each spectrum's, or -1."""
    try:
        return _raw_means(path, result, members, count, axis)
    except InputError as error:
        # The study's report may quote this, and names no folder.
        cause = str(error).removeprefix(f"{path}: ").removeprefix(f"{path.absolute()}: ")
        raise InputError(f"{path.name}: {cause}") from error


def _raw_means(path: Path, result: Header, members: Array, count: int, axis: Array) -> Array:
    # Its warnings were given when it was corrected, and its units were decided then.
    with ignoring(InputWarning):
        units = result.provenance.get("stored_units")
        image = without_unmeasured(read(path, units))
    if "status" in image.coords:
        raise InputError("it is a result of predict, and a second opinion needs raw spectra: name those with raw=")
    if image.shape[:-1] != result.shape:
        has, wanted = (" by ".join(map(str, shape)) for shape in (image.shape[:-1], result.shape))
        raise InputError(f"it has {has} spectra and its result {wanted}: give the file that was corrected")
    own = image["wavenumber"].values
    if not covered(np.sort(own), axis).all():
        raise InputError("it does not cover the wavenumbers of its result: give the file that was corrected")
    sums = np.zeros((count, len(own)))
    sizes = np.zeros(count)
    for lines, spectra in lines_of(image):
        rows = lines.values.reshape(-1, len(own))
        whole = np.where(np.isfinite(rows).all(1), members[spectra], -1)
        for sample in np.unique(whole[whole >= 0]):
            sums[sample] += rows[whole == sample].sum(0, dtype=float)
            sizes[sample] += np.count_nonzero(whole == sample)
    if not sizes[members[members >= 0]].all():
        raise InputError("it has no values where its result has: give the file that was corrected")
    return on_axis(sums / sizes.clip(1)[:, None], own, axis)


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
