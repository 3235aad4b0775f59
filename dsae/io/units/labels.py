"""Parsing the names of quantities, measuring techniques and units in a file's labels."""

import re

UNITS = ("absorbance", "transmittance", "percent_transmittance", "reflectance", "percent_reflectance")
AXIS_UNITS = ("cm-1", "um", "nm")
# An OPUS block of this kind holds either.
ABSORBANCE_OR_TRANSMITTANCE = "absorbance block"
PHOTOTHERMAL = "photothermal amplitude"  # which is proportional to absorbance

# With `PHOTOTHERMAL`, the values of an image's attribute `technique`, which says how the sample was measured.
TRANSMISSION = "transmission"
REFLECTION = "reflection"  # also transflection, which few files tell from other reflection
ATR = "ATR"
SPECULAR = "specular reflection"
DIFFUSE = "diffuse reflection"

_PERCENT = r"(?:%|percent(?:age)?|pct)"
_TRANSMITTANCE = r"transmi(?:tt?ance|ssion)"
_REFLECTANCE = r"reflect(?:ance|ion|ivity)"
_PHOTOTHERMAL = r"(?:pi\W?fm?|o\W?ptir|afm\W?ir)"
_AMPLITUDE = r"(?:amp(?:litude)?|signal)"
# The first that matches counts.
_QUANTITIES = {
    "derivative": r"(?:(?:first|second|1st|2nd)\W*)?deriv(?:ative)?(?:\W+(?:of\W+)?absorbance)?",
    "Raman": r"raman(?:\W*(?:shift|intensity))?",
    "interferogram": r"interferogram",
    "single-beam": r"single\W?(?:beam|channel)",
    "Kubelka-Munk": r"kubelka\W*m[uo]nk",
    PHOTOTHERMAL: rf"{_PHOTOTHERMAL}(?:\W*{_AMPLITUDE})?(?:\W?\d+)?|(?:ir|mirage|photothermal)\W*{_AMPLITUDE}",
    "absorbance": r"absorb[ae]nce|abs|optical density|log(?:10)?\W*1\s*/\s*[rt]|log(?:10)?\W+(?:[rt]|reflectance)",
    "percent_transmittance": rf"{_PERCENT}\W*(?:{_TRANSMITTANCE}|trans|t)|(?:{_TRANSMITTANCE}|trans|t)\W*{_PERCENT}t?",
    "percent_reflectance": rf"{_PERCENT}\W*(?:{_REFLECTANCE}|refl|r)|(?:{_REFLECTANCE}|refl|r)\W*{_PERCENT}r?",
    "transmittance": _TRANSMITTANCE,
    "reflectance": _REFLECTANCE,
}
_SHORT = {
    "a": "absorbance",
    "ab": "absorbance",
    "od": "absorbance",
    "t": "transmittance",
    "r": "reflectance",
    "km": "Kubelka-Munk",
    "k-m": "Kubelka-Munk",
    "egy": "single-beam",
    "energy": "single-beam",
    "power": "single-beam",
    "response": "single-beam",
}
# What may follow a quantity and leave it a mere heading: "Absorbance (a.u.)", "%T 2".
_TRIMMINGS = r"(?:\W*(?:a\W?u|arb\w*\W*u\w*|units?|[mµu]?v|values?|data|spectr(?:a|um)|(?:1\W)?cm\W*1))*\W*\d{0,5}\W*"
_HEADINGS = {
    name: re.compile(rf"(?:y\W+)?[-(\[ ]*(?:{pattern}){_TRIMMINGS}", re.IGNORECASE)
    for name, pattern in _QUANTITIES.items()
}
# The first that matches counts, since programs save ATR as reflectance too. Some accessories go by their trade names.
_TECHNIQUES = {
    ATR: r"(?<!no )(?<!non-)(?:u|h|gladi)?atr|attenuated\W*total\W*reflect\w*|smart\W*it[rx]|miracle|golden\W*gate",
    SPECULAR: r"specular(?:\W*reflect\w*)?",
    DIFFUSE: r"diffuse\W*reflect\w*|drifts?",
    REFLECTION: rf"transflect\w*|{_REFLECTANCE}|refl|ir?ras|log(?:10)?\W*(?:1\s*/\s*)?r|{_PERCENT}\W*r",
    TRANSMISSION: r"transmission",
}
# The name of a field in which a file may say how the sample was measured.
TECHNIQUE_FIELD = re.compile(
    r"(?:(?:sampling|measurement|measuring|acquisition|collection|optics|ir)[\W_]*)?(?:technique|mode|accessory)"
    r"|(?:sampling|measurement)[\W_]*(?:procedure|method|type|geometry)",
    re.IGNORECASE,
)
_AXIS_WORDS = {
    "cm-1": r"cm\W{0,3}1|cm⁻¹|1/cm|wave\W?number",
    "um": r"\b[uµμ]m\b|micro(n|met)",
    "nm": r"\bnm\b|nanomet",
}
_LENGTH_WORDS = {
    "um": _AXIS_WORDS["um"],
    "nm": _AXIS_WORDS["nm"],
    "mm": r"\bmm\b|millimet",
    "cm": r"\bcm\b|centimet",
    "m": r"\bm\b|\bmet(?:er|re)",
}
_OTHER_AXIS_UNITS = r"[mk]?ev|[kmgt]?hz|m?m|m\W{1,3}1|1/m|å|angstr\w+|m?s|seconds?|ppm"


