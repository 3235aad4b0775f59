"""The table of file formats, detecting a file's format, and listing the files that one data set consists of."""

import contextlib
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import xarray as xr

from dsae.io.formats import (
    agilent,
    delimited,
    envi,
    excel,
    hdf5,
    jcamp_dx,
    matlab,
    numpy_files,
    omnic,
    opus,
    perkin_elmer,
    spc,
    zarr_store,
)
from dsae.io.formats.agilent import read_asp
from dsae.io.image import Hints, beside
from dsae.io.text import decode_start
from dsae.spectra.errors import InputError


@dataclass(frozen=True)
class Format:
    """A file format. `companions` lists the other files that `reader` opens, with None for one that is missing."""

    name: str
    reader: Callable[[Path, Hints], xr.DataArray]
    suffixes: str = ""
    options: tuple[str, ...] = ()  # besides units, wavenumbers and axis_units, which every format takes
    companions: Callable[[Path], Sequence[Path | None]] | None = None


_BOTH = ("variable", "layout")
MOSAIC = Format("an Agilent mosaic", agilent.read_mosaic, ".dmt", companions=agilent.mosaic_files)
TILE = Format("an Agilent tile", agilent.read_tile, ".bsp", companions=agilent.tile_files)
ASP = Format("an Agilent ASP file", read_asp, ".asp")
TABLE = Format("a text table", delimited.read_text, ".csv .tsv .txt .dat .dpt .tab .xyz .asc .prn", ("layout",))
ENVI = Format("an ENVI file", envi.read_envi, ".hdr", companions=envi.source_files)
WORKBOOK = Format("a workbook", excel.read_xlsx, ".xlsx .xlsm", _BOTH)
HDF5 = Format("an HDF5 or netCDF file", hdf5.read_hdf5, ".h5 .hdf5 .hdf .nc .ptir", _BOTH, hdf5.linked_files)
JCAMP = Format("a JCAMP-DX file", jcamp_dx.read_jcamp, ".jdx .dx .jcamp .jcm", ("variable",))
HEADED_TABLE = Format("a text table", jcamp_dx.read_headed_table, options=("layout",))
MATLAB = Format("a MATLAB file", matlab.read_mat, ".mat", _BOTH)
NPY = Format("a NumPy array", numpy_files.read_npy, ".npy", ("layout",), numpy_files.npy_files)
NPZ = Format("a NumPy archive", numpy_files.read_npz, ".npz", _BOTH)
OMNIC = Format("an OMNIC file", omnic.read_omnic, ".map .spa .spg")
OPUS = Format("an OPUS file", opus.read_opus, options=("variable",))
PERKIN_ELMER = Format("a PerkinElmer file", perkin_elmer.read_binary, ".fsm .sp")
PERKIN_ELMER_TEXT = Format("a PerkinElmer text file", perkin_elmer.read_ascii)
SPC = Format("an SPC file", spc.read_spc, ".spc")
ZARR = Format("a Zarr store", zarr_store.read_zarr, ".zarr", _BOTH)

_BY_SUFFIX = (MOSAIC, TILE, ASP, TABLE, ENVI, WORKBOOK, HDF5, JCAMP, MATLAB, NPY, NPZ, OMNIC, PERKIN_ELMER, SPC, ZARR)
SUFFIXES = {suffix: kind for kind in _BY_SUFFIX for suffix in kind.suffixes.split()}

_SIGNATURES = {
    b"\n\n\xfe\xfe": OPUS,
    b"PEPE": PERKIN_ELMER,
    b"Spectral Data File": OMNIC,
    b"Spectral Exte File": OMNIC,
    b"MATLAB 5.0": MATLAB,
    b"MATLAB 7.3": MATLAB,
    b"\x89HDF\r\n": HDF5,
    b"CDF\x01": HDF5,
    b"CDF\x02": HDF5,
    b"\x93NUMPY": NPY,
}
_OPENINGS = {
    r"ENVI[ \t]*[\r\n][^=]*=": ENVI,
    r"(?is)(\$\$[^\r\n]*\s*)*##\s*(TITLE|JCAMP.?DX)\s*=.*##": JCAMP,
    r"(?s)PE\s.*#HDR": PERKIN_ELMER_TEXT,
}
_TWO_NUMBERS = re.compile(r"\D*+\d[\d.]*+\D++\d")
_ARCHIVE = b"PK\3\4"
_SPC_VERSIONS = (b"\x4b", b"\x4c", b"\x4d")
_HEAD = 8192
_ASCII = bytes(range(127))


