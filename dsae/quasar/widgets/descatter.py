"""The Descatter widget: its settings, its work in the background, and the warnings that its own thread collects."""

import html
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from AnyQt.QtWidgets import QComboBox, QFileDialog, QFormLayout
from Orange.data import Table
from Orange.preprocess.preprocess import Preprocess
from Orange.widgets import gui
from Orange.widgets.settings import Setting
from Orange.widgets.utils.concurrent import ConcurrentWidgetMixin, TaskState
from Orange.widgets.widget import Input, Msg, Output, OWWidget

from dsae.classical.reference import AUTO, MEAN
from dsae.io.units.labels import UNITS
from dsae.model.names import SHIPPED
from dsae.physics.bands import reference_names
from dsae.quasar.preprocessor import METHODS, NETWORK, Descatter, status_column
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.status import Status

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_FIGURES = re.compile(r" ?\([^()]*\d[^()]*\)")

_BY_VALUES = ""
_SWITCHES = {"keep_vapour": "Keep water vapour", "keep_fringes": "Keep fringes"}
_DOUBTFUL = (Status.INVALID, Status.NOT_CONVERGED, Status.UNFAMILIAR)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """The messages of this thread's `InputWarning`s. `warnings.catch_warnings` would act on every thread."""
    warnings.simplefilter("always", InputWarning)
    if not isinstance(warnings.showwarning, _Router):
        warnings.showwarning = _Router(warnings.showwarning)
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def distinct(messages: list[str], has_blocks: bool) -> list[str]:
    """Each once. The figures in a block's warning hold for that block alone, so with several they are left out."""
    return list(dict.fromkeys(_FIGURES.sub("", message) if has_blocks else message for message in messages))


@dataclass(frozen=True)
class _Router:
    show_others: Callable[..., None]

    def __call__(self, message: Warning | str, category: type[Warning], *place: Any, **options: Any) -> None:
        messages = _collected.get()
        if messages is not None and issubclass(category, InputWarning):
            messages.append(str(message))
        else:
            self.show_others(message, category, *place, **options)


class _Outcome(NamedTuple):
    table: Table
    notes: list[str]


def _work(preprocessor: Descatter, data: Table, state: TaskState) -> _Outcome:
    reports = []

    def progress(share: float) -> None:
        if state.is_interruption_requested():
            raise CancelledError
        reports.append(share)
        state.set_progress_value(100 * share)

    with collecting() as messages:
        table = preprocessor.correct(data, progress)
    return _Outcome(table, distinct(messages, has_blocks=len(reports) > 1))


