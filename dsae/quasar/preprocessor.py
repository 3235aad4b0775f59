"""`Descatter`, the correction as an Orange preprocessor, and converting between Orange's tables and dsae's spectra.

Its columns know how to compute themselves for new data.
"""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from Orange.data import ContinuousVariable, DiscreteVariable, Domain, Table, Variable
from Orange.data.util import SharedComputeValue, get_unique_names
from Orange.preprocess.preprocess import Preprocess

from dsae.classical.reference import AUTO, is_auto
from dsae.io.formats.orange_tab import channel_name
from dsae.io.image import Hints, labelled
from dsae.io.result import status_codes
from dsae.io.units.decision import check_correctable, check_guessed_units, to_absorbance
from dsae.io.units.labels import UNITS
from dsae.io.wavenumbers import to_wavenumbers
from dsae.model.names import PRETRAINED
from dsae.model.references import MOST_POOLED
from dsae.prediction.auto_reference import AutoReference, references_after
from dsae.prediction.choices import Choices, Survey, choose, rows_to_learn_from
from dsae.prediction.given_references import given_references
from dsae.prediction.image import correct
from dsae.prediction.network import DSAE
from dsae.prediction.settings import PredictSettings
from dsae.preprocess.from_settings import as_reference, classical, read_reference
from dsae.preprocess.steps import plan_steps
from dsae.spectra.axis import Array
from dsae.spectra.correction import Corrector, Learner
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.status import MAPS, Status, declared_maps

NETWORK = "dsae"
METHODS = {NETWORK: "Network", "me_emsc": "ME-EMSC", "rmies_emsc": "RMieS-EMSC", "crmiesc": "CRMieSC", "emsc": "EMSC"}

_CLUSTERING = "crmiesc"  # which must see all spectra at once
_BLOCK = 4096  # spectra between two reports of progress
_SOURCE = "the input"

# Takes the share of the work that is done, and may raise an exception to stop it.
Progress = Callable[[float], None]


def table_spectra(table: Table, source: str) -> xr.DataArray:
    """(spectrum, wavenumber) in the table's own units, with the maps of an earlier result. Messages name `source`."""
    if table.is_sparse() or not table.X.size:
        raise InputError(f"{source} is sparse or empty: give a table with a spectrum in each row")
    axis = [_wavenumber_in_name(variable) for variable in table.domain.attributes]
    maps = {variable.name: _numbers_in(table, variable) for variable in earlier_maps(table.domain)}
    return to_wavenumbers(labelled(table.X, axis, maps, source=source), Hints())


def _wavenumber_in_name(variable: Variable) -> float:
    try:
        return float(variable.name)
    except ValueError as error:
        raise InputError(
            f"the feature {variable.name!r} is not named by a wavenumber: make it a meta with Select Columns"
        ) from error


def earlier_maps(domain: Domain) -> list[Variable]:
    """The metas that hold scale, trust and status, if the table is a result. A user's own "status" is none."""
    metas = {variable.name: variable for variable in domain.metas if variable.is_primitive()}
    if not set(MAPS) <= set(metas):
        return []
    words = set(getattr(metas["status"], "values", ()))
    return [metas[name] for name in MAPS] if words <= {status.label for status in Status} else []


def _numbers_in(table: Table, variable: Variable) -> Array:
    values = table.get_column(variable).astype(float)
    if not variable.is_discrete or variable.name != "status":
        return values
    # Orange may have dropped or reordered the values, so they are known by their words.
    codes = status_codes(np.array([*variable.values, "?"]))
    return codes[np.nan_to_num(values, nan=-1).astype(int)]


def result_columns(result: xr.Dataset, maps: list[str]) -> Array:
    """(spectra, channels and then maps), with missing values for background."""
    return np.column_stack([result[name].values for name in ("spectra", *maps)])


