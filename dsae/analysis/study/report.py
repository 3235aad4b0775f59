"""The contents of a study's HTML report."""

import base64
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader

from dsae.analysis.study import wording
from dsae.analysis.study.comparison import WINDOW, Comparison, Contrast
from dsae.analysis.study.design import Pairing
from dsae.analysis.study.figures import IN_PAGE, MOST_DIFFERENCES, MOST_EFFECTS, MOST_MEASURES
from dsae.analysis.study.methods import Methods
from dsae.analysis.study.samples import INCLUDED, OUTSIDE, Sample, Study
from dsae.io.files import PathLike, atomic
from dsae.spectra.measures import BAND_SETS
from dsae.version import __version__

_NONE = "–"
# From here up, as for a position, four digits would show no decimal.
_FOUR_DIGITS = 1000


class Table(NamedTuple):
    """The first `words` columns hold text, and the rest numbers. The rows whose indices are `marked` stand out."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1
    marked: Sequence[int] = ()


def save_study_page(
    path: PathLike,
    study: Study,
    pictures: Mapping[tuple[str, str], bytes],
    methods: Methods,
    settings: Mapping[str, Any],
    overwrite: bool = False,
) -> None:
    """Write one page that needs no network and runs no script.

    Parameters
    ----------
    path : path
    study : Study
    pictures : mapping of bytes
        By figure and format. The page takes those whose format is `IN_PAGE`.
    methods : Methods
    settings : mapping
        Listed at the foot of the page.
    overwrite : bool, default False
    """
    comparison = study.comparison
    environment = Environment(loader=PackageLoader("dsae.analysis.study", "."), autoescape=True)
    environment.filters["units"] = lambda text: text.replace(" cm-1", "\N{NO-BREAK SPACE}cm⁻¹")
    content = environment.get_template("study.html").render(
        study=study,
        comparison=comparison,
        wording=wording,
        unit=comparison.units.kind,
        level=f"{100 * comparison.level:g}",
        confidence=f"{100 - 100 * comparison.level:g}",
        window=WINDOW,
        groups=list(dict.fromkeys(sample.condition.label for sample in study.samples)),
        included=sum(sample.moments.count for sample in study.counted),
        figures={name: _data_url(content) for (name, kind), content in pictures.items() if kind == IN_PAGE},
        most={"differences": MOST_DIFFERENCES, "measures": MOST_MEASURES, "effects": MOST_EFFECTS},
        methods=methods,
        tests=[
            (contrast, _tests(study, contrast))
            for contrast in (*comparison.contrasts[:MOST_EFFECTS], *comparison.trends)
        ],
        classified=_classified(comparison),
        measured=_measured(study),
        by_group=_by_group(study),
        by_file=_by_file(study),
        settings=settings,
        version=__version__,
    )
    with atomic(path, overwrite) as temporary:
        temporary.write_text(content, encoding="utf-8", errors="replace")


def _data_url(content: bytes) -> str:
    kind = "png" if content.startswith(b"\x89PNG") else "svg+xml"
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _tests(study: Study, contrast: Contrast) -> Table:
    """Make the table of one contrast. If it could not be tested, the table has no columns for a test."""
    comparison = study.comparison
    tested = contrast.measures
    found = [comparison.as_finding(contrast, name, [at]) for at, name in enumerate(comparison.measures)]
    cells = [[text.replace("cm-1", "cm⁻¹") or _NONE for text in wording.in_table(comparison, each)] for each in found]
    columns = {"Change": [change for change, _ in cells]}
    if contrast.shape:
        columns["Shape could give"] = [shape for _, shape in cells]
    columns["Difference"] = [_number(change, "+.3g") for change in tested.estimate]
    if isinstance(contrast.pairing, Pairing):
        columns["Effect size"] = [_number(size, "+.2f") for size in study.effect_sizes(contrast).values()]
    differs = tested.p < comparison.level
    if contrast.pairing.testable:
        columns["Interval"] = [
            _NONE if math.isnan(margin) else f"{change - margin:+.3g} to {change + margin:+.3g}"
            for change, margin in zip(tested.estimate, tested.margin, strict=True)
        ]
        columns["Adjusted p"] = [_number(p, ".2g") for p in tested.p]
        columns["Differs"] = np.select([differs, np.isnan(tested.p)], ["yes", "not tested"], "not shown").tolist()
        if contrast.shape:
            confirmed = np.array([each.confirmed for each in found], bool)
            columns["Confirmed"] = np.select([confirmed, differs], ["yes", "no"], _NONE).tolist()
    means = [[_number(mean, "#.5g" if abs(mean) >= _FOUR_DIGITS else "#.4g") for mean in side] for side in tested[:2]]
    rows = list(zip(comparison.measures, *means, *columns.values(), strict=True))
    return Table(["", contrast.first, contrast.second, *columns], rows, marked=np.flatnonzero(differs).tolist())


def _measured(study: Study) -> Table:
    """How each band was measured, with the assignment of those from a ready set."""
    assigned = {each.band: each for ready in BAND_SETS.values() for each in ready.assigned.values()}
    rows = []
    for name, band in study.bands.items():
        how = band.measure + (" over a local baseline" if band.baseline == "local" else "")
        source = f"{assigned[band].vibration} cm⁻¹ ({assigned[band].source})" if band in assigned else _NONE
        rows.append([name, "{:g}-{:g}".format(*sorted(band.range)), how, source])
    return Table(["Band", "cm⁻¹", "Measure", "Assignment"], rows, words=4)


def _classified(comparison: Comparison) -> Table | None:
    check = comparison.classifier
    if check is None:
        return None
    counts = zip(check.groups, check.right, check.total, strict=True)
    return Table(["Group", "Assigned rightly"], [[group, f"{right} of {total}"] for group, right, total in counts])


def _by_group(study: Study) -> Table:
    members: dict[str, list[Sample]] = {}
    for sample in study.samples:
        members.setdefault(sample.condition.label, []).append(sample)
    rows = [
        [group, str(len({each.file for each in samples})), *_counts(study, samples)]
        for group, samples in members.items()
    ]
    return Table(["Group", "Files", *_count_headings(study)], rows)


def _by_file(study: Study) -> Table:
    with_replicates = study.comparison.units.kind == "replicate"
    headings = ["File", "Group", "Replicate"] if with_replicates else ["File", "Group"]
    rows = []
    for sample in study.samples:
        name = sample.file if sample.counted else f"{sample.file} (not counted)"
        words = [name, sample.condition.label, sample.replicate or ""]
        rows.append([*words[: len(headings)], *_counts(study, [sample])])
    return Table([*headings, *_count_headings(study)], rows, words=len(headings))


def _fates(study: Study) -> list[str]:
    """Being outside the region only if it befell any spectrum."""
    return [fate for fate in study.fates if fate != OUTSIDE or any(sample.fates[fate] for sample in study.samples)]


def _count_headings(study: Study) -> list[str]:
    return ["Spectra", *(fate.capitalize() for fate in _fates(study)), "Scale", "Trust"]


def _counts(study: Study, samples: Sequence[Sample]) -> list[str]:
    total = sum(sample.fates.total() for sample in samples)
    cells = [f"{total:,}"]
    for fate in _fates(study):
        count = sum(sample.fates[fate] for sample in samples)
        cells.append(f"{count:,} ({100 * count / total:.0f} %)" if count and fate != INCLUDED else f"{count:,}")
    scales = [math.log(sample.scale) for sample in samples if sample.scale > 0]
    trusts = [sample.trust for sample in samples if math.isfinite(sample.trust)]
    cells.append(f"{math.exp(np.mean(scales)):#.3g}" if scales else _NONE)
    cells.append(f"{np.mean(trusts):.2f}" if trusts else _NONE)
    return cells


def _number(value: float, form: str, unit: str = "") -> str:
    return f"{value:{form}}{unit}" if math.isfinite(value) else _NONE
