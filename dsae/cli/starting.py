"""Starting a command quickly. A plain prediction spends longer on importing libraries than on its work."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any


def command_module(command: str) -> Any:
    with without_collecting():
        module = importlib.import_module(f"dsae.cli.{command}")
    if "xarray" in sys.modules:
        _import_dask_on_demand()
    return module


@contextmanager
def without_collecting() -> Iterator[None]:
    """Imports make many objects and next to no garbage, so the collector would search them in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # Together these move everything to the oldest generation, which is seldom searched.
        gc.freeze()
        gc.unfreeze()
        if was_enabled:
            gc.enable()
        # Nor is there a point in searching as the process ends.
        atexit.unregister(gc.freeze)
        atexit.register(gc.freeze)


@cache
def _import_dask_on_demand() -> None:
    """Xarray imports Dask, and SciPy with it, only to ask whether an array is one of Dask's."""
    # This is not public in xarray. If it changes there, the start is slower and nothing else.
    with suppress(ImportError, AttributeError):
        from xarray.namedarray import pycompat, utils

        stand_in: Any = _DaskOnDemand(pycompat.DuckArrayModule)
        pycompat._cached_duck_array_modules.setdefault("dask", stand_in)
        is_collection = utils.is_dask_collection
        vars(utils)["is_dask_collection"] = lambda value: "dask" in sys.modules and is_collection(value)


class _DaskOnDemand:
    def __init__(self, describe: Any) -> None:
        self._describe = describe

    def __getattr__(self, name: str) -> Any:
        if name == "type" and "dask.array" not in sys.modules:
            # No such array can exist yet.
            return ()
        vars(self)[name] = value = getattr(self._describe("dask"), name)
        return value
