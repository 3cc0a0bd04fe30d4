"""Parse an expression into a graph by precedence climbing. The text never reaches Python's own parser."""

import math
import re
from collections.abc import Mapping
from functools import cache, reduce
from itertools import pairwise
from typing import NoReturn

from mapsweep.errors import InputError, suggestion
from mapsweep.expression import hints
from mapsweep.expression.functions import DRAWS, ORBIT_FUNCTIONS, OTHER_FUNCTIONS, UNARY_FUNCTIONS
from mapsweep.expression.graph import COMPARISONS, CONDITIONS, TIME, Node, apply, number, substitute, symbol
from mapsweep.expression.pasted import plain_expression
from mapsweep.expression.tokens import Token, tokenise

MAX_LENGTH = 20_000
MAX_DEPTH = 100

FUNCTIONS = (*UNARY_FUNCTIONS, *OTHER_FUNCTIONS)
# Any other function's name is one only before a bracket, and is otherwise free to be a parameter's.
_RESERVED_FUNCTIONS = ("exp", "log", "log1p", "expm1", "sqrt", "sin", "cos", "tanh", "abs", "min", "max", "where")
RESERVED_NAMES = (*_RESERVED_FUNCTIONS, "pi", "t")
CONSTANTS = {"π": math.pi}  # unless a sweep has its own use for the name

