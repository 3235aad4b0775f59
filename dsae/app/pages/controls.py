"""The widgets for the method, the model, the reference, the other steps, and the band or ratio that a map shows."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import panel as pn

from dsae.app.pages.page import (
    AppPage,
    Text,
    button,
    column,
    heading,
    offer,
    row,
    select,
    text_input,
    typed_wavenumbers,
    wavenumber,
)
from dsae.app.settings import (
    METHODS,
    NETWORK,
    Span,
    ends_to_limits,
    limits_to_ends,
    other_steps,
    step_arguments,
    uses_model,
    with_method,
    with_reference,
    with_step,
)
from dsae.app.views.maps import BANDS, MappedBand
from dsae.classical.reference import AUTO
from dsae.io.conf import Values
from dsae.model.names import SHIPPED
from dsae.physics.bands import reference_names
from dsae.spectra.errors import InputError
from dsae.spectra.measures import MEASURES, Band

_OFF = "Off"
_LOADED = "As loaded"

_FIRST = "amide I"
_OTHER = "other"
_NOTHING = "nothing"
# The measure and the baseline, by what the chooser calls them. A straight baseline changes no curvature.
_WAYS = {measure: (measure, "none") for measure in MEASURES} | {
    f"{measure}, local baseline": (measure, "local") for measure in MEASURES if measure != "curvature"
}


def _each(argument: str, values: dict[str, Any]) -> dict[str, Values]:
    return {choice: {argument: value} for choice, value in values.items()}


# For each step, its label and the arguments of each choice. None stands for an argument that is left out.
_STEPS: dict[str, tuple[str, dict[str, Values]]] = {
    "atmosphere": ("Atmosphere", _each("method", {"Troein": "troein", "PCA": "pca", "Peaks": "peaks"})),
    "savgol": ("Smoothing", _each("window", {f"{window} points": window for window in (5, 9, 13, 17, 25)})),
    "baseline": (
        "Baseline",
        _each(
            "method", {"Rubber band": "rubberband", "Concave": "concave_rubberband", "AsLS": "asls", "arPLS": "arpls"}
        ),
    ),
    "normalise": (
        "Normalisation",
        _each("method", {"Vector": "l2", "Mean": "mean", "Maximum": "max", "Amide I": "band"}),
    ),
    "remove": (
        "Remove",
        {
            "Wax": {"compounds": ["paraffin"], "from_image": None},
            "The image's wax": {"compounds": ["paraffin"], "from_image": True},
            "Water": {"compounds": ["water"], "from_image": None},
            "The image's water": {"compounds": ["water"], "from_image": True},
        },
    ),
    "denoise": ("Denoising", _each("method", {"PCA": "pca", "MNF": "mnf"})),
}
# The labels of the ends of each crop: those of its range, and those of its gap if it may have one.
_CROPS = {"crop": ["Range from", "to (cm⁻¹)"], "cut": ["Correct from", "up to (cm⁻¹)", "Gap from", "until (cm⁻¹)"]}
_RARER = ("cut", "remove", "denoise")


class Controls:
    """They show the session's settings, and change them."""

    def __init__(self, page: AppPage) -> None:
        self._session = session = page.session
        self._models = list(SHIPPED)
        self._files: list[str] = []
        self._method = select("Method", {})
        self._model = select("Model", {})
        self._reference = select("Reference", {})
        self._rival = select("Compare with", {})
        self._steps = {name: select(label, {}) for name, (label, _) in _STEPS.items()}
        self._ends = {name: [text_input(label) for label in labels] for name, labels in _CROPS.items()}
        self._shown: object = None

        on_change = page.messages.on_change
        on_change(lambda: session.change(with_method(session.settings, self._method.value)), self._method)
        on_change(lambda: session.change(replace(session.settings, model=self._model.value)), self._model)
        on_change(lambda: session.change(with_reference(session.settings, self._reference.value)), self._reference)
        on_change(lambda: session.compare_with(self._rival.value or None), self._rival)
        for name, fields in self._ends.items():
            on_change(partial(self._change_crop, name), *fields)
        for name, chooser in self._steps.items():
            on_change(partial(self._change_step, name), chooser)

        steps = self._steps
        cut = self._ends["cut"]
        self._rarer = column(row(steps["remove"], steps["denoise"]), row(*cut[:2]), row(*cut[2:]), visible=False)
        self._more = button("Wax, water, noise, a gap…")
        page.messages.on_click(self._more, self._show_rarer)
        self._others = Text("", "hint", visible=False)
        self.pane = column(
            heading("Scatter"),
            row(self._method, self._rival),
            row(self._model, self._reference),
            heading("Other steps"),
            row(steps["atmosphere"], steps["savgol"]),
            row(*self._ends["crop"]),
            row(steps["baseline"], steps["normalise"]),
            self._more,
            self._rarer,
            self._others,
        )

    def __panel__(self) -> pn.Column:
        return self.pane

    def scan(self) -> None:
        """Look for models and references in the folder."""
        self._models = [*SHIPPED, *self._session.folder.files(".safetensors")]
        self._files = [entry.name for entry in self._session.folder.data_sets()]

    def refresh(self) -> None:
        """It is skipped while neither the settings nor the fields have changed, so that a click is quick."""
        if self._state() != self._shown:
            self._show_method()
            self._show_steps()
            self._shown = self._state()

    def _state(self) -> object:
        choosers = (self._method, self._model, self._reference, self._rival, *self._steps.values())
        values = [field.value for fields in (choosers, *self._ends.values()) for field in fields]
        session = self._session
        return session.opened, session.settings, session.rival_choice, self._models, self._files, values

    def _show_method(self) -> None:
        settings = self._session.settings
        method = settings.method.name
        offer(self._method, {label: name for name, label in METHODS.items()}, method)
        offer(self._model, {name: name for name in (AUTO, *self._models)}, settings.model)
        self._model.visible = uses_model(settings)
        references = ["auto", "mean", *reference_names(), *self._files]
        offer(self._reference, {name: name for name in references}, settings.reference)
        self._reference.visible = method != NETWORK

        rivals: dict[str, Any] = {"Nothing": ""}
        rivals |= {label: (name, None) for name, label in METHODS.items() if name != NETWORK}
        rivals |= {f"Network ({model})": (NETWORK, model) for model in self._models}
        offer(self._rival, rivals, self._session.rival_choice or "")

    def _show_steps(self) -> None:
        settings = self._session.settings
        for name, (_, choices) in _STEPS.items():
            step = step_arguments(settings, name)
            fitting = (
                choice for choice, own in choices.items() if all((step or {}).get(key) == own[key] for key in own)
            )
            offer(
                self._steps[name],
                {choice: choice for choice in (_OFF, *choices)},
                next(fitting, _LOADED) if step else _OFF,
            )
        for name in self._ends:
            self._show_crop(name)
        if any(step_arguments(settings, name) for name in _RARER):
            self._show_rarer()
        others = ", ".join(other_steps(settings))
        self._others.show_if_any([f"Also from the file of settings: {others}"] if others else [])

    def _show_rarer(self) -> None:
        self._rarer.visible = True
        self._more.visible = False

    def _change_step(self, name: str) -> None:
        if (choice := self._steps[name].value) != _LOADED:
            self._session.change(with_step(self._session.settings, name, _STEPS[name][1].get(choice)))

    def _change_crop(self, name: str) -> None:
        limits = ends_to_limits(typed_wavenumbers(self._ends[name]), self._span())
        self._session.change(with_step(self._session.settings, name, {"limits": limits} if limits else None))

    def _show_crop(self, name: str) -> None:
        """What was typed stays while it holds. A file of settings may have more gaps than there are fields for."""
        fields = self._ends[name]
        limits = (step_arguments(self._session.settings, name) or {}).get("limits")
        ends = limits_to_ends(limits) or []
        ends = ends if len(ends) <= len(fields) else []
        for field, word in zip(fields, (*map(str, self._span()), "none", "none"), strict=False):
            field.placeholder = "as loaded" if limits and not ends else word
        with suppress(InputError):
            if ends_to_limits(typed_wavenumbers(fields), self._span()) == limits:
                return
        for field, end in zip_longest(fields, ends):
            field.value = "" if end is None else f"{end:g}"

    def _span(self) -> Span:
        assert self._session.opened is not None
        axis = self._session.opened.axis
        return math.floor(axis.min()), math.ceil(axis.max())


