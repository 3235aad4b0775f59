"""The inputs of `analyze`, read a block at a time, put on one axis and preprocessed."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.arrays import has_spectrum
from dsae.errors import InputError, InputWarning
from dsae.io.image import pixel_chunks
from dsae.io.watching import check_unchanged
from dsae.preprocess.sampling import batches_of
from dsae.preprocess.steps import plan_steps
from dsae.settings.commands import AnalyzeSettings
from dsae.spectra.arrays import pixel_parts
from dsae.spectra.axis import Array
from dsae.spectra.flaws import without_unmeasured
from dsae.status import has_material
from dsae.system.process_state import ignoring
from dsae.workflow.paths.inputs import read_input
from dsae.workflow.paths.small_files import region_of
from dsae.workflow.selection import Steps, accepted, status_map, survey_image, trusted

# Files that cannot be streamed stay in memory up to this total. Further ones are read again for each pass.
_KEPT_BYTES = 128 << 20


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
        region = region_of(image, settings.roi) & trusted(image, settings.min_trust)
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
        for rows in batches_of(self._with_scale(self._source.image())):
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
