"""The widgets for the band or the ratio that the maps show."""

from dsae.app.pages.page import AppPage, row, select, text_input, typed_number
from dsae.app.views.maps import BANDS, MappedBand
from dsae.spectra.errors import InputError
from dsae.spectra.measures import MEASURES, Band

_FIRST = "amide I"
_OTHER = "other"
_NOTHING = "nothing"
# The measure and the baseline, by what the chooser calls them. A straight baseline changes no curvature.
_WAYS = {measure: (measure, "none") for measure in MEASURES} | {
    f"{measure}, local baseline": (measure, "local") for measure in MEASURES if measure != "curvature"
}


class BandChooser:
    """`widgets` are for a row, and `measures` is a row of its own. They hold all its state."""

    def __init__(self, page: AppPage) -> None:
        self._top = _BandFields(page, "band", "Band", "Measure", list(BANDS), _FIRST)
        self._bottom = _BandFields(page, "divisor", "Divided by", "of the divisor", [_NOTHING, *BANDS], _NOTHING)
        self.widgets = [self._top.name, *self._top.ends, self._bottom.name, *self._bottom.ends]
        self.measures = row(self._top.way, self._bottom.way)

    @property
    def band(self) -> MappedBand:
        """Raises `InputError` while an end is not a number."""
        top, bottom = self._top, self._bottom
        if bottom.name.value == _NOTHING:
            return MappedBand(top.band, None, (top.title,))
        return MappedBand(top.band, bottom.band, (top.title, bottom.title))

    def refresh(self) -> None:
        for field in (*self._bottom.ends, self._bottom.way):
            field.visible = self._bottom.name.value != _NOTHING


class _BandFields:
    """A band by its name, or by its ends."""

    def __init__(self, page: AppPage, key: str, label: str, way_label: str, names: list[str], first: str) -> None:
        self._page = page
        self.name = select(label, [*names, _OTHER], value=first, width=112)
        low, high = BANDS[_FIRST].range
        self.ends = [text_input("from", f"{low:g}", width=64), text_input("to", f"{high:g}", width=64)]
        self.way = select(way_label, list(_WAYS))
        keys = (key, f"{key}_from", f"{key}_to", f"{key}_measure")
        page.remembered |= zip(keys, (self.name, *self.ends, self.way), strict=True)
        page.messages.on_change(self._take_name, self.name)
        page.messages.on_change(page.session.changed, self.way)
        page.messages.on_change(self._take_end, *self.ends)

    @property
    def band(self) -> Band:
        low, high = map(typed_number, self.ends)
        if low is None or high is None:
            raise InputError("a band needs both its ends: type a wavenumber")
        return Band((low, high), *_WAYS[self.way.value])

    @property
    def title(self) -> str:
        return "band" if self.name.value == _OTHER else self.name.value

    def _take_name(self) -> None:
        if band := BANDS.get(self.name.value):
            with self._page.messages.muted():
                for end, value in zip(self.ends, band.range, strict=True):
                    end.value = f"{value:g}"
                self.way.value = next(name for name, way in _WAYS.items() if way == band[1:])
        self._page.session.changed()

    def _take_end(self) -> None:
        with self._page.messages.muted():
            self.name.value = _OTHER
        self._page.session.changed()
