"""The second pass as vector code. `networks.second_pass` is the plain version."""

import numpy as np

from dsae.model.filters import PAIRS
from dsae.model.kernel.autoencoder import AutoencoderKernel, squashed
from dsae.model.kernel.lanes import Index, Lanes, Numbers, Rows
from dsae.model.kernel.products import Features
from dsae.model.reference_table import (
    BEND_WEIGHT,
    FEATURES,
    GAIN_WEIGHT,
    LEAST_POWER,
    LEAST_SHARE,
    LEVEL_WEIGHT,
    MISFIT_WEIGHT,
    MOST_REFERENCES,
    NO_AMOUNT,
    SATURATION_WEIGHT,
    SHAPE_WEIGHT,
    SLOPE_WEIGHT,
    SWEEPS,
    ReferenceTable,
    covered_pairs,
)
from dsae.spectra.axis import Array

_ABREAST = 4  # sums that fit in the registers


def in_one_array(references: ReferenceTable, grid: Array, axis: Array) -> Array:
    """The table with its references innermost, then for each pair whether it, its slope and its bend were measured."""
    seen = covered_pairs(axis, grid)
    inner = seen * np.r_[0, seen[:-1]]
    masks = np.column_stack([seen, inner, np.r_[inner[:-1], 0] / 2])
    parts = references.probes.T, references.spectra.T, references.overlaps, references.unknown, masks
    return np.concatenate(parts, axis=None, dtype=np.float32)


class SecondPassKernel(AutoencoderKernel):
    def estimate(self, first: Rows, factor: Lanes, latent: Features, references: Numbers) -> tuple[Rows, Rows]:
        """The controls of each position in turn, and the heads. `first` times `factor` has an RMS of 1."""
        code, pairs = self.code, self.channels // 2
        own = code.memory(pairs)
        for i in code.loop(pairs):
            own[i] = (first[2 * i] + first[2 * i + 1]) * (factor * 0.5)
        spectra = references.after(pairs * MOST_REFERENCES)
        overlaps = spectra.after(pairs * MOST_REFERENCES)
        unknown = overlaps.after(MOST_REFERENCES**2)

        amounts = self._amounts(self._likeness(own, references), overlaps)
        # With zeros on either side, for the bends.
        reference = code.memory(pairs + 3).after(2)
        for i in code.loop(pairs):
            reference[i] = _mixed(amounts, spectra.after(i * MOST_REFERENCES), unknown[i] * own[i])

        own_latent, heads = code.memory(self.width), code.memory(self.head_count)
        local = self._read(self._describe(own, reference, unknown.after(pairs)), own_latent, heads, latent)
        return self._decode(local, own_latent), heads

    def _likeness(self, own: Rows, probes: Numbers) -> Rows:
        code = self.code
        likeness = code.memory(MOST_REFERENCES)
        for start in code.loop(MOST_REFERENCES, _ABREAST):

            def step(i: Index, sums: list[Lanes], start: Index = start) -> list[Lanes]:
                weights, value = probes.after(i * MOST_REFERENCES + start), own[i]
                return [total.plus_product(weights[k], value) for k, total in enumerate(sums)]

            for k, total in enumerate(code.fold(self.channels // 2, [code.lanes(0)] * _ABREAST, step)):
                likeness[start + k] = total
        return likeness

    def _amounts(self, likeness: Rows, overlaps: Numbers) -> Rows:
        code, zero = self.code, self.code.lanes(0)
        amounts = code.memory(MOST_REFERENCES)

        def overlap(k: Index) -> Lanes:
            return _mixed(amounts, overlaps.after(k * MOST_REFERENCES), zero)

        for k in code.loop(MOST_REFERENCES):
            amounts[k] = zero
        for _ in code.loop(SWEEPS):
            for k in code.loop(MOST_REFERENCES):
                amounts[k] = (amounts[k] + likeness[k] - overlap(k)).relu()
        (largest,) = code.fold(MOST_REFERENCES, [zero], lambda k, most: [most[0].at_least(amounts[k])])
        for k in code.loop(MOST_REFERENCES):
            amounts[k] = (amounts[k] - largest * LEAST_SHARE).relu()
        size = code.total(MOST_REFERENCES, lambda k: amounts[k] * overlap(k)) + NO_AMOUNT
        scale = code.total(MOST_REFERENCES, lambda k: amounts[k] * likeness[k]) / size
        for k in code.loop(MOST_REFERENCES):
            amounts[k] *= scale
        return amounts

    def _describe(self, own: Rows, reference: Rows, masks: Numbers) -> Features:
        code, zero = self.code, self.code.lanes(0)
        features = code.memory(self.tokens * FEATURES)
        difference, slopes = code.memory(self.channels // 2 + 1).after(1), code.memory(PAIRS)
        for i in code.loop(self.channels // 2):
            difference[i] = (own[i] - reference[i]) * masks[i * 3]

        for token in code.loop(self.tokens):
            out = features.after(token * FEATURES)

            def step(pair: Index, sums: list[Lanes], token: Index = token, out: Rows = out) -> list[Lanes]:
                i = token * PAIRS + pair
                seen, inner, bent = (masks[i * 3 + j] for j in range(3))
                before, last, here, following = (reference.after(-2)[i + j] for j in range(4))
                misfit = (difference[i] - difference.after(-1)[i]) * inner
                slopes[pair] = slope = (here - last) * inner
                out[pair] = squashed(misfit * SLOPE_WEIGHT)
                explained = misfit * slope
                bend = (following - here - last + before) * bent
                terms = [difference[i], here * seen, explained, misfit * bend, explained * (here - slope * 0.5)]
                terms += [slope * slope, misfit * misfit, seen]
                return [total + term for total, term in zip(sums, terms, strict=True)]

            level, height, gain, skew, saturation, power, misfit, seen = code.fold(PAIRS, [zero] * 8, step)
            for j in code.loop(PAIRS // 2):
                out[PAIRS + j] = squashed((slopes[2 * j] + slopes[2 * j + 1]) * (SHAPE_WEIGHT / 2))
            inverse = (power + LEAST_POWER).inverse()
            summaries = (
                squashed(level * LEVEL_WEIGHT),
                squashed(height * (1 / PAIRS)),
                squashed(gain * inverse * GAIN_WEIGHT),
                squashed(skew * inverse * BEND_WEIGHT),
                squashed(saturation * inverse * SATURATION_WEIGHT),
                power.root().root(),
                (misfit.root() * MISFIT_WEIGHT).root(),
                seen * (1 / PAIRS) - 1,
            )
            for number, summary in enumerate(summaries, PAIRS + PAIRS // 2):
                out[number] = summary
        return Features(features, self.tokens * FEATURES)


def _mixed(amounts: Rows, weights: Numbers, start: Lanes) -> Lanes:
    for k in range(MOST_REFERENCES):
        start = start.plus_product(weights[k], amounts[k])
    return start
