"""Turn a Python function into equations, by calling it with traced numbers."""

import traceback
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mapsweep.checks import checked_name
from mapsweep.errors import InputError
from mapsweep.expression.graph import CONDITIONS, Node, names, walk
from mapsweep.expression.printing import text
from mapsweep.model.notes import Notes
from mapsweep.model.traced.adapting import Adapter, plain_function
from mapsweep.model.traced.agreement import check_agreement
from mapsweep.model.traced.branches import Untraceable, Update
from mapsweep.model.traced.calling import Arguments
from mapsweep.model.traced.certainty import ArrayTrials, check_no_state_skipped, check_single_states
from mapsweep.model.traced.roles import Tracer, root

# A part that grows past this many operations becomes a term, which keeps every text within the parser's limits.
_LONGEST_PART = 40


def traced(
    given: Callable[..., Any], states: Sequence[str] | str | None, parameters: Any, period: int | None
) -> tuple[dict[str, str], dict[str, str], Notes]:
    """Its equations, its terms, and the defaults of its arguments."""
    function, where = plain_function(given), f"from_function({getattr(given, '__name__', type(given).__name__)})"
    arguments = Arguments.of(function)
    named = () if states is None else tuple(_names(states, f"{where}: states"))
    if states is not None and (not named or len(set(named)) < len(named)):
        raise InputError(f"{where}: states must name each state once, not {list(named)}")
    if isinstance(parameters, Mapping):
        parameters = {name: _names(each, f"{where}: parameters") for name, each in parameters.items()}
    elif parameters is not None:
        parameters = _names(parameters, f"{where}: parameters")
    called = function if hasattr(function, "__name__") or hasattr(function, "func") else function.__call__

    def described(copy: Callable[..., Any]) -> tuple[dict[str, str], dict[str, str], Notes]:
        update, notes = _update(Tracer(copy, arguments, period), function, named, parameters)
        return _described(update, notes, arguments, period, where)

    try:
        update, notes = _update(Tracer(Adapter()(called), arguments, period), function, named, parameters)
    except Exception as error:
        # It may edit a copy of a constant array.
        with suppress(Exception):
            return described(Adapter(arrays=True)(called))
        # Adapted, it hands libraries arrays of objects, which some refuse though they hold only constants.
        with suppress(Exception):
            if not isinstance(root(error), Untraceable):
                return described(function)
        raise _explained(error, where) from error
    return _described(update, notes, arguments, period, where)


def _names(given: Any, where: str) -> list[Any]:
    given = given.replace(",", " ").split() if isinstance(given, str) else given
    if not np.iterable(given):
        raise InputError(f"{where}: expected a list of names, not {given!r}")
    return [
        checked_name(name, where) if isinstance(name, str) or not np.iterable(name) else _names(name, where)
        for name in given
    ]


def _update(tracer: Tracer, real: Callable[..., Any], states: tuple[str, ...], parameters: Any) -> tuple[Update, Notes]:
    """And notes of what was only inferred, for later messages."""
    roles, update = tracer.found(states, parameters)
    if update != tracer.trace(roles):
        raise Untraceable("it gives another result each time that it is called; a map has no noise and no memory")
    arguments, roles = tracer.arguments, replace(roles, dicts=frozenset(tracer.uses.dicts))
    check_agreement(real, arguments, roles, update, tracer.period)
    trials = ArrayTrials(real, arguments, roles, update, tracer.period)
    by_place = bool(roles.packed) or not (states or tracer.uses.returns_dict)
    if by_place:
        check_no_state_skipped(arguments, roles)
    if not (states or roles.packed):
        check_single_states(trials, roles.states, by_place=by_place)
    declared = [*update, "t", *(parameters if isinstance(parameters, list) else ())]
    single = [
        name for name in names(*update.values()) if name not in declared and (roles.dicts or name in arguments.names)
    ]
    notes = Notes(possible_vectors=trials.possible_vectors(single))
    if states and not roles.packed:
        return update, notes
    taken = roles.packed or ", ".join(update)
    hint = f". from_function took {taken} for the state; if its parameters come first, give states="
    return update, replace(notes, hint=hint)


def _described(
    update: Update, notes: Notes, arguments: Arguments, period: int | None, where: str
) -> tuple[dict[str, str], dict[str, str], Notes]:
    used, defaults = names(*update.values()), arguments.defaults
    for name in used:
        if name != "t":
            checked_name(name, where)
    if "t" in used and period is None:
        raise InputError(f"{where}: it uses t, so give period=, after which t repeats")
    initial: dict[str, float | str] = {name: defaults[name] for name in update if name in defaults}
    own: dict[str, float | str] = {
        name: defaults[name] for name in used if name in defaults and name not in (*update, "t")
    }
    return *_written_out(update), replace(notes, initial=initial, defaults=own)


def _explained(error: Exception, where: str) -> InputError:
    libraries = (Path(__file__).parents[2], Path(np.__file__).parent)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not any(Path(frame.filename).is_relative_to(each) for each in libraries)]
    own = [frame for frame in own if not frame.filename.endswith(".pyx")]  # compiled libraries have relative paths
    place = f", line {own[-1].lineno}" + f" ({own[-1].line})" * bool(own[-1].line) if own else ""
    cause = root(error)
    reason = str(cause) if isinstance(cause, Untraceable) else f"it raised {type(cause).__name__}: {cause}"
    return InputError(f"{where}{place}: {reason}")


def _written_out(update: Mapping[str, Node]) -> tuple[dict[str, str], dict[str, str]]:
    """Equations and terms. Whatever is used twice is a term, so the text grows no faster than the graph."""
    order = walk(update.values())
    uses = Counter([*update.values(), *(arg for node in order for arg in node.args)])
    taken = {*update, *names(*update.values())}
    fresh = (name for index in count(1) if (name := f"term{index}") not in taken)
    named: dict[Node, str] = {}
    size: dict[Node, int] = {}
    for node in order:
        size[node] = bool(node.args) + sum(size[arg] for arg in node.args if arg not in named)
        # A condition is not a number, so it cannot be a term.
        if node.op not in CONDITIONS and size[node] > (1 if uses[node] > 1 else _LONGEST_PART):
            named[node] = next(fresh)
    equations = {state: named.get(node) or text(node, named) for state, node in update.items()}
    return equations, {name: text(node, named) for node, name in named.items()}
