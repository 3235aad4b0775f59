"""The scikit-learn transformer protocol, without the slow import of scikit-learn."""

import importlib
import inspect
import sys
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.arrays import as_rows
from dsae.spectra.axis import Array, check_axis
from dsae.spectra.errors import InputError
from dsae.spectra.labels import check_channel_order

_CONTAINERS = ("default", "pandas", "polars")
_LONGEST_SHOWN = 60  # characters of an argument


class Estimator:
    """Subclasses store each constructor argument unchanged under its own name, and define `transform`."""

    wavenumbers: Any
    n_features_in_: int
    feature_names_in_: Array

    _learns: ClassVar[bool] = False

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments by name, as scikit-learn asks for them."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change constructor arguments by name, and return the estimator."""
        known = self.get_params()
        for name, value in params.items():
            if name not in known:
                raise InputError(f"{type(self).__name__} has no parameter '{name}': choose from {', '.join(known)}")
            setattr(self, name, value)
        if "reference" in params:
            self._forget_references()
        return self

    def fit(self, spectra: Any, y: Any = None) -> Self:
        """Note the number and the names of the channels. Nothing else is learned; this is here for `Pipeline`."""
        self._note_features(spectra)
        return self

    def transform(self, spectra: Any) -> Any:
        raise NotImplementedError

    def fit_transform(self, spectra: Any, y: Any = None, **fit_params: Any) -> Any:
        """`fit` with `y` and `fit_params`, then `transform` of the same spectra."""
        return self.fit(spectra, y, **fit_params).transform(spectra)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose what `transform` returns for (spectra, channels). With `details` it is always an array.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            An array, or a table of that library. None changes nothing.
        """
        if transform is not None:
            if transform not in _CONTAINERS:
                raise InputError(f"transform is {transform!r}: choose from {', '.join(_CONTAINERS)}")
            self._sklearn_output_config = {"transform": transform}
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """The names of the channels that `transform` returns.

        Parameters
        ----------
        input_features : (channels,) array of str, optional
            By default the names that `fit` saw, or else the wavenumbers as text.

        Returns
        -------
        (channels,) array of str
        """
        if input_features is None:
            input_features = getattr(self, "feature_names_in_", None)
        if input_features is None and self.wavenumbers is None and hasattr(self, "n_features_in_"):
            input_features = [f"x{number}" for number in range(self.n_features_in_)]
        if input_features is None:
            input_features = _channel_names(self.wavenumbers)
        names = np.array(input_features, dtype=object)
        if len(names) != (count := getattr(self, "n_features_in_", len(names))):
            raise InputError(f"input_features should have length equal to the {count} channels, not {len(names)}")
        if not np.array_equal(names, getattr(self, "feature_names_in_", names)):
            raise InputError("input_features is not equal to feature_names_in_: give the names that fit saw, or none")
        return names[self._channels_out()]

    def _channels_out(self) -> Array | slice:
        """The channels that `transform` keeps."""
        return slice(None)

    def _note_features(self, spectra: Any) -> None:
        check_channel_order(spectra, self.wavenumbers)
        self._forget_features()
        if spectra is not None:
            self.n_features_in_ = as_rows(spectra)[0].shape[1]
        if (names := _column_names(spectra)) is not None:
            self.feature_names_in_ = names

    def _forget_references(self) -> None:
        """Drop what `fit` made of the argument `reference`."""
        for name in ("reference_", "references_"):
            vars(self).pop(name, None)

    def _forget_features(self) -> None:
        for name in ("n_features_in_", "feature_names_in_"):
            vars(self).pop(name, None)

    def _check_features(self, spectra: Any) -> None:
        """Refuse a table whose columns are not those that `fit` saw, as they would be taken for other wavenumbers."""
        names = _column_names(spectra)
        if names is not None and not np.array_equal(names, getattr(self, "feature_names_in_", names)):
            raise InputError("the table's columns differ from those that fit saw: give the same ones, in that order")

    def _contained(self, result: Array, spectra: Any, wavenumbers: ArrayLike | None = None) -> Any:
        """The result as `set_output` asks. `wavenumbers` is its axis, if that is not the estimator's own."""
        container = getattr(self, "_sklearn_output_config", {}).get("transform")
        # The steps that dsae makes for itself are never fitted, and so keep their arrays whatever the global setting.
        if container is None and hasattr(self, "n_features_in_") and "sklearn" in sys.modules:
            import sklearn

            container = sklearn.get_config()["transform_output"]
        if container in (None, "default") or result.ndim != 2:
            return result
        names = self.get_feature_names_out() if wavenumbers is None else _channel_names(wavenumbers)
        library = importlib.import_module(container)
        if container == "polars":
            return library.DataFrame(result, schema=list(names), orient="row")
        return library.DataFrame(result, spectra.index if isinstance(spectra, library.DataFrame) else None, names)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=["float64", "float32"]),
            input_tags=InputTags(allow_nan=True, three_d_array=True),
            requires_fit=self._learns,
        )

    def __repr__(self) -> str:
        """With the arguments that are short and are not the default."""
        parameters = inspect.signature(type(self)).parameters
        shown = []
        for name, value in self.get_params().items():
            text = repr(value)
            if len(text) <= _LONGEST_SHOWN and text != repr(parameters[name].default):
                shown.append(f"{name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _channel_names(wavenumbers: ArrayLike | None) -> list[str]:
    return [np.format_float_positional(value, trim="-") for value in check_axis(wavenumbers)]


def _column_names(spectra: Any) -> Array | None:
    names = list(getattr(spectra, "columns", ()))
    return np.array(names, dtype=object) if names and all(isinstance(name, str) for name in names) else None
