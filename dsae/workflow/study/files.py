"""Finding the files of a study: those that its table of groups names, or all of the input."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from dsae.settings.commands import AnalyzeSettings
from dsae.workflow.paths.inputs import expand, read_input
from dsae.workflow.selection import Steps
from dsae.workflow.study.groups import GroupRow, read_groups
from dsae.workflow.study.inputs import Header, read_header
from dsae.workflow.study.labels import named_columns, table_path
from dsae.workflow.study.matching import match_rows
from dsae.workflow.study.raw_files import records_of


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
        records = records_of(paths, [row.file for row in listed])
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
