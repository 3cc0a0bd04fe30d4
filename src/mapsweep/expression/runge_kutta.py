"""How a flow is solved: substeps of the explicit Runge-Kutta method of order 8 by Dormand and Prince, DOP853.

    k_i = f(y + h sum_j a_ij k_j, s + c_i h),    y(s + h) = y + h sum_j b_j k_j

The method and its two embedded error estimates are in Hairer, Norsett and Wanner, Solving Ordinary Differential
Equations I (1993), section II.10. The coefficients are SciPy's. Each set has its own substeps h, with four differences
from the usual control of their length:

- h changes only by a few fixed factors. So nearby states take the very same substeps, and the map is smooth to rounding
  except on a few surfaces, where it jumps by less than the tolerance. Newton's method needs that.
- The error of each state is relative, with no absolute floor. So a trough of e^-200 is accurate, and stays positive.
- A *probe*, a tangent v with dv/ds = Df v, is integrated too, and its error is controlled. At an equilibrium, or for an
  absent species, the state has no error at any h, but the multipliers do. The probe depends on the state alone, so a
  step has the same substeps whatever other tangent goes with it.
- The last few substeps are shorter. Where a mode decays fast, most of a substep's error lies in it, and is soon gone.
  The error at the step's end is then mostly that of the last few, and it falls tenfold for two more substeps.

The parts of f that depend on the time alone are its *forcing*. Its value at the end of one substep serves for the
start of the next.

This module gives everything as graphs, over the *carried* symbols of `flow.slot`. The loops, over the substeps and
over the stages, are in `solve` for NumPy and in `kernel.lanes.integration` for the kernels.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, reduce
from math import cos, inf, nan
from sys import float_info
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.expression.calculus import cancellation_scales, differentiate
from mapsweep.expression.flow import FRACTION, Status, System, slot
from mapsweep.expression.graph import (
    ONE,
    ZERO,
    Node,
    any_of,
    apply,
    as_number,
    dependents,
    number,
    replaced,
    select,
    substitute,
    sum_of,
    symbol,
    walk,
)
from mapsweep.expression.operations import DEFINED_EVERYWHERE
from mapsweep.expression.parser import formula

Floats = NDArray[np.float64]

MOST_SUBSTEPS = 20_000  # in one step, counting those that are rejected
STAGES = 12  # the first is at the substep's start, and the last at its end
STATUS, LENGTH = slot("status"), slot("length")  # LENGTH is h
SUMS = ("mean slope", "fifth-order error", "third-order slope")  # of the stages, with the weights of `Tableau.sums`

_TOLERANCE, _ATTEMPTS = slot("input", 0), slot("attempts")
_PROBE_TOLERANCE = 10  # times that of the states
# For so many substeps before the end, but for no more than _LONGEST, h is chosen for an error so many times less.
_LAST_SUBSTEPS, _LAST_ACCURACY = 5, 32
_SUBSTEPS_WITH_EXTREMES = 16 * MOST_SUBSTEPS  # Each turn of an observed expression takes a few dozen.
_ROUNDING = 2.0**-48  # an error below this share of a derivative's terms, or of the step's time, cannot be lessened
_STABLE = 3.1  # h |df_i/dy_i| is kept below this. The method is stable for h times a decay rate of up to 6.3
_LONGEST, _LONGEST_WITH_SWITCHES = 1 / 16, 1 / 256  # h. Stages are up to 0.27 h apart, and see nothing in between
_NEGLIGIBLE = 2.0**-26  # an h in which a state may leave zero, or an extreme be passed, with no further control
_UNDERFLOW, _OVERFLOW = 1e-290, 1e150


class Tableau(NamedTuple):
    times: Floats  # c, as (stage,)
    weights: Floats  # a, as (stage, stage)
    sums: Floats  # the weights of each of SUMS, as (sum, stage)


@cache
def tableau() -> Tableau:
    from scipy.integrate import DOP853

    return Tableau(DOP853.C, DOP853.A, np.array([DOP853.B, DOP853.E5[:STAGES], DOP853.B - DOP853.E3[:STAGES]]))


class Substep(NamedTuple):
    """The graphs of one attempt at a substep. A loop repeats it while STATUS is RUNNING."""

    forcing: dict[str, Node]  # over FRACTION, by the name of its symbol in the slopes. That symbol is carried
    slopes: dict[str, Node]  # by the name of each integrated symbol: the rows, and then the probe
    first: dict[str, Node]  # of each carried symbol, over the inputs
    # The same after the attempt. They also use the `sum_name`s, and the `last_name` of each forcing.
    # A finished set keeps its results.
    following: dict[str, Node]
    results: dict[str, Node]  # by the name of each result's slot, over the carried symbols


def sum_name(kind: str, integrated: str) -> str:
    """The name of one of SUMS, for one integrated symbol."""
    return f"{kind} of {integrated}"


def last_name(forcing: str) -> str:
    """The name of a forcing's value at the last stage."""
    return f"last {forcing}"


