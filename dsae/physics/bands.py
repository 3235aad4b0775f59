"""Spectra from the tables of bands and lines: the built-in references, water vapour and carbon dioxide."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from dsae.spectra.axis import Array, check_axis
from dsae.spectra.errors import InputError

_REACH_SQUARED = 40  # in widths. Beyond it a peak is nothing, and its exponential slow.


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("bands.toml").read_text(encoding="utf-8"))


def components() -> dict[str, Array]:
    """Each compound's bands as rows of centre, width and height."""
    return {name: band_table(name) for name in _tables()["components"]}


def band_table(compound: str) -> Array:
    """One compound's bands as rows of centre, width and height."""
    return np.array([band[:3] for band in _tables()["components"][compound]["bands"]], dtype=float)


def bonds(compound: str) -> Array:
    """The bond or group that each of a compound's bands comes from."""
    return np.array([band[3] for band in _tables()["components"][compound]["bands"]])


def families() -> dict[str, dict[str, float]]:
    """Each kind of organism's typical amount of each compound."""
    return _tables()["families"]


def reference_names() -> list[str]:
    return [*components(), *families()]


def band_shapes(wavenumbers: Array, centres: Array, widths: Array, tails: Array | float = 0.25) -> Array:
    """(..., channels) bands of unit height: a Gaussian, with the share `tails` given to a wider-winged curve."""
    u = (2 * (wavenumbers - centres[..., None]) / widths[..., None]) ** 2
    # The cap keeps float32 clear of denormal numbers, which are slow.
    return (1 - tails) * np.exp(-0.6931472 * np.minimum(u, 60)) + tails / ((1 + u) * np.sqrt(1 + u))


def reference_spectrum(name: str, wavenumbers: Array) -> Array:
    """A built-in scatter-free spectrum.

    Parameters
    ----------
    name : str
        A compound, such as "protein", or a family, such as "bacteria".
    wavenumbers : (channels,) array
        In cm⁻¹.

    Returns
    -------
    (channels,) array
        Absorbance with a peak of 1.
    """
    if name not in reference_names():
        raise InputError(f"there is no built-in reference '{name}': choose from {', '.join(reference_names())}")
    axis, tables = check_axis(wavenumbers), components()
    spectrum = np.zeros(len(axis))
    for compound, amount in families().get(name, {name: 1.0}).items():
        centres, widths, heights = tables[compound].T
        spectrum += amount * heights @ band_shapes(axis, centres, widths)
    return spectrum / spectrum.max()


@cache
def _table() -> dict[str, Array]:
    text = files(__package__).joinpath("gas_lines.toml").read_text(encoding="utf-8")
    return {name: np.array(rows) for name, rows in tomllib.loads(text).items()}


def gaussians(wavenumbers: Array, centres: Array, widths: Array | float) -> Array:
    """(peaks, channels) of unit height; `widths` are full widths at half height."""
    return _gaussian(((wavenumbers[:, None] - centres) / widths).T)


def _gaussian(widths_away: Array) -> Array:
    return np.exp(-4 * np.log(2) * (widths_away**2).clip(max=_REACH_SQUARED))


def water_lines() -> tuple[Array, Array]:
    """Ascending centres in cm⁻¹, and relative strengths."""
    return _table()["water"][:, 0], _table()["water"][:, 1]


def water_vapour(wavenumbers: Array, resolution: float = 4.0) -> Array:
    """Vapour at a resolution in cm⁻¹, with its strongest line near 1."""
    centres, strengths = water_lines()
    reach = np.sqrt(_REACH_SQUARED) * resolution
    first, stop = np.searchsorted(centres, [wavenumbers - reach, wavenumbers + reach])
    count = (stop - first).max(initial=1)
    near = first.clip(max=len(centres) - count)[:, None] + np.arange(count)
    shapes = _gaussian((wavenumbers[:, None] - centres[near]) / resolution)
    return np.vecdot(strengths[near], shapes) * np.sqrt(2 / resolution)


def carbon_dioxide(wavenumbers: Array, resolution: float = 4.0) -> Array:
    """The asymmetric stretch near 2350 cm⁻¹, with a peak near 1."""
    centres, widths, heights = _table()["carbon_dioxide"].T
    seen = np.hypot(widths, resolution)
    return (heights * widths / seen) @ gaussians(wavenumbers, centres, seen)
