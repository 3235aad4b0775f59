"""The corrector of `method=none`, which leaves spectra as they are."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dsae.spectra.arrays import repair
from dsae.spectra.axis import Array
from dsae.spectra.correction import Corrected, Plan
from dsae.spectra.gaps import gap_groups
from dsae.spectra.status import Status, map_type


class NoCorrection:
    """Give it to `dsae.correct` to apply only the steps.

    No value changes, and nothing is taken for background. `scale` is 1, `trust` is NaN, and `status` is ok, or invalid
    where a spectrum is constant or has too many missing values. An earlier result keeps the maps that it has.
    """

    __module__ = "dsae"

    def __repr__(self) -> str:
        return "NoCorrection()"

    def plan(self, wavenumbers: Array, serial: bool = False) -> Plan:
        """What `dsae.correct` asks of any corrector, for an axis in cm⁻¹."""
        return Plan(np.arange(len(wavenumbers)), partial(_unchanged, wavenumbers), {})


def _unchanged(axis: Array, block: Array) -> Corrected:
    spectra = block.astype(np.result_type(block, np.float32))
    rows = spectra.reshape(-1, len(axis))
    valid = np.zeros(len(rows), bool)
    order = np.argsort(axis)
    for at, measured in gap_groups(rows, axis, bridges_ends=False):
        channels = order[measured[order]]
        valid[at] = repair(rows[np.ix_(at, channels)], axis[channels])[1]
    shape = block.shape[:-1]
    status = np.where(valid, Status.OK, Status.INVALID).reshape(shape)
    return Corrected(spectra, np.ones(shape), np.full(shape, np.nan), status)


def is_corrected(image: xr.DataArray) -> bool:
    """Whether a result has been through any corrector but `NoCorrection`."""
    if "method" in image.attrs:
        return image.attrs["method"] != NoCorrection.__name__ or "corrected_by" in image.attrs
    # A table records no method, but every other corrector scales.
    return not np.isin(image["scale"].values, (0, 1)).all()


def with_maps(image: xr.DataArray, names: Sequence[str]) -> Any:
    """The NumPy or Dask data of a result, with those maps as further channels."""
    maps = np.stack([image[name].transpose(*image.dims[:-1]).values for name in names], axis=-1)
    channels = xr.Variable(image.dims, maps.astype(np.result_type(image.dtype, np.float32)))
    if image.chunks:
        channels = channels.chunk(dict(zip(image.dims[:-1], image.chunks, strict=False)))
    return np.concatenate([image.data, channels.data], axis=-1)


def split_maps(names: Sequence[str], block: Array) -> dict[str, Array]:
    """The spectra and the maps by name, from a block of what `with_maps` gave."""
    maps = dict(zip(names, np.moveaxis(block[..., -len(names) :], -1, 0), strict=True))
    maps["status"] = np.nan_to_num(maps["status"], nan=Status.INVALID)
    spectra = block[..., : -len(names)].copy()
    return {"spectra": spectra} | {name: values.astype(map_type(name)) for name, values in maps.items()}