def _sum(kind: str, integrated: Node) -> Node:
    return symbol(sum_name(kind, integrated.name))


def _greatest(nodes: Iterable[Node]) -> Node:
    return reduce(_at_least, nodes)


def _at_least(a: Node, b: Node) -> Node:
    """max(a, b), in one instruction where `max` takes three. It is NaN only if a is."""
    return select(a < b, b, a)


def _at_most(a: Node, b: Node) -> Node:
    return select(b < a, b, a)


def _at(roots: Iterable[Node], values: dict[Node, Node]) -> list[Node]:
    return substitute(roots, {key.name: value for key, value in values.items()})


@lru_cache(maxsize=64)
def substep_of(system: System) -> Substep:
    states, probes = system.rows[: system.size], [slot("probe", index) for index in range(system.size)]
    along_probe = {y.name: v for y, v in zip(states, probes, strict=True)}
    derivatives = [*system.derivatives, *differentiate(system.derivatives[: system.size], along_probe)]
    forcing, slopes = _with_forcing_apart(system, dict(zip([*system.rows, *probes], derivatives, strict=True)))
    longest = _LONGEST_WITH_SWITCHES if system.has_switches else _LONGEST

    # Kahan's compensated sum keeps a conserved total, such as S + I + R, to the rounding of a single addition.
    changes = {y: LENGTH * _sum(SUMS[0], y) for y in slopes}
    changes |= {y: changes[y] - slot("compensation", index) for index, y in enumerate(states)}
    end = {y: y + change for y, change in changes.items()}
    end[FRACTION] = formula("where(h < 1 - s, s + h, 1)", h=LENGTH, s=FRACTION)
    end |= (last_forcing := {symbol(name): symbol(last_name(name)) for name in forcing})
    moved = end | {slot("compensation", index): end[y] - y - changes[y] for index, y in enumerate(states)}
    for index, (y, v) in enumerate(zip(states, probes, strict=True)):
        moved[y] = select(abs(end[y]) < _UNDERFLOW, 0, end[y])  # A subnormal state could grow back, with no digits.
        moved[v] = _bounded(end[v])
        moved |= _extremes("least state", "greatest state", index, _at([_as_double(system, index)], end)[0])
    for index, value in enumerate(_at(system.observed, end)):
        moved |= _extremes("low", "high", index, value)

    controlled = {y: slopes[y] for y in (*system.rows[: system.size + len(system.observed)], *probes)}
    error = _error(system, controlled, end, last_forcing)
    rates = [abs(differentiate([slopes[y]], {y.name: ONE})[0]) for y in states]
    parts = {"error": error, "load": LENGTH * _greatest(rates) * (1 / _STABLE)}
    is_running = STATUS.equals(Status.RUNNING)
    is_accepted = is_running & formula("error <= 1 and load <= 1.5", **parts)
    for passed in _passed_extremes(system, end):
        is_accepted &= apply("not", passed)
    following = {key: select(is_accepted, value, key) for key, value in moved.items()}
    is_near_end = ONE - end[FRACTION] < _at_most(LENGTH * _LAST_SUBSTEPS, number(_LONGEST))
    weighted = parts | {"error": error * select(is_near_end, _LAST_ACCURACY, 1)}
    # The error goes as h^8, so it grows 6 times as h grows by 1.25, and 256 times as h doubles.
    longer = "where(error < 0.002 and load < 0.5, 2, where(error < 0.08 and load < 0.8, 1.25, 1))"
    after_success = formula(f"where(error > 0.6 or load > 1, 0.8, {longer})", **weighted)
    factor = select(is_accepted, after_success, formula("where(error < 200 and load < 4, 0.5, 0.25)", **parts))
    following[LENGTH] = _at_most(_at_most(LENGTH * factor, number(longest)), ONE - following[FRACTION])
    following[_ATTEMPTS] = _ATTEMPTS + as_number(is_running)
    following[STATUS] = select(is_running, _status(system, probes, slopes, following), STATUS)
    rescaled = _rescaled(system, following | {e: e for e in _exponents(system)}, probes)
    following |= {key: select(is_running, new, key) for key, new in rescaled.items() if new is not following.get(key)}
    first_forcing = dict(zip(forcing, _at(forcing.values(), {FRACTION: ZERO}), strict=True))
    return Substep(
        forcing=forcing,
        slopes={y.name: slope for y, slope in slopes.items()},
        first={key.name: value for key, value in _first(system, probes, longest).items()} | first_forcing,
        following={key.name: value for key, value in following.items()},
        results={key.name: value for key, value in _results(system).items()},
    )


