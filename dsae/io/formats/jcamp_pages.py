"""The pages of a JCAMP-DX NTUPLES block, after Davies and Lampen, Appl. Spectrosc. 47, 1093 (1993).

Each record of such a block lists one value for every variable. A page's table names its two variables by symbol.
"""

import re

from dsae.errors import InputError

LISTS = ("SYMBOL", "VARNAME", "VARDIM", "UNITS", "FIRST", "LAST", "FACTOR")
INHERITED = (*LISTS, "TITLE", "DATATYPE", "BLOCKID")

_EVEN_STEPS = re.compile(r"\((\w+)\+\+\((\w+)\.\.\2\)\)(?:,.*)?")
_PAIRS = re.compile(r"\((\w),?(\w)\.\.\1,?\2\)(?!,PEAKS)(?:,.*)?")


def as_plain_block(page: dict[str, str]) -> dict[str, str]:
    """The records that the page would have as a block of its own. Empty if its table is no spectrum."""
    form = "".join(page.get("DATATABLE", "").upper().split())
    table = _EVEN_STEPS.fullmatch(form) or _PAIRS.fullmatch(form)
    if table is None:
        return {}
    x, y = (_variable(page, symbol) for symbol in table.groups())
    return page | {
        "TITLE": f"{page.get('TITLE', '')} {page['PAGE']}".strip(),
        "XYDATA": form,
        "NPOINTS": page.get("NPOINTS") or y["VARDIM"] or x["VARDIM"],
        "FIRSTX": x["FIRST"],
        "LASTX": x["LAST"],
        "XFACTOR": x["FACTOR"],
        "YFACTOR": y["FACTOR"],
        "XUNITS": x["UNITS"],
        "YUNITS": y["UNITS"] or y["VARNAME"],
    }


def _variable(page: dict[str, str], symbol: str) -> dict[str, str]:
    """Its entry in each of the lists, which may stop short of it."""
    lists = {name: [entry.strip() for entry in page.get(name, "").split(",")] for name in LISTS}
    symbols = [entry.upper() for entry in lists["SYMBOL"]]
    if symbol not in symbols:
        raise InputError(f"it is damaged: a page holds {symbol[:30]}, which its ##SYMBOL= lacks; export it again")
    column = symbols.index(symbol)
    return {name: entries[column] if column < len(entries) else "" for name, entries in lists.items()}
