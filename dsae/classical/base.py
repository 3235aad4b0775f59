"""`ReferenceCorrector`, the base class of the EMSC family: checks, chunking, statuses and plans."""

import copy
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.fitting import (
    PER_CHANNEL,
    Solver,
    allocate,
    band_size,
    binned,
    empty_fit,
    fit_in_parts,
    frames_of_set,
)
from dsae.classical.reference import (
    AUTO,
    MEAN,
    Frame,
    MeanReference,
    ReferenceSet,
    is_learned,
    make_frame,
    mean_reference,
    on_own_axis,
    reference_maker,
    reference_range,
    warn_if_unlike,
)
from dsae.spectra.arrays import as_rows, channels_within, in_blocks, noise_level, repair, sampled_rows
from dsae.spectra.axis import Array, as_slice, check_axis, interpolate
from dsae.spectra.blank import has_bands, is_blank
from dsae.spectra.correction import MOST_TOGETHER, Corrected, Plan, files_behind
from dsae.spectra.errors import InputWarning, setting
from dsae.spectra.estimator import Estimator
from dsae.spectra.flaws import Flaws, Outline, warn_of_flaws
from dsae.spectra.gaps import GapGroup, gap_groups
from dsae.spectra.labels import labelled_axis, takes_labels
from dsae.spectra.status import Status, has_material
from dsae.spectra.threads import for_chunks, single_threaded_libraries

# Advice to try reference=auto is given above this share of failed fits, and from this many.
_MANY_FAILED = 0.2
_FEWEST_FAILED = 5
_SURE = 5.0  # standard errors, by which a scaling must exceed zero
_ROUNDING = 1e-12  # the noise of a noiseless spectrum, as a share of its peak
_MOST_NOISE = 2.0  # `noise_level`, which is slow, cannot exceed so many times the RMS step between channels
_UNRECORDED = ("wavenumbers", "verbose", "n_jobs")
_PER_CHANNEL_SETTINGS = ("weights", "interferents", "analytes")