def _with_forcing_apart(system: System, slopes: dict[Node, Node]) -> tuple[dict[str, Node], dict[Node, Node]]:
    """The largest parts that depend on the time alone, by name, and the slopes with those names in their place."""
    roots = list(slopes.values())
    timed = dependents(roots, [FRACTION.name])
    moving = dependents(roots, {each.name for each in (*slopes, *_exponents(system))})
    used = dict.fromkeys([*(arg for node in moving for arg in node.args), *roots])
    parts = [node for node in used if node in timed and node not in moving]
    slots = {node: slot("forcing", index) for index, node in enumerate(parts)}
    stand_ins = {node: each.differs(0) if node.is_condition else each for node, each in slots.items()}
    forcing = {each.name: as_number(node) for node, each in slots.items()}
    return forcing, dict(zip(slopes, replaced(roots, stand_ins), strict=True))


def _bounded(probe: Node) -> Node:
    """Only the probe's relative changes matter, so it is held within the range of doubles."""
    size = _at_most(_at_least(abs(probe), number(1e-300)), number(1e100))
    return select(probe < 0, -size, size)


def _extremes(low: str, high: str, index: int, value: Node) -> dict[Node, Node]:
    least, greatest = slot(low, index), slot(high, index)
    return {least: apply("min", least, value), greatest: apply("max", greatest, value)}


def _error(system: System, slopes: dict[Node, Node], end: dict[Node, Node], last_forcing: dict[Node, Node]) -> Node:
    """The substep's estimated error, as a multiple of what is allowed, for the worst of the symbols in `slopes`.

    It is not finite if any stage is not, or if the slopes have no value at the substep's end.
    """
    fifths, thirds = [], []
    # An integral begins at zero, so even the rounding within its forcing shows, as in 1 + cos t near a zero.
    with_forcing = dict(zip(system.rows[system.size :], system.derivatives[system.size :], strict=True))
    scales = cancellation_scales(with_forcing.get(y, slope) for y, slope in slopes.items())
    laters = _at(slopes.values(), last_forcing)
    for (y, slope), scale, later in zip(slopes.items(), scales, laters, strict=True):
        tolerance = _TOLERANCE if y in system.rows else _TOLERANCE * _PROBE_TOLERANCE
        floor = LENGTH * scale
        if later is not slope:  # An inflow that rises to far above a minute state is placed in time only to rounding.
            floor += abs(later - slope)
        allowed = tolerance * _at_least(abs(y), abs(end[y])) + floor * _ROUNDING + 1e-300
        # A state that leaves zero as t^9 does has the same relative error however short the substep is.
        weight = select(y.equals(0), select(LENGTH < _NEGLIGIBLE, 0, LENGTH), LENGTH) / allowed
        fifths.append(abs(_sum(SUMS[1], y)) * weight)
        thirds.append(abs(_sum(SUMS[0], y) - _sum(SUMS[2], y)) * weight)
    error = _greatest(fifths)
    if not system.has_switches:  # The blend of the two estimates assumes that the derivatives are smooth.
        error = formula("where(a == 0, 0, a / sqrt(1 + 0.01 * (b / a)^2))", a=error, b=_greatest(thirds))
    may_be_undefined = any(node.op not in DEFINED_EVERYWHERE for node in walk(slopes.values()) if node.args)
    at_end = [abs(slope) for slope in _at(slopes.values(), end)] if may_be_undefined else []
    return select(sum_of([*fifths, *at_end]) < inf, error, inf)


