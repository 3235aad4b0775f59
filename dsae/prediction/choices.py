"""What a run decides by itself from a sample of its files: removing vapour and fringes, and the kind of slide."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dsae.classical.emsc import FringeEMSC
from dsae.classical.reference import MOST_SAMPLED, reference_maker
from dsae.io.units.decision import can_saturate, saturation_divisor
from dsae.io.units.labels import REFLECTION, TRANSMISSION
from dsae.model.references import MOST_POOLED, References, Sample
from dsae.model.trust import SURELY_OTHER_SLIDE, are_on_other_slide
from dsae.prediction.network import DSAE
from dsae.prediction.no_correction import NoCorrection
from dsae.preprocess.atmosphere import shows_vapour
from dsae.preprocess.fringes import find_fringes
from dsae.preprocess.steps import plan_steps
from dsae.spectra.arrays import band_height, rows_at, sampled_rows
from dsae.spectra.axis import Array, check_axis
from dsae.spectra.errors import InputError, setting
from dsae.spectra.status import Status, derivative_order

VAPOUR_STEP = {"name": "atmosphere", "method": "linear", "co2": "keep"}
FRINGE_STEP = {"name": "fringes"}

_MOST_SAMPLED = 256
# Of an image with more spectra than this, only so many lines are read, since a streamed one is stored by lines.
_LARGE, _MOST_LINES = 32768, 24
_HIGH_BANDS = 0.9  # the quantile of a sample's band heights that vapour and fringes are compared with
_LEAST_FRINGE = 0.01  # of that height
_LEAST_FRINGED_SHARE = 0.15
_MOST_TRIED_FOR_FRINGES = 64
# A file speaks for one kind of slide by itself if so many spectra are sure of it, and for transmission three in four.
_FEWEST_SURE = 8
_SURELY_TRANSMISSION, _TRANSMISSION_SHARE = 0.002, 0.75


class Signs(NamedTuple):
    """What one file shows. `is_mirror` is None unless its label, or its spectra alone, leave no doubt."""

    vapour: bool = False
    fringes: bool = False
    is_mirror: bool | None = None
    mirror_chances: Array = np.empty(0)  # of its sampled spectra that are ok
    sample: Sample = Sample(np.empty((0, 0)), np.empty(0))  # to make references from

    def beyond(self, choices: "Choices") -> str | None:
        """What the file needs and these choices lack, as a clause."""
        if self.vapour and not choices.vapour:
            return "has water vapour"
        if self.fringes and not choices.fringes:
            return "has fringes"
        if self.is_mirror is not None and self.is_mirror != choices.mirror:
            return f"seems to be from {'a reflecting slide' if self.is_mirror else 'transmission'}"
        return None


@dataclass(frozen=True)
class Choices:
    """What is done for all files of a run."""

    vapour: bool = False
    fringes: bool = False
    mirror: bool = False

    @property
    def steps(self) -> list[dict[str, Any]]:
        """Those that go before the user's own."""
        offered = ((VAPOUR_STEP, self.vapour), (FRINGE_STEP, self.fringes))
        return [dict(step) for step, is_chosen in offered if is_chosen]

    @property
    def model(self) -> str:
        return "transflection" if self.mirror else "general"

    @property
    def attrs(self) -> dict[str, str]:
        """For the record of a result."""
        chosen = {"vapour removed": self.vapour, "fringes removed": self.fringes, "transflection model": self.mirror}
        text = ", ".join(name for name, is_chosen in chosen.items() if is_chosen)
        return {"chosen_automatically": text} if text else {}

    def notes(self) -> list[str]:
        """A line for each choice, with the setting that turns it off."""
        lines = []
        if self.vapour:
            lines.append(
                "Water vapour was seen, and is removed from all spectra. "
                f"{setting('keep_vapour', 'true')} leaves it in."
            )
        if self.fringes:
            lines.append(
                f"Interference fringes were seen, and are removed. {setting('keep_fringes', 'true')} leaves them in."
            )
        if self.mirror:
            lines.append(
                "The slide reflects, so the transflection model is used. "
                f"{setting('model', 'general')} is for transmission."
            )
        return lines


