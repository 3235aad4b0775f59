"""The `remove` step within a chain: it also drops spectra of wax or medium alone, and normalises the others again."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dsae.preprocess.remove import RemovalDetails, Remove
from dsae.spectra.axis import Array, within

# As the networks normalise: over this range, unless less than this much of it was measured.
_FINGERPRINT = (1020.0, 1780.0)
_LEAST_MEASURED = 150.0
FIXED_RMS = 0.38


class Size(Enum):
    """How large spectra are to be after `remove`, by their RMS over the fingerprint region."""

    UNSCALED = auto()  # they are absorbance, and stay so
    AS_BEFORE = auto()  # a network has given all of them one RMS
    FIXED = auto()  # they were scaled to a reference, by a fit that the compound has misled


class Subtraction(NamedTuple):
    """What one step did to each spectrum."""

    names: list[str]
    details: RemovalDetails
    is_scaled: bool  # whether the spectra were normalised, and so the amounts too
    divisor: Array  # by which what was left has been divided
    growth: Array  # of an error that was a share of the whole spectrum, now that it is a share of what is left


@dataclass(frozen=True)
class RemovalStage:
    step: Remove
    size: Size

    def __call__(self, rows: Array) -> tuple[Array, Subtraction]:
        left, details = self.step.transform(rows, details=True)
        divisor = np.ones(details.alone.shape)
        is_scaled = self.size is not Size.UNSCALED
        if is_scaled:
            channels = _normalised_part(np.asarray(self.step.wavenumbers))
            wanted = FIXED_RMS if self.size is Size.FIXED else _rms(rows[..., channels])
            divisor = _ratio(_rms(left[..., channels]), wanted)
        removal = Subtraction(self.step.names, details, is_scaled, divisor, _ratio(_rms(rows), _rms(left)))
        left /= divisor[..., None].astype(left.dtype)
        left[details.alone] = np.nan
        return left, removal


def _normalised_part(axis: Array) -> Array:
    inside = within(axis, _FINGERPRINT)
    return inside if inside.sum() * np.median(abs(np.diff(axis))) >= _LEAST_MEASURED else np.ones(len(axis), bool)


def _rms(rows: Array) -> Array:
    """The RMS over the channels that have a value, or 0 if none has."""
    known = np.isfinite(rows)
    return np.sqrt(np.sum(rows**2, -1, np.float64, where=known) / known.sum(-1).clip(1))


def _ratio(above: Array, below: Array | float) -> Array:
    """The quotient, or 1 for background and invalid spectra."""
    return np.divide(above, below, out=np.ones(np.shape(above)), where=(above > 0) & (below > 0))
