"""Replaying a sample: its own spectra through random optics, so that the error of their correction is known.

The detectors that need wave optics come solved with the package. `python -m dsae.simulate.replay` writes them again.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsae.simulate.bodies import BODIES
from dsae.simulate.instrument import Instrument
from dsae.simulate.materials import GRID, Materials, materials_from
from dsae.simulate.microscope import Views
from dsae.simulate.optics import TRANSFLECTION, TRANSMISSION, Scenes
from dsae.simulate.simulator import InstrumentGain
from dsae.simulate.variation import Draws
from dsae.simulate.wave_cache import wave_table
from dsae.spectra.arrays import band_height
from dsae.spectra.axis import Array, Resampler, interpolate
from dsae.spectra.pairs import Pairs
from dsae.spectra.status import Status

DETECTORS_FILE = Path(__file__).with_name("detectors.npz")
_OBJECTS = 30
_DETECTORS_EACH = {False: 700, True: 350}  # of each body, by whether the slide is a mirror
# Bands beyond the axis are not known, so the spectrum fades over this many cm⁻¹. A step would bend the index there.
_FADE = 150


def replayed(spectra: Array, axis: Array, mirror: bool, rng: np.random.Generator) -> Pairs:
    """Scatter each of (count, channels) in a way of its own, and add a baseline but no noise. The axis ascends."""
    distinct, which = np.unique(spectra, axis=0, return_inverse=True)
    beyond = abs(GRID - GRID.clip(axis[0], axis[-1]))
    extended = interpolate(distinct.clip(0), axis, GRID) * np.maximum(1 - beyond / _FADE, 0) ** 2
    unblurred, native = np.zeros(len(distinct), int), np.zeros(len(distinct), bool)
    own = materials_from(extended, Resampler.between(GRID.astype(float), axis), unblurred, native)
    materials = Materials(*(field[which] for field in own))

    shapes = list(TRANSFLECTION if mirror else TRANSMISSION)
    apparent, scale, clear = Scenes(axis, rng, shapes, mirror, shipped_detectors(mirror)).record(materials)
    apparent *= InstrumentGain.on_axis(axis, mirror).draw(Draws(rng, len(spectra)), clear)
    _, raw = Instrument(axis, rng).measure(apparent, band_height(apparent, axis), materials.resolution, clear)
    return Pairs(raw, materials.absorbance, scale, np.full(len(spectra), Status.OK, np.uint8))


def shipped_detectors(mirror: bool) -> dict[str, Views]:
    with np.load(DETECTORS_FILE) as stored:
        return {
            body: Views(*(stored[_key(body, mirror, field)].astype(np.float32) for field in Views._fields))
            for body in BODIES
        }


def _key(body: str, mirror: bool, field: str) -> str:
    return f"{body} {'transflection' if mirror else 'transmission'} {field}"


def _solved_detectors() -> Iterator[tuple[str, Array]]:
    """The arrays of DETECTORS_FILE: detectors that see material, evenly spread over the objects."""
    for mirror, count in _DETECTORS_EACH.items():
        for body in BODIES:
            views = wave_table(body, mirror, _OBJECTS)
            on_material = np.flatnonzero(views.thickness_um > 0)
            chosen = on_material[np.linspace(0, len(on_material) - 1, count).astype(int)]
            for field, values in views._asdict().items():
                yield _key(body, mirror, field), values[chosen].astype(np.float16)


if __name__ == "__main__":
    np.savez_compressed(DETECTORS_FILE, allow_pickle=False, **dict(_solved_detectors()))