@dataclass(frozen=True)
class Survey:
    """What is left for a run to decide. The slide is, if `general` is the model that would be used for transmission.

    Up to `pooled` spectra of each file are kept, to make references from.
    """

    vapour: bool
    fringes: bool
    general: DSAE | None
    pooled: int = 0

    @classmethod
    def before(
        cls,
        corrector: object,
        steps: Sequence[Mapping[str, Any]],
        keep_vapour: bool,
        keep_fringes: bool,
        general: DSAE | None,
    ) -> "Survey":
        """Without what the corrector, or these parsed steps, already remove. `NoCorrection` changes nothing unasked."""
        if isinstance(corrector, NoCorrection):
            return cls(False, False, None)
        own_steps = corrector.model_.preprocess if isinstance(corrector, DSAE) else []
        names = {step["name"] for step in (*steps, *own_steps)}
        keep_fringes |= isinstance(corrector, FringeEMSC)
        leaves_vapour = keep_vapour or "atmosphere" in names
        leaves_fringes = keep_fringes or bool(names & {"fringes", "fringe_emsc"})
        return cls(not leaves_vapour, not leaves_fringes, general)

    @property
    def is_needed(self) -> bool:
        return self.vapour or self.fringes or self.general is not None or self.pooled > 0

    def signs_in(self, image: xr.DataArray) -> Signs:
        """From the same sample, whether the image is in memory or streamed."""
        if not self.is_needed or derivative_order(image):
            return Signs()
        sample = _sample(image, max(_MOST_SAMPLED, self.pooled))
        if not len(sample.rows):
            return Signs()
        kept = sample._replace(rows=_spread(sample.rows, self.pooled))
        return self._signs_in_sample(_spread(sample.rows, _MOST_SAMPLED), sample.axis, image)._replace(sample=kept)

    def signs_behind(self, reference: object) -> dict[str, Signs]:
        """Those of the earlier run whose references these are, so that new files are treated as its files were."""
        if not isinstance(reference, References):
            return {}
        vapour, fringes, is_mirror = reference._earlier_run
        signs = Signs(self.vapour and vapour, self.fringes and fringes, is_mirror if self.general else None)
        return {"the result that is given as the reference": signs}

    def _signs_in_sample(self, rows: Array, axis: Array, image: xr.DataArray) -> Signs:
        height = float(np.quantile(band_height(rows, axis), _HIGH_BANDS))
        vapour = self.vapour and shows_vapour(rows, axis, height)
        fringes = self.fringes and _shows_fringes(rows, axis, height)
        if self.general is None:
            return Signs(vapour, fringes)
        if (technique := image.attrs.get("technique")) in (REFLECTION, TRANSMISSION):
            return Signs(vapour, fringes, technique == REFLECTION)
        cleaned = plan_steps(Choices(fringes=fringes).steps, axis)[0](rows)
        chances = _mirror_chances(self.general, cleaned, axis)
        return Signs(vapour, fringes, _is_surely_mirror(chances), mirror_chances=chances)


def choose(signs: Mapping[str, Signs]) -> Choices:
    """For files by their names. What any of them shows is removed from all, so that they stay comparable."""
    mirrors = [name for name, own in signs.items() if own.is_mirror]
    windows = [name for name, own in signs.items() if own.is_mirror is False]
    if mirrors and windows:
        raise InputError(
            f"{mirrors[0]} seems to be from a reflecting slide, and {windows[0]} from transmission: correct the two "
            "kinds in separate runs, "
            f"or set {setting('model', 'general')} or {setting('model', 'transflection')} for all"
        )
    chances = np.concatenate([np.empty(0), *(own.mirror_chances for own in signs.values())])
    mirror = bool(mirrors) or (not windows and are_on_other_slide(chances))
    return Choices(any(own.vapour for own in signs.values()), any(own.fringes for own in signs.values()), mirror)


def rows_to_learn_from(image: xr.DataArray, learner: object) -> Array:
    """The spectra from which a corrector makes its reference. Automatic ones come from those that a `Survey` pools."""
    if reference_maker(getattr(learner, "reference", None)):
        return _spread_rows(image, MOST_POOLED)
    return sampled_rows(image.data, MOST_SAMPLED)


def _spread_rows(image: xr.DataArray, most: int) -> Array:
    """Up to so many spectra from all over the image, in its order."""
    data = image.transpose(..., "wavenumber").data
    numbers = np.arange(data.size // data.shape[-1]).reshape(data.shape[:-1] or 1)
    if numbers.ndim > 1 and numbers.size > _LARGE:
        numbers = _spread(numbers, _MOST_LINES)
    return rows_at(data, _spread(numbers.ravel(), most))


def _sample(image: xr.DataArray, most: int) -> Sample:
    axis = check_axis(image["wavenumber"].values)
    rows = _spread_rows(image, most)
    return Sample.valid_part(rows if can_saturate(image) else rows / saturation_divisor(rows), axis)


def _spread(items: Array, most: int) -> Array:
    """Up to so many, one from each of equal parts. Their places in the parts vary, so that no column is favoured."""
    if len(items) <= most:
        return items
    places = np.arange(most) + np.random.default_rng(0).random(most)
    return items[np.unique((places * len(items) / most).astype(int))]


def _shows_fringes(rows: Array, axis: Array, height: float) -> bool:
    heights = find_fringes(_spread(rows, _MOST_TRIED_FOR_FRINGES), axis).height
    return bool((heights > _LEAST_FRINGE * height).mean() >= _LEAST_FRINGED_SHARE)


def _mirror_chances(general: DSAE, rows: Array, axis: Array) -> Array:
    # The correction itself refuses an axis that the model cannot take.
    with suppress(InputError):
        found = general._predictor().cropped(rows, axis, serial=True, quiet=True)
        return found.other_slide[found.status == Status.OK]
    return np.empty(0)


def _is_surely_mirror(chances: Array) -> bool | None:
    if (chances > SURELY_OTHER_SLIDE).sum() >= _FEWEST_SURE and are_on_other_slide(chances):
        return True
    if (chances < _SURELY_TRANSMISSION).sum() >= max(_FEWEST_SURE, _TRANSMISSION_SHARE * len(chances)):
        return False
    return None
