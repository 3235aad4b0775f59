"""Applying a model to many spectra: choosing its channels, correcting in chunks, and showing what was removed."""

import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dsae.model.diagnostics import Diagnostics
from dsae.model.engines import Engine, EngineOptions, Materials, Regridding, Runner, TorchEngine, make_engine
from dsae.model.filters import detail_channels
from dsae.model.layout import LEAST_MEASURED, NARROWEST_WINDOW
from dsae.model.model_file import Model
from dsae.model.trust import MAP_MEANINGS, Details, empty_logit, judge, warn_if_other_slide
from dsae.preprocess.steps import parse_steps, plan_steps
from dsae.spectra.arrays import as_rows, channels_within, has_values, repair
from dsae.spectra.axis import Array, as_slice, check_resolution, covered, gaps
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.flaws import Flaws, warn_of_flaws
from dsae.spectra.gaps import gap_groups
from dsae.spectra.status import MAPS, Status, has_material, map_type
from dsae.spectra.threads import for_chunks, ignoring, thread_count

# How far short of the core range an axis may end, in cm⁻¹: two steps of a coarse instrument.
_SLACK = 8.0
# The core range is probed at this many points, and gaps may hide a few of them.
_PROBES = 200
_MOST_MISSING = 10
_MOST_NAMED = 3

# Spectra judged at once. Each chunk has a fixed cost, but every thread should get more than one.
_SMALLEST_CHUNK, _LARGEST_CHUNK = 1024, 4096
_CHUNKS_PER_THREAD = 2

# The "spectra", the "latent" vectors and each map by its name, and the counts of flaws in each chunk.
_Outcome = tuple[dict[str, Array], list[Array]]

# Threads that first use a model at the same time share one engine.
_MAKING_ENGINE = threading.Lock()


@dataclass(frozen=True)
class Channels:
    """`indices` pick, by ascending wavenumber, the channels of the `given` axis that make up `axis`."""

    given: Array
    indices: Array
    axis: Array
    _steps: Callable[[Array], Array]
    _after_steps: slice | Array

    @classmethod
    def for_model(cls, model: Model, given: Array, warn: bool = False, unmeasured: Array | None = None) -> "Channels":
        """`unmeasured` is a mask of the channels that are to count as a gap."""
        steps, kept = plan_steps(parse_steps(model.preprocess), given)
        indices = channels_within(given, *_to_ends(model.range, given), "the model", warn)
        indices = indices[np.isin(indices, kept)]
        if unmeasured is not None:
            indices = indices[~unmeasured[indices]]
        if len(indices) < 2:
            raise InputError("the spectra have no values in the model's range: check the axis")
        check_resolution(given[indices])
        if model.any_window:
            _check_window(given[indices])
        else:
            _check_core(given[indices], model.core)
        return cls(given, indices, given[indices], steps, as_slice(np.searchsorted(kept, indices)))

    def by_gaps(self, model: Model, rows: Array) -> Iterator[tuple[Array, "Channels"]]:
        """The numbers of the rows that have the same gaps, with their channels. Gaps that are too wide are kept."""
        for at, measured in gap_groups(rows, self.given):
            own = self
            if not measured[self.indices].all():
                with suppress(InputError):
                    own = Channels.for_model(model, self.given, unmeasured=~measured)
            yield at, own

    def prepare(self, rows: Array) -> Array:
        """Rows on the given axis, after the model's own steps, as contiguous float32 on `axis`."""
        return np.require(self._steps(rows)[:, self._after_steps], np.float32, ["C", "A", "W"])


def _to_ends(limits: tuple[float, float], given: Array) -> tuple[float, float]:
    """The limits, moved out to an end of the axis that lies less than a step beyond them."""
    axis = np.sort(given)
    low, high = limits
    if axis[0] < low < min(axis[1], axis[0] + _SLACK):
        low = axis[0]
    if max(axis[-2], axis[-1] - _SLACK) < high < axis[-1]:
        high = axis[-1]
    return low, high


def _check_window(axis: Array) -> None:
    span = axis[-1] - axis[0]
    measured = np.diff(axis)[~gaps(axis)].sum()
    if span < NARROWEST_WINDOW - 2 * _SLACK or measured < LEAST_MEASURED - 2 * _SLACK:
        held = f", with only {measured:.0f} cm-1 between their gaps" if measured < span - _SLACK else ""
        raise InputError(
            f"the model needs a window of {NARROWEST_WINDOW:.0f} cm-1 or more, of which gaps may take half, and "
            f"the spectra cover {axis[0]:.0f}-{axis[-1]:.0f}{held}: give a wider range, or use a classical method"
        )


