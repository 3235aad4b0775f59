"""A file that is open: its spectra or a sample of them, and where each spectrum lies in a map."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.regions import polygon_mask
from dsae.app.wording import counted_spectra
from dsae.io.checksums import Watch, file_name
from dsae.io.image import pixel_sides_um
from dsae.io.paths import read_input
from dsae.io.recognise import files_read
from dsae.io.settings import ReadingSettings
from dsae.prediction.manifest import records_beside
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import MAPS


@dataclass(frozen=True)
class MapGrid:
    """Spectra are numbered along the rows of the map. Positions are the file's own columns and rows.

    Attributes
    ----------
    whole : tuple of int
        The rows and columns of the file's image, or the length of its list.
    step : int
        Every so many of them are shown.
    upward : bool
        Whether the first row is at the bottom, as the microscope shows it.
    pixel_um : tuple of float, or None
        The width and the height of the file's pixels, if they are known.
    """

    whole: tuple[int, ...]
    step: int
    upward: bool
    pixel_um: tuple[float, float] | None

    @classmethod
    def for_image(cls, image: xr.DataArray, most_bytes: float) -> "MapGrid":
        whole = image.shape[:-1]
        step = math.ceil((image.nbytes / most_bytes) ** (1 / len(whole)))
        rising = len(whole) == 2 and image["y"].values[0] <= image["y"].values[-1]
        return cls(whole, step, bool(rising and image.attrs.get("origin") == "lower"), pixel_sides_um(image))

    @property
    def is_list(self) -> bool:
        return len(self.whole) == 1

    @property
    def sampled(self) -> tuple[int, ...]:
        """The shape of the spectra that are shown."""
        return tuple(math.ceil(size / self.step) for size in self.whole)

    @property
    def count(self) -> int:
        return math.prod(self.sampled)

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and columns of the map."""
        if not self.is_list:
            return self.sampled
        columns = math.ceil(math.sqrt(self.count))
        return math.ceil(self.count / columns), columns

    @property
    def pitch(self) -> int:
        """From one pixel of the map to the next."""
        return 1 if self.is_list else self.step

    @property
    def extent(self) -> tuple[float, float, float]:
        """Where the map begins in both directions, then its width and its height."""
        rows, columns = self.shape
        return -self.pitch / 2, columns * self.pitch, rows * self.pitch

    @property
    def axis_labels(self) -> tuple[str, str]:
        return ("Place in the row", "Row of the list") if self.is_list else ("Column", "Row")

    def sample(self, whole: Any) -> Any:
        """The part that is shown, of an array or an image of the file's shape."""
        return whole[(slice(None, None, self.step),) * len(self.whole)]

    def as_map(self, values: Array) -> Array:
        """One value for each spectrum as (rows, columns), with NaN after the end of a list."""
        flat = np.full(math.prod(self.shape), np.nan, np.float32)
        flat[: self.count] = np.ravel(values)
        return flat.reshape(self.shape)

    def picked(self, result: xr.Dataset, numbers: Array) -> xr.Dataset:
        """Some spectra of a result with their scale, trust and status, as a list."""
        places = np.unravel_index(numbers, self.sampled)
        picked = {
            name: (("spectrum", "wavenumber") if name == "spectra" else "spectrum", values.values[places])
            for name, values in result.data_vars.items()
        }
        return xr.Dataset(picked, {"wavenumber": result["wavenumber"].values}, result.attrs)

    def at(self, x: float, y: float) -> int | None:
        """The number of the spectrum at a position, if there is one."""
        rows, columns = self.shape
        row = math.floor(y / self.pitch + 0.5)
        column = math.floor(x / self.pitch + 0.5)
        number = row * columns + column
        return number if 0 <= row < rows and 0 <= column < columns and number < self.count else None

    def within(self, outline: Array) -> Array:
        """The numbers of the spectra within (corners, 2) positions."""
        return np.flatnonzero(polygon_mask(self.shape, outline / self.pitch).ravel()[: self.count])

    def pixel_corners(self, number: int) -> Array:
        """The (4, 2) corners of a spectrum's pixel."""
        row, column = divmod(number, self.shape[1])
        return self.pitch * (np.array([column, row]) + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2)

    def describe_place(self, number: int) -> str:
        if self.is_list:
            return f"Spectrum {number * self.step}"
        row, column = divmod(number, self.shape[1])
        return f"Row {row * self.step}, column {column * self.step}"

    def whole_mask(self, mask: Array) -> Array:
        """A mask of the shown spectra, spread to the nearest ones of the file."""
        nearest = [
            ((np.arange(size) + self.step // 2) // self.step).clip(max=shown - 1)
            for size, shown in zip(self.whole, self.sampled, strict=True)
        ]
        return mask.reshape(self.sampled)[np.ix_(*nearest)]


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
        grid = MapGrid.for_image(image, most_bytes)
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
            record = records_beside(path.parent).get(path.name)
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

    def whole_image(self) -> xr.DataArray:
        """Every spectrum of the file, also where a sample is shown."""
        return read_input(self.name, self.reading) if self.is_sampled else self.image

    def rows(self, numbers: Array) -> Array:
        """(spectra, channels) by their numbers in the grid."""
        return self.image.values[np.unravel_index(numbers, self.grid.sampled)]

    def spectrum_name(self, number: int) -> str:
        """What the file calls a spectrum, if anything."""
        names = self.image.coords.get("name")
        return str(names.values.flat[number]) if names is not None and names.size == self.grid.count else ""


def _file_stamp(name: str) -> str:
    return Watch(files_read(Path(name))).stamp
