"""Bringing what earlier releases stored up to today's form, as it is loaded. No file is rewritten here.

No other module knows of an earlier release. `import dsae` runs this one, so it imports nothing slow at its top, and it
names the rest of dsae only by text. Model files and the app's state need no migration, as their form has not changed.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import PureWindowsPath
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

State = dict[str, Any]  # the attributes of a pickled object

# Each name that a released pickle can hold, or that a migration needs, with its place today. The keys never change.
MOVED = {
    "dsae.analysis.bands.Band": "dsae.spectra.measures.Band",
    "dsae.analysis.mcr.Resolution": "dsae.analysis.decomposition.Resolution",
    "dsae.axis.Resampler": "dsae.spectra.axis.Resampler",
    "dsae.classical.crmiesc.CRMieSC": "dsae.classical.crmiesc.CRMieSC",
    "dsae.classical.crmiesc.CRMieSCDetails": "dsae.classical.crmiesc.CRMieSCDetails",
    "dsae.classical.curves.BassanCurves": "dsae.classical.curves.BassanCurves",
    "dsae.classical.curves.KonevskikhCurves": "dsae.classical.curves.KonevskikhCurves",
    "dsae.classical.emsc.EMSC": "dsae.classical.emsc.EMSC",
    "dsae.classical.emsc.EMSCDetails": "dsae.classical.emsc.EMSCDetails",
    "dsae.classical.fringe_emsc.FringeEMSC": "dsae.classical.emsc.FringeEMSC",
    "dsae.classical.fringe_emsc.FringeEMSCDetails": "dsae.classical.emsc.FringeEMSCDetails",
    "dsae.classical.me_emsc.MeEMSC": "dsae.classical.me_emsc.MeEMSC",
    "dsae.classical.me_emsc.MieDetails": "dsae.classical.me_emsc.MieDetails",
    "dsae.classical.mean_reference.MeanReference": "dsae.classical.reference.MeanReference",
    "dsae.classical.replicate_emsc.ReplicateEMSC": "dsae.classical.emsc.ReplicateEMSC",
    "dsae.classical.rmies_emsc.RMieSEMSC": "dsae.classical.rmies_emsc.RMieSEMSC",
    "dsae.classical.stopping.BaseStopCriterion": "dsae.classical.me_emsc.BaseStopCriterion",
    "dsae.classical.stopping.MatlabStopCriterion": "dsae.classical.me_emsc.MatlabStopCriterion",
    "dsae.classical.stopping.TolStopCriterion": "dsae.classical.me_emsc.TolStopCriterion",
    "dsae.classical.subspace.SvdDecomposer": "dsae.classical.subspace.SvdDecomposer",
    "dsae.errors.InputError": "dsae.spectra.errors.InputError",
    "dsae.errors.InputWarning": "dsae.spectra.errors.InputWarning",
    "dsae.finetune.comparison.ModelComparison": "dsae.training.validation.ModelComparison",
    "dsae.inference.choices.Choices": "dsae.prediction.choices.Choices",
    "dsae.inference.comparison.Comparison": "dsae.training.validation.ModelComparison",
    "dsae.inference.dsae.DSAE": "dsae.prediction.network.DSAE",
    "dsae.inference.no_correction.NoCorrection": "dsae.prediction.no_correction.NoCorrection",
    "dsae.inference.references.AutoReference": "dsae.prediction.auto_reference.AutoReference",
    "dsae.inference.references.References": "dsae.model.references.References",
    "dsae.inference.trust.Details": "dsae.model.trust.Details",
    "dsae.networks.model_file.Model": "dsae.model.model_file.Model",
    "dsae.pairs.Examples": "dsae.spectra.pairs.Examples",
    "dsae.pairs.Pairs": "dsae.spectra.pairs.Pairs",
    "dsae.preprocess.atmosphere.Atmosphere": "dsae.preprocess.atmosphere.Atmosphere",
    "dsae.preprocess.baseline.Baseline": "dsae.preprocess.baseline.Baseline",
    "dsae.preprocess.crop.Crop": "dsae.preprocess.basic.Crop",
    "dsae.preprocess.denoise.Denoise": "dsae.preprocess.denoise.Denoise",
    "dsae.preprocess.denoise._Subspace": "dsae.preprocess.denoise._Subspace",
    "dsae.preprocess.noise_components.NoiseComponents": "dsae.preprocess.denoise.NoiseComponents",
    "dsae.preprocess.normalise.Normalise": "dsae.preprocess.basic.Normalise",
    "dsae.preprocess.remove.RemovalDetails": "dsae.preprocess.remove.RemovalDetails",
    "dsae.preprocess.remove.Remove": "dsae.preprocess.remove.Remove",
    "dsae.preprocess.smooth.SavitzkyGolay": "dsae.preprocess.basic.SavitzkyGolay",
    "dsae.quasar.preprocessor.Descatter": "dsae.quasar.preprocessor.Descatter",
    "dsae.quasar.preprocessor._Column": "dsae.quasar.preprocessor._Column",
    "dsae.quasar.preprocessor._Correction": "dsae.quasar.preprocessor._Correction",
    "dsae.quasar.preprocessor._Fitted": "dsae.quasar.preprocessor._Fitted",
    "dsae.runtime.explanation.Explanation": "dsae.model.predictor.Explanation",
    "dsae.runtime.trust.Details": "dsae.model.trust.Details",
    "dsae.simulate.chemistry.Chemistry": "dsae.simulate.chemistry.Chemistry",
    "dsae.simulate.chemistry.UnlistedBands": "dsae.simulate.chemistry.UnlistedBands",
    "dsae.simulate.compounds.compound_versions": "dsae.simulate.materials.compound_versions",
    "dsae.simulate.images.MicroscopeImage": "dsae.simulate.images.MicroscopeImage",
    "dsae.simulate.instrument.Instrument": "dsae.simulate.instrument.Instrument",
    "dsae.simulate.phantoms.Phantom": "dsae.simulate.images.Phantom",
    "dsae.simulate.scenes.Scenes": "dsae.simulate.optics.Scenes",
    "dsae.simulate.simulator.InstrumentGain": "dsae.simulate.simulator.InstrumentGain",
    "dsae.simulate.simulator.Simulator": "dsae.simulate.simulator.Simulator",
    "dsae.simulate.variation.Distribution": "dsae.simulate.variation.Distribution",
    "dsae.simulate.variation.variation_table": "dsae.simulate.variation.variation_table",
    "dsae.simulate.views.Views": "dsae.simulate.microscope.Views",
    "dsae.spectra.axis.Resampler": "dsae.spectra.axis.Resampler",
    "dsae.status.Status": "dsae.spectra.status.Status",
    "dsae.study.classifier.ClassifierCheck": "dsae.analysis.study.classifier.ClassifierCheck",
    "dsae.study.comparison.Comparison": "dsae.analysis.study.comparison.Comparison",
    "dsae.study.comparison.Contrast": "dsae.analysis.study.comparison.Contrast",
    "dsae.study.comparison.Finding": "dsae.analysis.study.comparison.Finding",
    "dsae.study.comparison.Opinion": "dsae.migrations.Opinion",
    "dsae.study.components.Components": "dsae.analysis.study.samples.Components",
    "dsae.study.components.Moments": "dsae.analysis.study.samples.Moments",
    "dsae.study.design.DoseSeries": "dsae.analysis.study.design.DoseSeries",
    "dsae.study.design.Group": "dsae.analysis.study.design.Group",
    "dsae.study.design.Pairing": "dsae.analysis.study.design.Pairing",
    "dsae.study.design.Units": "dsae.analysis.study.design.Units",
    "dsae.study.intervals.Difference": "dsae.analysis.study.design.Difference",
    "dsae.study.samples.Sample": "dsae.analysis.study.samples.Sample",
    "dsae.study.samples.Study": "dsae.analysis.study.samples.Study",
}

# Saved settings may name a model, or a choice of a config group, that is gone. These say what to do.
RETIRED_MODELS = {
    name: f"{name} is no longer shipped: copy checkpoints/{name}.safetensors from release 1.2.0, and give its path"
    for name in ("general-1", "general-2", "transflection-1")
}
RETIRED_CHOICES = {
    "data=adapt": "predict makes references from your raw spectra, so run it on all files together, with no training",
    "model=steered": "train with model=optics; a model file with that network still runs",
    "model=steered2": "train with model=optics; a model file with that network still runs",
}

# The default bands of release 1.2.0, which its saved settings spell out.
_FOUR_MEANS = {"amide_I": [1600, 1700], "ester": [1720, 1770], "phosphate": [1185, 1290], "lipid": [2820, 3000]}


class Opinion(NamedTuple):
    """What the raw spectra said of a contrast, in a study that release 1.2.0 pickled. It stays as its `opinion`."""

    by_derivative: Any
    by_emsc: Any
    same_way: Any
    confirmed: Any


def with_nan_background(spectra: "xr.DataArray", status: "xr.DataArray | None") -> "xr.DataArray":
    """The spectra of a result of format 1, with NaN in place of the zeros of background. Lazy spectra stay lazy.

    Only a spectrum that holds nothing but zeros changes, because a user's own label may be called `status` too.
    `status` is None for a result that has lost its maps, in which every such spectrum is taken for background.
    """
    import numpy as np
    import xarray as xr

    pixels = spectra.shape[:-1]
    is_background = np.ones(pixels, bool) if status is None else status.data == _today("dsae.status.Status").BACKGROUND
    if spectra.chunks:
        chunks = dict(zip(spectra.dims[:-1], spectra.chunks, strict=False))
        flags = xr.Variable(spectra.dims[:-1], is_background).chunk(chunks).data[..., None]
        values = spectra.data.rechunk({spectra.ndim - 1: -1}).map_blocks(_without_zeros, flags, meta=spectra.data)
    else:
        values = _without_zeros(spectra.values, np.asarray(is_background)[..., None])
    return spectra if values is spectra.data else spectra.copy(deep=False, data=values)


def _without_zeros(spectra: "NDArray[Any]", is_background: "NDArray[Any]") -> "NDArray[Any]":
    """`is_background` is (..., 1). The spectra are copied only if any of them changes."""
    import numpy as np

    rows = spectra[is_background[..., 0]]
    is_zeroed = is_background.copy()
    is_zeroed[is_background] = np.fmax.reduce(abs(rows), axis=-1) == 0
    return np.where(is_zeroed, np.nan, spectra) if is_zeroed.any() else spectra


def upgraded_record(record: dict[str, Any]) -> dict[str, Any]:
    """A batch's record of one result, with today's keys.

    Releases 1.0.0 to 1.2.0 had other checksums of the settings, and took over each other's records. So all that is
    known of the recipe is "1.x". Their paths were not masked, and might have backslashes.
    """
    if "recipe" in record:
        return record
    kept = {key: record[key] for key in ("relative", "quick", "content", "result", "reports") if key in record}
    path = PureWindowsPath(record["source"])
    return kept | {"source": path.as_posix() if path.drive else record["source"], "recipe": {"version": "1.x"}}


def upgraded_bands(bands: Mapping[str, Any], ratios: list[str], defaults: Any) -> tuple[dict[str, Any], list[str]]:
    """The bands and ratios of saved settings, with those of today's `defaults` in place of release 1.2.0's."""
    if not _FOUR_MEANS.items() <= bands.items():
        return dict(bands), ratios
    own = {name: band for name, band in bands.items() if name not in _FOUR_MEANS}
    return {**defaults.bands, **own}, list(dict.fromkeys([*defaults.ratios, *ratios]))


def upgraded_app_state(sections: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The app's saved state, with today's keys.

    Release 1.2.0 kept the ticks with the page Batch, the names of one set of clusters, and typed numbers as numbers.
    """
    sections = {name: dict(section) for name, section in sections.items()}
    if "ticked" in sections.get("Batch", ()):
        sections["ticks"] = {"ticked": sections["Batch"].pop("ticked")}
    analyse = sections.get("Analyse", {})
    if "named_clusters" in analyse:
        analyse["names"] = {str(analyse.pop("named_clusters")): analyse.get("names")}
    if analyse.get("at_least") == 0 and analyse.get("region") != "Threshold":
        del analyse["at_least"]
    for section in (analyse, sections.get("Correct", {})):
        for key in section.keys() & {"at_least", "band_from", "band_to", "divisor_from", "divisor_to"}:
            if isinstance(section[key], int | float):
                section[key] = f"{section[key]:g}"
    return sections


