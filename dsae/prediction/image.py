"""`dsae.correct`: correcting an xarray image, in memory or chunk by chunk with Dask, and recording how it was done.

A `Replay` keeps the correction of one image as it was learned, so that it can be repeated on altered spectra.
"""

import hashlib
import json
import math
import os
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dsae.classical.reference import AUTO, is_auto, on_own_axis
from dsae.io.checksums import WATCH
from dsae.io.files import PathLike
from dsae.io.image import as_variable, dimension_labels
from dsae.io.reading import READ_WITH
from dsae.io.result import without_folders
from dsae.io.units.decision import (
    can_saturate,
    check_correctable,
    check_guessed_units,
    check_technique,
    correct_below_saturation,
    saturation_divisor,
)
from dsae.io.workers import SentOnce, without_graph_advice
from dsae.model.predictor import Explanation
from dsae.model.references import MOST_POOLED
from dsae.prediction.auto_reference import references_after, uses_network
from dsae.prediction.choices import Choices, Survey, choose, rows_to_learn_from
from dsae.prediction.given_references import given_references
from dsae.prediction.network import DSAE
from dsae.prediction.no_correction import NoCorrection, is_corrected, split_maps, with_maps
from dsae.prediction.removal import (
    compounds_to_seek,
    learned_compounds,
    normalising_size,
    removal_maps,
    warn_of_compounds,
    with_removal,
)
from dsae.preprocess.steps import Chain, check_order, parse_steps, plan_steps
from dsae.spectra.arrays import Batches, random_batches, sampled_rows
from dsae.spectra.axis import Array, check_axis
from dsae.spectra.blank import is_blank
from dsae.spectra.correction import INPUTS, MOST_TOGETHER, Corrector, Learner, Plan, files_behind
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.labels import variable_attrs
from dsae.spectra.status import (
    DERIVATIVE_LABEL,
    EXTRA_MAPS,
    MAPS,
    Status,
    declared_maps,
    derivative_in,
    derivative_order,
    has_material,
    map_type,
)
from dsae.spectra.threads import ignoring
from dsae.version import __version__

_PASSED_ON = ("source", "origin", "stored_units", "units_reason", "technique", READ_WITH)
_LONGEST_LIST = 20

_BANDS_AT_ONCE = 16

# The "spectra" and the maps of a result, or of a block of it, by name.
Arrays = dict[str, Array]


def provenance(image: xr.DataArray, method: str, plan: Plan, steps: dict[str, Any]) -> dict[str, Any]:
    """Where the image came from and how its units were decided, then the corrector and the steps."""
    attrs = {name: value for name, value in image.attrs.items() if name in _PASSED_ON}
    attrs |= {"units": "absorbance", "dsae_version": __version__, "method": method} | without_folders(plan.attrs)
    attrs["settings"] = json.dumps(_summary(plan.settings | steps))
    attrs["status_codes"] = ", ".join(f"{status.value} {status.label}" for status in Status)
    return attrs


