"""Reading a training run's files, and making the source of pairs that each choice of `data` describes."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dsae.classical.reference import AUTO, MEAN, is_auto, mean_reference
from dsae.io.conf import Values
from dsae.io.files import cache_folder, user_path
from dsae.io.paths import blamed_on, expand, read_input
from dsae.io.replacing import make_private_folder
from dsae.model.layout import NARROWEST_WINDOW, OPTICS
from dsae.model.model_file import Model
from dsae.model.predictor import Predictor
from dsae.model.pretrained import model_to_fine_tune
from dsae.model.references import MOST_POOLED, Sample, references_from_raw
from dsae.model.trust import claimed_error
from dsae.preprocess.from_settings import CLASSICAL, classical, read_method, read_reference
from dsae.preprocess.steps import plan_steps
from dsae.simulate.variation import variation_table
from dsae.spectra.arrays import sampled_rows
from dsae.spectra.axis import Array, Resampler, shared_part, within
from dsae.spectra.errors import InputError, Say
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.metrics import shape_error
from dsae.spectra.pairs import Pairs
from dsae.training.batches import Measured, Simulated, Source
from dsae.training.own_sample import SOURCE_OPTIONS, pure_source
from dsae.training.resuming import Origin
from dsae.training.settings import (
    FileDataSettings,
    MeasuredDataSettings,
    PureDataSettings,
    SimulatedDataSettings,
    TrainSettings,
)
from dsae.training.teacher import MeasuredFile, QualityFilter, Teacher, check_enough, common_axis
from dsae.training.validation import hold_out

_FEWEST_SHARED = 16


def sample_files(
    files: str | list[str], data: FileDataSettings, steps: list[Values], rng: np.random.Generator, origin: Origin
) -> Iterator[MeasuredFile]:
    """Up to `max_spectra` from each file, after the steps. An image that streams is never held whole."""
    for path in expand(files)[0]:
        image = without_unmeasured(read_input(path, data))
        axis = image["wavenumber"].values
        count = image.size // image.shape[-1]
        chosen = np.sort(rng.permutation(count)[: data.max_spectra])
        with blamed_on(path):
            rows = np.asarray(image.data.reshape(count, -1)[chosen])
            prepare, kept = plan_steps(steps, axis)
        origin.note_data(rows, axis, image.shape)
        yield MeasuredFile(str(path), prepare(rows), axis[kept], chosen // (count // len(image)), references=[])


def on_one_axis(samples: list[MeasuredFile]) -> tuple[Array, Array]:
    """All their spectra, on the part of the first one's axis that all cover, and that axis, ascending."""
    axis = shared_part([sample.axis for sample in samples])
    if len(axis) < _FEWEST_SHARED:
        raise InputError("the files have almost no wavenumbers in common: give files that cover the same range")
    parts = []
    for sample in samples:
        order = np.argsort(sample.axis)
        if np.isin(axis, sample.axis).all():
            parts.append(sample.rows[:, order[np.searchsorted(sample.axis[order], axis)]])
        else:
            parts.append(Resampler.between(sample.axis[order], axis)(sample.rows[:, order]))
    return np.concatenate(parts, dtype=np.float32), axis


def training_source(settings: TrainSettings, steps: list[Values], origin: Origin, say: Say) -> Source:
    """`origin` takes note of everything that is read."""
    data = settings.data
    if settings.init not in (None, "auto"):
        # It is refused now, and not after the teacher's long work.
        _network(settings)
    if steps and data.name in ("simulated", "pure"):
        raise InputError("preprocess applies to raw training data: use data=measured, or give the steps to predict")
    if isinstance(data, MeasuredDataSettings):
        return _measured(settings, data, steps, origin, say)
    assert isinstance(data, SimulatedDataSettings | PureDataSettings)
    if data.variation:
        origin.note_data(repr(variation_table(data.variation)))
    if isinstance(data, PureDataSettings):
        return _pure(settings, data, origin, say)
    options = {key: value for key, value in data.as_dict().items() if key not in ("name", "range")}
    return Simulated((float(min(data.range)), float(max(data.range))), **options)


def _pure(settings: TrainSettings, data: PureDataSettings, origin: Origin, say: Say) -> Source:
    if not data.files:
        raise InputError("data=pure needs spectra: add them, as in 'data.files=[a.csv,b.csv]'")
    if settings.init is None or settings.model.name != OPTICS:
        raise InputError("data=pure fine-tunes a shipped model: leave out model= and init=null")
    start = _network(settings)
    samples = list(sample_files(data.files, data, [], np.random.default_rng(settings.seed), origin))
    rows, axis = on_one_axis(samples)
    say(f"{len(rows)} spectra from {len(samples)} file{'s' if len(samples) > 1 else ''}")

    options = {key: getattr(data, key) for key in SOURCE_OPTIONS} | {"general": data.general_share}
    return pure_source(start, rows, axis, data.validation_share, settings.seed, **options)


def _network(settings: TrainSettings) -> Predictor:
    """The model whose corrections a run builds on: the one that it fine-tunes, or else the general one."""
    return Predictor(model_to_fine_tune(settings.init or "auto"))


