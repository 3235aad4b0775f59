"""What a user may give as the network's `reference`: a word, earlier references or results, or pure spectra."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from dsae.classical.reference import AUTO
from dsae.io.files import atomic, user_path
from dsae.io.reading import read
from dsae.model.layout import LEAST_MEASURED
from dsae.model.model_file import Model
from dsae.model.references import MOST_POOLED, References, references_from_pure
from dsae.spectra.arrays import as_rows, sampled_rows
from dsae.spectra.axis import Array, check_axis, covered
from dsae.spectra.errors import InputError, setting

NO_REFERENCE = "none"
# In the folder of a batch, since not every format of result can hold them.
REFERENCES_FILE = ".dsae-references.json"


def given_references(reference: Any, model: Model, axis: Array | None = None) -> Any:
    """References, None for no second pass, or AUTO if they are yet to be made. `axis` is that of the data, if known."""
    word = reference if isinstance(reference, str) else None
    if reference is None or word == NO_REFERENCE:
        return None
    if word == AUTO:
        return AUTO if model.has_second_pass else None
    if not model.has_second_pass:
        raise InputError(
            f"this model has no second pass to use a reference: leave it out, or use {setting('model', 'auto')}"
        )
    references = read_references(reference) if isinstance(reference, str | os.PathLike) else _held_by(reference, axis)
    if axis is not None:
        check_overlap(references, axis)
    return references


def read_references(name: str | os.PathLike[str]) -> References:
    """Those of an earlier result or batch, or those made from a file of scatter-free spectra."""
    path = user_path(name)
    if not path.exists():
        raise InputError(
            f"the reference {name} is no file: give auto, none, an earlier result or its folder, or pure spectra"
        )
    try:
        if path.is_dir() and path.suffix.lower() != ".zarr":
            return load_references(path)
        return _held_by(read(path), None)
    except InputError as error:
        raise InputError(f"the reference {name}: {str(error).removeprefix(f'{path}: ')}") from error


def load_references(folder: Path) -> References:
    """Those of the batch whose results are there."""
    if not (folder / REFERENCES_FILE).is_file():
        raise InputError("that folder holds no batch with references: name one of its results, or a file of spectra")
    return _from_json((folder / REFERENCES_FILE).read_bytes())


def save_references(folder: Path, references: References) -> None:
    with atomic(folder / REFERENCES_FILE, overwrite=True) as temporary:
        temporary.write_text(json.dumps(references.record()), "utf-8")


def check_overlap(references: References, axis: Array) -> None:
    """Refuse references that have next to nothing in common with the axis of the data."""
    axis = np.sort(axis)
    own = references.wavenumbers
    if covered(own, axis).sum() * np.median(np.diff(axis)) < LEAST_MEASURED / 2:
        raise InputError(
            f"the references cover {own[0]:.0f}-{own[-1]:.0f} cm-1 and the spectra {axis[0]:.0f}-{axis[-1]:.0f}: "
            f"correct these spectra in a run of their own, or set {setting('reference', 'none')}"
        )


def _from_json(text: str | bytes) -> References:
    try:
        record = json.loads(text)
    except ValueError:
        record = {}
    return References.from_record(record)


def _held_by(given: Any, axis: Array | None) -> References:
    if isinstance(given, References):
        return given
    if "references" in getattr(given, "attrs", ()):
        return _from_json(given.attrs["references"])
    spectra = given["spectra"] if hasattr(given, "data_vars") else given
    if "wavenumber" in getattr(spectra, "dims", ()):
        axis, spectra = spectra["wavenumber"].values, spectra.transpose(..., "wavenumber").data
    elif isinstance(spectra, tuple) and len(spectra) == 2:
        axis, spectra = spectra
    rows = sampled_rows(spectra if hasattr(spectra, "chunks") else as_rows(spectra)[0], MOST_POOLED)
    return references_from_pure(rows, check_axis(axis, rows.shape[1]))
