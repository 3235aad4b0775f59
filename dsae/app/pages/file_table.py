"""Tables of the folder's files."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import panel as pn
from markupsafe import Markup

from dsae.app.folder import Entry

_COLUMNS = ["File", "Format", "Size"]
_UNITS = ("B", "kB", "MB", "GB", "TB")
_STYLE = """
:host .tabulator { background: none; border: 1px solid var(--line); border-radius: 4px; font-size: 13px; }
:host .tabulator .tabulator-header { border-color: var(--line); }
:host .tabulator .tabulator-header .tabulator-col { background: var(--side); border: 0; color: var(--faint); }
:host .tabulator .tabulator-row { border-color: #eef1f4; }
:host .tabulator .tabulator-row .tabulator-cell { border: 0; padding: 6px 4px; }
:host .tabulator .tabulator-row.tabulator-selected { background: #eaf3fa !important; color: inherit !important; }
:host .tabulator .tabulator-row:hover { background: #dcecf7 !important; color: inherit !important; cursor: pointer; }
:host .tabulator .tabulator-cell.tabulator-editable { box-shadow: inset 0 -1px 0 #c5cdd5; cursor: text; }
:host .tabulator-cell button { all: unset; outline: revert; }
"""


def file_table(editable: Sequence[str] = (), of_buttons: bool = False, **options: Any) -> pn.widgets.Tabulator:
    """With `of_buttons` it is for what `button_frame` makes."""
    frame = pd.DataFrame(columns=[*_COLUMNS, *editable], dtype=object)
    return pn.widgets.Tabulator(
        frame,
        show_index=False,
        layout="fit_columns",
        sortable=False,
        pagination=None,
        editors={name: "input" if name in editable else None for name in frame},
        formatters={name: {"type": "html" if of_buttons and name == "File" else "plaintext"} for name in frame},
        widths={"Format": 210, "Size": 90} | dict.fromkeys(editable, 170),
        sizing_mode="stretch_both",
        stylesheets=[_STYLE],
        margin=6,
        **options,
    )


def file_frame(entries: Sequence[Entry]) -> pd.DataFrame:
    rows = [[entry.name, "result, " * entry.is_result + entry.kind, _size(entry.size)] for entry in entries]
    return pd.DataFrame(rows, columns=_COLUMNS, dtype=object)


def button_frame(entries: Sequence[Entry]) -> pd.DataFrame:
    """Each name is a button, which the keyboard can reach and press."""
    return file_frame([entry._replace(name=str(Markup("<button>{}</button>").format(entry.name))) for entry in entries])


def _size(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, len(_UNITS) - 1)
    return f"{size / 1000**power:.{1 if power else 0}f} {_UNITS[power]}"
