"""Correcting a labelled image, in memory or chunk by chunk."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dsae.axis import Array, check_axis
from dsae.blank import is_blank
from dsae.correction import Corrected, Corrector, Learner, Plan
from dsae.errors import InputError, InputWarning
from dsae.files import INPUTS, files_behind
from dsae.inference.dsae import DSAE
from dsae.inference.provenance import provenance
from dsae.inference.references import MOST_SAMPLED
from dsae.io.correctable import check_correctable
from dsae.preprocess.steps import parse_steps, plan_steps
from dsae.spectra import sampled_rows
from dsae.status import MAPS, Status


def correct(
    image: xr.DataArray,
    model: Corrector | None = None,
    preprocess: Sequence[Any] = (),
    postprocess: Sequence[Any] = (),
) -> xr.Dataset:
    """Correct what `dsae.read` returned.

    Parameters
    ----------
    image : xarray.DataArray
        Absorbance as (y, x, wavenumber) or (spectrum, wavenumber), with the axis in cm⁻¹. A Dask image gives a Dask
        result, which `dsae.write` streams.
    model : DSAE or a classical corrector, optional
        By default the general model. A classical one is moved to the image's axis.
    preprocess, postprocess : sequence, optional
        Steps before and after, in order, each a name or a dict with a "name" and its arguments. None by default.

    Returns
    -------
    xarray.Dataset
        `spectra`, cropped to the corrected range, and `scale`, `trust` and `status` for each spectrum. The classical
        methods leave `trust` NaN. The attributes record how it was made.
    """
    if not isinstance(image, xr.DataArray) or "wavenumber" not in image.coords:
        raise InputError("correct needs what dsae.read returns; for plain arrays, call the model's transform")
    model = DSAE.pretrained() if model is None else model
    if not isinstance(model, Corrector):
        raise InputError(f"{model!r} is not a corrector: pass DSAE.pretrained(), DSAE.load(path) or a classical one")
    image = image.transpose(..., "wavenumber")
    steps = {"preprocess": parse_steps(preprocess), "postprocess": parse_steps(postprocess)}
    axis = check_axis(image["wavenumber"].values)
    check_correctable(image)
    if isinstance(model, Learner) and model.learns_from_data:
        prepare, kept = plan_steps(steps["preprocess"], axis)
        model = model.learned_from(prepare(sampled_rows(image.data, MOST_SAMPLED)), axis[kept])
    # Dask spreads the chunks over the cores, and each is one task's work.
    route = _route(axis, model, serial=bool(image.chunks), **steps)

    found = _lazily(route, image.data.rechunk({image.ndim - 1: -1})) if image.chunks else route(image.values)
    if set(MAPS) <= set(image.coords):
        # A wrong correction looks like a clean spectrum, and would pass the second time.
        warnings.warn("the input has been corrected before, and its flags are kept", InputWarning, stacklevel=2)
        earlier = np.nan_to_num(image["status"].values, nan=Status.INVALID).astype(np.uint8)
        found = found._replace(status=np.where(earlier == Status.OK, found.status, earlier))

    coords = {
        name: label for name, label in image.coords.items() if name not in MAPS and "wavenumber" not in label.dims
    }
    maps = {name: (image.dims[:-1], getattr(found, name)) for name in MAPS}
    result = xr.Dataset(
        {"spectra": (image.dims, found.spectra), **maps},
        coords | {"wavenumber": route.wavenumbers},
        provenance(image, type(model).__name__, route.plan, steps),
    )
    result["spectra"].encoding[INPUTS] = (*files_behind([image, steps]), *route.plan.files)
    return result


def postprocessed(result: xr.Dataset, steps: Sequence[Any]) -> xr.Dataset:
    """The spectra and maps that `correct` would have given with these as `postprocess`, from its result without."""
    after, kept = plan_steps(parse_steps(steps), result["wavenumber"].values)
    spectra, status = _finished(after, result["spectra"].values, result["status"].values)
    labels = result.drop_vars("spectra").isel(wavenumber=kept).drop_attrs(deep=False)
    return labels.assign(spectra=(result["spectra"].dims, spectra), status=(result["status"].dims, status))


@dataclass(frozen=True)
class _Route:
    """What a block of spectra goes through, in this order."""

    before_smoothing: Callable[[Array], Array]
    # Smoothed noise looks like faint bands, so blanks are sought first: on these channels, at these wavenumbers.
    unsmoothed: tuple[Array, Array] | None
    from_smoothing: Callable[[Array], Array]
    plan: Plan
    after: Callable[[Array], Array]
    wavenumbers: Array

    def __call__(self, block: Array) -> Corrected:
        block = self.before_smoothing(block)
        spectra, scale, trust, status = self.plan.apply(self.from_smoothing(block))
        if self.unsmoothed:
            order, axis = self.unsmoothed
            blank = is_blank(block[..., order].reshape(-1, len(order)), axis).reshape(status.shape)
            blank &= ~np.isin(status, [Status.INVALID, Status.BACKGROUND])
            spectra[blank] = 0
            scale = np.where(blank, 0, scale)
            trust = np.where(blank, 0 * trust, trust)
            status = np.where(blank, Status.BACKGROUND, status)
        spectra, status = _finished(self.after, spectra, status)
        return Corrected(spectra, scale.astype(np.float32), trust.astype(np.float32), status)


def _finished(after: Callable[[Array], Array], spectra: Array, status: Array) -> tuple[Array, Array]:
    spectra = after(spectra)
    failed = np.isnan(spectra[..., 0]) & (status == Status.OK)
    return spectra, np.where(failed, Status.INVALID, status).astype(np.uint8)


def _route(axis: Array, model: Corrector, serial: bool, preprocess: list[Any], postprocess: list[Any]) -> _Route:
    names = [step["name"] for step in preprocess]
    smoothing = names.index("savgol") if "savgol" in names else len(names)
    before_smoothing, kept = plan_steps(preprocess[:smoothing], axis)
    axis = axis[kept]
    unsmoothed = (np.argsort(axis), np.sort(axis)) if "savgol" in names else None
    from_smoothing, kept = plan_steps(preprocess[smoothing:], axis)
    plan = model.plan(axis[kept], serial)
    axis = axis[kept][plan.channels]
    after, kept = plan_steps(postprocess, axis)
    return _Route(before_smoothing, unsmoothed, from_smoothing, plan, after, axis[kept])


def _lazily(route: _Route, cube: Any) -> Corrected:
    dtype = np.result_type(cube.dtype, np.float32)
    channels = len(route.wavenumbers)
    chunks = (*cube.chunks[:-1], (channels + len(MAPS),))
    packed = cube.map_blocks(partial(_packed, route, dtype), chunks=chunks, meta=np.empty((0,) * cube.ndim, dtype))
    scale, trust, status = (packed[..., channels + i] for i in range(len(MAPS)))
    return Corrected(
        packed[..., :channels], scale.astype(np.float32), trust.astype(np.float32), status.astype(np.uint8)
    )


def _packed(route: _Route, dtype: Any, block: Array) -> Array:
    """The maps as extra channels, since a task gives one array."""
    spectra, *maps = route(block)
    return np.concatenate([spectra, np.stack(maps, axis=-1)], axis=-1, dtype=dtype)
