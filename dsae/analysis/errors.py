"""The error of any band measure, learned from replays of the sample through simulated optics.

The error of each replay is known. For a real spectrum, a forest finds the replays that had the same optics and the same
chemistry, and their errors stand for its own.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsae.analysis.replays import Correction, Replays, noise_share, run_replays, skewed
from dsae.model.names import SHIPPED
from dsae.model.predictor import Predictor
from dsae.model.pretrained import find_model
from dsae.model.references import References
from dsae.model.trust import claimed_error
from dsae.spectra.axis import CARBON_DIOXIDE, Array, within
from dsae.spectra.errors import InputError
from dsae.spectra.measures import ERROR_SUFFIX

_TREES, _LEAST_IN_LEAF, _FEATURE_SHARE = 32, 8, 0.3
_ERROR_COMPONENTS, _CHEMISTRY_COMPONENTS = 8, 5
_OUTLIER = 4.0  # in typical errors: a larger one steers the forest no more than that
_WINDOW = 150.0  # cm⁻¹, over which the optics are described
_LAG = 12.0  # cm⁻¹, of the differences that hold the bands and little of the baseline
_WEAK_BANDS = 0.02  # of the largest power in any window: with less, a window says little of the gain
_DEVIATION_PER_MEAN_ERROR = np.sqrt(np.pi / 2)  # of a normal distribution

# From (spectra, channels), the value of each measure by its name.
Measure = Callable[[Array], Mapping[str, Array]]


class ErrorParts(NamedTuple):
    """Each is (spectra, measures)."""

    bias: Array  # what such optics do to the measure on average
    spread: Array  # the standard deviation of what they do beyond that
    shared: Array  # that of the references' own error
    noise: Array

    def total(self) -> Array:
        """One standard deviation of each spectrum's error."""
        return np.sqrt(sum(part**2 for part in self))

    def mean(self) -> "ErrorParts":
        return ErrorParts(*(part.mean(0) for part in self))

    def averaged_over(self, count: int) -> Array:
        """The error of the mean of `count` such spectra. Only the noise averages out."""
        return self._replace(noise=self.noise / np.sqrt(count)).total()


