"""From a map's equations to its programs: the one that every set runs, and those for what doubles cannot follow.

The `with_...` functions derive a program that also measures its own rounding errors, or makes them larger.

`expression.careful` describes the rewriting. A *margin* is 1 - p, for a frequency p that may near 1. An *alarm* is a
condition that holds when a difference, computed as it was written, has lost most of its digits.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, reduce

from mapsweep.errors import InputError
from mapsweep.expression.arrays import SOURCES, lengths, unrolled
from mapsweep.expression.careful.cancellation import cancelling_nodes, sides_of, with_exponentials, without_cancellation
from mapsweep.expression.careful.flows import with_careful_derivatives, with_careful_flow
from mapsweep.expression.careful.margins import margins_of, with_margins
from mapsweep.expression.careful.regrouping import regrouped
from mapsweep.expression.flow import FLOW, result, system_of, with_euler_step
from mapsweep.expression.graph import ONE, Node, any_of, apply, dependents, find, number, rebuild, select, symbol, walk
from mapsweep.expression.parser import formula
from mapsweep.expression.range_errors import exactly_zero
from mapsweep.expression.structure import has_switches, is_smooth_at_zero
from mapsweep.kernel.arithmetic import DEEP, EXTENDED
from mapsweep.kernel.program import Fallback, Program, programs_of
from mapsweep.kernel.step import Step
from mapsweep.model.limits import MAX_OPERATIONS

FEW_DIGITS = 1e-6  # a difference this far below its terms is too rough to follow an orbit by
_RATIONAL = {"+", "-", "*", "/", "neg", "symbol", "total", *SOURCES}


@lru_cache(maxsize=256)
def program_of(
    update: tuple[Node, ...],
    states: tuple[str, ...],
    forced: frozenset[str] = frozenset(),
    *,
    careful: bool = False,
    observed: tuple[Node, ...] = (),
) -> Program:
    """`update` has each state's next value, and `forced` names the parameters that differ by phase.

    With `careful`, differences that cancel are rewritten (`expression.careful`), and the program has a fallback.
    """
    has_flow = bool(find(update, FLOW))
    explicit = with_euler_step(update) if has_flow else update
    is_smooth, switches = is_smooth_at_zero(explicit, states), has_switches(explicit, states)

    def finished(program: Program, observing: Program) -> Program:
        return replace(program, observed=observing.step.equations, is_smooth=is_smooth, has_switches=switches)

    if not careful:
        return finished(*programs_of([update, observed], states, forced))
    if has_flow:  # It has no margins and no alarms.
        rewritten = with_careful_flow(update, states), with_careful_derivatives(observed)
        in_doubles = finished(*programs_of(rewritten, states, forced))
        extended = replace(in_doubles, arithmetic=EXTENDED, in_doubles=in_doubles)
        return replace(in_doubles, fallback=Fallback(extended, extended, (), (), always_possible=False))
    update = with_exponentials(update, states)
    cancelling, margins, arrays = cancelling_nodes(update, states), margins_of(update, states), lengths(walk(update))
    # A model of + - * / alone keeps the bits of a plain loop, until an alarm shows that a set needs more.
    has_alarms = bool(cancelling) and _is_rational(update, states)
    if arrays and (margins or any(has_alarms or not cancelling[node] for node in cancelling.keys() & arrays)):
        return program_of(_term_by_term(update, states), states, forced, careful=True, observed=observed)
    uncancelled = without_cancellation(update, cancelling)
    alarms = [abs(node) < number(FEW_DIGITS) * abs(sides_of(node)) for node in cancelling if has_alarms]
    if (grouped := regrouped(update, margins)) != update:
        margins, cancelling = margins_of(grouped, states), cancelling_nodes(grouped, states)

    # The three programs: in doubles; with the extended exponent; and with that and a state for each margin.
    forms = [update if has_alarms else uncancelled, uncancelled, with_margins(grouped, states, margins, cancelling)]
    all_states = [*states, *(margin.state.name for margin in margins)]
    *programs, alarming, observing = programs_of([*forms, alarms, observed], all_states, forced)
    in_doubles = finished(programs[0], observing)
    without_margins, extended = (replace(finished(each, observing), arithmetic=EXTENDED) for each in programs[1:])
    if not has_alarms:
        without_margins = replace(without_margins, in_doubles=in_doubles)
        extended = extended if margins else without_margins
    members = tuple(tuple(states.index(member.name) for member in margin.members) for margin in margins)
    always_possible = has_alarms or any(margin.coupled for margin in margins)
    return replace(
        in_doubles, fallback=Fallback(extended, without_margins, members, alarming.step.equations, always_possible)
    )


def _term_by_term(update: Sequence[Node], states: Sequence[str]) -> tuple[Node, ...]:
    """With its totals written out, so that each term can be rewritten in its own way."""
    update = tuple(unrolled(update))
    if (size := len(dependents(update, states))) > MAX_OPERATIONS:
        cause = f"to keep the digits of its frequencies or differences, its sums must be written out, in {size:,}"
        hint = f'the limit is {MAX_OPERATIONS:,}. Set arithmetic = "plain" to run it as it stands'
        raise InputError(f"{cause} operations", place="model.equations", hint=hint)
    return update


def _is_rational(update: Sequence[Node], states: Sequence[str]) -> bool:
    """Whether the states meet only + - * / and whole powers."""
    return all(
        node.op in _RATIONAL or (node.op == "^" and node.args[1].is_number and node.args[1].value.is_integer())
        for node in dependents(update, states)
    )


@lru_cache(maxsize=64)
def with_loss_flags(program: Program) -> Program:
    """The program with more states. The first turns to 1 when a state nears underflow or an alarm is raised.

    Then comes one for each margin, which follows the margin until it first has few digits or is crossed.
    """
    assert program.fallback
    following = program.step.equations
    is_exact = exactly_zero(following)
    is_tiny = [(abs(x) < DEEP) & apply("not", exact) for x, exact in zip(following, is_exact, strict=True)]
    flags = [select(any_of([*is_tiny, *program.fallback.alarms]), 1, symbol(f"x{program.size}"))]
    for index, members in enumerate(program.fallback.margins, start=program.size + 1):
        noted, margin = symbol(f"x{index}"), reduce(Node.__sub__, [following[member] for member in members], ONE)
        flags.append(select(noted < FEW_DIGITS, noted, margin))
    return program.with_states(flags)


@lru_cache(maxsize=64)
def with_cancellation_flag(program: Program) -> Program:
    """The program with one more state, which starts as a small fraction s.

    It turns to 0 when a sum a + b is below s |a|, or when a state changes by less than s times its next value.
    """
    step, share = program.step, symbol(f"x{program.size}")
    changes = [new - old for new, old in zip(step.equations, step.states, strict=True) if new.args]  # but not of lags
    cancels = [abs(node) < share * abs(node.args[0]) for node in (*step.sums, *changes)]
    return program.with_states([select(any_of([share < 0, *cancels]), 0, share)])


@lru_cache(maxsize=64)
def with_fewer_bits(program: Program, bits: int) -> Program:
    """The program with its states, and the terms of its sums, rounded to so many bits fewer.

    A term that a sum would absorb is first raised to a few of the last bits that are left, so that its loss shows.
    """
    sums = set(program.step.sums)

    def rounded(x: Node) -> Node:
        """By Veltkamp's split."""
        return formula("s * x - (s * x - x)", x=x, s=2**bits + 1)

    def raised(term: Node, other: Node) -> Node:
        least = number(2.0 ** (bits - 50)) * abs(other)
        return formula("where(abs(term) < least, sign(term) * least, term)", term=term, least=least)

    def with_loss(old: Node, new: Node) -> Node:
        if old not in sums:
            return new
        first, second = new.args
        return new.with_args([rounded(raised(first, second)), rounded(raised(second, first))])

    lossy = rebuild(program.step.equations, with_loss)
    step = Step(tuple(node if index in program.moduli else rounded(node) for index, node in enumerate(lossy)))
    return replace(program, step=step, fallback=None, in_doubles=None)


@lru_cache(maxsize=64)
def with_unit_vectors(program: Program) -> Program:
    """The program with two more states for each angle, which add up its cosine and its sine."""
    sums: list[Node] = []
    for index, modulus in program.moduli.items():
        angle = formula("2 * pi * x / m", x=symbol(f"x{index}"), m=modulus)
        for function in ("cos", "sin"):
            sums.append(symbol(f"x{program.size + len(sums)}") + apply(function, angle))
    return program.with_states(sums)


@lru_cache(maxsize=64)
def with_flow_results(program: Program) -> Program:
    """The program with more states: those that its flow reached, their swings, its status and its attempts."""
    flow = program.step.flow
    assert flow
    by_state = [result(kind, flow, index) for kind in ("row", "swing") for index in range(system_of(flow).size)]
    return program.with_states([*by_state, result("status", flow), result("attempts", flow)])
