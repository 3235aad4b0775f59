"""The settings of `train`, with those of its config groups `data` and `trainer`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from dsae.io.settings import (
    InputOrList,
    InputPath,
    InputPaths,
    MethodSettings,
    ModelName,
    Needed,
    NetworkSettings,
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
from dsae.spectra.errors import InputError

_NARROWEST_RANGE = 200  # cm-1
_LENGTHS = {"max_epochs": 20, "steps_per_epoch": 100, "batch_size": 128}


@dataclass
class DataSettings(Section):
    name: str


@dataclass
class SimulatedDataSettings(DataSettings):
    range: list[float]
    families: list[str] | None
    shapes: list[str] | None
    mirror: bool
    objects: int
    variation: InputPath
    empty: float
    twins: float
    other_slide: float
    cropped: float
    error_floor: float
    validation_size: int

    def __post_init__(self) -> None:
        if len(self.range) != 2 or max(self.range) - min(self.range) < _NARROWEST_RANGE:
            raise InputError(f"data.range is {self.range}: give two wavenumbers at least {_NARROWEST_RANGE} cm-1 apart")


@dataclass
class FileDataSettings(DataSettings, ReadingSettings):
    files: SpectraPaths
    max_spectra: Annotated[int, Needed("5000")]
    validation_share: float


@dataclass
class PureDataSettings(FileDataSettings):
    general_share: float
    shapes: list[str] | None
    objects: int
    variation: InputPath
    validation_size: int


@dataclass
class FilterSettings(Section):
    background: float
    min_iterations: int
    min_likeness: float
    silent: float
    keep_inverted: bool


@dataclass
class MeasuredDataSettings(FileDataSettings):
    reference: InputPaths
    groups: InputOrList
    min_pairs: int
    augment: float
    simulated_share: float
    cache: Annotated[Text, Role.OUTPUT, Role.NEUTRAL]
    filter: FilterSettings


@dataclass
class TrainerSettings(Section):
    """These are also the keyword arguments of `DSAE.fit`. The first three may be null until `with_lengths`."""

    conf = "trainer/default"

    max_epochs: int
    steps_per_epoch: int
    batch_size: int
    patience: int
    learning_rate: float | None
    weight_decay: float | None
    mae_share: float
    second_pass_only: bool
    accelerator: Annotated[str, Role.NEUTRAL]
    devices: int
    strategy: str
    precision: str
    compile: Annotated[bool, Role.NEUTRAL]
    progress: Annotated[bool, Role.NEUTRAL]

    def __post_init__(self) -> None:
        for name in (*_LENGTHS, "patience", "devices"):
            value = getattr(self, name)
            if value is not None and value < (2 if name == "batch_size" else 1):
                raise InputError(f"{name} is {value!r}: give a positive whole number, and 2 or more for batch_size")

    def with_lengths(self, lengths: dict[str, Any] = _LENGTHS) -> Self:
        """With these in place of the numbers of epochs, steps and spectra in a batch that are null."""
        return replace(self, **{name: length for name, length in lengths.items() if getattr(self, name) is None})


@dataclass
class TrainSettings(WritingSettings):
    conf = "train"

    trainer: TrainerSettings
    data: DataSettings
    model: NetworkSettings
    method: MethodSettings
    output: Annotated[OutputPath, Needed("mine.safetensors")]
    overwrite: RunSwitch
    seed: int
    init: ModelName
    preprocess: Steps
    run_dir: OptionalOutput
    resume: RunSwitch

    def outputs(self) -> dict[str, Path]:
        outputs = super().outputs()
        if "output" in outputs and outputs["output"].name:
            outputs.setdefault("run_dir", outputs["output"].with_suffix(".run"))
        return outputs