def _upgraded_details(state: State) -> State:
    """Release 1.0.0 had no `other_slide`."""
    import numpy as np

    return {"other_slide": np.full_like(state["trust"], np.nan)} | state


def _upgraded_sample(state: State) -> State:
    """Release 1.1.0 kept no measures in a study's sample, and 1.2.0 no optics."""
    import numpy as np

    return {"values": {}, "measures": {}, "provenance": {}, "optics": np.empty((0, 0))} | state


def _upgraded_references(state: State) -> State:
    """Releases 1.1.0 and 1.2.0 held the network as a `DSAE`, and centres that are no longer used."""
    if "_model" not in state:
        return state
    return {"wavenumbers": state["wavenumbers"], "spectra": state["spectra"], "_network": state["_model"]._predictor()}


def _upgraded_simulator(state: State) -> State:
    """A simulator of release 1.0.0 keeps its settings and its random numbers, and gets today's tables."""
    if "_gain" in state:
        return state
    if "scenes" in state:
        gain = _today("dsae.simulate.simulator.InstrumentGain")(state["_gains"], state["_gain_share"])
        return state | {"_gain": gain}
    settings = state["wavenumbers"], state["rng"], state["chemistry"].families, state["shapes"], state["empty"]
    return dict(vars(_today("dsae.simulate.simulator.Simulator")(*settings)))


