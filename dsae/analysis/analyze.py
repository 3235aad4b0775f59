"""Analysing corrected images, from their files to maps, a table of objects and a report."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from dsae.analysis.decomposition import Decomposition
from dsae.analysis.in_memory import settings_with_files
from dsae.analysis.inputs import PreparedImage, Source, read_sources
from dsae.analysis.joint import analyse
from dsae.analysis.provenance import provenance, unlike_corrections
from dsae.analysis.raw_files import usable_raw
from dsae.analysis.results import FILES, Analysis, write_analysis
from dsae.analysis.selection import Steps, plan_measures, shared_axis
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.side_files import read_names, shared_labels
from dsae.analysis.study.compare import compare_groups, run_study
from dsae.io.files import PathLike, Protected, atomic_set
from dsae.io.paths import expand, free_files, report_path
from dsae.io.recognise import files_read
from dsae.io.settings import missing
from dsae.preprocess.from_settings import read_steps
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, Say, setting, silent

_ONLY_IN_A_STUDY = ("control", "replicate", "split", "dose")


def analyze(input: Any, output: PathLike | None = None, report: PathLike | None = None, **settings: Any) -> Any:
    """Measure corrected images, as `dsae analyze` does.

    Parameters
    ----------
    input : path, result, or a list or dict of them
        Results of `predict` or of `dsae.correct`. A path may be a folder or a glob, and a dict gives each its name.
    output : path, optional
        The folder for the tables and the maps. By default none is written.
    report : path, optional
        The `.html` page. By default none is written.
    **settings
        Other keys of `dsae analyze`, such as `objects="auto"`, `bands`, `ratios`, `roi` and `pixel_um`. `raw` takes
        the images that were corrected, in the same form as `input`.

    Returns
    -------
    Analysis
        With the `maps` of each image, and the table of `objects`. With `groups`, a `Study`, as from `compare_groups`.
    """
    if settings.get("groups") is not None:
        return compare_groups(input, output=output, report=report, **settings)
    with settings_with_files(input=input, output=output, report=report, **settings) as given:
        return _run(given, silent)


def analyze_files(settings: AnalyzeSettings, say: Say = silent) -> None:
    """Write band maps, components and clusters for the inputs, and the report. With `groups`, compare those instead."""
    settings = AnalyzeSettings.for_run(settings)
    if not settings.output:
        raise missing("output", "analysis")
    (run_study if settings.groups else _run)(settings, say)


def _run(settings: AnalyzeSettings, say: Say) -> Analysis:
    if unused := [key for key in _ONLY_IN_A_STUDY if getattr(settings, key) is not None]:
        raise InputError(f"{unused[0]} belongs to a comparison of groups: add groups=, or leave it out")
    paths = expand(settings.input)[0]
    report = report_path(settings)
    titles = _titles(paths)
    outputs = free_files(settings, [*FILES, *(f"{title}.maps.npz" for title in titles)]) if settings.output else []
    names = read_names(settings.names) if settings.names else {}

    steps = read_steps(settings.preprocess)
    sources = read_sources(paths, steps, settings)
    raw, cautions = usable_raw(dict(zip(paths, (source.fingerprint for source in sources), strict=True)), settings)
    cautions += shared_labels(settings.objects, len(paths))
    Protected(file for each in raw.values() for file in files_read(each.path)).check(*outputs, *filter(None, [report]))
    for path, source in zip(paths, sources, strict=True):
        source.raw = raw[path].read if raw else None
    for caution in cautions:
        warnings.warn(caution, InputWarning, stacklevel=3)
    analysis, prepared = _analyse(dict(zip(titles, sources, strict=True)), steps, names, settings)

    if outputs:
        with atomic_set(outputs, settings.overwrite) as temporaries:
            write_analysis(analysis, settings, temporaries)
        say(f"Analysed {analysis.joint.count} spectra of {len(paths)} file(s); the results are in {outputs[0].parent}")
    for line in _summary(analysis, sources):
        say(line)
    if report:
        from dsae.analysis.report import analysis_page

        page = analysis_page(lambda i: prepared[i].lazy(), analysis, settings)
        page.save(report, settings.overwrite)
        say(f"Report: {report}")
    return analysis


def _summary(analysis: Analysis, sources: Sequence[Source]) -> list[str]:
    joint = analysis.joint
    lines = []
    if analysis.object_spectra is not None:
        lines.append(f"Found {len(analysis.object_spectra)} objects; objects.csv has a row for each")
    if flagged := sum(source.flagged for source in sources):
        lines.append(
            f"{flagged} unfamiliar or not converged spectra were left out; "
            f"{setting('keep_flagged', 'true')} includes them"
        )
    if incomplete := sum(int(source.candidates.sum()) for source in sources) - joint.count:
        lines.append(f"{incomplete} spectra were left out as empty or incomplete")
    if joint.fitted < joint.count:
        lines.append(f"Components and clusters were fitted to a random {joint.fitted} of them, and applied to all")
    return lines + analysis.measures.about_errors


def analyse_image(
    image: xr.DataArray,
    region: Array | None,
    settings: AnalyzeSettings,
    raw: Callable[[], xr.DataArray] | None = None,
) -> Analysis:
    """The analysis of one image, which may be lazy, within a mask of its pixels. `raw` gives its raw image."""
    steps = read_steps(settings.preprocess)
    source = Source(image, region, steps, settings)
    source.raw = raw
    return _analyse({"the image": source}, steps, {}, settings)[0]


def _analyse(
    sources: dict[str, Source], steps: Steps, names: dict[int, str], settings: AnalyzeSettings
) -> tuple[Analysis, list[PreparedImage]]:
    surveys = {title: source.survey for title, source in sources.items()}
    shared = shared_axis(list(surveys.values()))
    prepared = [PreparedImage(source, shared, steps, settings.use_scale) for source in sources.values()]
    measures = plan_measures(surveys, prepared[0].axis, steps, settings)
    records = {title: provenance(source.record) for title, source in sources.items()}
    cautions = [*measures.cautions, *unlike_corrections(records, "The measures get no errors")]
    cautions += [f"{title}: {source.misfit}" for title, source in sources.items() if source.misfit]
    measures = replace(measures, cautions=cautions)
    for caution in cautions:
        warnings.warn(caution, InputWarning, stacklevel=4)
    if unknown := [name for name in settings.maps or () if name not in measures.names]:
        raise InputError(f"maps has {unknown[0]}, which is not measured: choose from {', '.join(measures.names)}")
    decomposition = Decomposition(settings.pca, settings.mcr, settings.clusters, settings.cluster_on, settings.seed)
    if measures.derivative and settings.mcr:
        raise InputError("MCR-ALS needs absorbance, and the spectra are a derivative: leave out one of the two")

    has_raw = all(source.raw for source in sources.values())
    measures = measures.with_errors(records, list(surveys.values()), steps, settings, has_raw)
    joint = analyse(prepared, measures, decomposition, names)
    objects = {
        title: image.objects(measures)
        for (title, source), image in zip(sources.items(), prepared, strict=True)
        if source.labels is not None
    }
    return Analysis.assembled(sources, joint, measures, objects), prepared


def _titles(paths: list[Path]) -> list[str]:
    """Names that differ even on a disk that ignores case."""
    stems = [path.stem.casefold() for path in paths]
    numbered = [f"{path.stem}-{number}" for number, path in enumerate(paths, 1)]
    titles = [
        path.stem if stems.count(path.stem.casefold()) == 1 else own for path, own in zip(paths, numbered, strict=True)
    ]
    return titles if len({title.casefold() for title in titles}) == len(titles) else numbered
