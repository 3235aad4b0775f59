"""Atmospheric correction: detecting the lines of water vapour, and removing them and those of carbon dioxide."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.physics.bands import carbon_dioxide, gaussians, water_lines, water_vapour
from dsae.preprocess.base import Filter, Step
from dsae.preprocess.basic import SavitzkyGolay
from dsae.spectra.axis import Array, check_axis, covered, gaps, measured_range, within
from dsae.spectra.errors import InputError
from dsae.spectra.flaws import unbroken_bends

_REGIONS = ((1350.0, 1950.0), (3550.0, 3950.0))
_SEEN_RESOLUTIONS = (2.5, 4.5, 6.5, 9.0, 14.0)  # cm⁻¹, as the lines appear
_FEWEST_TO_SEE = 30
# Vapour is seen where it correlates this well with a spectrum's bends, and better than chance would by this much.
_LEAST_CORRELATION, _LEAST_OVER_CHANCE = 0.35, 5.0
_LEAST_HEIGHT = 0.005  # of its strongest line, over the tallest band
_LEAST_SHARE = 0.1  # of the spectra
_AVERAGED = (1, 8, 64)  # Means of so many spectra show vapour that noise hides in each one.

# What the linear fit expects, as shares of the tallest band: the vapour, and the noise at a step of 2 cm⁻¹.
_VAPOUR, _NOISE, _NOISE_STEP = 0.05, 0.002, 2.0
# The sample's bands: their widths in cm⁻¹ with their heights, and how those heights change along the axis.
_BANDS = ((50.0, 0.5), (20.0, 0.05), (8.0, 0.003))
_BAND_PLACES, _BAND_SHARES = (1780, 1830, 3000, 3100, 3600, 3700), (1, 0.1, 0.1, 0.3, 0.3, 0.1)
_BASELINE_WIDTH, _BASELINE_HEIGHT, _OFFSET = 470.0, 3.0, 10.0
_COMPONENTS = 6  # span the lines as any instrument records them

METHODS = ("troein", "pca", "peaks", "linear")

# Limits, and the window of Troein's refinement, in cm⁻¹.
_WATER = (((1240.0, 2100.0), 60.0), ((3410.0, 4000.0), 300.0))
_CO2 = ((2230.0, 2430.0), 80.0)
_SHIFTS = np.linspace(-0.6, 0.6, 7)  # between the calibrations of two instruments, in cm⁻¹
_FEWEST_CHANNELS = 12
# Measured vapour must reach to within so many cm⁻¹ of every line that is stronger than this share of the strongest.
_LINE_SLACK, _WEAK_LINE = 8.0, 0.05

# The spline across carbon dioxide, in cm⁻¹: its limits, how much must be measured, and each anchor's width.
_BRIDGE = (2250, 2440)
_SHORTEST_BRIDGE = 160
_ANCHOR = 15

# The built-in lines are tried at so many resolutions, from the finest to the coarsest in cm⁻¹, and with these blurs.
_RESOLUTIONS = 14
_FINEST = 2
_COARSEST = 8
_TABLE_BLURS = (0, 0.1, 0.2)
# A measured spectrum is sharpened (below zero) or blurred by these, and blurred again after the strongest.
_MEASURED_BLURS = np.r_[-0.6:-0.3:0.1, -0.3:0.26:0.05]
_STRONGEST_BLUR = 0.25
_SECOND_BLURS = (0.08, 0.16, 0.25)
_QUIET_WINDOW = 15  # channels
_NEGLIGIBLE_COMPONENT = 1e-6  # of the first

_MATCH_ERROR = 1e-3  # the share of a candidate's bends that may be ignored in choosing among them

# The smooth part of a component: the window in channels, and the highest order.
_SMOOTH_WINDOW = 45
_SMOOTH_ORDER = 7
_WINDOW_STEP = 0.25  # of what is left, at each iteration

Gas = Callable[[Array, float], Array]
# Corrected rows → what is left to subtract.
Refinement = Callable[[Array], Array]


def shows_vapour(rows: Array, axis: Array, band_height: float) -> bool:
    """Whether (spectra, channels) on an ascending axis have vapour that matters beside bands of that height."""
    if len(axis) < _FEWEST_TO_SEE or not len(rows):
        return False
    channels, lines = _line_bends(axis.tobytes())
    if len(channels) < _FEWEST_TO_SEE:
        return False
    bends = rows[:, channels] - 2 * rows[:, channels + 1] + rows[:, channels + 2]
    sizes = np.linalg.norm(lines, axis=1)
    least = max(_LEAST_CORRELATION, _LEAST_OVER_CHANCE / np.sqrt(len(channels)))
    for count in _AVERAGED:
        starts = np.arange(0, len(rows), count)
        means = np.add.reduceat(bends, starts) / np.diff([*starts, len(rows)])[:, None]
        overlap = abs(means @ lines.T) / sizes
        alike = overlap > least * np.linalg.norm(means, axis=1, keepdims=True)
        strong = overlap / sizes > _LEAST_HEIGHT * band_height
        if (alike & strong).any(1).mean() >= _LEAST_SHARE:
            return True
    return False


@lru_cache(8)
def _line_bends(wavenumbers: bytes) -> tuple[Array, Array]:
    """Which second differences of the axis lie where vapour absorbs, and those of vapour at each resolution."""
    axis = np.frombuffer(wavenumbers)
    inside = np.any([within(axis[1:-1], region) for region in _REGIONS], axis=0)
    channels = np.flatnonzero(inside * unbroken_bends(axis))
    lines = np.array([np.diff(water_vapour(axis, resolution), 2)[channels] for resolution in _SEEN_RESOLUTIONS])
    return channels, lines.astype(np.float32)


def linear_remover(axis: Array, candidates: Array) -> Filter:
    """Subtracts a mixture of the (candidates, channels) that is fitted by generalised least squares.

    The fit takes the sample's own bands for a smooth random curve, and so finds the vapour by its sharp lines.
    """
    candidates = _VAPOUR * candidates / abs(candidates).max(1, keepdims=True)
    mixtures = np.linalg.eigh(candidates @ candidates.T).eigenvectors[:, -_COMPONENTS:]
    components = mixtures.T @ candidates / np.sqrt(len(candidates))

    distance = axis[:, None] - axis
    shares = np.interp(axis, _BAND_PLACES, _BAND_SHARES)
    sample = sum(height**2 * _overlap(distance, width) for width, height in _BANDS) * np.outer(shares, shares)
    sample += _BASELINE_HEIGHT**2 * _overlap(distance, _BASELINE_WIDTH) + _OFFSET**2
    sample += _NOISE**2 * _NOISE_STEP / np.median(np.diff(axis)) * np.eye(len(axis))
    weighted = np.linalg.solve(sample, components.T)
    to_amounts = weighted @ np.linalg.inv(components @ weighted + np.eye(len(components)))
    return lambda rows: rows - rows @ to_amounts @ components


def _overlap(distance: Array, width: float) -> Array:
    """Of two Gaussian bands with that full width at half height, as a share of its most."""
    return 0.25 ** np.square(distance / width).clip(max=100)


class Atmosphere(Step):
    """Subtracts as much vapour from each of its regions as makes the spectrum smoothest.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    vapour : optional
        One or more measured vapour spectra: rows on `wavenumbers`, a (wavenumbers, rows) tuple, or what `dsae.read`
        returns. By default the built-in line table is used.
    method : {"troein", "pca", "peaks", "linear"}, default "troein"
        "troein" scales one spectrum per region, and then in a sliding window (Troein et al. 2020). "pca" fits principal
        components of the vapour spectra, and "peaks" a Gaussian of its own height for each line (Pissot 2020).
        These three subtract little from a spectrum whose noise hides its vapour. "linear" subtracts it at any noise.
    iterations : int, default 5
        Steps in the sliding window, for "troein".
    n_components : int, default 3
        For "pca".
    co2 : {"spline", "subtract", "keep"}, default "spline"
        "spline" draws across the band.
    smooth : bool, default False
        Whether to end with a nine-point Savitzky-Golay filter over the water regions.
    resolution : float, optional
        Of the built-in lines, in cm⁻¹. By default the one that fits each spectrum best.
    """

    __module__ = "dsae.preprocess"

    def __init__(
        self,
        wavenumbers: ArrayLike | None = None,
        vapour: Any = None,
        method: str = "troein",
        iterations: int = 5,
        n_components: int = 3,
        co2: str = "spline",
        smooth: bool = False,
        resolution: float | None = None,
    ) -> None:
        self.wavenumbers = wavenumbers
        self.vapour = vapour
        self.method = method
        self.iterations = iterations
        self.n_components = n_components
        self.co2 = co2
        self.smooth = smooth
        self.resolution = resolution

    def _filter(self, axis: Array) -> Filter:
        if self.method not in METHODS or self.co2 not in ("spline", "subtract", "keep"):
            raise InputError(
                f"the atmosphere's method is one of {', '.join(METHODS)}, and co2 is spline, subtract or keep"
            )
        measured = self._measured(axis)
        regions: list[tuple[tuple[float, float], float, Gas]] = [(*region, water_vapour) for region in _WATER]
        if self.co2 != "keep":
            regions.append((*_CO2, carbon_dioxide))
        parts: list[tuple[slice, Filter]] = []
        for limits, window, gas in regions:
            for at in _stretches(axis, limits):
                vapour = None if measured is None else measured[:, at]
                parts.append((at, self._remover(axis[at], vapour, gas, window)))
                if self.smooth and gas is water_vapour:
                    parts.append((at, SavitzkyGolay(axis[at])._filter(axis[at])))
        if self.co2 == "spline":
            bridged = [at for at in _stretches(axis, _BRIDGE) if np.ptp(axis[at]) > _SHORTEST_BRIDGE]
            parts += [(at, _bridge(axis[at])) for at in bridged]

        def correct(rows: Array) -> Array:
            for at, remove in parts:
                rows[:, at] = remove(rows[:, at])
            return rows

        return correct

    def _measured(self, axis: Array) -> Array | None:
        vapour = self.vapour
        if vapour is None:
            return None
        from scipy.interpolate import CubicSpline

        if "wavenumber" in getattr(vapour, "dims", ()):
            vapour = (vapour["wavenumber"].values, vapour.transpose(..., "wavenumber").values)
        own, rows = vapour if isinstance(vapour, tuple) else (self.wavenumbers, vapour)
        own = check_axis(own, np.shape(rows)[-1])
        rows = np.reshape(rows, (-1, len(own)))[:, np.argsort(own)]
        own = np.sort(own)
        if not np.isfinite(rows).all():
            raise InputError("the vapour spectra hold NaN: give complete absorbance spectra")
        inner = within(own, measured_range(own))
        _check_covers(own[inner], axis)
        return CubicSpline(own[inner], rows[:, inner], axis=1)(axis.clip(*measured_range(own)))

    def _remover(self, axis: Array, measured: Array | None, gas: Gas, window: float) -> Filter:
        """Corrects one region."""
        if measured is None:
            candidates = _table_candidates(axis, gas, self.resolution)
        else:
            candidates, others = _measured_candidates(axis, measured)
        if not (_bends(candidates) ** 2).sum(1).all():
            return lambda rows: rows
        if self.method == "linear":
            return linear_remover(axis, candidates)
        from dsae.preprocess.vapour_fit import subtract_vapour

        candidates = np.ascontiguousarray(candidates)
        choose = _chooser(candidates)
        size = max(3, round(window / np.median(np.diff(axis))))

        refine = None
        if self.method == "pca":
            if measured is None:
                others = np.linalg.svd(candidates, full_matrices=False).Vh[1:]
            refine = _components(axis, others[: self.n_components - 1])
        elif self.method == "peaks":
            refine = _peak_heights(axis, candidates, gas)
        reached = 0.0 if refine else 1 - (1 - _WINDOW_STEP) ** self.iterations

        def remove(rows: Array) -> Array:
            rows = np.ascontiguousarray(rows)
            trust = subtract_vapour(rows, candidates, choose(rows), size, reached)
            return rows - trust[:, None] * refine(rows) if refine else rows

        return remove


def _check_covers(own: Array, axis: Array) -> None:
    """Refuse measured vapour, on its `own` ascending axis, that lacks lines which the spectra have."""
    centres, strengths = water_lines()
    lines = centres[(strengths > _WEAK_LINE) & covered(axis, centres)]
    if len(lacking := lines[~covered(own, lines) & (abs(lines[:, None] - own).min(1) > _LINE_SLACK)]):
        sides = (lacking[lacking < own[0]], lacking[within(lacking, own[[0, -1]])], lacking[lacking > own[-1]])
        ranges = " and ".join(f"{side[0]:.0f}-{side[-1]:.0f}" for side in sides if len(side))
        raise InputError(
            f"the vapour spectra lack {ranges} cm-1, where these spectra can have lines of "
            "vapour: give vapour that covers that range, crop the spectra, or leave vapour out for the built-in lines"
        )


def _chooser(candidates: Array) -> Callable[[Array], Array]:
    """Gives for each row the candidate whose bends are most like its own. A few directions span them all."""
    from scipy.linalg.lapack import dpstrf

    bends = _bends(candidates)
    bends /= np.linalg.norm(bends, axis=1, keepdims=True)
    # Cholesky's method with pivots picks the candidates that the others are mixtures of.
    _, pivots, rank, _ = dpstrf(bends @ bends.T, _MATCH_ERROR**2)
    directions = np.linalg.qr(bends[pivots[:rank] - 1].T).Q
    loadings = (bends @ directions).T.astype(np.float32)
    # Bending the directions once spares bending each row.
    bent = np.diff(np.pad(directions, ((2, 2), (0, 0))), 2, axis=0)

    def choose(rows: Array) -> Array:
        likeness = (rows @ bent).astype(np.float32) @ loadings
        return np.abs(likeness, out=likeness).argmax(1)

    return choose


def _table_candidates(axis: Array, gas: Gas, resolution: float | None) -> Array:
    """The built-in spectrum as different instruments would record it."""
    step = np.median(np.diff(axis))
    tried = np.geomspace(max(_FINEST, step), max(_COARSEST, 3 * step), _RESOLUTIONS)
    spectra = np.array([gas(axis, width) for width in ([resolution] if resolution else tried)])
    return _smoothed(_shifted(spectra, axis), _TABLE_BLURS)


def _measured_candidates(axis: Array, measured: Array) -> tuple[Array, Array]:
    """The first component of measured spectra as different instruments would record it, and the other components."""
    from scipy.ndimage import uniform_filter1d

    # A measured spectrum's zero is its level in the tenth of the channels where it has the fewest lines.
    lines = uniform_filter1d(abs(_bends(measured)).sum(0), _QUIET_WINDOW)
    quiet = lines.argsort()[: max(1, len(axis) // 10)] + 1
    measured = measured - np.median(measured[:, quiet], axis=1, keepdims=True)
    _, strength, directions = np.linalg.svd(measured, full_matrices=False)
    main = directions[0] * (strength[0] > 0)
    others = directions[1:][strength[1:] > _NEGLIGIBLE_COMPONENT * strength[0]]
    shifted = _shifted(main[None], axis)
    once = _smoothed(shifted, _MEASURED_BLURS)
    twice = _smoothed(_smoothed(shifted, [_STRONGEST_BLUR]), _SECOND_BLURS)
    return np.vstack([once, twice]), others


def _bends(rows: Array) -> Array:
    """Second differences, in which vapour lines tower over a sample's much wider bands."""
    return np.diff(rows, 2)


