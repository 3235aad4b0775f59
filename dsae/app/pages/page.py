"""What the pages share: their base class, their small parts, messages to the user, and the panel that watches a task.

All text passes through `Text`, which never takes it for markup.
"""

import asyncio
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import quote

import panel as pn
from markupsafe import Markup, escape

from dsae.app.folder import exists
from dsae.app.run.running import State, TaskRun
from dsae.app.run.tasks import Task
from dsae.app.saved_state import Section
from dsae.app.session import Session
from dsae.app.wording import in_words
from dsae.spectra.errors import InputError

_SIDEBAR_WIDTH = 280
_MARGIN = (3, 6)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
# The comma of 1,800 is a decimal one in some countries, and not in others.
_UNCLEAR_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_COPY = """
const box = document.createElement("div");
box.innerHTML = new DOMParser().parseFromString(source.text, "text/html").body.textContent;
navigator.clipboard.writeText(box.textContent);
"""

_MOST_LINES = 6
# The browser's own modal dialog, behind which nothing takes a click or a key.
_DIALOG = 'document.getElementById("question")'

# Writes the file of that name, and may replace it if the flag is set.
Save = Callable[[str, bool], None]

_POLL_SECONDS = 0.3
_LOG_LINES = 200
_LOG = Markup('<div class="tail"><pre>{}</pre></div>')
_OUTDATED = Markup(' <b class="outdated">This run differs from what the page shows now.</b>')

# From a run, the share of it that is done if that is known, and a few words on it.
Watch = Callable[[TaskRun], tuple[float | None, str]]


class Text:
    """Only `Markup` is shown as HTML."""

    def __init__(self, text: str = "", *styles: str, **layout: Any) -> None:
        layout = {"margin": _MARGIN} | _filling(layout)
        self.pane = pn.pane.HTML(str(escape(text)), css_classes=list(styles), disable_math=True, **layout)

    def __panel__(self) -> pn.pane.HTML:
        return self.pane

    def show(self, text: str) -> None:
        self.pane.object = str(escape(text))

    def show_if_any(self, lines: Iterable[str]) -> None:
        joined = Markup("<br>").join(lines)
        self.pane.param.update(object=str(joined), visible=bool(joined))


class CopyBox:
    """The commands that reproduce what a page shows, or another text to copy."""

    def __init__(self, height: int = 66) -> None:
        self._text = Text("", "command-text", max_height=height)
        self._copy = button("Copy", width=60, align="center")
        self._copy.js_on_click({"source": self._text.pane}, _COPY)
        self._label = Text("Command", "heading", width=76, align="center")
        self._note = Text("", "hint", margin=(0, 6, 3, 6), visible=False)
        middle = column(self._text, self._note, align="center")
        self._row = row(self._label, middle, self._copy, css_classes=["command"], margin=(4, 6, 8, 6))
        self._row.visible = False

    def __panel__(self) -> pn.Row:
        return self._row

    def show(self, *tasks: Task | None) -> None:
        shown = list(filter(None, tasks))
        files = " and ".join(name for task in shown for name in task.files)
        note = f"The page's button also writes {files}, which the last command reads." if files else ""
        self.show_text("Command", "\n".join(str(command) for task in shown for command in task.commands), note)

    def show_text(self, label: str, text: str, note: str = "") -> None:
        self._label.show(label)
        self._text.show(Markup("<pre>{}</pre>").format(text))
        self._note.show_if_any([note] if note else [])
        self._row.visible = bool(text)


def heading(text: str) -> Text:
    return Text(text, "heading", margin=(12, 6, 0, 6))


def widget(kind: type, label: str, **options: Any) -> Any:
    return kind(label=label, **{"margin": _MARGIN} | _filling(options))


def button(label: str, primary: bool = False, **options: Any) -> pn.widgets.Button:
    return widget(pn.widgets.Button, label, color="primary" if primary else "default", **{"align": "end"} | options)


def select(label: str, choices: Mapping[str, Any] | list[str], **options: Any) -> pn.widgets.Select:
    return widget(pn.widgets.Select, label, options=choices, **options)


def text_input(label: str, value: str = "", **options: Any) -> pn.widgets.TextInput:
    return widget(pn.widgets.TextInput, label, value=value, **options)


