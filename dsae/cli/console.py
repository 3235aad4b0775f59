"""What the commands print."""

import os
import re
import sys
from collections.abc import Callable
from typing import Any


def say(text: str) -> None:
    # In distributed training, every process runs the command.
    if os.environ.get("LOCAL_RANK", "0") == "0":
        print(_printable(text), flush=True)


def complain(text: str, kind: str = "error") -> None:
    print(f"{kind}: {_printable(' '.join(text.splitlines()))}", file=sys.stderr, flush=True)


def show_warning() -> Callable[..., None]:
    """Return a function that prints each warning once, as one line. Figures in brackets make no new warning."""
    shown = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, DeprecationWarning):
            # Some libraries force theirs on, though a user can do nothing about them.
            return
        if (gist := re.sub(r"\(.*?\)", "", str(message))) not in shown:
            shown.add(gist)
            complain(str(message), "note")

    return show


def _printable(text: str) -> str:
    """Replace control characters, by which a name from a file could steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
