"""Regions of an image: drawn as a polygon, or made of named clusters."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError


def polygon_mask(shape: tuple[int, ...], corners: ArrayLike) -> Array:
    """The pixels inside a polygon, or on its edge.

    Parameters
    ----------
    shape : (int, int)
        The image's rows and columns.
    corners : array_like, shape (corners, 2)
        Three or more, each as [column, row] in pixels from 0.

    Returns
    -------
    ndarray of bool, shape (rows, columns)
    """
    from matplotlib.path import Path

    try:
        outline = np.array(corners, float)
    except (TypeError, ValueError):
        outline = np.empty(0)
    if len(shape) != 2 or outline.ndim != 2 or outline.shape[1] != 2 or len(outline) < 3:
        raise InputError("a polygon needs an image, and three or more corners such as [[2,2],[30,2],[30,20]]")
    centres = np.indices(shape)[::-1].reshape(2, -1).T
    # Which sign widens the polygon depends on the way round its corners go.
    inside = [Path(outline).contains_points(centres, radius=radius) for radius in (1e-6, -1e-6)]
    return np.any(inside, axis=0).reshape(shape)


def merge_by_name(labels: Array, count: int, names: Mapping[int, str]) -> tuple[Array, list[str]]:
    """Region numbers from 1, and each region's name. Clusters that share a name become one region."""
    if unknown := [number for number in names if not 1 <= number <= count]:
        raise InputError(f"cluster {unknown[0]} has a name, but the clusters are 1 to {count}: mend the file of names")
    each = [names.get(number, f"cluster {number}") for number in range(1, count + 1)]
    regions = list(dict.fromkeys(each))
    return np.array([0, *(1 + regions.index(name) for name in each)])[labels], regions