def _passed_extremes(system: System, end: dict[Node, Node]) -> list[Node]:
    """For each observed expression, whether it turns within the substep, by more than the tolerance.

    The substep is then rejected, so the substeps close in on each extreme as a bisection does.
    """
    text = "sign(before) * sign(after) < 0 and h > least and h * min(abs(before), abs(after)) > tolerance * abs(value)"
    afters = _at(system.observed_slopes, end)
    return [
        formula(text, value=value, before=before, after=after, h=LENGTH, least=_NEGLIGIBLE, tolerance=_TOLERANCE)
        for value, before, after in zip(system.observed, system.observed_slopes, afters, strict=True)
    ]


def _status(system: System, probes: list[Node], slopes: dict[Node, Node], following: dict[Node, Node]) -> Node:
    states = system.rows[: system.size]
    most = MOST_SUBSTEPS if set(system.observed_slopes) <= {ZERO} else _SUBSTEPS_WITH_EXTREMES
    total = sum_of(abs(y) + abs(slopes[y]) for y in system.rows[: system.size + len(system.observed)])
    regrowing = [
        select(abs(v) < abs(following[v]), _at_least(abs(y), abs(v)), inf) for y, v in zip(states, probes, strict=True)
    ]
    causes = {
        Status.OVERFLOW: number(_OVERFLOW) < _greatest([ZERO, *(abs(following[y]) for y in states)]),
        Status.UNDEFINED: _ATTEMPTS.equals(0) & apply("not", total < inf),
        Status.UNDERFLOW: reduce(_at_most, regrowing) < _UNDERFLOW,
        Status.DONE: following[FRACTION].equals(1),
        Status.STIFF: following[_ATTEMPTS].equals(most),
    }
    status = number(Status.RUNNING)
    for code, holds in reversed(causes.items()):  # The first that holds is taken.
        status = select(holds, code, status)
    return status


def _first(system: System, probes: list[Node], longest: float) -> dict[Node, Node]:
    first = dict(zip(system.rows, system.starts, strict=True))
    first |= zip(_exponents(system), system.exponents, strict=True)
    first |= {FRACTION: ZERO, _ATTEMPTS: ZERO, STATUS: number(Status.RUNNING), LENGTH: number(longest / 2)}
    first |= {slot("compensation", index): ZERO for index in range(system.size)}
    first = _rescaled(system, first, [])
    for index, probe in enumerate(probes):
        y, share = first[slot("row", index)], 1 + cos(1 + 2.4 * index) / 2  # The shares have no symmetry.
        first[probe] = _bounded(select(abs(y) < 1e-100, 1, y) * share)
        (value,) = _at([_as_double(system, index)], first)
        first |= {slot("least state", index): value, slot("greatest state", index): value}
    for index, value in enumerate(_at(system.observed, first)):
        first |= {slot("low", index): value, slot("high", index): value}
    if system.exponents:  # A zero that is fed by another zero has no exponent until a first, short substep has passed.
        has_zero = any_of(start.equals(0) for start in system.starts[: system.size])
        first[LENGTH] = select(has_zero, _NEGLIGIBLE, first[LENGTH])
    return first


def _results(system: System) -> dict[Node, Node]:
    def if_done(node: Node) -> Node:
        return select(STATUS.equals(Status.DONE), node, nan)

    extremes = [slot(kind, index) for kind in ("low", "high") for index in range(len(system.observed))]
    results = {key: if_done(key) for key in (*system.rows, *extremes)}
    # A tangent that shrinks out of the range of doubles would stop at a subnormal number, which has no meaning.
    tangents = system.rows[system.size + 2 * len(system.observed) :]
    results |= {key: if_done(select(abs(key) < float_info.min, 0, key)) for key in tangents}
    results |= {key: key for key in (STATUS, _ATTEMPTS, *_exponents(system))}
    for index in range(system.size):
        low, high = slot("least state", index), slot("greatest state", index)
        results[slot("swing", index)] = formula("where(low < 0 and high > 0, max(-low, high), 0)", low=low, high=high)
    return results


