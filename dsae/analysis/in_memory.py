"""Results and tables that a program holds in memory, as the files that an analysis reads."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsae.analysis.settings import AnalyzeSettings
from dsae.io.paths import expand
from dsae.io.reading import READ_WITH, read
from dsae.io.writing import write
from dsae.spectra.errors import InputError

_Labelled = xr.DataArray | xr.Dataset


@contextmanager
def settings_with_files(**values: Any) -> Iterator[AnalyzeSettings]:
    """The settings of a run, in which `input`, `raw` and `groups` name temporary files if they were in memory."""
    if any(isinstance(values.get(key), np.ndarray) and values[key].ndim > 1 for key in ("input", "raw")):
        raise InputError("an array has no wavenumbers: pass what dsae.read or dsae.correct returns")
    if isinstance(values.get("objects"), np.ndarray | xr.DataArray):
        raise InputError("objects takes no array: save the labels with numpy.save, and give the file's name")
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        results_folder, raw_folder = Path(scratch, "results"), Path(scratch, "raw")
        results, raw = _by_name(values["input"]), _by_name(values.get("raw"))
        if raw:
            results = results or _by_name(_read_all(values["input"]))
            values["raw"] = _saved(_named_like(raw, results, values["raw"]), raw_folder)
            # That is what the copies hold, whatever their files did.
            of_copies = {"stored_units": "absorbance", READ_WITH: "{}"}
            results = {name: each.assign_attrs(of_copies) for name, each in results.items()}
        if results:
            values["input"] = _saved(results, results_folder)
        if isinstance(groups := values.get("groups"), Mapping | pd.Series | pd.DataFrame):
            values["groups"] = Path(scratch, "groups.csv")
            _groups_table(groups).to_csv(values["groups"], index=False)
        try:
            yield AnalyzeSettings.for_run(AnalyzeSettings.from_values(**values))
        except InputError as error:
            # The user knows nothing of the temporary folders.
            for folder in (results_folder, raw_folder, scratch):
                error.args = (str(error).replace(f"{folder}{os.sep}", ""),)
            raise


def _groups_table(groups: Any) -> pd.DataFrame:
    if not isinstance(groups, pd.DataFrame):
        return pd.DataFrame(groups.items(), columns=["file", "group"])
    return groups.reset_index() if "file" in groups.index.names and "file" not in groups else groups


def _read_all(given: Any) -> list[xr.DataArray]:
    patterns = given if isinstance(given, list | tuple) else [given]
    return [read(path) for path in expand(list(map(str, patterns)))[0]]


def _by_name(given: Any) -> dict[str, _Labelled]:
    """Labelled spectra by their keys, or else by their files or their places. It is empty for paths alone."""
    if isinstance(given, _Labelled):
        given = [given]
    if isinstance(given, Mapping):
        return {str(name): _loaded(each) for name, each in given.items()}
    if not isinstance(given, list | tuple) or not any(isinstance(each, _Labelled) for each in given):
        return {}
    images = list(map(_loaded, given))
    stems = [Path(getattr(each, "attrs", {}).get("source", "")).stem for each in images]
    are_distinct = all(stems) and len(set(stems)) == len(stems)
    return dict(zip(stems if are_distinct else map(str, range(1, len(images) + 1)), images, strict=True))


def _loaded(given: Any) -> Any:
    return read(given) if isinstance(given, str | os.PathLike) else given


def _named_like(raw: dict[str, Any], results: dict[str, Any], given: Any) -> dict[str, Any]:
    """Raw images that have no keys belong to the results in turn."""
    if isinstance(given, Mapping):
        return raw
    if len(raw) != len(results):
        raise InputError(f"there are {len(results)} results and {len(raw)} raw images: give one for each")
    return dict(zip(results, raw.values(), strict=True))


def _saved(images: Mapping[str, Any], folder: Path) -> list[Path]:
    if wrong := [name for name in images if Path(name).name != name or not name]:
        raise InputError(f"{wrong[0]!r} cannot name a result: choose a name that a file could have")
    paths = []
    for name, image in images.items():
        paths.append(folder / f"{name}{'.zarr' if getattr(image, 'chunks', None) else '.npz'}")
        write(image, paths[-1])
    return paths
