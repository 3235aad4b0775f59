"""The page that trains the network on the user's own raw spectra."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bokeh.models import ColumnDataSource

from dsae.app.pages.file_chooser import FileChooser
from dsae.app.pages.page import AppPage
from dsae.app.pages.parts import (
    CopyBox,
    Text,
    button,
    heading,
    main_area,
    offer,
    row,
    select,
    sidebar,
    text_input,
    whole_number,
)
from dsae.app.pages.plots import styled_figure
from dsae.app.pages.run_panel import RunPanel
from dsae.app.run import tasks
from dsae.app.run.curves import TRAINING, VALIDATION, Curves
from dsae.app.run.running import TaskRun
from dsae.app.saved_state import Section
from dsae.app.settings import NETWORK, with_method
from dsae.errors import InputError
from dsae.model_names import SHIPPED
from dsae.plot.style import COLOURS
from dsae.settings.commands import TrainSettings
from dsae.settings.conf import defaults_of
from dsae.training.own import TRAINER_DEFAULTS

_ABOUT = (
    "The network learns your sample from its raw spectra: an image, or 30 cells and more. It takes some minutes. "
    "Tick all the files that you will compare, so that one model corrects them all."
)


class AdaptPage(AppPage):
    def build(self) -> None:
        self._watched: tuple[TaskRun, Curves] | None = None
        self._files = FileChooser(self, for_study=False)
        self._runs = RunPanel(self, "training", self._watch)
        self._start = select("Start from", {})
        self._lengths = {
            "max_epochs": whole_number("Epochs", TRAINER_DEFAULTS["max_epochs"], 1),
            "steps_per_epoch": whole_number("Steps in each", TRAINER_DEFAULTS["steps_per_epoch"], 1),
        }
        self._objects = whole_number("Simulated objects", defaults_of("data/adapt")["objects"], 1)
        self._output = text_input("The new model", "mine.safetensors")
        train = button("Start training", primary=True, margin=(8, 6, 3, 6))
        self._use = button("Use this model", primary=True, visible=False, margin=(8, 6, 3, 6))
        self._resume = button("Resume", primary=True, visible=False, margin=(8, 6, 3, 6))
        self._unfinished = Text("", "hint", visible=False)
        self.messages.on_click(train, lambda: self._train(self._task))
        self.messages.on_click(self._resume, lambda: self._train(lambda: tasks.resuming(self._task())))
        self.messages.on_click(self._use, self._use_model)
        fields = {"start": self._start, "objects": self._objects, "output": self._output} | self._lengths
        self.remembered |= fields
        self.messages.on_change(self.session.changed, *fields.values())

        self._command = CopyBox()
        self._errors = self._plot()
        self.content = [
            sidebar(
                heading("Spectra"),
                self._files.controls,
                heading("Training"),
                self._start,
                Text("On a low-e or gold slide, start from transflection.", "hint"),
                row(*self._lengths.values()),
                self._objects,
                self._output,
                train,
                self._unfinished,
                self._resume,
                self._use,
            ),
            main_area(
                Text("Adapt the network to your sample", "title"),
                Text(_ABOUT, "hint"),
                row(self._files.table, self._errors, sizing_mode="stretch_both"),
                self._runs.status,
                self._runs.log,
                self._command,
            ),
        ]

    def enter(self) -> None:
        self._files.scan()
        models = [*SHIPPED, *self.session.folder.files(".safetensors")]
        in_use = self.session.settings.model if self.session.settings.model in models else "general"
        offer(self._start, {name: name for name in models}, self._start.value or in_use)

    def refresh(self) -> None:
        self._files.refresh()
        run = self._runs.run
        self._use.visible = bool(run and run.is_done)
        task = checkpoint = None
        with suppress(InputError):
            self.session.folder.inside(self._output.value)
            if "training" not in self.session.runs.under_way:
                checkpoint = tasks.unfinished_checkpoint(self._output.value)
            task = tasks.resuming(self._task()) if checkpoint else self._task()
        self._resume.visible = bool(checkpoint)
        self._unfinished.show_if_any([f"The training of {self._output.value} is not finished."] if checkpoint else [])
        self._errors.visible &= run is not None
        self._command.show(task)
        self._runs.refresh(task)

    def memory(self) -> Section:
        return super().memory() | self._files.memory()

    def restore(self, section: Section) -> None:
        super().restore(section)
        self._files.restore(section)

    def _plot(self) -> Any:
        plot = styled_figure("errors", "", x_axis_label="Step", y_axis_label="Shape error", visible=False)
        plot.title.text = "The error on simulated spectra of your sample"
        self._points = {}
        for tag, label, colour in ((TRAINING, "Training", COLOURS[0]), (VALIDATION, "Validation", COLOURS[1])):
            self._points[tag] = source = ColumnDataSource({"step": [], "error": []}, name=tag, syncable=False)
            plot.line("step", "error", source=source, color=colour, line_width=1.5, legend_label=label)
            plot.scatter("step", "error", source=source, color=colour, size=5, legend_label=label)
        plot.legend.border_line_color = None
        return plot

    def _task(self) -> tasks.Task:
        lengths = {key: field.value for key, field in self._lengths.items()}
        if not all([*lengths.values(), self._objects.value]):
            raise InputError("the numbers of epochs, steps and objects are all needed: fill them in")
        files = self._files
        return tasks.adapting(
            files.raw_names, files.reading, self._start.value, self._output.value, self._objects.value, lengths
        )

    def _train(self, make: Callable[[], tasks.Task]) -> None:
        self._files.keep_ticks()
        self._runs.start(make)

    def _watch(self, run: TaskRun) -> tuple[float | None, str]:
        settings = run.task.steps[0].settings
        assert isinstance(settings, TrainSettings)
        if not self._watched or self._watched[0] is not run:
            self._watched = run, Curves(settings.outputs()["run_dir"], 0 if settings.resume else run.started)
        curves = self._watched[1]
        curves.update()
        for tag, points in curves.points.items():
            data = {"step": [step for step, _ in points], "error": [error for _, error in points]}
            if data != self._points[tag].data:
                self._points[tag].data = data
        self._errors.visible = bool(curves.steps_done)
        if run.is_done:
            return 1, f"The model is {settings.output}"
        if not curves.steps_done:
            return None, "Preparing. The first run on a computer takes a few minutes more."
        trainer = settings.trainer.with_lengths(TRAINER_DEFAULTS)
        steps = trainer.max_epochs * trainer.steps_per_epoch
        return curves.steps_done / steps, f"Step {curves.steps_done} of {steps}"

    def _use_model(self) -> None:
        assert self._runs.run is not None
        model = self._runs.run.task.results[0]
        self.session.change(replace(with_method(self.session.settings, NETWORK), model=model))
        self.go_to("Correct")