def first_run(record: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Of a result's attributes, those of the run that corrected the scatter, where a later one only applied steps."""
    return first_run(json.loads(record["corrected_by"])) if "corrected_by" in record else record


def recorded_model(record: Mapping[str, Any], own_model: str | None) -> str:
    """The name or the path of the network that made a result: a shipped one, or else `own_model`."""
    record = first_run(record)
    if record.get("method") != "DSAE":
        raise InputError("the spectra were not corrected by a network, or are in a table, which names no model")
    for name in (*SHIPPED, *filter(None, [own_model])):
        if find_model(name).checksum() == record.get("model_sha256"):
            return name
    raise InputError("the model that made the results is not at hand: name its file with model=, or correct them again")


class ErrorModel:
    """For results of `network` with those `references`, of which `examples` are typical (spectra, channels).

    Without `has_raw`, the optics of a spectrum are known only by its scale and trust, and its errors are rougher.
    With `use_scale`, the measures are of spectra times their scale.
    """

    def __init__(
        self,
        network: Predictor,
        references: References | None,
        examples: Array,
        axis: Array,
        has_raw: bool,
        use_scale: bool = False,
    ) -> None:
        from sklearn.ensemble import ExtraTreesRegressor

        self.axis, self.has_raw = axis, has_raw
        self._lag = max(1, round(_LAG / np.median(np.diff(axis))))
        self._windows = _windows(axis[self._lag : -self._lag])
        self._chemistry = _components(self._unit_slopes(examples), _CHEMISTRY_COMPONENTS)

        replays, correction, true_scale = run_replays(network, references, examples, axis)
        # By the true chemistry, or a real rise in a band would be taken for a sign that it is overestimated.
        features = np.hstack([self._optics(correction), self._unit_slopes(replays.truth) @ self._chemistry])
        misses = replays.quiet - replays.truth
        self.typical_miss = float(np.median(np.linalg.norm(misses, axis=1) / np.linalg.norm(replays.truth, axis=1)))
        forest = ExtraTreesRegressor(
            _TREES, min_samples_leaf=_LEAST_IN_LEAF, max_features=_FEATURE_SHARE, random_state=0
        )
        self._forest = forest.fit(features, np.hstack([_scores(misses), _scores(self._bands(misses))]))
        self._leaves = self.leaves(features)

        self._added_noise = noise_share((replays.plus - replays.minus) / 2, axis, replays.truth.max(1))
        amounts = (true_scale, correction.scale, correction.scale, true_scale)
        scaled = (rows * amount[:, None] for rows, amount in zip(replays, amounts, strict=True))
        self._replays = Replays(*scaled) if use_scale else replays

    @classmethod
    def for_results(
        cls, records: Sequence[Mapping[str, Any]], own_model: str | None, *arguments: Any, **options: Any
    ) -> "ErrorModel":
        """With the network and the references that these attributes of results name, and the class's other arguments.

        Raises `InputError`, with the reason as a clause, if their correction cannot be replayed.
        """
        (name, *others) = {recorded_model(record, own_model) for record in records}
        network = Predictor(find_model(name))
        if others or not network.model.any_window:
            raise InputError("the results are not all of one network of the default kind")
        stored = first_run(records[0]).get("references")
        return cls(network, References.from_record(json.loads(stored)) if stored else None, *arguments, **options)

    def describe(self, correction: Correction) -> Array:
        """(spectra, features): the optics of each spectrum, and last its chemistry."""
        chemistry = np.nan_to_num(self._unit_slopes(correction.spectra) @ self._chemistry)
        return np.hstack([self._optics(correction), chemistry]).astype(np.float32)

    def with_chemistry_of(self, features: Array, others: Array) -> Array:
        """One row for each of the `others`, with its chemistry and the optics of the `features` in turn."""
        count = self._chemistry.shape[1]
        return np.hstack([features[np.arange(len(others)) % len(features), :-count], others[:, -count:]])

    def for_measures(self, measure: Measure) -> "MeasureErrors":
        measured = [measure(rows) for rows in (*self._replays, self._replays.quiet)]
        truth, plus, minus, misled, quiet = (np.array(list(each.values()), float).T for each in measured)
        bias = self._leaf_means(quiet - truth)
        deviations = (
            quiet - truth - self._leaves @ bias,
            misled - truth,
            (plus - minus) / 2 / self._added_noise[:, None],
        )
        # A mean of absolute values is not upset by the rare ratio whose divisor is nearly zero.
        spread, shared, noise = (_DEVIATION_PER_MEAN_ERROR * self._leaf_means(abs(each)) for each in deviations)
        return MeasureErrors(self, list(measured[0]), ErrorParts(bias, spread, shared, noise))

    def leaves(self, features: Array) -> Any:
        """A sparse (spectra, nodes of all trees), which averages over the leaves that each spectrum falls into."""
        from scipy import sparse

        trees = [estimator.tree_ for estimator in self._forest.estimators_]
        starts = np.cumsum([0, *(tree.node_count for tree in trees)])
        features = np.ascontiguousarray(features, np.float32)
        nodes = (np.column_stack([tree.apply(features) for tree in trees]) + starts[:-1]).ravel()
        ends = np.arange(len(features) + 1) * _TREES
        return sparse.csr_array((np.full(len(nodes), 1 / _TREES), nodes, ends), (len(features), starts[-1]))

    def _leaf_means(self, values: Array) -> Array:
        """From (replays, measures) to (nodes, measures). A leaf without values gets the mean of all replays."""
        known = np.isfinite(values)
        values = np.where(known, values, 0)
        counts = self._leaves.T @ known
        with np.errstate(invalid="ignore"):
            return np.where(counts > 0, self._leaves.T @ values / counts, values.sum(0) / known.sum(0))

    def _optics(self, correction: Correction) -> Array:
        """The first column is the noise."""
        spectra, scale, trust, raw = correction
        with np.errstate(all="ignore"):
            columns = [np.log(noise_share(spectra, self.axis)), np.log(abs(scale)), claimed_error(trust)]
            if self.has_raw and raw is not None:
                columns += self._distortion(raw, spectra)
        return np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0)

    def _distortion(self, raw: Array, corrected: Array) -> list[Array]:
        """In each window, the gain, the dispersion and the slope of the baseline that make `raw` of `corrected`.

        `explain` gives the same parts, but needs torch and takes ten times as long.
        """
        recorded, bands = self._bands(raw), self._bands(corrected)
        skew = skewed(bands)
        size = (np.hypot(np.vecdot(recorded, bands), np.vecdot(recorded, skew)) / np.vecdot(bands, bands))[:, None]

        power = bands**2 @ self._windows
        weak = _WEAK_BANDS * power.max(1, keepdims=True)
        gain = (recorded * bands @ self._windows / size + weak) / (power + weak)
        dispersion = recorded * skew @ self._windows / size / (power + weak)
        levels = (raw / size - corrected)[:, self._lag : -self._lag] @ (self._windows / self._windows.sum(0))
        return [gain, dispersion, np.diff(levels) / corrected.max(1, keepdims=True), np.log(size)]

    def _bands(self, rows: Array) -> Array:
        """The second difference."""
        lag = self._lag
        return 2 * rows[:, lag:-lag] - rows[:, : -2 * lag] - rows[:, 2 * lag :]

    def _unit_slopes(self, rows: Array) -> Array:
        slopes = rows[:, 2 * self._lag :] - rows[:, : -2 * self._lag]
        return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)


