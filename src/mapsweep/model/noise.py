"""A random environment as graphs: its value at a step, its mean, and what its arguments must satisfy.

A process with a memory has one more state, which starts at NO_PAST. Its first value then has the stationary law.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

from mapsweep.expression.draws import stream
from mapsweep.expression.graph import ONE, ZERO, Node, apply, in_turn, number, sum_of, symbol
from mapsweep.expression.parser import formula

NO_PAST = 1000.0  # beyond any standard normal number, and any state of a Markov chain
LEAST_MASS = 0.01  # within a truncation, whose draws are repeated until they lie there
_ROW_ROUNDING = 1e-6  # of the sum of a row of probabilities
_BELOW_ALL, _ABOVE_ALL = number(-math.inf), number(math.inf)


class Requirement(NamedTuple):
    key: str  # within the noise's entry
    value: Node
    holds: Node
    words: str


class Step(NamedTuple):
    value: Node
    memories: dict[str, Node]  # the next value of each


def _constant(node: Node) -> Node:
    """A bare number would be part of the kernel's code, so that each new value would need a compile."""
    return apply("+", node, ZERO) if node.op == "number" else node


def _requirement(key: str, value: Node, condition: str, words: str, **others: Node) -> Requirement:
    return Requirement(key, value, formula(condition, x=value, **others), words)


@dataclass(frozen=True)
class Continuous:
    """One of the distributions of a parameter, with its two arguments."""

    name: str
    kind: str
    first: Node
    second: Node
    low: Node = _BELOW_ALL
    high: Node = _ABOVE_ALL
    autocorrelation: Node | None = None

    @property
    def _is_truncated(self) -> bool:
        return self.low is not _BELOW_ALL or self.high is not _ABOVE_ALL

    def _formula(self, text: str, **more: Node) -> Node:
        """In a and b, the arguments; and in lo and hi, the limits of the uniform, normal, gamma or beta beneath."""
        parts = {"a": _constant(self.first), "b": _constant(self.second)}
        limit = {
            "normal": "where(x == a, 0, (x - a) / b)",
            "lognormal": "where(log(max(x, 0)) == a, 0, (log(max(x, 0)) - a) / b)",
            "gamma": "where(x > 0, x / b, 0)",
            "beta": "clip(x, 0, 1)",
        }
        low, high = (
            formula(limit.get(self.kind, own), x=end, **parts)
            for own, end in (("max(a, x)", self.low), ("min(b, x)", self.high))
        )
        return formula(text, lo=low, hi=high, **parts, **more)

    def _mass(self, *, weighted: bool = False) -> Node:
        """The probability within the limits; if `weighted`, under the density x f(x) / mean."""
        shape = apply("+", self.first, ONE) if weighted else self.first
        function = {"gamma": "gammainc", "beta": "betainc"}.get(self.kind, "ndtr")
        given = {"gamma": [shape], "beta": [shape, self.second]}.get(self.kind, [])
        shift = " - b" * (weighted and function == "ndtr")
        return apply("-", *(apply(function, *given, self._formula(end + shift)) for end in ("hi", "lo")))

    @property
    def mean(self) -> Node:
        if self.kind == "uniform":
            return self._formula("(lo + hi) / 2")
        if self.kind == "loguniform":
            return self._formula("where(hi == lo, lo, (hi - lo) / log1p((hi - lo) / lo))")
        whole = {"normal": "a", "lognormal": "exp(a + b * b / 2)", "gamma": "a * b", "beta": "a / (a + b)"}[self.kind]
        if not self._is_truncated:
            return formula(whole, a=self.first, b=self.second)
        if self.kind != "normal":
            return self._formula(f"{whole} * part / mass", part=self._mass(weighted=True), mass=self._mass())
        return self._formula("a + b * (exp(-lo * lo / 2) - exp(-hi * hi / 2)) / sqrt(2 * pi) / mass", mass=self._mass())

    def parts(self, cuts: Sequence[Node]) -> list[tuple[Node, Node]]:
        """The mean and the probability of each interval into which these ascending numbers cut its range."""
        inner = [formula("clip(x, low, high)", x=cut, low=self.low, high=self.high) for cut in cuts]
        below, found = [ZERO, *map(self._probability_below, inner), ONE], []
        for (low, high), (before, after) in zip(pairwise([self.low, *inner, self.high]), pairwise(below), strict=True):
            own, chance = replace(self, low=low, high=high).mean, apply("-", after, before)
            # An interval that is all but empty has no mean that rounding would leave, and needs none.
            found.append((formula("where(p > 1e-12, own, whole)", p=chance, own=own, whole=self.mean), chance))
        return found

    def _probability_below(self, x: Node) -> Node:
        if not self.kind.endswith("uniform"):
            return apply("/", replace(self, high=x)._mass(), self._mass())
        share = "(x - lo) / (hi - lo)" if self.kind == "uniform" else "log(x / lo) / log(hi / lo)"
        return self._formula(f"where(x >= hi, 1, where(x <= lo, 0, {share}))", x=x)

    @property
    def step(self) -> Step:
        if self.kind.endswith("uniform"):
            text = "lo + (hi - lo) * u" if self.kind == "uniform" else "lo * exp(log(hi / lo) * u)"
            return Step(self._formula(text, u=stream("uniform", self.name)), {})
        shapes = {"gamma": "a", "beta": "ab"}.get(self.kind, "")
        draw, memories = stream("normal", self.name), {}
        if shapes or self._is_truncated:
            operands = map(self._formula, [*shapes, "lo", "hi"])
            draw = apply(f"{self.kind.removeprefix('log')} between", *operands, stream("stream", self.name))
        if self.autocorrelation:
            past = symbol(f"past {self.name}")
            text = "where(z < start, rho * z + sqrt((1 - rho) * (1 + rho)) * e, e)"
            draw = memories[past.name] = formula(
                text, z=past, start=number(NO_PAST), rho=_constant(self.autocorrelation), e=draw
            )
        scaled = {"normal": "a + b * z", "lognormal": "exp(a + b * z)", "gamma": "b * z", "beta": "z"}[self.kind]
        return Step(self._formula(scaled, z=draw), memories)

    def requirements(self) -> Iterator[Requirement]:
        of_first, of_second = {
            "normal": ("", "sd"),
            "lognormal": ("", "sigma"),
            "gamma": ("shape", "scale"),
            "beta": ("a", "b"),
            "loguniform": ("low", ""),
        }.get(self.kind, ("", ""))
        for name, value in ((of_first, self.first), (of_second, self.second)):
            if name in ("sd", "sigma", "scale"):
                yield _requirement(self.kind, value, "x >= 0", f"{name} must be at least 0")
            elif name:
                yield _requirement(self.kind, value, "x > 0", f"{name} must be above 0")
        if self.kind.endswith("uniform"):
            yield _requirement(
                self.kind, self._formula("hi - lo"), "x >= 0", "the width of its range must be at least 0"
            )
        elif self._is_truncated:
            words = f"the probability between min and max must be at least {LEAST_MASS}"
            yield _requirement(self.kind, self._mass(), f"x >= {LEAST_MASS}", words)
        if self.autocorrelation:
            yield _requirement("autocorrelation", self.autocorrelation, "abs(x) < 1", "it must be above -1 and below 1")


