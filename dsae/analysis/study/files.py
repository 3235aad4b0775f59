"""The files of a study: matching its results to the table of groups, and giving each object a spectrum of its own."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dsae.analysis.objects import Objects
from dsae.analysis.raw_files import Fingerprint, RawFile, find_records, usable_raw
from dsae.analysis.selection import Steps, accepted, status_map, trusted
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.side_files import object_labels, objects_for_each, region_mask, shared_labels
from dsae.analysis.study.groups import GroupRow, match_rows, read_groups
from dsae.analysis.study.inputs import Header, named_columns, read_header, table_path
from dsae.io.paths import blamed_on, expand, read_input
from dsae.io.writing import write
from dsae.prediction.manifest import name_in_batch
from dsae.spectra.errors import InputError
from dsae.spectra.flaws import without_unmeasured


class StudyFile(NamedTuple):
    """`name` is numbered where another file has the same. `row` is None where a label gives the groups."""

    path: Path
    name: str
    row: GroupRow | None
    header: Header
    raw: RawFile | None = None
    raw_name: str | None = None  # the path of the user's raw file
    objects: str | None = None  # "auto", or its file of labels


def find_files(groups: str, steps: Steps, settings: AnalyzeSettings) -> tuple[list[StudyFile], list[str]]:
    """The files, in the table's order, with their raw files if all have one, and cautions about the table and those."""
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
    names = _distinct_names(list(rows))
    headers = {path: read_header(path, row, steps, settings, len(rows)) for path, row in rows.items()}
    prints = {path: Fingerprint(each.provenance, each.shape, each.survey.whole) for path, each in headers.items()}
    raw, doubts = usable_raw(prints, settings)
    files = [
        StudyFile(path, names[path], row, headers[path], raw.get(path), str(raw[path].path) if raw else None, objects)
        for (path, row), objects in zip(rows.items(), objects_for_each(list(rows), settings.objects), strict=True)
    ]
    return files, cautions + doubts + shared_labels(settings.objects, len(files))


def _distinct_names(paths: Sequence[Path]) -> dict[Path, str]:
    """Namesakes get the subfolders that their batch gave them, and are numbered if that is not enough."""
    counts = Counter(path.name for path in paths)
    names = {path: path.name if counts[path.name] == 1 else name_in_batch(path) for path in paths}
    counts = Counter(names.values())
    return {
        path: name if counts[name] == 1 else f"{name} ({number})"
        for number, (path, name) in enumerate(names.items(), 1)
    }


def as_objects(
    files: Sequence[StudyFile], steps: Steps, settings: AnalyzeSettings, folder: Path
) -> tuple[list[StudyFile], list[str]]:
    """The files as new ones in `folder`, which list the mean spectra of their objects, and cautions."""
    listed = []
    cautions = []
    for number, file in enumerate(files):
        assert file.objects
        image = without_unmeasured(read_input(file.path, settings))
        with blamed_on(Path(file.name)):
            image.attrs["source"] = file.name
            region = region_mask(image, settings.roi)
            labels, misfit = object_labels(image, file.objects)
            labels *= region
            if not labels.any():
                raise InputError("no object was found in it: leave it out of the study")
            usable = accepted(status_map(image), settings.keep_flagged) & trusted(image, settings.min_trust)
        if misfit:
            cautions.append(f"{file.name}: {misfit}")
        objects = Objects(image, labels, usable, region)
        path = folder / f"objects-{number}.npz"
        write(objects.spectra(), path)
        header = read_header(path, file.row, steps, settings.for_copies(), len(files))
        raw = None
        if file.raw:
            raw = RawFile(folder / f"raw-{number}.npz", Fingerprint({}, header.shape, header.survey.whole))
            write(objects.raw_spectra(file.raw.read()), raw.path)
        listed.append(file._replace(path=path, header=header._replace(provenance=file.header.provenance), raw=raw))
    return listed, cautions