class BandChooser:
    """`widgets` are for a row, and `measures` is a row of its own. They hold all its state."""

    def __init__(self, page: AppPage) -> None:
        self._top = _BandFields(page, "band", "Band", "Measure", list(BANDS), _FIRST)
        self._bottom = _BandFields(page, "divisor", "Divided by", "of the divisor", [_NOTHING, *BANDS], _NOTHING)
        self.widgets = [self._top.name, *self._top.ends, self._bottom.name, *self._bottom.ends]
        self.measures = row(self._top.way, self._bottom.way)

    @property
    def band(self) -> MappedBand:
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
        self.ends = [wavenumber("from", low, width=78), wavenumber("to", high, width=78)]
        self.way = select(way_label, list(_WAYS))
        keys = (key, f"{key}_from", f"{key}_to", f"{key}_measure")
        page.remembered |= zip(keys, (self.name, *self.ends, self.way), strict=True)
        page.messages.on_change(self._take_name, self.name)
        page.messages.on_change(page.session.changed, self.way)
        for end in self.ends:
            end.param.watch(page.messages.guarded(self._take_end), "value")

    @property
    def band(self) -> Band:
        low, high = (end.value for end in self.ends)
        return Band((low, high), *_WAYS[self.way.value])

    @property
    def title(self) -> str:
        return "a band" if self.name.value == _OTHER else self.name.value

    def _take_name(self) -> None:
        band = BANDS.get(self.name.value, self.band)
        with self._page.messages.muted():
            for end, value in zip(self.ends, band.range, strict=True):
                end.value = value
            self.way.value = next(name for name, way in _WAYS.items() if way == band[1:])
        self._page.session.changed()

    def _take_end(self, event: Any) -> None:
        with self._page.messages.muted():
            if event.new is None:
                event.obj.value = event.old
                raise InputError("a band needs both its ends: type another wavenumber")
            self.name.value = _OTHER
        self._page.session.changed()
