"""What a user may give as `reference`: a word, earlier references or results, or pure spectra."""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dsae.classical.reference import AUTO, MEAN
from dsae.io.files import atomic, user_path
from dsae.io.reading import read
from dsae.io.result import parsed_provenance
from dsae.model.layout import LEAST_MEASURED
from dsae.model.model_file import Model
from dsae.model.pretrained import pretrained_model
from dsae.model.references import MOST_POOLED, References, references_from_pure
from dsae.prediction.manifest import Record, batch_folder, records_of_results
from dsae.prediction.no_correction import is_corrected
from dsae.spectra.arrays import as_rows, channels_last, sampled_rows
from dsae.spectra.axis import Array, check_axis, covered
from dsae.spectra.errors import InputError, setting
from dsae.spectra.labels import labelled_axis
from dsae.spectra.status import MAPS

NO_REFERENCE = "none"
# In the folder of a batch, since not every format of result can hold them. Each line is a set that a result there has.
REFERENCES_FILE = ".dsae-references.json"


def given_references(reference: Any, model: Model, axis: Array | None = None) -> Any:
    """References, None for no second pass, or AUTO if they are yet to be made. `axis` is that of the data, if known."""
    word = reference if isinstance(reference, str) else None
    if reference is None or word == NO_REFERENCE:
        return None
    if word == AUTO:
        return AUTO if model.has_second_pass else None
    check_second_pass(model)
    if isinstance(reference, str | os.PathLike):
        references = read_references(reference, _from_pure)
    else:
        references = _held_by(reference) or _from_pure(reference, axis)
    if axis is not None:
        check_overlap(references, axis)
    return references


def check_second_pass(model: Model) -> None:
    if not model.has_second_pass:
        raise InputError(
            f"this model has no second pass to use a reference: leave it out, or use {setting('model', 'auto')}"
        )


def read_references(name: str | os.PathLike[str], from_spectra: Callable[[Any], Any]) -> Any:
    """Those of an earlier result or batch. For a file that holds none, what `from_spectra` makes of its spectra."""
    path = user_path(name)
    if not path.exists():
        raise InputError(
            f"the reference {name} is no file: give auto, none, an earlier result or its folder, or pure spectra"
        )
    try:
        if path.is_dir() and path.suffix.lower() != ".zarr":
            return _used_in(path)
        spectra = read(path)
        return _held_by(spectra) or from_spectra(spectra)
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(cause if cause.startswith("the reference") else f"the reference {name}: {cause}") from error


def load_references(folder: Path) -> dict[str, References]:
    """The sets of the batch whose results are there, by their checksums. A lost or damaged file gives none."""
    try:
        lines = (folder / REFERENCES_FILE).read_bytes().splitlines()
        sets = [References.from_record(json.loads(line)) for line in lines]
    except (OSError, ValueError):
        return {}
    return {each.checksum: each for each in sets}


def save_references(folder: Path, references: References) -> None:
    """Add a set to a batch's folder, and drop those that no result there has."""
    stored = load_references(folder)
    if references.checksum in stored:
        return
    used = references_in(records_of_results(folder))
    kept = [references, *(each for checksum, each in stored.items() if checksum in used)]
    with atomic(folder / REFERENCES_FILE, overwrite=True) as temporary:
        temporary.write_text("\n".join(json.dumps(each.record()) for each in kept), "utf-8")


def references_in(records: Iterable[Record]) -> set[str]:
    """The checksums of the references of these results. It is empty text for a result without any."""
    return {record.recipe.references for record in records if record.recipe}


def check_overlap(references: References, axis: Array) -> None:
    """Refuse references that have next to nothing in common with the axis of the data."""
    axis = np.sort(axis)
    own = references.wavenumbers
    if covered(own, axis).sum() * np.median(np.diff(axis)) < LEAST_MEASURED / 2:
        raise InputError(
            f"the references cover {own[0]:.0f}-{own[-1]:.0f} cm-1 and the spectra {axis[0]:.0f}-{axis[-1]:.0f}: "
            f"correct these spectra in a run of their own, or set {setting('reference', 'none')}"
        )


def _used_in(folder: Path) -> References:
    """Those of the results in a batch's folder, or in one of its subfolders."""
    root = batch_folder(folder) or folder
    records = records_of_results(root, within=folder)
    checksums = references_in(records)
    if len(checksums) > 1:
        raise InputError("the results in that folder were made with different references: name one of the results")
    references = load_references(root).get(checksums.pop()) if checksums else None
    recipe = records[0].recipe if records else None
    if references is None or recipe is None:
        raise InputError("that folder holds no batch with references: name one of its results, or a file of spectra")
    return replace(references, _earlier_run=(recipe.vapour, recipe.fringes, _is_for_mirror(recipe.model)))


def _held_by(given: Any) -> References | None:
    """The references that these are, or that a result holds. The mean that a classical method used is none."""
    if isinstance(given, References):
        return given
    attrs = getattr(given, "attrs", {})
    while earlier := parsed_provenance(attrs.get("corrected_by")):
        attrs = earlier
    if "references" not in attrs or parsed_provenance(attrs.get("settings")).get("reference") == MEAN:
        return None
    try:
        record = json.loads(attrs["references"])
    except ValueError:
        record = {}
    references = References.from_record(record)
    chosen = attrs.get("chosen_automatically", "")
    is_mirror = _is_for_mirror(attrs.get("model_sha256") or record.get("model_sha256"))
    return replace(references, _earlier_run=("vapour" in chosen, "fringes" in chosen, is_mirror))


def _is_for_mirror(checksum: str | None) -> bool | None:
    """Whether the model with this checksum is for a reflecting slide. None unless it is a shipped one."""
    shipped = map(pretrained_model, ("general", "transflection"))
    return next((bool(model.mirror) for model in shipped if model.checksum() == checksum), None)


def _from_pure(given: Any, axis: Array | None = None) -> References:
    """Make references from scatter-free spectra. `axis` serves if they bring none."""
    variables = {*getattr(given, "coords", ()), *getattr(given, "data_vars", ())}
    if set(MAPS) <= variables and is_corrected(given):
        # Corrected spectra would pass for pure ones, and give other references than they were made with.
        raise InputError(
            "this result holds no references for the network: if it is a table from a batch, name its folder, "
            f"and if it was made without references, set {setting('reference', 'none')}"
        )
    spectra = channels_last(given)
    if isinstance(spectra, tuple) and len(spectra) == 2:
        axis, spectra = spectra
    elif (own := labelled_axis(spectra)) is not None:
        axis = own
    values = spectra.data if hasattr(spectra, "dims") else spectra
    rows = sampled_rows(values if hasattr(values, "chunks") else as_rows(values)[0], MOST_POOLED)
    return references_from_pure(rows, check_axis(axis, rows.shape[1]))
