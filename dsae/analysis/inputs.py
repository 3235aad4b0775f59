"""The images of `analyze`, read in blocks, put on one axis and measured."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.objects import OBJECT_FACTS, Objects
from dsae.analysis.raw_files import Fingerprint
from dsae.analysis.selection import Measures, Steps, accepted, status_map, survey_image, trusted
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.side_files import object_labels, objects_for_each, region_mask
from dsae.io.checksums import check_unchanged
from dsae.io.image import pixel_chunks
from dsae.io.paths import blamed_on, read_input
from dsae.preprocess.steps import plan_steps
from dsae.spectra.arrays import pixel_parts, random_batches
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.status import has_material
from dsae.spectra.threads import ignoring
from dsae.spectra.validation import has_spectrum

# Files that cannot be streamed stay in memory up to this total. Further ones are read again for each pass.
_KEPT_BYTES = 128 << 20


class Source:
    """An image and the mask of its region. With `reread`, the image is not kept but got from that when needed.

    `candidates` marks the pixels of the region that take part, and `flagged` counts those that their status keeps out.
    `labels` number its objects, if any were asked for, and `misfit` is a caution if they seem not to be this image's.
    `raw` gives the image that was corrected, if it is at hand.
    """

    def __init__(
        self,
        image: xr.DataArray,
        region: Array | None,
        steps: Steps,
        settings: AnalyzeSettings,
        file_count: int = 1,
        reread: Callable[[], xr.DataArray] | None = None,
    ) -> None:
        image = without_unmeasured(image)
        status = status_map(image)
        in_region = True if region is None else region
        inside = has_material(status) & in_region & trusted(image, settings.min_trust)
        self.candidates = inside & accepted(status, settings.keep_flagged)
        self.flagged = int(np.count_nonzero(inside & ~self.candidates))
        self.survey = survey_image(image, self.candidates, steps, file_count)
        self.record = image.attrs
        self.fingerprint = Fingerprint(image.attrs, status.shape, self.survey.whole)
        self.places = {name: image[name].variable for name in image.dims[:-1]}
        self.region = region
        self.labels: Array | None = None
        self.misfit: str | None = None
        if settings.objects:
            labels, self.misfit = object_labels(image, settings.objects)
            self.labels = labels * in_region
        self.raw: Callable[[], xr.DataArray] | None = None
        self._image = (lambda: without_unmeasured(reread())) if reread else (lambda: image)

    def image(self) -> xr.DataArray:
        return self._image()


def read_sources(paths: Sequence[Path], steps: Steps, settings: AnalyzeSettings) -> list[Source]:
    """One file is always kept, however large."""
    sources = []
    kept_bytes = 0
    for path, objects in zip(paths, objects_for_each(paths, settings.objects), strict=True):
        image = read_input(path, settings)
        region = region_mask(image, settings.roi)
        kept_bytes += 0 if image.chunks else image.nbytes
        is_kept = image.chunks or len(paths) == 1 or kept_bytes <= _KEPT_BYTES
        reread = None if is_kept else partial(_read_again, path, region.shape, settings)
        with blamed_on(path):
            sources.append(Source(image, region, steps, replace(settings, objects=objects), len(paths), reread))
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
        self._source = source
        self._shared = shared
        self._use_scale = use_scale
        self._steps, kept = plan_steps(steps, shared, self._sample)
        self.axis = shared[kept]

    def blocks(self, wanted: Array, measures: Measures) -> Iterator[tuple[Array, Array, dict[str, Array]]]:
        """The flat numbers of the usable `wanted` pixels, their spectra on `axis`, and their measures and errors."""
        return self._blocks(self._source.image(), self._raw_for(measures), wanted, measures)

    def objects(self, measures: Measures) -> xr.DataArray:
        """The spectrum of each object on `axis`, with its place, size, measures and errors as coordinates."""
        assert self._source.labels is not None
        objects = Objects(self._source.image(), self._source.labels, self.candidates, self._source.region)
        listed, raw = objects.spectra(), self._raw_for(measures)
        spectra = np.full((len(listed), len(self.axis)), np.nan, np.float32)
        columns = {name: np.full(len(listed), np.nan) for name in measures.columns}
        raw = None if raw is None else objects.raw_spectra(raw)
        for numbers, rows, values in self._blocks(listed, raw, np.ones(len(listed), bool), measures):
            spectra[numbers] = rows
            for name, column in columns.items():
                column[numbers] = values[name]
        facts = {name: listed[name].values for name in OBJECT_FACTS if name in listed.coords} | columns
        coords = {name: ("spectrum", values) for name, values in facts.items()}
        return xr.DataArray(spectra, coords | {"wavenumber": self.axis}, ("spectrum", "wavenumber"))

    def _raw_for(self, measures: Measures) -> xr.DataArray | None:
        return self._source.raw() if self._source.raw and measures.errors and measures.errors.model.has_raw else None

    def _blocks(
        self, image: xr.DataArray, raw: xr.DataArray | None, wanted: Array, measures: Measures
    ) -> Iterator[tuple[Array, Array, dict[str, Array]]]:
        survey, scale = self._source.survey, self._scale(image)
        numbers = np.arange(wanted.size).reshape(wanted.shape)
        for part in pixel_parts(image.data):
            if not (chosen := wanted[part].copy()).any():
                continue
            stored = np.asarray(image.data[part])[chosen]
            own = self._scaled(stored, scale[part][chosen])
            rows = self._steps(self._on_axis(own))
            usable = np.isfinite(rows).all(1) & has_spectrum(rows)
            if not usable.any():
                continue
            if not usable.all():
                chosen[chosen] = usable
                stored, own, rows = stored[usable], own[usable], rows[usable]
            values = measures.values(rows, own, survey.axis)
            if errors := measures.errors:
                maps = {name: image[name].values[part][chosen] for name in ("scale", "trust")}
                raw_rows = None if raw is None else (np.asarray(raw.data[part])[chosen], raw["wavenumber"].values)
                values |= errors.columns(
                    errors.model.describe(survey.correction(stored, maps, raw_rows, self._shared)), values
                )
            yield numbers[part][chosen], rows, values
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