def units_named(field: str) -> str | None:
    """The quantity in a field that the format keeps for it. Never pass a name or a title."""
    text = field.replace("_", " ").strip()
    for name, pattern in _QUANTITIES.items():
        if re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE):
            return name
    return _SHORT.get(text.lower())


def units_headed(heading: str) -> str | None:
    """The quantity of a heading that names nothing else, and so cannot be the name of a sample."""
    text = heading[:200].replace("_", " ").strip()
    return next((name for name, pattern in _HEADINGS.items() if pattern.fullmatch(text)), None)


def technique_named(*fields: str) -> str | None:
    """The technique in the fields that a format keeps for it, or for the unit. Never pass the name of a sample."""
    text = ";".join(fields).replace("_", " ")
    for name, pattern in _TECHNIQUES.items():
        if re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE):
            return name
    return None


def technique_headed(heading: str) -> str | None:
    """The technique of a heading that names nothing else but a quantity. "ATR inhibitor" is the name of a sample."""
    rest = heading[:200].replace("_", " ")
    for pattern in (*_TECHNIQUES.values(), r"(?:ft\W?)?ir|micro|mode|units?|spectr(?:a|um)"):
        rest = re.sub(rf"(?<![a-z])(?:{pattern})(?![a-z])", "", rest, flags=re.IGNORECASE)
    return technique_named(heading) if not re.search(r"[^\W\d]", rest) or units_headed(rest) else None


def axis_units_stated(field: str) -> str | None:
    """From a field of free text. A unit that is known to be none of `AXIS_UNITS` is given as it stands."""
    is_other = re.fullmatch(_OTHER_AXIS_UNITS, field.strip(), re.IGNORECASE)
    return field.strip() if is_other else axis_units_named(field)


def axis_units_named(text: str) -> str | None:
    return next((name for name, pattern in _AXIS_WORDS.items() if re.search(pattern, text, re.IGNORECASE)), None)


def length_units_named(*fields: str) -> str | None:
    """The unit of length that all the fields name, such as the headings of `x` and `y`."""
    named = {
        next((name for name, pattern in _LENGTH_WORDS.items() if re.search(pattern, text, re.IGNORECASE)), None)
        for text in (field.replace("_", " ") for field in fields)
    }
    return named.pop() if len(named) == 1 else None
