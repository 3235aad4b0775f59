"""Writing simulated spectra, with their truth beside them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from dsae.cli.settings import SimulateSettings
from dsae.io.image import with_pixel_size
from dsae.io.limits import check_memory
from dsae.io.paths import output_path
from dsae.io.reading import read
from dsae.io.settings import missing
from dsae.io.writing import write
from dsae.simulate import Simulator, microscope_image, phantom, pissot_pairs, solheim_pairs
from dsae.spectra.axis import Array, within
from dsae.spectra.errors import InputError, Say, silent

_BYTES_PER_VALUE = 16  # the raw and the pure spectra, in float64
_IMAGES = ("phantom", "microscope")


def simulate_file(settings: SimulateSettings, say: Say = silent) -> None:
    """Simulate and write an `.npz` file."""
    settings = SimulateSettings.for_run(settings)
    output = output_path(settings, ".npz")
    kind = settings.generator
    if kind not in GENERATORS:
        raise InputError(f"generator is {kind!r}: choose from {', '.join(GENERATORS)}")
    if settings.mirror and kind not in ("mie", "microscope"):
        raise InputError(f"generator={kind} has no mirror: use generator=microscope or generator=mie")

    low, high = sorted(settings.range)
    count = int(np.prod(settings.shape) if kind in _IMAGES else settings.count)
    check_memory(int(_BYTES_PER_VALUE * count * (high - low) / settings.step))
    axis = np.arange(low, high + settings.step / 2, settings.step, dtype=float)
    made = GENERATORS[kind](settings, axis).assign_attrs(generator=kind, seed=settings.seed)
    write(made, output, settings.overwrite)
    say(f"Wrote {output}: {made['pure_scale'].size} scattered spectra, and the truth as 'pure'")


def _mie(settings: SimulateSettings, axis: Array) -> xr.Dataset:
    simulator = Simulator(axis, settings.seed, settings.families, settings.shapes, mirror=settings.mirror)
    raw, pure, scale, _ = simulator.pairs(settings.count)
    # A halo holds no material, and so has no pure spectrum.
    return _labelled(axis, raw, pure * (scale > 0)[:, None], scale)


def _phantom(settings: SimulateSettings, axis: Array) -> xr.Dataset:
    image = phantom(axis, _shape(settings), settings.noise, settings.seed)
    made = _labelled(axis, image.spectra, image.pure, image.scale, region=image.region)
    return with_pixel_size(made, settings.pixel_um)


def _microscope(settings: SimulateSettings, axis: Array) -> xr.Dataset:
    options = {key: getattr(settings, key) for key in ("body", "pixel_um", "noise", "seed", "families", "mirror")}
    image = microscope_image(axis, shape=_shape(settings), **options)
    made = _labelled(axis, image.spectra, image.pure, image.scale, thickness_um=image.thickness_um)
    return with_pixel_size(made, settings.pixel_um)


def _solheim(settings: SimulateSettings, axis: Array) -> xr.Dataset:
    if not settings.measured:
        raise missing("measured", "cells.dat")
    measured = read(settings.measured).sortby("wavenumber")
    measured = measured.isel(wavenumber=within(measured["wavenumber"].values, settings.range))
    axis = measured["wavenumber"].values
    rows = measured.values.reshape(-1, len(axis))[: settings.count]
    (raw, pure, scale, _), group = solheim_pairs(rows, axis, settings.count, settings.seed)
    return _labelled(axis, raw, pure, scale, group=group)


def _pissot(settings: SimulateSettings, axis: Array) -> xr.Dataset:
    raw, pure, scale, _ = pissot_pairs(axis, settings.count, settings.seed)
    return _labelled(axis, raw, pure, scale)


def _shape(settings: SimulateSettings) -> tuple[int, int]:
    rows, columns = settings.shape
    return int(rows), int(columns)


def _labelled(axis: Array, raw: Array, pure: Array, scale: Array, **labels: Array) -> xr.Dataset:
    dims = ("y", "x", "wavenumber") if raw.ndim == 3 else ("spectrum", "wavenumber")
    variables: dict[str, Any] = {"spectra": (dims, raw), "pure": (dims, pure)}
    variables |= {name: (dims[:-1], values) for name, values in (labels | {"pure_scale": scale}).items()}
    return xr.Dataset(variables, {"wavenumber": axis})


GENERATORS: dict[str, Callable[[SimulateSettings, Array], xr.Dataset]] = {
    "mie": _mie,
    "microscope": _microscope,
    "phantom": _phantom,
    "solheim": _solheim,
    "pissot": _pissot,
}
