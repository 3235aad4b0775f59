"""The sections of a report that show what a correction did to the spectra."""

import numpy as np

from dsae.inference.dsae import DSAE
from dsae.inference.replay import Removal, Replay
from dsae.plot.inputs import Drawn
from dsae.plot.lines import SINGLE_HEIGHT, SpectraView, stacked
from dsae.plot.spectrum_figures import each_of, example_views, overlay_view, varied_examples
from dsae.report.page import Page
from dsae.report.weak_band import HEIGHTS, WIDTH, Recovery, weak_band_recovery
from dsae.spectra.axis import Array

_EXAMPLES = 5
_LEAST_RECOVERY = 2 / 3  # of a weak band, below which the page begins with a caution


def add_correction(page: Page, names: list[str], drawn: Drawn, replay: Replay | None) -> None:
    """Add the sections on what the correction did. `drawn` holds the raw spectra and each result, under `names`."""
    raw, *_, result = drawn.images
    chosen = varied_examples(result.values, _EXAMPLES)
    note = "Chosen to differ, each in one colour throughout. Corrected spectra are normalised; scale holds the amount."
    page.add_figure("Example spectra", note, stacked(example_views(names, drawn, chosen)))
    if overlay := overlay_view(names, drawn):
        note = (
            "A second derivative ignores a smooth baseline, and each band points down. Each raw spectrum is scaled so "
            "that its fingerprint bands are as large as those of its correction. Scatter shifts a raw band and changes "
            "its height. A band that only a corrected line has was made by the correction."
        )
        page.add_figure("Bands before and after", note, stacked([overlay], SINGLE_HEIGHT))
    if replay:
        removal = replay.removal(raw.values[chosen])
        _add_removal(page, removal)
        network = replay.model if removal.optics and isinstance(replay.model, DSAE) else None
        _add_recovery(page, weak_band_recovery(raw, result, replay.corrected, network), bool(network))


def _add_removal(page: Page, removal: Removal) -> None:
    axis = removal.wavenumbers

    def under_spectra(title: str, rows: Array) -> SpectraView:
        faint = [trace._replace(colour=f"{trace.colour}55", width=0.7) for trace in each_of(axis, removal.given)]
        return SpectraView(title, faint + each_of(axis, rows))

    if optics := removal.optics:
        views = [
            under_spectra("Baseline, under the spectra", optics.baseline),
            SpectraView("Gain", each_of(axis, optics.gain), "Factor"),
            SpectraView("Dispersion", each_of(axis, optics.dispersion)),
        ]
        note = (
            "The optics that the network found in the example spectra: each is baseline + gain × corrected × scale + "
            "dispersion. The gain says how strongly bands were recorded, and dispersion skews them. The baseline holds "
            "the carbon dioxide too."
        )
    else:
        views = [under_spectra("Removed, under the spectra", removal.removed)]
        note = (
            "The example spectra less their corrections at the same scale. This is all that the method took away, "
            "whatever its cause. A peak at one of the sample's own bands is a change to that band."
        )
    note += " The work of any other steps is not shown."
    page.add_figure("What was removed", note, stacked(views) if optics else stacked(views, SINGLE_HEIGHT))


def _add_recovery(page: Page, found: list[Recovery], has_optics: bool) -> None:
    heading = "How much of an added band came through"
    if not found:
        page.add_table(heading, "It could not be measured on these spectra.", [])
        return
    weak, strong = (f"{100 * height:g} %" for height in HEIGHTS)
    table = [["Region", "Added at (cm⁻¹)", "Spectra", f"Band of {weak}", f"Band of {strong}"]]
    for region, places, shares in found:
        quartiles = np.rint(100 * np.percentile(shares, [25, 50, 75], axis=0).T).astype(int)
        cells = [f"{median} % ({low} to {high})" for low, median, high in quartiles]
        table.append([region, ", ".join(map(str, places)), str(len(shares)), *cells])
    note = (
        "Some of these spectra were corrected again, by the same method and steps, with one band added: "
        f"{WIDTH:g} cm⁻¹ wide, and {weak} or {strong} as high as their tallest. The table gives the median and the "
        "quartiles of what is left of it in the second derivative, relative to the spectrum's own bands. A method "
        "that takes weak bands for noise lowers the first column. Whatever learns from the file has not seen the band. "
        "This says nothing of broad bands."
    )
    if has_optics:
        note += (
            " The added band did not pass through the microscope, so the gain that the network applies at its place "
            "is divided out. The table cannot say whether that gain is right."
        )
    page.add_table(heading, note, table)
    medians = {region.lower(): max(0, np.median(shares[:, 0])) for region, _, shares in found}
    if lost := [f"{region} {100 * share:.0f} %" for region, share in medians.items() if share < _LEAST_RECOVERY]:
        page.cautions.append(
            f"Only part of a weak band that was added to these spectra came through ({', '.join(lost)}). "
            "Do not conclude from this result that such a band is small or absent."
        )
