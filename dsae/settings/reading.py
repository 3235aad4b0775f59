"""The settings that say how to read a file of spectra."""

from dataclasses import dataclass, fields, replace
from typing import Self

from dsae.settings.keys import InputOrList, Text
from dsae.settings.section import Section


@dataclass
class ReadingSettings(Section):
    """The arguments of `dsae.read`. Whatever reads spectra inherits them."""

    conf = "reading"

    units: str | None
    axis_units: str | None
    variable: Text
    wavenumbers: InputOrList
    layout: str | None

    @property
    def reading(self) -> "ReadingSettings":
        """The reading settings alone, without those of a subclass."""
        return ReadingSettings(*(getattr(self, field.name) for field in fields(ReadingSettings)))

    def with_reading(self, other: "ReadingSettings") -> Self:
        return replace(self, **other.reading.as_dict())