class Descatter(Preprocess):
    """Removes scatter from a table of spectra, and adds scale, trust and status as metas.

    What it learns from a table stays with the columns of the result: the units, the slide, whether to remove vapour
    and fringes, and any reference that is made from the data. A model that is trained on those columns corrects new
    spectra in the same way.

    Parameters
    ----------
    method : {"dsae", "me_emsc", "rmies_emsc", "crmiesc", "emsc"}, default "dsae"
        The network, or a classical method with the defaults of `dsae predict`.
    model : str, default "auto"
        A shipped model's name, a model file, or "auto" for the model that suits the slide. A classical method uses it
        only for the reference "auto".
    reference : str or Orange.data.Table, default "auto"
        For the network: "auto", "none", or a file or table of scatter-free spectra. For a classical method: "auto",
        "mean", a built-in name, a file, or a table whose mean is taken.
    units : str, optional
        What the tables hold, as for `dsae.read`. By default their values decide.
    keep_vapour, keep_fringes : bool, default False
        Water vapour and close fringes are removed first if the table shows them. These leave them in.
    """

    __module__ = "dsae.quasar"

    def __init__(
        self,
        method: str = NETWORK,
        model: str = AUTO,
        reference: str | Table = AUTO,
        units: str | None = None,
        *,
        keep_vapour: bool = False,
        keep_fringes: bool = False,
    ) -> None:
        if method not in METHODS:
            raise InputError(f"method is {method!r}: choose from {', '.join(METHODS)}")
        if units not in (None, *UNITS):
            raise InputError(f"units is {units!r}: choose from {', '.join(UNITS)}")
        self.method = method
        self.model = model
        self.reference = reference
        self.units = units
        self.keep_vapour = keep_vapour
        self.keep_fringes = keep_fringes

    def __call__(self, data: Table, progress: Progress | None = None) -> Table:
        """What `correct` gives. A table with a target is also made fit for a learner, which takes no missing values."""
        corrected = self.correct(data, progress)
        return _for_learner(corrected) if data.domain.class_vars else corrected

    def correct(self, data: Table, progress: Progress | None = None) -> Table:
        """The same rows, with the corrected range as features. Background has missing values."""
        image = to_absorbance(table_spectra(data, _SOURCE), self.units)
        check_correctable(image)
        block = None if self.method == _CLUSTERING else _BLOCK
        choices = self._choices(image)
        for note in choices.notes():
            warnings.warn(note, InputWarning, stacklevel=2)
        fitted = _Fitted(self._corrector(image, choices), image.attrs["stored_units"], block, choices)
        result = fitted.correct(data, progress)
        check_guessed_units(image, result["status"].values)

        source = Domain(data.domain.attributes, metas=earlier_maps(data.domain))
        maps = [*MAPS, *declared_maps(result)]
        # Each table gives the network other references, and a model must still take one that was corrected by itself.
        ignored = "references" if self.method == NETWORK else None
        settings = {name: value for name, value in result.attrs.items() if name != ignored}
        correction = _Correction(fitted, source, maps, json.dumps(settings, sort_keys=True))
        return _result_table(result, correction, data)

    def _choices(self, image: xr.DataArray) -> Choices:
        """What the table calls for. It is decided once, so that all blocks and all new spectra are treated alike."""
        network = self._network(Choices()) if self.method == NETWORK else None
        needs_model = self.method == NETWORK or is_auto(self.reference)
        general = DSAE.pretrained() if needs_model and self.model == AUTO else None
        survey = Survey.before(network, [], self.keep_vapour, self.keep_fringes, general)
        return choose({_SOURCE: survey.signs_in(image)})

    def _corrector(self, image: xr.DataArray, choices: Choices) -> Corrector:
        if self.method == NETWORK:
            return self._with_references(self._network(choices), image, choices)
        axis = image["wavenumber"].values
        method = PredictSettings.from_values(method=self.method).method
        corrector = classical(method, self._reference(choices), axis)
        if isinstance(corrector, Learner) and corrector.learns_from_data:
            prepare, _ = plan_steps(choices.steps, axis)
            return corrector.learned_from(prepare(rows_to_learn_from(image, corrector)), axis)
        return corrector

    def _with_references(self, network: DSAE, image: xr.DataArray, choices: Choices) -> DSAE:
        """They are made once, from the table that is learned from, and so within each fold of a cross-validation."""
        given: object = self.reference
        if isinstance(given, Table):
            given = to_absorbance(table_spectra(given, "the reference"), None)
        references = given_references(given, network.model_, image["wavenumber"].values)
        if references is AUTO:
            sample = Survey(False, False, None, MOST_POOLED).signs_in(image).sample
            references = references_after(choices.steps, network, [sample])
        return network._with_references(references)

    def _network(self, choices: Choices) -> DSAE:
        model = choices.model if self.model == AUTO else self.model
        return DSAE.pretrained(model) if model in PRETRAINED else DSAE.load(model)

    def _reference(self, choices: Choices) -> object:
        if isinstance(self.reference, Table):
            return as_reference(to_absorbance(table_spectra(self.reference, "the reference"), None), "table")
        reference = read_reference(self.reference)
        return AutoReference(self._network(choices)) if reference is AUTO else reference


