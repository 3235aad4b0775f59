"""`DSAE`, the descattering autoencoder as a scikit-learn transformer."""

import copy
import json
import os
import threading
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.reference import AUTO
from dsae.io.files import PathLike, Protected, bundled, user_path
from dsae.model.engines import EngineOptions
from dsae.model.layout import OPTICS
from dsae.model.model_file import Model
from dsae.model.predictor import Channels, Explanation, Predictor, explain
from dsae.model.pretrained import pretrained_model
from dsae.model.references import MOST_POOLED, References, Sample, references_from_raw
from dsae.model.trust import MAP_MEANINGS, Details
from dsae.prediction.given_references import NO_REFERENCE, check_overlap, given_references
from dsae.preprocess.atmosphere import shows_vapour
from dsae.spectra.arrays import as_rows, channels_last, sampled_rows
from dsae.spectra.axis import Array, as_slice, check_axis
from dsae.spectra.correction import Corrected, Plan
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.estimator import Estimator
from dsae.spectra.labels import check_channel_order, labelled_axis, takes_labels
from dsae.spectra.status import Status

# Threads that first use a model at the same time share one predictor.
_MAKING_PREDICTOR = threading.Lock()
_TRIED_FOR_VAPOUR = 32


class DSAE(Estimator):
    """A network that estimates the optics of each spectrum, and removes them.

    Get one from `pretrained` or `load`, or train one with `DSAE(wavenumbers).fit(raw, corrected)`.

    Parameters
    ----------
    wavenumbers : (channels,) array, optional
        In cm⁻¹: the axis that `fit` uses, and that `transform` assumes when given none, as in a `Pipeline`.
    filters, kernel_sizes, strides : sequence of int, optional
        One for each layer. Giving any of them chooses and shapes the paper's network.
    architecture : {"optics", "paper"}, default "optics"
        What `fit` trains if there is no model yet.
    device : {"auto", "cpu", "cuda", "mps"}, default "auto"
    precision : {"auto", "float32"}, default "auto"
        "auto" uses 16-bit numbers on processors that are faster with them. That moves the output by up to a few
        parts in a thousand.
    n_jobs : int, optional
        Threads; by default one for each core. This, `device` and `precision` apply to `fit` as well.
    engine : {"auto", "torch"}, default "auto"
        "auto" runs the default network as a compiled kernel, and with torch where that cannot run.
    reference : optional
        What `transform` uses when it is given none, as in a `Pipeline`. `fit` learns "auto" from its spectra.
    """

    __module__ = "dsae"
    comparison_: Any  # after fine-tuning, a `ModelComparison` with the starting model

    references_: References | None  # after `fit`, what it made of `reference`

    _learns = True
    _model: Model | None = None
    _files: tuple[str, ...] = ()  # that the model was loaded from
    _last_predictor: Predictor | None = None

    def __init__(
        self,
        wavenumbers: ArrayLike | None = None,
        filters: Sequence[int] | None = None,
        kernel_sizes: Sequence[int] | None = None,
        strides: Sequence[int] | None = None,
        *,
        architecture: str = OPTICS,
        device: str = "auto",
        precision: str = "auto",
        n_jobs: int | None = None,
        engine: str = "auto",
        reference: Any = None,
    ) -> None:
        self.wavenumbers = wavenumbers
        self.filters = filters
        self.kernel_sizes = kernel_sizes
        self.strides = strides
        self.architecture = architecture
        self.device = device
        self.precision = precision
        self.n_jobs = n_jobs
        self.engine = engine
        self.reference = reference

    @classmethod
    def pretrained(cls, name: str = "general", folder: PathLike | None = None, **params: Any) -> Self:
        """A model by name.

        Parameters
        ----------
        name : str, default "general"
            "general" is for transmission and "transflection" for reflecting slides. "fungi" is the paper's, downloaded
            once.
        folder : path, optional
            Where the two files of "fungi" are, in place of the download.
        **params
            Constructor arguments, such as `device`.
        """
        self = cls._from_model(pretrained_model(name, folder), **params)
        self._files = (str(bundled("checkpoints") / f"{name}.safetensors"),)
        if folder is not None:
            self._files += (os.path.abspath(Path(folder, "wns.npz")),)
        return self

    @classmethod
    def load(cls, path: PathLike, **params: Any) -> Self:
        """A model from its file.

        Parameters
        ----------
        path : str or os.PathLike
            A `.safetensors` file.
        **params
            Constructor arguments, such as `device`.

        Returns
        -------
        DSAE
        """
        self = cls._from_model(Model.load(path), **params)
        self._files = (os.path.abspath(user_path(path)),)
        return self

    @classmethod
    def _from_model(cls, model: Model, **params: Any) -> Self:
        self = cls(**{"architecture": model.architecture["name"]} | params)
        self._model = model
        return self

    @property
    def model_(self) -> Model:
        """The trained model: its `axis`, `range`, `preprocess` steps, `training` record and `checksum()`."""
        if self._model is None:
            from dsae.spectra.not_fitted import NotFittedError

            raise NotFittedError(
                "this DSAE is not trained: call fit(raw, corrected), or use DSAE.pretrained() or DSAE.load()"
            )
        return self._model

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the model's file.

        Parameters
        ----------
        path : str or os.PathLike
            A `.safetensors` file.
        overwrite : bool, default False
            Whether an existing file may be replaced. The one it was loaded from is never replaced by another model.
        """
        source = Protected(self._files).threatened_by(user_path(path))
        if source and Model.load(source).checksum() != self.model_.checksum():
            raise InputError(f"{path} is what this model was made from, and is never replaced: choose another name")
        self.model_.save(path, overwrite)

    def fit(self, spectra: ArrayLike, y: ArrayLike | None = None, seed: int = 0, **options: Any) -> Self:
        """Train on raw spectra and their corrections. A trained model is fine-tuned.

        Parameters
        ----------
        spectra : (..., channels) array
            Raw absorbance on the estimator's axis.
        y : (..., channels) array, optional
            The corrected spectra. Given labels or nothing, as by a `Pipeline`, a trained model stays as it is,
            and only its `reference` is learned.
        seed : int, default 0
        **options
            Keys of the `trainer` configuration, such as `max_epochs`.

        Returns
        -------
        self
        """
        spectra, y = channels_last(spectra), channels_last(y)
        check_channel_order(spectra, self.wavenumbers)
        if self._model is not None and not _are_spectra(y, spectra):
            return self._fit_references(spectra)
        if y is None or np.shape(y) != np.shape(spectra):
            raise InputError("training needs corrected spectra of the same shape as the raw ones: fit(raw, corrected)")
        if hasattr(y, "dims") and hasattr(spectra, "dims") and y.dims != spectra.dims:
            raise InputError(f"the corrected spectra have the dimensions {y.dims}: give them those of the raw ones")
        axis = self._axis(_given_axis(spectra, None), np.shape(spectra)[-1])
        check_channel_order(y, axis)
        from dsae.training.fitting import fit_model, measured_source

        shapes = {name: getattr(self, name) for name in ("filters", "kernel_sizes", "strides")}
        shapes = {name: [int(v) for v in values] for name, values in shapes.items() if values is not None}
        architecture = {"name": "paper" if shapes else self.architecture, **shapes}
        architecture |= {"second_pass": True} if architecture["name"] == OPTICS else {}
        source = measured_source(spectra, y, axis, seed)
        self._model, self.comparison_ = fit_model(self._model, source, architecture, seed, options, self._options())
        return self._fit_references(spectra)

    def _fit_references(self, spectra: Any) -> Self:
        self._forget_references()
        self._note_features(spectra)
        if self.reference is not None:
            rows, _ = as_rows(spectra)
            axis = self._axis(_given_axis(spectra, None), rows.shape[1])
            self.references_ = self._references(self.reference, rows, axis)
        return self

    def _references(self, reference: Any, rows: Array, axis: Array) -> References | None:
        """What an argument `reference` stands for, when these rows are to be corrected."""
        if reference is None and hasattr(self, "references_"):
            return self.references_
        given = given_references(self.reference if reference is None else reference, self.model_, axis)
        if given is not AUTO:
            return given
        return references_from_raw(self._predictor(), [Sample.valid_part(sampled_rows(rows, MOST_POOLED), axis)])

    def fit_pure(self, spectra: Any, wavenumbers: ArrayLike | None = None, seed: int = 0, **options: Any) -> Self:
        """Fine-tune on simulations from scatter-free spectra of a sample, as `data=pure` does.

        Parameters
        ----------
        spectra : (..., channels) array
            Absorbance of a film or a pellet, from one spectrum to thousands.
        wavenumbers : (channels,) array, optional
            In cm⁻¹. By default the estimator's own.
        seed : int, default 0
        **options
            Keys of the `trainer` configuration, and `shapes`, `objects`, `variation` or `validation_size`.

        Returns
        -------
        self
            With the new model, and in `comparison_` how it does beside the old one.
        """
        from dsae.training.fitting import fine_tune

        wavenumbers = _given_axis(spectra, wavenumbers)
        wavenumbers = self.wavenumbers if wavenumbers is None else wavenumbers
        self._model, self.comparison_ = fine_tune(self._predictor(), channels_last(spectra), wavenumbers, seed, options)
        return self

    @takes_labels
    def transform(
        self, spectra: ArrayLike, wavenumbers: ArrayLike | None = None, details: bool = False, reference: Any = None
    ) -> Any:
        """Correct spectra.

        Parameters
        ----------
        spectra : (..., channels) array, or what `dsae.read` returns
            Absorbance. Labelled spectra bring their axis, and the results then have their labels.
        wavenumbers : (channels,) array, optional
            In cm⁻¹. By default the estimator's own.
        details : bool, default False
            Whether to return each spectrum's scale, trust and status too.
        reference : optional
            With a reference, a second pass removes most of what a cell's shape does to its band ratios. "auto" makes
            references from these spectra. Give `details.references` of another call to correct both alike. Scatter-free
            spectra serve too: as a file, as what `dsae.read` returns, or as (wavenumbers, spectra). By default the
            estimator's own; with none, each spectrum is corrected by itself.

        Returns
        -------
        corrected : (..., channels) array
            Normalised. Background, invalid spectra and channels outside the model's range are NaN.
        details : Details
            Only with `details`. Its arrays have the leading shape of `spectra`.
        """
        if wavenumbers is None:
            self._check_features(spectra)
        corrected, found, _ = self._apply(spectra, wavenumbers, reference)
        _warn_of_vapour(corrected, found.status, self._axis(wavenumbers, corrected.shape[-1]))
        return (corrected, found) if details else self._contained(corrected, spectra, wavenumbers)

    def encode(self, spectra: ArrayLike, wavenumbers: ArrayLike | None = None) -> Array:
        """The bottleneck vector of each spectrum, which describes its chemistry and its scatter.

        Parameters
        ----------
        spectra : (..., channels) array
            Absorbance.
        wavenumbers : (channels,) array, optional
            In cm⁻¹. By default the estimator's own.

        Returns
        -------
        (..., latent) array
        """
        return self._apply(spectra, _given_axis(spectra, wavenumbers), NO_REFERENCE, encode=True)[2]

    @takes_labels
    def explain(self, spectra: ArrayLike, wavenumbers: ArrayLike | None = None, reference: Any = None) -> Explanation:
        """What the correction removes from each spectrum.

        Parameters
        ----------
        spectra : (..., channels) array
            Absorbance.
        wavenumbers : (channels,) array, optional
            In cm⁻¹. By default the estimator's own.
        reference : optional
            As for `transform`.

        Returns
        -------
        Explanation
            `baseline`, `gain` and `dispersion`, each in the shape of `spectra`. With the results of `transform`,
            `baseline + gain * corrected * scale + dispersion` gives the spectra back, after the model's own steps.
        """
        rows, shape = as_rows(spectra)
        channels = Channels.for_model(self.model_, self._axis(wavenumbers, rows.shape[1]), warn=True)
        return explain(self._predictor(), rows, shape, channels, self._references(reference, rows, channels.given))

    def _axis(self, wavenumbers: ArrayLike | None, n_channels: int) -> Array:
        return check_axis(self.wavenumbers if wavenumbers is None else wavenumbers, n_channels)

    def corrected_channels(self, axis: Array, warn: bool = False) -> Array:
        """The channels that the model corrects.

        Parameters
        ----------
        axis : (channels,) array
            In cm⁻¹.
        warn : bool, default False
            Whether to warn of channels outside the model's range.

        Returns
        -------
        int array
            Indices into `axis`, by ascending wavenumber.
        """
        return Channels.for_model(self.model_, check_axis(axis), warn).indices

    def plan(self, wavenumbers: Array, serial: bool = False) -> Plan:
        """This model on an axis, as `dsae.correct` uses it.

        Parameters
        ----------
        wavenumbers : (channels,) array
            In cm⁻¹.
        serial : bool, default False
            Whether to keep to one thread.

        Returns
        -------
        Plan
            The channels that are corrected, a function for each block of spectra, and what to record.
        """
        model = self.model_
        channels = Channels.for_model(model, wavenumbers)
        predictor = self._predictor()
        attrs = {"model_sha256": predictor.checksum}
        if credit := model.training.get("credit"):
            attrs["model_credit"] = credit
        # A fault in the options is raised here, and not by each chunk of a lazy result.
        predictor.engine()
        references = getattr(self, "references_", None)
        if references:
            check_overlap(references, wavenumbers)
            attrs["references"] = json.dumps(references.record(), separators=(",", ":"))
        apply = partial(_correct_block, predictor, channels, serial, references)
        settings = {"model_preprocess": model.preprocess}
        return Plan(np.sort(channels.indices), apply, settings, attrs, self._files, dict(MAP_MEANINGS))

    def _with_references(self, references: References | None) -> Self:
        """A copy that is fitted with these, and shares this one's engine."""
        copied = copy.copy(self)
        copied.references_, copied._last_predictor = references, self._predictor()
        return copied

    def _options(self) -> EngineOptions:
        return EngineOptions(self.device, self.precision, self.n_jobs, self.engine)

    def _predictor(self) -> Predictor:
        """The same one, and so the same engine, until the model or an option changes."""
        with _MAKING_PREDICTOR:
            last = self._last_predictor
            if last is None or last.model is not self.model_ or last.options != self._options():
                last = self._last_predictor = Predictor(self.model_, self._options())
            return last

    def _apply(
        self, spectra: ArrayLike, wavenumbers: ArrayLike | None, reference: Any, encode: bool = False
    ) -> tuple[Array, Details, Array]:
        predictor = self._predictor()
        rows, shape = as_rows(spectra)
        channels = Channels.for_model(predictor.model, self._axis(wavenumbers, rows.shape[1]), warn=True)
        references = self._references(reference, rows, channels.given)
        return predictor.run(rows, shape, channels, encode=encode, references=references)

    def __sklearn_clone__(self) -> Self:
        """A clone keeps the weights, which are to a pretrained model what the reference is to EMSC."""
        clone = copy.copy(self)
        clone._forget_features()
        clone._forget_references()
        return clone

    def __sklearn_is_fitted__(self) -> bool:
        return self._model is not None

    def __repr__(self) -> str:
        if self._model is None:
            return super().__repr__()
        slide = "transflection" if self._model.mirror else "transmission"
        return f"<{super().__repr__()} for {slide}, sha256 {self._model.checksum()[:12]}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_predictor": None}


