"""What `analyze` and a study take from their files: the usable spectra, their channels, and the measures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dsae.analysis.errors import ErrorModel, MeasureErrors, recorded_model
from dsae.analysis.provenance import Records, unlike_in
from dsae.analysis.replays import Correction
from dsae.analysis.settings import AnalyzeSettings
from dsae.io.checksums import file_name
from dsae.io.paths import blamed_on
from dsae.io.units.decision import GIVEN
from dsae.io.units.other_quantities import is_derivative, thinned, with_bands
from dsae.migrations import upgraded_bands
from dsae.physics.compounds import Seen, find_compounds
from dsae.prediction.removal import removal_setting
from dsae.preprocess.steps import check_order, learns, plan_steps
from dsae.spectra.arrays import noise_level, pixel_parts
from dsae.spectra.axis import CARBON_DIOXIDE_BRIDGED, Array, Resampler, shared_part
from dsae.spectra.errors import InputError, listed
from dsae.spectra.measures import BAND_SETS, ERROR_SUFFIX, Band, Bands, band_measure, check_measure, with_ratios
from dsae.spectra.status import Status, derivative_in, derivative_order, has_material, recorded_steps
from dsae.spectra.validation import bridge_short_gaps, has_spectrum

Range = tuple[float, float]
Steps = list[dict[str, Any]]
RawRows = tuple[Array, Array]  # (spectra, channels), and their axis

# In cm⁻¹. The atmosphere step replaces up to this range with a curve, and the networks a part of it with a line.
_NEAR_CARBON_DIOXIDE = (2250.0, 2440.0)
# Of a large image, this many chunks are surveyed, and this many of their spectra are tried for wax and water.
_SURVEYED_PARTS = 16
_SURVEYED_SPECTRA = 512
# The spectra that are replayed to find the errors: of all files together, at least of each, and the share to pick from.
_EXAMPLES, _FEWEST_EXAMPLES, _CLEAREST_SHARE = 128, 4, 0.4
# Spectra with gaps of their own may take this share of the channels away from all the others.
_MOST_GIVEN_UP = 0.5
_BY_CHANNELS = ("mean", "area", "position")


def chosen_bands(settings: AnalyzeSettings) -> tuple[Bands, list[str]]:
    """The bands and the ratios. Without `measures`, only the user's own, and the bands that their ratios need."""
    if settings.measures and settings.measures not in BAND_SETS:
        raise InputError(f"measures={settings.measures} does not exist: choose from {', '.join(BAND_SETS)}, or null")
    defaults = AnalyzeSettings.from_values()
    given = dict(settings.bands)
    ratios = settings.ratios
    if settings.measures:
        given, ratios = upgraded_bands(given, ratios, defaults)
    else:
        ratios = [] if ratios == defaults.ratios else ratios
        needed = {part for ratio in ratios for part in ratio.split("/")}
        given = {name: band for name, band in given.items() if name in needed or band != defaults.bands.get(name)}
    if ratios == defaults.ratios:
        ratios = _ratios_among(ratios, given)
    if wrong := [ratio for ratio in ratios if ratio not in _ratios_among(ratios, given)]:
        raise InputError(f"the ratio {wrong[0]} is not one band over another: the bands are {', '.join(given)}")
    return {str(name): _band(name, band) for name, band in given.items()}, ratios


def _ratios_among(ratios: Sequence[str], bands: Mapping[str, Any]) -> list[str]:
    return [ratio for ratio in ratios if ratio.count("/") == 1 and all(part in bands for part in ratio.split("/"))]


def _band(name: str, given: Any) -> Band:
    arguments = given if isinstance(given, dict) else {"range": given}
    band = Band(**arguments)._replace(range=tuple(arguments["range"]))
    try:
        check_measure(band.measure, band.baseline)
    except InputError as error:
        raise InputError(f"bands.{name}: {error}") from None
    return band


def trusted(image: xr.DataArray, min_trust: float) -> Array:
    """False for each spectrum whose trust is below `min_trust`."""
    if not min_trust:
        return np.ones(image.shape[:-1], bool)
    if "trust" not in image.coords or np.isnan(image["trust"].values).all():
        raise InputError(f"{image.attrs['source']}: min_trust needs the trust that the network gives: leave it out")
    return image["trust"].values >= min_trust


def status_map(image: xr.DataArray) -> Array:
    """The status of each spectrum. A file that has none is ok throughout."""
    return image["status"].values if "status" in image.coords else np.full(image.shape[:-1], Status.OK)


