"""The add-on for Quasar and Orange, which needs the `quasar` extra: `Descatter` and its widget."""

from dsae.spectra.errors import require

require("Orange", "quasar")

from dsae.quasar.preprocessor import Descatter  # noqa: E402

__all__ = ["Descatter"]


def __dir__() -> list[str]:
    return __all__
