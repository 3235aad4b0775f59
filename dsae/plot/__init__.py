"""Matplotlib figures of spectra, corrections and maps, sized for a paper. None of them touches pyplot."""

from dsae.plot.map_figures import maps
from dsae.plot.spectrum_figures import compare, spectra

__all__ = ["compare", "maps", "spectra"]


def __dir__() -> list[str]:
    return __all__
