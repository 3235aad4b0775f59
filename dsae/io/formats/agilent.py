"""Agilent's focal-plane tiles (`.dat` with `.bsp`), mosaics (`.dmt` with `.dmd` tiles) and text spectra (`.asp`).

agilent-format serves the tests as the reference. It is not used here because it loads whole mosaics, and
silently shrinks one whose first row or column lacks a tile.

An ASP file has the count, the first and last wavenumber, three settings, and then a value on each line.
"""

import itertools
import math
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.io.image import Hints, beside, labelled, pixel_chunks
from dsae.io.lazy_arrays import RawArray
from dsae.io.limits import check_channels, check_holds, check_memory, whole_file
from dsae.io.text import read_lines
from dsae.io.units.labels import ATR, technique_named, units_named
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning

_PREAMBLE = 1020
_AXIS_AT = 2216

_HEADER_LINES = 6


def tile_files(path: Path) -> list[Path | None]:
    """The header and the data, with None for one that is missing."""
    return [beside(path, path.stem + suffix) for suffix in (".bsp", ".dat")]


def mosaic_files(path: Path) -> list[Path | None]:
    """The tiles."""
    return [*_find_tiles(path).values()]


def _find_tiles(path: Path) -> dict[tuple[int, int], Path]:
    pattern = re.compile(re.escape(path.stem) + r"_(\d{4})_(\d{4})\.dmd", re.IGNORECASE)
    matches = ((pattern.fullmatch(entry.name), entry) for entry in sorted(path.parent.iterdir()))
    return {(int(match[1]), int(match[2])): entry for match, entry in matches if match}


def read_tile(path: Path, hints: Hints) -> xr.DataArray:
    header, data = tile_files(path)
    if not (header and data):
        raise InputError("an Agilent tile needs its .dat and .bsp files side by side: copy both")
    check_memory(data.stat().st_size)
    return _image(header, lambda bands: _tile(data, bands).compute())


def read_mosaic(path: Path, hints: Hints) -> xr.DataArray:
    from dask import array as da

    tiles = _find_tiles(path)
    stated = (_count(whole_file(path), f"Mosaic Tiles {name}") for name in "XY")
    columns, rows = (max([count, *(place[i] + 1 for place in tiles)]) for i, count in enumerate(stated))
    for x, y in itertools.product(range(columns), range(rows)):
        if (x, y) not in tiles:
            raise InputError(f"the mosaic tile {path.stem}_{x:04}_{y:04}.dmd is missing: copy the whole folder again")

    def assemble(bands: int) -> Any:
        parts = {place: _tile(tile, bands) for place, tile in tiles.items()}
        if len({part.shape for part in parts.values()}) > 1:
            raise InputError(
                f"the tile {tiles[min(parts, key=lambda place: parts[place].size)].name} is truncated: copy it again"
            )
        # Tiles are numbered from the top, and the rows within them from the bottom.
        return da.block([[[parts[x, y]] for x in range(columns)] for y in reversed(range(rows))])

    return _image(path, assemble)


def check_not_preview(mosaic: Path, shape: tuple[int, ...]) -> None:
    """The ENVI pair beside a large mosaic is a reduced copy of it."""
    try:
        whole = read_mosaic(mosaic, Hints()).shape[:2]
    except (InputError, struct.error):
        message = f"{mosaic} is incomplete, and the file that was read in its place may be only a reduced preview"
        warnings.warn(message, InputWarning, stacklevel=2)
        return
    if math.prod(shape) < math.prod(whole):
        raise InputError(
            f"it is only the {shape[0]} × {shape[1]} preview of an Agilent mosaic: "
            f"give {mosaic.name}, which has {whole[0]} × {whole[1]} pixels"
        )


def stated_attributes(header: bytes) -> dict[str, str | None]:
    """The attributes of an image, from its `.bsp` or `.dmt` file."""
    label = re.search(rb"Wavenumber\x04\0\0\0(.)\0\0\0\1\0\0\0([ -~]+)", header, re.DOTALL)
    units = label[2].decode() if label else ""
    has_crystal = _setting(header, "ATR Mode") not in ("", "No ATR")
    fields = [_setting(header, name) for name in ("OpticsMode", "Accessory Name", "Sample Compartment Accessory")]
    return {
        "units": units_named(units) or units or None,
        "technique": ATR if has_crystal else technique_named(units, *fields),
        "origin": "lower",
    }


def pixel_positions(header: bytes, shape: tuple[int, ...]) -> tuple[dict[str, Array], str | None]:
    """`y` and `x`, and their unit. A pixel is a square of the detector's elements, which the software has averaged."""
    element = re.search(rb"FPA Pixel Size.*?1\.00.{12}(.{8})", header, re.DOTALL)
    step = struct.unpack("<d", element[1])[0] * _count(header, "PixelAggregationSize") if element else 1.0
    return {dim: step * np.arange(count) for dim, count in zip("yx", shape, strict=False)}, "um" if element else None


def _image(header_path: Path, load: Any) -> xr.DataArray:
    header = whole_file(header_path)
    check_holds(header_path.name, _AXIS_AT + 24, len(header))
    step, first, bands = struct.unpack_from("<d4xi4xi", header, _AXIS_AT)
    check_channels(bands)
    values = load(bands)
    coords, units = pixel_positions(header, values.shape)
    axis = step * (first + np.arange(bands))
    return labelled(values, axis, coords, position_units=units, **stated_attributes(header))


def _tile(path: Path, bands: int) -> Any:
    size = path.stat().st_size - _PREAMBLE
    side = math.isqrt(max(size, 0) // (4 * bands))
    if not side or side * side * bands * 4 != size:
        raise InputError(f"{path.name} is truncated: its size fits no detector with {bands} channels; copy it again")
    tile = RawArray.in_file(path, _PREAMBLE, "<f4", (bands, side, side))
    # Chunks that divide the tile evenly are of one size over the whole mosaic, as those of a Zarr result must be.
    rows, columns = (_largest_divisor(side, most) for most in pixel_chunks(tile.shape, 4, (1, 2))[1:])
    return tile.in_chunks((bands, rows, columns)).transpose(1, 2, 0)


def _largest_divisor(number: int, most: int) -> int:
    return max(divisor for divisor in range(1, most + 1) if not number % divisor)


def _setting(header: bytes, name: str) -> str:
    """The text of a setting, which follows its name and eleven integers. Empty if the header does not have it."""
    found = re.search(name.encode() + rb"\x04\0\0\0(?:.\0\0\0){10}([ -~]*)", header, re.DOTALL)
    return found[1].decode().strip() if found else ""


def _count(header: bytes, name: str) -> int:
    text = _setting(header, name)
    return int(text) if re.fullmatch(r"[1-9]\d{0,3}", text) else 1


def read_asp(path: Path, hints: Hints) -> xr.DataArray:
    numbers = [_number(line, number) for number, line in enumerate(read_lines(path), start=1) if line.strip()]
    values = np.array(numbers[_HEADER_LINES:])
    if not len(values) or len(values) != numbers[0]:
        raise InputError(
            f"it is truncated or damaged: it has {len(values)} values, unlike what line 1 says; copy it again"
        )
    return labelled(values, np.linspace(numbers[1], numbers[2], len(values)), {"name": [path.stem]})


def _number(line: str, number: int) -> float:
    try:
        return float(line.replace(",", "."))
    except ValueError:
        raise InputError(f"line {number} holds {line[:30]!r}, which is no number: mend it") from None
