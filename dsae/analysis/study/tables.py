"""The rows of a study's CSV files."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsae.analysis.objects import OBJECT_FACTS
from dsae.analysis.study.design import DoseSeries
from dsae.analysis.study.inputs import UNLABELLED, Block
from dsae.analysis.study.samples import INCLUDED, Sample, Study
from dsae.io.paths import table_cell
from dsae.spectra.axis import Array
from dsae.spectra.measures import ERROR_SUFFIX

_SAMPLE_COLUMNS = ("file", "group", "replicate")
_LABEL_COLUMNS = ("spectrum", "row", "column", "x", "y", "name", "status", "trust", "scale")
SPECTRUM_COLUMNS = (*_SAMPLE_COLUMNS, *_LABEL_COLUMNS, *OBJECT_FACTS, "included")
_QUANTILES = {"5 %": 0.05, "25 %": 0.25, "median": 0.5, "75 %": 0.75, "95 %": 0.95}

Rows = Iterator[list[Any]]


def spectrum_columns(study: Study) -> list[str]:
    """Those that `spectrum_rows` puts before its values."""
    return [*_sample_columns(study), *_label_columns(study), "included"]


def spectrum_rows(study: Study, samples: list[Sample], block: Block, values: Array) -> Rows:
    """For a block of the file with these `samples`. `values` is (included spectra, measures); the rest have none."""
    included = block.fates == INCLUDED
    spread = np.full((len(included), values.shape[1]), np.nan)
    spread[included] = values
    blank = np.full(len(included), "")
    columns = [*(block.labels.get(name, blank) for name in _label_columns(study)), included.astype(int), *spread.T]
    names = _sample_columns(study)
    fronts = [[getattr(sample, name) for name in names] for sample in samples]
    for member, *cells in zip(*(column.tolist() for column in (block.members, *columns)), strict=True):
        if member != UNLABELLED:
            yield [*fronts[member], *map(table_cell, cells)]


def file_rows(study: Study) -> Rows:
    """What became of each sample's spectra, and the bands and ratios of their mean."""
    measures = study.comparison.measures
    names = _sample_columns(study)
    fates = study.fates
    with_errors = measures if any(sample.errors for sample in study.samples) else ()
    yield [*names, "counted", *fates, "scale", "trust", *measures, *(name + ERROR_SUFFIX for name in with_errors)]
    for sample in study.samples:
        counts = [sample.fates[fate] for fate in fates]
        numbers = [sample.scale, sample.trust, *(sample.measures[name] for name in measures)]
        numbers += [sample.errors.get(name, np.nan) for name in with_errors]
        yield [*(getattr(sample, name) for name in names), int(sample.counted), *counts, *map(table_cell, numbers)]


def difference_rows(study: Study) -> Rows:
    """Every test, whatever its outcome."""
    comparison = study.comparison
    is_split = "split" in _sample_columns(study)
    split = ["split"] if is_split else []
    design = [*split, "first", "second", "unit", "n_first", "n_second", "paired"]
    outcome = [
        "mean_first",
        "mean_second",
        "difference",
        "low",
        "high",
        "p_adjusted",
        "differs",
        "basis",
        "effect_size",
    ]
    yield [*design, "measure", *outcome, "shape_effect", "shape_uncertainty", "beyond_shape", "confirmed"]
    names = [*comparison.measures, *(comparison.range_name(low, high) for low, high in comparison.windows)]
    for contrast in comparison.compared:
        pairing = contrast.pairing
        is_trend = isinstance(pairing, DoseSeries)
        sizes = (
            [len(pairing.members)] * 2 if isinstance(pairing, DoseSeries) else [len(pairing.first), len(pairing.second)]
        )
        groups = [contrast.first, contrast.second]
        if is_split:
            groups = [str(contrast.split), *(label.removeprefix(f"{contrast.split}: ") for label in groups)]
        front = [*groups, comparison.units.kind, *sizes, int(pairing.paired)]
        effects = study.effect_sizes(contrast)
        for at, (name, first, second, margin, p) in enumerate(zip(names, *contrast.tests, strict=True)):
            change = second - first
            numbers = [first, second, change, change - margin, change + margin, p]
            is_tested = not math.isnan(p)
            basis = ("trend" if is_trend else "test") if is_tested else "description"
            row = [*front, name, *numbers, int(p < comparison.level) if is_tested else "", basis, effects.get(name, "")]
            shape = contrast.shape
            row += [shape.effect[at], shape.uncertainty[at], int(shape.stands_clear[at])] if shape else ["", "", ""]
            row.append(int(bool(shape and shape.stands_clear[at]) and p < comparison.level) if is_tested else "")
            yield list(map(table_cell, row))


def distribution_rows(study: Study) -> Rows:
    """Each band and ratio over the spectra of each group."""
    is_split = "split" in _sample_columns(study)
    split = ["split"] if is_split else []
    yield [*split, "group", "measure", "spectra", "mean", "standard deviation", *_QUANTILES, "error"]
    for measure in study.comparison.measures:
        errors = study.group_errors(measure)
        for group, values in zip(study.comparison.units.groups, study.distribution(measure).values(), strict=True):
            numbers = [np.nan] * (2 + len(_QUANTILES))
            if len(values):
                spread = values.std(ddof=1, dtype=float) if len(values) > 1 else np.nan
                numbers = [values.mean(dtype=float), spread, *np.quantile(values, list(_QUANTILES.values())).tolist()]
            names = [group.split, group.name] if is_split else [group.name]
            yield [*names, measure, len(values), *map(table_cell, [*numbers, errors[group.label]])]


def mean_rows(study: Study) -> Rows:
    """Each group's mean spectrum, and the standard deviation between its units."""
    units = study.comparison.units
    yield ["group", "statistic", f"{units.kind}s", *study.wavenumbers.tolist()]
    for number, group in enumerate(units.names):
        spectra = study.comparison.spectra[units.group == number]
        yield [group, "mean", len(spectra), *map(table_cell, spectra.mean(0))]
        if len(spectra) > 1:
            yield [group, "standard deviation", len(spectra), *map(table_cell, spectra.std(0, ddof=1))]


def component_rows(study: Study) -> Rows:
    """The loadings."""
    yield ["name", *study.wavenumbers.tolist()]
    for name, loading in zip(study.components.names, study.components.loadings, strict=True):
        yield [name, *map(table_cell, loading)]


def _label_columns(study: Study) -> tuple[str, ...]:
    return OBJECT_FACTS if study.counts_objects else _LABEL_COLUMNS


def _sample_columns(study: Study) -> list[str]:
    """`split` and `dose` only in a study that has them."""
    further = [name for name in ("split", "dose") if any(getattr(each, name) is not None for each in study.samples)]
    return [*_SAMPLE_COLUMNS, *further]