def _correct_block(
    predictor: Predictor, channels: Channels, serial: bool, references: References | None, block: Array
) -> Corrected:
    corrected, found, _ = predictor.run(*as_rows(block), channels, serial, references=references)
    return Corrected(corrected[..., as_slice(np.sort(channels.indices))], **found.maps())


def _warn_of_vapour(corrected: Array, status: Array, axis: Array) -> None:
    """`transform` treats each spectrum by itself, so it cannot decide to remove vapour as `dsae.correct` does."""
    ok = np.flatnonzero(status == Status.OK)
    rows = corrected.reshape(-1, len(axis))[ok[:: len(ok) // _TRIED_FOR_VAPOUR + 1]]
    order = np.argsort(axis)
    channels = order[np.isfinite(rows).all(0)[order]]
    if len(rows) and shows_vapour(rows[:, channels], axis[channels], np.nanmax(rows, axis=1).mean()):
        message = (
            "these spectra have lines of water vapour, which transform lets through: use dsae.correct, which removes "
            'them, or first apply dsae.preprocess.Atmosphere(wavenumbers, method="linear")'
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def _given_axis(spectra: Any, wavenumbers: ArrayLike | None) -> ArrayLike | None:
    """That of labelled spectra, unless one is given."""
    check_channel_order(spectra, wavenumbers)
    is_labelled = "wavenumber" in getattr(spectra, "dims", ())
    return labelled_axis(spectra) if is_labelled and wavenumbers is None else wavenumbers


def _are_spectra(y: Any, spectra: Any) -> bool:
    """Whether `y` holds targets to train on, rather than nothing or a `Pipeline`'s labels."""
    shape = np.asarray(y).shape
    return len(shape) >= 2 and shape[-1:] == np.asarray(spectra).shape[-1:]
