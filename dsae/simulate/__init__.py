"""Scattered spectra whose pure absorbance is known: for training, testing and benchmarks."""

from dsae.simulate.images import microscope_image, phantom
from dsae.simulate.published import pissot_pairs, solheim_pairs
from dsae.simulate.simulator import Simulator

__all__ = ["Simulator", "microscope_image", "phantom", "pissot_pairs", "solheim_pairs"]


def __dir__() -> list[str]:
    return __all__