def _summary(value: Any) -> Any:
    """Settings as JSON can hold them, with a digest in place of each spectrum."""
    if isinstance(value, dict):
        return {name: _summary(item) for name, item in value.items()}
    if isinstance(value, xr.DataArray):
        value = on_own_axis(value)
    if isinstance(value, list | tuple | np.ndarray):
        if len(value) > _LONGEST_LIST and not isinstance(value[0], dict):
            return "sha256:" + hashlib.sha256(np.array(value, float).tobytes()).hexdigest()[:16]
        return [_summary(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", type(value).__name__)


@without_graph_advice()
def correct(
    image: xr.DataArray,
    model: Corrector | PathLike | None = None,
    preprocess: Sequence[Any] = (),
    postprocess: Sequence[Any] = (),
    *,
    reference: Any = AUTO,
    keep_vapour: bool = False,
    keep_fringes: bool = False,
) -> xr.Dataset:
    """Correct what `dsae.read` returned.

    Parameters
    ----------
    image : xarray.DataArray
        Absorbance as (y, x, wavenumber) or (spectrum, wavenumber), with the axis in cm⁻¹. A Dask image gives a Dask
        result, which `dsae.write` streams.
    model : str, path, DSAE, a classical corrector or NoCorrection, optional
        A pretrained model's name, such as "transflection", or a model's file. By default the pretrained model for the
        image's slide. A classical corrector is moved to the image's axis.
    preprocess, postprocess : sequence, optional
        Steps before and after, in order, each a name or a dict with a "name" and its arguments. None by default.
        One that learns, as "denoise" does, learns here from a fixed sample, even of a Dask image.
    reference : default "auto"
        For the network's second pass. "auto" makes references from this image, unless the model has its own. To compare
        images, give the first one's result as the reference of the others, which then also get its model and its
        removal of vapour and fringes. Scatter-free spectra of the sample serve too, and "none" corrects each spectrum
        by itself.
    keep_vapour, keep_fringes : bool, default False
        Water vapour and close fringes are removed first if the image shows them, with a warning that says so.
        These leave them in.

    Returns
    -------
    xarray.Dataset
        `spectra`, cropped to the corrected range, and `scale`, `trust` and `status` for each spectrum. Background is
        NaN. The classical methods leave `trust` NaN, a network adds `other_slide`, and "remove" a map of each compound.
        The attributes record how it was made.
    """
    if not isinstance(image, xr.DataArray) or "wavenumber" not in image.indexes:
        raise InputError("correct needs what dsae.read returns; for plain arrays, call the model's transform")
    if isinstance(model, str | os.PathLike):
        model = _named(os.fspath(model))
    if not isinstance(model, Corrector | None):
        raise InputError(f"{model!r} is not a corrector: pass a model's name or file, a DSAE or a classical corrector")
    image = image.transpose(..., "wavenumber")
    first, last = parse_steps(preprocess), parse_steps(postprocess)
    check_order([*first, *last], derivative_order(image))
    axis = check_axis(image["wavenumber"].values)
    is_descattered = not isinstance(model, NoCorrection)
    general = DSAE.pretrained() if model is None else None
    if is_descattered:
        check_correctable(image)
    if general or uses_network(model):
        check_technique(image)

    survey = Survey.before(model, [*first, *last], keep_vapour, keep_fringes, general)
    model, choices = _made_ready(image, model or general, reference, survey, first)
    first = [*choices.steps, *first]
    steps = {"preprocess": first, "postprocess": last}
    # An earlier result goes straight to the steps after descattering, with the maps that it has.
    is_carried = not is_descattered and set(MAPS) <= set(image.coords)
    if is_carried:
        first, last = [], [*first, *last]
    before = _Before.learn(first, axis, partial(random_batches, image.data), is_descattered)
    # The chunks are spread over the cores, and each is one task's work.
    plan = _planned(model, before, image, serial=bool(image.chunks))
    if is_carried:
        plan = replace(plan, extra_maps=declared_maps(image), attrs=_corrected_by(image))
        cube = with_maps(image, (*MAPS, *plan.extra_maps))
        descatter = partial(split_maps, (*MAPS, *plan.extra_maps))
    else:
        cube = image.data.rechunk(-1) if image.chunks and plan.apart else image.data
        sought = () if derivative_order(image) else compounds_to_seek(first, last)
        descatter = partial(_descattered, before, plan, sought=sought)
    axis = before.wavenumbers[plan.channels]
    attrs = provenance(image, type(model).__name__, plan, steps) | choices.attrs

    # Not before it is needed, so that a fault in the steps is found ahead of a long correction.
    whole = cache(lambda: descatter(np.asarray(cube)))

    def sample() -> Iterator[Array]:
        if image.chunks and not plan.apart:
            return (descatter(rows)["spectra"] for rows in random_batches(cube))
        return random_batches(whole()["spectra"])

    after, kept = plan_steps(last, axis, sample, normalising_size(attrs))
    chains = (before.until_smoothing, before.from_smoothing, after)
    attrs |= _step_attrs(chains, plan.extra_maps)
    maps = (*MAPS, *json.loads(attrs.get(EXTRA_MAPS, "{}")))
    if image.chunks:
        found = _lazily(partial(_corrected, descatter, after), len(kept), maps, cube.rechunk({image.ndim - 1: -1}))
    else:
        found = _finished(after, whole())
    if is_descattered:
        check_guessed_units(image, found["status"])
    if is_descattered and set(MAPS) <= set(image.coords):
        # A wrong correction looks like a clean spectrum, and would pass the second time.
        if is_corrected(image):
            warnings.warn("the input has been corrected before, and its flags are kept", InputWarning, stacklevel=3)
        earlier = np.nan_to_num(image["status"].values, nan=Status.INVALID).astype(np.uint8)
        found["status"] = np.where(earlier == Status.OK, found["status"], earlier)

    outdated = {*maps, *declared_maps(image)}
    coords = {
        name: label for name, label in image.coords.items() if name not in outdated and "wavenumber" not in label.dims
    }
    result = xr.Dataset(
        {name: as_variable(image.dims[: values.ndim], values) for name, values in found.items()},
        coords | _derivative_label(image, [*first, *last]) | {"wavenumber": dimension_labels(axis[kept])},
        attrs,
    )
    for name in ("spectra", "wavenumber", *maps):
        result.variables[name].attrs = variable_attrs(name)
    result["spectra"].encoding[INPUTS] = (*files_behind([image, steps]), *plan.files)
    if image.chunks and WATCH in image.encoding:
        result["spectra"].encoding[WATCH] = image.encoding[WATCH]
    return result


def _named(name: str) -> DSAE | None:
    if name == AUTO:
        return None
    return DSAE.load(name) if name.endswith(".safetensors") else DSAE.pretrained(name)


def _made_ready(
    image: xr.DataArray, model: Any, reference: Any, survey: Survey, steps: list[dict[str, Any]]
) -> tuple[Corrector, Choices]:
    """The corrector with its references, and the choices that the image calls for. `steps` are those before it."""
    is_default = is_auto(reference)
    given = None
    if not isinstance(model, DSAE):
        if not is_default:
            raise InputError("reference= is for the network: give a classical corrector its own, as in EMSC(reference)")
    elif is_default and hasattr(model, "references_"):
        given = model.references_
    else:
        wanted = model.reference if is_default and model.reference is not None else reference
        given = given_references(wanted, model.model_, image["wavenumber"].values)

    signs = replace(survey, pooled=MOST_POOLED if given is AUTO else 0).signs_in(image)
    choices = choose(survey.signs_behind(given) | {"the image": signs})
    for note in choices.notes():
        warnings.warn(note, InputWarning, stacklevel=4)
    if choices.mirror:
        model = DSAE.pretrained(choices.model)
    if given is AUTO:
        given = references_after([*choices.steps, *steps], model, [signs.sample])
    return (model._with_references(given) if isinstance(model, DSAE) else model), choices


def postprocessed(result: xr.Dataset, steps: Sequence[Any]) -> xr.Dataset:
    """What `correct` would have given with these as `postprocess`, from its result without."""
    steps = parse_steps(steps)
    extra_maps = declared_maps(result)
    found = {name: result[name].values for name in ("spectra", *MAPS, *extra_maps)}
    sample = partial(random_batches, found["spectra"])
    after, kept = plan_steps(steps, result["wavenumber"].values, sample, normalising_size(result.attrs))
    labels = result.drop_vars("spectra").isel(wavenumber=kept).assign_attrs(_step_attrs([after], extra_maps))
    if "settings" in result.attrs:
        labels.attrs["settings"] = json.dumps(json.loads(result.attrs["settings"]) | {"postprocess": _summary(steps)})
    labels = labels.assign_coords(_derivative_label(result["spectra"], steps))
    dims = result["spectra"].dims
    return labels.assign({name: (dims[: values.ndim], values) for name, values in _finished(after, found).items()})


def _derivative_label(image: xr.DataArray, steps: list[dict[str, Any]]) -> dict[str, xr.Variable]:
    """The coordinate that says of each spectrum which derivative it is after these steps, if it is one."""
    if order := derivative_order(image) + derivative_in(steps):
        return {DERIVATIVE_LABEL: as_variable(image.dims[:-1], np.full(image.shape[:-1], order, np.uint8))}
    return {}


def _step_attrs(chains: Sequence[Chain], extra_maps: Mapping[str, str]) -> dict[str, str]:
    """The attributes that say what the steps learned, and which maps there are beside the usual ones."""
    removers = [step for chain in chains for step in chain.removers]
    extra_maps = {**extra_maps, **removal_maps(removers)}
    attrs = {
        EXTRA_MAPS: json.dumps(extra_maps) if extra_maps else "",
        "denoised": "; ".join(line for chain in chains for line in chain.denoising),
        "compounds": "; ".join(learned_compounds(removers)),
    }
    return {name: value for name, value in attrs.items() if value}


def _corrected_by(image: xr.DataArray) -> dict[str, str]:
    """The attribute that keeps the record of an earlier result."""
    return {"corrected_by": json.dumps(image.attrs, default=str)} if is_corrected(image) else {}


@dataclass(frozen=True)
class _Before:
    """The steps before descattering, which leave spectra on `wavenumbers`."""

    until_smoothing: Chain
    # Smoothed noise looks like faint bands, so blanks are sought first: on these channels, at these wavenumbers.
    unsmoothed: tuple[Array, Array] | None
    from_smoothing: Chain
    wavenumbers: Array

    @classmethod
    def learn(cls, steps: list[Any], axis: Array, sample: Batches, seeks_blanks: bool = True) -> "_Before":
        names = [step["name"] for step in steps]
        smoothing = names.index("savgol") if "savgol" in names else len(names)
        until_smoothing, kept = plan_steps(steps[:smoothing], axis, sample)
        axis = axis[kept]
        unsmoothed = (np.argsort(axis), np.sort(axis)) if seeks_blanks and "savgol" in names else None
        from_smoothing, kept = plan_steps(steps[smoothing:], axis, lambda: map(until_smoothing, sample()))
        return cls(until_smoothing, unsmoothed, from_smoothing, axis[kept])

    def __call__(self, block: Array) -> Array:
        return self.from_smoothing(self.until_smoothing(block))


def _planned(model: Corrector, before: _Before, image: xr.DataArray, serial: bool) -> Plan:
    """With all that the corrector learns from the image. A plan that still has `apart` must get the image whole."""

    def prepared(rows: Array) -> Array:
        rows = before(rows)
        return rows if can_saturate(image) else rows / saturation_divisor(rows)

    def sample(count: int) -> Array:
        return prepared(sampled_rows(image.data, count))

    if isinstance(model, Learner) and model.learns_from_data:
        model = model.learned_from(prepared(rows_to_learn_from(image, model)), before.wavenumbers)
    plan = model.plan(before.wavenumbers, serial)
    if plan.apart and math.prod(image.shape[:-1]) > MOST_TOGETHER:
        plan = replace(plan, apply=plan.apart(sample), apart=None)
    return plan if can_saturate(image) else replace(plan, apply=partial(correct_below_saturation, plan.apply))


def _descattered(before: _Before, plan: Plan, block: Array, sought: Collection[str] = ()) -> Arrays:
    block, removals = before.until_smoothing.with_removals(block)
    prepared, later_removals = before.from_smoothing.with_removals(block)
    found = plan.apply(prepared)
    spectra, scale, trust, status = found
    if before.unsmoothed:
        order, axis = before.unsmoothed
        blank = is_blank(block[..., order].reshape(-1, len(order)), axis).reshape(status.shape)
        blank &= ~np.isin(status, [Status.INVALID, Status.BACKGROUND])
        spectra[blank] = np.nan
        scale = np.where(blank, 0, scale)
        trust = np.where(blank, 0 * trust, trust)
        status = np.where(blank, Status.BACKGROUND, status)
    maps = {"scale": scale, "trust": trust, "status": status}
    for name in plan.extra_maps:
        # A corrector may return a plain tuple.
        maps[name] = getattr(found, "extra_maps", {}).get(name, np.full(status.shape, np.nan))
    arrays: Arrays = {"spectra": spectra} | {name: values.astype(map_type(name)) for name, values in maps.items()}
    for removal in (*removals, *later_removals):
        arrays = with_removal(arrays, removal, is_raw=True)
    warn_of_compounds(spectra, before.wavenumbers[plan.channels], sought)
    return arrays


def _finished(after: Chain, found: Arrays) -> Arrays:
    """After the steps that follow descattering. A spectrum of which they leave nothing is invalid."""
    spectra, removals = after.with_removals(found["spectra"])
    found = found | {"spectra": spectra}
    for removal in removals:
        found = with_removal(found, removal, is_raw=False)
    status = found["status"]
    failed = np.isnan(spectra[..., 0]) & (status == Status.OK)
    if failed.any():
        failed &= np.isnan(spectra).all(-1)
    return found | {"status": np.where(failed, Status.INVALID, status).astype(np.uint8)}


def _lazily(work: Callable[[Array], Arrays], channels: int, maps: Sequence[str], cube: Any) -> Arrays:
    """One task corrects each chunk, and further ones take the arrays from what it gives."""
    found = cube.map_blocks(SentOnce(work), meta=np.empty((0,) * cube.ndim, object))

    def taken(name: str, dtype: Any, count: int) -> Any:
        meta = np.empty((0,) * cube.ndim, dtype)
        return found.map_blocks(partial(_as_channels, name, dtype), chunks=(*cube.chunks[:-1], (count,)), meta=meta)

    spectra = taken("spectra", np.result_type(cube.dtype, np.float32), channels)
    return {"spectra": spectra} | {name: taken(name, map_type(name), 1)[..., 0] for name in maps}


def _in_pixel_order(block: Array) -> Array:
    """Contiguous, as correctors need it. NumPy takes four times as long to turn a block that is stored by bands."""
    if block.strides[-1] == block.itemsize:
        return block
    turned = np.empty(block.shape, block.dtype)
    for start in range(0, block.shape[-1], _BANDS_AT_ONCE):
        turned[..., start : start + _BANDS_AT_ONCE] = block[..., start : start + _BANDS_AT_ONCE]
    return turned


def _corrected(descatter: Callable[[Array], Arrays], after: Chain, block: Array) -> Arrays:
    return _finished(after, descatter(_in_pixel_order(block)))


def _as_channels(name: str, dtype: Any, found: Arrays) -> Array:
    values = found[name].astype(dtype, copy=False)
    return values if name == "spectra" else values[..., None]


class Removal(NamedTuple):
    """What the corrector alone did to some spectra. Each is (spectra, channels) on `wavenumbers`, in its input's units.

    `given` has been through the steps before it. `optics` is None unless it estimates them.
    """

    wavenumbers: Array
    given: Array
    removed: Array
    optics: Explanation | None


@dataclass(frozen=True)
class Replay:
    """Takes (spectra, channels) with the image's channels in ascending order. `_order` gives them the image's own."""

    _order: Array
    _wavenumbers: Array
    model: Corrector
    before: _Before
    plan: Plan
    after: Chain

    @classmethod
    def learn(
        cls, image: xr.DataArray, model: Corrector, preprocess: Sequence[Any], postprocess: Sequence[Any]
    ) -> "Replay":
        """With the arguments of `correct`. Whatever learns from the image does so again, from the same sample."""
        with ignoring(InputWarning):
            before = _Before.learn(
                parse_steps(preprocess), image["wavenumber"].values, partial(random_batches, image.data)
            )
            plan = _planned(model, before, image, serial=True)
            axis = before.wavenumbers[plan.channels]
            descatter = partial(_descattered, before, plan)
            after, kept = plan_steps(
                parse_steps(postprocess),
                axis,
                lambda: (descatter(rows)["spectra"] for rows in random_batches(image.data)),
                normalising_size(provenance(image, type(model).__name__, plan, {})),
            )
        return cls(np.argsort(np.argsort(image["wavenumber"].values)), axis[kept], model, before, plan, after)

    def corrected(self, rows: Array) -> Array:
        """Through every step, with the channels ascending. What comes out as background or invalid is NaN."""
        with ignoring(InputWarning):
            found = _finished(self.after, _descattered(self.before, self.plan, rows[:, self._order]))
        ascending = found["spectra"][:, np.argsort(self._wavenumbers)]
        return np.where(has_material(found["status"])[:, None], ascending, np.nan)

    def removal(self, rows: Array) -> Removal:
        """Without the steps after the corrector."""
        with ignoring(InputWarning):
            given = self.before(rows[:, self._order])
            found = self.plan.apply(given)
            optics = None
            if isinstance(self.model, DSAE) and self.model.model_.any_window:
                parts = vars(self.model.explain(given, self.before.wavenumbers)).values()
                optics = Explanation(*(part[:, self.plan.channels] for part in parts))
        given = given[:, self.plan.channels]
        amount = found.scale[:, None] if self.plan.settings.get("scale", True) else 1
        return Removal(self.before.wavenumbers[self.plan.channels], given, given - amount * found.spectra, optics)