PRECEDENCE = (
    {"or": 1, "and": 2, "not": 3}
    | dict.fromkeys(COMPARISONS, 4)
    | {"+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "neg": 7, "^": 8}
)


class Generated(str):
    """An expression that mapsweep wrote out, whose size has been checked in other ways."""

    graph: Node | None = None  # what it parses to, if that is at hand

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Generated, (str(self),)  # A copy of a node would not be the one that others share.


def parse(
    text: str,
    where: str,
    *,
    conditions: bool = False,
    words: Mapping[str, float] | None = None,
    subscripts: bool = False,
    draws: bool = False,
) -> Node:
    """The graph of `text`, or an InputError that begins with `where`.

    With `conditions`, a comparison may stand anywhere, as 1 or 0; otherwise only as `where`'s first argument.
    `words` gives the numbers that quoted words stand for, as in `outcome == "chaotic"`.
    With `subscripts`, it may have entries, lags and sums, which `expression.indexing` must then write out.
    With `draws`, it may have those of `expression.draws`.
    """
    if isinstance(text, Generated) and text.graph and subscripts:
        return text.graph
    if len(text) > MAX_LENGTH and not isinstance(text, Generated):
        raise InputError(f"{where}: the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    return _Parser(plain_expression(text, where), where, conditions, words or {}, subscripts, draws).whole()


def formula(text: str, **parts: Node) -> Node:
    """One of mapsweep's own expressions, with these graphs in place of its names."""
    return substitute([_own(text)], parts)[0]


@cache
def _own(text: str) -> Node:
    return parse(text, "formula", conditions=True)


class _Parser:
    def __init__(
        self, text: str, where: str, conditions: bool, words: Mapping[str, float], subscripts: bool, draws: bool
    ) -> None:
        self.subscripts, self.may_draw, self.drawn = subscripts, draws, 0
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
        token = self.next
        if token.kind == "end":
            self.fail(token, "the expression ends too soon")
        self.fail(token, hints.for_token(self.text, self.tokens[: self.position], token))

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
        if token.text == "not" and (self.next.kind in ("name", "number", "text") or self.next.text == "("):
            return apply("not", self.condition(self.expression(PRECEDENCE["not"]), token))
        is_function = token.text in (*FUNCTIONS, *RESERVED_NAMES, *DRAWS, "sum") or hints.is_foreign(token.text)
        is_function |= self.conditions and token.text in ORBIT_FUNCTIONS
        if self.next.text == "(" and (is_function or not self.is_at_time()):
            return self.call(token)
        if token.text in _RESERVED_FUNCTIONS:
            self.fail(token, f"{token.text} is a function; write {token.text}(...)")
        return number(math.pi) if token.text == "pi" else TIME if token.text == "t" else self.entry(token)

    def is_at_time(self) -> bool:
        return (
            re.fullmatch(r"\( t [-+)]", " ".join(each.text for each in self.tokens[self.position : self.position + 3]))
            is not None
        )

    def entry(self, token: Token) -> Node:
        """A name with any subscripts, of which the last may be a time: x[i](t-1) is x[i, t-1]."""
        places: list[Node] = []
        while self.next.text == "[" or self.is_at_time():
            places += self.arguments()
        if places[-1:] == [TIME]:
            places.pop()
        if places and not self.subscripts:
            self.fail(token, "an index or a lag cannot stand here; use the entry's own name, such as x1 or x_lag1")
        return apply("entry", symbol(token.text), *places) if places else symbol(token.text)

    def arguments(self) -> list[Node]:
        opening = self.take()
        args = [self.expression(0)]
        while self.next.text == ",":
            self.take()
            args.append(self.expression(0))
        self.close(opening)
        return args

    def total(self, token: Token) -> Node:
        body, *indices = self.arguments()
        if not self.subscripts:
            self.fail(token, "a sum cannot stand here; give it a name in [derived] or [parameters]")
        if not indices or any(index.op != "symbol" for index in indices):
            self.fail(token, "sum takes an expression and the index that it runs over, as in sum(x[j], j)")
        return reduce(lambda inner, index: apply("sum", inner, index), reversed(indices), self.numeric(body, token))

    def draw(self, token: Token) -> Node:
        name = token.text
        if not self.may_draw:
            self.fail(token, f"{name}(...) is drawn at every step, so it belongs in [model.equations] or [model.terms]")
        args = [self.numeric(arg, token) for arg in self.arguments()]
        if len(args) != DRAWS[name].count(",") + 1:
            self.fail(token, f"write {name}({DRAWS[name]})")
        self.drawn += 1
        return apply(name, *args, apply("place", number(self.drawn)))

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
        if self.next.text != {"(": ")", "[": "]"}[opening.text]:
            self.unexpected()
        self.take()

    def separators(self) -> list[int]:
        """The places of the commas that part the arguments in the bracket ahead, and then of the bracket's end."""
        depth, found = 0, []
        for place in range(self.position, len(self.tokens)):
            text = self.tokens[place].text
            if not (depth := depth + (text in ("(", "[")) - (text in (")", "]"))):
                break
            if text == "," and depth == 1:
                found.append(place)
        return [*found, place]

    def argument_texts(self) -> list[str]:
        edges = [self.tokens[place].column for place in (self.position, *self.separators())]
        return [self.text[start : end - 1].strip() for start, end in pairwise(edges)]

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
        if name == "sum":
            return self.total(token)
        if name in DRAWS:
            return self.draw(token)
        if name in ORBIT_FUNCTIONS and self.conditions:
            if not self.subscripts:
                self.fail(token, f"{name}(...) needs the orbit, so give it a name in the sweep's [derived]")
            if len(args := self.arguments()) != 1:
                self.fail(token, f"{name} takes one argument, not {len(args)}")
            return apply(name, *args)
        if name not in (*FUNCTIONS, "isnan"):
            hint = hints.for_function(name, self.argument_texts(), self.tokens[: self.position - 1])
            self.fail(token, f"unknown function {name!r}; {hint}")
        *commas, _ = self.separators()
        args = self.arguments()
        if name in ("where", "clip", "atan2") and len(args) != (count := OTHER_FUNCTIONS[name].count(",") + 1):
            self.fail(
                token, f"{name} takes {'two' if count == 2 else 'three'} arguments: {name}({OTHER_FUNCTIONS[name]})"
            )
        if name == "where":
            return apply(name, self.condition(args[0], token), *(self.numeric(arg, token) for arg in args[1:]))
        args = [self.numeric(arg, token) for arg in args]
        if name in ("min", "max"):
            if len(args) < 2:
                self.fail(token, f"{name} takes two or more arguments")
            self.refuse_split_numbers(commas)
            return reduce(lambda left, right: apply(name, left, right), args)
        if name == "clip":
            return apply("min", apply("max", *args[:2]), args[2])
        if len(args) != 1 and name != "atan2":
            self.fail(token, f"{name} takes one argument, not {len(args)}")
        if name == "isnan" and not self.conditions:  # in a model, comparisons are IEEE's
            return apply("!=", *args, *args)
        return apply(name, *args)
