"""Corrections other than scatter, each a scikit-learn transformer on (..., channels)."""

from dsae.preprocess.atmosphere import Atmosphere
from dsae.preprocess.baseline import Baseline
from dsae.preprocess.basic import Crop, Normalise, SavitzkyGolay
from dsae.preprocess.denoise import Denoise
from dsae.preprocess.fringes import Fringes
from dsae.preprocess.remove import Remove

__all__ = ["Atmosphere", "Baseline", "Crop", "Denoise", "Fringes", "Normalise", "Remove", "SavitzkyGolay"]


def __dir__() -> list[str]:
    return __all__
