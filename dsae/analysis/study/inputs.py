"""Reading a study's files one at a time, on one axis, with the group, replicate, split and dose of each spectrum."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from dsae.analysis.objects import OBJECT_FACTS
from dsae.analysis.provenance import Records, provenance, unlike_corrections
from dsae.analysis.raw_files import RawFile
from dsae.analysis.selection import (
    RawRows,
    Steps,
    Survey,
    accepted,
    plan_measures,
    shared_axis,
    status_map,
    survey_image,
    trusted,
)
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.side_files import region_mask
from dsae.analysis.study.design import Group
from dsae.analysis.study.groups import GroupRow, cell_text, plain_heading, unless_missing
from dsae.analysis.study.samples import INCLUDED, LOW_TRUST, OUTSIDE
from dsae.analysis.study.wording import relative_noise
from dsae.io.files import user_path
from dsae.io.paths import blamed_on, read_input
from dsae.io.tables.roles import label_name
from dsae.preprocess.steps import Chain, learns, plan_steps
from dsae.spectra.arrays import BLOCK_VALUES, as_rows, random_batches
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, listed
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.status import MAPS, Status, declared_maps
from dsae.spectra.threads import ignoring
from dsae.spectra.validation import has_spectrum

UNLABELLED = -1
# A label with more values is a name or a measurement of each spectrum.
_MOST_GROUPS = 50
_POSITIONS = ("x", "y")
# A decimal comma, unless it may separate thousands.
_DECIMAL_COMMA = re.compile(r"(?![1-9]\d{0,2},\d{3}$)(\d+),(\d+)$")


_MOST_BLOCKS_READ = 8
# The noise is measured in about this many spectra of a block.
_NOISE_SAMPLE = 200
_LABELS = np.array([status.label for status in Status], object)


class Membership(NamedTuple):
    """What the spectra of one sample share."""

    group: Group
    replicate: str | None


def table_path(groups: str) -> Path | None:
    """The table that `groups=` names, or None if it is a bare word, which names a label."""
    path = user_path(groups)
    return path if path.is_file() or path.suffix or Path(groups).name != groups else None


def named_columns(settings: AnalyzeSettings) -> dict[str, str]:
    """The column or label that each of the keys replicate, split and dose names."""
    named = {"replicate": settings.replicate, "split": settings.split, "dose": settings.dose}
    return {key: name for key, name in named.items() if name}


def memberships(image: xr.DataArray, row: GroupRow | None, settings: AnalyzeSettings) -> tuple[list[Membership], Array]:
    """The samples of a file as they first appear, and each spectrum's index among them, or UNLABELLED.

    What the file's row gives holds for all its spectra. The rest is read from its labels.
    """
    fixed = {"group": row.group, "replicate": row.replicate or "", **row.named} if row else {}
    wanted = {key: name for key, name in named_columns(settings).items() if not (row and key in row.named)}
    if not row:
        wanted["group"] = str(settings.groups)
    combined = np.zeros(math.prod(image.shape[:-1]), int)
    labels = {key: _label(image, key, name, has_table=bool(row)) for key, name in wanted.items()}
    for values in labels.values():
        distinct, codes = np.unique(values, return_inverse=True)
        combined = np.unique(combined * len(distinct) + codes, return_inverse=True)[1]
    firsts = np.unique(combined, return_index=True)[1]

    found: dict[Membership, int] = {}
    index = np.full(len(firsts), UNLABELLED)
    for first in np.sort(firsts):
        texts = fixed | {
            key: unless_missing(cell_text(values[first : first + 1].tolist()[0])) for key, values in labels.items()
        }
        if all(texts[key] for key in labels if key != "dose"):
            group = Group(texts["group"], texts.get("split"), _dose(texts.get("dose", "")))
            index[combined[first]] = found.setdefault(Membership(group, texts.get("replicate") or None), len(found))
    if not row and len({each.group.name for each in found}) > _MOST_GROUPS:
        raise InputError(f"the label {settings.groups} has over {_MOST_GROUPS} values: choose one that names groups")
    if "replicate" in labels and image.ndim > 2 and 2 * len(found) > len(combined):
        raise InputError(f"replicate={settings.replicate} names single pixels, which are no replicates: leave it out")
    return list(found), index[combined]


def check_groups(groups: Sequence[tuple[Group, str]], settings: AnalyzeSettings) -> None:
    """Refuse groups that cannot be compared as the settings ask. Each comes with the place where it is given."""
    places = dict(reversed(groups))
    distinct = list(dict.fromkeys(group for group, _ in groups))
    names = list(dict.fromkeys(group.name for group in distinct))
    if len(names) < 2:
        raise InputError(f"groups={settings.groups} gives fewer than two groups: choose another label, or a table")
    if settings.control is not None and settings.control not in names:
        raise InputError(f"control={settings.control} is no group: choose from {listed(names)}")
    if len({group.split for group in distinct}) == len({group.label for group in distinct}):
        raise InputError(f"split={settings.split} leaves each group by itself: choose another column, or leave it out")
    if settings.dose and all(group.dose is None for group in distinct):
        raise InputError(f"dose={settings.dose} is empty: give the groups their doses")
    for one, other in combinations(distinct, 2):
        if one.label == other.label and None in (one.dose, other.dose):
            empty, filled = (one, other) if one.dose is None else (other, one)
            raise InputError(
                f"{places[empty]} has an empty dose, and its group {one.label} has the dose {filled.dose:g}: fill it in"
            )
        if one.label == other.label:
            raise InputError(
                f"the group {one.label} has several doses, {one.dose:g} in {places[one]} and {other.dose:g} in "
                f"{places[other]}: make a group of each"
            )
        if one.split == other.split and one.dose == other.dose and one.dose is not None:
            raise InputError(
                f"{one.label} and {other.label} both have the dose {one.dose:g}, and a trend follows one treatment: "
                "split by treatment, or leave one's dose empty"
            )


def _label(image: xr.DataArray, key: str, name: str, has_table: bool) -> Array:
    """One value for each spectrum."""
    pixels = image.isel(wavenumber=0, drop=True)
    labels = {
        str(label): pixels[label].broadcast_like(pixels).transpose(*pixels.dims).values.ravel()
        for label in pixels.coords
        if label not in (*_POSITIONS, *MAPS, *declared_maps(image))
    }
    for label, values in labels.items():
        if plain_heading(label) in (plain_heading(name), plain_heading(label_name(name, is_text=True))):
            return values
    typed = f"{'groups' if key == 'group' else key}={name}"
    table = "a column of the table" if has_table else "a table" if key == "group" else ""
    fault = f"{typed} is neither {table} nor a label of this file" if table else f"{typed} is no label of this file"
    known = [
        f"{label} ({listed(list(dict.fromkeys(map(cell_text, values.tolist()))))})" for label, values in labels.items()
    ]
    raise InputError(f"{fault}: choose from {'; '.join(known)}" if known else f"{fault}, which has none")


def _dose(text: str) -> float | None:
    if not text:
        return None
    try:
        dose = float(text.replace(",", ".") if _DECIMAL_COMMA.match(text) else text)
    except ValueError:
        dose = math.nan
    if not math.isfinite(dose):
        raise InputError(f"the dose {text!r} is not a plain number: write it as in 0.5, without its unit")
    return dose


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
    optics: Array | None  # the included spectra as the model of errors describes them, if there is one


def read_header(path: Path, row: GroupRow | None, steps: Steps, settings: AnalyzeSettings, file_count: int) -> Header:
    """Warnings wait until the spectra are read."""
    with ignoring(InputWarning):
        image = without_unmeasured(read_input(path, settings))
    with blamed_on(path):
        samples, members = memberships(image, row, settings)
        wanted = accepted(status_map(image), settings.keep_flagged) & region_mask(image, settings.roi)
        survey = survey_image(image, wanted & (members != UNLABELLED).reshape(wanted.shape), steps, file_count)
    return Header(survey, image.shape[:-1], provenance(image.attrs), "status" in image.coords, samples)


def line_blocks(image: xr.DataArray, raw: xr.DataArray | None) -> Iterator[tuple[xr.DataArray, RawRows | None, slice]]:
    """Blocks of lines of a size to work on, with their raw spectra, and their slice of the image's, along its rows."""
    per_line = math.prod(image.shape[1:-1])
    lines = max(1, BLOCK_VALUES // (per_line * image.shape[-1]))
    # A mosaic's chunks are taller than a block, and would be read again for each.
    read_at_once = max(lines, min(image.chunks[0][0], _MOST_BLOCKS_READ * lines)) if image.chunks else len(image)
    for top in range(0, len(image), read_at_once):
        band = image[top : top + read_at_once].compute()
        raw_band = None if raw is None else raw[top : top + read_at_once].compute()
        for start in range(0, len(band), lines):
            block = band[start : start + lines]
            raw_rows = None
            if raw_band is not None:
                raw_rows = as_rows(raw_band.values[start : start + lines])[0], raw_band["wavenumber"].values
            yield block, raw_rows, slice((top + start) * per_line, (top + start + len(block)) * per_line)


def header_records(headers: Mapping[str, Header]) -> Records:
    return {name: header.provenance for name, header in headers.items()}


def header_cautions(headers: Mapping[str, Header], axis: Array) -> Iterator[str]:
    """Where files, given by name, were not measured or corrected alike."""
    if raw := [name for name, header in headers.items() if not header.is_result]:
        yield f"Not results of predict, so scatter and background may be in them: {listed(raw)}."
    yield from unlike_corrections(header_records(headers), "No finding is confirmed")
    first, *others = (np.sort(header.survey.axis) for header in headers.values())
    if any(not np.array_equal(first, other) for other in others):
        yield (
            f"The files have different axes, and are compared over {axis[0]:.0f}-{axis[-1]:.0f} cm-1. "
            "If the axis goes with the group, the instrument's settings can pass for chemistry."
        )


class Reader:
    """Gives the spectra of files on the channels that all have measured, preprocessed, and with their measures."""

    def __init__(self, headers: Mapping[str, Header], steps: Steps, settings: AnalyzeSettings, has_raw: bool) -> None:
        surveys = {name: header.survey for name, header in headers.items()}
        self.shared = shared_axis(list(surveys.values()))
        # A step that learns keeps every channel, and is planned for each file.
        self.prepare, kept = plan_steps([step for step in steps if not learns(step)], self.shared)
        self.axis = self.shared[kept]
        measures = plan_measures(surveys, self.axis, steps, settings)
        self.measures = measures.with_errors(header_records(headers), list(surveys.values()), steps, settings, has_raw)
        self._steps = steps
        self._settings = settings

    def blocks(self, path: Path, row: GroupRow | None, survey: Survey, raw: RawFile | None) -> Iterator[Block]:
        """Every spectrum of a file, in its order."""
        image = without_unmeasured(read_input(path, self._settings))
        with blamed_on(path):
            if self._settings.use_scale and "scale" not in image.coords:
                raise InputError("use_scale needs the scale that predict writes, and it has none: leave that out")
            members = memberships(image, row, self._settings)[1]
            inside = region_mask(image, self._settings.roi).ravel() & (members != UNLABELLED)
            is_trusted = trusted(image, self._settings.min_trust).ravel()
            prepare = self._learned_from(image, survey) if any(map(learns, self._steps)) else self.prepare
            for lines, raw_rows, at in line_blocks(image, raw.read() if raw and self.measures.errors else None):
                yield self._block(lines, raw_rows, at.start, members[at], inside[at], is_trusted[at], survey, prepare)

    def _learned_from(self, image: xr.DataArray, survey: Survey) -> Chain:
        """Each file's steps learn from it alone, so that the files stay independent of each other."""
        spectra = image.data * image["scale"].values[..., None] if self._settings.use_scale else image.data

        def sample() -> Iterator[Array]:
            return (survey.on_shared_axis(rows, self.shared) for rows in random_batches(spectra))

        return plan_steps(self._steps, self.shared, sample)[0]

    def _block(
        self,
        part: xr.DataArray,
        raw: RawRows | None,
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
        optics = None
        if (errors := self.measures.errors) and len(included := chosen[whole]):
            maps = {name: labels[name][included] for name in ("scale", "trust")}
            raw = raw and (raw[0][included], raw[1])
            optics = errors.model.describe(survey.correction(spectra[included], maps, raw, self.shared))
        return Block(labels, np.where(inside, fates, OUTSIDE), rows, own, values, members, noise, optics)


def _labels(part: xr.DataArray, first: int) -> dict[str, Array]:
    """With the status as codes."""
    pixels = part.isel(wavenumber=0, drop=True)
    names = [name for name in ("x", "y", "name", "status", *OBJECT_FACTS) if name in pixels.coords]
    labels = {name: pixels[name].broadcast_like(pixels).transpose(*pixels.dims).values.ravel() for name in names}
    labels["spectrum"] = first + np.arange(pixels.size)
    if pixels.ndim == 2:
        labels["row"], labels["column"] = np.divmod(labels["spectrum"], pixels.shape[1])
    status = labels.get("status", np.full(pixels.size, Status.OK))
    labels["status"] = np.where(np.isin(status, list(Status)), status, Status.INVALID).astype(int)
    return labels
