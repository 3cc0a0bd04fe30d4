"""Find sin, cos and (-1)^t terms that do not repeat with model.period. Since t wraps round, they would jump."""

from collections.abc import Iterator

import numpy as np

from mapsweep.checks import shown
from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.graph import TIME, Node, names, symbol, walk
from mapsweep.expression.parser import parse
from mapsweep.expression.printing import text
from mapsweep.model.model import update_of
from mapsweep.sweep.planning.cases import Case
from mapsweep.sweep.planning.parameters import by_phase
from mapsweep.sweep.planning.set_space import SetSpace
from mapsweep.sweep.written.entries import parts_of

# Far above rounding, and low enough to notice 3.14 for pi.
_TOLERANCE = 1e-6
_ANY_STATE = 0.7


def unrepeating_terms(case: Case, sets: SetSpace) -> Iterator[str]:
    """A warning for each expression that has one."""
    model, draft = case.problem.model, case.draft
    if model.period is None:
        return
    roots = {
        draft.place("model", "equations") + f".{state}": node
        for state, node in zip(model.states, update_of(model), strict=True)
    }
    for name, entry in draft.sections["parameters"].items():
        where = draft.place("parameters", name)
        roots |= {where + suffix: parse(part, where) for suffix, part in parts_of(entry) if isinstance(part, str)}
    for where, root in roots.items():
        for term in _waves(root):
            if not _repeats(term, case, sets) and not _rectified(term, root, case, sets):
                yield (
                    f"{where}: {shown(text(term))} does not repeat after model.period = {model.period} steps, "
                    "so it jumps when t returns to 0"
                )
                break


def _waves(root: Node) -> Iterator[Node]:
    timed = {TIME}
    for node in walk([root]):
        if timed.intersection(node.args):
            timed.add(node)
            if node.op in ("sin", "cos") or (node.op == "^" and node.args[0].value == -1):
                yield node


def _rectified(term: Node, root: Node, case: Case, sets: SetSpace) -> bool:
    """Whether every use of the term has a shorter period than it has, as with abs(sin(...)) and sin(...)^2."""
    uses = [node for node in walk([root]) if term in node.args]
    return bool(uses) and all(
        (use.op in ("abs", "^") or (use.op == "*" and all("t" in names(arg) for arg in use.args)))
        and _repeats(use, case, sets)
        for use in uses
    )


def _repeats(term: Node, case: Case, sets: SetSpace) -> bool:
    model = case.problem.model
    assert model.period
    parameters = [symbol(name) for name in names(term) if name not in (*model.states, "t")]
    inputs = sets.inputs(case, sets.spread(16), case.sources(*parameters))
    values: dict[str, Floats | float] = dict.fromkeys(model.states, _ANY_STATE)
    values |= {
        node.name: each[..., :1]
        for node, each in zip(parameters, by_phase(case.problem, parameters, inputs), strict=True)
    }
    now, later = (evaluate([term], values | {"t": np.arange(model.period) + shift})[0] for shift in (0, model.period))
    return bool(np.allclose(now, later, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True))
