"""The plots of the selected spectra: raw beside corrected, overlaid, as second derivatives, and what was removed."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dsae.analysis.gauge import Gauge, region_value
from dsae.app.opened import Opened
from dsae.app.preview import Preview
from dsae.app.settings import all_steps
from dsae.app.views.maps import MappedBand
from dsae.app.wording import counted_spectra, with_error
from dsae.plot.derivatives import default_ranges, second_derivatives, size_ratios, y_label
from dsae.plot.inputs import Drawn
from dsae.plot.lines import SpectraView, Trace
from dsae.plot.spectrum_figures import overlay_view
from dsae.plot.style import COLOURS
from dsae.prediction.image import Removal
from dsae.spectra.axis import Array, within
from dsae.spectra.errors import InputError
from dsae.spectra.status import Status, derivative_order, has_material

NORMALISED = "Absorbance, normalised"
_RAW_COLOUR = "#444c56"


@dataclass
class Compared:
    """The same spectra before correction, and after it by each method that has a result for them.

    Each of `results` is a list of those spectra. `caption` says which they are, and which were left out.
    """

    previews: list[Preview]
    numbers: Array
    results: dict[Preview, xr.Dataset]
    caption: str

    @classmethod
    def from_previews(cls, previews: list[Preview], selected: Array) -> "Compared":
        """Those in which every method found material and converged. If there is none, all are taken."""
        found = {preview: picked for preview in previews if (picked := preview.at(selected))}
        known = material = fitted = selected
        for own, result in found.values():
            status = result["status"].values
            known = np.intersect1d(known, own)
            material = np.intersect1d(material, own[has_material(status)])
            fitted = np.intersect1d(fitted, own[status != Status.NOT_CONVERGED])
        used = next((some for some in (np.intersect1d(material, fitted), material) if len(some)), known)
        results = {
            preview: result if len(own) == len(used) else result.isel(spectrum=np.isin(own, used))
            for preview, (own, result) in found.items()
        }
        if len(selected) == 1:
            return cls(previews, used, results, _about_pixel(previews, int(selected[0]), results))
        with_material = len(material) or len(known)
        left_out = {"without material": len(known) - with_material, "not converged": with_material - len(used)}
        facts = [f"Mean of {counted_spectra(len(used))}"]
        if len(known) < len(selected):
            facts.append(f"a preview of the {len(selected)} selected")
        facts += [f"{count} {why} left out" for why, count in left_out.items() if count]
        for preview, result in results.items():
            flags = Counter(filter(None, result["status"].values.tolist()))
            facts += [f"{count} {_status_label(code)}{_by(preview, previews)}" for code, count in flags.items()]
        return cls(previews, used, results, " · ".join(facts))

    def band_value(self, band: MappedBand) -> str:
        """That of the chosen method, with its error or the reason why it has none."""
        main = self.previews[0]
        result = self.results.get(main)
        if result is None or not has_material(result["status"].values).any():
            return ""
        try:
            value = region_value(result, band.bands)
            error = main.gauge.error(result, self.numbers, band.bands) if isinstance(main.gauge, Gauge) else np.nan
        except InputError:
            # The title of the map says that the band is out of range.
            return ""
        text = f"{' / '.join(band.names)}: {with_error(value, error)}"
        if isinstance(main.gauge, Gauge):
            return text if main.gauge.model.has_raw else f"{text} (a rough error, since the raw file is not at hand)"
        return f"{text} (no error, since {main.gauge})" if main.gauge else f"{text} ± …"

    def side_by_side(self) -> list[SpectraView]:
        lists = {preview: self._list(preview) for preview in self.results}
        order = max((derivative_order(spectra) for spectra in lists.values()), default=0)
        traces = [self._trace(preview, spectra) for preview, spectra in lists.items()]
        corrected = SpectraView("Corrected", traces, y_label(order) if order else NORMALISED)
        return (
            [corrected]
            if self._opened.is_result
            else [SpectraView("Raw", [self._raw_trace("", self.numbers)]), corrected]
        )

    def overlaid(self) -> list[SpectraView]:
        """Each corrected spectrum is brought to the size of its raw bands, whatever has normalised it."""
        raw = self._raw_list()
        related = np.ones(len(raw), bool)
        sized = {}
        for preview in self.results:
            result = self._list(preview)
            curves = second_derivatives(raw, result), second_derivatives(result, result)
            factors = size_ratios(*curves, result["wavenumber"].values)
            if np.isfinite(factors).any() and not derivative_order(result):
                sized[preview] = result * factors[:, None]
                related &= np.isfinite(factors)
        title = f"Raw, and corrected at the size of the raw bands (n = {related.sum()})"
        title = title if sized else "Raw alone: the selection has no corrected absorbance"
        traces = [self._trace(preview, spectra[related]) for preview, spectra in sized.items()]
        return [SpectraView(title, [self._raw_trace("Raw", self.numbers[related]), *traces])]

    def second_derivative(self) -> list[SpectraView]:
        lists = [self._list(preview) for preview in self.results]
        if self._opened.is_result:
            (result,) = lists
            curves = result.copy(data=second_derivatives(result, result))
            limits = default_ranges(result["wavenumber"].values)
            return [
                SpectraView("Second derivative", [self._trace(self.previews[0], curves)], y_label(2), limits=limits)
            ]
        names = ["Raw", *(preview.label for preview in self.results)]
        drawn = Drawn([self._raw_list(), *lists], self.numbers, is_sample=False, flagged=False)
        view = overlay_view(names, drawn) if lists else None
        return [view or SpectraView("No second derivative: the selection has no corrected bands", [], y_label(2))]

    @property
    def _opened(self) -> Opened:
        return self.previews[0].opened

    def _raw_trace(self, name: str, numbers: Array) -> Trace:
        """Over the span of the corrected ones if a range is set, so that both fill their plots."""
        axis = self._opened.axis
        shown = np.ones(len(axis), bool)
        if self.results and any(step["name"] == "crop" for step in all_steps(self.previews[0].settings)):
            kept = np.concatenate([result["wavenumber"].values for result in self.results.values()])
            shown = within(axis, (kept.min(), kept.max()))
        return Trace.from_rows(name, _RAW_COLOUR, axis[shown], self._opened.rows(numbers)[:, shown])

    def _trace(self, preview: Preview, spectra: xr.DataArray) -> Trace:
        colour = COLOURS[self.previews.index(preview)]
        return Trace.from_rows(preview.label, colour, spectra["wavenumber"].values, spectra.values)

    def _raw_list(self) -> xr.DataArray:
        return _ascending(self._opened.rows(self.numbers), self._opened.axis, {})

    def _list(self, preview: Preview) -> xr.DataArray:
        """With the record of its steps, by which the library knows a derivative."""
        result = self.results[preview]
        return _ascending(result["spectra"].values, result["wavenumber"].values, result.attrs)


def removal_views(removal: Removal) -> list[SpectraView]:
    """The means of what the method was given and took away, and of the parts of that if it knows them."""

    def mean(name: str, colour: str, rows: Array) -> Trace:
        return Trace.from_rows(name, colour, removal.wavenumbers, rows)._replace(spread=None)

    given = mean("Given to the method", _RAW_COLOUR, removal.given)
    title = f"What was removed from {counted_spectra(len(removal.given))}"
    removed = [given, mean("Removed", COLOURS[1], removal.removed)]
    if not (optics := removal.optics):
        return [SpectraView(title, removed)]
    parts = [mean("Baseline", COLOURS[2], optics.baseline), mean("Dispersion", COLOURS[3], optics.dispersion)]
    gain = SpectraView("Gain: how strongly bands were recorded", [mean("", COLOURS[0], optics.gain)], "Factor")
    return [SpectraView(title, [*removed, *parts]), gain]


def _ascending(rows: Array, axis: Array, record: dict[str, str]) -> xr.DataArray:
    order = np.argsort(axis)
    return xr.DataArray(rows[:, order], {"wavenumber": axis[order]}, ("spectrum", "wavenumber"), attrs=record)


def _about_pixel(previews: list[Preview], number: int, results: dict[Preview, xr.Dataset]) -> str:
    opened = previews[0].opened
    facts = [opened.grid.describe_place(number), opened.spectrum_name(number)]
    for preview, result in results.items():
        facts.append(f"status {_status_label(result['status'].item())}{_by(preview, previews)}")
        for name in ("scale", "trust") if preview is previews[0] else ():
            facts += [f"{name} {value:.3g}" for value in result[name].values if np.isfinite(value)]
    return " · ".join(filter(None, facts))


def _by(preview: Preview, previews: list[Preview]) -> str:
    return "" if preview is previews[0] else f" by {preview.label}"


def _status_label(code: float) -> str:
    """An earlier result may have holes."""
    return Status(int(code)).label if code in list(Status) else "missing"
