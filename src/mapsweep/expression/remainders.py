"""Refuse a % b * c, which a program reads as (a % b) * c and a mathematician as a mod (b c)."""

from collections.abc import Iterator

from mapsweep.expression.pasted import plain
from mapsweep.expression.tokens import Token, tokenise

_OPENING, _CLOSING = ("(", "["), (")", "]")


def remainder_refusals(text: str, where: str) -> Iterator[str]:
    """A message for each remainder that a product or a quotient follows without brackets.

    The parser itself reads these from left to right, since a store's sweep may have one.
    """
    if "%" not in (text := plain(text)):
        return
    tokens = tokenise(text)
    for place, token in enumerate(tokens):
        if token.text == "%" and tokens[after := _after_factor(tokens, place + 1)].text in ("*", "/"):
            sign, end = tokens[after], tokens[_after_factor(tokens, after + 1)]
            modulus, factor = text[token.end - 1 : sign.column - 1].strip(), text[sign.end - 1 : end.column - 1].strip()
            yield (
                f"{where}: '% {modulus} {sign.text} {factor}' has two readings, so it needs brackets: write"
                f" a % ({modulus} {sign.text} {factor}) or (a % {modulus}) {sign.text} {factor}"
            )


def _after_factor(tokens: list[Token], place: int) -> int:
    """The place of the first token after the factor that begins here, with its signs, brackets and powers."""
    depth, needs_operand = 0, True
    while (token := tokens[place]).kind != "end":
        if token.text in _OPENING:
            depth += 1
        elif depth:
            if token.text in _CLOSING:
                depth -= 1
            needs_operand = False
        elif token.text in ("^", "**"):
            needs_operand = True
        elif needs_operand and token.kind in ("name", "number"):
            needs_operand = False
        elif not (needs_operand and token.text in ("-", "+")):
            break
        place += 1
    return place