def accepted(status: Array, keep_flagged: bool) -> Array:
    """True for the spectra that are ok, and with `keep_flagged` for the unfamiliar and not converged ones too."""
    return has_material(status) & np.isin(status, list(Status)) if keep_flagged else status == Status.OK


def on_axis(rows: Array, own: Array, axis: Array) -> Array:
    """(spectra, channels) from their `own` axis to an ascending one that it covers."""
    order = np.argsort(own)
    if np.isin(axis, own).all():
        return np.take(rows, order[np.searchsorted(own[order], axis)], axis=1)
    # Straight lines between channels would lower the peaks of just those files that are on another axis.
    return Resampler.between(own[order], axis)(np.take(rows, order, axis=1))


def _ascending(rows: Array, axis: Array) -> tuple[Array, Array]:
    return np.take(rows, np.argsort(axis), axis=1), np.sort(axis)


class Survey(NamedTuple):
    """What must be known of a file before any spectrum is measured.

    `axis` has the file's channels in its own order, and `whole` those that every spectrum has or can have bridged.
    `derivative` is an order, or None where the values look like a derivative and nothing records one.
    `replaced` are the ranges in which the correction has put a line in place of the measurement.
    `examples` are a few of its clearest spectra, on `whole`.
    """

    axis: Array
    whole: Array
    derivative: int | None
    compounds: list[Seen]
    replaced: list[Range]
    examples: Array

    def correction(self, spectra: Array, maps: Mapping[str, Array], raw: RawRows | None, shared: Array) -> Correction:
        """Some of the file's (spectra, channels) with their scale and trust, as the model of errors takes them."""
        on_shared = on_axis(bridge_short_gaps(*_ascending(*raw)), np.sort(raw[1]), shared) if raw else None
        return Correction(self.on_shared_axis(spectra, shared), maps["scale"], maps["trust"], on_shared)

    def on_shared_axis(self, rows: Array, shared: Array) -> Array:
        """Put the file's (spectra, channels) on an ascending axis that `whole` covers, with short gaps bridged."""
        own = self.axis
        if not np.isfinite(rows).all():
            rows = bridge_short_gaps(*_ascending(rows, own))
            own = np.sort(own)
        is_whole = np.isin(own, self.whole)
        return on_axis(rows if is_whole.all() else rows[:, is_whole], own[is_whole], shared)


