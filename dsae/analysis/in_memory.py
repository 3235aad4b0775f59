"""Results and tables that a program holds in memory, as the files that an analysis reads."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from dsae.analysis.settings import AnalyzeSettings
from dsae.io.reading import READ_WITH
from dsae.io.writing import write
from dsae.spectra.errors import InputError


@contextmanager
def settings_with_files(**values: Any) -> Iterator[AnalyzeSettings]:
    """The settings of a run, in which `input`, `raw` and `groups` name temporary files if they were in memory."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        if results := _by_name(values["input"]):
            if raw := _by_name(values.get("raw")):
                values["raw"] = _saved(_named_like(raw, results, values["raw"]), Path(scratch, "raw"))
                # That is what the copies hold, whatever their files did.
                of_copies = {"stored_units": "absorbance", READ_WITH: "{}"}
                results = {name: each.assign_attrs(of_copies) for name, each in results.items()}
            values["input"] = _saved(results, Path(scratch, "results"))
        if isinstance(groups := values.get("groups"), Mapping | pd.DataFrame):
            table = (
                groups if isinstance(groups, pd.DataFrame) else pd.DataFrame(groups.items(), columns=["file", "group"])
            )
            values["groups"] = Path(scratch, "groups.csv")
            table.to_csv(values["groups"], index=False)
        yield AnalyzeSettings.for_run(AnalyzeSettings.from_values(**values))


def _by_name(given: Any) -> dict[str, Any]:
    """Labelled spectra by their keys, or else by their files or their places. It is empty for paths."""
    if isinstance(given, xr.DataArray | xr.Dataset):
        given = [given]
    if isinstance(given, Mapping):
        return {str(name): each for name, each in given.items()}
    if not isinstance(given, list | tuple) or not any(isinstance(each, xr.DataArray | xr.Dataset) for each in given):
        return {}
    stems = [Path(getattr(each, "attrs", {}).get("source", "")).stem for each in given]
    are_distinct = all(stems) and len(set(stems)) == len(stems)
    return dict(zip(stems if are_distinct else map(str, range(1, len(given) + 1)), given, strict=True))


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
