"""Making a source of training pairs from a user's scatter-free spectra, for `data=pure`."""

from typing import Any

import numpy as np

from dsae.errors import InputError
from dsae.networks.layout import OPTICS
from dsae.runtime.predictor import Predictor
from dsae.runtime.references import checked_pure_spectra
from dsae.spectra.axis import Array
from dsae.training.own import Own
from dsae.training.split import check_validation_share

VALIDATION_SHARE = 0.15  # the default of conf/data/pure.yaml

_FEWEST_TO_HOLD_OUT = 5
# Specimens differ from the spectra that stand for them.
_ERROR_FLOOR = 0.025
_CAVEAT = (
    "These are simulations from {origin}. They show that the model fits that chemistry under the simulator's optics. "
    "They cannot show that your raw spectra have that chemistry, or your microscope those optics."
)


def pure_source(start: Predictor, rows: Array, axis: Array, share: float, seed: int, **options: Any) -> Own:
    """The source for scatter-free (spectra, channels), of which `share` is held out. `options` are those of `Own`."""
    _check_can_fine_tune(start, rows, axis)
    check_validation_share(share)
    spectra, axis = checked_pure_spectra(rows, axis)
    spectra = np.random.default_rng(seed).permutation(spectra)

    if len(spectra) < _FEWEST_TO_HOLD_OUT:
        train = held_out = spectra
        origin = "the training spectra, since there are too few to leave any out"
    else:
        count = int(np.clip(round(share * len(spectra)), 1, len(spectra) - 1))
        held_out, train = spectra[:count], spectra[count:]
        origin = f"{count} of your spectra that were left out of training"
    return Own(
        range=(float(axis[0]), float(axis[-1])),
        mirror=start.model.mirror,
        wavenumbers=axis,
        spectra=train,
        held_out=held_out,
        error_floor=_ERROR_FLOOR,
        caveat=_CAVEAT.format(origin=origin),
        **options,
    )


def _check_can_fine_tune(start: Predictor, rows: Array, axis: Array) -> None:
    if start.model.architecture["name"] != OPTICS:
        raise InputError("only the default network can be fine-tuned in this way: start from general or transflection")
    try:
        start.cropped(rows[:1], axis, quiet=True)
    except InputError as error:
        raise InputError(f"these spectra cannot be used to fine-tune, because {error}") from error
