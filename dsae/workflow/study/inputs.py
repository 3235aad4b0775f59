"""The files of a study, read one at a time and put on one axis."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from dsae.analysis.arrays import has_spectrum
from dsae.errors import InputError, InputWarning
from dsae.preprocess.sampling import batches_of
from dsae.preprocess.steps import Chain, learns, plan_steps
from dsae.settings.commands import AnalyzeSettings
from dsae.spectra.arrays import BLOCK_VALUES
from dsae.spectra.axis import Array
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.record import recorded_steps
from dsae.status import Status
from dsae.study.cautions import listed
from dsae.study.noise import relative_noise
from dsae.study.samples import INCLUDED, LOW_TRUST, OUTSIDE
from dsae.system.process_state import ignoring
from dsae.workflow.paths.inputs import blamed_on, read_input
from dsae.workflow.paths.small_files import region_of
from dsae.workflow.selection import (
    Steps,
    Survey,
    accepted,
    plan_measures,
    shared_axis,
    status_map,
    survey_image,
    trusted,
)
from dsae.workflow.study.groups import GroupRow
from dsae.workflow.study.labels import UNLABELLED, Membership, memberships

_MOST_BLOCKS_READ = 8
# The noise is measured in about this many spectra of a block.
_NOISE_SAMPLE = 200
_LABELS = np.array([status.label for status in Status], object)
# What can differ in how results were made, and how to read each from a result's attributes.
_MAKING: dict[str, Callable[[Mapping[str, str]], str | None]] = {
    "methods": lambda record: _first_run(record).get("method"),
    "models": lambda record: _first_run(record).get("model_sha256"),
    "steps": lambda record: str(recorded_steps(record)),
    "settings": lambda record: _first_run(record).get("settings"),
    "references": lambda record: _first_run(record).get("references"),
}


class Header(NamedTuple):
    """What must be known of every file before any is measured. `shape` is that of the maps."""

    survey: Survey
    shape: tuple[int, ...]
    provenance: dict[str, str]
    is_result: bool
    memberships: list[Membership]


class Block(NamedTuple):
    """Consecutive spectra of a file, along its rows.

    `labels` has a value for each spectrum under "spectrum", "status" and whichever of "row", "column", "x", "y",
    "name", "trust" and "scale" the file has. `fates` says what became of each, and `rows` holds the included ones.
    `own_rows` holds the same as the file has them, and `values` their bands and ratios.
    `members` has the index of each one's sample among those of the file, or UNLABELLED.
    """

    labels: dict[str, Array]
    fates: Array
    rows: Array
    own_rows: Array
    values: dict[str, Array]
    members: Array
    noise: Array  # of some of the included spectra, and otherwise NaN


def read_header(path: Path, row: GroupRow | None, steps: Steps, settings: AnalyzeSettings) -> Header:
    """Warnings wait until the spectra are read."""
    with ignoring(InputWarning):
        image = without_unmeasured(read_input(path, settings))
    # A table keeps no record of its making, and its attributes only say how it was read.
    is_recorded = image.attrs.keys() & {"method", "settings"}
    provenance = {key: str(value) for key, value in image.attrs.items()} if is_recorded else {}
    with blamed_on(path):
        samples, members = memberships(image, row, settings)
        wanted = accepted(status_map(image), settings.keep_flagged) & region_of(image, settings.roi)
        survey = survey_image(image, wanted & (members != UNLABELLED).reshape(wanted.shape), steps)
    return Header(survey, image.shape[:-1], provenance, "status" in image.coords, samples)


def lines_of(image: xr.DataArray) -> Iterator[tuple[xr.DataArray, slice]]:
    """Blocks of lines of a size to work on, each with the slice of the image's spectra, counted along its rows."""
    per_line = math.prod(image.shape[1:-1])
    lines = max(1, BLOCK_VALUES // (per_line * image.shape[-1]))
    # A mosaic's chunks are taller than a block, and would be read again for each.
    read_at_once = max(lines, min(image.chunks[0][0], _MOST_BLOCKS_READ * lines)) if image.chunks else len(image)
    for top in range(0, len(image), read_at_once):
        band = image[top : top + read_at_once].compute()
        for start in range(0, len(band), lines):
            block = band[start : start + lines]
            yield block, slice((top + start) * per_line, (top + start + len(block)) * per_line)


def unlike_in(headers: Mapping[str, Header]) -> str | None:
    """The first thing in which the records of how these files were corrected differ, such as "models", if any."""
    return next((what for what in _MAKING if len(_sorted_by(what, headers)) > 1), None)


def unlike_corrections(headers: Mapping[str, Header]) -> str | None:
    """Say how files, given by name, were corrected differently. None if their records agree."""
    if (what := unlike_in(headers)) is None:
        return None
    one, other, *_ = _sorted_by(what, headers)
    return (
        f"The files were corrected with different {what}, which can pass for chemistry: "
        f"{listed(one)} against {listed(other)}. No finding is confirmed. Correct them all in one run."
    )


def _sorted_by(what: str, headers: Mapping[str, Header]) -> list[list[str]]:
    """The names of the files that have a record, in lists of those that agree in this part of it."""
    kinds = defaultdict(list)
    for name, header in headers.items():
        if header.provenance:
            kinds[_MAKING[what](header.provenance)].append(name)
    return list(kinds.values())


def _first_run(record: Mapping[str, str]) -> Mapping[str, str]:
    """The record of the run that corrected the scatter, where a later one only applied steps."""
    return _first_run(json.loads(record["corrected_by"])) if "corrected_by" in record else record


def header_cautions(headers: Mapping[str, Header], axis: Array) -> Iterator[str]:
    """Where files, given by name, were not measured or corrected alike."""
    if raw := [name for name, header in headers.items() if not header.is_result]:
        yield f"Not results of predict, so scatter and background may be in them: {listed(raw)}."
    if unlike := unlike_corrections(headers):
        yield unlike
    first, *others = (np.sort(header.survey.axis) for header in headers.values())
    if any(not np.array_equal(first, other) for other in others):
        yield (
            f"The files have different axes, and are compared over {axis[0]:.0f}-{axis[-1]:.0f} cm-1. "
            "If the axis goes with the group, the instrument's settings can pass for chemistry."
        )


class Reader:
    """Gives the spectra of files on the channels that all have measured, preprocessed, and with their measures."""

    def __init__(self, surveys: Mapping[str, Survey], steps: Steps, settings: AnalyzeSettings) -> None:
        self.shared = shared_axis(list(surveys.values()))
        # A step that learns keeps every channel, and is planned for each file.
        self._prepare, kept = plan_steps([step for step in steps if not learns(step)], self.shared)
        self.axis = self.shared[kept]
        self.measures = plan_measures(surveys, self.axis, steps, settings)
        self._steps = steps
        self._settings = settings

    def blocks(self, path: Path, row: GroupRow | None, survey: Survey) -> Iterator[Block]:
        """Every spectrum of a file, in its order."""
        image = without_unmeasured(read_input(path, self._settings))
        with blamed_on(path):
            if self._settings.use_scale and "scale" not in image.coords:
                raise InputError("use_scale needs the scale that predict writes, and it has none: leave that out")
            members = memberships(image, row, self._settings)[1]
            inside = region_of(image, self._settings.roi).ravel() & (members != UNLABELLED)
            is_trusted = trusted(image, self._settings.min_trust).ravel()
            prepare = self._learned_from(image, survey) if any(map(learns, self._steps)) else self._prepare
            for lines, at in lines_of(image):
                yield self._block(lines, at.start, members[at], inside[at], is_trusted[at], survey, prepare)

    def prepared(self, spectra: Array) -> tuple[Array, Array]:
        """Mean spectra on the shared axis after the steps that learn nothing, and their axis."""
        return self._prepare(spectra), self.axis

    def _learned_from(self, image: xr.DataArray, survey: Survey) -> Chain:
        """Each file's steps learn from it alone, so that the files stay independent of each other."""
        spectra = image.data * image["scale"].values[..., None] if self._settings.use_scale else image.data

        def sample() -> Iterator[Array]:
            return (survey.on_shared_axis(rows, self.shared) for rows in batches_of(spectra))

        return plan_steps(self._steps, self.shared, sample)[0]

    def _block(
        self,
        part: xr.DataArray,
        first: int,
        members: Array,
        inside: Array,
        is_trusted: Array,
        survey: Survey,
        prepare: Chain,
    ) -> Block:
        labels = _labels(part, first)
        status = labels["status"]
        spectra = part.values.reshape(-1, part.shape[-1])
        status[(status == Status.OK) & ~has_spectrum(spectra)] = Status.BACKGROUND

        chosen = np.flatnonzero(accepted(status, self._settings.keep_flagged) & inside & is_trusted)
        own = spectra[chosen] * labels["scale"][chosen, None] if self._settings.use_scale else spectra[chosen]
        rows = prepare(survey.on_shared_axis(own, self.shared)) if len(chosen) else np.empty((0, len(self.axis)))
        whole = np.isfinite(rows).all(1)
        status[chosen[~whole]] = Status.INVALID

        noise = np.full(len(spectra), np.nan)
        sampled = slice(None, None, 1 + len(chosen) // _NOISE_SAMPLE)
        noise[chosen[sampled]] = relative_noise(survey.on_shared_axis(own[sampled], survey.whole))
        labels["status"] = _LABELS[status]
        is_accepted = accepted(status, self._settings.keep_flagged)
        fates = np.where(is_accepted, np.where(is_trusted, INCLUDED, LOW_TRUST), labels["status"])
        rows, own = rows[whole].astype(float), own[whole]
        values = self.measures.values(rows, own, survey.axis)
        return Block(labels, np.where(inside, fates, OUTSIDE), rows, own, values, members, noise)


def _labels(part: xr.DataArray, first: int) -> dict[str, Array]:
    """With the status as codes."""
    pixels = part.isel(wavenumber=0, drop=True)
    names = [name for name in ("x", "y", "name", "status", "trust", "scale") if name in pixels.coords]
    labels = {name: pixels[name].broadcast_like(pixels).transpose(*pixels.dims).values.ravel() for name in names}
    labels["spectrum"] = first + np.arange(pixels.size)
    if pixels.ndim == 2:
        labels["row"], labels["column"] = np.divmod(labels["spectrum"], pixels.shape[1])
    status = labels.get("status", np.full(pixels.size, Status.OK))
    labels["status"] = np.where(np.isin(status, list(Status)), status, Status.INVALID).astype(int)
    return labels
