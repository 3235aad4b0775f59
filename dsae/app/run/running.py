"""A task's commands run as processes of their own, so that they can be cancelled and their memory is freed."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from enum import Enum, auto
from pathlib import Path

from dsae.app.run.commands import Command
from dsae.app.run.tasks import Task
from dsae.app.worker import in_words
from dsae.errors import InputError
from dsae.system.access import OTHER_USERS
from dsae.system.files import atomic, keep_access, user_path
from dsae.system.replacing import remove

_ERROR = "error: "
_NOTE = "note: "
_SAME_UMASK = -1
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
    """The latest run of each kind, which all tabs share. Any thread may call the `listeners` as one starts or ends."""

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
    """It starts at once, and goes on if its tab is closed. `lines` grows by what the commands print."""

    def __init__(self, task: Task, ended: Callable[[], None] = lambda: None) -> None:
        self.task = task
        self.lines: list[str] = []
        self.state = State.RUNNING
        self.started = time.time()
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
        """Of a batch, those that were done before it began, and those that it has corrected or failed at."""
        assert self.task.batch is not None
        corrected = sum(" -> " in line and not line.startswith((_ERROR, _NOTE)) for line in self.lines)
        return self.task.batch.skipped + corrected + len(self.errors)

    def cancel(self) -> None:
        """As Ctrl-C would, so that no unfinished file is left."""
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
        # The new files stay private until they get the permissions of the earlier ones.
        is_private = bool(task.report) and any(user_path(name).exists() for name in task.results)
        with _all_or_none(task.results) if task.report else nullcontext():
            for name, content in task.files.items():
                with atomic(user_path(name), private=is_private) as temporary:
                    temporary.write_bytes(content)
            for step in steps:
                self._execute(step, is_private)
            if task.last_check:
                task.last_check()

    def _execute(self, command: Command, is_private: bool = False) -> None:
        # With -P, a Python file among the data is not imported in place of a library.
        arguments = [sys.executable, "-P", "-m", "dsae", command.name, *command.arguments]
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
                umask=OTHER_USERS if is_private else _SAME_UMASK,
            )
        with self._process as process:
            for line in process.stdout or ():
                if line.strip():
                    self.lines.append(line.rstrip())
        if process.returncode:
            raise _CommandFailedError


def _interrupt(process: subprocess.Popen[str]) -> None:
    try:
        process.send_signal(_INTERRUPT)
    except OSError:
        # Windows has no Ctrl-Break without a console. The next run removes what this one leaves.
        process.terminate()


@contextmanager
def _all_or_none(names: list[str]) -> Iterator[None]:
    """Existing files of these names are hidden for the block. If it raises, they come back in place of any new ones."""
    hidden = {path: path.with_name(f".{path.name}.earlier") for path in map(user_path, names)}
    earlier: list[Path] = []
    new: list[Path] = []
    try:
        for path in filter(os.path.lexists, hidden):
            remove(hidden[path])
            path.rename(hidden[path])
            earlier.append(path)
        new = list(hidden)
        yield
    except BaseException:
        for path in new:
            remove(path)
        for path in earlier:
            hidden[path].rename(path)
        raise
    keep_access(list(hidden.values()), list(hidden))
    for path in hidden.values():
        remove(path)
