"""The page that applies the settings to many files, and compares groups of them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.groups import cell_text
from dsae.analysis.study.paper import METHODS_FILE
from dsae.app.pages.file_chooser import FileChooser
from dsae.app.pages.page import (
    AppPage,
    CopyBox,
    RunPanel,
    Text,
    button,
    heading,
    main_area,
    offer,
    row,
    select,
    sidebar,
    text_input,
)
from dsae.app.run import tasks
from dsae.app.run.running import TaskRun
from dsae.app.run.tasks import groups_by_folder, groups_by_name
from dsae.app.saved_state import Section
from dsae.app.settings import method_label
from dsae.app.worker import counted
from dsae.io.writing import STREAMED, SUFFIXES
from dsae.spectra.errors import InputError

_OTHER_SPELLINGS = (".hdf5", ".tsv", ".txt")
_FORMATS = [suffix[1:] for suffix in dict.fromkeys([".npz", ".zarr", *SUFFIXES]) if suffix not in _OTHER_SPELLINGS]
_SPACED = (8, 6, 3, 6)


class BatchPage(AppPage):
    def build(self) -> None:
        self._files = FileChooser(self)
        self._runs = RunPanel(self, "batch", _watch)
        self._output = text_input("Results go to", "corrected")
        self._format = select("Format", _FORMATS, width=80)
        self._control = select("Control group", {})
        self._study = text_input("The study goes to", "study")
        fields = {"output": self._output, "format": self._format, "study": self._study}
        fields |= {"control": self._control}
        self.remembered |= fields
        self.messages.on_change(self.session.changed, *fields.values())

        correct = button("Correct the ticked files", primary=True, margin=_SPACED)
        compare = button("Compare the groups", primary=True, margin=_SPACED)
        self.messages.on_click(correct, partial(self._start, self._batch_task))
        self.messages.on_click(compare, partial(self._start, self._study_task))
        self._summary = Text("", "hint")
        self._methods = CopyBox()
        self._command = CopyBox()
        self.content = [
            sidebar(
                heading("Batch"),
                self._files.controls,
                row(self._output, self._format),
                correct,
                heading("Study"),
                *self._grouping(),
                Text("Files of one patient, animal or culture share a replicate. Fill in all or none.", "hint"),
                self._control,
                self._study,
                compare,
            ),
            main_area(
                Text("Correct many files, and compare their groups", "title"),
                self._summary,
                self._files.table,
                self._runs.status,
                self._runs.log,
                self._methods,
                self._command,
            ),
        ]

    def enter(self) -> None:
        self._files.scan()

    def refresh(self) -> None:
        self._files.refresh()
        groups = list(dict.fromkeys(filter(None, (cell_text(each.group) for each in self._files.assignments))))
        control = self._control.value if self._control.value in groups else ""
        offer(self._control, {"No control": ""} | {group: group for group in groups}, control)

        task = None
        try:
            task = self._batch_task() if self._files.raw_names else None
            state = self._about_results(task)
            if groups:
                task = self._study_after(task)
        except InputError as error:
            state = f"Not ready: {error}."
        self._summary.show(f"{self._about_ticks()} {state}")
        self._command.show(task)
        self._runs.refresh(task)
        self._show_methods(self._runs.run, task)

    def memory(self) -> Section:
        return super().memory() | self._files.memory()

    def restore(self, section: Section) -> None:
        super().restore(section)
        self._files.restore(section)

    def _grouping(self) -> list[object]:
        by_folder = button("From folders")
        by_name = button("From names")
        self._containing = text_input("If the path has")
        self._group = text_input("its group is")
        assign = button("Assign", width=62)
        self.messages.on_click(by_folder, partial(self._guess_groups, groups_by_folder))
        self.messages.on_click(by_name, partial(self._guess_groups, groups_by_name))
        self.messages.on_click(assign, self._assign)
        hint = Text("Give each ticked file its group here, or type it into the table.", "hint")
        return [hint, row(by_folder, by_name), row(self._containing, self._group), row(assign)]

    def _about_ticks(self) -> str:
        raw = len(self._files.raw_names)
        results = len(self._files.ticked) - raw
        method = f"{method_label(self.session.settings)} and the other settings of the page Correct"
        parts = []
        if raw:
            parts.append(f"{counted(raw, 'raw file')} ticked, for {method}.")
        if results:
            parts.append(f"{counted(results, 'result')} ticked, to be compared without another correction.")
        return " ".join(parts) or "No file is ticked."

    def _about_results(self, task: tasks.Task | None) -> str:
        plan = task and task.batch
        if not plan or not plan.skipped or "batch" in self.session.runs.under_way:
            return ""
        return f"{plan.done} of {len(plan.results)} corrected already."

    def _show_methods(self, run: TaskRun | None, task: tasks.Task | None) -> None:
        """Those of the study that the page describes, once it is done."""
        text = ""
        if run and run.is_done and task and task.steps and run.does(task):
            with suppress(OSError, InputError):
                name = f"{task.steps[0].settings.output}/{METHODS_FILE}"
                text = self.session.folder.inside(name).read_text("utf-8", "replace")
        self._methods.show_text("Methods", text.strip())

    def _start(self, make: Callable[[], tasks.Task]) -> None:
        self._files.keep_ticks()
        self._runs.start(make)

    def _batch_task(self) -> tasks.Task:
        self.session.folder.check_writable(self._output.value)
        suffix = self._format.value
        large = [
            each.name for each in self._files.ticked if each.size > self.session.preview_bytes and not each.is_result
        ]
        if large and f".{suffix}" not in STREAMED:
            raise InputError(f"{large[0]} is large, and would be held in memory whole: choose the format zarr or h5")
        settings = self.session.settings.with_reading(self._files.reading)
        return tasks.batch(settings, self._files.raw_names, self._output.value, suffix)

    def _study_task(self) -> tasks.Task:
        return self._study_after(self._batch_task() if self._files.raw_names else None)

    def _study_after(self, batch: tasks.Task | None) -> tasks.Task:
        self.session.folder.check_writable(self._study.value)
        settings = AnalyzeSettings.from_values(output=self._study.value, control=self._control.value or None)
        return tasks.study(batch.batch if batch else None, self._files.assignments, settings)

    def _guess_groups(self, guess: Callable[[Sequence[str]], list[str]]) -> None:
        names = [entry.name for entry in self._files.ticked]
        self._files.assign(dict(zip(names, guess(names), strict=True)))

    def _assign(self) -> None:
        part = self._containing.value
        names = [entry.name for entry in self._files.ticked if part.casefold() in entry.name.casefold()]
        if not names:
            raise InputError(f"no ticked file's path has {part!r}: check the spelling")
        self._files.assign(dict.fromkeys(names, self._group.value.strip()))


def _watch(run: TaskRun) -> tuple[float | None, str]:
    if run.is_done:
        return 1, f"The results are in {run.task.commands[-1].settings.output}"
    if run.task.batch is None or run.command.name != "predict":
        return None, "Comparing the groups…"
    total = len(run.task.batch.results)
    return run.files_tried / total, f"Correcting: {run.files_tried} of {counted(total, 'file')}"
