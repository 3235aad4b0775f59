"""Analysing corrected images, from their files to maps and tables."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.decomposition import Decomposition
from dsae.analysis.inputs import PreparedImage, Source, read_names, read_sources
from dsae.analysis.joint import Analysis, analyse
from dsae.analysis.selection import Steps, plan_measures, shared_axis
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.compare import run_study
from dsae.io.files import atomic_set, user_path
from dsae.io.paths import expand, fill_table, free_files, report_path, settings_to_share
from dsae.io.settings import missing
from dsae.preprocess.from_settings import read_steps
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, Say, silent

_FILES = ("mean_spectra.csv", "components.csv", "singular_values.png")
_ONLY_IN_A_STUDY = ("control", "replicate", "split", "dose", "raw")


def analyze_files(settings: AnalyzeSettings, say: Say = silent) -> None:
    """Write band maps, components and clusters for the inputs, and the report. With `groups`, compare those instead."""
    settings = AnalyzeSettings.for_run(settings)
    if not settings.output:
        raise missing("output", "analysis")
    if settings.groups:
        run_study(settings, say)
        return
    if unused := [key for key in _ONLY_IN_A_STUDY if getattr(settings, key) is not None]:
        raise InputError(f"{unused[0]} belongs to a comparison of groups: add groups=, or leave it out")
    paths = expand(settings.input)[0]
    folder = user_path(settings.output)
    report = report_path(settings)
    titles = _titles(paths)
    outputs = free_files(settings, [*_FILES, *(f"{title}.maps.npz" for title in titles)])
    names = read_names(settings.names) if settings.names else {}

    steps = read_steps(settings.preprocess)
    sources = read_sources(paths, steps, settings)
    analysis, prepared = _analyse(dict(zip(titles, sources, strict=True)), steps, names, settings)

    with atomic_set(outputs, settings.overwrite) as temporaries:
        _write(analysis, titles, temporaries)
    say(f"Analysed {analysis.count} spectra of {len(paths)} file(s); the results are in {folder}")
    if flagged := sum(source.flagged for source in sources):
        say(f"{flagged} unfamiliar or not converged spectra were left out; keep_flagged=true includes them")
    if incomplete := sum(int(source.candidates.sum()) for source in sources) - analysis.count:
        say(f"{incomplete} spectra were left out as empty or incomplete")
    if analysis.fitted < analysis.count:
        say(f"Components and clusters were fitted to a random {analysis.fitted} of them, and applied to all")
    if report:
        from dsae.analysis.report import analysis_page

        page = analysis_page(lambda i: prepared[i].lazy(), titles, analysis, settings_to_share(settings))
        page.save(report, settings.overwrite)
        say(f"Report: {report}")


def analyse_image(image: xr.DataArray, region: Array | None, settings: AnalyzeSettings) -> Analysis:
    """The analysis of one image, which may be lazy, within a mask of its pixels. Each cluster is a region."""
    steps = read_steps(settings.preprocess)
    source = Source(image, region, steps, settings.keep_flagged)
    return _analyse({"the image": source}, steps, {}, settings)[0]


def _analyse(
    sources: dict[str, Source], steps: Steps, names: dict[int, str], settings: AnalyzeSettings
) -> tuple[Analysis, list[PreparedImage]]:
    surveys = {title: source.survey for title, source in sources.items()}
    shared = shared_axis(list(surveys.values()))
    prepared = [PreparedImage(source, shared, steps, settings.use_scale) for source in sources.values()]
    measures = plan_measures(surveys, prepared[0].axis, steps, settings)
    for caution in measures.cautions:
        warnings.warn(caution, InputWarning, stacklevel=3)
    decomposition = Decomposition(settings.pca, settings.mcr, settings.clusters, settings.cluster_on, settings.seed)
    if measures.derivative and settings.mcr:
        raise InputError("MCR-ALS needs absorbance, and the spectra are a derivative: leave out one of the two")
    return analyse(prepared, measures.axis, measures.values, decomposition, names), prepared


def _titles(paths: list[Path]) -> list[str]:
    """Names that differ even on a disk that ignores case."""
    stems = [path.stem.casefold() for path in paths]
    numbered = [f"{path.stem}-{number}" for number, path in enumerate(paths, 1)]
    titles = [
        path.stem if stems.count(path.stem.casefold()) == 1 else own for path, own in zip(paths, numbered, strict=True)
    ]
    return titles if len({title.casefold() for title in titles}) == len(titles) else numbered


def _write(analysis: Analysis, titles: list[str], paths: list[Path]) -> None:
    """Write the files of an analysis. `paths` has one for each of `_FILES`, and then one for the maps of each image."""
    from dsae.analysis.report import singular_values_figure
    from dsae.plot.style import picture

    means_path, components_path, figure_path, *maps_paths = paths
    for path, maps in zip(maps_paths, analysis.maps, strict=True):
        arrays: dict[str, Any] = {name.replace("/", "_over_"): values for name, values in maps.items()}
        with path.open("wb") as file:
            np.savez(file, **arrays, region_names=np.array(analysis.region_names))
    figure_path.write_bytes(picture(singular_values_figure(analysis.singular_values), "png"))

    axis = analysis.wavenumbers.tolist()
    means = [
        [region, "all" if i is None else titles[i], count, *mean.tolist()] for region, i, count, mean in analysis.means
    ]
    fill_table(means_path, [["name", "image", "pixels", *axis], *means])
    components = [[name, *spectrum.tolist()] for name, spectrum in analysis.components.items()]
    fill_table(components_path, [["name", *axis], *components])
