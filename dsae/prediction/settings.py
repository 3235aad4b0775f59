"""The settings of `predict`."""

from dataclasses import dataclass
from typing import Annotated

from dsae.io.settings import (
    Form,
    InputPaths,
    MethodSettings,
    ModelName,
    Needed,
    OptionalOutput,
    OutputPath,
    ReadingSettings,
    Role,
    RunSwitch,
    Section,
    SpectraPaths,
    Steps,
    Text,
    WritingSettings,
)


@dataclass
class DaskSettings(Section):
    scheduler: Annotated[Text, Role.NEUTRAL]
    workers: Annotated[int | None, Role.NEUTRAL]


@dataclass
class PredictSettings(WritingSettings, ReadingSettings):
    conf = "predict"

    method: MethodSettings
    input: Annotated[SpectraPaths, Role.PER_RUN, Needed("cells.dmt")]
    output: Annotated[OutputPath, Needed("clean.npz")]
    model: ModelName
    reference: InputPaths
    reference_from: Annotated[InputPaths, Role.SPECTRA, Role.PER_RUN]
    keep_vapour: bool
    keep_fringes: bool
    preprocess: Steps
    postprocess: Steps
    report: OptionalOutput
    overwrite: RunSwitch
    format: Annotated[str, Role.NEUTRAL, Role.PER_RUN]
    input_root: Annotated[Text, Role.NEUTRAL, Role.PER_RUN]
    mat_layout: str
    device: Annotated[str, Role.NEUTRAL]
    precision: str
    engine: Annotated[str, Role.NEUTRAL]
    n_jobs: Annotated[int | None, Form.SIGNED, Role.NEUTRAL]
    dask: Annotated[DaskSettings, Role.NEUTRAL, Role.PER_RUN]
