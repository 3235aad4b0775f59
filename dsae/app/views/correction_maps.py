"""The maps of the open image and of its corrections."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from dsae.analysis.band_sets import BAND_SETS
from dsae.analysis.bands import Band, band_measure
from dsae.analysis.maps import ratio_of
from dsae.app.opened import Opened
from dsae.app.preview import Preview
from dsae.app.views.maps import MapView
from dsae.errors import InputError
from dsae.plot.map_figures import limits_of
from dsae.settings.commands import AnalyzeSettings
from dsae.spectra.axis import Array
from dsae.status import MAPS, Status, extra_maps_of, has_material
from dsae.workflow.selection import chosen_bands

BANDS = {
    **{f"cells: {name.replace('_', ' ')}": band for name, band in BAND_SETS["cells"].bands.items()},
    **{name.replace("_", " "): band for name, band in chosen_bands(AnalyzeSettings.of())[0].items()},
}
MEASURES = ["scale", "trust", *BANDS]
_STATUS_CLASSES = {
    Status.OK.value: (Status.OK.label, "#56b4e9"),
    Status.BACKGROUND.value: (Status.BACKGROUND.label, "#e9ecef"),
    Status.INVALID.value: (Status.INVALID.label, "#222222"),
    Status.NOT_CONVERGED.value: (Status.NOT_CONVERGED.label, "#f0e442"),
    Status.UNFAMILIAR.value: (Status.UNFAMILIAR.label, "#d55e00"),
}


class MappedBand(NamedTuple):
    """A band, and for a ratio the band to divide by. `names` are what the user chose them by."""

    top: Band
    bottom: Band | None = None
    names: tuple[str, ...] = ()

    @property
    def bands(self) -> list[Band]:
        return [self.top, self.bottom] if self.bottom else [self.top]

    @property
    def parts(self) -> list[tuple[float, float]]:
        return [band.range for band in self.bands]

    @property
    def label(self) -> str:
        measures = dict.fromkeys(band.measure for band in self.bands)
        how = "" if list(measures) == ["mean"] else f"{' / '.join(measures)} "
        return how + " / ".join(map(_span, self.parts)) + " cm⁻¹"

    @property
    def in_full(self) -> str:
        """For the caption of a figure."""
        return " divided by ".join(
            f"{name} ({band.measure}{', local baseline' * (band.baseline == 'local')}, {_span(band.range)} cm⁻¹)"
            for name, band in zip(self.names, self.bands, strict=True)
        )

    def measure(self, spectra: xr.DataArray) -> Array:
        top, *bottom = (band_measure(spectra.values, spectra["wavenumber"].values, *band) for band in self.bands)
        return ratio_of(top, *bottom) if bottom else top


def raw_map(opened: Opened, band: MappedBand, has_room: bool) -> MapView:
    try:
        return MapView.of(f"Raw, {band.label}" if has_room else "Raw", opened.grid, band.measure(opened.image))
    except InputError:
        return MapView.empty("Raw: the band is out of range", opened.grid)


def corrected_maps(previews: list[Preview], band: MappedBand) -> list[MapView]:
    """Ratios do not depend on how a method normalises, so those of two methods share their colours."""
    views = [_corrected_map(preview, band, alone=len(previews) == 1) for preview in previews]
    if band.bottom:
        limits = limits_of(np.array([view.values for view in views]))
        for view in views:
            view.limits = limits
    return views


def map_choices(result: xr.Dataset | None) -> dict[str, str]:
    """The name of each map, by its title. An extra one is left out if it has no values."""
    extra = [name for name in extra_maps_of(result) if result[name].notnull().any()] if result else []
    return {_as_title(name): name for name in (*MAPS, *extra)}


def _as_title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def quality_map(preview: Preview, name: str) -> MapView:
    """`name` is one of the `map_choices`."""
    grid = preview.opened.grid
    title = _as_title(name)
    if preview.whole is None:
        return MapView.empty(title, grid)
    if name == "status":
        return MapView.of_classes(title, grid, preview.whole["status"].values, _STATUS_CLASSES)
    values = of_material(preview.whole, preview.whole[name].values)
    if name == "scale":
        return MapView.of("Scale (amount)", grid, values, "magma")
    if name != "trust":
        return MapView.of(title, grid, values)
    if np.isnan(preview.whole["trust"].values).all():
        return MapView.empty("Trust: network only", grid)
    return MapView(title, grid, grid.as_map(values), (0, 1), "cividis")


def measured_values(preview: Preview, name: str) -> Array:
    """One of `MEASURES` for each spectrum of the whole image."""
    result = preview.whole
    assert result is not None
    return of_material(
        result, MappedBand(BANDS[name]).measure(result["spectra"]) if name in BANDS else result[name].values
    )


def of_material(result: xr.Dataset, values: Array) -> Array:
    """NaN for background and invalid spectra."""
    return np.where(has_material(result["status"].values), values, np.nan)


def _corrected_map(preview: Preview, band: MappedBand, alone: bool) -> MapView:
    grid = preview.opened.grid
    name = "Corrected" if alone else preview.label
    if preview.whole is None:
        return MapView.empty(name, grid)
    try:
        values = of_material(preview.whole, band.measure(preview.whole["spectra"]))
    except InputError:
        return MapView.empty(f"{name}: the band is out of range", grid)
    return MapView.of(f"{name}, {band.label}" if alone else name, grid, values)


def _span(limits: tuple[float, float]) -> str:
    return f"{max(limits):g}–{min(limits):g}"
