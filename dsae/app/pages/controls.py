"""The widgets for the method, the model, the reference and the other steps."""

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
    typed_number,
)
from dsae.app.settings import (
    ends_to_limits,
    limits_to_ends,
    makes_references,
    step_arguments,
    unshown,
    uses_model,
    with_reference,
    with_step,
)
from dsae.app.views.decisions import decisions
from dsae.app.wording import LABELS, LEAVE_IN, METHODS, NETWORK, NO_REFERENCE_CHOICE, THIS_FILE
from dsae.classical.reference import AUTO
from dsae.io.conf import Values
from dsae.model.names import SHIPPED
from dsae.physics.bands import reference_names
from dsae.prediction.given_references import NO_REFERENCE
from dsae.spectra.errors import InputError

_OFF = "Off"
_LOADED = "As loaded"
_TICKED = "The ticked files"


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
# The arguments of each step that its control shows.
_SHOWN = {name: list(next(iter(choices.values()))) for name, (_, choices) in _STEPS.items()}
_SHOWN |= {name: ["limits"] for name in _CROPS}
_IN_USE_HEIGHT = 50
_KEEPING = ("keep_vapour", "keep_fringes")


class Controls:
    """They show the session's settings, and change them."""

    def __init__(self, page: AppPage) -> None:
        self._session = session = page.session
        self._models = list(SHIPPED)
        self._method, self._model, self._reference = (
            select(LABELS[key], {}) for key in ("method", "model", "reference")
        )
        self._keeping = {key: select(LABELS[key], {"Automatic": False, LEAVE_IN: True}) for key in _KEEPING}
        self._in_use = Text("", "hint", "in-use", height=_IN_USE_HEIGHT, margin=(3, 6, 0, 6))
        self._rival = select("Compare with", {})
        self._steps = {name: select(label, {}) for name, (label, _) in _STEPS.items()}
        self._ends = {name: [text_input(label) for label in labels] for name, labels in _CROPS.items()}
        self._shown: object = None
        self._shown_limits: dict[str, Any] = {}
        session.checks.append(self.check_typed)

        on_change = page.messages.on_change
        on_change(lambda: session.choose_method(self._method.value), self._method)
        on_change(lambda: session.change(replace(session.settings, model=self._model.value)), self._model)
        on_change(self._change_reference, self._reference)
        on_change(lambda: session.compare_with(self._rival.value or None), self._rival)
        on_change(self._change_keeping, *self._keeping.values())
        for name, fields in self._ends.items():
            on_change(partial(self._change_crop, name), *fields)
        for name, chooser in self._steps.items():
            on_change(partial(self._change_step, name), chooser)

        steps = self._steps
        cut = self._ends["cut"]
        self._rarer = column(
            row(*self._keeping.values()),
            row(steps["remove"], steps["denoise"]),
            row(*cut[:2]),
            row(*cut[2:]),
            visible=False,
        )
        self._more = button("Vapour, wax, noise, a gap…")
        page.messages.on_click(self._more, self._show_rarer)
        self._others = Text("", "hint", visible=False)
        self.pane = column(
            heading("Scatter"),
            row(self._method, self._rival),
            row(self._model, self._reference),
            self._in_use,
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
        """Look for models in the folder."""
        self._models = [*SHIPPED, *self._session.folder.files(".safetensors")]

    def refresh(self) -> None:
        """It is skipped while neither the settings nor the fields have changed, so that a click is quick."""
        if self._state() != self._shown:
            self._show_method()
            self._show_steps()
            self._shown = self._state()
        self._show_decisions()

    def check_typed(self) -> None:
        for fields in self._ends.values():
            ends_to_limits(list(map(typed_number, fields)))

    def _state(self) -> object:
        choosers = (self._method, self._model, self._reference, self._rival, *self._steps.values())
        values = [field.value for fields in (choosers, self._keeping.values()) for field in fields]
        session = self._session
        return session.opened, session.settings, session.rival_choice, self._models, session.entries, values

    def _show_method(self) -> None:
        settings = self._session.settings
        method = settings.method.name
        offer(self._method, {label: name for name, label in METHODS.items()}, method)
        offer(self._model, {name: name for name in (AUTO, *self._models)}, settings.model)
        self._model.visible = uses_model(settings)
        self._offer_references()
        for key, chooser in self._keeping.items():
            chooser.value = getattr(settings, key)

        rivals: dict[str, Any] = {"Nothing": ""}
        rivals |= {label: (name, None) for name, label in METHODS.items() if name != NETWORK}
        rivals |= {f"Network ({model})": (NETWORK, model) for model in self._models}
        offer(self._rival, rivals, self._session.rival_choice or "")

    def _offer_references(self) -> None:
        session = self._session
        settings = session.settings
        choices = {THIS_FILE: AUTO, _TICKED: _TICKED}
        if settings.method.name == NETWORK:
            choices[NO_REFERENCE_CHOICE] = NO_REFERENCE
        else:
            choices |= {name: name for name in ("mean", *reference_names())}
        choices |= {entry.name: entry.name for entry in session.entries if entry.is_readable}
        made_from = _TICKED if session.pools_ticks else AUTO
        offer(self._reference, choices, made_from if makes_references(settings) else settings.reference)

    def _change_reference(self) -> None:
        session, choice = self._session, self._reference.value
        session.pools_ticks = choice == _TICKED
        if choice in (AUTO, _TICKED):
            choice = None if session.settings.method.name == NETWORK else AUTO
        session.change(with_reference(session.settings, choice))

    def _change_keeping(self) -> None:
        chosen = {key: chooser.value for key, chooser in self._keeping.items()}
        self._session.change(replace(self._session.settings, **chosen))

    def _show_decisions(self) -> None:
        """What the method has decided by itself. The last words stay while a quick one is at work."""
        session = self._session
        assert session.main is not None
        if method := session.main.correction.method:
            self._in_use.show(decisions(method, len(session.ticked_raw)))
            if method.choices.steps or any(chooser.value for chooser in self._keeping.values()):
                self._show_rarer()
        elif session.main.fault or not session.main.is_quick:
            self._in_use.show("")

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
        others = "; ".join(unshown(settings, _SHOWN))
        self._others.show_if_any([f"Also from the file of settings: {others}"] if others else [])

    def _show_rarer(self) -> None:
        self._rarer.visible = True
        self._more.visible = False

    def _change_step(self, name: str) -> None:
        if (choice := self._steps[name].value) != _LOADED:
            self._session.change(with_step(self._session.settings, name, _STEPS[name][1].get(choice)))

    def _change_crop(self, name: str) -> None:
        limits = ends_to_limits(list(map(typed_number, self._ends[name])))
        self._session.change(with_step(self._session.settings, name, {"limits": limits} if limits else None))

    def _show_crop(self, name: str) -> None:
        """What was typed stays until the settings say otherwise. Those may have more gaps than there are fields for."""
        assert self._session.opened is not None
        fields, axis = self._ends[name], self._session.opened.axis
        limits = (step_arguments(self._session.settings, name) or {}).get("limits")
        ends = limits_to_ends(limits) or []
        ends = ends if len(ends) <= len(fields) else []
        for field, word in zip(fields, (f"{axis.min():.0f}", f"{axis.max():.0f}", "none", "none"), strict=False):
            field.placeholder = "as loaded" if limits and not ends else word
        earlier, self._shown_limits[name] = self._shown_limits.get(name), limits
        with suppress(InputError):
            earlier = ends_to_limits(list(map(typed_number, fields)))
        if limits != earlier:
            for field, end in zip_longest(fields, ends):
                field.value = "" if end is None else f"{end:g}"
