"""Analysing corrected spectra: band maps, decompositions, objects, regions, studies, and metrics of a correction."""

from dsae.analysis.decomposition import mcr_als, simplisma
from dsae.analysis.objects import find_objects
from dsae.analysis.regions import polygon_mask
from dsae.spectra.measures import band_map, band_measure, ratio_map
from dsae.spectra.metrics import (
    amide_position,
    correction_score,
    neighbour_noise,
    shape_error,
    spread_score,
    synthetic_score,
)

__all__ = [
    "amide_position",
    "band_map",
    "band_measure",
    "correction_score",
    "find_objects",
    "mcr_als",
    "neighbour_noise",
    "polygon_mask",
    "ratio_map",
    "shape_error",
    "simplisma",
    "spread_score",
    "synthetic_score",
]


def __dir__() -> list[str]:
    return __all__
