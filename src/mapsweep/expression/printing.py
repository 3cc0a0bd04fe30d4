"""Print a graph as text that parses back to it, or as MathML."""

import math
import re
import unicodedata
from collections.abc import Mapping
from html import escape
from typing import NamedTuple

from mapsweep.expression.arrays import SOURCES, members_of
from mapsweep.expression.functions import DRAWS
from mapsweep.expression.graph import Node, walk
from mapsweep.expression.parser import PRECEDENCE

_ATOM = max(PRECEDENCE.values()) + 1
_SIGNS = {"-": "−", "%": "mod", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau phi chi psi omega"
)
_GREEK = {
    spelling: unicodedata.lookup(f"GREEK {case} LETTER {name.replace('lambda', 'lamda')}")
    for name in _GREEK_NAMES.split()
    for spelling, case in ((name, "SMALL"), (name.title(), "CAPITAL"))
}


class _Piece(NamedTuple):
    source: str
    precedence: int = _ATOM
    is_remainder: bool = False


def text(node: Node, named: Mapping[Node, str] | None = None) -> str:
    """The expression, with the brackets that keep its order of operations. Those in `named` appear as their names.

    Forcing has no form in an expression, and is shown as `phases(t, ...)`. Nor has an array, whose ends are shown.

    >>> from mapsweep.expression.parser import parse
    >>> text(parse("(a*(-1)**t) - (b-c)", "example"))
    'a * (-1)^t - (b - c)'
    """
    named = named or {}
    pieces: dict[Node, _Piece] = {}
    pending = [node]
    while pending:
        each = pending.pop()
        if each in named and each is not node:
            pieces[each] = _Piece(named[each])
        elif missing := [arg for arg in each.args if arg not in pieces]:
            pending += [each, *missing]
        else:
            pieces[each] = _text_piece(each, [pieces[arg] for arg in each.args])
    return pieces[node].source


def mathml(node: Node, left: str | None = None, *, following: bool = False) -> str:
    """A `<math>` element. With `left` it is an equation for that name, which `following` primes as a next value."""
    pieces: dict[Node, _Piece] = {}
    for each in walk([node]):
        pieces[each] = _math_piece(each, [pieces[arg] for arg in each.args])
    start = ""
    if left is not None:
        name, _, places = left.removesuffix("]").partition("[")
        start = f"<msub>{_identifier(name)}<mi>{escape(places)}</mi></msub>" if places else _identifier(name)
        start = f"<msup>{start}<mo>′</mo></msup>" if following else start
        start += "<mo>=</mo>"
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML" displaystyle="true">{start}{pieces[node].source}</math>'


def _digits(value: float) -> str:
    return repr(abs(value)).removesuffix(".0")


def _is_negative(node: Node) -> bool:
    return math.copysign(1, node.value) < 0


def _operands(op: str, args: list[_Piece], brackets: str) -> list[str]:
    """An operator's operands, with `brackets` around those that would otherwise bind differently."""
    own = PRECEDENCE[op]
    sources = []
    for position, arg in enumerate(args):
        is_last = position == len(args) - 1
        against_grouping = is_last != (op == "^") or own == PRECEDENCE["<"]
        loose = arg.precedence < own + against_grouping or (is_last and arg.precedence == PRECEDENCE["neg"])
        # a % b * c has two readings.
        loose |= op in ("*", "/") and arg.is_remainder
        sources.append(brackets.format(arg.source) if loose else arg.source)
    return sources


def _text_piece(node: Node, args: list[_Piece]) -> _Piece:
    args = args[:-1] if node.op in DRAWS else args
    if node.op == "symbol":
        return _Piece(node.name)
    if node.op == "number":
        digits = "pi" if abs(node.value) == math.pi else _digits(node.value)
        return _Piece(f"-{digits}", PRECEDENCE["neg"]) if _is_negative(node) else _Piece(digits)
    if node.op in SOURCES:
        members = args or [_text_piece(member, []) for member in members_of(node)]
        return _Piece(f"[{members[0].source}, ..., {members[-1].source}]")
    if node.op == "total":
        return _Piece(f"sum({args[0].source})")
    if node.op == "entry":
        return _Piece(f"{args[0].source}[{', '.join(arg.source for arg in args[1:])}]")
    if node.op not in PRECEDENCE:
        return _Piece(f"{node.op}({', '.join(arg.source for arg in args)})")
    operands = _operands(node.op, args, "({})")
    if node.op == "neg":
        source = f"-{operands[0]}"
    elif node.op == "not":
        source = f"not ({args[0].source})"
    else:
        source = ("^" if node.op == "^" else f" {node.op} ").join(operands)
    return _Piece(source, PRECEDENCE[node.op], node.op == "%")


def _identifier(name: str) -> str:
    if parts := re.fullmatch(r"([^\W\d_]+)(?:(\d+)|_(\w+))", name):
        base, digits, word = parts.groups()
        below = f"<mn>{digits}</mn>" if digits else f"<mi>{escape(word)}</mi>"
        return f"<msub>{_identifier(base)}{below}</msub>"
    return f"<mi>{escape(_GREEK.get(name, name))}</mi>"


def _math_piece(node: Node, args: list[_Piece]) -> _Piece:
    brackets = "<mrow><mo>(</mo>{}<mo>)</mo></mrow>"
    bare = [arg.source for arg in (args[:-1] if node.op in DRAWS else args)]
    match node.op:
        case "symbol":
            return _Piece(_identifier(node.name))
        case "number":
            digits = "<mi>π</mi>" if abs(node.value) == math.pi else f"<mn>{_digits(node.value)}</mn>"
            return (
                _Piece(f"<mrow><mo>−</mo>{digits}</mrow>", PRECEDENCE["neg"]) if _is_negative(node) else _Piece(digits)
            )
        case "/":
            return _Piece(f"<mfrac>{bare[0]}{bare[1]}</mfrac>", PRECEDENCE["^"])
        case "^":
            return _Piece(f"<msup>{_operands('^', args, brackets)[0]}{bare[1]}</msup>", PRECEDENCE["^"])
        case "entry":
            return _Piece(f"<msub>{bare[0]}<mrow>{'<mo>,</mo>'.join(bare[1:])}</mrow></msub>")
        case "sum":
            body = bare[0] if args[0].precedence > PRECEDENCE["+"] else brackets.format(bare[0])
            return _Piece(f"<mrow><munder><mo>∑</mo>{bare[1]}</munder>{body}</mrow>", PRECEDENCE["+"])
        case "sqrt":
            return _Piece(f"<msqrt>{bare[0]}</msqrt>")
        case "abs":
            return _Piece(f"<mrow><mo>|</mo>{bare[0]}<mo>|</mo></mrow>")
    if node.op not in PRECEDENCE:
        return _Piece(f"<mrow><mi>{node.op}</mi>{brackets.format('<mo>,</mo>'.join(bare))}</mrow>")
    operands = _operands(node.op, args, brackets)
    if node.op in ("neg", "not"):
        source = f"<mo>{'−' if node.op == 'neg' else '¬'}</mo>{operands[0]}"
    elif node.op == "*":
        # Side by side, 2 and 3 would read as 23.
        is_ambiguous = re.sub("<[^>]*>", "", operands[1])[0].isdigit()
        source = ("<mo>·</mo>" if is_ambiguous else '<mspace width="0.17em"></mspace>').join(operands)
    else:
        source = f"<mo>{escape(_SIGNS.get(node.op, node.op))}</mo>".join(operands)
    return _Piece(f"<mrow>{source}</mrow>", PRECEDENCE[node.op], node.op == "%")
