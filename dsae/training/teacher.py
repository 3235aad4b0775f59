"""Training pairs from measured files: a classical method, the teacher, gives the targets.

The quality filter of Magnussen et al. (2020) picks the corrections that are good enough to train on.
"""

import json
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dsae.classical.base import ReferenceCorrector
from dsae.classical.emsc import EMSC
from dsae.classical.me_emsc import MeEMSC
from dsae.classical.reference import ReferenceSet, make_frame, reference_range
from dsae.io.caches import cache_name, load_arrays, store_arrays
from dsae.spectra.arrays import channels_within, repair
from dsae.spectra.axis import Array, Resampler, interpolate, within
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.pairs import Pairs
from dsae.spectra.status import Status
from dsae.version import __version__

SILENT_REGIONS = ((1850, 2250), (2420, 2600))
_BANDS = (1000, 1800)  # cm⁻¹
_FEWEST_BAND_CHANNELS = 50
_HIGH_PERCENTILE = 95
_WINDOW = 50  # cm⁻¹. A mean over this keeps what is left of the scatter, and loses the noise.

_MARGIN = 20  # cm⁻¹ kept beyond each end of the axis, for resampling


@dataclass(frozen=True)
class QualityFilter:
    """`background` is a share of a file's high EMSC scaling; `silent` of a corrected spectrum's RMS.

    A spectrum that stopped before `min_iterations` is still mostly the reference. One whose cosine to the reference
    is below `min_likeness` has diverged, and so has one with a negative scaling, which turns its bands upside down.
    """

    background: float = 0.15
    min_iterations: int = 5
    min_likeness: float = 0.5
    silent: float = 0.15
    keep_inverted: bool = False

    def is_background(self, raw: Array, axis: Array, references: list[Any]) -> Array:
        """Which spectra have a low EMSC scaling. Only the bands are fitted, or scatter would count as material."""
        part = within(axis, _BANDS)
        if part.sum() <= _FEWEST_BAND_CHANNELS:
            part = np.ones(len(axis), bool)
        correctors = (EMSC(reference, axis).for_axis(axis[part])[0] for reference in references)
        fits = [emsc.transform(raw[:, part], details=True, check_correlation=False)[1] for emsc in correctors]
        scaling = np.max([np.where(fit.status == Status.OK, fit.scale, 0) for fit in fits], axis=0)
        return scaling <= self.background * np.percentile(scaling, _HIGH_PERCENTILE)

    def faults(
        self, corrected: Array, scale: Array, iterations: Array | None, axis: Array, reference: Array
    ) -> dict[str, Array]:
        """A mask for each reason to drop a corrected spectrum. `reference` is one row, or a row for each."""
        size = np.sqrt(np.mean(corrected**2, axis=1))
        likeness = np.mean(corrected * reference, axis=1) / size / np.sqrt(np.mean(reference**2, axis=-1))
        lows = [low for start, end in SILENT_REGIONS for low in range(start, end - _WINDOW + 1, _WINDOW)]
        bands = [within(axis, (low, low + _WINDOW)) for low in lows]
        levels = np.array([corrected[:, band].mean(1) for band in bands if band.any()] or [0 * size])
        return {
            "diverged": ~(((scale > 0) | self.keep_inverted) & (likeness >= self.min_likeness)),
            "stopped too early": np.zeros(len(size), bool) if iterations is None else iterations < self.min_iterations,
            "scatter left in the silent regions": np.sqrt(np.mean(levels**2, axis=0)) > self.silent * size,
        }


class MeasuredFile(NamedTuple):
    """Spectra from one file, the line of the image that each came from, and the references that may suit them."""

    name: str
    rows: Array
    axis: Array
    lines: Array
    references: list[Any]

    @property
    def automatic(self) -> bool:
        return isinstance(self.references[0], ReferenceSet)


class Taught(NamedTuple):
    """The pairs that one file gave, with their lines, and how many spectra each filter dropped."""

    pairs: Pairs
    lines: Array
    dropped: Counter[str]
    cached: bool


def common_axis(samples: Sequence[MeasuredFile]) -> Array:
    """The first file's axis, ascending, where every file and reference has values."""
    axis = np.sort(samples[0].axis)
    for sample in samples:
        axis = axis[channels_within(axis, sample.axis.min(), sample.axis.max(), sample.name)]
        for reference in sample.references:
            axis = axis[channels_within(axis, *reference_range(reference), "the reference")]
    return axis


