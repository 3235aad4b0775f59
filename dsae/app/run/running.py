"""Running a task's commands as processes, which can be cancelled and free their memory."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path

from dsae.app.folder import shown_name
from dsae.app.run.commands import Command
from dsae.app.run.tasks import Task
from dsae.app.wording import in_words
from dsae.io.files import atomic_set, user_path
from dsae.io.replacing import make_private_folder, remove, temporary_for
from dsae.spectra.errors import InputError

_ERROR = "error: "
_NOTE = "note: "
# The settings of a step that may name a file of its task.
_FILE_KEYS = ("input", "output", "report", "roi", "names", "groups", "objects")
_SECONDS_TO_STOP = 10
# Windows can interrupt only a whole group of processes, and only with Ctrl-Break.
_OWN_PROCESS_GROUP = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
_INTERRUPT = getattr(signal, "CTRL_BREAK_EVENT", signal.SIGINT)


class State(Enum):
    RUNNING = auto()
    DONE = auto()
    FAILED = auto()
    CANCELLED = auto()


class _CommandFailedError(Exception):
    """The command has said why, or was cancelled."""


class Runs:
    """The latest run of each kind, shared by all tabs. When one starts or ends, any thread may call the `listeners`."""

    def __init__(self) -> None:
        self.latest: dict[str, TaskRun] = {}
        self.listeners: list[Callable[[], None]] = []

    @property
    def under_way(self) -> list[str]:
        return [kind for kind, run in self.latest.items() if run.state is State.RUNNING]

    def check_free(self, kind: str) -> None:
        if kind in self.under_way:
            raise InputError(f"the last {kind} is not over: wait for it, or cancel it")

    def start(self, kind: str, task: Task) -> None:
        self.check_free(kind)
        self.latest[kind] = TaskRun(task, self._tell)
        self._tell()

    def forget(self, kind: str) -> None:
        self.check_free(kind)
        self.latest.pop(kind, None)
        self._tell()

    def cancel_all(self) -> None:
        self.listeners.clear()
        for run in self.latest.values():
            run.cancel()
        for run in self.latest.values():
            run.wait()

    def _tell(self) -> None:
        for listener in list(self.listeners):
            listener()


class TaskRun:
    """A run of a task, which starts at once and outlives its tab. `lines` collects what the commands print."""

    def __init__(self, task: Task, ended: Callable[[], None] = lambda: None) -> None:
        self.task = task
        self.lines: list[str] = []
        self.state = State.RUNNING
        self._stamp = task.stamp
        self._commands = task.commands
        self._ended = ended
        self.command = self._commands[0]
        self.is_cancelling = False
        self._process: subprocess.Popen[str] | None = None
        self._starting = threading.Lock()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return self.state is State.DONE

    def does(self, wanted: Task | None) -> bool:
        """Whether it does all that a task would, and began with the files as they are now."""
        return wanted is not None and self.task.does(wanted) and self._stamp == wanted.stamp

    @property
    def errors(self) -> list[str]:
        return [line.removeprefix(_ERROR) for line in self.lines if line.startswith(_ERROR)]

    @property
    def files_tried(self) -> int:
        """The number of a batch's files that were skipped, have been corrected, or have failed."""
        assert self.task.batch is not None
        corrected = sum(" -> " in line and not line.startswith((_ERROR, _NOTE)) for line in self.lines)
        return self.task.batch.skipped + corrected + len(self.errors)

    def cancel(self) -> None:
        """Interrupt the command as Ctrl-C would, so that it leaves no unfinished file."""
        with self._starting:
            if self.is_cancelling:
                return
            self.is_cancelling = True
            if self._process:
                _interrupt(self._process)
                last_resort = threading.Timer(_SECONDS_TO_STOP, self._process.kill)
                last_resort.daemon = True
                last_resort.start()

    def wait(self) -> None:
        self._thread.join()

    def _run(self) -> None:
        state = State.DONE
        try:
            self._carry_out()
        except Exception as error:
            if not isinstance(error, _CommandFailedError):
                self.lines.append(_ERROR + in_words(error))
            state = State.CANCELLED if self.is_cancelling else State.FAILED
        self.state = state
        self._ended()

    def _carry_out(self) -> None:
        task = self.task
        steps = self._commands
        if task.batch:
            correcting, *steps = steps
            self._execute(correcting)
            task.batch.check_carried_out()
        if task.report:
            self._replace_results(steps)
        else:
            for step in steps:
                self._execute(step)

    def _replace_results(self, steps: list[Command]) -> None:
        """Run the steps in a hidden folder, and then replace the earlier results with theirs as one set."""
        task = self.task
        names = list(dict.fromkeys([task.report, *task.results]))
        paths = [user_path(name) for name in names]
        with atomic_set(paths, overwrite=True) as temporaries:
            draft = temporary_for(paths[0])
            drafts = {name: draft / path.name for name, path in zip(names, paths, strict=True)}
            try:
                make_private_folder(draft)
                for name, content in task.files.items():
                    drafts[name].write_bytes(content)
                for step in steps:
                    self._execute(_redirected(step, drafts, draft), draft)
                if task.last_check:
                    task.last_check(draft)
                for written, temporary in zip(drafts.values(), temporaries, strict=True):
                    remove(temporary)
                    if written.exists():
                        written.rename(temporary)
            finally:
                remove(draft)

    def _execute(self, command: Command, draft: Path | None = None) -> None:
        """Run a command. Its messages name the real folder in place of the hidden `draft`."""
        # With -P, a Python file among the data is not imported in place of a library.
        arguments = [sys.executable, "-P", "-m", __package__, command.name, *command.arguments]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "PYTHONUTF8": "1"}
        with self._starting:
            if self.is_cancelling:
                raise _CommandFailedError
            self.command = command
            self._process = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=environment,
                encoding="utf-8",
                errors="replace",
                start_new_session=True,
                creationflags=_OWN_PROCESS_GROUP,
            )
        with self._process as process:
            for line in process.stdout or ():
                shown = line.replace(str(draft), str(draft.parent)) if draft else line
                if shown.strip():
                    self.lines.append(shown.rstrip())
        if process.returncode:
            raise _CommandFailedError


def _interrupt(process: subprocess.Popen[str]) -> None:
    try:
        process.send_signal(_INTERRUPT)
    except OSError:
        # Windows has no Ctrl-Break without a console. The next run removes what this one leaves.
        process.terminate()


def _redirected(step: Command, drafts: dict[str, Path], folder: Path) -> Command:
    """The step with the task's files at their `drafts`, and with `folder` as its output folder."""
    changes = {"output": shown_name(folder)}
    for key in _FILE_KEYS:
        name = getattr(step.settings, key, None)
        if isinstance(name, str) and name in drafts:
            changes[key] = shown_name(drafts[name])
    return replace(step, settings=step.settings.from_values(step.settings, **changes))
