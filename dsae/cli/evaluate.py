"""Comparing correctors on one input."""

import time
import zipfile
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.evaluation import (
    against_teacher,
    against_truth,
    classifier_accuracy,
    in_second_derivative,
    second_derivatives,
)
from dsae.analysis.side_files import read_labels
from dsae.cli.settings import EvaluateSettings
from dsae.io.checksums import file_name
from dsae.io.files import user_path
from dsae.io.paths import output_path, read_input, report_path, settings_to_share, write_table
from dsae.io.reading import read
from dsae.io.settings import missing
from dsae.io.tables.roles import label_name
from dsae.model.pretrained import find_model
from dsae.prediction.choices import Survey, choose
from dsae.prediction.image import correct
from dsae.prediction.network import DSAE
from dsae.prediction.no_correction import NoCorrection
from dsae.prediction.settings import PredictSettings
from dsae.preprocess.from_settings import CLASSICAL, classical, read_reference, read_steps
from dsae.spectra.axis import Array, interpolate, shared_part
from dsae.spectra.errors import InputError, Say, silent
from dsae.spectra.flaws import without_unmeasured
from dsae.spectra.status import Status, has_material

_MANY = 0.2  # of the spectra
_DERIVATIVE = "second_derivative"  # of the raw spectra, which is what many use in place of a correction


