"""Size limits that refuse a damaged or malicious file before any memory is taken for it."""

import zipfile
from pathlib import Path

from dsae.spectra.errors import InputError

MAX_CHANNELS = 200_000
MAX_MEMORY_BYTES = 16 << 30  # of one array that cannot be streamed, or of an archive once unpacked
MAX_TEXT_BYTES = 2 << 30

# A file may claim this many bytes whatever its own size. Beyond that, it may claim so many times its size.
UNPACKED = (256 << 20, 500)
STREAMED = (1 << 30, 10_000)
WORKBOOK = (16 << 20, 100)


def check_channels(count: int) -> None:
    if not 2 <= count <= MAX_CHANNELS:
        raise InputError(
            f"it claims {count} channels, and a spectrum has from 2 to {MAX_CHANNELS}: the header is wrong"
        )


def check_memory(size: int, limit: int = MAX_MEMORY_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"it would take {size / 2**30:.1f} GB, and the limit for this format is {limit / 2**30:.0f} GB: "
            "use ENVI, HDF5 or Zarr, which are streamed"
        )


def check_holds(name: str, claimed: int, held: int) -> None:
    if claimed > held:
        raise InputError(f"{name} is truncated: it should hold {claimed} bytes and has {held}; copy it again")


def check_unpacks(claimed: int, held: int, allowance: tuple[int, int] = UNPACKED) -> None:
    """Measured spectra are noisy and hardly compress, so a file far smaller than its claim does not hold them."""
    free, ratio = allowance
    if claimed > max(free, ratio * held):
        raise InputError(
            f"it claims {claimed / 2**30:,.2f} GB but has only {held:,} bytes, beyond the limit of {ratio:,} to 1: "
            "it is damaged or was never filled; export it again"
        )


def check_archive(path: Path, limit: int = MAX_MEMORY_BYTES, allowance: tuple[int, int] = UNPACKED) -> None:
    with zipfile.ZipFile(path) as archive:
        claimed = sum(member.file_size for member in archive.infolist())
    check_memory(claimed, limit)
    check_unpacks(claimed, path.stat().st_size, allowance)


def whole_file(path: Path) -> bytes:
    check_memory(path.stat().st_size)
    return path.read_bytes()
