"""The reports of `predict` and `evaluate`: maps, example spectra, what was removed, and how a weak band fares."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import white_tophat

from dsae.io.result import without_folders
from dsae.physics.kramers_kronig import kramers_kronig
from dsae.plot.derivatives import CARBON_DIOXIDE, differentiated, second_derivatives, size_ratios
from dsae.plot.inputs import Drawn, NoSpectraError, as_image, draw_sample
from dsae.plot.lines import SINGLE_HEIGHT, SpectraView, stacked
from dsae.plot.map_figures import STATUS_CLASSES, band_maps, band_title, measured_bands
from dsae.plot.report import Coded, Layout, Map, Page
from dsae.plot.spectrum_figures import example_views, overlay_view, unnamed_traces, varied_examples
from dsae.prediction.image import Removal, Replay
from dsae.prediction.network import DSAE
from dsae.spectra.arrays import sampled_rows
from dsae.spectra.axis import Array, covered, interpolate, within
from dsae.spectra.errors import InputWarning
from dsae.spectra.status import EXTRA_MAPS, Status, declared_maps, has_material
from dsae.spectra.threads import ignoring

# Of the spectrum's tallest band. A method that takes weak bands for noise lowers the first.
HEIGHTS = (0.02, 0.2)
WIDTH = 20.0  # cm⁻¹, at half height
# In cm⁻¹. The spectra take turns at those of a region's places that were measured.
PLACES = {
    "Fingerprint": (1040, 1130, 1200, 1330, 1420, 1500, 1590, 1630, 1720),
    "Silent": (1900, 2000, 2100, 2200, 2500),
    "Stretch": (2780, 2890, 3010, 3150, 3400),
}
_MOST_SPECTRA = 45
_REACH = 1.5 * WIDTH  # to either side, over which the band is compared
_WIDEST_BAND = 300.0  # cm⁻¹: anything wider is baseline

_EXAMPLES = 5
_LEAST_RECOVERY = 2 / 3  # of a weak band, below which the page begins with a caution

_MOST_CORRECTORS = 6
_MOST_DRAWN = 1000


class Recovery(NamedTuple):
    """How bands that were added at `places` fared. `shares` is the part that came through, as (spectra, heights)."""

    region: str
    places: list[int]
    shares: Array


def weak_band_recovery(
    raw: xr.DataArray, result: xr.DataArray, correct: Callable[[Array], Array], network: DSAE | None = None
) -> list[Recovery]:
    """Correct some spectra again with and without a Gaussian band, in each region that was measured.

    The share is that of the band's second derivative which the change in the result holds. It is relative to the
    spectrum's own bands, so normalising does not alter it.

    Parameters
    ----------
    raw, result : xarray.DataArray
        The same spectra as (spectrum, wavenumber), on ascending axes.
    correct : callable
        From (spectra, channels) on the axis of `raw` to that of `result`.
    network : DSAE, optional
        The corrector, if it estimates the optics. A real band goes through the microscope's gain, which the network
        undoes, and the added band does not. So the share is divided by what the network alone makes of the strong band.
    """
    rows = sampled_rows(raw.values, _MOST_SPECTRA)
    given = raw["wavenumber"].values
    axis = result["wavenumber"].values

    def curves(values: Array, on: Array = given, record: Mapping[Any, Any] = raw.attrs) -> Array:
        listed = xr.DataArray(values.reshape(-1, len(on)), {"wavenumber": on}, raw.dims, attrs=record)
        return second_derivatives(listed, result).reshape(*values.shape[:-1], len(axis))

    known = axis[np.isfinite(second_derivatives(result[:1], result)[0])]
    regions = {region: [at for at in places if _is_measured(known, at)] for region, places in PLACES.items()}
    regions = {region: places for region, places in regions.items() if places}
    if not regions:
        return []
    centres = np.array([np.resize(places, len(rows)) for places in regions.values()])
    near = abs(axis - centres[..., None]) <= _REACH
    shape = np.exp(-4 * np.log(2) * ((given - centres[..., None]) / WIDTH) ** 2)
    bands = np.multiply.outer(HEIGHTS, _tallest_band(rows, given)[:, None] * shape)  # heights, regions, spectra
    # A method that straightens the bands which dispersion has skewed will skew the added one, so both shapes count.
    shapes = curves(bands), curves(kramers_kronig(bands, given))

    def shares_in(corrected: Array) -> Array:
        """Return the share of each band that came through, given the second derivatives of the corrections."""
        plain, probed = np.split(corrected, [len(rows)])
        change = (probed.reshape(shapes[0].shape) - plain) * size_ratios(curves(rows), plain, axis)[:, None]
        return np.hypot(*(np.sum(change * each, -1, where=near) / np.sum(each**2, -1, where=near) for each in shapes))

    # In one call, since CRMieSC fits similar spectra together.
    together = np.concatenate([rows, (rows + bands).reshape(-1, len(given))]).astype(rows.dtype)
    shares = shares_in(curves(correct(together), axis, result.attrs))
    if network:
        with ignoring(InputWarning):
            alone = network.transform(interpolate(together, given, axis), axis)
        shares /= shares_in(curves(alone, axis))[-1]
    found = [
        Recovery(region, places[: len(rows)], own[np.isfinite(own).all(1)])
        for (region, places), own in zip(regions.items(), shares.transpose(1, 2, 0), strict=True)
    ]
    return [each for each in found if len(each.shares)]


def _is_measured(axis: Array, centre: float) -> bool:
    return len(axis) > 1 and bool(covered(axis, centre + np.linspace(-_REACH, _REACH, 7)).all())


def _tallest_band(rows: Array, axis: Array) -> Array:
    """Return the height of the tallest band over the baseline, for each of (spectra, channels)."""
    smooth = differentiated(rows, axis, 0)
    used = np.isfinite(smooth).any(0) & ~within(axis, CARBON_DIOXIDE)
    channels = max(3, round(_WIDEST_BAND / np.median(np.diff(axis))))
    return white_tophat(smooth[:, used], (1, channels)).max(1)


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
        faint = [trace._replace(colour=f"{trace.colour}55", width=0.7) for trace in unnamed_traces(axis, removal.given)]
        return SpectraView(title, faint + unnamed_traces(axis, rows))

    if optics := removal.optics:
        views = [
            under_spectra("Baseline, under the spectra", optics.baseline),
            SpectraView("Gain", unnamed_traces(axis, optics.gain), "Factor"),
            SpectraView("Dispersion", unnamed_traces(axis, optics.dispersion)),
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


def prediction_page(image: xr.DataArray, result: xr.Dataset, replay: Replay | None = None) -> Page:
    """The report of what `dsae.correct` made of what `dsae.read` returned.

    With a `replay` of that correction, it also shows what was removed and how a weak band fares.
    """
    shown_elsewhere = ("settings", "source", "status_codes", EXTRA_MAPS)
    settings = {name: value for name, value in without_folders(result.attrs).items() if name not in shown_elsewhere}
    settings |= {"input": without_folders(image.attrs).get("source")} | json.loads(result.attrs.get("settings", "{}"))
    return _comparison_page("Scatter correction of", image, {"Corrected": result}, settings, replay)


def evaluation_page(
    image: xr.DataArray, results: Mapping[str, xr.Dataset], table: Sequence[Sequence[str]], settings: Mapping[str, Any]
) -> Page:
    """The report of several correctors' results, by name, under a `table` whose first row holds its headings."""
    page = _comparison_page("Correctors compared on", image, dict(list(results.items())[:_MOST_CORRECTORS]), settings)
    page.table = table
    return page


