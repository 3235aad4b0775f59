"""Choosing the band or the ratio that a map shows."""

from collections.abc import Callable

from dsae.app.correction_views import BANDS, Band
from dsae.app.pages.messages import Messages
from dsae.app.pages.parts import select, wavenumber

_OTHER = "other"
_NOTHING = "nothing"


class BandChooser:
    """`widgets` are for a row. `changed` is called when `band` has."""

    def __init__(self, messages: Messages, changed: Callable[[], None]) -> None:
        self._top = _Limits(messages, changed, "Band", list(BANDS))
        self._bottom = _Limits(messages, changed, "Divided by", [_NOTHING, *BANDS])
        self.widgets = [*self._top.widgets, *self._bottom.widgets]

    @property
    def band(self) -> Band:
        return Band(self._top.limits, None if self._bottom.name.value == _NOTHING else self._bottom.limits)


class _Limits:
    """A band by its name, or by its ends."""

    def __init__(self, messages: Messages, changed: Callable[[], None], label: str, names: list[str]) -> None:
        self._messages = messages
        self._changed = changed
        self.limits = next(iter(BANDS.values()))
        self.name = select(label, [*names, _OTHER], width=112)
        self._ends = [
            wavenumber(end, value, width=78, visible=names[0] != _NOTHING)
            for end, value in zip(("from", "to"), self.limits, strict=True)
        ]
        self.widgets = [self.name, *self._ends]
        messages.on_change(self._take_name, self.name)
        messages.on_change(self._take_ends, *self._ends)

    def _take_name(self) -> None:
        self.limits = BANDS.get(self.name.value, self.limits)
        with self._messages.muted():
            for end, value in zip(self._ends, self.limits, strict=True):
                end.param.update(value=value, visible=self.name.value != _NOTHING)
        self._changed()

    def _take_ends(self) -> None:
        first, last = (end.value for end in self._ends)
        if first is None or last is None:
            return
        self.limits = (first, last)
        with self._messages.muted():
            self.name.value = _OTHER
        self._changed()
