"""The settings of each command. A class has the keys of its file in `conf/`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from dsae.errors import InputError
from dsae.settings import keys
from dsae.settings.conf import Values, changes_from, groups_of
from dsae.settings.keys import Form, Needed, Role, missing
from dsae.settings.methods import MethodSettings, NetworkSettings
from dsae.settings.reading import ReadingSettings
from dsae.settings.section import Section
from dsae.settings.training import DataSettings, TrainerSettings
from dsae.system.files import user_path

FIGURE_FORMATS = ("svg", "png")
_HIGHEST_PORT = 65535
# A band's map may not take the name of another array of its file, or of an argument of `numpy.savez`.
_RESERVED_BAND = re.compile(r"file|allow_pickle|cluster|region|region_names|(PC|MCR)\d+|.*_over_.*|")
_COMPOUNDS = ("paraffin", "water")


class CommandSettings(Section):
    """The settings of one command, whose name is `conf`."""

    @classmethod
    def for_run(cls, values: Self | Mapping[str, Any]) -> Self:
        """Check the settings as `of` does, and also refuse them if a `Needed` one is missing."""
        settings = cls.of(values)
        for name, value, key in settings.walk():
            if key.needed and not value:
                raise missing(name, key.needed.example)
        return settings

    def choices(self) -> dict[str, str]:
        """The name that is chosen in each config group, where it has one."""
        sections = {group: getattr(self, group, None) for group in groups_of(self.conf)}
        return {group: section.name for group, section in sections.items() if section and hasattr(section, "name")}

    def changes(self) -> Values:
        """The settings that differ from the defaults of those choices."""
        return changes_from(self.of(**self.choices()).as_dict(), self.as_dict())

    def outputs(self) -> dict[str, Path]:
        """The files and folders that this run alone writes, by their keys."""
        own = Role.OUTPUT | Role.PER_RUN
        return {name: user_path(value) for name, value, key in self.walk() if value and own in key.roles}


class WritingSettings(CommandSettings):
    """The settings of a command that writes files. Each subclass declares these two again, with their roles."""

    output: str | None
    overwrite: bool


@dataclass
class DaskSettings(Section):
    scheduler: Annotated[keys.Text, Role.NEUTRAL]
    workers: Annotated[int | None, Role.NEUTRAL]


@dataclass
class PredictSettings(WritingSettings, ReadingSettings):
    conf = "predict"

    method: MethodSettings
    input: Annotated[keys.SpectraPaths, Role.PER_RUN, Needed("cells.dmt")]
    output: Annotated[keys.OutputPath, Needed("clean.npz")]
    model: keys.ModelName
    reference: keys.InputPaths
    keep_vapour: bool
    keep_fringes: bool
    preprocess: keys.Steps
    postprocess: keys.Steps
    report: keys.OptionalOutput
    overwrite: keys.RunSwitch
    format: Annotated[str, Role.NEUTRAL, Role.PER_RUN]
    mat_layout: str
    device: Annotated[str, Role.NEUTRAL]
    precision: str
    engine: Annotated[str, Role.NEUTRAL]
    n_jobs: Annotated[int | None, Form.SIGNED, Role.NEUTRAL]
    dask: Annotated[DaskSettings, Role.NEUTRAL, Role.PER_RUN]


@dataclass
class TrainSettings(WritingSettings):
    conf = "train"

    trainer: TrainerSettings
    data: DataSettings
    model: NetworkSettings
    method: MethodSettings
    output: Annotated[keys.OutputPath, Needed("mine.safetensors")]
    overwrite: keys.RunSwitch
    seed: int
    init: keys.ModelName
    preprocess: keys.Steps
    run_dir: keys.OptionalOutput
    resume: keys.RunSwitch

    def outputs(self) -> dict[str, Path]:
        outputs = super().outputs()
        if "output" in outputs and outputs["output"].name:
            outputs.setdefault("run_dir", outputs["output"].with_suffix(".run"))
        return outputs


@dataclass
class SimulateSettings(WritingSettings):
    conf = "simulate"

    output: Annotated[keys.OutputPath, Needed("pairs.npz")]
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
    measured: keys.InputPath
    seed: int
    overwrite: keys.RunSwitch

    def __post_init__(self) -> None:
        for name, pair in (("range", self.range), ("shape", self.shape)):
            if len(pair) != 2:
                raise InputError(f"{name} is {pair}: give two numbers")


@dataclass
class EvaluateSettings(WritingSettings, ReadingSettings):
    conf = "evaluate"

    input: Annotated[keys.SpectraPaths, Needed("cells.npz")]
    truth: keys.InputPath
    correctors: Annotated[str | list[str], Form.PATHS, Role.INPUT, Role.MODEL, Needed("[general,me_emsc]")]
    teacher: keys.ModelName
    reference: keys.InputPaths
    labels: keys.InputPath
    preprocess: keys.Steps
    keep_vapour: bool
    keep_fringes: bool
    max_spectra: Annotated[int, Needed("20000")]
    output: keys.OptionalOutput
    report: keys.OptionalOutput
    overwrite: keys.RunSwitch


@dataclass
class AnalyzeSettings(WritingSettings, ReadingSettings):
    conf = "analyze"

    input: Annotated[keys.SpectraPaths, Needed("clean.npz")]
    output: keys.OptionalOutput
    groups: keys.InputPath
    control: keys.Text
    replicate: keys.Text
    split: keys.Text
    dose: keys.Text
    raw: Annotated[keys.InputPaths, Role.SPECTRA]
    min_trust: float
    keep_flagged: bool
    keep_compounds: list[str]
    preprocess: keys.Steps
    use_scale: bool
    roi: keys.InputOrList
    measures: str | None
    bands: Annotated[Mapping[str, Any], Form.TABLE]
    ratios: list[str]
    pca: int
    mcr: int
    clusters: int
    cluster_on: str
    names: keys.InputPath
    figures: list[str]
    figure_range: Annotated[Any, Form.RANGES]
    seed: int
    report: keys.OptionalOutput
    overwrite: keys.RunSwitch

    def __post_init__(self) -> None:
        if not self.min_trust <= 1:
            raise InputError(f"min_trust is {self.min_trust}: trust runs from 0 to 1")
        if unknown := [kind for kind in self.figures if kind not in FIGURE_FORMATS]:
            raise InputError(
                f"figures has {unknown[0]!r}: choose from {', '.join(FIGURE_FORMATS)}, or give [] for none"
            )
        if unknown := [name for name in self.keep_compounds if name not in _COMPOUNDS]:
            raise InputError(f"keep_compounds has {unknown[0]!r}: choose from {', '.join(_COMPOUNDS)}")
        for name, band in self.bands.items():
            if "/" in str(name):
                raise InputError(
                    f"bands.{name}: a / marks a ratio: name the band without it, and list ratios in ratios="
                )
            if _RESERVED_BAND.fullmatch(str(name)):
                raise InputError(f"bands.{name}: that name has another use in the file of maps: give the band another")
            if isinstance(band, dict) and not {"range"} <= band.keys() <= {"range", "measure", "baseline"}:
                raise InputError(f"bands.{name} is {band!r}: give its range, and if you like its measure and baseline")
            limits = band["range"] if isinstance(band, dict) else band
            numbers = isinstance(limits, list | tuple) and all(isinstance(limit, int | float) for limit in limits)
            if not numbers or len(limits) != 2:
                raise InputError(f"bands.{name} is {limits!r}: give two wavenumbers, such as [1500,1580]")


@dataclass
class ExportSettings(WritingSettings):
    conf = "export"

    model: Annotated[str, Form.PATH, Role.INPUT, Role.MODEL, Needed("general")]
    output: Annotated[keys.OutputPath, Needed("general.onnx")]
    overwrite: keys.RunSwitch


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


def settings_class(command: str) -> type[CommandSettings]:
    classes = {cls.conf: cls for cls in CommandSettings.family() if "conf" in vars(cls)}
    if command not in classes:
        raise InputError(f"there is no command {command!r}: choose from {', '.join(classes)}")
    return classes[command]


def settings_for(command: str, **changes: Any) -> Values:
    """The checked settings of a command such as "predict" as a dict. `Section.of` describes the `changes`."""
    return settings_class(command).of(**changes).as_dict()
