"""Correcting a study's raw files again, when their results were made with different references.

Each set of references keeps the optics that its own cells share, so a difference between the sets would be a finding.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import xarray as xr

from dsae.analysis.errors import recorded_model
from dsae.analysis.provenance import unlike_in
from dsae.analysis.selection import Steps
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.files import StudyFile
from dsae.analysis.study.inputs import read_header
from dsae.io.paths import read_input
from dsae.io.writing import write
from dsae.prediction.method import Method
from dsae.prediction.settings import PredictSettings
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.status import MAPS, Status, has_material
from dsae.spectra.threads import ignoring

NOTE = (
    "The results were made with different references, so the study has corrected their raw files again with one set. "
    "Its numbers are not those of your result files. To get those too, give all the files to one run of predict."
)


def with_same_references(
    files: Sequence[StudyFile], steps: Steps, settings: AnalyzeSettings, folder: Path
) -> list[StudyFile] | None:
    """The files as new results in `folder`. None if that is not needed, or if their correction cannot be repeated."""
    raws = [file.raw for file in files if file.raw]
    record = files[0].header.provenance
    unlike = unlike_in({file.name: file.header.provenance for file in files})
    if not raws or "corrected_by" in record or unlike != "references":
        return None
    # A record holds only a digest of any spectrum that a step was given, and such a step is refused here.
    with suppress(InputError), ignoring(InputWarning):
        method = _recorded_method(record, settings.model)
        survey = method.survey(len(files))
        method = method.for_signs(
            {file.name: survey.signs_in(raw.read()) for file, raw in zip(files, raws, strict=True)}
        )
        again = []
        for number, (file, raw) in enumerate(zip(files, raws, strict=True)):
            path = folder / f"{number}.zarr"
            write(_selected_like(read_input(file.path, settings), method.correct(raw.read())), path)
            again.append(file._replace(path=path, header=read_header(path, file.row, steps, settings, len(files))))
        return again
    return None


def _selected_like(old: xr.DataArray, new: xr.Dataset) -> xr.Dataset:
    """The new result with the old one's channels, labels and background, which a user may have changed."""
    new = new.sel(wavenumber=old["wavenumber"].values, method="nearest")
    places = old.dims[:-1]
    status = xr.Variable(places, old["status"].values)
    is_kept = status.copy(data=has_material(status.values))
    is_blanked = is_kept & old.isnull().all("wavenumber").variable
    new["status"] = new["status"].where(is_kept, status).where(~is_blanked, Status.BACKGROUND).astype(status.dtype)
    labels = {name: label.variable for name, label in old.coords.items() if name not in (*MAPS, *new.data_vars)}
    return new.assign_coords(labels)


def _recorded_method(record: Mapping[str, str], own_model: str | None) -> Method:
    """That of a network's result. It is yet to make its references."""
    model = recorded_model(record, own_model)
    steps = {key: json.loads(record["settings"]).get(key) or [] for key in ("preprocess", "postprocess")}
    # What the first run chose by itself is among the recorded steps.
    return Method.loaded(PredictSettings.from_values(model=model, keep_vapour=True, keep_fringes=True, **steps))
