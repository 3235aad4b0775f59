"""Making a source of training pairs from a user's pure or raw spectra, for `data=pure` and `data=adapt`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsae.errors import InputError, InputWarning
from dsae.networks.layout import HEADS
from dsae.runtime.pools import Pools, chemical_metric, match_gain, pool, poolable, similarity_weights, trusted_mean
from dsae.runtime.predictor import Cropped, Predictor
from dsae.runtime.references import checked_pure_spectra
from dsae.simulate.own import OwnChemistry
from dsae.spectra.axis import Array
from dsae.status import Status, has_material
from dsae.training.own import Own
from dsae.training.split import check_validation_share, hold_out

# The defaults of conf/data/pure.yaml and adapt.yaml.
VALIDATION_SHARE, POOLS = 0.15, 24

_FEWEST_TO_HOLD_OUT = 5
# Specimens differ from the spectra that stand for them.
_PURE_ERROR_FLOOR = 0.025

_FEWEST_RAW = 30
# Pools keep about this share of the error that the network claims for one spectrum, since it errs alike in all.
_SHARED_ERROR = 0.6
_BIAS_ROUNDS, _BIAS_STEP, _SIMULATED_EACH = 3, 0.8, 128
_FOR_METRIC = 2000
# Fewer spectra than this do not average their optics out.
_MEMBERS_EACH = 30

_PURE_CAVEAT = (
    "These are simulations from {origin}. They show that the model fits that chemistry under the simulator's optics. "
    "They cannot show that your raw spectra have that chemistry, or your microscope those optics."
)
_ADAPT_CAVEAT = (
    "These are simulations from pools of spectra left out of training. The pools are the starting model's own "
    "corrections, so the figures favour the new model. They show that it fits the rest of your data, and cannot "
    "reveal an error that all the corrections share: only pure spectra can."
)


def pure_source(start: Predictor, rows: Array, axis: Array, share: float, seed: int, **options: Any) -> Own:
    """From scatter-free (spectra, channels), of which `share` is held out. `options` are those of `Own`."""
    _corrected(start, rows[:1], axis)
    spectra, used = checked_pure_spectra(rows, axis)
    spectra = np.random.default_rng(seed).permutation(spectra)

    check_validation_share(share)
    if len(spectra) < _FEWEST_TO_HOLD_OUT:
        train = held_out = spectra
        origin = "the training spectra, since there are too few to leave any out"
    else:
        count = int(np.clip(round(share * len(spectra)), 1, len(spectra) - 1))
        held_out, train = spectra[:count], spectra[count:]
        origin = f"{count} of your spectra that were left out of training"
    caveat = _PURE_CAVEAT.format(origin=origin)
    return _source(start, used, train, held_out, error_floor=_PURE_ERROR_FLOOR, caveat=caveat, **options)


def adapt_source(
    start: Predictor,
    rows: Array,
    axis: Array,
    lines: Sequence[Array],
    share: float,
    seed: int,
    pools: int,
    **options: Any,
) -> Own:
    """From raw (spectra, channels). `lines` holds, for one file after another, the image line of each spectrum."""
    if not isinstance(pools, int) or pools < 1:
        raise InputError(f"pools is {pools!r}: give a whole number from 1 up")
    found = _corrected(start, rows, axis, quiet=False)
    used = found.axis
    usable = poolable(found.status)
    _check_material(found.status, usable)

    # Each file may hold another kind of sample, so a part of each is held out, and none whole.
    files = np.split(usable, np.cumsum([len(part) for part in lines])[:-1])
    kept = [part[mask] for part, mask in zip(lines, files, strict=True)]
    masks = hold_out(kept, share, seed, groups=range(len(kept)))
    sides = [np.flatnonzero(usable)[np.concatenate(side)] for side in zip(*masks, strict=True)]
    rough = pool(found.spectra[sides[0]], found.trust[sides[0]], used, pools, seed)
    floor = _SHARED_ERROR * rough.error
    source = _source(start, used, rough.spectra, rough.spectra, error_floor=floor, caveat=_ADAPT_CAVEAT, **options)

    metric = _metric(start, source, seed)
    counts = [int(np.clip(len(side) // _MEMBERS_EACH, 1, pools)) for side in sides]
    train, held_out = (
        pool(found.spectra[side], found.trust[side], used, count, seed, metric)
        for side, count in zip(sides, counts, strict=True)
    )
    return replace(
        source, spectra=_refined(start, source, train, seed), held_out=_refined(start, source, held_out, seed)
    )


def _corrected(network: Predictor, rows: Array, axis: Array, quiet: bool = True) -> Cropped:
    """As `Predictor.cropped`, with errors that speak of fine-tuning. Pure spectra come from no slide: be `quiet`."""
    if network.model.architecture["name"] not in HEADS:
        raise InputError("only the default network can be fine-tuned in this way: start from general or transflection")
    try:
        return network.cropped(rows, axis, quiet=quiet)
    except InputError as error:
        raise InputError(f"these spectra cannot be used to fine-tune, because {error}") from error


def _source(start: Predictor, axis: Array, spectra: Array, held_out: Array, **options: Any) -> Own:
    limits = (float(axis[0]), float(axis[-1]))
    return Own(limits, mirror=start.model.mirror, wavenumbers=axis, spectra=spectra, held_out=held_out, **options)


def _check_material(status: Array, usable: Array) -> None:
    if not usable.any():
        raise InputError(
            f"all {len(status)} spectra are background or invalid: give files with cells or tissue, and check the units"
        )
    if usable.sum() < _FEWEST_RAW:
        raise InputError(
            f"only {usable.sum()} spectra hold material, and pooling needs {_FEWEST_RAW} or more: "
            "add files, or use the pretrained model as it is"
        )
    if (status[usable] == Status.UNFAMILIAR).any():
        message = (
            "most spectra are unfamiliar to the starting model, so the corrections that the new one learns from may be "
            "wrong: check the units and the kind of slide, and use data=pure if you can"
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def _metric(start: Predictor, source: Own, seed: int) -> Array:
    made = source.simulator_of(source.spectra, source.wavenumbers, [6, seed]).pairs(_FOR_METRIC)
    found = _corrected(start, made.raw, source.wavenumbers)
    usable = has_material(made.status) & poolable(found.status)
    return chemical_metric(found.spectra[usable], made.pure[usable], source.wavenumbers)


def _refined(start: Predictor, source: Own, pools: Pools, seed: int) -> Array:
    """The pooled spectra, less the optics that a pool's members share and less the network's own bias.

    Cells of one size end up in one pool, so a pool keeps some of their common optics. Those with the same fingerprint
    have the same bonds, so a smooth gain between them is taken for optics, and each is matched to their mean.
    """
    similar = similarity_weights(pools.spectra, pools.evidence, source.wavenumbers) @ pools.spectra
    shift = _unbiased(start, source, similar, seed) - similar
    return (match_gain(pools.spectra, similar, source.wavenumbers) + shift).clip(0)


def _unbiased(start: Predictor, source: Own, pools: Array, seed: int) -> Array:
    """The spectra that, once scattered, corrected and pooled, would give these pools.

    The network draws every spectrum towards its band tables, and no pooling averages that out. Simulating the
    same steps from a known spectrum shows how far.
    """
    axis = source.wavenumbers
    simulator = source.simulator_of(pools, axis, [5, seed])
    chemistry = simulator.chemistry
    assert isinstance(chemistry, OwnChemistry)
    estimates = pools.copy()
    for _ in range(_BIAS_ROUNDS):
        for estimate, observed in zip(estimates, pools, strict=True):
            simulator.chemistry = chemistry.fixed(estimate, axis)
            found = _corrected(start, simulator.pairs(_SIMULATED_EACH).raw, axis)
            usable = poolable(found.status)
            if usable.any():
                simulated = trusted_mean(found.spectra[usable], found.trust[usable])
                estimate += _BIAS_STEP * (observed - simulated * (observed @ observed) / (simulated @ observed))
    return estimates.clip(0)