def _exponents(system: System) -> list[Node]:
    return [slot("exponent", index) for index in range(len(system.exponents))]


def _power_of_two(exponent: Node) -> Node:
    return apply("power of two", apply("at most", apply("at least", exponent, number(-1023)), number(1000)))


def _as_double(system: System, index: int) -> Node:
    return slot("row", index) * _power_of_two(slot("exponent", index)) if system.exponents else slot("row", index)


def _rescaled(system: System, carried: dict[Node, Node], probes: list[Node]) -> dict[Node, Node]:
    """With the extended exponent, each mantissa is brought back near 1 between substeps, and its tangents with it.

    A state that is zero, or far below its inflow, takes its exponent from that inflow.
    """
    rescaled, count = dict(carried), len(system.exponents)
    for index, inflow in enumerate(_at(system.slope_exponents, carried)):
        mantissa, old = carried[slot("row", index)], carried[slot("exponent", index)]
        own = select(mantissa.equals(0), -inf, old + apply("binary exponent", mantissa))
        new = apply("at least", own, inflow - 60)
        rescaled[slot("exponent", index)] = new = select(new.equals(-inf), 0, apply("at most", new, ZERO))
        for key in (*system.rows[index::count], *probes[index : index + 1], slot("compensation", index)):
            if key in carried:
                rescaled[key] = carried[key] * _power_of_two(old - new)
    return rescaled


def solve(
    system: System, inputs: Sequence[Floats], function: Callable[[str], Callable[..., Floats]]
) -> dict[str, Floats]:
    """The results, by NumPy. `function` gives the function for each operation, and the inputs broadcast."""
    substep, (times, weights, sums) = substep_of(system), tableau()
    forcing_at, slopes_at, following = (
        _evaluator(graphs, function) for graphs in (substep.forcing, substep.slopes, substep.following)
    )
    given = {slot("input", index).name: value for index, value in enumerate(inputs)}
    shape, integrated = np.broadcast_shapes(*(each.shape for each in inputs)), list(substep.slopes)

    def stacked(values: dict[str, Floats]) -> Floats:
        rows = np.empty((len(integrated), *shape))
        for index, name in enumerate(integrated):
            rows[index] = values[name]
        return rows

    def combined(factors: Floats, stages: list[Floats]) -> Floats:
        """Added in order, so that a set's bits do not depend on the shape of the arrays."""
        return sum((factor * stage for factor, stage in zip(factors, stages, strict=False)), np.zeros(()))

    carried = _evaluator(substep.first, function)(given)
    while np.any(carried[STATUS.name] == Status.RUNNING):
        start, length, stages = stacked(carried), carried[LENGTH.name], list[Floats]()
        for time, factors in zip(times, weights, strict=True):
            forcing = forcing_at(given | {FRACTION.name: carried[FRACTION.name] + time * length})
            point = dict(zip(integrated, start + length * combined(factors, stages), strict=True))
            stages.append(stacked(slopes_at(given | point | forcing)))
        totals = {
            sum_name(kind, name): row
            for kind, factors in zip(SUMS, sums, strict=True)
            for name, row in zip(integrated, combined(factors, stages), strict=True)
        }
        last = {last_name(name): value for name, value in forcing.items()}
        carried = following(given | carried | totals | last)
    return _evaluator(substep.results, function)(carried)


def _evaluator(
    roots: dict[str, Node], function: Callable[[str], Callable[..., Floats]]
) -> Callable[[dict[str, Floats]], dict[str, Floats]]:
    """For graphs that are evaluated thousands of times: their order and their functions are looked up once."""
    order = walk(roots.values())
    numbers = {node: np.asarray(node.value) for node in order if node.is_number}
    symbols = [node for node in order if node.op == "symbol"]
    operations = [(node, function(node.op)) for node in order if node.args]

    def evaluated(values: dict[str, Floats]) -> dict[str, Floats]:
        known = numbers | {node: values[node.name] for node in symbols}
        for node, compute in operations:
            known[node] = compute(*map(known.__getitem__, node.args))
        return {name: known[root] for name, root in roots.items()}

    return evaluated