def survey_image(image: xr.DataArray, wanted: Array, steps: Steps, file_count: int = 1) -> Survey:
    """Look at the `wanted` spectra of an image, or at some chunks of a large one. `steps` are those of the analysis."""
    own = image["wavenumber"].values
    axis = np.sort(own)
    parts = [part for part in pixel_parts(image.data) if wanted[part].any()]
    parts = parts[:: math.ceil(len(parts) / _SURVEYED_PARTS) or 1]
    is_whole = np.ones(len(axis), bool)
    samples = [np.empty((0, len(axis)))]
    for part in parts:
        rows = np.asarray(image.data[part])[wanted[part]]
        rows = bridge_short_gaps(*_ascending(rows[has_spectrum(rows)], own))
        is_whole &= _channels_of_all(np.isfinite(rows))
        samples.append(thinned(rows, math.ceil(_SURVEYED_SPECTRA / len(parts))))
    sample = np.concatenate(samples)[:, is_whole]
    sample = sample[np.isfinite(sample).all(1)]
    axis = axis[is_whole]

    derivative: int | None = derivative_order(image)
    is_unchecked = "settings" not in image.attrs and image.attrs.get("units_reason", "").startswith(GIVEN)
    if not derivative and is_unchecked and len(sample) and is_derivative(with_bands(sample, axis), axis):
        derivative = None
    recorded = recorded_steps(image.attrs)
    compounds = _compounds_left(sample, axis, recorded, steps) if len(sample) and derivative == 0 else []
    replaced = [CARBON_DIOXIDE_BRIDGED] if "trust" in image.coords and image["trust"].notnull().any() else []
    if any(step["name"] == "atmosphere" and step.get("co2", "spline") == "spline" for step in [*recorded, *steps]):
        replaced = [_NEAR_CARBON_DIOXIDE]
    examples = _clearest(sample, max(_FEWEST_EXAMPLES, _EXAMPLES // file_count))
    return Survey(own, axis, derivative, compounds, replaced, examples)


def _clearest(rows: Array, count: int) -> Array:
    """So many of the (spectra, channels) that have the least noise. Most of the others are halos, in an image."""
    if len(rows) <= count:
        return rows.astype(np.float32)
    order = np.argsort(noise_level(rows) / abs(rows).max(1))
    return thinned(rows[np.sort(order[: max(count, int(_CLEAREST_SHARE * len(rows)))])], count).astype(np.float32)


def _channels_of_all(known: Array) -> Array:
    """A mask of the channels that every spectrum has, but for the few spectra that would leave too little."""
    if known.all():
        return np.ones(known.shape[1], bool)
    shared = np.logical_and.accumulate(known[np.argsort(-known.sum(1), kind="stable")])
    return shared[shared.sum(1) >= (1 - _MOST_GIVEN_UP) * np.median(known.sum(1))][-1]


def _compounds_left(sample: Array, axis: Array, recorded: Steps, steps: Steps) -> list[Seen]:
    """Find the wax and water that neither `predict` has removed nor the steps of the analysis will."""
    removed = [
        compound
        for step in [*recorded, *steps]
        if step["name"] == "remove"
        for compound in np.atleast_1d(step.get("compounds", "paraffin")).tolist()
    ]
    seen = [each for each in find_compounds(sample, axis) if each.name not in removed]
    # A step may also take a compound out by a file of its spectrum.
    subtracting = [at for at, step in enumerate(steps) if step["name"] in ("remove", "emsc")]
    if seen and subtracting and not derivative_in(before := steps[: subtracting[-1] + 1]):
        chain, kept = plan_steps([step for step in before if step["name"] != "denoise"], axis, lambda: iter([sample]))
        return [each for each in find_compounds(chain(sample), axis[kept]) if each.name not in removed]
    return seen


def shared_axis(surveys: Sequence[Survey]) -> Array:
    """The first file's channels, ascending, as far as every spectrum of every file has them."""
    shared = shared_part([survey.whole for survey in surveys])
    if len(shared) < 2:
        raise InputError("the inputs share no range of wavenumbers: analyse them separately")
    return shared


@dataclass(frozen=True)
class Measures:
    """The bands and ratios that a run can give, and the `cautions` that say why it gives no others.

    `axis` is the shared one after the run's steps, and `derivative` the order of the spectra on it. The bands named in
    `on_shared` are measured there, and the others on each file's own channels. No part of the spectrum is to be tested
    in the `untested` ranges. Where there are no `errors`, `no_errors` says why, as a clause.
    """

    bands: Bands
    ratios: list[str]
    axis: Array
    derivative: int
    on_shared: set[str]
    untested: list[Range]
    cautions: list[str]
    errors: MeasureErrors | None = None
    no_errors: str = "errors=false"

    @property
    def names(self) -> list[str]:
        return [*self.bands, *self.ratios]

    @property
    def columns(self) -> list[str]:
        """The names, each followed by that of its error if there are errors."""
        return [name + ending for name in self.names for ending in (("", ERROR_SUFFIX) if self.errors else ("",))]

    @property
    def about_errors(self) -> list[str]:
        """A line if the errors are missing or rough."""
        if not self.errors:
            return [f"The measures have no errors, since {self.no_errors}"]
        if not self.errors.model.has_raw:
            return ["The errors are rough, since the raw files were not found; dsae analyze takes them with raw="]
        return []

    def values(self, shared_rows: Array, own_rows: Array, own_axis: Array) -> dict[str, Array]:
        """Measure the same (spectra, channels), given both on `axis` and as their file has them."""
        values = {}
        for name, band in self.bands.items():
            rows, axis = (shared_rows, self.axis) if name in self.on_shared else (own_rows, own_axis)
            values[name] = band_measure(rows, axis, *band, derivative=self.derivative)
        return with_ratios(values, self.ratios)

    def with_errors(
        self,
        records: Records,
        surveys: Sequence[Survey],
        steps: Steps,
        settings: AnalyzeSettings,
        has_raw: bool,
    ) -> "Measures":
        """With `errors`, if the correction of results with these attributes can be replayed."""
        if unlike := unlike_in(records):
            return replace(self, no_errors=f"the files were corrected with different {unlike}")
        if not settings.errors:
            return self
        if self.derivative:
            return replace(self, no_errors="the spectra are a derivative")
        shared = shared_axis(surveys)
        examples = np.concatenate([on_axis(survey.examples, survey.whole, shared) for survey in surveys])
        if not len(examples):
            return replace(self, no_errors="no spectrum is ok")
        each = list(records.values())
        if settings.model:
            # A model that the user names must be the right one.
            with blamed_on(Path(f"model={file_name(settings.model)}")):
                recorded_model(each[0], settings.model)
        try:
            model = ErrorModel.for_results(each, settings.model, examples, shared, has_raw, settings.use_scale)
        except InputError as error:
            return replace(self, no_errors=str(error))
        prepare = plan_steps([step for step in steps if not learns(step)], shared)[0]
        return replace(self, errors=model.for_measures(lambda rows: self.values(prepare(rows), rows, shared)))


def plan_measures(surveys: Mapping[str, Survey], axis: Array, steps: Steps, settings: AnalyzeSettings) -> Measures:
    """Decide alike for all files, which `surveys` has by name. `axis` is the shared one after the `steps`."""
    bands, ratios = chosen_bands(settings)
    derivative = _stored_derivative(surveys, has_bands=bool(bands))
    check_order(steps, derivative)
    derivative += derivative_in(steps)
    own_axes = [np.sort(survey.axis) for survey in surveys.values()]
    axes = [axis] if steps else own_axes
    replaced = [limits for survey in surveys.values() for limits in survey.replaced]

    # For each cause, the bands that it rules out.
    uncovered = [name for name, band in bands.items() if not all(map(band.is_covered, axes))]
    causes = {
        "The spectra do not cover {}, so the results go without.": uncovered,
        "The correction put a line where carbon dioxide absorbs, so the results go without {}.": _under(
            bands, replaced
        ),
        "The spectra are a derivative, which has lost the level of the absorbance, so the results go without {}.": [
            name for name, band in bands.items() if not band.survives(derivative)
        ],
    }
    cautions = [cause.format(", ".join(names)) for cause, names in causes.items() if names]
    left_out = {name for names in causes.values() for name in names}
    untested = [_NEAR_CARBON_DIOXIDE]
    for compound, files in _compounds_in(surveys):
        hidden = [name for name in _under(bands, compound.ranges) if name not in left_out]
        is_kept = compound.name in settings.keep_compounds
        cautions.append(_compound_caution(compound, files, hidden, is_kept))
        if not is_kept:
            left_out |= set(hidden)
            untested += compound.ranges

    bands = {name: band for name, band in bands.items() if name not in left_out}
    on_shared = set(bands) if steps else set()
    if any(not np.array_equal(own, own_axes[0]) for own in own_axes):
        # These depend on where the channels lie, so they must take the same ones in every file.
        on_shared |= {name for name, band in bands.items() if band.measure in _BY_CHANNELS and band.is_covered(axis)}
    return Measures(bands, _ratios_among(ratios, bands), axis, derivative, on_shared, untested, cautions)


def _stored_derivative(surveys: Mapping[str, Survey], has_bands: bool) -> int:
    files = {survey.derivative: name for name, survey in surveys.items()}
    if None in files and has_bands:
        raise InputError(
            f"{files[None]}: it looks like a derivative and does not record which, so its bands cannot be measured: "
            "give the spectra from before that step, or set measures=null"
        )
    if len(files) > 1:
        one, other, *_ = files.values()
        raise InputError(f"{one} and {other} are not derivatives of the same order: correct all the files alike")
    return next(iter(files)) or 0


def _under(bands: Bands, ranges: Sequence[Range]) -> list[str]:
    """The names of the bands that reach into one of the ranges."""
    return [
        name
        for name, band in bands.items()
        if any(min(band.range) < high and low < max(band.range) for low, high in ranges)
    ]


def _compounds_in(surveys: Mapping[str, Survey]) -> Iterator[tuple[Seen, list[str]]]:
    """Each compound that was seen, with the files that show it."""
    seen = {each.name: each for survey in surveys.values() for each in survey.compounds}
    for name, compound in seen.items():
        yield (
            compound,
            [file for file, survey in surveys.items() if any(each.name == name for each in survey.compounds)],
        )


def _compound_caution(compound: Seen, files: list[str], hidden: list[str], is_kept: bool) -> str:
    ranges = " and ".join(f"{low:.0f}-{high:.0f}" for low, high in compound.ranges)
    found = f"There is {compound.description} in {listed(files)}, which covers {ranges} cm-1."
    if is_kept:
        return f"{found} It was kept, and is part of what is measured there."
    without = f", so the results go without {', '.join(hidden)}" if hidden else ""
    remedy = f"Correct again with {removal_setting(compound.name)}, or analyze with keep_compounds=[{compound.name}]."
    return f"{found} No band is measured or tested there{without}. {remedy}"