def evaluate_correctors(settings: EvaluateSettings, say: Say = silent) -> None:
    """Compare correctors with the truth, or with a teacher, and write the table and the report."""
    settings = EvaluateSettings.for_run(settings)
    if not isinstance(settings.input, str):
        raise InputError("evaluate takes one input: give one file")
    output, report = settings.output and output_path(settings, ".csv"), report_path(settings)
    image = without_unmeasured(read_input(settings.input, settings))
    truth, labels = _truth(settings.input, settings.truth, image), _labels(settings.labels, image)
    block = _middle(image.shape[:-1], settings.max_spectra)
    image = image[block].compute()

    names = [settings.correctors] if isinstance(settings.correctors, str) else settings.correctors
    teacher = settings.teacher or ""
    if truth is None and not teacher:
        raise missing("teacher", "me_emsc")
    if teacher == _DERIVATIVE:
        raise InputError(f"teacher={_DERIVATIVE} gives no absorbance to compare with: choose a method such as me_emsc")
    has_derivative, names = _DERIVATIVE in names, [name for name in names if name != _DERIVATIVE]
    if not names:
        raise InputError(f"correctors has only {_DERIVATIVE}: add one to compare it with, such as general")
    steps = _shared_steps(image, settings, say)
    results, seconds = {}, {}
    titles = _titles(list(dict.fromkeys(names if truth is not None else [teacher, *names])))
    for name, title in titles.items():
        results[title], seconds[title] = _correct(name, image, steps, settings)
    teacher = titles.get(teacher, teacher)
    compared = [image, *results.values(), *([] if truth is None else [truth])]
    axis = shared_part([each["wavenumber"].values for each in compared])
    if len(axis) < 8:
        raise InputError("the correctors and the truth share no range of wavenumbers: check their axes")
    arrays = {"raw": _on(image, axis)} | {name: _on(result["spectra"], axis) for name, result in results.items()}

    if truth is not None:
        standard = _on(truth[block], axis)
        figures = against_truth(arrays, standard, axis)
    else:
        sample = np.all([has_material(result["status"]) for result in results.values()], axis=0)
        failures = _failures(results[teacher])
        failed = np.any(list(failures.values()), axis=0)
        if failed.any():
            say(_failure_note(teacher, failures, int((results[teacher]["status"] != Status.BACKGROUND).sum())))
        figures = against_teacher(arrays, teacher, sample & ~failed, axis)
        figures |= {f"left out, teacher {kind}": {teacher: int(mask.sum())} for kind, mask in failures.items()}
        standard = np.where((sample & ~failed)[..., None], arrays[teacher], np.nan)
    if has_derivative:
        prepared = correct(image, NoCorrection(), steps)["spectra"]
        arrays[_DERIVATIVE] = _on(prepared, axis)
        figures |= in_second_derivative(arrays, standard, axis)
        arrays[_DERIVATIVE] = second_derivatives(arrays[_DERIVATIVE], axis)
    if labels is not None:
        figures["classifier accuracy"] = {
            name: classifier_accuracy(values, labels[block]) for name, values in arrays.items()
        }
    figures["share flagged"] = {name: float((result["status"] != Status.OK).mean()) for name, result in results.items()}
    figures["seconds, start-up included"] = seconds
    table: list[list[Any]] = [
        ["measure", *arrays],
        *([measure, *(values.get(name, "") for name in arrays)] for measure, values in figures.items()),
    ]

    shown = [[str(cell) if isinstance(cell, str | int) else f"{cell:.4g}" for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    against = teacher if truth is None else "the truth"
    say(f"{image[..., 0].size} spectra over {axis[0]:.0f}-{axis[-1]:.0f} cm-1, against {against}")
    for row in shown:
        say("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]))
    if output:
        write_table(output, table, settings.overwrite)
    if report:
        from dsae.prediction.report import evaluation_page

        evaluation_page(image, results, shown, settings_to_share(settings)).save(report, settings.overwrite)
        say(f"Report: {report}")


def _titles(names: list[str]) -> dict[str, str]:
    """Each corrector's heading, which names no folder. Model files of one name are numbered."""
    short = [file_name(name) for name in names]
    return {
        name: title if short.count(title) == 1 else f"{title} ({number})"
        for number, (name, title) in enumerate(zip(names, short, strict=True), 1)
    }


def _shared_steps(image: xr.DataArray, settings: EvaluateSettings, say: Say) -> list[Any]:
    """The steps before every corrector: those that `predict` would choose for the image, and then the user's."""
    own = read_steps(settings.preprocess)
    survey = Survey.before(None, own, settings.keep_vapour, settings.keep_fringes, None)
    choices = choose({"the input": survey.signs_in(image)})
    for note in choices.notes():
        say(note)
    return [*choices.steps, *own]


def _correct(name: str, image: xr.DataArray, steps: list[Any], settings: EvaluateSettings) -> tuple[xr.Dataset, float]:
    if name in CLASSICAL:
        corrector = classical(
            PredictSettings.from_values(method=name).method,
            read_reference(settings.reference),
            image["wavenumber"].values,
            verbose=True,
        )
    start = time.perf_counter()
    model = corrector if name in CLASSICAL else DSAE._from_model(find_model(name))
    result = correct(image, model, steps, keep_vapour=True, keep_fringes=True)
    return result, time.perf_counter() - start


def _failures(result: xr.Dataset) -> dict[str, Array]:
    """Masks of the spectra on which a teacher failed, by the way in which it did."""
    status = result["status"].values
    unsound = status == Status.NOT_CONVERGED
    inverted = unsound & (result["scale"].values < 0)
    return {"not converged": unsound & ~inverted, "inverted": inverted, "invalid": status == Status.INVALID}


def _failure_note(teacher: str, failures: dict[str, Array], total: int) -> str:
    counts = {kind: int(mask.sum()) for kind, mask in failures.items() if mask.any()}
    tally = ", ".join(f"{count} {kind}" for kind, count in counts.items())
    note = f"The teacher, {teacher}, failed on {sum(counts.values())} of {total} spectra ({tally}), which are left out."
    if sum(counts.values()) - counts.get("invalid", 0) > _MANY * total:
        note += " The others are the easier ones, so try another reference or teacher."
    return note


def _on(spectra: xr.DataArray, axis: Array) -> Array:
    return interpolate(spectra.values, spectra["wavenumber"].values, axis)


def _middle(shape: tuple[int, ...], most: int) -> tuple[slice, ...]:
    """A block, not a random sample, so that pixels keep their neighbours."""
    share = min(1.0, most / np.prod(shape)) ** (1 / len(shape))
    return tuple(slice((size - (kept := max(1, int(size * share)))) // 2, (size + kept) // 2) for size in shape)


def _truth(source: str, name: str | None, image: xr.DataArray) -> xr.DataArray | None:
    path = user_path(name or source)
    has_pure = False
    if path.suffix.lower() == ".npz" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            has_pure = "pure.npy" in archive.namelist()
    if not (has_pure or name):
        return None
    truth = read(path, "absorbance", variable="pure" if has_pure else None)
    if truth.shape[:-1] != image.shape[:-1]:
        raise InputError(
            f"{path} holds {truth.shape[:-1]} spectra and the input {image.shape[:-1]}: give the truth of each one"
        )
    return truth


def _labels(name: str | None, image: xr.DataArray) -> Array | None:
    if name is None:
        return None
    known = [str(key) for key, label in image.coords.items() if label.dims == image.dims[:-1]]
    for key in (name, label_name(name, is_text=True)):
        if key in known:
            return image[key].values
    if not user_path(name).is_file():
        raise InputError(
            f"labels={name} is neither a file nor a label of the input ({', '.join(known) or 'it has none'})"
        )
    labels = read_labels(user_path(name))
    if len(labels) != image[..., 0].size:
        raise InputError(
            f"{name} has {len(labels)} lines and the input {image[..., 0].size} spectra: give one line for each"
        )
    return labels.reshape(image.shape[:-1])