def _shifted(rows: Array, axis: Array) -> Array:
    return np.vstack([rows + shift * np.gradient(rows, axis, axis=1) for shift in _SHIFTS])


def _smoothed(rows: Array, amounts: ArrayLike) -> Array:
    """Each row a little blurred or sharpened, as by another apodisation or by resampling."""
    bends = np.pad(_bends(rows), ((0, 0), (1, 1)))
    return np.vstack([rows + amount * bends for amount in np.ravel(amounts)])


def _stretches(axis: Array, limits: tuple[float, float]) -> list[slice]:
    inside = np.flatnonzero(within(axis, limits))
    runs = np.split(inside, np.flatnonzero(gaps(axis)[inside[:-1]]) + 1)
    return [slice(run[0], run[-1] + 1) for run in runs if len(run) >= _FEWEST_CHANNELS]


def _components(axis: Array, basis: Array) -> Refinement:
    """Fit further principal components of the vapour to what the main fit leaves."""
    if len(basis):
        # A fit to differences cannot see a component's smooth part, and would spread it into the spectra.
        window = min(_SMOOTH_WINDOW, len(axis) - 1) | 1
        basis = basis - SavitzkyGolay(axis, window, order=min(_SMOOTH_ORDER, window // 4))._filter(axis)(basis)
    inverse = np.linalg.pinv(_bends(basis))
    return lambda rows: _bends(rows) @ inverse @ basis


def _peak_heights(axis: Array, candidates: Array, gas: Gas) -> Refinement:
    """Fit a separate height for each line to what the main fit leaves."""
    centres = water_lines()[0] if gas is water_vapour else axis[::3]
    shapes = gaussians(axis, centres[within(centres, axis[[0, -1]])], 2 * np.median(np.diff(axis)))
    shapes *= (shapes @ abs(candidates).mean(0))[:, None]
    bends = _bends(shapes)
    normal = bends @ bends.T
    # Neighbouring lines overlap, and without a penalty could together mimic any band.
    penalty = np.trace(normal) / max(len(normal), 1) + 1e-30
    inverse = np.linalg.solve(normal + penalty * np.eye(len(normal)), bends).T
    return lambda rows: _bends(rows) @ inverse @ shapes


def _bridge(axis: Array) -> Filter:
    """A spline that cannot overshoot, through the means of two short runs on either side of the band."""
    run = max(1, round(_ANCHOR / np.median(np.diff(axis))))
    anchors = np.r_[: 2 * run, len(axis) - 2 * run : len(axis)].reshape(4, run)
    places = axis[anchors].mean(1)
    before, across, after = steps = np.diff(places)
    t = (axis[2 * run : -2 * run] - places[1]) / across
    # Hermite's cubics, for the height at each side of the band and the slope there.
    rise = t * t * (3 - 2 * t)
    cubics = np.array([1 - rise, rise, across * t * (1 - t) ** 2, across * t * t * (t - 1)])
    outer_share = (2 * across + np.array([before, after])) / (3 * (across + np.array([before, after])))

    def bridge(rows: Array) -> Array:
        heights = rows[:, anchors].mean(2)
        secants = np.diff(heights) / steps
        outer, inner = secants[:, ::2], secants[:, 1:2]
        # A weighted harmonic mean, or zero at a turning point (Fritsch and Butland 1984).
        product = outer * inner
        blend = outer_share * inner + (1 - outer_share) * outer
        slopes = np.divide(product, blend, out=np.zeros_like(product), where=product > 0)
        rows[:, 2 * run : -2 * run] = np.hstack([heights[:, 1:3], slopes]) @ cubics
        return rows

    return bridge
