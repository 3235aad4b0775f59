"""The library's messages in the app's words: fields and buttons in place of the keys of a command."""

import re

# The label of the field for each key that says how to read a file.
READING_FIELDS = {
    "units": "The values are",
    "axis_units": "The axis is in",
    "layout": "The spectra lie in",
    "variable": "Array, sheet or block",
    "wavenumbers": "First and last wavenumber",
}
_READING_KEY = re.compile(rf"\b({'|'.join(READING_FIELDS)})=(\w*)")
_PHRASES = {
    "given by units=": "you said so",
    "wavenumbers=FILE or wavenumbers=[first,last]": "wavenumbers=",
    "layout=rows or layout=columns": "layout=",
    "set overwrite=true": "run it again",
}


def asks_how_to_read(message: str) -> bool:
    return bool(_READING_KEY.search(message))


def reworded(message: str) -> str:
    def field(match: re.Match[str]) -> str:
        return f"“{READING_FIELDS[match[1]]}”" + (f" to {match[2]}" if match[2] else "")

    for phrase, own in _PHRASES.items():
        message = message.replace(phrase, own)
    return _READING_KEY.sub(field, message)


def counted(count: int, one: str, several: str = "") -> str:
    """As "1 file" or "2 files"."""
    return f"{count} {one if count == 1 else several or one + 's'}"


def counted_spectra(count: int) -> str:
    return counted(count, "spectrum", "spectra")
