"""Output for a terminal that knows only ASCII or a Windows code page."""

import codecs
import sys
import unicodedata
from contextlib import suppress

_HANDLER = "mapsweep.spelt"
_SPELLINGS = {"±": "+/-", "≥": ">=", "≤": "<=", "≠": "!=", "…": "...", "√": "sqrt", "°": "deg", "ß": "ss", "ø": "o"}
_SPELLINGS |= dict.fromkeys("−–—‒‑‐─━", "-") | dict.fromkeys("·⋅∙∗", "*") | dict.fromkeys("‘’′", "'")
_SPELLINGS |= dict.fromkeys("“”„", '"') | dict.fromkeys("⁄∕÷", "/") | {"×": "x", "│": "|"}


def spell_what_cannot_be_shown() -> None:
    codecs.register_error(_HANDLER, _replacement)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors=_HANDLER)  # type: ignore[union-attr]


def keep_names_exact() -> None:
    """What goes to a file or a program is UTF-8 in any locale, as sweep files and exports are."""
    if not sys.stdout.isatty():
        with suppress(AttributeError):
            sys.stdout.reconfigure(encoding="utf-8", errors=_HANDLER)  # type: ignore[union-attr]


def _replacement(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udca0" <= character <= "\udcff" or _is_continuation(error):
        return character.encode(errors="surrogateescape"), error.start + 1
    return spelt(character), error.start + 1


def _is_continuation(error: UnicodeEncodeError) -> bool:
    """A path's bytes go out as they came in, but alone these ones would be controls."""
    return "\udc80" <= error.object[error.start] <= "\udc9f" and "\udc80" <= error.object[error.start - 1] <= "\udcff"


def spelt(character: str) -> str:
    """
    >>> "".join(map(spelt, "μ±Δ²é₁½東"))
    'mu+/-Delta^2e11/2?'
    """
    if character.isascii() or character in _SPELLINGS:
        return _SPELLINGS.get(character, character)
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        return "^" * ("SUPERSCRIPT" in words) + "".join(spelt(part) for part in parts)
    if words[:1] == ["GREEK"]:
        return words[-1].title() if "CAPITAL" in words else words[-1].lower()
    return "" if unicodedata.combining(character) else "?"
