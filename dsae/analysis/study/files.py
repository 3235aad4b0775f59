"""Finding the files of a study: its results, and the raw files behind them, which its second opinion reads."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from dsae.analysis.selection import Steps, on_axis
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.groups import FileNames, GroupRow, match_rows, read_groups
from dsae.analysis.study.inputs import Header, line_blocks, named_columns, read_header, table_path
from dsae.io.checksums import unmasked
from dsae.io.files import user_path
from dsae.io.paths import expand, read_input
from dsae.io.reading import read
from dsae.prediction.manifest import Member, Record, load_records
from dsae.spectra.axis import Array, covered
from dsae.spectra.errors import InputError, InputWarning, listed
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.threads import ignoring

_OFF = "none"


def find_records(paths: Sequence[Path], known_paths: Iterable[str] = ()) -> dict[Path, Record]:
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
    records = find_records(paths, map(os.path.realpath, candidates))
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
    for lines, spectra in line_blocks(image):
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


class StudyFile(NamedTuple):
    """`name` is numbered where another file has the same. `row` is None where a label gives the groups."""

    path: Path
    name: str
    row: GroupRow | None
    header: Header


def find_files(groups: str, steps: Steps, settings: AnalyzeSettings) -> tuple[list[StudyFile], list[str]]:
    """The files, in the table's order, and cautions about the table."""
    rows: Mapping[Path, GroupRow | None]
    if table := table_path(groups):
        listed, cautions = read_groups(table, named_columns(settings))
        # A folder may hold notes and other tables, which are opened only if a row names them.
        paths = [path for path in expand(settings.input)[0] if path.resolve() != table.resolve()]
        for absent in (path for path in paths if not path.exists()):
            read_input(absent, settings)  # for its error
        records = find_records(paths, [row.file for row in listed])
        rows, unmatched = match_rows(listed, {path: record.source for path, record in records.items()}, table)
        cautions += unmatched
    else:
        rows, cautions = dict.fromkeys(expand(settings.input)[0]), []
    counts = Counter(path.name for path in rows)
    names = {
        path: path.name if counts[path.name] == 1 else f"{path.name} ({number})" for number, path in enumerate(rows, 1)
    }
    files = [StudyFile(path, names[path], row, read_header(path, row, steps, settings)) for path, row in rows.items()]
    return files, cautions