def _check_core(axis: Array, core: tuple[float, float]) -> None:
    needs = f"the model needs all of {core[0]:.0f}-{core[1]:.0f} cm-1"
    remedy = "use the general model, a classical method, or train a model"
    probes = np.linspace(core[0] + _SLACK, core[1] - _SLACK, _PROBES)
    missing = probes[~covered(axis, probes)]
    if len(missing) and (missing[0] < axis[0] or missing[-1] > axis[-1]):
        raise InputError(f"{needs}, and the spectra cover only {axis[0]:.0f}-{axis[-1]:.0f}: {remedy}")
    if len(missing) > _MOST_MISSING:
        inside = np.flatnonzero(gaps(axis) & (axis[1:] > core[0]) & (axis[:-1] < core[1]))
        widest = np.sort(inside[np.argsort(-np.diff(axis)[inside])[:_MOST_NAMED]])
        named = " and ".join(f"{round(axis[i], -1):.0f}-{round(axis[i + 1], -1):.0f}" for i in widest)
        raise InputError(f"{needs}, and the spectra have a gap at about {named}: give them uncut, {remedy}")


class Cropped(NamedTuple):
    """Corrections on only the channels that the model corrected."""

    spectra: Array  # (spectra, channels)
    trust: Array
    status: Array
    other_slide: Array
    axis: Array  # ascending
    channels: Array  # where those lie in the given axis


