"""The settings of `analyze`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from dsae.io.settings import (
    Form,
    InputOrList,
    InputPath,
    InputPaths,
    Needed,
    OptionalOutput,
    ReadingSettings,
    Role,
    RunSwitch,
    SpectraPaths,
    Steps,
    Text,
    WritingSettings,
)
from dsae.spectra.errors import InputError

FIGURE_FORMATS = ("svg", "png")
# A band's map may not take the name of another array of its file, or of an argument of `numpy.savez`.
_RESERVED_BAND = re.compile(r"file|allow_pickle|cluster|object|region|region_names|(PC|MCR)\d+|.*_over_.*|.*_error|")
_COMPOUNDS = ("paraffin", "water")


@dataclass
class AnalyzeSettings(WritingSettings, ReadingSettings):
    conf = "analyze"

    input: Annotated[SpectraPaths, Needed("clean.npz")]
    output: OptionalOutput
    groups: InputPath
    control: Text
    replicate: Text
    split: Text
    dose: Text
    raw: Annotated[InputPaths, Role.SPECTRA]
    model: InputPath
    errors: bool
    objects: InputPath
    min_trust: float
    keep_flagged: bool
    keep_compounds: list[str]
    preprocess: Steps
    use_scale: bool
    roi: InputOrList
    measures: str | None
    bands: Annotated[Mapping[str, Any], Form.TABLE]
    ratios: list[str]
    pca: int
    mcr: int
    clusters: int
    cluster_on: str
    names: InputPath
    maps: list[str] | None
    figures: list[str]
    figure_range: Annotated[Any, Form.RANGES]
    seed: int
    report: OptionalOutput
    overwrite: RunSwitch

    def for_copies(self) -> "AnalyzeSettings":
        """The settings for lists of objects that were made with these, and so are read and selected already."""
        return replace(self, roi=None, min_trust=0).with_reading(ReadingSettings.from_values())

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