@dataclass(frozen=True)
class Discrete:
    """A choice among values. `rows` has one row of weights or, for a Markov chain, a row for each previous value."""

    name: str
    kind: str
    values: Sequence[Node]
    rows: Sequence[Sequence[Node]]

    @property
    def shares(self) -> list[Node]:
        """In the long run."""
        return _normalised(self.rows[0] if self.kind == "choice" else _stationary(self.rows))

    @property
    def mean(self) -> Node:
        return sum_of(apply("*", *pair) for pair in zip(self.shares, self.values, strict=True))

    @property
    def step(self) -> Step:
        count, u, past = len(self.values), stream("coarse uniform", self.name), symbol(f"past {self.name}")
        laws = [*map(_normalised, self.rows if self.kind == "markov" else ()), self.shares]
        index = ZERO
        if self.kind == "choice" and len(set(self.rows[0])) == 1:
            index = formula("floor(u * count)", u=u, count=number(count))
        else:
            bounds = zip(*(accumulate(law[:-1], partial(apply, "+")) for law in laws), strict=True)
            for position, bound in enumerate(bounds, start=1):
                index = apply("where", apply("<", u, in_turn(bound, past)), index, number(position))
        is_counted = list(self.values) == list(map(number, range(count)))
        value = index if is_counted else in_turn(list(map(_constant, self.values)), index)
        return Step(value, {past.name: index} if self.kind == "markov" else {})

    def requirements(self) -> Iterator[Requirement]:
        for position, row in enumerate(self.rows, start=1):
            key = "weights" if self.kind == "choice" else f"markov, row {position}"
            yield _requirement(key, reduce(partial(apply, "min"), row), "x >= 0", "every entry must be at least 0")
            if self.kind == "choice":
                yield _requirement(key, sum_of(row), "x > 0", "their sum must be above 0")
            else:
                words = "a row has the probabilities of moving from one value to each, so it must sum to 1"
                yield _requirement(key, sum_of(row), f"abs(x - 1) <= {_ROW_ROUNDING}", words)


Noise = Continuous | Discrete


def _normalised(weights: Sequence[Node]) -> list[Node]:
    total = sum_of(weights)
    return [apply("/", weight, total) for weight in weights]


def _stationary(rows: Sequence[Sequence[Node]]) -> list[Node]:
    """Weights in proportion to the stationary law, by Grassmann, Taksar and Heyman's elimination.

    If the chain never goes from some state to an earlier one, all earlier states are transient, and have no weight.
    """
    matrix = [list(row) for row in rows]
    goes_back = {}
    for last in range(len(matrix) - 1, 0, -1):
        outflow = sum_of(matrix[last][:last])
        goes_back[last] = apply(">", outflow, ZERO)
        for row in matrix[:last]:
            row[last] = apply("/", row[last], apply("where", goes_back[last], outflow, ONE))
            row[:last] = [
                apply("+", own, apply("*", row[last], via)) for own, via in zip(row[:last], matrix[last], strict=False)
            ]
    weights = [ONE]
    for column in range(1, len(matrix)):
        inflow = sum_of(apply("*", weight, row[column]) for weight, row in zip(weights, matrix, strict=False))
        weights = [apply("where", goes_back[column], weight, ZERO) for weight in weights]
        weights.append(apply("where", goes_back[column], inflow, ONE))
    return weights
