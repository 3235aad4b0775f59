"""Instrument and substrate artefacts: baselines, fringes, atmosphere and noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsae.physics.bands import carbon_dioxide, water_vapour
from dsae.simulate.materials import RESOLUTIONS
from dsae.simulate.variation import Distribution, Draws, smooth_basis
from dsae.spectra.axis import Array, interpolate

_NOISE_LENGTH, _NOISE_LEVELS = 1 << 18, 256
_GAS_SHIFTS = (-0.6, 0, 0.6)  # cm⁻¹

# Sizes, relative to the height of a spectrum's bands.
_OFFSET = 0.8
_SLOPE = Distribution("log_uniform", 0.02, 1.0, chance=0.7)
_BEND = Distribution("log_uniform", 0.02, 2.0, chance=0.3)
_WAVES = Distribution("log_uniform", 0.005, 0.1, chance=0.4)  # of the bent baselines
_FRINGES = Distribution("log_uniform", 0.004, 0.08, chance=0.1)
_FRINGE_PERIOD = Distribution("log_uniform", 40, 900)  # cm⁻¹
_SMOOTH_PERIOD = 300  # a curve that could follow closer fringes could draw a band
_LEVEL_REMAINDER = Distribution("log_uniform", 0.003, 0.1, chance=0.5)  # what a level baseline keeps of the above
_VAPOUR = Distribution("log_uniform", 0.002, 0.12, chance=0.25)
_CARBON_DIOXIDE = Distribution("log_uniform", 0.025, 1.5, chance=0.4)
_NOISE = Distribution("log_uniform", 0.001, 0.09, chance=0.9)
_NOISE_SPREAD = Distribution("uniform", 0, 0.7)  # of its level along the axis
_DIM_END = Distribution("log_uniform", 0.2, 8, chance=0.6)  # added noise where the source or the detector fades


class Instrument:
    """Random artefacts on one ascending axis, each in proportion to the height of a spectrum's bands."""

    def __init__(self, wavenumbers: Array, rng: np.random.Generator) -> None:
        self.rng, self.axis = rng, wavenumbers.astype(np.float32)
        self._ramp = ((self.axis - 2400) / 1500).astype(np.float32)
        self._drift = smooth_basis(wavenumbers, 750)
        self._waves = smooth_basis(wavenumbers, 280)
        self._baseline_shapes = np.vstack([np.ones_like(self._ramp), self._ramp, self._drift, self._waves])
        self._substrate = smooth_basis(wavenumbers, 35), smooth_basis(wavenumbers, 90)
        draw = Draws(rng, _NOISE_LEVELS)
        dim_ends = np.stack([np.exp((900 - self.axis) / 130), np.exp((self.axis - 4000) / 400)]).clip(1e-6, 3)
        self._noise_levels = np.exp(draw.smooth(smooth_basis(wavenumbers, 200)) * _NOISE_SPREAD(draw))
        self._noise_levels *= 1 + _DIM_END(draw, len(dim_ends)) @ dim_ends
        self._vapour, self._co2 = (
            np.array([[gas(wavenumbers + shift, 1.15 * r) for shift in _GAS_SHIFTS] for r in RESOLUTIONS], "f4")
            for gas in (water_vapour, carbon_dioxide)
        )
        self._vapour[self._vapour < 1e-8] = self._co2[self._co2 < 1e-8] = 0
        # Drawing fresh normal numbers would take a third of the simulator's time, so stretches are reused.
        white = rng.standard_normal(_NOISE_LENGTH + len(wavenumbers), dtype=np.float32)
        position = np.arange(len(white), dtype=float)
        smooth = [interpolate(white, position * spacing, position) for spacing in (1, 1.3, 2, 4)]
        self._noise = sliding_window_view(np.array(smooth, dtype=np.float32), len(wavenumbers), axis=1)

    def blank(self, count: int) -> Array:
        """Empty pixels for a `height` of 1: flat, or with the broad waves of a substrate or a neighbour's shadow."""
        draw = Draws(self.rng, count)
        reach = np.exp(-(self.axis - self.axis[0]) / draw.log_uniform(400, 4000))
        waves = sum(draw.smooth(basis) * draw.log_uniform(0.03, 0.5) for basis in (*self._substrate, self._waves))
        return waves * reach * draw.chance(0.55)

    def measure(self, apparent: Array, height: Array, resolution: Array, level: Array) -> tuple[Array, Array]:
        """Add artefacts to (spectra, channels). Returns the result, and the same with its smooth artefacts alone.

        `height` is a column, and `resolution` indexes RESOLUTIONS. The rows marked `level` get a level baseline.
        """
        draw = Draws(self.rng, len(apparent))
        quiet = self._baselines(draw, level)
        raw = self._noises(draw, resolution)
        self._add_fringes(draw, quiet, raw)
        self._add_air(draw, raw, resolution)
        quiet *= height
        quiet += apparent
        raw *= height
        raw += quiet
        return raw, quiet

    def _baselines(self, draw: Draws, level: Array) -> Array:
        offset = draw.normal(_OFFSET)
        slope = draw.normal(_SLOPE(draw))
        bend = _BEND(draw)
        drift = draw.normal(bend, len(self._drift))
        waves = draw.normal(_WAVES(draw) * (bend > 0), len(self._waves))
        amounts = np.hstack([offset, slope, drift, waves])
        amounts[level, 1:] *= _LEVEL_REMAINDER(draw)[level]
        return amounts @ self._baseline_shapes

    def _add_fringes(self, draw: Draws, smooth: Array, fine: Array) -> None:
        height, period = _FRINGES(draw), _FRINGE_PERIOD(draw)
        for added, belongs in ((smooth, period >= _SMOOTH_PERIOD), (fine, period < _SMOOTH_PERIOD)):
            at = np.flatnonzero(height * belongs)
            phase = self.axis * (2 * np.pi / period[at]) + draw.uniform(0, 2 * np.pi)[at]
            added[at] += np.sin(phase) * height[at] * (1 + draw.uniform(-0.5, 0.5)[at] * self._ramp)

    def _add_air(self, draw: Draws, added: Array, resolution: Array) -> None:
        for gas, spread in ((self._vapour, _VAPOUR), (self._co2, _CARBON_DIOXIDE)):
            amount = draw.normal(spread(draw))
            at = np.flatnonzero(amount)
            added[at] += gas[resolution[at], self.rng.integers(len(_GAS_SHIFTS), size=len(at))] * amount[at]

    def _noises(self, draw: Draws, resolution: Array) -> Array:
        """White noise, or noise as smooth as the resolution, whose level changes along the axis."""
        spacing = np.where(draw.chance(0.5)[:, 0], 0, resolution)
        noise = self._noise[spacing, self.rng.integers(_NOISE_LENGTH, size=draw.count)]
        noise *= self._noise_levels[self.rng.integers(_NOISE_LEVELS, size=draw.count)]
        noise *= _NOISE(draw)
        return noise
