"""Which figures a study gets, as the pictures that go into its output folder and its report."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from matplotlib.figure import Figure

from dsae.plot.measure_figures import effects_figure, measures_figure, trends_figure
from dsae.plot.study_figures import (
    derivatives_figure,
    differences_figure,
    loadings_figure,
    means_figure,
    scores_figure,
)
from dsae.plot.style import picture
from dsae.spectra.axis import Array
from dsae.study.samples import Study

# So that a figure fits a page or two. The tables hold everything.
MOST_DIFFERENCES = 10
MOST_MEASURES = 24
MOST_EFFECTS = 45
_MOST_LOADINGS = 5
# The format that stands for a figure as the report embeds it: an SVG, or a PNG for the screen where that is too large.
IN_PAGE = "page"
_LARGEST_SVG = 700_000  # bytes, so that eight figures and the tables stay under 10 MB
_SCREEN_DPI = 110


def study_pictures(
    study: Study, scores: Mapping[str, Array], limits: Any, derivative: int, kinds: Collection[str]
) -> dict[tuple[str, str], bytes]:
    """The content of each figure's files, by its name and format, such as ("means", "svg").

    Parameters
    ----------
    study : Study
    scores : mapping of ndarray, shape (spectra, components)
        Those to plot, for each group.
    limits : (float, float), a list of them, or None
        The range of the spectra in cm⁻¹.
    derivative : int
        The order of the derivative that the study's spectra are.
    kinds : collection of {"svg", "png", "page"}
    """
    pictures = {}
    for name, figure in _figures(study, scores, limits, derivative):
        for kind in sorted({"svg" if kind == IN_PAGE else kind for kind in kinds}):
            pictures[name, kind] = picture(figure, kind)
            # The layout costs as much as the drawing, and is the same in each.
            figure.set_layout_engine("none")
        if IN_PAGE in kinds:
            svg = pictures[name, "svg"]
            pictures[name, IN_PAGE] = svg if len(svg) <= _LARGEST_SVG else picture(figure, "png", _SCREEN_DPI)
    return pictures


def _figures(study: Study, scores: Mapping[str, Array], limits: Any, derivative: int) -> Iterator[tuple[str, Figure]]:
    comparison = study.comparison
    measures = list(comparison.measures)[:MOST_MEASURES]
    yield "means", means_figure(study, limits, derivative)
    if not derivative:
        yield "derivatives", derivatives_figure(study, limits)
    if comparison.compared:
        yield "differences", differences_figure(study, comparison.compared[:MOST_DIFFERENCES], limits, derivative)
    if measures:
        yield "measures", measures_figure(study, measures)
    if measures and comparison.contrasts:
        yield "effects", effects_figure(study, comparison.contrasts[:MOST_EFFECTS], measures)
    if measures and comparison.trends:
        yield "trends", trends_figure(study, measures)
    if len(study.components.names) > 1:
        yield "scores", scores_figure(study, scores)
    if study.components.names:
        yield "loadings", loadings_figure(study, _MOST_LOADINGS, limits)
