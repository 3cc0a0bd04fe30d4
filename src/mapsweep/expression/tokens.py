"""Split an expression's text into tokens, reading symbols pasted from a paper as their plain forms."""

import re
import unicodedata
from typing import NamedTuple

_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00ad\u200b\u2060\ufeff", "")
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
# NFKC alone would turn x² into the name x2.
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+|[ⁿᵗ]")
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
       | (?P<name>{_NAME})
       | (?P<text>"[^"]*"|'[^']*')
       | (?P<operator>\*\*|[<>=!]=|[-+*/%^(),<>])
       | (?P<other>\S)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str
    text: str
    column: int


def normalise_name(name: str) -> str:
    """The spelling under which a name is known: the micro sign and the Greek mu, say, are one name."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def plain(text: str) -> str:
    """The text with pasted symbols in their plain forms.

    >>> plain("r × x² − 1")
    'r * x^(2) - 1'
    """
    raised = _SUPERSCRIPT.sub(lambda match: f"^({match.group()})", text)
    return normalise_name(raised).translate(_PASTED)


def tokenise(text: str) -> list[Token]:
    """The tokens of plain text, then one of kind "end"."""
    tokens = [Token(match.lastgroup or "other", match.group(), match.start() + 1) for match in _TOKEN.finditer(text)]
    return [*tokens, Token("end", "", len(text) + 1)]
