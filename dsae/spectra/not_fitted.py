"""`NotFittedError`. It has a module of its own because it needs scikit-learn, which is slow to import."""

import sklearn.exceptions

from dsae.spectra.errors import InputError


class NotFittedError(InputError, sklearn.exceptions.NotFittedError):
    """An estimator was used before it had learned anything."""
