"""The page that applies the settings to many files, and compares groups of them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import PurePosixPath

from markupsafe import Markup

from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.compare import SUMMARY_FILE
from dsae.analysis.study.groups import cell_text
from dsae.analysis.study.paper import METHODS_FILE
from dsae.app.folder import REPORT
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
    report_link,
    row,
    select,
    sidebar,
    text_input,
)
from dsae.app.run import tasks
from dsae.app.run.running import TaskRun
from dsae.app.run.tasks import groups_by_folder, groups_by_name
from dsae.app.saved_state import Section
from dsae.app.settings import makes_references, method_label, own_model
from dsae.app.wording import LABELS, counted
from dsae.io.writing import STREAMED, SUFFIXES
from dsae.spectra.errors import InputError, listed

_OTHER_SPELLINGS = (".hdf5", ".tsv", ".txt")
_FORMATS = [suffix[1:] for suffix in dict.fromkeys([".npz", ".zarr", *SUFFIXES]) if suffix not in _OTHER_SPELLINGS]
_SPACED = (8, 6, 3, 6)
_FINDINGS_HEIGHT, _METHODS_HEIGHT = 116, 34
_EARLIER_STUDY = Markup(
    '<b class="outdated">An earlier study</b> is in the folder {}. It may be of other files or settings.{}'
)


class BatchPage(AppPage):
    def build(self) -> None:
        self._files = FileChooser(self)
        self._runs = RunPanel(self, "batch", _watch)
        self._output = text_input("Results go to", "corrected")
        self._format = select(LABELS["format"], _FORMATS, width=80)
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
        self._task: tasks.Task | None = None  # what the page would run now
        self._study_line = Text(visible=False)
        self._findings = CopyBox(_FINDINGS_HEIGHT)
        self._methods = CopyBox(_METHODS_HEIGHT)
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
                self.fault,
                self._files.table,
                self._runs.status,
                self._runs.log,
                self._study_line,
                self._findings,
                self._methods,
                self._command,
            ),
        ]

    def enter(self) -> None:
        self._files.scan()

    def parts(self) -> list[Callable[[], None]]:
        return [self._files.refresh, self._offer_controls, self._show_plan, self._show_run, self._show_study]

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

    def _groups(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (cell_text(each.group) for each in self._files.assignments))))

    def _offer_controls(self) -> None:
        """The choice stays while its files are not ticked."""
        offer(self._control, {"No control": ""} | {group: group for group in self._groups()}, self._control.value or "")

    def _show_plan(self) -> None:
        self._task = None
        try:
            self._task = self._batch_task() if self.session.ticked_raw else None
            state = self._about_results(self._task)
            if self._groups():
                self._task = self._study_after(self._task)
        except InputError as error:
            state = f"Not ready to compare: {error}." if self._task else f"Not ready: {error}."
        self._summary.show(f"{self._about_ticks()} {state}")
        self._command.show(self._task)

    def _show_run(self) -> None:
        self._runs.refresh(self._task)

    def _about_ticks(self) -> str:
        session = self.session
        raw = len(session.ticked_raw)
        results = sum(entry.is_result for entry in session.ticked)
        method = f"{method_label(session.settings)} and the other settings of the page Correct"
        parts = []
        if raw:
            parts.append(f"{counted(raw, 'raw file')} ticked, for {method}.")
        if raw > 1 and makes_references(session.settings):
            parts.append("One set of references is used for all of them.")
        if results:
            parts.append(f"{counted(results, 'result')} ticked, to be compared without another correction.")
        parts = parts or ["No file is ticked."]
        if unreadable := [f"{entry.name} ({entry.kind})" for entry in session.entries if not entry.is_readable]:
            parts.append(f"These cannot be used: {listed(unreadable)}.")
        return " ".join(parts)

    def _about_results(self, task: tasks.Task | None) -> str:
        plan = task and task.batch
        if not plan or not plan.skipped or "batch" in self.session.runs.under_way:
            return ""
        return f"{plan.done} of {len(plan.results)} corrected already."

    def _show_study(self) -> None:
        """The one that lies in the folder for the study, which may be from before a restart."""
        run, task = self._runs.run, self._task
        is_current = bool(run and run.is_done and task and task.steps and run.does(task))
        is_over = "batch" not in self.session.runs.under_way
        findings = self._study_text(SUMMARY_FILE) if is_over else ""
        self._findings.show_text("Findings", findings)
        self._methods.show_text("Methods", self._study_text(METHODS_FILE) if is_current else "")
        lines = []
        if is_over and not is_current and self._study_text(METHODS_FILE):
            link = report_link(str(PurePosixPath(self._study.value, REPORT)))
            lines.append(_EARLIER_STUDY.format(self._study.value, link))
        self._study_line.show_if_any(lines)

    def _study_text(self, name: str) -> str:
        with suppress(OSError, InputError):
            path = self.session.folder.inside(f"{self._study.value}/{name}")
            return path.read_text("utf-8", "replace").strip()
        return ""

    def _start(self, make: Callable[[], tasks.Task]) -> None:
        self._files.keep_ticks()
        self._runs.start(make)

    def _batch_task(self) -> tasks.Task:
        self.session.check_typed()
        self.session.folder.check_writable(self._output.value)
        suffix = self._format.value
        large = [
            each.name for each in self.session.ticked if each.size > self.session.preview_bytes and not each.is_result
        ]
        if large and f".{suffix}" not in STREAMED:
            raise InputError(f"{large[0]} is large, and would be held in memory whole: choose the format zarr or h5")
        settings = self.session.settings.with_reading(self._files.reading)
        return tasks.batch(settings, self.session.ticked_raw, self._output.value, suffix)

    def _study_task(self) -> tasks.Task:
        return self._study_after(self._batch_task() if self.session.ticked_raw else None)

    def _study_after(self, batch: tasks.Task | None) -> tasks.Task:
        self.session.folder.check_writable(self._study.value)
        if unreadable := [entry for entry in self.session.ticked if not entry.is_readable]:
            raise InputError(f"{unreadable[0].name} cannot be used ({unreadable[0].kind}): untick it")
        control = self._control.value or None
        model = own_model(self.session.settings) if batch else None
        settings = AnalyzeSettings.from_values(output=self._study.value, control=control, model=model)
        task = tasks.study(batch.batch if batch else None, self._files.assignments, settings)
        if control and control not in self._groups():
            raise InputError(f"no ticked file is in the control group {control}: tick its files, or choose another")
        return task

    def _guess_groups(self, guess: Callable[[Sequence[str]], list[str]]) -> None:
        names = [entry.name for entry in self.session.ticked]
        self._files.assign(dict(zip(names, guess(names), strict=True)))

    def _assign(self) -> None:
        part = self._containing.value
        names = [entry.name for entry in self.session.ticked if part.casefold() in entry.name.casefold()]
        if not names:
            raise InputError(f"no ticked file's path has {part!r}: check the spelling")
        self._files.assign(dict.fromkeys(names, self._group.value.strip()))


def _watch(run: TaskRun) -> tuple[float | None, str]:
    if run.is_done:
        folder = str(run.task.commands[-1].settings.output).rstrip("/")
        return 1, f"The results are in the folder {folder}."
    if run.task.batch is None or run.command.name != "predict":
        return None, "Comparing the groups…"
    total = len(run.task.batch.results)
    return run.files_tried / total, f"Correcting: {run.files_tried} of {counted(total, 'file')}"