class OWDescatter(OWWidget, ConcurrentWidgetMixin):
    name = "Descatter"
    description = "Remove Mie scattering from infrared spectra."
    icon = "icons/descatter.svg"
    keywords = "dsae, mie, scatter, correction, emsc, rmies"
    want_main_area = False
    resizing_enabled = False

    class Inputs:
        data = Input("Data", Table, default=True)
        reference = Input("Reference", Table)

    class Outputs:
        data = Output("Corrected Data", Table, default=True)
        preprocessor = Output("Preprocessor", Preprocess)

    class Error(OWWidget.Error):
        refused = Msg("{}")

    class Warning(OWWidget.Warning):
        notes = Msg("{}")
        doubtful = Msg("Not all spectra are reliable ({}): select rows by their status.")
        cancelled = Msg("The correction was cancelled: press Apply to start it again.")

    method = Setting(NETWORK)
    model = Setting(AUTO)  # or a shipped model's name, or the path of a file
    reference = Setting(AUTO)
    # They belong to one workflow's data, and must not become the default of the next widget.
    units = Setting(_BY_VALUES, schema_only=True)
    keep_vapour = Setting(False, schema_only=True)
    keep_fringes = Setting(False, schema_only=True)
    autocommit = Setting(True)

    def __init__(self) -> None:
        OWWidget.__init__(self)
        ConcurrentWidgetMixin.__init__(self)
        self.data: Table | None = None
        self.reference_data: Table | None = None

        self._form = QFormLayout()
        gui.widgetBox(self.controlArea, True, orientation=self._form)
        models = {AUTO: "chosen for the slide"} | SHIPPED
        references = {AUTO: "auto: made by the network", MEAN: "mean of the data"}
        self.choices = {
            "method": self._choice("method", METHODS),
            "model": self._choice("model", {name: f"{name}: {use}" for name, use in models.items()}),
            "reference": self._choice("reference", references | {name: name for name in reference_names()}),
            "units": self._choice("units", {_BY_VALUES: "judged by the values"} | {name: name for name in UNITS}),
        }
        self.file_button = gui.button(None, self, "Open a model file...", self._browse, autoDefault=False)
        self._form.insertRow(2, "", self.file_button)
        for setting, text in _SWITCHES.items():
            self._form.addRow("", gui.checkBox(None, self, setting, text, callback=self.commit.deferred))
        self.summary = gui.widgetLabel(self.controlArea, "")
        self.summary.setWordWrap(True)
        self.cancel_button = gui.button(self.buttonsArea, self, "Cancel", self._stop, autoDefault=False)
        self.apply_button = gui.auto_apply(self.buttonsArea, self, "autocommit").button
        self.commit.now()

    def _choice(self, setting: str, texts: dict[str, str]) -> QComboBox:
        """Settings hold names and not places in a list, so that a workflow outlasts a new model."""
        box = QComboBox()
        for value, text in texts.items():
            box.addItem(text, value)
        box.activated.connect(lambda _: self._set(setting, box.currentData()))
        self._form.addRow(f"{setting.capitalize()}:", box)
        return box

    def _set(self, setting: str, value: str) -> None:
        setattr(self, setting, value)
        self._show_settings()
        self.commit.deferred()

    def _show_settings(self) -> None:
        for setting, box in self.choices.items():
            value = getattr(self, setting)
            if box.findData(value) < 0:
                box.addItem(Path(value).name, value)
            box.setCurrentIndex(box.findData(value))
        takes_name = self.method != NETWORK and self.reference_data is None
        uses_model = self.method == NETWORK or (takes_name and self.reference == AUTO)
        self.choices["reference"].setEnabled(takes_name)
        self.choices["model"].setEnabled(uses_model)
        self.file_button.setEnabled(uses_model)

    def _browse(self) -> None:
        start = "" if self.model in (AUTO, *SHIPPED) else self.model
        path, _ = QFileDialog.getOpenFileName(self, "Open a model", start, "dsae models (*.safetensors)")
        if path:
            self._set("model", path)

    @Inputs.data
    def set_data(self, data: Table | None) -> None:
        self.data = data

    @Inputs.reference
    def set_reference(self, reference: Table | None) -> None:
        self.reference_data = reference

    def handleNewSignals(self) -> None:
        self.commit.now()

    @gui.deferred
    def commit(self) -> None:
        self.cancel()
        self.clear_messages()
        self._show_settings()
        name = AUTO if self.method == NETWORK else self.reference
        reference = name if self.reference_data is None else self.reference_data
        switches = {setting: getattr(self, setting) for setting in _SWITCHES}
        preprocessor = Descatter(self.method, self.model, reference, self.units or None, **switches)
        self.Outputs.preprocessor.send(preprocessor)
        if not self.data:
            self._finish(None, "No spectra.")
            return
        self.summary.setText("Correcting...")
        self.cancel_button.setEnabled(True)
        self.start(_work, preprocessor, self.data)

    def _stop(self) -> None:
        self.cancel()
        self._finish(None, "Cancelled.")
        self.Warning.cancelled()
        # Only without the tick can Apply be pressed.
        self.autocommit = False
        self.commit.deferred()

    def on_done(self, outcome: _Outcome) -> None:
        counts = np.bincount(status_column(outcome.table), minlength=len(Status))
        tallies = {status: f"{counts[status]} {status.label}" for status in Status if counts[status]}
        units = outcome.table.attributes["dsae"]["stored_units"].replace("_", " ")
        self._finish(outcome.table, f"{counts.sum()} spectra of {units}: {', '.join(tallies.values())}.")
        if outcome.notes:
            self.Warning.notes("\n".join(map(_sentence, outcome.notes)))
        if doubtful := [tallies[status] for status in _DOUBTFUL if status in tallies]:
            self.Warning.doubtful(", ".join(doubtful))

    def on_exception(self, error: Exception) -> None:
        self._finish(None, "Not corrected.")
        if isinstance(error, MemoryError):
            error = InputError("the memory ran out: correct the file with dsae predict, which streams it")
        if not isinstance(error, InputError | OSError):
            raise error
        self.Error.refused(_sentence(str(error)))

    def on_partial_result(self, _: object) -> None:
        """There is none, as half an image would pass for a whole one."""

    def _finish(self, table: Table | None, summary: str) -> None:
        self.cancel_button.setEnabled(False)
        self.summary.setText(summary)
        self.Outputs.data.send(table)

    def send_report(self) -> None:
        used = {name: box.currentText() for name, box in self.choices.items() if box.isEnabled()}
        items = [(name.capitalize(), html.escape(text)) for name, text in used.items()]
        items += [(text, "yes") for setting, text in _SWITCHES.items() if getattr(self, setting)]
        self.report_items([*items, ("Result", self.summary.text())])

    def onDeleteWidget(self) -> None:
        self.shutdown()
        super().onDeleteWidget()


def _sentence(message: str) -> str:
    """A message of the library, with the widget's name for its option."""
    message = message.replace("units=absorbance", "Units to absorbance").replace(" units=", " Units")
    for setting, text in _SWITCHES.items():
        message = message.replace(f"{setting}=true", f'"{text}"')
    message = message.removesuffix(".")
    return (message[0].upper() + message[1:] if message.partition(" ")[0].isalpha() else message) + "."
