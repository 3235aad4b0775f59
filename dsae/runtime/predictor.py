"""Applying a trained model to many spectra, chunk by chunk and on several threads."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dsae.errors import InputWarning
from dsae.networks.model_file import Model
from dsae.runtime.channels import Channels
from dsae.runtime.engines import Engine, EngineOptions, Materials, make_engine
from dsae.runtime.trust import MAP_MEANINGS, Details, judge, warn_if_other_slide
from dsae.spectra.arrays import as_rows, has_values, repair
from dsae.spectra.axis import Array, as_slice
from dsae.spectra.flaws import Flaws, warn_of_flaws
from dsae.status import MAPS, Status, has_material, map_type
from dsae.system.parallel import for_chunks, thread_count
from dsae.system.process_state import ignoring

# Spectra judged at once. Each chunk has a fixed cost, but every thread should get more than one.
_SMALLEST_CHUNK, _LARGEST_CHUNK = 512, 4096
_CHUNKS_PER_THREAD = 2

# The "spectra", the "latent" vectors and each map by its name, and the counts of flaws in each chunk.
_Outcome = tuple[dict[str, Array], list[Array]]

# Threads that first use a model at the same time share one engine.
_MAKING_ENGINE = threading.Lock()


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
        run = engine.on_axis(axis, encode, references)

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
                diagnostics = run(block, out)
                if references:
                    diagnostics.add_error(references.error)
                flaws = Flaws.of(block, axis, diagnostics.outline, valid)
                verdict = judge(model, diagnostics, flaws, block, out, axis, valid)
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

        `quiet` hides the warnings, for spectra that are simulated and so say nothing about a user's data.
        """
        with ignoring(InputWarning) if quiet else nullcontext():
            channels = Channels.of(self.model, axis)
            corrected, found, _ = self.run(*as_rows(rows), channels, serial)
        kept = channels.indices
        if (measured := has_values(corrected[:, kept])).any():
            kept = kept[measured]
        return Cropped(corrected[:, kept], found.trust, found.status, found.other_slide, axis[kept], kept)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_engine": None}