def _measured(
    settings: TrainSettings, data: MeasuredDataSettings, steps: list[Values], origin: Origin, say: Say
) -> Source:
    method = read_method(settings.method)
    if method.name not in CLASSICAL:
        raise InputError(f"method={method.name} cannot teach: choose from {', '.join(CLASSICAL)}")
    samples, groups = _samples(settings, data, steps, origin, say)
    axis = common_axis(samples)
    if settings.init == "auto" and settings.model.name == OPTICS:
        axis = _for_fine_tuning(_network(settings).model, axis, say)
    teacher = Teacher(
        partial(classical, method, verbose=True),
        json.dumps(method.as_dict(), sort_keys=True),
        QualityFilter(**data.filter.as_dict()),
        _teachers_cache(data.cache),
    )

    taught = []
    for sample in samples:
        taught.append(part := teacher.teach(sample, axis))
        how = "from the cache" if part.cached else f"by {method.name}"
        say(f"{sample.name}: {len(part.lines)} pairs of {len(sample.rows)} spectra, {how}")
    dropped: Counter[str] = Counter()
    for part in taught:
        dropped.update(part.dropped)
    say("Dropped: " + ", ".join(f"{count} {reason}" for reason, count in dropped.items()))
    check_enough(taught, data.min_pairs)
    automatic = all(sample.automatic for sample in samples)
    if not automatic and dropped["diverged"] > sum(len(part.lines) for part in taught) / 4:
        say("The teacher failed on many spectra with this reference. Try data.reference=auto.")

    masks = hold_out([part.lines for part in taught], data.validation_share, settings.seed, groups)
    train, held_out = (
        Pairs.join([part.pairs.take(pair[side]) for part, pair in zip(taught, masks, strict=True)]) for side in (0, 1)
    )
    names = ", ".join(sample.name for sample, (_, held) in zip(samples, masks, strict=True) if held.any())
    say(f"{len(train.raw)} pairs to train on, and {len(held_out.raw)} to validate on from {names}")
    floor = _teacher_error(_network(settings), held_out, axis) if automatic else 0.0
    return Measured(axis, train, held_out, data.augment, data.simulated_share, error_floor=floor)


def _teacher_error(network: Predictor, pairs: Pairs, axis: Array) -> float:
    """What to expect of a teacher that starts from the network: its error, and half of how far the two disagree."""
    found = network.cropped(pairs.raw, axis)
    disagreement = np.median(shape_error(found.spectra, pairs.pure[:, found.channels]))
    return float(np.hypot(np.median(claimed_error(found.trust)), disagreement / 2))


def _for_fine_tuning(general: Model, axis: Array, say: Say) -> Array:
    """A little more range is not worth the loss of all that the general model knows."""
    low, high = general.range
    inside = axis[within(axis, (low, high))]
    enough = len(inside) > 1 and np.ptp(inside) >= NARROWEST_WINDOW
    if len(inside) == len(axis) or not enough:
        return axis
    say(f"Only {low:.0f}-{high:.0f} cm-1 is used, so that the general model can be fine-tuned; init=null keeps it all")
    return inside


def _samples(
    settings: TrainSettings, data: MeasuredDataSettings, steps: list[Values], origin: Origin, say: Say
) -> tuple[list[MeasuredFile], list[int]]:
    """Each file's spectra with their references, and the number of its group."""
    if data.groups and data.files:
        raise InputError("data.groups names the files itself: leave out data.files")
    rng = np.random.default_rng(settings.seed)
    samples, groups = [], []
    for number, group in enumerate(data.groups or [data.as_dict()]):
        if not isinstance(group, dict) or not group.get("files"):
            raise InputError("measured data need files, as in 'data.files=[a.dat,b.dat]'")
        names = group.get("reference") or AUTO
        references = [read_reference(name) for name in (names if isinstance(names, list) else [names])]
        origin.note_data(references, number)
        files = list(sample_files(group["files"], data, steps, rng, origin))
        if any(map(is_auto, references)):
            references = [_learned(files, references, _network(settings), say)]
        references = [mean_reference(*on_one_axis(files)) if each is MEAN else each for each in references]
        samples += [file._replace(references=references) for file in files]
        groups += [number] * len(files)
    return samples, groups


def _learned(files: list[MeasuredFile], references: list[Any], network: Predictor, say: Say) -> Any:
    if len(references) > 1:
        raise InputError("reference=auto makes several references by itself: give it alone, not in a list")
    rows, axis = on_one_axis(files)
    learned = references_from_raw(network, [Sample.valid_part(sampled_rows(rows, MOST_POOLED), axis)], fewest=1)
    if learned is None:
        raise InputError("reference=auto found only background and invalid spectra: give spectra with material")
    say(f"{len(learned.spectra)} references were made from the network's corrections")
    return replace(learned, _network=network)


def _teachers_cache(given: str | None) -> Path:
    """It holds the user's spectra, and so is private. A given folder that exists may have other uses, and is kept."""
    cache = user_path(given) if given else cache_folder() / "pairs"
    # The teacher says so if it cannot write there.
    with suppress(OSError):
        if not (given and cache.exists()):
            make_private_folder(cache)
    return cache
