"""Correcting a study's raw files again, when their results were made with different references.

Each set of references keeps the optics that its own cells share, so a difference between the sets would be a finding.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import xarray as xr

from dsae.analysis.selection import Steps
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.files import StudyFile
from dsae.analysis.study.inputs import read_header, unlike_in
from dsae.io.reading import read
from dsae.io.writing import write
from dsae.model.names import SHIPPED
from dsae.model.pretrained import pretrained_model
from dsae.prediction.method import Method
from dsae.prediction.settings import PredictSettings
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.threads import ignoring

NOTE = (
    "The results were made with different references, so the study has corrected their raw files again with one set. "
    "Its numbers are not those of your result files. To get those too, give all the files to one run of predict."
)


def with_same_references(
    files: Sequence[StudyFile], raw: Mapping[Path, Path], steps: Steps, settings: AnalyzeSettings, folder: Path
) -> list[StudyFile] | None:
    """The files as new results in `folder`. None if that is not needed, or if their correction cannot be repeated."""
    if not raw or unlike_in({file.name: file.header for file in files}) != "references":
        return None
    # A record holds only a digest of any spectrum that a step was given, and such a step is refused here.
    with suppress(InputError), ignoring(InputWarning):
        if method := _recorded_method(files[0].header.provenance):
            survey = method.survey(len(files))
            method = method.for_signs({file.name: survey.signs_in(_raw_image(file, raw)) for file in files})
            again = []
            for number, file in enumerate(files):
                path = folder / f"{number}.zarr"
                write(method.correct(_raw_image(file, raw)), path)
                again.append(file._replace(path=path, header=read_header(path, file.row, steps, settings)))
            return again
    return None


def _recorded_method(record: Mapping[str, str]) -> Method | None:
    """That of a result of a shipped network, which is yet to make its references. None for any other."""
    names = {pretrained_model(name).checksum(): name for name in SHIPPED}
    if record.get("model_sha256") not in names or "corrected_by" in record:
        return None
    steps = {key: json.loads(record["settings"]).get(key) or [] for key in ("preprocess", "postprocess")}
    # What the first run chose by itself is among the recorded steps.
    settings = PredictSettings.from_values(
        model=names[record["model_sha256"]], keep_vapour=True, keep_fringes=True, **steps
    )
    return Method.loaded(settings)


def _raw_image(file: StudyFile, raw: Mapping[Path, Path]) -> xr.DataArray:
    image = read(raw[file.path], file.header.provenance.get("stored_units"))
    if image.shape[:-1] != file.header.shape or "status" in image.coords:
        raise InputError(f"{raw[file.path].name} is not the file that {file.name} was made from")
    return image