@dataclass
class Teacher:
    """`make(reference, axis)` gives the corrector. Its results are kept in `cache`, by content and settings."""

    make: Callable[[Any, Array], ReferenceCorrector]
    settings: str
    quality: QualityFilter
    cache: Path

    def teach(self, sample: MeasuredFile, axis: Array) -> Taught:
        raw, valid = _on_axis(sample, axis)
        lines = sample.lines[valid]
        references = np.array([make_frame(reference, axis).reference for reference in sample.references])
        references /= references.max(1, keepdims=True)

        blank = self.quality.is_background(raw, axis, list(references)) if len(raw) else np.zeros(0, bool)
        raw = raw[~blank]
        lines = lines[~blank]
        learned = sample.references[0] if sample.automatic else None
        fit, cached = self._cached(raw, axis, references, learned)
        if learned:
            # These references are close already, so an early stop is no sign of failure.
            fit.pop("iterations", None)
            references = interpolate(learned.spectra, learned.wavenumbers, axis)
        keep, faults = self._filter(fit, axis, references)
        dropped = Counter({"invalid": int((~valid).sum()), "background": int(blank.sum()), **faults})
        pairs = Pairs(raw, fit["pure"], abs(fit["scale"]), np.zeros(len(raw), np.uint8))
        return Taught(pairs.take(keep), lines[keep], dropped, cached)

    def _filter(self, fit: dict[str, Array], axis: Array, references: Array) -> tuple[Array, dict[str, int]]:
        """Which corrections to keep, and how many were dropped for each reason. Only the first reason counts."""
        used = references[fit["choice"]]
        with np.errstate(all="ignore"):
            faults = self.quality.faults(fit["pure"], fit["scale"], fit.get("iterations"), axis, used)
        keep = np.ones(len(used), bool)
        counts = {}
        for reason, mask in faults.items():
            counts[reason] = int((keep & mask).sum())
            keep &= ~mask
        return keep, counts

    def _cached(
        self, raw: Array, axis: Array, references: Array, learned: ReferenceSet | None
    ) -> tuple[dict[str, Array], bool]:
        """The teacher's fit, and whether it came from the cache."""
        record = json.dumps(learned.record() if learned else None)
        arrays = (array.tobytes() for array in (raw, axis, references))
        path = self.cache / cache_name(__version__, self.settings, record, str(raw.shape), *arrays)
        if fit := load_arrays(path):
            return fit, True
        fit = self._correct_by(learned, raw, axis) if learned else self._correct(raw, axis, references)
        if not store_arrays(path, fit, private=True):
            message = f"the teacher's results cannot be kept in {self.cache}: set data.cache to a writable folder"
            warnings.warn(message, InputWarning, stacklevel=2)
        return fit, False

    def _correct_by(self, learned: ReferenceSet, raw: Array, axis: Array) -> dict[str, Array]:
        pure, fit = self.make(learned, axis).transform(raw, details=True)
        # The filter takes a scaling of zero for a fit that has failed.
        scale = np.where(fit.status == Status.OK, fit.scale, 0).astype(np.float32)
        return {"choice": fit.reference_numbers.clip(0), "pure": pure, "scale": scale}

    def _correct(self, raw: Array, axis: Array, references: Array) -> dict[str, Array]:
        choice = _closest_reference(raw, axis, references)
        result = {"choice": choice, "pure": np.empty_like(raw), "scale": np.empty(len(raw), np.float32)}
        for i in np.unique(choice):
            chosen = choice == i
            corrector = self.make(references[i], axis)
            pure, fit = corrector.transform(raw[chosen], details=True)
            result["pure"][chosen] = pure
            result["scale"][chosen] = fit.scale
            # Only ME-EMSC starts from the reference and stops by itself, so only its count means anything.
            if isinstance(corrector, MeEMSC):
                result.setdefault("iterations", np.zeros(len(raw), int))[chosen] = fit.n_iterations
        return result


def _on_axis(sample: MeasuredFile, axis: Array) -> tuple[Array, Array]:
    """The file's valid spectra, resampled, and the mask of those that were valid."""
    order = np.argsort(sample.axis)
    ascending = sample.axis[order]
    inside = order[(ascending >= axis[0] - _MARGIN) & (ascending <= axis[-1] + _MARGIN)]
    rows, valid = repair(np.take(sample.rows, inside, axis=1).astype(np.float32), sample.axis[inside])
    return Resampler.between(sample.axis[inside], axis)(rows[valid]), valid


def _closest_reference(raw: Array, axis: Array, references: Array) -> Array:
    """Later iterations fit any spectrum well, so only the first shows which reference is the closest."""
    if len(references) == 1:
        return np.zeros(len(raw), int)
    errors = []
    for reference in references:
        _, fit = MeEMSC(reference, axis, max_iter=1).transform(raw, details=True, check_correlation=False)
        errors.append(np.where(fit.scale > 0, fit.rmses, np.inf))
    return np.argmin(errors, axis=0)


def check_enough(taught: Sequence[Taught], least: int) -> None:
    kept = sum(len(part.lines) for part in taught)
    dropped = sum((part.dropped for part in taught), Counter())
    if kept >= least:
        return
    advice = {
        "invalid": "check the files for NaN and constant spectra",
        "background": "check that the reference suits the sample, or lower data.filter.background",
        "diverged": "try data.reference=auto, a reference closer to the sample, or method=crmiesc",
        "stopped too early": "weak spectra stop early, so lower method.tol or data.filter.min_iterations",
        "scatter left in the silent regions": "try a closer reference, or raise data.filter.silent",
    }
    if dropped.total() - dropped["background"] > kept:
        # Most of an image may rightly be background.
        del dropped["background"]
    worst = dropped.most_common(1)[0][0] if dropped.total() > kept else None
    remedy = f"most were dropped as '{worst}': {advice[worst]}" if worst else "add more files, or lower data.min_pairs"
    raise InputError(f"only {kept} training pairs are left and {least} are needed: {remedy}")
