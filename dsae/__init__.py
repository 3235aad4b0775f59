"""Remove Mie scattering from infrared spectra of cells and tissue."""

import lazy_loader

from dsae.migrations import install_finder
from dsae.version import __version__ as __version__

# The stub is the one list of public names. Each is imported when first used, so that `dsae --help` stays instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


install_finder()
