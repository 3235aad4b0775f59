"""The Mie corrections beside biospectools and OCTAVVS."""

import contextlib
import io
from functools import partial

import numpy as np

from benchmarks.common import Figures, cpu_timed, growth, image_of, matrigel, measured_cells, timed, truth
from dsae import CRMieSC, MeEMSC, tanh_weights
from dsae.analysis import shape_error, synthetic_score
from dsae.simulate import pissot_pairs

_FEWER_CELLS = 240


def me_emsc() -> Figures:
    import biospectools
    import numexpr

    axis, spectra = measured_cells()
    reference = matrigel(axis)
    weights = tanh_weights(axis)
    numexpr.set_num_threads(1)

    def run(rows: np.ndarray, threads: int = 1) -> np.ndarray:
        return MeEMSC(reference, axis, weights=weights, n_jobs=threads).transform(rows)

    def peer(rows: np.ndarray) -> np.ndarray:
        return biospectools.MeEMSC(reference.copy(), axis, weights=weights).transform(rows)

    for rows in (spectra[:_FEWER_CELLS], spectra):
        fast, ours = cpu_timed(partial(run, rows), 5)
        slow, theirs = cpu_timed(partial(peer, rows))
        yield f"{len(rows)} cells, seconds", fast
        yield f"{len(rows)} cells, seconds for biospectools", slow
        yield f"{len(rows)} cells, times as fast", slow / fast
        yield f"{len(rows)} cells, share within 1e-3", np.mean(abs(ours - theirs).max(1) < 1e-3)
    yield "times as long for ten times the spectra", growth(run, spectra)
    yield "two threads over one", timed(lambda: run(spectra), 2)[0] / timed(lambda: run(spectra, 2), 2)[0]


def crmiesc() -> Figures:
    from octavvs.algorithms.mie_correction import rmiesc

    axis, spectra = image_of(4096)
    reference, known = matrigel(axis), truth()

    def peer(rows: np.ndarray) -> np.ndarray:
        with contextlib.redirect_stdout(io.StringIO()):
            # Without a callback, it fails in runs where every spectrum stops early.
            options = {"iterations": 30, "clusters": 30, "autoiterations": True, "progressCallback": lambda *_: None}
            return rmiesc(axis, rows.astype(float), reference, **options)

    run = CRMieSC(reference, axis, n_jobs=1).transform
    unstopped = CRMieSC(reference, axis, auto_stop=False, n_jobs=1).transform
    fast, _ = cpu_timed(lambda: run(spectra), 3)
    slow, _ = cpu_timed(lambda: peer(spectra))
    yield "seconds", fast
    yield "seconds for all 30 iterations", cpu_timed(lambda: unstopped(spectra))[0]
    yield "seconds for octavvs", slow
    yield "times as fast", slow / fast
    yield "times as long for ten times the spectra", growth(run, spectra)
    for name, correct in (("shape error", run), ("shape error of octavvs", peer)):
        yield name, np.median(shape_error(correct(known["spectra"]), known["pure"]))


def pissot() -> Figures:
    axis = np.arange(900.0, 3850.0, 2.0)
    made = pissot_pairs(axis, 1024)
    for own in (False, True):
        for mixing in (False, True):
            corrected = CRMieSC("lignin", axis, pixel_reference=own, mixing=mixing).transform(made.raw)
            yield f"score with pixel_reference={own} mixing={mixing}", synthetic_score(corrected, made.raw, made.pure)
