"""Remove Mie scattering from infrared spectra of cells and tissue."""

import lazy_loader

from dsae.classical import auto_reference
from dsae.version import __version__ as __version__

# The stub is the one list of public names. Each is imported when first used, so that `dsae --help` stays instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


auto_reference.default_maker = lambda: __getattr__("AutoReference")()
