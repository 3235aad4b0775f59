"""The settings of the commands whose runs lie in `cli` or `app`, and finding the settings class of any command."""

from dataclasses import dataclass
from typing import Annotated, Any

from dsae.analysis.settings import AnalyzeSettings
from dsae.io.conf import Values
from dsae.io.settings import (
    CommandSettings,
    Form,
    InputPath,
    InputPaths,
    ModelName,
    Needed,
    OptionalOutput,
    OutputPath,
    ReadingSettings,
    Role,
    RunSwitch,
    SpectraPaths,
    Steps,
    WritingSettings,
)
from dsae.prediction.settings import PredictSettings
from dsae.spectra.errors import InputError
from dsae.training.settings import TrainSettings

_HIGHEST_PORT = 65535


@dataclass
class SimulateSettings(WritingSettings):
    conf = "simulate"

    output: Annotated[OutputPath, Needed("pairs.npz")]
    generator: str
    count: Annotated[int, Needed("1000")]
    shape: list[float]
    noise: float
    range: list[float]
    step: Annotated[float, Needed("2")]
    families: list[str] | None
    shapes: list[str] | None
    body: str
    pixel_um: float
    mirror: bool
    measured: InputPath
    seed: int
    overwrite: RunSwitch

    def __post_init__(self) -> None:
        for name, pair in (("range", self.range), ("shape", self.shape)):
            if len(pair) != 2:
                raise InputError(f"{name} is {pair}: give two numbers")


@dataclass
class EvaluateSettings(WritingSettings, ReadingSettings):
    conf = "evaluate"

    input: Annotated[SpectraPaths, Needed("cells.npz")]
    truth: InputPath
    correctors: Annotated[str | list[str], Form.PATHS, Role.INPUT, Role.MODEL, Needed("[general,me_emsc]")]
    teacher: ModelName
    reference: InputPaths
    labels: InputPath
    preprocess: Steps
    keep_vapour: bool
    keep_fringes: bool
    max_spectra: Annotated[int, Needed("20000")]
    output: OptionalOutput
    report: OptionalOutput
    overwrite: RunSwitch


@dataclass
class ExportSettings(WritingSettings):
    conf = "export"

    model: Annotated[str, Form.PATH, Role.INPUT, Role.MODEL, Needed("general")]
    output: Annotated[OutputPath, Needed("general.onnx")]
    overwrite: RunSwitch


@dataclass
class AppSettings(CommandSettings):
    conf = "app"

    folder: Annotated[str, Form.PATH, Needed("measurements")]
    port: int
    open: bool
    preview_mb: Annotated[float, Needed("400")]

    def __post_init__(self) -> None:
        if self.port > _HIGHEST_PORT:
            raise InputError(f"port is {self.port}: give a number up to {_HIGHEST_PORT}")


_COMMAND_SETTINGS: list[type[CommandSettings]] = [
    PredictSettings,
    TrainSettings,
    SimulateSettings,
    EvaluateSettings,
    AnalyzeSettings,
    ExportSettings,
    AppSettings,
]


def settings_class(command: str) -> type[CommandSettings]:
    classes = {cls.conf: cls for cls in _COMMAND_SETTINGS}
    if command not in classes:
        raise InputError(f"there is no command {command!r}: choose from {', '.join(classes)}")
    return classes[command]


def settings_for(command: str, **changes: Any) -> Values:
    """The checked settings of a command such as "predict" as a dict. `Section.from_values` describes the `changes`."""
    return settings_class(command).from_values(**changes).as_dict()
