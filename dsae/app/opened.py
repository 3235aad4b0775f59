"""A file that is open: its spectra in memory, or a sample of them."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from dsae.app.grid import MapGrid
from dsae.app.wording import counted_spectra
from dsae.errors import InputError
from dsae.io.companions import files_read
from dsae.io.watching import Watch
from dsae.settings.reading import ReadingSettings
from dsae.spectra.axis import Array
from dsae.status import MAPS
from dsae.system.folder_names import file_name
from dsae.workflow.paths.inputs import read_input
from dsae.workflow.predict.manifest import load_records


@dataclass(eq=False)
class Opened:
    """`reading` holds the options that it was read with, and `notes` the warnings that reading gave."""

    name: str
    reading: ReadingSettings
    image: xr.DataArray
    grid: MapGrid
    stamp: str
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, name: str, settings: ReadingSettings, most_bytes: float) -> "Opened":
        stamp = _file_stamp(name)
        image = read_input(name, settings)
        grid = MapGrid.of(image, most_bytes)
        if grid.step > 1:
            # A copy, since a view would keep the whole in memory.
            image = grid.sample(image).copy()
        return cls(name, settings.reading, image.compute(), grid, stamp)

    @property
    def has_changed(self) -> bool:
        """On the disk, since it was read."""
        return _file_stamp(self.name) != self.stamp

    @cached_property
    def made_from(self) -> str:
        """The name of the raw file that a result records. A table records none, but the manifest of its batch may."""
        path = Path(self.name)
        record = None
        with suppress(InputError):
            record = load_records(path.parent).get(path.name)
        return file_name(str(self.image.attrs.get("made_from", record.source if record else "")))

    @property
    def stem(self) -> str:
        return Path(self.name).stem

    @property
    def is_result(self) -> bool:
        return set(MAPS) <= set(self.image.coords)

    @property
    def is_sampled(self) -> bool:
        return self.grid.step > 1

    @property
    def axis(self) -> Array:
        return self.image["wavenumber"].values

    @property
    def summary(self) -> str:
        whole = self.grid.whole
        size = counted_spectra(*whole) if self.grid.is_list else "{} × {} pixels".format(*whole)
        return f"{size}, {self.axis.max():.0f}–{self.axis.min():.0f} cm⁻¹"

    def rows(self, numbers: Array) -> Array:
        """(spectra, channels) by their numbers in the grid."""
        return self.image.values[np.unravel_index(numbers, self.grid.sampled)]

    def name_of(self, number: int) -> str:
        """What the file calls a spectrum, if anything."""
        names = self.image.coords.get("name")
        return str(names.values.flat[number]) if names is not None and names.size == self.grid.count else ""


def _file_stamp(name: str) -> str:
    return Watch(files_read(Path(name))).stamp
