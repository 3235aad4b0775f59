"""Instrument files built from the descriptions of their formats."""

import struct
import uuid
from pathlib import Path

import h5py
import numpy as np

OPUS_CODES = {"sm": 1, "ig": 2, "a": 4, "t": 5, "km": 6, "r": 12, "logr": 15, "atr": 16}


def opus_block(kind, values, axis, derivative=0, factor=1.0, whole_numbers=False, runs=None, **status):
    """The data and the status block. Several spectra become a series."""
    stored = np.asarray(values) / factor
    stored = np.rint(stored).astype("<i4") if whole_numbers else stored.astype("<f4")
    code = 3 | (1 if kind in ("sm", "ig") else 3) << 2 | OPUS_CODES[kind] << 10 | derivative << 17
    content = stored.tobytes()
    if stored.ndim > 1:
        code |= 2 << 19
        rows = stored.reshape(-1, len(axis))
        runs = runs or [(0, len(rows) - 1)]
        content = struct.pack("<6i", 0, len(rows), 24 + 8 * len(runs), rows[0].nbytes, 152, len(runs))
        content += np.array(runs, "<i4").tobytes() + b"".join(row.tobytes() + bytes(152) for row in rows)
    if stored.ndim == 3:
        status = {"NPY": stored.shape[0], "NPX": stored.shape[1]} | status
    extremes = {"MNY": float(factor * stored.min()), "MXY": float(factor * stored.max())}
    ends = {"FXV": float(axis[0]), "LXV": float(axis[-1]), "NPT": len(axis), "DXU": "WN"}
    status = {"DPF": 2 if whole_numbers else 1, "CSF": float(factor)} | extremes | ends | status
    return [(code, content), (code | 1 << 4, b"".join(map(_parameter, status.items())) + b"END".ljust(8, b"\0"))]


def opus_optics(beam=0, **settings):
    """The block of optical settings: of the sample, or with a `beam` of 2, of the reference."""
    return [(6 << 4 | beam << 2, b"".join(map(_parameter, settings.items())) + b"END".ljust(8, b"\0"))]


