"""The figures and the methods paragraph of a study, as its settings ask for them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from dsae.analysis.settings import FIGURE_FORMATS, AnalyzeSettings
from dsae.analysis.study.samples import Study
from dsae.model.names import SHIPPED
from dsae.model.pretrained import pretrained_model
from dsae.preprocess.steps import parse_steps
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

if TYPE_CHECKING:
    from dsae.analysis.study.methods import Methods

METHODS_FILE = "methods.txt"
_FIGURES = ("means", "derivatives", "differences", "measures", "effects", "trends", "scores", "loadings")
# The figure and the format of every file that a study may write, by its name.
FIGURE_FILES = {f"figure_{name}.{kind}": (name, kind) for name in _FIGURES for kind in FIGURE_FORMATS}


class Paper(NamedTuple):
    """`pictures` are by figure and format."""

    pictures: dict[tuple[str, str], bytes]
    methods: "Methods"


def check_figure_range(settings: AnalyzeSettings, axis: Array) -> None:
    """Before the files are read whole."""
    if settings.figure_range is None:
        return
    from dsae.plot.lines import shown_ranges

    try:
        shown_ranges(settings.figure_range, axis)
    except InputError as error:
        raise InputError(f"figure_range: {error}") from error


def prepare_paper(study: Study, scores: Mapping[str, Array], settings: AnalyzeSettings) -> Paper:
    """With the formats that the folder and the report need. `scores` are those to plot, for each group."""
    from dsae.analysis.study.figures import IN_PAGE, study_pictures
    from dsae.analysis.study.methods import Selection, write_methods

    steps = parse_steps(settings.preprocess)
    derivative = study.comparison.derivative
    wanted = [*(settings.figures if settings.output else []), *([IN_PAGE] if settings.report else [])]
    pictures = study_pictures(study, scores, settings.figure_range, derivative, set(wanted)) if wanted else {}
    selection = Selection(
        steps, settings.use_scale, settings.roi is not None, settings.min_trust, settings.keep_flagged
    )
    shows_derivative = any(name == "derivatives" for name, _ in pictures)
    shipped = {pretrained_model(name).checksum(): name for name in SHIPPED}
    return Paper(pictures, write_methods(study, selection, shipped, shows_derivative))


def paper_files(paper: Paper, kinds: Sequence[str]) -> dict[str, bytes]:
    """The content of each file by its name, with the figures in those formats."""
    names = {figure: name for name, figure in FIGURE_FILES.items()}
    files = {names[name, kind]: content for (name, kind), content in paper.pictures.items() if kind in kinds}
    return files | {METHODS_FILE: paper.methods.text.encode("utf-8", "replace")}