def detect_format(path: Path) -> Format:
    """Raises `InputError` for a file of no known format, or one that only belongs to a set."""
    suffix = path.suffix.lower()
    if path.is_dir():
        if suffix == ".zarr" or any((path / marker).exists() for marker in ("zarr.json", ".zgroup", ".zarray")):
            return ZARR
        raise InputError("it is a folder and no Zarr store: give a file within it")
    with path.open("rb") as file:
        start = file.read(_HEAD)
    found = _signed_format(path, start)
    # The decoder takes a tenth of a second to import.
    text = None if found else decode_start(start)
    found = (
        found or _binary_format(path, start, text is None) or _text_format(text or "", suffix) or SUFFIXES.get(suffix)
    )
    if suffix in (".dmd", ".dms"):
        raise InputError("it is one part of an Agilent mosaic: give the .dmt file beside it")
    if found in (JCAMP, TABLE) and jcamp_dx.heads_plain_table(path, text or ""):
        return HEADED_TABLE
    if found is None:
        if suffix[1:].isdigit():
            return OPUS
        raise InputError(f"this kind of file is not known: dsae reads OPUS files and {' '.join(sorted(SUFFIXES))}")
    return found


def _signed_format(path: Path, start: bytes) -> Format | None:
    """The format that the first bytes prove."""
    for signature, kind in _SIGNATURES.items():
        # The first name in a table may be PEPE.
        if start.startswith(signature) and (not signature.isascii() or SUFFIXES.get(path.suffix.lower()) is kind):
            return kind
    return _archive_format(path) if start.startswith(_ARCHIVE) and zipfile.is_zipfile(path) else None


def _binary_format(path: Path, start: bytes, binary: bool) -> Format | None:
    suffix = path.suffix.lower()
    for signature, kind in _SIGNATURES.items():
        if binary and start.startswith(signature):
            return kind
    # Raw values may happen to look like text, but only a .dat is ever a table.
    raw = binary or suffix != ".dat" or len(start.translate(None, _ASCII)) > len(start) / 8
    if suffix in envi.DATA_SUFFIXES and raw:
        if suffix == ".dat" and beside(path, path.stem + ".bsp"):
            return TILE
        if envi.find_header(path):
            return ENVI
        if suffix == ".dat" and (mosaic := beside(path, path.stem + ".dmt")):
            raise InputError(f"it is the preview of an Agilent mosaic: give {mosaic.name}")
    if not binary or SUFFIXES.get(suffix) in (MOSAIC, TILE):
        return None
    if start.startswith(b"\xd0\xcf\x11\xe0") and suffix.startswith(".xls"):
        raise InputError("it is a workbook in Excel's old format, or has a password: save it as a plain .xlsx")
    if suffix not in SUFFIXES and beside(path, path.name + ".hdr"):
        return ENVI
    # The K of an archive's signature is also a version of SPC.
    if start.startswith(_ARCHIVE):
        if suffix in SUFFIXES or zipfile.is_zipfile(path):
            return SUFFIXES.get(suffix)
        raise InputError("it is an archive whose end is truncated or damaged: copy it again")
    return SPC if start[1:2] in _SPC_VERSIONS and b"\0\0" in start[:64] else None


def _archive_format(path: Path) -> Format | None:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.startswith("xl/") for name in names):
        return WORKBOOK
    return NPZ if any(name.endswith(".npy") for name in names) else None


def _text_format(text: str, suffix: str) -> Format | None:
    for opening, kind in _OPENINGS.items():
        if re.match(opening, text.lstrip()):
            return kind
    lines = text.splitlines()
    if SUFFIXES.get(suffix) in (ENVI, JCAMP):
        has_records = re.search(r"(?im)^\s*(##.*|samples|lines|bands)\s*=", text)
        return None if has_records else TABLE
    is_list = all(len(line.split()) <= 1 and line.count(",") <= 1 for line in lines[:6])
    if suffix == ".asp" and is_list and not re.match(r"\s*\S*[,;|]", text):
        return ASP
    beyond_a_quarter = islice(filter(_TWO_NUMBERS.match, lines), len(lines) // 4, None)
    return TABLE if any(beyond_a_quarter) else None


def files_read(path: Path) -> list[Path]:
    """Every file that reading `path` opens: itself, even if damaged or missing, then its companions that exist.

    A Zarr store is its folder and each file within.
    """
    path = Path(path)
    companions: Sequence[Path | None] = []
    # Libraries meet a damaged file with every kind of exception. Reading it will fail too, and say why.
    with contextlib.suppress(Exception):
        kind = detect_format(path)
        if path.is_dir():
            companions = sorted(entry for entry in path.rglob("*") if entry.is_file())
        elif kind.companions:
            companions = kind.companions(path)
    return list(dict.fromkeys([path, *filter(None, companions)]))
