"""The disk cache of the Mie table and the wave-optics solutions, which are computed on first use."""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from dsae.io.caches import cache_name, load_arrays, store_arrays
from dsae.io.checksums import content_checksum
from dsae.io.files import cache_folder
from dsae.physics.mie import extinction_table
from dsae.simulate.microscope import Views, solve_views
from dsae.spectra.axis import Array
from dsae.spectra.threads import map_threads, single_threaded_libraries

# A change in any of these files makes the cached tables stale.
_MIE_SOURCES = ("physics/mie.py",)
_WAVE_SOURCES = ("physics/waves.py", "simulate/bodies.py", "simulate/microscope.py")


@cache
def mie_table() -> Array:
    """The table of Mie efficiencies for `tabulated_extinction`."""
    path = cache_folder() / "waves" / cache_name(_solver_digest(_MIE_SOURCES))
    if stored := load_arrays(path):
        return stored["table"]
    table = extinction_table()
    store_arrays(path, {"table": table})
    return table


def wave_table(body: str, mirror: bool, objects: int) -> Views:
    """The detectors of the first `objects` objects of one kind. Each that is not cached takes a second or two."""
    return _table(cache_folder() / "waves", body, mirror, objects)


@lru_cache(16)
def _table(folder: Path, body: str, mirror: bool, objects: int) -> Views:
    paths = [
        folder / cache_name(_solver_digest(_WAVE_SOURCES), f"{body} {mirror} {number}") for number in range(objects)
    ]
    solved = {number: arrays for number, path in enumerate(paths) if (arrays := load_arrays(path))}

    def solve(number: int) -> None:
        solved[number] = solve_views(body, mirror, number)._asdict()
        store_arrays(paths[number], solved[number])

    if missing := [number for number in range(objects) if number not in solved]:
        # The objects take one core each, so their products must not ask for more.
        with single_threaded_libraries("blas"):
            map_threads(solve, missing, None, f"Wave optics, on first use only: {body}")
    return Views(*(np.concatenate([solved[number][name] for number in range(objects)]) for name in Views._fields))


@cache
def _solver_digest(sources: tuple[str, ...]) -> str:
    return content_checksum([Path(__file__).parents[1] / name for name in sources])
