"""How well errors cover the truth, and whether the control for shape tells a change of shape from one of chemistry."""

from contextlib import chdir
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import spearmanr

import dsae
from benchmarks.common import DATA, Figures
from dsae.analysis import band_measure
from dsae.analysis.study.samples import Study
from dsae.model.layout import FINGERPRINT
from dsae.prediction.predict import predict_files
from dsae.prediction.settings import PredictSettings
from dsae.spectra.axis import within

_STUDIES = 40
_STOPS = 3  # spectra of each body
_FILES = (6, 13)  # in a group: the least, and one more than the most
_FILES_IN_ONE_SHAPE = 7
# The findings that would name each real change.
_CHANGED = {"lipid": {"lipid", "lipid/amide_I"}, "sheet": {"sheet", "sheet/helix"}}


def random_study(rng: np.random.Generator, change: str | None, same_shape: bool) -> Study:
    """Bacteria in random bodies of `shapes.npz`, with a file for each. The treated ones may have a real `change`."""
    stored = np.load(DATA / "truth/shapes.npz")
    bacteria = stored["family"] == "bacteria"
    shapes = stored["shape"][bacteria][::_STOPS]
    pairs = list(combinations(np.unique(shapes), 2))
    first, second = rng.permutation(pairs[rng.integers(len(pairs))])
    count = _FILES_IN_ONE_SHAPE if same_shape else rng.integers(*_FILES)
    control = rng.permutation(np.flatnonzero(shapes == first))
    treated = control[count:] if same_shape else rng.permutation(np.flatnonzero(shapes == second))
    plain = stored["spectra"][bacteria]
    spectra = {"control": plain, "treated": stored[f"{change}_spectra"] if change else plain}

    groups, raw = {}, {}
    for group, bodies in (("control", control), ("treated", treated)):
        for body in bodies[:count]:
            groups[f"{group}-{body}"] = group
            rows = spectra[group][body * _STOPS :][:_STOPS]
            raw[f"{group}-{body}"] = xr.DataArray(
                rows, {"wavenumber": stored["wavenumbers"]}, ("spectrum", "wavenumber")
            )
    together = dsae.correct(xr.concat(list(raw.values()), "spectrum"))
    results = {name: together.isel(spectrum=slice(i * _STOPS, (i + 1) * _STOPS)) for i, name in enumerate(raw)}
    return dsae.compare_groups(results, groups, raw=raw, control="control", pca=0)


def is_confirmed(study: Study, change: str | None) -> bool:
    """Whether the real change is, or without one, whether anything is."""
    if change is None:
        return bool(study.confirmed)
    return any(each.measure in _CHANGED[change] and each.direction == "higher" for each in study.confirmed)


def control() -> Figures:
    """Of 40 random studies of each kind, how many have a finding, and how many confirm one."""
    kinds = [(None, False), *((change, same) for change in _CHANGED for same in (True, False))]
    for number, (change, same_shape) in enumerate(kinds):
        made = [random_study(np.random.default_rng([number, seed]), change, same_shape) for seed in range(_STUDIES)]
        kind = f"{change or 'no'} change, in {'the same' if same_shape else 'another'} shape"
        yield f"{kind}, with a finding", sum(bool(study.findings) for study in made)
        yield f"{kind}, confirmed", sum(is_confirmed(study, change) for study in made)


def object_misses(raw: str | None = None) -> pd.DataFrame:
    """For each object in the six images of cells and hyphae: its `material`, and each measure's miss and error."""
    stored = dict(np.load(DATA / "truth/images.npz"))
    axis, images = stored["wavenumbers"], np.flatnonzero(stored["kind"] != "section")
    Path("raw").mkdir(exist_ok=True)
    for number in images:
        np.savez(f"raw/{number}.npz", wavenumbers=axis, spectra=stored["spectra"][number].astype(np.float32))
    predict_files(PredictSettings.from_values(input="raw/", output="clean/"))
    found = dsae.analyze("clean", objects="auto", raw=raw, pca=0, clusters=0)

    table = found.objects
    places = table["file"].astype(int), table["row"].round().astype(int), table["column"].round().astype(int)
    table["material"] = stored["material"][places]
    pure, fingerprint = stored["per_um"][places[0], table["material"]], within(axis, FINGERPRINT)
    own, true = (np.linalg.norm(rows[:, fingerprint], axis=1) for rows in (found.object_spectra.values, pure))
    for name in found.measures.names:
        table[name] -= band_measure(pure * (own / true)[:, None], axis, name)
    return table


def coverage() -> Figures:
    """How often two errors cover the truth, and the rank correlation of errors and misses."""
    for raw, title in ((None, "with the raw files"), ("none", "without them")):
        with TemporaryDirectory() as folder, chdir(folder):
            table = object_misses(raw)
        yield f"{title}, objects", len(table)
        yield f"{title}, different cells and hyphae among them", len(table.groupby(["file", "material"]))
        for name in (column.removesuffix("_error") for column in table if column.endswith("_error")):
            misses, errors = abs(table[name]), table[f"{name}_error"]
            yield f"{title}, {name}, share covered", np.mean(misses <= 2 * errors)
            yield f"{title}, {name}, rank correlation", spearmanr(misses, errors)[0]