@dataclass(frozen=True)
class _Fitted:
    """A corrector that has learned all that it needs, and the units of the tables that it gets."""

    corrector: Corrector
    units: str
    block: int | None
    choices: Choices

    def correct(self, data: Table, progress: Progress | None = None) -> xr.Dataset:
        image = to_absorbance(table_spectra(data, _SOURCE), self.units)
        size = self.block or len(image)
        parts = []
        for start in range(0, len(image), size):
            if progress:
                progress(start / len(image))
            part = image[start : start + size]
            parts.append(correct(part, self.corrector, self.choices.steps, keep_vapour=True, keep_fringes=True))
        return xr.concat(parts, "spectrum").assign_attrs(self.choices.attrs)


@dataclass(frozen=True, eq=False)
class _Correction:
    """What all columns of a result share: the way from any table with the `source` columns to their values."""

    fitted: _Fitted
    source: Domain
    maps: list[str]
    provenance: str

    def __call__(self, data: Table) -> Array:
        if not len(data):
            return np.empty((0, len(self.source.attributes) + len(self.maps)))
        return result_columns(self.fitted.correct(data.transform(self.source)), self.maps)

    def __eq__(self, other: object) -> bool:
        """Two widgets with the same settings give the same columns, so a model of one takes the other's output."""
        if not isinstance(other, _Correction):
            return False
        return self is other or (self.provenance == other.provenance and self.source == other.source)

    def __hash__(self) -> int:
        return hash(self.provenance)


class _Column(SharedComputeValue):
    """A channel or a map. Its `fill` stands for missing values, and columns that differ only in that are the same."""

    def __init__(self, correction: _Correction, index: int, fill: float = np.nan) -> None:
        super().__init__(correction)
        self.index = index
        self.fill = fill

    def compute(self, data: Table, shared_data: Array) -> Array:
        values = shared_data[:, self.index]
        return np.where(np.isnan(values), self.fill, values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Column) and self.index == other.index and super().__eq__(other)

    def __hash__(self) -> int:
        return hash((super().__hash__(), self.index))


def _result_table(result: xr.Dataset, correction: _Correction, data: Table) -> Table:
    """What `data.transform` would give for the new columns, without correcting a second time."""
    features = [
        ContinuousVariable(channel_name(wavenumber), compute_value=_Column(correction, index))
        for index, wavenumber in enumerate(result["wavenumber"].values.tolist())
    ]
    outdated = correction.maps if correction.source.metas else []
    kept = [i for i, variable in enumerate(data.domain.metas) if variable.name not in outdated]
    metas = [data.domain.metas[i] for i in kept]
    taken = [variable.name for variable in (*data.domain.class_vars, *metas)]
    for index, name in enumerate(correction.maps, len(features)):
        metas.append(_meta(name, get_unique_names(taken, name), _Column(correction, index)))

    spectra, maps = np.hsplit(result_columns(result, correction.maps).astype(float, copy=False), [len(features)])
    domain = Domain(features, data.domain.class_vars, metas)
    values = np.hstack([data.metas[:, kept], maps], dtype=object)
    attributes = data.attributes | {"dsae": dict(result.attrs)}
    table = Table.from_numpy(domain, spectra.copy(), data.Y, values, data.W, attributes, data.ids)
    table.name = data.name
    return table


def _for_learner(corrected: Table) -> Table:
    """Only the rows and channels that have values, since Orange imputes nothing for a learner with a preprocessor.

    A value that is still missing, here or in new data, becomes the mean of its channel, as is usual in Orange.
    """
    known = ~np.isnan(corrected.X)
    if not known.any():
        raise InputError("every spectrum is background or invalid, so there is nothing to learn from: check the data")
    table = corrected[known.any(axis=1)]
    channels = np.flatnonzero(known.any(axis=0))
    spectra = table.X[:, channels]
    means = np.nanmean(spectra, axis=0)
    features = []
    for channel, mean in zip(channels.tolist(), means.tolist(), strict=True):
        variable = table.domain.attributes[channel]
        column = _Column(variable.compute_value.compute_shared, channel, mean)
        features.append(ContinuousVariable(variable.name, compute_value=column))
    domain = Domain(features, table.domain.class_vars, table.domain.metas)
    filled = np.where(np.isnan(spectra), means, spectra)
    ready = Table.from_numpy(domain, filled, table.Y, table.metas, table.W, table.attributes, table.ids)
    ready.name = table.name
    return ready


def _meta(map_name: str, name: str, column: _Column) -> Variable:
    if map_name == "status":
        return DiscreteVariable(name, [status.label for status in Status], compute_value=column)
    return ContinuousVariable(name, compute_value=column)


def status_column(table: Table) -> Array:
    """The codes in what `Descatter` returned, whatever name their column had to take."""
    variable = next(variable for variable in reversed(table.domain.metas) if variable.is_discrete)
    return table.get_column(variable).astype(int)