@dataclass
class MeasureErrors:
    """The errors of the measures with these `names`. `by_node` has them for each node of the model's forest."""

    model: ErrorModel
    names: list[str]
    by_node: ErrorParts

    def parts(self, features: Array) -> ErrorParts:
        """For spectra as `ErrorModel.describe` gives them."""
        leaves = self.model.leaves(features)
        parts = ErrorParts(*(leaves @ values for values in self.by_node))
        return parts._replace(noise=parts.noise * np.exp(features[:, :1]))

    def columns(self, features: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        """The error of each of those spectra's `values`, under its name with ERROR_SUFFIX."""
        parts = self.parts(features)
        noise = dict(zip(self.names, parts.noise.T, strict=True))
        for name in filter(lambda name: "/" in name, self.names):
            # Noise matters the more, the smaller it has made a spectrum's own divisor.
            top, bottom = name.split("/")
            noise[name][:] = np.hypot(noise[top], values[name] * noise[bottom]) / values[bottom]
        errors = zip(self.names, parts.total().T.astype(np.float32), strict=True)
        return {name + ERROR_SUFFIX: np.where(np.isnan(values[name]), np.nan, error) for name, error in errors}


def _windows(axis: Array) -> Array:
    """(channels, windows) of overlapping triangles, which leave out carbon dioxide."""
    centres = np.arange(axis[0] + _WINDOW / 2, axis[-1], _WINDOW)
    windows = (1 - abs(axis[:, None] - centres) / _WINDOW).clip(0) * ~within(axis, CARBON_DIOXIDE)[:, None]
    return windows[:, windows.any(0)].astype(np.float32)


def _components(rows: Array, count: int) -> Array:
    """(channels, up to `count`): the first principal components."""
    from sklearn.utils.extmath import randomized_svd

    return randomized_svd(rows - rows.mean(0), count, n_iter=2, random_state=0)[2].T


def _scores(misses: Array) -> Array:
    """What the forest learns: the main ways in which the replays miss, with the outliers drawn in."""
    sizes = np.linalg.norm(misses, axis=1, keepdims=True)
    bounded = misses / np.maximum(sizes / _OUTLIER, np.median(sizes))
    return bounded @ _components(bounded, _ERROR_COMPONENTS)
