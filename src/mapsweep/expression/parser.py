"""Parse an expression into a graph by precedence climbing. The text never reaches Python's own parser."""

import math
import re
from collections.abc import Mapping
from functools import cache, reduce
from typing import NoReturn

from mapsweep.errors import InputError, suggestion
from mapsweep.expression import hints
from mapsweep.expression.functions import UNARY_FUNCTIONS
from mapsweep.expression.graph import COMPARISONS, CONDITIONS, Node, apply, number, substitute, symbol
from mapsweep.expression.pasted import plain_expression
from mapsweep.expression.tokens import Token, tokenise

MAX_LENGTH = 20_000
MAX_DEPTH = 100

FUNCTIONS = (*UNARY_FUNCTIONS, "min", "max", "where")
RESERVED_NAMES = (*FUNCTIONS, "pi", "t")
CONSTANTS = {"π": math.pi}  # unless a sweep has its own use for the name

PRECEDENCE = (
    {"or": 1, "and": 2, "not": 3}
    | dict.fromkeys(COMPARISONS, 4)
    | {"+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "neg": 7, "^": 8}
)


def parse(text: str, where: str, *, conditions: bool = False, words: Mapping[str, float] | None = None) -> Node:
    """The graph of `text`, or an InputError that begins with `where`.

    With `conditions`, a comparison may stand anywhere, as 1 or 0; otherwise only as `where`'s first argument.
    `words` gives the numbers that quoted words stand for, as in `outcome == "chaotic"`.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"{where}: the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    return _Parser(plain_expression(text, where), where, conditions, words or {}).whole()


def formula(text: str, **parts: Node) -> Node:
    """One of mapsweep's own expressions, with these graphs in place of its names."""
    return substitute([_own(text)], parts)[0]


@cache
def _own(text: str) -> Node:
    return parse(text, "formula", conditions=True)


class _Parser:
    def __init__(self, text: str, where: str, conditions: bool, words: Mapping[str, float]) -> None:
        self.text, self.where, self.conditions, self.words = text, where, conditions, words
        self.tokens = tokenise(text)
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, token: Token, cause: str) -> NoReturn:
        start = max(token.column - 40, 0)
        excerpt = "..." * (start > 0) + self.text[start : start + 80] + "..." * (len(self.text) > start + 80)
        raise InputError(f"{self.where}: {cause} (column {token.column} of {excerpt!r})")

    def whole(self) -> Node:
        if self.next.kind == "end":
            raise InputError(f"{self.where}: the expression is empty")
        node = self.numeric(self.expression(0), self.tokens[0])
        if self.next.kind != "end":
            self.unexpected()
        return node

    def unexpected(self) -> NoReturn:
        token, before = self.next, self.tokens[self.position - 1]
        if token.kind == "end":
            self.fail(token, "the expression ends too soon")
        self.fail(token, hints.for_token(self.text, before, token))

    def numeric(self, node: Node, token: Token) -> Node:
        if node.op in CONDITIONS and not self.conditions:
            self.fail(token, "a comparison is not a number; write where(a < b, x, y)")
        return node

    def condition(self, node: Node, token: Token) -> Node:
        if node.op not in CONDITIONS:
            self.fail(token, f"'{token.text}' needs a comparison, such as a < b")
        return node

    def expression(self, floor: int) -> Node:
        """The longest expression whose operators all bind more tightly than `floor`."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(self.next, f"the expression is nested more than {MAX_DEPTH} deep")
        left = self.operand()
        while True:
            op = "^" if self.next.text == "**" else self.next.text
            if op in ("not", "neg") or PRECEDENCE.get(op, 0) <= floor:
                break
            token = self.take()
            if op == "%" and re.match(r"[0-9]%\s*[-+]", self.text[token.column - 2 :]):
                self.fail(token, "% gives a remainder; write a percentage as a fraction, such as 0.05")
            right = self.expression(PRECEDENCE[op] - (op == "^"))
            if op in COMPARISONS and self.next.text in COMPARISONS:
                self.fail(self.next, "comparisons do not chain; write a < b and b < c")
            check = self.condition if op in ("and", "or") else self.numeric
            left = apply(op, check(left, token), check(right, token))
        self.depth -= 1
        return left

    def operand(self) -> Node:
        if self.next.kind not in ("number", "name", "text") and self.next.text not in ("(", "-", "+"):
            self.unexpected()
        token = self.take()
        if token.kind == "number":
            return self.literal(token)
        if token.kind == "text":
            return self.word(token)
        if token.text == "(":
            inner = self.expression(0)
            self.close(token)
            return inner
        if token.text in ("-", "+"):
            inner = self.numeric(self.expression(PRECEDENCE["neg"]), token)
            return apply("neg", inner) if token.text == "-" else inner
        if token.text == "not" and (self.next.kind in ("name", "number") or self.next.text == "("):
            return apply("not", self.condition(self.expression(PRECEDENCE["not"]), token))
        following = "".join(each.text for each in self.tokens[self.position : self.position + 3])
        if following in ("(t)", "[t]") and token.text not in RESERVED_NAMES and not hints.is_foreign(token.text):
            self.position += 3
        elif re.fullmatch(r"[(\[]t[-+]", following) and token.text not in FUNCTIONS:
            self.fail(token, "an equation has only the present states; keep an earlier value as a state of its own")
        elif self.next.text == "(":
            return self.call(token)
        if token.text in FUNCTIONS:
            self.fail(token, f"{token.text} is a function; write {token.text}(...)")
        return number(math.pi) if token.text == "pi" else symbol(token.text)

    def literal(self, token: Token) -> Node:
        value = float(token.text.replace("_", ""))
        if math.isinf(value):
            self.fail(token, "the number is too large")
        return number(value)

    def word(self, token: Token) -> Node:
        word = token.text[1:-1]
        if word not in self.words:
            self.fail(token, f"unknown word {word!r}{suggestion(word, self.words)}")
        return number(self.words[word])

    def close(self, opening: Token) -> None:
        if self.next.kind == "end":
            self.fail(opening, "this bracket is never closed")
        if self.next.text != ")":
            self.unexpected()
        self.take()

    def commas(self) -> list[int]:
        """The places of the commas that part the arguments in the bracket ahead."""
        depth, found = 0, []
        for place in range(self.position, len(self.tokens)):
            text = self.tokens[place].text
            if not (depth := depth + (text == "(") - (text == ")")):
                break
            found += [place] * (text == "," and depth == 1)
        return found

    def refuse_split_numbers(self, commas: list[int]) -> None:
        """max(x, 0,5) and min(x,1,000) would each have one argument more than was meant."""
        around = [self.tokens[place - 1 : place + 2] for place in commas]
        spaced = any(after.column > comma.end for _, comma, after in around)
        for before, comma, after in around if len(around) > 1 else ():
            tight = before.text.isdigit() and after.kind == "number" and after.column == before.end + 1
            if tight and (spaced or re.match("0[0-9]", after.text)):
                self.fail(comma, "write a number without commas, or put a space after a comma between arguments")

    def call(self, token: Token) -> Node:
        name = token.text
        if name not in FUNCTIONS:
            self.fail(
                token, f"unknown function {name!r}; {hints.for_function(name, FUNCTIONS, len(self.commas()) + 1)}"
            )
        commas = self.commas()
        opening = self.take()
        args = [self.expression(0)]
        while self.next.text == ",":
            self.take()
            args.append(self.expression(0))
        self.close(opening)
        if name == "where":
            if len(args) != 3:
                self.fail(token, "where takes three arguments: where(a < b, x, y)")
            return apply(name, self.condition(args[0], token), *(self.numeric(arg, token) for arg in args[1:]))
        args = [self.numeric(arg, token) for arg in args]
        if name in ("min", "max"):
            if len(args) < 2:
                self.fail(token, f"{name} takes two or more arguments")
            self.refuse_split_numbers(commas)
            return reduce(lambda left, right: apply(name, left, right), args)
        if len(args) != 1:
            self.fail(token, f"{name} takes one argument, not {len(args)}")
        return apply(name, *args)