def whole_number(label: str, value: int, least: int, **options: Any) -> pn.widgets.IntInput:
    return widget(pn.widgets.IntInput, label, value=value, start=least, **options)


def typed_number(field: pn.widgets.TextInput) -> float | None:
    """None if it is empty. It is a field of text, since Panel's field of numbers drops a decimal comma."""
    text = field.value.strip()
    if text and (not _NUMBER.fullmatch(text) or _UNCLEAR_COMMA.fullmatch(text)):
        raise InputError(f"{text!r} under “{field.label}” is not a clear number: type one such as 1800 or 950.5")
    return float(text.replace(",", ".")) if text else None


def offer(chooser: pn.widgets.Select, choices: Mapping[str, Any], value: Any) -> None:
    """Set the choices and the value, which is added to them if it came from a file of settings."""
    extra = {} if value in choices.values() else {str(value): value}
    chooser.param.update(options={**choices, **extra}, value=value)


def row(*items: Any, **options: Any) -> pn.Row:
    return pn.Row(*items, **_filling(options))


def column(*items: Any, **options: Any) -> pn.Column:
    return pn.Column(*items, **_filling(options))


def sidebar(*items: Any) -> pn.Column:
    return pn.Column(*items, css_classes=["sidebar"], width=_SIDEBAR_WIDTH, sizing_mode="stretch_height")


def main_area(*items: Any) -> pn.Column:
    return pn.Column(*items, css_classes=["main"], sizing_mode="stretch_both")


def _filling(layout: dict[str, Any]) -> dict[str, Any]:
    """What is given no width takes all that there is."""
    return layout if "width" in layout else {"sizing_mode": "stretch_width"} | layout


class Messages:
    """`banner` lies below the page, and `dialog` over it. `recover` puts the widgets right after a fault."""

    def __init__(self, recover: Callable[[], None]) -> None:
        self._recover = recover
        self._is_muted = False
        self._text = Text(margin=(6, 12), align="center")
        close = button("Close", width=64, align="center")
        close.on_click(lambda _: self.clear())
        self.banner = row(self._text, close, visible=False)

        self._agreed: Callable[[], None] | None = None
        self._question = Text()
        keep = button("Keep it", primary=True)
        replace = button("Replace")
        self.on_click(keep, lambda: self._answer(False))
        self.on_click(replace, lambda: self._answer(True))
        title = Text("Replace what is there?", "title")
        answers = row(keep, replace, margin=(10, 0, 0, 0))
        # Only the browser knows whether the dialog is open, since Escape closes it. Each new count opens it.
        self._asked = pn.widgets.IntInput(value=0, visible=False)
        self._asked.jscallback(value=f"{_DIALOG}.open || {_DIALOG}.showModal()")
        for answer in (keep, replace):
            answer.js_on_click(code=f"{_DIALOG}.close()")
        self.dialog = column(title, self._question, answers, self._asked, width=480)

    def tell(self, text: str) -> None:
        self._text.show(text)
        self.banner.param.update(css_classes=["message"], visible=True)

    def complain(self, *lines: str) -> None:
        self._text.show_if_any(_shortened(lines))
        self.banner.param.update(css_classes=["message", "failed"], visible=True)

    def clear(self) -> None:
        self.banner.visible = False

    def ask_to_replace(self, reasons: Sequence[str], agreed: Callable[[], None]) -> None:
        self._agreed = agreed
        self._question.show_if_any(_shortened(reasons))
        self._asked.value += 1

    def guarded(self, action: Callable[..., None]) -> Callable[..., None]:
        """The user's action, which clears the last message and may leave a new one."""

        def act(*arguments: Any) -> None:
            if self._is_muted:
                return
            with pn.io.hold():
                if not self.attempt(partial(action, *arguments)):
                    self._recover()

        return act

    def attempt(self, action: Callable[[], None]) -> bool:
        """Whether it succeeded. Its error takes the place of the last message."""
        self.clear()
        try:
            action()
        except Exception as error:
            self.complain(in_words(error))
            return False
        return True

    def on_click(self, source: pn.widgets.Button, action: Callable[[], None]) -> None:
        source.on_click(self.guarded(lambda _: action()))

    def on_change(self, action: Callable[[], None], *sources: Any) -> None:
        for source in sources:
            source.param.watch(self.guarded(lambda _: action()), "value")

    @contextmanager
    def muted(self) -> Iterator[None]:
        """Widgets that are set within this block start no action."""
        before = self._is_muted
        self._is_muted = True
        try:
            yield
        finally:
            self._is_muted = before

    def _answer(self, agrees: bool) -> None:
        agreed = self._agreed
        self._agreed = None
        if agrees and agreed:
            agreed()