@dataclass
class FitDetails:
    """What the fit found for each spectrum, in the leading shape of the input. Invalid spectra hold NaN."""

    coefs: Array
    residuals: Array
    status: Array
    # With reference="auto": the references that were made, and which of them each spectrum was fitted with.
    references: Any = field(default=None, kw_only=True)
    reference_numbers: Any = field(default=None, kw_only=True)

    @property
    def scaling_coefs(self) -> Array:
        """How much of the reference each spectrum held: the amount of material."""
        return self.coefs[..., 0]

    @property
    def scale(self) -> Array:
        return self.scaling_coefs

    @property
    def rmses(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.sqrt(np.nansum(self.residuals**2, -1) / np.isfinite(self.residuals).sum(axis=-1))


class ReferenceCorrector(Estimator):
    reference: Any
    reference_: dict[str, Any]  # after `fit`, the record of what it made of "auto" or "mean"
    wavenumbers: Any
    n_jobs: int | None = None
    verbose: bool = False

    _chunk: int | None = 256  # None where spectra are corrected together
    # In a linear fit, a scaling lost in the noise means no material; in a Mie fit, that the fit has failed.
    _linear: ClassVar[bool] = False
    _finds_blanks = False  # whether its solver gives them the status background by itself
    _details_class: ClassVar[type[FitDetails]] = FitDetails
    # Set on the copies that fit with one of a set of references.
    _one_of_set = False
    # Set on the copy that serves as a step, so that the corrector after it sees background and not invalid spectra.
    _passes_background = False

    def fit(self, spectra: Any, y: Any = None) -> Self:
        """Make the reference from these spectra if it is "auto" or "mean", so that all later ones are corrected alike.

        Parameters
        ----------
        spectra : (..., channels) array
            Raw absorbance on the corrector's axis.
        y : ignored
        """
        self._forget_references()
        self._note_features(spectra)
        if self.learns_from_data and spectra is not None:
            rows, _ = as_rows(spectra)
            axis = check_axis(labelled_axis(spectra) if self.wavenumbers is None else self.wavenumbers, rows.shape[1])
            self.reference_ = self.learned_from(rows, axis).reference.record()
        return self

    @takes_labels
    def transform(self, spectra: ArrayLike, details: bool = False, check_correlation: bool = True) -> Any:
        """Correct spectra.

        Parameters
        ----------
        spectra : (..., channels) array
            Absorbance on the corrector's axis.
        details : bool, default False
            Whether to return the fit too.
        check_correlation : bool, default True
            Whether to warn if the reference is unlike the mean spectrum.

        Returns
        -------
        corrected : (..., channels) array
            Background and invalid spectra are NaN.
        details : FitDetails
            Only with `details`.
        """
        self._check_features(spectra)
        rows, shape = as_rows(spectra)
        axis = self._axis(rows.shape[1])
        corrector = self.learned_from(rows, axis)
        if not self._chunk and len(rows) > MOST_TOGETHER:
            corrector = corrector._apart(partial(sampled_rows, rows), axis)
        frame = make_frame(corrector.reference, axis)
        groups = gap_groups(rows, axis)
        if isinstance(corrector.reference, ReferenceSet) or len(groups) > 1:
            results = corrector._fit_in_parts(rows, axis, frame, groups)
        else:
            results = corrector._fit(rows, frame.within(groups[0].measured), details, check_correlation)
        shaped = {name: values.reshape(shape + values.shape[1:]) for name, values in results.items()}
        corrected = shaped.pop("corrected")
        if not details:
            return self._contained(corrected, spectra)
        fit = self._details(**shaped)
        if fit.reference_numbers is not None:
            fit.references = corrector.reference
        elif check_correlation:
            _warn_if_many_failed(fit.status)
        return corrected, fit

    @property
    def learns_from_data(self) -> bool:
        """Whether its references are yet to be made from the spectra that it is to correct."""
        return is_learned(self.reference)

    def learned_from(self, spectra: Array, wavenumbers: Array) -> Self:
        """This corrector, or if it `learns_from_data`, a copy with the references of `fit` or else of these spectra.

        Parameters
        ----------
        spectra : (..., channels) array
            Raw absorbance.
        wavenumbers : (channels,) array
            In cm⁻¹.
        """
        if not self.learns_from_data:
            return self
        maker = reference_maker(self.reference)
        copied = copy.copy(self)
        if hasattr(self, "reference_"):
            copied.reference = (maker or MeanReference).from_record(self.reference_)
        else:
            copied.reference = maker.learn(spectra, wavenumbers) if maker else mean_reference(spectra, wavenumbers)
        return copied

    def _apart(self, sample: Callable[[int], Array], axis: Array) -> Self:
        """A copy that has learned from a sample to correct each spectrum alone. Only those without `_chunk` need it."""
        raise NotImplementedError

    def _fit_in_parts(self, rows: Array, axis: Array, frame: Frame, groups: list[GapGroup]) -> dict[str, Array]:
        """Fit the spectra in parts, each of which has the same gaps and the same reference."""
        is_set = isinstance(self.reference, ReferenceSet)
        numbers = self.reference.choose(rows, axis, self.n_jobs) if is_set else np.zeros(len(rows), int)
        parts = []
        for at, measured in groups:
            own = frame.within(measured)
            for each in frames_of_set(self.reference, own) if is_set else [own]:
                if len(members := at[numbers[at] == each.number]):
                    parts.append((members, each))

        usual = frame.within(groups[0].measured)
        copied = self._for_parts(usual)
        fit = partial(copied._fit, details=True, check_correlation=False)
        results = fit_in_parts(fit, empty_fit(copied._solver(usual), usual), parts, rows)
        results["status"][numbers < 0] = Status.BACKGROUND
        results["coefs"][numbers < 0] = 0
        if self._passes_background:
            results["corrected"][numbers < 0] = rows[numbers < 0]
        return results | {"reference_numbers": numbers} if is_set else results

    def _for_parts(self, frame: Frame) -> Self:
        """A copy with its number of components fixed on this frame, so that all parts give details of one shape."""
        copied = copy.copy(self)
        copied._one_of_set = isinstance(self.reference, ReferenceSet)
        if getattr(copied, "n_components", 0) is None:
            template = empty_fit(self._solver(frame), frame)
            del template["corrected"]
            copied.set_params(n_components=getattr(self._details(**template), "n_mie_components", None))
        return copied

    def _fit(self, rows: Array, frame: Frame, details: bool, check_correlation: bool) -> dict[str, Array]:
        size = self._chunk or max(len(rows), 1)
        channels = as_slice(frame.channels)
        title = type(self).__name__ if self.verbose and self._chunk else ""
        # Blocks of spectra run side by side, each on one thread.
        with single_threaded_libraries():
            solve = self._solver(frame)
            results = allocate(empty_fit(solve, frame), rows, keep_all=details)
            totals = np.zeros((math.ceil(len(rows) / size), len(frame.axis)))
            flaw_counts: list[Array] = []

            def work(chunk: slice) -> None:
                block = np.array(rows[chunk, channels], np.float64, order="C")
                block, valid = repair(block, frame.axis)
                block = block if valid.all() else block[valid]
                at = np.flatnonzero(valid) + chunk.start
                totals[chunk.start // size] = block.sum(0)
                with np.errstate(all="ignore"):
                    fit = solve(block)
                    flaws = Flaws.find(block, frame.axis, Outline.measure(block, frame.axis))
                    status = self._status(fit, block, frame)
                flaw_counts.append(flaws.counts)
                fit["status"] = np.where(flaws.doubtful & (status != Status.NOT_CONVERGED), Status.UNFAMILIAR, status)
                fit["status"][flaws.padded], fit["corrected"][flaws.padded] = Status.INVALID, np.nan
                # Noise divided by a scaling near zero would look like a cell.
                empty = fit["status"] == Status.BACKGROUND
                fit["corrected"][empty] = block[empty] if self._passes_background else np.nan
                for name, target in results.items():
                    target[_cells(at, channels) if name in PER_CHANNEL else at] = fit[name]

            for_chunks(work, len(rows), size, self.n_jobs, title)
        warn_of_flaws(flaw_counts, len(rows))
        if check_correlation:
            warn_if_unlike(totals.sum(0), frame.reference)
        return results

    def plan(self, wavenumbers: Array, serial: bool = False) -> Plan:
        """This corrector, moved to an axis, as `dsae.correct` uses it.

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
        moved, channels = self.for_axis(wavenumbers)
        if serial:
            moved.n_jobs = 1
            moved.verbose = False
        settings = {name: value for name, value in self.get_params().items() if name not in _UNRECORDED}
        attrs = {}
        if isinstance(self.reference, ReferenceSet):
            settings["reference"] = AUTO
            attrs["references"] = json.dumps(self.reference.record(), separators=(",", ":"))
        elif isinstance(self.reference, MeanReference):
            settings["reference"] = MEAN
            attrs["references"] = json.dumps(self.reference.record(), separators=(",", ":"))
        apply = partial(moved._correct_part, channels)
        apart = None if self._chunk else partial(moved._correct_part_apart, channels)
        return Plan(channels, apply, settings, attrs, files_behind(settings), apart=apart)

    def _correct_part_apart(self, channels: Array, sample: Callable[[int], Array]) -> Callable[[Array], Corrected]:
        learned = self._apart(lambda count: np.take(sample(count), channels, axis=-1), self.wavenumbers)
        return partial(learned._correct_part, channels)

    def _correct_part(self, channels: Array, block: Array) -> Corrected:
        corrected, fit = self.transform(np.take(block, channels, axis=-1), details=True)
        return Corrected(corrected, fit.scale, np.full(block.shape[:-1], np.nan), fit.status)

    def for_axis(self, wavenumbers: Array) -> tuple[Self, Array]:
        """A copy for the part of another axis that the reference covers.

        Parameters
        ----------
        wavenumbers : (channels,) array
            In cm⁻¹.

        Returns
        -------
        corrector
        kept : (kept channels,) int array
            The ascending indices of that part.
        """
        moved = copy.copy(self)
        moved._forget_features()
        own = wavenumbers if self.wavenumbers is None else check_axis(self.wavenumbers)
        if not isinstance(self.reference, str) and not on_own_axis(self.reference):
            moved.reference = (own, self.reference)
        kept = np.sort(channels_within(wavenumbers, *reference_range(moved.reference), "the reference"))
        moved.wavenumbers = wavenumbers[kept]
        for name in _PER_CHANNEL_SETTINGS:
            values = getattr(self, name, None)
            if values is not None and np.size(values):
                their_axis = check_axis(own, np.shape(values)[-1])
                setattr(moved, name, interpolate(np.asarray(values, float), their_axis, moved.wavenumbers))
        return moved, kept

    def as_step(self, wavenumbers: Array) -> tuple[Self, Array]:
        """What `for_axis` returns, but the copy leaves background as it is, for a later corrector to find."""
        moved, kept = self.for_axis(wavenumbers)
        moved._passes_background = True
        return moved, kept

    def _status(self, fit: dict[str, Array], block: Array, frame: Frame) -> Array:
        scaling = fit["coefs"][:, 0]
        rounding = _ROUNDING * np.maximum(block.max(1), -block.min(1))
        strength = _strength(abs(scaling) * np.sqrt(np.mean(frame.reference**2)), block, rounding)
        unsure = ~_explains_bands(fit, frame, rounding) if self._linear else np.ones(len(block), bool)
        empty = np.zeros(len(block), bool)
        if self._finds_blanks:
            empty = fit["status"] == Status.BACKGROUND
        else:
            empty[unsure] = is_blank(block[unsure], frame.axis)
        if self._linear and (faint := unsure & ~empty & (strength <= 1)).any():
            empty[faint] = ~has_bands(block[faint], frame.axis)
        # A fit averages the noise of all channels.
        is_lost = strength * np.sqrt(len(frame.axis)) <= _SURE
        failed = is_lost | ~(scaling > 0) | ~np.isfinite(fit["corrected"]).all(1)
        return np.select([empty, failed], [Status.BACKGROUND, Status.NOT_CONVERGED], fit.get("status", Status.OK))

    def _axis(self, n_channels: int) -> Array:
        return check_axis(self.wavenumbers, n_channels)

    def _solver(self, frame: Frame) -> Solver:
        raise NotImplementedError

    def _details(self, **arrays: Array) -> FitDetails:
        return self._details_class(**arrays)


def _strength(sizes: Array, spectra: Array, rounding: Array) -> Array:
    """The size of each fitted reference, in units of the noise of one channel. Above _SURE it may be too low."""
    squared_steps = np.concatenate([np.vecdot(own, own) for own in map(np.diff, in_blocks(spectra))])
    noise = _MOST_NOISE * np.sqrt(squared_steps / (spectra.shape[1] - 1))
    weak = ~(sizes > _SURE * (noise + rounding))
    noise[weak] = noise_level(spectra[weak])
    return sizes / (noise + rounding)


def _explains_bands(fit: dict[str, Array], frame: Frame, rounding: Array) -> Array:
    """Whether the reference's bands are surely in each spectrum, judged by what a linear fit leaves at their width."""
    reference = frame.reference[None]
    # Neighbouring bends share their noise, so about half of them count.
    count = binned(reference, frame.axis).shape[1] / 2
    explained = fit["coefs"][:, 0] * band_size(reference, frame.axis)
    return explained * np.sqrt(count) > _SURE * (band_size(fit["residuals"], frame.axis) + rounding)


def _cells(rows: Array, channels: slice | Array) -> tuple[Any, ...]:
    """The index of those channels in those rows."""
    return (rows, channels) if isinstance(channels, slice) else np.ix_(rows, channels)


def _warn_if_many_failed(status: Array) -> None:
    failed = int((status == Status.NOT_CONVERGED).sum())
    fitted = int(has_material(status).sum())
    if failed >= _FEWEST_FAILED and failed > _MANY_FAILED * fitted:
        message = f"many fits failed with this reference ({failed} of {fitted}): try {setting('reference', 'auto')}"
        warnings.warn(message, InputWarning, stacklevel=3)
