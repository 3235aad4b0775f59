"""The pages of a JCAMP-DX NTUPLES block, after Davies and Lampen, Appl. Spectrosc. 47, 1093 (1993).

Each record of such a block lists one value for every variable. A page's table names its two variables by symbol.
"""

import re

from dsae.errors import InputError

LISTS = ("SYMBOL", "VARNAME", "VARDIM", "UNITS", "FIRST", "LAST", "FACTOR")
INHERITED = (*LISTS, "TITLE", "DATATYPE", "SAMPLINGPROCEDURE", "BLOCKID")

_EVEN_STEPS = re.compile(r"\((\w+)\+\+\((\w+)\.\.\2\)\)(?:,.*)?")
PAIRS = re.compile(r"\((\w),?(\w)\.\.\1,?\2\)(?:,.*)?")
_NOT_DECIMAL_COMMA = re.compile(r"(?<!\d),|,(?!\d)")


def as_plain_block(page: dict[str, str]) -> dict[str, str]:
    """The records that the page would have as a block of its own. Empty if its table is no spectrum."""
    form = "".join(page.get("DATATABLE", "").upper().split())
    table = _EVEN_STEPS.fullmatch(form) or PAIRS.fullmatch(form)
    if table is None:
        return {}
    x, y = (_variable(page, symbol) for symbol in table.groups())
    return page | {
        "TITLE": f"{page.get('TITLE', '')} {page['PAGE']}".strip(),
        "PEAKTABLE" if form.endswith(",PEAKS") else "XYDATA": form,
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
    symbols = [entry.strip().upper() for entry in page.get("SYMBOL", "").split(",")]
    lists = {name: _entries(page.get(name, ""), len(symbols)) for name in LISTS}
    if symbol not in symbols:
        raise InputError(f"it is damaged: a page holds {symbol[:30]}, which its ##SYMBOL= lacks; export it again")
    column = symbols.index(symbol)
    return {name: entries[column] if column < len(entries) else "" for name, entries in lists.items()}


def _entries(text: str, count: int) -> list[str]:
    """Commas between digits are decimal if the list is too long for `count`, or has a space after its other commas."""
    listed = text.rstrip(", ")
    has_decimal_commas = "." not in listed and (listed.count(",") >= count or ", " in listed)
    return [entry.strip() for entry in (_NOT_DECIMAL_COMMA.split(listed) if has_decimal_commas else listed.split(","))]
