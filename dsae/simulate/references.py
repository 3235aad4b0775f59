"""References for training the second pass: each is to a spectrum what the mean of its sample would be."""

from typing import Any

import numpy as np

from dsae.physics import bands
from dsae.simulate import materials
from dsae.simulate.chemistry import to_unit_peak
from dsae.simulate.materials import GRID
from dsae.simulate.variation import Draws, smooth_basis
from dsae.spectra.axis import Array, Resampler, within

# The lengths, in cm⁻¹, over which the random factors and the baseline change.
_FINE_LENGTH, _BROAD_LENGTH, _GAIN_LENGTH, _BASELINE_LENGTH = 45, 450, 300, 200
_NARROW_BANDS_END = 3050
_CHANGED_COMPOUNDS = 3
_FINGERPRINT = (950, 1800)
_AMIDE_I, _HELIX, _SHEET = (1600, 1700), (1648, 1660), (1622, 1636)
_NEIGHBOURS = 14  # the most similar spectra of a batch, of which the first two may be the spectrum and its twin


class RoughReferences:
    """Varies pure spectra on an ascending axis, as [references] in `variation.toml` says."""

    def __init__(self, axis: Array, rng: np.random.Generator, table: Any) -> None:
        self.axis, self.rng, self.table = axis.astype(np.float32), rng, table.references
        names = list(bands.components())
        versions = np.concatenate([materials.compound_versions(name, table.compounds, rng) for name in names])
        self._compounds = Resampler.between(GRID.astype(float), axis)(to_unit_peak(versions))
        self._lipids = self._compounds[names.index("lipid") * materials.VERSIONS :][: materials.VERSIONS]
        helix, sheet = (bands.reference_spectrum(name, axis) for name in ("protein", "sheet_protein"))
        amide = within(axis, _AMIDE_I)
        self._to_sheet = (sheet * helix[amide].sum() / sheet[amide].sum() - helix).astype(np.float32)
        narrow = 1 / (1 + np.exp(((self.axis - _NARROW_BANDS_END) / _FINE_LENGTH).clip(-50, 15)))
        self._fine = smooth_basis(axis, _FINE_LENGTH) * narrow
        self._broad, self._gains, self._baselines = (
            smooth_basis(axis, length) for length in (_BROAD_LENGTH, _GAIN_LENGTH, _BASELINE_LENGTH)
        )

    def draw(self, pure: Array) -> Array:
        """One reference for each of (spectra, channels)."""
        draw = Draws(self.rng, len(pure))
        pure = to_unit_peak(pure)
        similar = self._similar(pure)
        references = self._with_other_chemistry(draw, pure, similar)
        unrelated = np.where(draw.chance(0.5), similar[2], self.rng.permutation(pure))
        references += self.table.far_off(draw).clip(max=1) * (unrelated - references)
        return self._with_errors(draw, references)

    def _similar(self, pure: Array) -> Array:
        """(3, spectra, channels): for each spectrum, three others of the batch that resemble it."""
        slopes = np.diff(pure[:, within(self.axis, _FINGERPRINT)])
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-12
        nearest = np.argsort(-slopes @ slopes.T, axis=1)
        ranks = self.rng.integers(2, _NEIGHBOURS, (3, len(pure))).clip(max=len(pure) - 1)
        return pure[nearest[np.arange(len(pure)), ranks]]

    def _with_other_chemistry(self, draw: Draws, pure: Array, similar: Array) -> Array:
        """Cells of one sample differ in all these ways, and a correction must keep each of them."""
        table = self.table
        spread = table.spread(draw)
        references = pure + draw.normal(spread * table.between_samples(draw)) * (similar[0] - similar[1])
        for _ in range(_CHANGED_COMPOUNDS):
            references += draw.normal(spread * table.compound(draw)) * self.rng.choice(self._compounds, draw.count)
        fine = draw.smooth(self._fine) * table.fine_spread(draw)
        references *= np.exp(spread * (fine + draw.smooth(self._broad) * table.broad_spread(draw)))

        source, width = table.move_from(draw), table.move_width(draw)
        target = source + table.move_distance(draw) * np.sign(draw.normal())
        centres = source, target, draw.uniform(*_HELIX), draw.uniform(*_SHEET)
        lost, gained, helix, sheet = (0.5 ** np.square(2 * (self.axis - at) / width).clip(max=80) for at in centres)
        amide = np.sqrt(spread) * (pure * lost).max(1, keepdims=True)
        references += amide * draw.normal(table.move(draw)) * (gained - lost)
        references += amide * draw.normal(table.sheet_band(draw)) * (sheet - helix)
        references += amide * draw.normal(table.sheet(draw)) * self._to_sheet
        return references + draw.normal(spread * table.lipid(draw)) * self.rng.choice(self._lipids, draw.count)

    def _with_errors(self, draw: Draws, references: Array) -> Array:
        """A pool's mean keeps some of the optics that its members share, and some noise."""
        table = self.table
        size = table.error(draw)
        references = references * np.exp(draw.smooth(self._gains) * size * table.gain(draw))
        references *= 1 - draw.normal(size * table.saturation(draw)) * references
        references += draw.normal(size * table.shift(draw)) * np.gradient(references, axis=1)
        references += (draw.smooth(self._baselines) + draw.normal()) * size * table.baseline(draw)
        return references + draw.normal(table.noise(draw), len(self.axis))
