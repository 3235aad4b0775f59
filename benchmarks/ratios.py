"""How far a cell's shape moves its band ratios, after the network and after the classical methods."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

import dsae
from benchmarks.common import DATA, Figures
from benchmarks.own_sample import score
from dsae.analysis import band_measure
from dsae.simulate.materials import GRID, materials_from
from dsae.simulate.optics import Scenes
from dsae.simulate.replay import shipped_detectors
from dsae.spectra.axis import Resampler

Correct = Callable[[np.ndarray, np.ndarray], np.ndarray]

_BODIES = ("adherent", "round", "hyphae", "section")
_EACH = 150  # spectra of each body
_NOISE = 0.001  # absorbance
# Areas over a local baseline, in cm⁻¹. The first is the divisor.
_BANDS = ((1590, 1720), (1185, 1290), (1485, 1590), (2820, 3000))


def _classical(kind: type, reference: str) -> Correct:
    """With the weights of the command line."""
    return lambda rows, axis: kind(reference, axis, weights=dsae.tanh_weights(axis)).transform(rows)


def _methods() -> dict[str, Correct]:
    network = dsae.DSAE.pretrained()
    return {
        "dsae": lambda rows, axis: network.transform(rows, axis, reference="auto"),
        "dsae with reference=none": network.transform,
        **{
            f"{kind.__name__} with reference={reference}": _classical(kind, reference)
            for kind in (dsae.MeEMSC, dsae.CRMieSC)
            for reference in ("bacteria", "auto")
        },
        "no correction": lambda rows, axis: rows,
    }


def simulated() -> Figures:
    """With dsae's own optics and bands, so that it needs no data. That favours the network, which learned from them."""
    axis, rng = np.arange(1000.0, 3801.0, 4.0), np.random.default_rng(0)
    pure = np.tile(dsae.reference_spectrum("bacteria", GRID), (_EACH, 1))
    to_axis = Resampler.between(GRID.astype(float), axis)
    materials = materials_from(pure, to_axis, np.zeros(_EACH, int), np.zeros(_EACH, bool))
    scenes = (Scenes(axis, rng, [body], False, shipped_detectors(False)) for body in _BODIES)
    raw = np.concatenate([scene.record(materials)[0] for scene in scenes])
    raw += _NOISE * rng.standard_normal(raw.shape, np.float32)
    for name, correct in _methods().items():
        divisor, *others = (band_measure(correct(raw, axis), axis, band, "area", "local") for band in _BANDS)
        by_body = np.nanmedian((others / divisor).reshape(len(others), len(_BODIES), _EACH), axis=2)
        yield f"{name}, largest difference between two shapes, %", 100 * (by_body.max(1) / by_body.min(1) - 1).max()


def independent() -> Figures:
    """By the scorer: measured bacteria under its own simulated optics, and measured pollen."""
    if not DATA.is_dir():
        return
    for name, correct in _methods().items():
        found = score("ratios", SimpleNamespace(transform=correct))
        yield f"{name}, largest difference between two shapes, %", 100 * np.expm1(found["shape_bias"])
        yield f"{name}, share kept of a rise in lipid", found["lipid_kept"]
        yield f"{name}, share kept of a shift to sheet", found["sheet_kept"]
    found = score("pine", SimpleNamespace(transform=_methods()["dsae"]))
    yield "pollen, share of the variance between samples", found["between"]
    yield "pollen, the same after EMSC", found["between_emsc"]
