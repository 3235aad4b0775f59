"""The group, replicate, split and dose of each spectrum: from the table of groups, or from labels inside its file."""

import math
import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from dsae.errors import InputError
from dsae.io.tables.roles import label_name
from dsae.settings.commands import AnalyzeSettings
from dsae.spectra.axis import Array
from dsae.status import MAPS, extra_maps_of
from dsae.study.cautions import listed
from dsae.study.design import Group
from dsae.system.files import user_path
from dsae.workflow.study.groups import GroupRow, cell_text, plain_heading, unless_missing

UNLABELLED = -1
# A label with more values is a name or a measurement of each spectrum.
_MOST_GROUPS = 50
_POSITIONS = ("x", "y")
# A decimal comma, unless it may separate thousands.
_DECIMAL_COMMA = re.compile(r"(?![1-9]\d{0,2},\d{3}$)(\d+),(\d+)$")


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
        if label not in (*_POSITIONS, *MAPS, *extra_maps_of(image))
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
