"""Correcting scattered copies of a sample's spectra, to see what the network gets wrong under each kind of optics."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from dsae.model.layout import FINGERPRINT
from dsae.model.predictor import Channels, Predictor
from dsae.model.references import References
from dsae.simulate.replay import replayed
from dsae.simulate.variation import Draws, smooth_basis
from dsae.spectra.arrays import band_height, noise_level
from dsae.spectra.axis import Array, within
from dsae.spectra.blank import coarse_noise
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.status import Status
from dsae.spectra.threads import ignoring

COUNT = 3000
_LEAST_OK = 0.05  # as a share of them
_NOISE_STEP = 8.0  # cm⁻¹: noise is stated for means over this width, which zero filling does not change
_RAISED_BY_BANDS = 1.3  # the factor by which bands raise an estimate of noise in such means
_LEAST_NOISE = 1e-4
_ADDED_NOISE = (0.3, 3.0)  # as a multiple of that of the sample's spectra

# What the references get wrong stays in every spectrum, and no replay can show it. These are the standard deviations of
# that error, as multiples of the shape error that is expected of the references.
_SHARED_GAIN, _SHARED_DISPERSION, _SHARED_SATURATION = 1.0, 1.5, 0.7
_SHARED_BASELINE, _SHARED_FLOOR = 0.2, 0.9
_SHARED_LENGTH = 200  # cm⁻¹, over which they change
_WIDEST_BAND = 80  # cm⁻¹, of those that dispersion skews
_FLOOR_END, _FLOOR_END_WIDTH = 1500, 80  # of the floor under the fingerprint region, which is hard to tell from scatter


class Correction(NamedTuple):
    """Corrected (spectra, channels) on an ascending axis with their maps, and the `raw` spectra if they are at hand."""

    spectra: Array
    scale: Array
    trust: Array
    raw: Array | None


class Replays(NamedTuple):
    """Each is (replays, channels). Noise that only passes through cancels in the mean of `plus` and `minus`."""

    truth: Array
    plus: Array  # corrected with some noise added
    minus: Array  # corrected with the same noise subtracted
    misled: Array  # the truth, with an error such as the references may have

    @property
    def quiet(self) -> Array:
        return (self.plus + self.minus) / 2


def run_replays(
    network: Predictor, references: References | None, examples: Array, axis: Array
) -> tuple[Replays, Correction, Array]:
    """The replays of (spectra, channels) that come out ok, the correction that gave `plus`, and their true scales.

    Each is normalised as its example is.
    """
    rng = np.random.default_rng(0)
    sources = examples[rng.integers(len(examples), size=COUNT)]
    pairs = replayed(sources, axis, network.model.mirror, rng)
    noise = _white_noise(examples, axis, rng) * band_height(pairs.raw, axis)
    channels = Channels.for_model(network.model, axis)
    with ignoring(InputWarning):
        plus, found, _ = network.run(pairs.raw + noise, (COUNT,), channels, references=references)
        minus, mirrored, _ = network.run(pairs.raw - noise, (COUNT,), channels, references=references)
    ok = (found.status == Status.OK) & (mirrored.status == Status.OK) & np.isfinite(plus + minus).all(1)
    if ok.mean() < _LEAST_OK:
        raise InputError("the network does not know this material well enough")

    fingerprint = within(axis, FINGERPRINT)
    counted = fingerprint if fingerprint.any() else ~fingerprint

    def factors(rows: Array) -> Array:
        return (np.linalg.norm(sources[ok][:, counted], axis=1) / np.linalg.norm(rows[:, counted], axis=1))[:, None]

    of_truth, of_corrected = factors(pairs.pure[ok]), factors((plus[ok] + minus[ok]) / 2)
    truth = pairs.pure[ok] * of_truth
    misled = _with_shared_error(truth, axis, references.error if references else network.model.error_floor, rng)
    replays = Replays(truth, plus[ok] * of_corrected, minus[ok] * of_corrected, misled * factors(misled))
    correction = Correction(
        replays.plus, found.scale[ok] / of_corrected[:, 0], found.trust[ok], (pairs.raw + noise)[ok]
    )
    return replays, correction, pairs.scale[ok] / of_truth[:, 0]


def noise_share(rows: Array, axis: Array, heights: Array | None = None) -> Array:
    """The standard deviation of each spectrum's noise over its height, which by default is its highest value."""
    white = noise_level(rows) * np.sqrt(np.median(np.diff(axis)) / _NOISE_STEP)
    heights = abs(rows).max(1) if heights is None else heights
    return (np.maximum(white, coarse_noise(rows, axis) / _RAISED_BY_BANDS) / heights).clip(_LEAST_NOISE)


def skewed(bands: Array) -> Array:
    """The Hilbert transform of (spectra, channels), which is the shape that dispersion adds to each band."""
    padded = fft.next_fast_len(bands.shape[1], real=True)
    return fft.irfft(1j * fft.rfft(bands, padded), padded)[:, : bands.shape[1]]


def _smoothed(rows: Array, width: float) -> Array:
    """With a Gaussian of so many channels. One this wide is far quicker through the cosine transform."""
    frequencies = np.pi * np.arange(rows.shape[1], dtype=np.float32) / rows.shape[1]
    return fft.idct(fft.dct(rows) * np.exp(-((float(width) * frequencies) ** 2) / 2))


def _white_noise(examples: Array, axis: Array, rng: np.random.Generator) -> Array:
    """(COUNT, channels), for bands of height 1."""
    per_channel = noise_share(examples, axis) * np.sqrt(_NOISE_STEP / np.median(np.diff(axis)))
    draw = Draws(rng, COUNT)
    levels = rng.choice(per_channel, (COUNT, 1)).astype(np.float32) * draw.log_uniform(*_ADDED_NOISE)
    return draw.normal(levels, len(axis))


def _with_shared_error(spectra: Array, axis: Array, size: float, rng: np.random.Generator) -> Array:
    draw = Draws(rng, len(spectra))
    curves = smooth_basis(axis, _SHARED_LENGTH)
    width = _WIDEST_BAND / np.median(np.diff(axis))
    peaks = spectra.max(1, keepdims=True)
    errors = spectra * (_SHARED_GAIN * draw.smooth(curves) + draw.normal(_SHARED_SATURATION) * spectra / peaks)
    errors += _SHARED_BASELINE * peaks * draw.smooth(curves)
    errors += draw.normal(_SHARED_FLOOR) * peaks * (1 - np.tanh((axis - _FLOOR_END) / _FLOOR_END_WIDTH)) / 2
    errors += _SHARED_DISPERSION * draw.smooth(curves) * skewed(spectra - _smoothed(spectra, width))
    return spectra + size * errors
