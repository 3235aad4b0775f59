"""How much of a weak band, added to measured spectra, comes through their correction."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import white_tophat

from dsae.errors import InputWarning
from dsae.inference.dsae import DSAE
from dsae.physics.kramers_kronig import kramers_kronig
from dsae.plot.derivatives import CARBON_DIOXIDE, differentiated, second_derivatives, size_ratios
from dsae.spectra.arrays import sampled_rows
from dsae.spectra.axis import Array, covered, interpolate, within
from dsae.system.process_state import ignoring

# Of the spectrum's tallest band. A method that takes weak bands for noise lowers the first.
HEIGHTS = (0.02, 0.2)
WIDTH = 20.0  # cm⁻¹, at half height
# In cm⁻¹. The spectra take turns at those of a region's places that were measured.
PLACES = {
    "Fingerprint": (1040, 1130, 1200, 1330, 1420, 1500, 1590, 1630, 1720),
    "Silent": (1900, 2000, 2100, 2200, 2500),
    "Stretch": (2780, 2890, 3010, 3150, 3400),
}
_MOST_SPECTRA = 45
_REACH = 1.5 * WIDTH  # to either side, over which the band is compared
_WIDEST_BAND = 300.0  # cm⁻¹: anything wider is baseline


class Recovery(NamedTuple):
    """How bands that were added at `places` fared. `shares` is the part that came through, as (spectra, heights)."""

    region: str
    places: list[int]
    shares: Array


def weak_band_recovery(
    raw: xr.DataArray, result: xr.DataArray, correct: Callable[[Array], Array], network: DSAE | None = None
) -> list[Recovery]:
    """Correct some spectra again with and without a Gaussian band, in each region that was measured.

    The share is that of the band's second derivative which the change in the result holds. It is relative to the
    spectrum's own bands, so normalising does not alter it.

    Parameters
    ----------
    raw, result : xarray.DataArray
        The same spectra as (spectrum, wavenumber), on ascending axes.
    correct : callable
        From (spectra, channels) on the axis of `raw` to that of `result`.
    network : DSAE, optional
        The corrector, if it estimates the optics. A real band goes through the microscope's gain, which the network
        undoes, and the added band does not. So the share is divided by what the network alone makes of the strong band.
    """
    rows = sampled_rows(raw.values, _MOST_SPECTRA)
    given = raw["wavenumber"].values
    axis = result["wavenumber"].values

    def curves(values: Array, on: Array = given, record: Mapping[Any, Any] = raw.attrs) -> Array:
        listed = xr.DataArray(values.reshape(-1, len(on)), {"wavenumber": on}, raw.dims, attrs=record)
        return second_derivatives(listed, result).reshape(*values.shape[:-1], len(axis))

    known = axis[np.isfinite(second_derivatives(result[:1], result)[0])]
    regions = {region: [at for at in places if _is_measured(known, at)] for region, places in PLACES.items()}
    regions = {region: places for region, places in regions.items() if places}
    if not regions:
        return []
    centres = np.array([np.resize(places, len(rows)) for places in regions.values()])
    near = abs(axis - centres[..., None]) <= _REACH
    shape = np.exp(-4 * np.log(2) * ((given - centres[..., None]) / WIDTH) ** 2)
    bands = np.multiply.outer(HEIGHTS, _tallest_band(rows, given)[:, None] * shape)  # heights, regions, spectra
    # A method that straightens the bands which dispersion has skewed will skew the added one, so both shapes count.
    shapes = curves(bands), curves(kramers_kronig(bands, given))

    def shares_in(corrected: Array) -> Array:
        """Return the share of each band that came through, given the second derivatives of the corrections."""
        plain, probed = np.split(corrected, [len(rows)])
        change = (probed.reshape(shapes[0].shape) - plain) * size_ratios(curves(rows), plain, axis)[:, None]
        return np.hypot(*(np.sum(change * each, -1, where=near) / np.sum(each**2, -1, where=near) for each in shapes))

    # In one call, since CRMieSC fits similar spectra together.
    together = np.concatenate([rows, (rows + bands).reshape(-1, len(given))]).astype(rows.dtype)
    shares = shares_in(curves(correct(together), axis, result.attrs))
    if network:
        with ignoring(InputWarning):
            alone = network.transform(interpolate(together, given, axis), axis)
        shares /= shares_in(curves(alone, axis))[-1]
    found = [
        Recovery(region, places[: len(rows)], own[np.isfinite(own).all(1)])
        for (region, places), own in zip(regions.items(), shares.transpose(1, 2, 0), strict=True)
    ]
    return [each for each in found if len(each.shares)]


def _is_measured(axis: Array, centre: float) -> bool:
    return len(axis) > 1 and bool(covered(axis, centre + np.linspace(-_REACH, _REACH, 7)).all())


def _tallest_band(rows: Array, axis: Array) -> Array:
    """Return the height of the tallest band over the baseline, for each of (spectra, channels)."""
    smooth = differentiated(rows, axis, 0)
    used = np.isfinite(smooth).any(0) & ~within(axis, CARBON_DIOXIDE)
    channels = max(3, round(_WIDEST_BAND / np.median(np.diff(axis))))
    return white_tophat(smooth[:, used], (1, channels)).max(1)
