"""The inputs of `analyze`: its images, read in blocks and put on one axis, and its files of names, labels and masks."""

import csv
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.regions import polygon_mask
from dsae.analysis.selection import Steps, accepted, status_map, survey_image, trusted
from dsae.analysis.settings import AnalyzeSettings
from dsae.io.checksums import check_unchanged
from dsae.io.files import user_path
from dsae.io.image import pixel_chunks
from dsae.io.paths import read_input
from dsae.io.text import read_lines
from dsae.preprocess.steps import plan_steps
from dsae.spectra.arrays import pixel_parts, random_batches
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.status import has_material
from dsae.spectra.threads import ignoring
from dsae.spectra.validation import has_spectrum

# A spreadsheet pads short rows with these.
_PADDING = ",;\t "
_NUMBERED = re.compile(r'"?(\d+)"?(?: *([,;:=\t])|( )|$)(.*)')

# Files that cannot be streamed stay in memory up to this total. Further ones are read again for each pass.
_KEPT_BYTES = 128 << 20


def read_names(name: str) -> dict[int, str]:
    """The name of each cluster, from lines such as `1,nucleus`. A heading and further columns are passed over."""
    path = user_path(name)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file of cluster names: check the path")
    names: dict[int, str] = {}
    for row, line in enumerate(line for line in _lines(path) if not line.startswith("#")):
        match = _NUMBERED.fullmatch(line)
        if not match and row == 0 and not line[0].isdigit():
            continue
        if not match or int(match[1]) in names:
            raise InputError(
                f"{path}: {line[:40]!r} is not a new cluster number and a name: write lines such as 1,nucleus"
            )
        # After a colon or a space, the rest of the line is the name.
        separator = match[2] if match[2] in (",", ";", "\t") else "\n"
        cells = _cells(match[4], separator)
        if any(cells[1:]):
            message = f"{path}: only the column after the number is the name; put quotes around one with '{separator}'"
            warnings.warn(message, InputWarning, stacklevel=2)
        names[int(match[1])] = cells[0]
    return {number: text for number, text in names.items() if text}


def read_labels(path: Path) -> Array:
    """One label from each line that is not empty."""
    return np.array([_cells(line, "\n")[0] for line in _lines(path)])


def read_mask(name: str) -> Array:
    """The numbers of a `.npy` file or a table."""
    path = user_path(name)
    try:
        if path.suffix.lower() == ".npy":
            return np.array(np.load(path, mmap_mode="r"), float)
        return np.array([re.split(r"[,;\s]+", line) for line in _lines(path)], float)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"the mask {name} cannot be read: give a .npy or .csv file of zeros and ones") from error


def _lines(path: Path) -> list[str]:
    lines = (line.strip().rstrip(_PADDING) for line in read_lines(path))
    return [line for line in lines if line]


def _cells(text: str, separator: str) -> list[str]:
    # The text is one line, so a line break as separator means one cell; csv wants another character for that.
    delimiter = "\x1f" if separator == "\n" else separator
    return [cell.strip() for cell in next(csv.reader([text.strip(" ")], delimiter=delimiter))] or [""]


def region_mask(image: xr.DataArray, roi: Any) -> Array:
    """True for the spectra within a polygon or a mask file, and for all if `roi` is None."""
    shape = image.shape[:-1]
    if roi is None:
        return np.ones(shape, bool)
    if not isinstance(roi, str):
        return polygon_mask(shape, roi)
    region = read_mask(roi)
    if region.squeeze().shape != tuple(size for size in shape if size != 1):
        raise InputError(
            f"the mask {roi} has shape {region.shape} and {image.attrs['source']} {shape}: make them the same"
        )
    return region.reshape(shape) > 0


class Source:
    """An image and the mask of its region. With `reread`, the image is not kept but got from that when needed.

    `candidates` marks the pixels of the region that take part, and `flagged` counts those that their status keeps out.
    """

    def __init__(
        self,
        image: xr.DataArray,
        region: Array | None,
        steps: Steps,
        keep_flagged: bool,
        reread: Callable[[], xr.DataArray] | None = None,
    ) -> None:
        image = without_unmeasured(image)
        status = status_map(image)
        inside = has_material(status) & (True if region is None else region)
        self.candidates = inside & accepted(status, keep_flagged)
        self.flagged = int(np.count_nonzero(inside & ~self.candidates))
        self.survey = survey_image(image, self.candidates, steps)
        self._image = (lambda: without_unmeasured(reread())) if reread else (lambda: image)

    def image(self) -> xr.DataArray:
        return self._image()


