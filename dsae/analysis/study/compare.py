"""Comparing groups of corrected files, from the table of groups to the tables and the report."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dsae.analysis.in_memory import settings_with_files
from dsae.analysis.results import OBJECTS_FILE
from dsae.analysis.selection import chosen_bands
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study import same_references
from dsae.analysis.study.comparison import LEVEL, Comparison, compare_means
from dsae.analysis.study.design import Units
from dsae.analysis.study.files import StudyFile, as_objects, find_files
from dsae.analysis.study.inputs import Block, Reader, check_groups, header_cautions, named_columns
from dsae.analysis.study.paper import FIGURE_FILES, METHODS_FILE, check_figure_range, paper_files, prepare_paper
from dsae.analysis.study.samples import INCLUDED, Components, Covariance, Moments, Sample, Study, copies_among
from dsae.analysis.study.shape_control import with_shape_control
from dsae.analysis.study.summing import Summing
from dsae.analysis.study.tables import (
    SPECTRUM_COLUMNS,
    Rows,
    component_rows,
    difference_rows,
    distribution_rows,
    file_rows,
    mean_rows,
    spectrum_columns,
    spectrum_rows,
)
from dsae.analysis.study.wording import design_cautions, scatter_cautions, verdict
from dsae.io.files import PathLike, Protected, atomic_set
from dsae.io.paths import fill_table, free_files, report_path, settings_to_share
from dsae.io.recognise import files_read
from dsae.io.settings import missing
from dsae.preprocess.from_settings import read_steps
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, Say, listed, silent

_TABLES = ("differences.csv", "spectra.csv", "files.csv", "distributions.csv", "mean_spectra.csv", "components.csv")
SUMMARY_FILE = "summary.txt"
FILES = (*_TABLES, OBJECTS_FILE, SUMMARY_FILE, METHODS_FILE, *FIGURE_FILES)
# These need every spectrum in memory at once.
_NOT_IN_A_STUDY = ("mcr", "clusters", "cluster_on", "names", "maps")
# The report plots the scores of about this many spectra.
_PLOTTED = 4000
_NO_RAW = "the raw files were not found: name them with raw="
_DERIVATIVE_CAUTION = (
    "The spectra are a derivative. The bands are those of the absorbance behind it, and the ranges are those of the "
    "derivative itself."
)


def compare_groups(
    input: Any,
    groups: Any,
    output: PathLike | None = None,
    report: PathLike | None = None,
    *,
    level: float = LEVEL,
    **settings: Any,
) -> Study:
    """Compare groups of corrected files, as `dsae analyze groups=...` does.

    Parameters
    ----------
    input : path, result, or a list or dict of them
        Results of `predict` or of `dsae.correct`. A path may be a folder or a glob, and a dict gives each its name.
    groups : path, pandas.DataFrame, pandas.Series or dict
        A text table, an `.xlsx` workbook or a DataFrame with the columns `file`, `group` and optionally `replicate`.
        Or a dict or Series with the group of each result, or the name of a label that the files hold for each spectrum.
    output : path, optional
        The folder for the tables, the figures and the methods paragraph. By default none is written.
    report : path, optional
        The `.html` page. By default none is written.
    level : float, default 0.05
        The accepted chance of any finding at all among groups from one population.
    **settings
        Other keys of `dsae analyze`, such as `control`, `replicate`, `split`, `dose`, `objects`, `bands`, `ratios`,
        `preprocess` and `overwrite`. `raw` takes the images that were corrected, in the same form as `input`.
        `bands` changes the default bands name by name, as `bands.NAME=` does, and None removes one.

    Returns
    -------
    Study
        With the `findings`, those `confirmed` by the control for shape, and the `cautions`. Its `comparison` has every
        estimate and interval.

    Raises
    ------
    InputError
        If the table or a file cannot be used, or a row has no file.
    """
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise InputError(f"level is {level!r}: give a chance between 0 and 1, such as 0.05")
    with settings_with_files(input=input, groups=groups, output=output, report=report, **settings) as given:
        return run_study(given, level=level)


def run_study(settings: AnalyzeSettings, say: Say = silent, level: float = LEVEL) -> Study:
    """Compare the groups, and write the tables and the report where the settings name them.

    Only one file is in memory at a time, so each is read for its axis, for its sums, and for its scores.
    """
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        return _study(settings, say, level, Path(scratch))


def _study(settings: AnalyzeSettings, say: Say, level: float, scratch: Path) -> Study:
    if not settings.groups:
        raise missing("groups", "groups.csv")
    columns = SPECTRUM_COLUMNS + tuple(named_columns(settings))
    if taken := [name for name in chosen_bands(settings)[0] if name in columns]:
        raise InputError(f"bands.{taken[0]}: spectra.csv has another column of that name: give the band another")
    outputs = free_files(settings, FILES) if settings.output else []
    report = report_path(settings)
    _warn_of_unused(settings)

    steps = read_steps(settings.preprocess)
    files, cautions = find_files(settings.groups, steps, settings)
    places = [(each.group, _place(file)) for file in files for each in file.header.memberships]
    check_groups(places, settings)
    # Raw files that were found by their records are inputs too.
    raw_files = Protected(part for file in files if file.raw for part in files_read(file.raw.path))
    raw_files.check(*outputs, *filter(None, [report]))
    if again := same_references.with_same_references(files, steps, settings, scratch):
        files = again
        cautions.append(same_references.NOTE)
    reading = settings
    if settings.objects:
        files, misfits = as_objects(files, steps, settings, scratch)
        cautions += misfits
        reading = settings.for_copies()
    headers = {file.name: file.header for file in files}
    has_raw = all(file.raw for file in files)
    reader = Reader(headers, steps, reading, has_raw)
    measures = reader.measures
    cautions += [*measures.cautions, *header_cautions(headers, reader.shared)]
    if measures.derivative:
        cautions.append(_DERIVATIVE_CAUTION)
    check_figure_range(settings, reader.axis)

    pooled = (Covariance if settings.pca else Moments)(len(reader.axis))
    summing = Summing(reader, pooled, settings)
    by_file = [summing.summarise_file(file) for file in files]
    samples = [sample for own in by_file for sample in own]
    set_aside = _set_aside(samples)
    counted = [sample for sample in samples if sample.counted]
    if not counted:
        raise InputError(
            "no file is left to compare: check that they differ, their status, min_trust and the region of interest"
        )
    means = np.array([sample.moments.mean for sample in counted])
    units = _units(counted)
    comparison = compare_means(
        means,
        reader.axis,
        units,
        measures.bands,
        measures.ratios,
        level,
        settings.seed,
        control=settings.control,
        values={name: np.array([sample.measures[name] for sample in counted]) for name in measures.bands},
        untested=measures.untested,
        derivative=measures.derivative,
    )
    no_control = measures.no_errors if not measures.errors else "" if has_raw else _NO_RAW
    if not no_control:
        comparison = _controlled(comparison, counted, reader)
    cautions += [*summing.cautions(), *set_aside]
    cautions += [*design_cautions(comparison, settings.control), *scatter_cautions(comparison, counted)]
    study = Study(
        reader.axis,
        samples,
        comparison,
        _components(pooled, settings.pca),
        cautions,
        no_control,
        bool(settings.objects),
    )
    for caution in cautions:
        warnings.warn(caution, InputWarning, stacklevel=4)

    scoring = _Scoring(study, reader, list(zip(files, by_file, strict=True)), settings.seed)
    for line in verdict(study):
        say(line)
    # Made once, and after the tables, since the pass that writes those keeps the scores to plot.
    paper = cache(lambda: prepare_paper(study, scoring.plotted(), settings))
    if outputs:
        _write(outputs, study, scoring, lambda: paper_files(paper(), settings.figures), settings.overwrite)
        noun = "files" if study.file_count > 1 else "file"
        say(f"Compared {study.file_count} {noun}; the tables are in {outputs[0].parent}")
    if report:
        from dsae.analysis.study.report import save_study_page

        shown = {key: value for key, value in settings_to_share(settings).items() if key not in _NOT_IN_A_STUDY}
        save_study_page(report, study, *paper(), shown, settings.overwrite)
        say(f"Report: {report}")
    return study


def _controlled(comparison: Comparison, samples: list[Sample], reader: Reader) -> Comparison:
    def tested(rows: Array) -> dict[str, Array]:
        prepared = reader.prepare(rows)
        return reader.measures.values(prepared, rows, reader.shared) | comparison.window_means(prepared, reader.axis)

    assert reader.measures.errors
    return with_shape_control(comparison, samples, reader.measures.errors.model.for_measures(tested))


def _place(file: StudyFile) -> str:
    """Where the file's groups are given, for a message."""
    return f"line {file.row.line} of the table ({file.name})" if file.row else file.name