def _comparison_page(
    kind: str,
    image: xr.DataArray,
    results: Mapping[str, xr.Dataset],
    settings: Mapping[str, Any],
    replay: Replay | None = None,
) -> Page:
    leading, result = list(results.items())[-1]
    status = result["status"].values
    layout = Layout(image, result["spectra"])
    counts = ", ".join(f"{count} {code.label}" for code in Status if (count := (status == code).sum()))
    shape = f"{layout.count} spectra" if layout.listed else f"{image.shape[1]} by {image.shape[0]} pixels"
    has_names = "name" in image.coords and image["name"].ndim == status.ndim
    facts: dict[str, Any] = {"name": image["name"].values} if has_names else {}
    facts |= {"status": Coded(status, [code.label for code in Status])}
    facts |= {name: result[name].values for name in ("scale", "trust", *declared_maps(result))}
    traces = {"Raw": image} | {name: each["spectra"] for name, each in results.items()}
    summary = f"{shape}{'' if len(results) == 1 else f'; by {leading}'}: {counts}."
    page = Page(
        f"{kind} {Path(image.attrs.get('source', 'spectra')).name}", summary, layout, traces, facts, settings=settings
    )
    with suppress(NoSpectraError):
        # Then the summary has said that all is background or invalid.
        drawn = draw_sample([as_image(image), *map(as_image, results.values())], _MOST_DRAWN)
        page.first_spectrum = int(drawn.numbers[len(drawn.numbers) // 2])
        add_correction(page, list(traces), drawn, replay)
    _add_result_maps(page, image, results)
    return page


def _add_result_maps(page: Page, image: xr.DataArray, results: Mapping[str, xr.Dataset]) -> None:
    layout = page.layout
    page.add_maps("Raw", "Mean absorbance in each band. Scatter adds to it.", _band_maps(layout, image, 1)[0])
    for name, each in results.items():
        own = layout.thin(each["status"].values)
        present = np.where(has_material(own), 1, np.nan)
        amount = layout.thin(each["scale"].values)
        composition, amounts = _band_maps(layout, each["spectra"], present, amount * present)
        page.add_maps(f"{name}: composition", "The normalised spectra, where there is material.", composition)
        if len(results) == 1:
            page.add_maps(f"{name}: amount", "The same times scale, to compare with the raw maps.", amounts)
        quality = [layout.continuous("Scale", amount * present, colours="magma")]
        if np.isfinite(trust := layout.thin(each["trust"].values)).any():
            quality.append(layout.continuous("Trust", trust * present, (0, 1), "RdYlBu"))
        quality.append(layout.classes("Status", own, STATUS_CLASSES))
        page.add_maps(f"{name}: quality", "Do not rely on spectra that are unfamiliar or not converged.", quality)
        for key, meaning in declared_maps(each).items():
            if np.isfinite(values := layout.thin(each[key].values) * present).any():
                title = key.replace("_", " ")
                page.add_maps(f"{name}: {title}", meaning, [layout.continuous(title.capitalize(), values)])


def _band_maps(layout: Layout, spectra: xr.DataArray, *factors: Array | float) -> list[list[Map]]:
    """A row of maps for each factor."""
    bands = measured_bands(spectra["wavenumber"].values)
    values = np.moveaxis(band_maps(layout.thin(spectra), bands).values, -1, 0)
    titles = [band_title(name, limits) for name, limits in bands.items()]
    return [
        [layout.continuous(title, each * factor) for title, each in zip(titles, values, strict=True)]
        for factor in factors
    ]