@dataclass(eq=False)
class Predictor:
    """A model with the engine that runs it. The engine is made when first needed, and is left out of pickles."""

    model: Model
    options: EngineOptions = field(default_factory=EngineOptions)
    _engine: Engine | None = None

    @cached_property
    def checksum(self) -> str:
        """The model's, which takes longer than the correction of a few spectra."""
        return self.model.checksum()

    def engine(self) -> Engine:
        with _MAKING_ENGINE:
            if self._engine is None:
                self._engine = make_engine(self.model, self.options)
            return self._engine

    def run(
        self,
        rows: Array,
        shape: tuple[int, ...],
        channels: Channels,
        serial: bool = False,
        encode: bool = False,
        references: Materials | None = None,
    ) -> tuple[Array, Details, Array]:
        """The corrections of (spectra, channels), their details and, with `encode`, latent vectors, all in `shape`."""
        run_on = partial(self._run_on, serial=serial, encode=encode, references=references)
        found, flaw_counts = self._run_by_gaps(run_on, rows, channels)
        shaped = {name: values.reshape(shape + values.shape[1:]) for name, values in found.items()}
        corrected, latent = shaped.pop("spectra"), shaped.pop("latent")
        details = Details(**shaped, references=references)
        warn_of_flaws(flaw_counts, len(rows))
        warn_if_other_slide(self.model, details)
        return corrected, details, latent

    def _run_by_gaps(self, run_on: Callable[[Array, Channels], _Outcome], rows: Array, channels: Channels) -> _Outcome:
        """Each spectrum on its own channels. Sorting them takes time, so it is left until one is seen to have a gap."""
        first = channels
        if len(rows):
            ((_, first),) = channels.by_gaps(self.model, rows[:1])
        found, flaw_counts = run_on(rows, first)
        suspect = np.flatnonzero(found["status"] == Status.INVALID) if first is channels else np.arange(len(rows))
        for at, own in channels.by_gaps(self.model, rows[suspect]):
            if not np.array_equal(own.indices, first.indices):
                part, more_counts = run_on(rows[suspect[at]], own)
                flaw_counts += more_counts
                for name, values in part.items():
                    found[name][suspect[at]] = values
        return found, flaw_counts

    def _run_on(
        self, rows: Array, channels: Channels, serial: bool, encode: bool, references: Materials | None
    ) -> _Outcome:
        model, engine = self.model, self.engine()
        axis = channels.axis
        columns = as_slice(channels.indices)
        every = np.arange(rows.shape[1])
        runner = engine.on_axis(axis, encode, references)

        def run(rows: Array, out: Array, empty_from: float = np.inf) -> Diagnostics:
            diagnostics = runner(rows, out, empty_from)
            if references:
                diagnostics.add_error(references.error)
            return diagnostics

        corrected = np.empty(rows.shape, rows.dtype)
        corrected[:, np.delete(every, channels.indices)] = np.nan
        maps: dict[str, Array] = {name: np.empty(len(rows), map_type(name)) for name in (*MAPS, *MAP_MEANINGS)}
        latents = {0: np.empty((len(rows), 0), np.float32)}
        flaw_counts: list[Array] = []
        in_place = rows.dtype == np.float32 and np.array_equal(channels.indices, every)

        def work(chunk: slice) -> None:
            with np.errstate(all="ignore"):
                block, valid = repair(channels.prepare(rows[chunk]), axis)
                out = corrected[chunk] if in_place else np.empty_like(block)
                diagnostics = run(block, out, empty_logit(model))
                flaws = Flaws.find(block, axis, diagnostics.outline, valid)
                complete = partial(_complete, run, block, out, diagnostics.heads)
                verdict = judge(model, diagnostics, flaws, block, out, axis, valid, complete)
            if verdict.status.any():
                out[~has_material(verdict.status)] = np.nan
                diagnostics.latent[verdict.status == Status.INVALID] = np.nan
                flaw_counts.append(flaws.counts)
            if not in_place:
                corrected[chunk, columns] = out
            for name, values in verdict.maps().items():
                maps[name][chunk] = values
            if encode:
                latents[chunk.start] = diagnostics.latent

        threads = 1 if engine.threaded or serial else thread_count(self.options.n_jobs)
        size = np.clip(len(rows) // (_CHUNKS_PER_THREAD * threads), _SMALLEST_CHUNK, _LARGEST_CHUNK)
        for_chunks(work, len(rows), int(size), threads)
        latent = np.concatenate([latents[start] for start in sorted(latents)])
        return maps | {"spectra": corrected, "latent": latent}, flaw_counts

    def cropped(self, rows: Array, axis: Array, serial: bool = False, quiet: bool = False) -> Cropped:
        """The corrections of (spectra, channels), without the channels that would be NaN in all of them.

        `quiet` hides the warnings about the spectra, for those that are simulated or will be corrected again.
        """
        # Its warning comes only once, and is about the machine.
        self.engine()
        with ignoring(InputWarning) if quiet else nullcontext():
            channels = Channels.for_model(self.model, axis)
            corrected, found, _ = self.run(*as_rows(rows), channels, serial)
        kept = channels.indices
        if (measured := has_values(corrected)[kept]).any():
            kept = kept[measured]
        spectra = np.ascontiguousarray(corrected[:, as_slice(kept)])
        return Cropped(spectra, found.trust, found.status, found.other_slide, axis[kept], kept)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_engine": None}


def _complete(run: Runner, rows: Array, out: Array, heads: Array, wanted: Array) -> None:
    """Run the spectra of a mask again, and leave none of them out."""
    chosen = rows[wanted]
    corrected = np.empty_like(chosen)
    heads[wanted] = run(chosen, corrected).heads
    out[wanted] = corrected


@dataclass
class Explanation:
    """The optics that a model found, each in the shape of the spectra:

    `spectra = baseline + gain * corrected * scale + dispersion`

    `baseline` is smooth, but for carbon dioxide. `gain` says how strongly bands were recorded beside those of
    an even film. It is smooth too, except that it dips under a band that was saturated. `dispersion` is the rest,
    which skews each band. Background is all baseline.
    """

    baseline: Array
    gain: Array
    dispersion: Array


def explain(
    predictor: Predictor, rows: Array, shape: tuple[int, ...], channels: Channels, references: Materials | None
) -> Explanation:
    """For (spectra, channels), in `shape`.

    The corrections come from the predictor's own engine, so that the parts add up with the results of `transform`.
    The curves come from torch, since the compiled kernel does not keep them.
    """
    model = predictor.model
    if not model.any_window:
        raise InputError(
            f"a {model.architecture['name']} network draws its result, and has no optics to show: "
            "use general or transflection, or a model trained from them"
        )
    corrected, found, _ = predictor.run(rows, (len(rows),), channels, references=references)
    parts = np.full((3, *rows.shape), np.nan, rows.dtype)
    engine = TorchEngine(model, predictor.options.device, "float32", predictor.options.n_jobs)
    for at, own in channels.by_gaps(model, rows) if len(rows) else ():
        block = repair(own.prepare(rows[at]), own.axis)[0]
        cells = np.ix_(at, own.indices)
        parts[:, cells[0], cells[1]] = _parts(engine, references, block, own.axis, corrected[cells], found.scale[at])
    return Explanation(*parts.reshape(len(parts), *shape, rows.shape[1]))


def _parts(
    engine: TorchEngine, references: Materials | None, rows: Array, axis: Array, corrected: Array, scale: Array
) -> list[Array]:
    """The fields of an `Explanation`, for (spectra, channels) on an ascending axis."""
    model = engine.model
    regridding = Regridding.between(axis, model.axis)
    to_axis = regridding.to_axis
    *_, bridged, _, gain, baseline = engine.on_grid(engine.in_detail(axis, references), regridding, rows)
    gas = (rows - to_axis(bridged)) * ~detail_channels(model.axis, axis)[1]

    material = scale[:, None] > 0
    with np.errstate(all="ignore"):
        gain = np.where(material, to_axis(gain) / (model.normalisation["rms"] * scale[:, None]), 0)
        baseline = np.where(material, to_axis(baseline) + gas, rows)
        dispersion = np.where(material, rows - baseline - gain * corrected * scale[:, None], 0)
    invalid = np.isnan(scale)
    gain[invalid] = baseline[invalid] = dispersion[invalid] = np.nan
    return [baseline, gain, dispersion]
