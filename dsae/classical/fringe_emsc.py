"""EMSC for the interference fringes of thin films."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.emsc import EMSC, EMSCDetails
from dsae.classical.fit_arrays import Solver
from dsae.classical.least_squares import fit_each
from dsae.classical.reference import Frame
from dsae.errors import InputError
from dsae.spectra.axis import Array, gap_width, gaps, interpolate, is_even

_FEWEST_CHANNELS = 8  # in the silent region
_CHANNELS_PER_FREQUENCY = 4
_MOST_CUT_OUT = 0.25  # of the silent region


@dataclass
class FringeEMSCDetails(EMSCDetails):
    """`freqs` are in radians per cm⁻¹, and `freqs_coefs` (..., freqs, 2) weigh their sines and cosines."""

    freqs: Array
    freqs_coefs: Array


class FringeEMSC(EMSC):
    """Finds each spectrum's fringes in a silent region and removes them from all of it (Solheim et al. 2021).

    Parameters
    ----------
    reference : (channels,) array, str, tuple or xarray.DataArray
        Absorbance on the axis, a built-in name such as "protein", (wavenumbers, values), or what `dsae.read` returns.
        With "auto" or an `AutoReference`, the network makes references from the data.
        "mean" is the mean of the spectra that have material.
    wavenumbers : (channels,) array
        In cm⁻¹.
    fringe_wn_location : (float, float), default (1800, 2800)
        The limits of the silent region, in cm⁻¹. Gaps may take up a quarter of it.
    n_freq : int, default 2
        How many of the strongest frequencies are used.
    poly_order : int or None, default 2
        None leaves out even the constant.
    weights : (channels,) array, optional
        They multiply the channels in the fit.
    interferents : (interferents, channels) array or list, optional
        Spectra that are fitted and removed, in the forms that `EMSC` takes.
    analytes : (analytes, channels) array or list, optional
        Spectra that are fitted and kept.
    scale : bool, default True
        Whether results are normalised to the reference.
    pad_length_multiplier : int, default 5
        The zeros added before the Fourier transform, in lengths of the region.
    double_freq : bool, default True
        Whether the stronger neighbour of each frequency is used too.
    window_function : callable, default numpy.bartlett
        Gives the window for a number of channels.
    """

    __module__ = "dsae"
    _details_class = FringeEMSCDetails

    def __init__(
        self,
        reference: Any,
        wavenumbers: ArrayLike,
        fringe_wn_location: tuple[float, float] = (1800, 2800),
        n_freq: int = 2,
        poly_order: int | None = 2,
        weights: ArrayLike | None = None,
        interferents: Any = None,
        analytes: Any = None,
        scale: bool = True,
        pad_length_multiplier: int = 5,
        double_freq: bool = True,
        window_function: Callable[[int], Array] = np.bartlett,
    ) -> None:
        super().__init__(reference, wavenumbers, poly_order, interferents, analytes, weights, scale)
        self.fringe_wn_location = fringe_wn_location
        self.n_freq = n_freq
        self.pad_length_multiplier = pad_length_multiplier
        self.double_freq = double_freq
        self.window_function = window_function

    def _solver(self, frame: Frame) -> Solver:
        model, weights = self._model(frame)
        region = self._silent_region(frame.axis)
        axis = frame.axis[region]
        even = axis if is_even(axis) else np.linspace(axis[0], axis[-1], len(axis))
        length = len(axis) * (1 + self.pad_length_multiplier)
        spacing = np.diff(frame.axis if is_even(frame.axis) else even).mean()
        freqs = 2 * np.pi * np.fft.rfftfreq(length, spacing)
        phases = freqs[:, None] * frame.axis
        waves = np.stack([np.sin(phases), np.cos(phases)], axis=1)

        def solve(spectra: Array) -> dict[str, Array]:
            silent = interpolate(spectra[:, region], axis, even)
            silent = (silent - silent.mean(1, keepdims=True)) * self.window_function(len(axis))
            found = self._peaks(abs(np.fft.rfft(silent, length)))
            fringes = waves[found].reshape(len(spectra), 2 * found.shape[1], len(frame.axis))
            models = np.concatenate([np.broadcast_to(model, (len(spectra), *model.shape)), fringes], axis=1)
            coefs, residuals = fit_each(models, spectra, weights)
            wave_coefs = coefs[:, len(model) :].reshape(*found.shape, 2)
            return self._assemble(model, coefs, residuals) | {"freqs": freqs[found], "freqs_coefs": wave_coefs}

        return solve

    def _silent_region(self, axis: Array) -> slice:
        start, stop = sorted(abs(axis - limit).argmin() for limit in self.fringe_wn_location)
        # The channel nearest to a limit in a gap may lie on its far side, among the bands.
        if start < stop and gaps(axis)[start]:
            start += 1
        silent = axis[start:stop]
        if len(silent) < _FEWEST_CHANNELS or not 1 <= self.n_freq <= len(silent) // _CHANNELS_PER_FREQUENCY:
            raise InputError(
                f"the silent region {list(self.fringe_wn_location)} holds {len(silent)} channels, "
                f"too few for n_freq={self.n_freq}: choose a region inside the axis"
            )
        if (cut_out := gap_width(axis, silent)) > _MOST_CUT_OUT * np.ptp(silent):
            raise InputError(
                f"gaps take up {cut_out:.0f} cm-1 of the silent region {list(self.fringe_wn_location)}, and hide the "
                "fringes: give the spectra uncut, or set fringe_wn_location to a region that was measured"
            )
        return slice(start, stop)

    def _peaks(self, magnitude: Array) -> Array:
        inner = magnitude[:, 1:-1]
        heights = np.where((inner > magnitude[:, :-2]) & (inner > magnitude[:, 2:]), inner, 0)
        peaks = 1 + np.argsort(-heights, axis=1)[:, : self.n_freq]
        if not self.double_freq:
            return peaks
        below, above = (np.take_along_axis(magnitude, peaks + side, 1) for side in (-1, 1))
        return np.concatenate([peaks, peaks + np.where(below > above, -1, 1)], axis=1)
