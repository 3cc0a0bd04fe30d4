"""From a map's equations to its programs: the one that every set runs, and those for what doubles cannot follow."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import Any

from mapsweep.errors import InputError
from mapsweep.expression.arrays import SOURCES, lengths, unrolled
from mapsweep.expression.careful.cancellation import cancelling_nodes, sides_of, with_exponentials, without_cancellation
from mapsweep.expression.careful.margins import margins_of, with_margins
from mapsweep.expression.careful.regrouping import regrouped
from mapsweep.expression.careful.smoothness import has_switches, is_smooth_at_zero
from mapsweep.expression.careful.underflow import exactly_zero
from mapsweep.expression.graph import ONE, ZERO, Node, apply, dependents, names, number, rebuild, symbol, walk
from mapsweep.expression.parser import formula
from mapsweep.kernel.encoding import DEEP
from mapsweep.kernel.program import Fallback, Program, programs_of
from mapsweep.model.limits import MAX_OPERATIONS

FEW_DIGITS = 1e-6  # a difference this far below its terms is too rough to follow an orbit by
_RATIONAL = {"+", "-", "*", "/", "neg", "number", "symbol", "total", *SOURCES}


@lru_cache(maxsize=256)
def program_of(
    update: tuple[Node, ...],
    states: tuple[str, ...],
    forced: frozenset[str] = frozenset(),
    *,
    careful: bool = False,
    observed: tuple[Node, ...] = (),
) -> Program:
    traits: dict[str, Any] = {
        "is_smooth": is_smooth_at_zero(update, states),
        "has_switches": has_switches(update, states),
    }
    if not careful:
        first, seen = programs_of([update, observed], states, forced)
        return replace(first, observed=seen.step, **traits)
    update = with_exponentials(update, states)
    cancelling, margins, length = cancelling_nodes(update, states), margins_of(update, states), lengths(walk(update))
    # A model of + - * / alone keeps the bits of a plain loop until a set is seen to need more.
    is_exposed = bool(cancelling) and _is_rational(update, states)
    if length and (margins or any(is_exposed or not cancelling[node] for node in cancelling.keys() & length)):
        return program_of(_term_by_term(update, states), states, forced, careful=True, observed=observed)
    grouped = regrouped(update, margins)
    margins = margins if grouped == update else margins_of(grouped, states)
    exposed = list(cancelling) if is_exposed else []
    alarms = [
        formula("abs(difference) < share * abs(sides)", difference=node, sides=sides_of(node), share=number(FEW_DIGITS))
        for node in exposed
    ]
    uncancelled = without_cancellation(update, cancelling)
    forms = [
        update if exposed else uncancelled,
        uncancelled,
        with_margins(grouped, states, margins, cancelling if grouped == update else cancelling_nodes(grouped, states)),
        alarms,
        observed,
    ]
    all_states = [*states, *(margin.state.name for margin in margins)]
    first, second, third, rough, seen = programs_of(forms, all_states, forced)
    members = tuple(tuple(states.index(member.name) for member in margin.members) for margin in margins)
    always = bool(exposed) or any(margin.coupled for margin in margins)
    bare, extended = (replace(each, is_extended=True, observed=seen.step, **traits) for each in (second, third))
    if not exposed:
        bare = replace(bare, in_doubles=replace(first, observed=seen.step))
        extended = extended if margins else bare
    return replace(first, observed=seen.step, **traits, fallback=Fallback(extended, bare, members, rough.step, always))


def _term_by_term(update: Sequence[Node], states: Sequence[str]) -> tuple[Node, ...]:
    """With its totals written out, so that each term can be rewritten in its own way."""
    update = tuple(unrolled(update))
    if (size := len(dependents(update, states))) > MAX_OPERATIONS:
        raise InputError(
            f"model.equations: to keep the digits of its frequencies or differences, its sums must be written out,"
            f' in {size:,} operations; the limit is {MAX_OPERATIONS:,}. Set arithmetic = "plain" to run it as it stands'
        )
    return update


def _is_rational(update: Sequence[Node], states: Sequence[str]) -> bool:
    others = [node for node in walk(update) if node.op not in _RATIONAL]
    powers = [node for node in others if node.op == "^" and node.args[1].op == "number"]
    rest = set(others) - {node for node in powers if node.args[1].value.is_integer()}
    return set(names(*rest)).isdisjoint(states)


@lru_cache(maxsize=64)
def with_loss_flags(program: Program) -> Program:
    """The program with more states: one that turns to 1 when digits are lost, and one that follows each margin until
    it first has few digits or is crossed."""
    assert program.fallback
    tiny = [
        apply("and", apply("<", apply("abs", node), number(DEEP)), apply("not", exact))
        for node, exact in zip(program.step, exactly_zero(program.step), strict=True)
    ]
    lost = reduce(partial(apply, "or"), [*tiny, *program.fallback.alarms])
    notes = [apply("where", lost, ONE, symbol(f"x{program.size}"))]
    for index, members in enumerate(program.fallback.margins, start=program.size + 1):
        margin = reduce(partial(apply, "-"), [program.step[member] for member in members], ONE)
        parts = {"margin": margin, "noted": symbol(f"x{index}"), "few": number(FEW_DIGITS)}
        notes.append(formula("where(noted < few, noted, margin)", **parts))
    return program.with_states(notes)


def sums_in(program: Program) -> list[Node]:
    """Those that depend on the states, other than the terms of a total."""
    arrays = lengths(order := walk(program.step))
    return [node for node in order if node.op in ("+", "-") and node not in arrays]


@lru_cache(maxsize=64)
def with_cancellation_flag(program: Program) -> Program:
    """The program with one more state, a share.

    That turns to 0 when a sum is below that share of its first term, or a state changes by less than that share.
    """
    moving = [(node, state) for node, state in zip(program.step, program.states, strict=True) if node.args]  # no lags
    differences = [*sums_in(program), *(apply("-", *pair) for pair in moving)]
    share = symbol(f"x{program.size}")
    signs = [formula("abs(d) < share * abs(a)", d=node, a=node.args[0], share=share) for node in differences]
    return program.with_states(
        [apply("where", reduce(partial(apply, "or"), signs, apply("<", share, ZERO)), ZERO, share)]
    )


@lru_cache(maxsize=64)
def with_fewer_bits(program: Program, bits: int) -> Program:
    """The program with its states, and the terms of its sums, rounded to so many bits fewer.

    A term that a sum would absorb is first raised to a few of the last bits that are left, so that its loss shows.
    """
    sums = set(sums_in(program))

    def rounded(x: Node) -> Node:
        """By Veltkamp's split."""
        return formula("s * x - (s * x - x)", x=x, s=number(2**bits + 1))

    def raised(term: Node, other: Node) -> Node:
        least = formula("share * abs(other)", share=number(2.0 ** (bits - 50)), other=other)
        return formula("where(abs(term) < least, sign(term) * least, term)", term=term, least=least)

    def with_loss(old: Node, new: Node) -> Node:
        if old not in sums:
            return new
        first, second = new.args
        return apply(new.op, rounded(raised(first, second)), rounded(raised(second, first)))

    step = rebuild(program.step, with_loss)
    step = [node if index in program.moduli else rounded(node) for index, node in enumerate(step)]
    return replace(program, step=tuple(step), fallback=None, in_doubles=None)


@lru_cache(maxsize=64)
def with_unit_vectors(program: Program) -> Program:
    """The program with two more states for each angle, which add up its cosine and its sine."""
    sums: list[Node] = []
    for index, modulus in program.moduli.items():
        for function in ("cos", "sin"):
            parts = {"total": symbol(f"x{program.size + len(sums)}"), "x": symbol(f"x{index}"), "m": modulus}
            sums.append(formula(f"total + {function}(2 * pi * x / m)", **parts))
    return program.with_states(sums)
