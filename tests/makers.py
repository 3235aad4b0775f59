"""Small files in the formats that dsae only reads."""

import struct
from pathlib import Path

import numpy as np


def table(path, axis, rows):
    np.savetxt(path, np.column_stack([axis, np.transpose(rows)])[::-1], delimiter="\t")


def envi(stem, cube, axis, interleave="bsq", dtype="<f4", offset=0, extra=""):
    order = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    Path(f"{stem}.img").write_bytes(b"\0" * offset + cube.transpose(order).astype(dtype).tobytes())
    Path(f"{stem}.hdr").write_text(
        f"ENVI\nsamples = {cube.shape[1]}\nlines = {cube.shape[0]}\nbands = {cube.shape[2]}\nheader offset = {offset}\n"
        f"data type = { {'f4': 4, 'f8': 5, 'i2': 2}[dtype[1:]] }\ninterleave = {interleave}\n"
        f"byte order = {int(dtype[0] == '>')}\nwavelength = {{{', '.join(map(str, axis))}}}\n{extra}"
    )


def agilent_setting(name, value):
    size = len(value)
    return name.encode() + struct.pack("<11i", 4, 1, 4, 2, 4, 4, 4, size, 4, size, size) + value.encode() + b"\4\0\0\0"


def mosaic(stem, cube, axis, side):
    """An Agilent mosaic whose file order is `cube`."""
    rows, columns, step = len(cube) // side, cube.shape[1] // side, axis[1] - axis[0]
    header = b"\0" * 2216 + struct.pack("<d4xi4xi", step, round(axis[0] / step), len(axis))
    header += b"Wavenumber" + struct.pack("<3i", 4, 10, 10) + b"Absorbance\4\0\0\0"
    header += agilent_setting("Mosaic Tiles X", str(columns)) + agilent_setting("Mosaic Tiles Y", str(rows))
    Path(f"{stem.lower()}.dmt").write_bytes(header)
    for y, x in np.ndindex(rows, columns):
        tile = cube[(rows - 1 - y) * side :, x * side :][:side, :side]
        Path(f"{stem}_{x:04}_{y:04}.dmd").write_bytes(b"\0" * 1020 + tile.transpose(2, 0, 1).astype("<f4").tobytes())


def fsm(path, cube, axis, claimed_rows=None):
    def text(value):
        return struct.pack("<H", len(value)) + value.encode()

    def block(kind, payload):
        return struct.pack("<Hi", kind, len(payload)) + payload

    sizes = cube.shape[1], claimed_rows or cube.shape[0], len(axis)
    header = text("Image") + struct.pack("<10d3i", 5, 6, 0, axis[0], axis[-1], 0, 0, 100, 200, 0, *sizes)
    pixels = b"".join(block(5105, pixel.astype("<f4").tobytes()) for pixel in cube.reshape(-1, len(axis)))
    Path(path).write_bytes(
        b"PEPE".ljust(44) + block(5100, header + b"".join(map(text, ["Y", "X", "cm-1", "A"]))) + pixels
    )
