"""The decorator for functions that Numba compiles."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit(cache=True)`, as `@compiled` or `@compiled(fastmath=True)`.

    The cache is renewed only when the function's own file changes, so it must use no function or constant of another.
    """
    if function is None:
        return partial(compiled, **options)
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        # No folder is writable, as in many containers, and Numba has no setting to go on without its cache.
        return numba.njit(function, **options)
