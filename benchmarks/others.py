"""Atmospheric correction and MCR-ALS beside OCTAVVS, and the simulator."""

from functools import partial
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

import dsae
from benchmarks.common import DATA, Figures, cpu_timed, growth, timed, truth
from dsae.analysis import mcr_als
from dsae.model.filters import optics_grid
from dsae.preprocess import Atmosphere
from dsae.simulate import Simulator, phantom
from dsae.simulate.optics import TRANSMISSION


def atmosphere() -> Figures:
    from octavvs.algorithms.atm_correction import atmospheric

    known, rng = truth(), np.random.default_rng(0)
    axis, pure = known["wavenumbers"], known["pure"][np.arange(4096) % 150].astype(float)
    pure /= pure.max(1, keepdims=True)
    correctors = {
        "octavvs": lambda rows: atmospheric(axis, rows)[0],
        "line table": Atmosphere(axis).transform,
        "water.mat": Atmosphere(axis, dsae.read(DATA / "atmosphere/water.mat")).transform,
    }
    for added in ("atm2.dpt", "water.mat", None):
        raw = pure
        if added:
            vapour = dsae.read(DATA / "atmosphere" / added).interp(wavenumber=axis).values[0]
            raw = pure + rng.uniform(0.02, 0.15, (len(pure), 1)) * vapour / abs(vapour[axis < 1900]).max()
        seconds = {}
        for name, run in correctors.items():
            seconds[name], corrected = cpu_timed(partial(run, raw), 2 if name == "octavvs" else 5)
            yield f"{added} added, by {name}, RMS error", np.sqrt(np.mean((corrected - pure) ** 2))
            yield f"{added} added, by {name}, seconds", seconds[name]
        yield f"{added} added, times as fast with the line table", seconds["octavvs"] / seconds["line table"]
    yield "times as long for ten times the spectra", growth(correctors["line table"], pure)


def mcr() -> Figures:
    from octavvs.algorithms import decomposition

    axis, rng = np.linspace(900, 1800, 467), np.random.default_rng(0)
    names = ("protein", "lipid", "nucleic_acid", "carbohydrate", "chitin", "polyphosphate", "lignin", "pectin")
    rows = rng.dirichlet(np.full(8, 0.7), 4096) @ np.array([dsae.reference_spectrum(name, axis) for name in names])
    rows += rng.normal(0, 0.003, rows.shape)

    def peer() -> float:
        start = decomposition.simplisma(rows.T, 8, 0.1)[0]
        first, second = decomposition.mcr_als(rows, start, maxiters=700, tol_rel_improv=1e-3)[:2]
        return float(np.linalg.norm(rows - second.T @ first) / np.linalg.norm(rows))

    slow, theirs = timed(peer)
    fast, ours = timed(lambda: mcr_als(rows, 8), 3)
    yield from {"seconds": fast, "seconds for octavvs": slow, "residual / 1e-2": 100 * ours.residual}.items()
    yield "residual over that of octavvs, less 1", ours.residual / theirs - 1

    image = phantom(axis)
    clear = image.pure * image.scale[..., None] + rng.normal(0, 0.001, image.pure.shape)
    found = mcr_als(clear, 3, image.region > 0).components
    yield "lowest correlation with a phantom's components", np.corrcoef(image.components, found)[:3, 3:].max(1).min()


def simulator() -> Figures:
    stream = Simulator(optics_grid(880, 4000), shapes=list(TRANSMISSION)).example_stream(512)
    with threadpool_limits(1):
        yield "spectra a second on one thread", 20 * 512 / timed(lambda: list(islice(stream, 20)), 3)[0]
