"""Follow every way through a function's `if`s, by calling it once for each, and join the results with `where`."""

import dis
import math
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.graph import ZERO, Node, apply, names, number

MAX_PATHS = 4096
MAX_DECISIONS = 250  # on one path

Update = dict[str, Node]


class Untraceable(Exception):
    """The function did something that has no form as an equation. The message says what to write instead."""


class NoValue(Untraceable):
    """The function gives no next state, as where an `if` and its `elif`s have no `else`."""


@dataclass
class _Path:
    script: list[bool]  # the first decisions; any more are true
    period: int | None
    decided: dict[Node, bool] = field(default_factory=dict)


_path: ContextVar[_Path] = ContextVar("path")


def decide(condition: Node) -> bool:
    path = _path.get()
    if not names(condition):
        return bool(evaluate([condition], {})[0])
    if condition not in path.decided:
        if len(path.decided) == MAX_DECISIONS:
            raise Untraceable("the length of a loop depends on a state or a parameter; give it a fixed one")
        path.decided[condition] = path.script[len(path.decided)] if len(path.decided) < len(path.script) else True
    return path.decided[condition]


def whole_number(node: Node) -> int:
    """An index that depends on t alone has one of a few values."""
    if set(names(node)) - {"t"}:
        raise Untraceable(
            "it uses a state or a parameter as a whole number; choose between values with np.where, and keep sizes "
            "out of the arguments"
        )
    if (period := _path.get().period) is None:
        raise Untraceable("it uses t, so give period=, after which t repeats")
    values = np.unique(evaluate([node], {"t": np.arange(period)})[0]).tolist()
    while (half := len(values) // 2) > 0:
        values = values[:half] if decide(apply("<", node, number(values[half]))) else values[half:]
    if not (math.isfinite(values[0]) and values[0].is_integer()):
        raise Untraceable(f"it uses {values[0]:g} as a whole number")
    return int(values[0])


def explored(call: Callable[[], Update], period: int | None) -> Update:
    """A way that ends in a `raise`, or with no value for want of an `else`, gives NaN, unless all do."""
    paths, raised = 0, []

    def follow(script: list[bool]) -> Update | None:
        nonlocal paths
        if (paths := paths + 1) > MAX_PATHS:
            raise Untraceable(
                f"there are over {MAX_PATHS:,} ways through its `if`s; write np.where(a < b, x, y) for some"
            )
        token = _path.set(path := _Path(script, period))
        try:
            result = call()
        except Exception as error:
            if not (path.decided and (_is_deliberate(error) or _lacks_else(error))):
                raise
            raised.append(error)
            result = None
        finally:
            _path.reset(token)
        conditions, decisions = list(path.decided), list(path.decided.values())
        for depth in reversed(range(len(script), len(conditions))):
            result = _joined(conditions[depth], result, follow([*decisions[:depth], False]))
        return result

    if (update := follow([])) is None:
        raise raised[0]
    return update


def _lacks_else(error: Exception) -> bool:
    """Whether nothing was returned, a variable was never set, or a helper's None was used in arithmetic."""
    return isinstance(error, NoValue | UnboundLocalError) or (isinstance(error, TypeError) and "NoneType" in str(error))


def _is_deliberate(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    is_users = trace and not trace.tb_frame.f_globals.get("__name__", "").startswith(("numpy", "mapsweep."))
    return bool(trace and is_users and dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS")


def _joined(condition: Node, yes: Update | None, no: Update | None) -> Update | None:
    if yes and no and yes.keys() != no.keys():
        raise Untraceable(f"it returns {list(yes)} in one branch and {list(no)} in another")
    nothing = dict.fromkeys(yes or no or (), apply("/", ZERO, ZERO))
    yes, no = yes or nothing, no or nothing
    return {
        key: yes[key] if yes[key] is no[key] else apply("where", condition, yes[key], no[key]) for key in nothing
    } or None
