"""`DSAE.explain`: the baseline, gain and dispersion that a correction removed."""

from dataclasses import dataclass

import numpy as np

from dsae.errors import InputError
from dsae.networks.filters import detail_channels
from dsae.runtime.channels import Channels
from dsae.runtime.engines import Materials, Regridding, TorchEngine
from dsae.runtime.predictor import Predictor
from dsae.spectra.arrays import repair
from dsae.spectra.axis import Array


@dataclass
class Explanation:
    """The optics that a model found, each in the shape of the spectra:

    `spectra = baseline + gain * corrected * scale + dispersion`

    `baseline` is smooth, but for carbon dioxide. `gain` says how strongly bands were recorded beside those of
    an even film. It is smooth too, except that it dips under a band that was saturated. `dispersion` is the rest,
    which skews each band. Background is all baseline.
    """

    baseline: Array
    gain: Array
    dispersion: Array


def explain(
    predictor: Predictor, rows: Array, shape: tuple[int, ...], channels: Channels, references: Materials | None
) -> Explanation:
    """For (spectra, channels), in `shape`.

    The corrections come from the predictor's own engine, so that the parts add up with the results of `transform`.
    The curves come from torch, since the compiled kernel does not keep them.
    """
    model = predictor.model
    if not model.any_window:
        raise InputError(
            f"a {model.architecture['name']} network draws its result, and has no optics to show: "
            "use general or transflection, or a model trained from them"
        )
    corrected, found, _ = predictor.run(rows, (len(rows),), channels, references=references)
    parts = np.full((3, *rows.shape), np.nan, rows.dtype)
    engine = TorchEngine(model, predictor.options.device, "float32", predictor.options.n_jobs)
    for at, own in channels.by_gaps(model, rows) if len(rows) else ():
        block = repair(own.prepare(rows[at]), own.axis)[0]
        cells = np.ix_(at, own.indices)
        parts[:, cells[0], cells[1]] = _parts(engine, references, block, own.axis, corrected[cells], found.scale[at])
    return Explanation(*parts.reshape(len(parts), *shape, rows.shape[1]))


def _parts(
    engine: TorchEngine, references: Materials | None, rows: Array, axis: Array, corrected: Array, scale: Array
) -> list[Array]:
    """The fields of an `Explanation`, for (spectra, channels) on an ascending axis."""
    model = engine.model
    regridding = Regridding.of(axis, model.axis)
    to_axis = regridding.to_axis
    *_, bridged, _, gain, baseline = engine.on_grid(engine.in_detail(axis, references), regridding, rows)
    gas = (rows - to_axis(bridged)) * ~detail_channels(model.axis, axis)[1]

    material = scale[:, None] > 0
    with np.errstate(all="ignore"):
        gain = np.where(material, to_axis(gain) / (model.normalisation["rms"] * scale[:, None]), 0)
        baseline = np.where(material, to_axis(baseline) + gas, rows)
        dispersion = np.where(material, rows - baseline - gain * corrected * scale[:, None], 0)
    invalid = np.isnan(scale)
    gain[invalid] = baseline[invalid] = dispersion[invalid] = np.nan
    return [baseline, gain, dispersion]
