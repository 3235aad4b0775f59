"""Starting a task, and watching and cancelling the latest of its kind, whichever tab started that."""

import asyncio
from collections.abc import Callable, Collection
from functools import partial
from urllib.parse import quote

from markupsafe import Markup

from dsae.app.pages.page import AppPage
from dsae.app.pages.parts import Text, button, row
from dsae.app.run.running import State, TaskRun
from dsae.app.run.tasks import Task
from dsae.app.wording import reworded

_POLL_SECONDS = 0.3
_LOG_LINES = 200

# From a run, the share of it that is done if that is known, and a few words on it.
Watch = Callable[[TaskRun], tuple[float | None, str]]


class RunPanel:
    """`kind` is what messages call its runs, of which there is one at a time."""

    def __init__(self, page: AppPage, kind: str, watch: Watch) -> None:
        self._page = page
        self._kind = kind
        self._watch = watch
        self._is_current = True
        self._is_polling = False
        self._bar = Text(width=200, align="center")
        self._words = Text("", "progress", align="center")
        self._cancel = button("Cancel", width=80, align="center")
        self._hide = button("Hide", width=80, align="center")
        page.messages.on_click(self._cancel, lambda: self.run.cancel() if self.run else None)
        page.messages.on_click(self._hide, partial(page.session.runs.forget, kind))
        self.status = row(self._bar, self._words, self._cancel, self._hide, visible=False)
        self.log = Text("", "log", height=94, visible=False)

    @property
    def run(self) -> TaskRun | None:
        return self._page.session.runs.latest.get(self._kind)

    def start(self, make: Callable[[], Task], agreed: Collection[str] = ()) -> None:
        """The task is made anew after any question, so that it is what the page shows at the moment it starts."""
        session = self._page.session
        session.runs.check_free(self._kind)
        task = make()
        task.check(session.folder)
        if set(task.conflicts) <= set(agreed):
            session.runs.start(self._kind, task)
        else:
            self._page.messages.ask_to_replace(task.conflicts, partial(self.start, make, task.conflicts))

    def refresh(self, wanted: Task | None) -> None:
        """`wanted` is what the page would run now."""
        self._is_current = self.run is None or self.run.does(wanted)
        self._show()

    def _show(self) -> None:
        run = self.run
        self.status.visible = run is not None
        lines = [reworded(line) for line in run.lines[-_LOG_LINES:]] if run else []
        self.log.show_if_any([Markup('<div class="tail"><pre>{}</pre></div>').format("\n".join(lines))] * bool(lines))
        if run is None:
            return
        state = run.state
        is_running = state is State.RUNNING
        share, words = self._watch(run)
        self._cancel.visible = is_running
        self._hide.visible = not is_running
        self._bar.pane.visible = is_running and share is not None
        self._bar.show(Markup('<progress value="{:.3f}"></progress>').format(share or 0))
        is_outdated = state in (State.RUNNING, State.DONE) and not self._is_current
        mark = Markup(' <b class="outdated">This run differs from what the page shows now.</b>') * is_outdated
        self._words.show(_outcome(run, state, words) + mark)
        if is_running and not self._is_polling:
            self._is_polling = True
            asyncio.get_running_loop().call_later(_POLL_SECONDS, self._page.session.post, self._poll)

    def _poll(self) -> None:
        """The end of a run is left to `refresh`, so that the whole page learns of it at once."""
        self._is_polling = False
        if self.run and self.run.state is State.RUNNING:
            self._show()


def _outcome(run: TaskRun, state: State, words: str) -> str:
    if state is State.RUNNING:
        return "Cancelling…" if run.is_cancelling else words
    if state is State.DONE:
        link = Markup(' <a href="report/{}" target="_blank">Open the report</a>').format(quote(run.task.report))
        return Markup("<b>Done.</b> {}{}").format(words, link if run.task.report else "")
    if state is State.CANCELLED:
        return Markup("<b>Cancelled.</b>")
    first, *others = run.errors or run.lines[-1:] or ["the command was stopped from outside"]
    more = f" (and {len(others)} more)" if others else ""
    return Markup('<b class="failed">Not finished.</b> {}{}').format(reworded(first), more)