def _upgraded_chemistry(state: State) -> State:
    """A later simulator keeps its own tables. Release 1.1.0 had no paraffin, plastic, labels or forms of protein."""
    import numpy as np

    if "table" not in state:
        return state
    table = state["table"]
    plastic = _today("dsae.simulate.variation.variation_table")().amounts.plastic
    for kind, amounts in {"forms": SimpleNamespace(), "added": SimpleNamespace(), "plastic": plastic}.items():
        vars(table.amounts).setdefault(kind, amounts)
    if "paraffin" in state["_names"]:
        return state
    paraffin = _today("dsae.simulate.compounds.compound_versions")("paraffin", table.compounds, state["rng"])
    return state | {
        "_names": [*state["_names"], "paraffin"],
        "_typical": np.pad(state["_typical"], [(0, 0), (0, 1)]),
        "_versions": np.concatenate([state["_versions"], paraffin]),
    }


def _upgraded_orange_model(state: State) -> State:
    """Release 1.2.0 made no automatic choices, so its models take none."""
    return {"choices": _today("dsae.inference.choices.Choices")()} | state


# By a key of `MOVED`. Each becomes its class's `__setstate__`, so it must leave a state of today as it is.
_UPGRADES: dict[str, Callable[[State], State]] = {
    "dsae.inference.dsae.DSAE": lambda state: {"engine": "auto", "reference": None} | state,
    "dsae.inference.references.References": _upgraded_references,
    "dsae.inference.trust.Details": _upgraded_details,
    "dsae.quasar.preprocessor.Descatter": lambda state: {"keep_vapour": False, "keep_fringes": False} | state,
    "dsae.quasar.preprocessor._Column": lambda state: {"fill": float("nan")} | state,
    "dsae.quasar.preprocessor._Fitted": _upgraded_orange_model,
    "dsae.simulate.chemistry.Chemistry": _upgraded_chemistry,
    "dsae.simulate.simulator.Simulator": _upgraded_simulator,
    "dsae.study.comparison.Comparison": lambda state: {"bands": {}} | state,
    "dsae.study.samples.Sample": _upgraded_sample,
}