def _shortened(lines: Sequence[str]) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"and {rest} more"] if rest > 0 else list(lines)


class AppPage:
    """A subclass builds its `content`, with `fault` in it, and names the `parts` that bring it up to date.

    The values of the widgets that it puts into `remembered` outlive the tab.
    """

    content: list[Any]

    def __init__(self, session: Session, messages: Messages, go_to: Callable[[str], None]) -> None:
        self.session = session
        self.messages = messages
        self.go_to = go_to
        self.remembered: dict[str, Any] = {}
        self.fault = Text("", "fault", visible=False)
        self.build()

    def build(self) -> None:
        raise NotImplementedError

    def enter(self) -> None:
        """Called each time that the page is turned to, before `refresh`."""

    def parts(self) -> list[Callable[[], None]]:
        raise NotImplementedError

    def refresh(self) -> None:
        """The error of one part stops no other, and is shown for as long as it lasts."""
        faults = []
        for part in self.parts():
            try:
                part()
            except Exception as error:
                faults.append(in_words(error))
        self.fault.show_if_any(dict.fromkeys(faults))

    def memory(self) -> Section:
        return {key: field.value for key, field in self.remembered.items()}

    def restore(self, section: Section) -> None:
        """From a `memory`, which anyone may have edited. A chooser that has no choices yet takes any text."""
        for key, field in self.remembered.items():
            if (value := section.get(key)) is None:
                continue
            choices = getattr(field, "values", None)
            if choices is not None and not (value in choices if choices else isinstance(value, str)):
                raise ValueError(key)
            field.value = value

    def write(self, field: pn.widgets.TextInput, save: Save, agreed: str = "") -> None:
        """Save under the name in a field. A file is replaced only if it is the one that the user has `agreed` to."""
        name = field.value
        self.session.folder.check_writable(name)
        if exists(name) and name != agreed:
            self.messages.ask_to_replace([f"{name} already exists."], lambda: self.write(field, save, name))
            return
        save(name, name == agreed)
        self.messages.tell(f"Saved {name}.")

    def figure_saver(self, default: str, action: Callable[[], None]) -> tuple[pn.widgets.TextInput, pn.Row]:
        """The field for a figure's name, and its row with the button."""
        name = self.remembered["figure"] = text_input("Figure (.png or .svg)", default)
        click = button("Save figure", width=100)
        self.messages.on_click(click, action)
        return name, row(name, click)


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
        lines = run.lines[-_LOG_LINES:] if run else []
        self.log.show_if_any([_LOG.format("\n".join(lines))] if lines else [])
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
        self._words.show(_outcome(run, state, words) + (_OUTDATED if is_outdated else Markup()))
        if is_running and not self._is_polling:
            self._is_polling = True
            asyncio.get_running_loop().call_later(_POLL_SECONDS, self._page.session.post, self._poll)

    def _poll(self) -> None:
        """The end of a run is left to `refresh`, so that the whole page learns of it at once."""
        self._is_polling = False
        if self.run and self.run.state is State.RUNNING:
            self._show()


def report_link(name: str) -> Markup:
    return Markup(' <a href="report/{}" target="_blank">Open the report</a>').format(quote(name))


def _outcome(run: TaskRun, state: State, words: str) -> str:
    if state is State.RUNNING:
        return "Cancelling…" if run.is_cancelling else words
    if state is State.DONE:
        return Markup("<b>Done.</b> {}{}").format(words, report_link(run.task.report) if run.task.report else "")
    if state is State.CANCELLED:
        return Markup("<b>Cancelled.</b>")
    first, *others = run.errors or run.lines[-1:] or ["the command was stopped from outside"]
    more = f" (and {len(others)} more)" if others else ""
    return Markup('<b class="failed">Not finished.</b> {}{}').format(first, more)
