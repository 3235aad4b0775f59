"""Checks on output paths, made before any work is done, and small tables."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from dsae.errors import InputError
from dsae.settings.commands import WritingSettings
from dsae.system.files import atomic, check_free
from dsae.system.replacing import clean_up_output
from dsae.system.spreadsheet import as_text
from dsae.workflow.paths.guard import inputs_of


def output_path(settings: WritingSettings, suffix: str, key: str = "output", check: bool = True) -> Path:
    """Return the file that a setting names. Refuse an input, and with `check` a file that may not be replaced."""
    path = settings.outputs()[key]
    if path.suffix.lower() != suffix:
        raise InputError(f"{key}={path}: end the name with {suffix}")
    inputs_of(settings).check(path)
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
    inputs_of(settings).check(*paths)
    clean_up_output(paths[0])
    for path in paths:
        check_free(path, settings.overwrite)
    return paths


def write_table(path: Path, rows: Iterable[Sequence[Any]], overwrite: bool) -> None:
    with atomic(path, overwrite) as temporary:
        fill_table(temporary, rows)


def fill_table(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file in place, as for a temporary of `atomic_set`."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