def install_finder() -> None:
    """Let a plain `pickle.load` find the classes that released pickles name."""
    sys.meta_path.insert(0, _OldModuleFinder())


class _OldModuleFinder:
    """Answers for the modules of `MOVED`'s keys. One that is gone becomes an empty package, as does its parent."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith("dsae.") or not any(old.startswith(f"{name}.") for old in MOVED):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _OldModuleLoader(name, ""), is_package=True)
        spec.loader = _OldModuleLoader(name, spec.origin)
        return spec


class _OldModuleLoader(SourceFileLoader):
    """Runs the module's file, if it has one. Then it upgrades the classes that stayed, and forwards to the others."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        for name, value in vars(module).items():
            _attach_upgrade(f"{self.name}.{name}", value)
        vars(module).setdefault("__getattr__", partial(_moved_class, self.name))


def _moved_class(module: str, name: str) -> Any:
    old = f"{module}.{name}"
    if old not in MOVED or MOVED[old] == old:
        raise AttributeError(f"module '{module}' has no attribute '{name}'")
    moved = _today(old)
    _attach_upgrade(old, moved)
    return moved


def _attach_upgrade(old: str, today: Any) -> None:
    if upgrade := _UPGRADES.get(old):
        today.__setstate__ = lambda self, state: self.__dict__.update(upgrade(state))


def _today(old: str) -> Any:
    """The class or function that a key of `MOVED` stands for."""
    module, _, name = MOVED[old].rpartition(".")
    return getattr(import_module(module), name)