def _warn_of_unused(settings: AnalyzeSettings) -> None:
    if unused := [key for key in _NOT_IN_A_STUDY if settings.changes().get(key)]:
        message = (
            f"a study makes no maps, MCR-ALS or clusters, and ignores {', '.join(unused)}: leave out groups for those"
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def _components(pooled: Moments, count: int) -> Components:
    if isinstance(pooled, Covariance):
        return pooled.components(count)
    return Components(pooled.mean, np.empty((0, len(pooled.mean))), np.empty(0))


def _set_aside(samples: list[Sample]) -> list[str]:
    """Stop copies from counting, and name what does not count."""
    parts = Counter(sample.file for sample in samples)

    def named(some: Iterable[Sample]) -> str:
        return listed(
            [each.file if parts[each.file] == 1 else f"{each.file} ({each.condition.label})" for each in some]
        )

    cautions = []
    if empty := named(sample for sample in samples if not sample.counted):
        cautions.append(f"No spectrum can be used in {empty}, so the comparison goes without.")
    for copies in copies_among([sample for sample in samples if sample.counted]):
        in_one_group = len({sample.condition for sample in copies}) == 1
        for sample in copies[1:] if in_one_group else copies:
            sample.counted = False
        outcome = "only the first counts" if in_one_group else "are in different groups, so none counts"
        cautions.append(f"{named(copies)} hold the same spectra, and {outcome}.")
    remaining = {sample.condition for sample in samples if sample.counted}
    if lost := list(dict.fromkeys(sample.condition.label for sample in samples if sample.condition not in remaining)):
        cautions.append(f"Too few files: none is left in {listed(lost)}.")
    return cautions


def _units(samples: list[Sample]) -> Units:
    groups = [sample.condition for sample in samples]
    if replicates := [sample.replicate for sample in samples if sample.replicate]:
        return Units.from_groups(groups, replicates)
    # Groups within one file are of one sample, so the file pairs them.
    files = list(dict.fromkeys(sample.file for sample in samples))
    return replace(Units.from_groups(groups, [str(files.index(sample.file)) for sample in samples]), kind="file")


class _Scoring:
    """The last pass over the files, which keeps a random few of each one's scores for the report."""

    def __init__(self, study: Study, reader: Reader, files: list[tuple[StudyFile, list[Sample]]], seed: int) -> None:
        self._study = study
        self._reader = reader
        self._files = files
        self._seed = seed
        self._kept: dict[str, list[Array]] = {}

    def rows(self) -> Rows:
        """Those of `spectra.csv`, or of `objects.csv`."""
        study = self._study
        measures = self._reader.measures
        yield [*spectrum_columns(study), *measures.columns, *study.components.names]
        for samples, block, scores in self._scored():
            columns = block.values
            if measures.errors and block.optics is not None:
                columns = columns | measures.errors.columns(block.optics, columns)
            values = np.column_stack([*(columns.get(name, np.empty(0)) for name in measures.columns), scores])
            yield from spectrum_rows(study, samples, block, values)

    def plotted(self) -> dict[str, Array]:
        """(spectra, components) for each group."""
        if not self._kept:
            for _ in self._scored():
                pass
        return {group: np.concatenate(scores) for group, scores in self._kept.items()}

    def _scored(self) -> Iterator[tuple[list[Sample], Block, Array]]:
        rng = np.random.default_rng(self._seed)
        quota = _PLOTTED / len(self._study.samples)
        for file, samples in self._files:
            for block in self._reader.blocks(file.path, file.row, file.header.survey, file.raw):
                scores = self._study.components.scores(block.rows)
                members = block.members[block.fates == INCLUDED]
                for member in np.unique(members):
                    if (sample := samples[member]).counted:
                        own = scores[members == member]
                        drawn = rng.random(len(own)) < quota / sample.moments.count
                        self._kept.setdefault(sample.condition.label, []).append(own[drawn])
                yield samples, block, scores


def _write(
    paths: list[Path], study: Study, scoring: _Scoring, others: Callable[[], dict[str, bytes]], overwrite: bool
) -> None:
    contents = {
        OBJECTS_FILE if study.counts_objects else "spectra.csv": scoring.rows(),
        "files.csv": file_rows(study),
        "differences.csv": difference_rows(study),
        "distributions.csv": distribution_rows(study),
        "mean_spectra.csv": mean_rows(study),
        "components.csv": component_rows(study),
    }
    with atomic_set(paths, overwrite) as temporaries:
        by_name = dict(zip(FILES, temporaries, strict=True))
        for name, rows in contents.items():
            fill_table(by_name[name], rows)
        lines = [*verdict(study), *(f"Caution: {caution}" for caution in study.cautions)]
        by_name[SUMMARY_FILE].write_text("\n".join([*lines, ""]), "utf-8", "replace")
        for name, content in others().items():
            by_name[name].write_bytes(content)