def read_sources(paths: Sequence[Path], steps: Steps, settings: AnalyzeSettings) -> list[Source]:
    """One file is always kept, however large."""
    sources = []
    kept_bytes = 0
    for path in paths:
        image = read_input(path, settings)
        region = region_mask(image, settings.roi) & trusted(image, settings.min_trust)
        kept_bytes += 0 if image.chunks else image.nbytes
        is_kept = image.chunks or len(paths) == 1 or kept_bytes <= _KEPT_BYTES
        reread = None if is_kept else partial(_read_again, path, region.shape, settings)
        sources.append(Source(image, region, steps, settings.keep_flagged, reread))
        del image
    return sources


def _read_again(path: Path, shape: tuple[int, ...], settings: AnalyzeSettings) -> xr.DataArray:
    with ignoring(InputWarning):
        image = read_input(path, settings)
    if image.shape[:-1] != shape:
        raise InputError(f"{path}: it changed during the analysis: run it again when the file is complete")
    return image


class PreparedImage:
    """A source's spectra on the `shared` axis, times their scale if `use_scale`, and after the parsed `steps`."""

    def __init__(self, source: Source, shared: Array, steps: Steps, use_scale: bool) -> None:
        self.candidates = source.candidates
        self.own_axis = source.survey.axis
        self._source = source
        self._shared = shared
        self._use_scale = use_scale
        self._steps, kept = plan_steps(steps, shared, self._sample)
        self.axis = shared[kept]

    def blocks(self, wanted: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The flat numbers of the usable `wanted` pixels, their spectra on `axis`, and those on `own_axis`."""
        image = self._source.image()
        scale = self._scale(image)
        numbers = np.arange(wanted.size).reshape(wanted.shape)
        for part in pixel_parts(image.data):
            if not (chosen := wanted[part]).any():
                continue
            own = self._scaled(np.asarray(image.data[part])[chosen], scale[part][chosen])
            rows = self._steps(self._on_axis(own))
            usable = np.isfinite(rows).all(1) & has_spectrum(rows)
            if not usable.all():
                own, rows = own[usable], rows[usable]
            if len(rows):
                yield numbers[part][chosen][usable], rows, own
        check_unchanged(image)

    def lazy(self) -> xr.DataArray:
        """The whole image, computed as it is read."""
        image = self._source.image()
        packed = self._with_scale(image)
        chunks = (*packed.chunks[:-1], len(self.axis))
        meta = np.empty((0,) * image.ndim, packed.dtype)
        spectra = packed.map_blocks(
            lambda block: self._steps(self._on_axis(self._scaled(block[..., :-1], block[..., -1:]))),
            chunks=chunks,
            meta=meta,
            name=f"prepared-{id(self)}",
        )
        places = {name: image[name] for name in image.dims[:-1] if name in image.coords}
        return xr.DataArray(spectra, places | {"wavenumber": self.axis}, image.dims, attrs=image.attrs)

    def _sample(self) -> Iterator[Array]:
        for rows in random_batches(self._with_scale(self._source.image())):
            yield self._on_axis(self._scaled(rows[:, :-1], rows[:, -1:]))

    def _with_scale(self, image: xr.DataArray) -> Any:
        """A Dask array of the spectra, with the factor of each as one more channel."""
        from dask import array as da

        spectra = image.data
        if not image.chunks:
            chunks = pixel_chunks(image.shape, image.dtype.itemsize, range(image.ndim - 1))
            spectra = da.from_array(spectra, chunks, name=False)
        scale = da.from_array(self._scale(image), (*spectra.chunks[:-1], 1))
        return da.concatenate([spectra, scale], axis=-1).rechunk({image.ndim - 1: -1})

    def _scale(self, image: xr.DataArray) -> Array:
        """(..., 1) factors."""
        if not self._use_scale:
            return np.ones((*image.shape[:-1], 1), np.float32)
        if "scale" not in image.coords:
            raise InputError("use_scale needs the scale that predict writes, and an input has none: leave it out")
        return image["scale"].values[..., None]

    def _scaled(self, spectra: Array, scale: Array) -> Array:
        return spectra * scale if self._use_scale else spectra

    def _on_axis(self, spectra: Array) -> Array:
        rows = self._source.survey.on_shared_axis(spectra.reshape(-1, spectra.shape[-1]), self._shared)
        return rows.reshape(*spectra.shape[:-1], len(self._shared))