def _parameter(item):
    name, value = item
    if isinstance(value, str):
        words = 2 * (len(value) // 4 + 1)
        return name.encode() + struct.pack(f"<xHH{2 * words}s", 3, words, value.encode())
    return name.encode() + (
        struct.pack("<xHHi", 0, 2, value) if isinstance(value, int) else struct.pack("<xHHd", 1, 4, value)
    )


def opus(path, *pairs):
    blocks = [block for pair in pairs for block in pair]
    directory = struct.pack("<3i", 13 << 10, 120, 24)
    start = 504
    for code, content in blocks:
        directory += struct.pack("<3i", code, len(content) // 4, start)
        start += len(content)
    header = b"\n\n\xfe\xfe" + struct.pack("<d3i", 920622, 24, 40, len(blocks) + 1)
    Path(path).write_bytes(header + directory.ljust(480, b"\0") + b"".join(content for _, content in blocks))


def spc(path, rows, axis, exponent=None, bits=32, order="<", axes="even", planes=0, y_type=2, modifications=0):
    """`exponent` None gives floats. `axes` is even, listed or own."""
    flags = (bits == 16) | (len(rows) > 1) << 2 | {"even": 0, "listed": 0x80, "own": 0xC0}[axes]
    header = bytearray(512)
    code = -128 if exponent is None else exponent
    fields = flags, 0x4B + (order == ">"), 4, code, len(axis) * (axes != "own"), axis[0], axis[-1], len(rows), 1, y_type
    struct.pack_into(order + "BBBbIddIBB", header, 0, *fields)
    struct.pack_into(order + "I", header, 252, modifications)
    struct.pack_into(order + "fIf", header, 312, 5, planes, 7)
    listed = np.asarray(axis, order + "f4").tobytes()
    content = header + listed * (axes == "listed")
    for i, row in enumerate(rows):
        own = code if exponent is None else exponent + i % 2
        content += struct.pack(order + "xbH12xI12x", own if len(rows) > 1 else 0, i, len(axis))
        content += listed * (axes == "own") + _fractions(row, None if exponent is None else own, bits, order)
    Path(path).write_bytes(content)


def old_spc(path, row, axis, exponent):
    header = struct.pack("<BBhfffBB", 0, 0x4D, exponent, len(axis), axis[0], axis[-1], 1, 2).ljust(256, b"\0")
    words = np.frombuffer(_fractions(row, exponent, 32, "<"), "<u2").reshape(-1, 2)
    Path(path).write_bytes(header + words[:, ::-1].tobytes())


def _fractions(row, exponent, bits, order):
    if exponent is None:
        return np.asarray(row, order + "f4").tobytes()
    return np.rint(np.asarray(row, float) * 2.0 ** (bits - exponent)).astype(f"{order}i{bits // 8}").tobytes()


def jcamp(counts, axis, form="DIFDUP", factor=1e-4, per_line=7, title="film", units="ABSORBANCE"):
    """The text of one block of whole numbers, as AFFN, PAC, SQZ, SQZDUP, DIF, DIFDUP or XY."""
    counts = [int(count) for count in counts]
    lines = [f"##TITLE={title}", "##JCAMP-DX=4.24 $$ a comment", "##X_UNITS=1/CM", f"##Y Units={units}"]
    lines += [f"##YFACTOR={factor}", f"##FIRSTX={axis[0]}", f"##LASTX={axis[-1]}", f"##NPOINTS={len(counts)}"]
    if form == "XY":
        pairs = [f"{x}, {y}" for x, y in zip(axis, counts, strict=True)]
        return "\n".join([*lines, "##XYPOINTS=(XY..XY)", *pairs, "##END=\n"])
    lines.append("##XYDATA=(X++(Y..Y))")
    differences = form.startswith("DIF")
    for start in range(0, len(counts) - differences, per_line):
        lines.append(f"{axis[start]}{_jcamp_line(counts[start : start + per_line + differences], form)}")
    if differences:
        lines.append(f"{axis[-1]}{_jcamp_line(counts[-1:], form)}")
    return "\n".join([*lines, "##END=\n"])


def jcamp_pages(rows, axis, form="DIFDUP", units="ABSORBANCE"):
    """An NTUPLES block with a page for each row of whole numbers. Its axis is not its first variable."""
    lines = ["##TITLE=series", "##JCAMP-DX=5.01", "##NTUPLES=INFRARED SPECTRUM", "##SYMBOL=T, X, Y"]
    lines += [f"##VAR_DIM={len(rows)}, {len(axis)}, {len(axis)}", "##UNITS=SECONDS,", f"1/CM, {units}"]
    lines += [f"##FIRST=0, {axis[0]}", f"##LAST=9, {axis[-1]},", "##FACTOR=1, 1, 1e-4"]
    for i, row in enumerate(rows):
        lines += [f"##PAGE=T={i}", "##DATA TABLE=" + ("(XY..XY), XYPOINTS" if form == "XY" else "(X++(Y..Y)), XYDATA")]
        lines += [line for line in jcamp(row, axis, form).splitlines() if not line.startswith("##")]
    return "\n".join([*lines, "##END NTUPLES=INFRARED SPECTRUM", "##END=\n"])


def _jcamp_line(counts, form):
    if form in ("AFFN", "PAC"):
        return "".join(f" {count}" if form == "AFFN" else f"{count:+}" for count in counts)
    tokens = [_lettered(count, "@ABCDEFGHI", "@abcdefghi") for count in counts]
    if form.startswith("DIF"):
        tokens[1:] = [_lettered(step, "%JKLMNOPQR", "%jklmnopqr") for step in np.diff(counts)]
    runs = []
    for token in tokens:
        if form.endswith("DUP") and runs and runs[-1][0] == token:
            runs[-1][1] += 1
        else:
            runs.append([token, 1])
    return "".join(token + (_lettered(times, " STUVWXYZs", "") if times > 1 else "") for token, times in runs)


def _lettered(number, positive, negative):
    digits = str(abs(number))
    return (negative if number < 0 else positive)[int(digits[0])] + digits[1:]


def omnic(path, rows, axis, y_code=17, x_code=1, notes=()):
    blocks = list(notes)
    for i, row in enumerate(rows):
        blocks.append((2, struct.pack("<4I2f", 3, len(axis), x_code, y_code, axis[0], axis[-1]).ljust(140, b"\0")))
        blocks += [(0x6B, f"cell {i}".encode().ljust(264, b"\0")), (3, np.asarray(row, "<f4").tobytes())]
    header = b"Spectral Data File".ljust(294, b"\0") + struct.pack("<H8x", len(blocks))
    start = 304 + 16 * len(blocks)
    for key, content in blocks:
        header += struct.pack("<HII6x", key, start, len(content))
        start += len(content)
    Path(path).write_bytes(header + b"".join(content for _, content in blocks))


def agilent_tile(stem, cube, axis):
    step = axis[1] - axis[0]
    Path(f"{stem}.bsp").write_bytes(bytes(2216) + struct.pack("<d4xi4xi", step, round(axis[0] / step), len(axis)))
    Path(f"{stem}.dat").write_bytes(bytes(1020) + cube.transpose(2, 0, 1).astype("<f4").tobytes())


def asp(path, row, axis):
    Path(path).write_text("\n".join(map(str, [len(axis), axis[0], axis[-1], 1, 2, 4, *row.tolist()])) + "\n")


def perkin_elmer_text(path, row, axis, units="A"):
    header = ["PE IR  SUBTECH  SPECTRUM  ASCII  PEDS  1.60", "1% T cells", "#HDR", -1, -1, "#GR", "CM-1", units]
    header += [1, 0, axis[0], axis[1] - axis[0], len(axis), 8, row.max(), row.min(), "#DATA"]
    pairs = [f"{x}\t{y}" for x, y in zip(axis.tolist(), row.tolist(), strict=True)]
    Path(path).write_text("\n".join(map(str, header + pairs)) + "\n")


def perkin_elmer_sp(path, row, axis, accessory="None"):
    def block(kind, payload):
        return struct.pack("<Hi", kind, len(payload)) + payload

    fields = {
        35698: struct.pack("<2d", axis[0], axis[-1]),
        35701: struct.pack("<i", len(axis)),
        35703: b"\4\0cm-1",
        35704: b"\1\0A",
        35711: block(35854, b"#u" + struct.pack("<H", len(accessory)) + accessory.encode()),
        35708: struct.pack("<I", 8 * len(axis)) + np.asarray(row, "<f8").tobytes(),
    }
    inner = b"".join(block(kind, b"\0u" + payload) for kind, payload in fields.items())
    Path(path).write_bytes(b"PEPE".ljust(44) + block(120, inner))


def long_table(path, cube, axis, by_wavenumber=False):
    places = list(np.ndindex(cube.shape))
    places = sorted(places, key=lambda place: place[2]) if by_wavenumber else places
    lines = [f"{2.5 * x},{4.0 * y},{axis[band]},{float(cube[y, x, band])}" for y, x, band in places]
    Path(path).write_text("\n".join(["x,y,wavenumber,absorbance", *lines]) + "\n")


def ptir_of_octavvs(path, rows, axis, x, y):
    """Only the first measurement has the axis, and the values of each refer to it."""
    with h5py.File(path, "w") as file:
        file.attrs["DocType"] = b"IR"
        for i, row in enumerate(rows):
            measurement = file.create_group(f"Measurement{i + 1:0{len(str(len(rows)))}}")
            measurement.attrs.update(LocationX=[x[i]], LocationY=[y[i]])
            if i == 0:
                listed = measurement.create_dataset("Spectroscopic_Values", data=axis[None])
            values = measurement.create_dataset("Channel_000/Raw_Data", data=row[None])
            values.attrs["Spectroscopic_Values"] = listed.ref


def ptir_5(path, *measurements):
    """Each is its type, its values, its attributes and those of its channel. Their names sort last to first."""
    with h5py.File(path, "w") as file:
        file.create_group("BACKGROUNDS")
        for i, (kind, values, attrs, channel) in enumerate(measurements):
            measurement = file.create_group(f"MEASUREMENTS/{uuid.UUID(int=99 - i)}")
            measurement["DATA"] = np.asarray(values, "f4")
            measurement.attrs.update({"TYPE": np.bytes_(kind), "Timestamp": [i]} | attrs)
            measurement.create_group("Channel").attrs.update(channel)
