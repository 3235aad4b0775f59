"""Parsing and chaining the preprocessing steps that a command line or a model file lists."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from dsae.classical.emsc import EMSC, FringeEMSC
from dsae.classical.reference import is_learned
from dsae.physics.bands import reference_names
from dsae.preprocess import Atmosphere, Baseline, Crop, Denoise, Fringes, Normalise, Remove, SavitzkyGolay
from dsae.preprocess.denoise import has_bands
from dsae.preprocess.remove import RemovalStage, Size, Subtraction
from dsae.spectra.arrays import Batches, sampled_rows
from dsae.spectra.axis import Array
from dsae.spectra.correction import SPECTRUM_ARGUMENTS
from dsae.spectra.errors import InputError

STEPS: dict[str, type] = {
    "atmosphere": Atmosphere,
    "baseline": Baseline,
    "crop": Crop,
    "denoise": Denoise,
    "emsc": EMSC,
    "fringe_emsc": FringeEMSC,
    "fringes": Fringes,
    "normalise": Normalise,
    "remove": Remove,
    "savgol": SavitzkyGolay,
}
_ENOUGH_TO_LEARN = 2048  # spectra with material
_MOST_TO_LEARN = 4096
# What an argument may be, by the type of its default.
_KINDS: dict[type, Any] = {bool: bool, int: Integral, float: Real, str: str, tuple: (Real, list, tuple)}


def parse_steps(steps: Sequence[str | Mapping[str, Any]] | None) -> list[dict[str, Any]]:
    """Each step as {"name": ..., its arguments}. A bare name stands for a step with its defaults."""
    if isinstance(steps, str | Mapping):
        steps = [steps]
    parsed = [dict(step) if isinstance(step, Mapping) else {"name": step} for step in steps or ()]
    for step in parsed:
        name = step.get("name")
        if not isinstance(name, str) or name not in STEPS:
            raise InputError(f"there is no preprocessing step named {name!r}: choose from {', '.join(STEPS)}")
        signature = inspect.signature(STEPS[name])
        try:
            signature.bind(wavenumbers=None, **_arguments(step))
        except TypeError as error:
            known = ", ".join(argument for argument in signature.parameters if argument != "wavenumbers")
            raise InputError(f"the step {name} is not right ({error}): its arguments are {known}") from error
        for key, value in _arguments(step).items():
            default = signature.parameters[key].default
            kinds = None if key in SPECTRUM_ARGUMENTS else _KINDS.get(type(default))
            if kinds and value is not None and not isinstance(value, kinds):
                raise InputError(f"the step {name} has {key}={value!r}: give a value like {default!r}")
    check_order(parsed)
    return parsed


def check_order(steps: Sequence[Mapping[str, Any]], derivative: int = 0) -> None:
    """Refuse parsed steps that come too late. `derivative` is the order of the one that the spectra already are."""
    is_normalised = False
    for step in steps:
        if derivative and (fault := _fault_after_derivative(step)):
            raise InputError(fault)
        if is_normalised and step["name"] == "remove":
            raise InputError("normalise would count the wax or water that remove takes out: put remove before it")
        derivative += step.get("derivative") or 0
        is_normalised |= step["name"] == "normalise"


def _fault_after_derivative(step: Mapping[str, Any]) -> str | None:
    name = step["name"]
    if name in ("remove", "baseline", "atmosphere", "fringe_emsc", "fringes"):
        return f"{name} needs absorbance, and cannot follow a derivative: put it before savgol"
    if name == "normalise" and step.get("method") in ("mean", "band"):
        return (
            f"normalise with method={step['method']} cannot follow a derivative, which swings about zero: "
            "use method=l2, or put it before savgol"
        )
    if name == "emsc" and step.get("reference") in reference_names():
        return "emsc with a built-in reference cannot follow a derivative: put it before savgol"
    return None


@dataclass(frozen=True)
class Chain:
    """Steps made ready for one axis. Each stage keeps some channels, and then applies its transformer if it has one."""

    stages: tuple[tuple[Array, Any], ...] = ()

    def __call__(self, rows: Array) -> Array:
        return self.with_removals(rows)[0]

    def with_removals(self, rows: Array) -> tuple[Array, list[Subtraction]]:
        """The rows after the steps, and what each `remove` did to them."""
        removals = []
        for part, transformer in self.stages:
            rows = rows if len(part) == rows.shape[-1] else np.take(rows, part, axis=-1)
            if isinstance(transformer, RemovalStage):
                rows, removal = transformer(rows)
                removals.append(removal)
            elif transformer is not None:
                rows = transformer.transform(rows)
        return rows, removals

    @property
    def removers(self) -> list[Remove]:
        return [stage.step for _, stage in self.stages if isinstance(stage, RemovalStage)]

    @property
    def denoising(self) -> list[str]:
        """What each `Denoise` learned, in words."""
        steps = (step for _, step in self.stages if isinstance(step, Denoise))
        return [f"{step.method}: {_kept(step)} components from {step.n_spectra_} spectra" for step in steps]


def _kept(step: Denoise) -> int | str:
    return "all" if step.n_components_ is None else step.n_components_


def learns(step: Mapping[str, Any]) -> bool:
    """Whether a parsed step must see a sample of the whole image before it can be applied to any part."""
    return step["name"] == "denoise" or bool(step.get("from_image")) or is_learned(step.get("reference"))


def plan_steps(
    steps: Sequence[dict[str, Any]], axis: Array, sample: Batches | None = None, size: Size = Size.UNSCALED
) -> tuple[Chain, Array]:
    """A function that applies parsed steps to rows on `axis`, and the indices of the channels that it returns.

    A step that `learns` does so here, from the `sample` as the steps before it leave it. `size` is for `remove`.
    """
    kept = np.arange(len(axis))
    chain = Chain()
    for step in steps:
        transformer = STEPS[step["name"]](wavenumbers=axis[kept], **_arguments(step))
        if learns(step):
            if sample is None:
                raise InputError(
                    f"the step {step['name']} learns from each image, so a model cannot store it: give it to predict"
                )
            transformer = _learned(transformer, map(chain, sample()), axis[kept])
        part = np.arange(len(kept))
        if isinstance(transformer, Crop):
            part = part[transformer.mask]
            transformer = None
        elif isinstance(transformer, EMSC):
            transformer, part = transformer.as_step(axis[kept])
        elif isinstance(transformer, Remove):
            transformer = RemovalStage(transformer, size)
        chain = Chain((*chain.stages, (part, transformer)))
        kept = kept[part]
    return chain, kept


def _learned(step: Denoise | Remove | EMSC, batches: Iterator[Array], axis: Array) -> Denoise | Remove | EMSC:
    rows = np.empty((0, len(axis)))
    for batch in batches:
        rows = np.concatenate([rows, batch[has_bands(batch, axis)]])
        if len(rows) >= _ENOUGH_TO_LEARN:
            break
    rows = sampled_rows(rows, _MOST_TO_LEARN)
    if isinstance(step, EMSC):
        return step.learned_from(rows, axis)
    return step.fit(rows).set_output(transform="default")


def _arguments(step: dict[str, Any]) -> dict[str, Any]:
    return {
        name: as_spectra(value) if name in SPECTRUM_ARGUMENTS else value
        for name, value in step.items()
        if name != "name"
    }


def as_spectra(value: Any) -> Any:
    """Plain data of spectra as the (wavenumbers, values) that the classes take. Names stay."""
    if isinstance(value, Mapping):
        if not {"wavenumbers", "values"} <= value.keys():
            raise InputError(
                "a spectrum in a step needs both wavenumbers and values: or give a file or a built-in name"
            )
        return np.array(value["wavenumbers"]), np.array(value["values"])
    return [as_spectra(item) for item in value] if isinstance(value, list) else value
