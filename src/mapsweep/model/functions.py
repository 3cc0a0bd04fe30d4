"""Turn a Python function into equations, by calling it with traced numbers."""

import inspect
import math
import traceback
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mapsweep.checks import checked_name
from mapsweep.errors import InputError, suggestion
from mapsweep.expression import tracing
from mapsweep.expression.graph import CONDITIONS, Node, names, symbol, walk
from mapsweep.expression.printing import text
from mapsweep.expression.tracing import Traced, TracedArray, Untraceable, UsedAsArray, node_of
from mapsweep.model.limits import MAX_STATES
from mapsweep.model.notes import Notes

# A part that grows past this many operations becomes a term, which keeps every text within the parser's limits.
_LONGEST_PART = 40


def traced(
    function: Callable[..., Any], states: Sequence[str] | str | None, period: int | None
) -> tuple[dict[str, str], dict[str, str], Notes]:
    """Its equations, its terms, and the defaults of its arguments."""
    caller = _Caller(function)
    if isinstance(states, str):
        states = states.replace(",", " ").split()
    if states is not None:
        states = [checked_name(state, f"{caller.where}: states") for state in states]
        if not states or len(set(states)) < len(states):
            raise InputError(f"{caller.where}: states must name each state once, not {states}")
    try:
        update = _update(caller, states)
        if update != _update(caller, states):
            raise Untraceable("it gives another result each time that it is called; a map has no noise and no memory")
    except InputError:
        raise
    except Exception as error:
        raise _explained(error, caller.where) from error

    used = names(*update.values())
    for name in used:
        if name != "t":
            checked_name(name, caller.where)
    if "t" in used and period is None:
        raise InputError(f"{caller.where}: it uses t, so give period=, after which t repeats")
    initial: dict[str, float | str] = {name: caller.defaults[name] for name in update if name in caller.defaults}
    parameters = [name for name in used if name in caller.defaults and name not in (*update, "t")]
    return *_written_out(update), Notes(initial=initial, defaults={name: caller.defaults[name] for name in parameters})


class _Caller:
    """Calls the function with a symbol for each argument, but for those whose default is not a number."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Numba and np.vectorize keep the plain function.
        self.function = getattr(function, "py_func", getattr(function, "pyfunc", function))
        self.where = f"from_function({getattr(function, '__name__', type(function).__name__)})"
        try:
            self.signature = inspect.signature(self.function)
        except (TypeError, ValueError):
            raise InputError(f"from_function: expected a Python function, not {function!r}") from None
        self.symbols: list[str] = []
        self.positional: list[str] = []
        self.defaults: dict[str, float] = {}
        self.arguments: dict[str, Traced] = {}  # of the latest call
        for name, argument in self.signature.parameters.items():
            if argument.kind is argument.VAR_POSITIONAL:
                raise InputError(f"{self.where}: *{name} has no names; give each state and parameter an argument")
            default = argument.default
            if isinstance(default, Real) and not isinstance(default, bool) and math.isfinite(default):
                self.defaults[name] = float(default)
            elif default is not argument.empty or argument.kind is argument.VAR_KEYWORD:
                continue
            self.symbols.append(name)
            if name != "t" and argument.kind is not argument.KEYWORD_ONLY:
                self.positional.append(name)

    def __call__(self, packed: Sequence[str] | None = None) -> Any:
        """The result, with the `packed` states as one array in the first argument."""
        bound = self.signature.bind_partial()
        bound.apply_defaults()
        self.arguments = {name: Traced(symbol(name)) for name in self.symbols}
        bound.arguments.update(self.arguments)
        if packed:
            bound.arguments[self.positional[0]] = np.array([Traced(symbol(name)) for name in packed]).view(TracedArray)
        return self.function(*bound.args, **bound.kwargs)


def _update(caller: _Caller, states: list[str] | None) -> dict[str, Node]:
    if not caller.symbols:
        raise Untraceable("it has no argument for the state")
    try:
        result = caller()
        values = list(result.values()) if isinstance(result, Mapping) else _values(result)
        if states is None:
            states = list(result) if isinstance(result, Mapping) else _leading_arguments(caller, result)
    except Exception as error:
        if not _wants_array(error, caller):
            raise
        return _packed_update(caller, states or _packed_states(caller, error))
    # A state is an argument, or a key that the function looks up in one, as in state["x"].
    known = [*caller.symbols, *names(*map(node_of, values))]
    strangers = [state for state in states if state not in known]
    if strangers == states and caller.positional and not isinstance(result, Mapping):
        return _packed_update(caller, states)
    if strangers:
        hint = suggestion(str(strangers[0]), caller.symbols)
        raise Untraceable(f"the state {strangers[0]!r} is not an argument{hint}")
    return _by_state(result, states)


def _leading_arguments(caller: _Caller, result: Any) -> list[str]:
    size = len(_values(result))
    # A table of values comes from a matrix times what was meant as an array.
    if size > len(caller.positional) or size not in (1, *np.asarray(result, dtype=object).shape):
        raise _WrongCount(f"it returns {size} values, but its first {size} arguments cannot be the states")
    for name in caller.positional[:size]:
        if caller.arguments[name].used_as_dict:
            raise Untraceable(f"{name} is used as a dict, so name the states: return a dict, or give states=")
    return caller.positional[:size]


def _wants_array(error: Exception, caller: _Caller) -> bool:
    if isinstance(error, UsedAsArray):
        return bool(caller.positional) and caller.positional[0] in names(error.node)
    return bool(caller.positional) and (isinstance(error, _WrongCount) or not isinstance(_root(error), Untraceable))


def _packed_update(caller: _Caller, states: list[str]) -> dict[str, Node]:
    for name in set(states) & set(caller.symbols) - {caller.positional[0]}:
        raise Untraceable(f"{name!r} is both a state within {caller.positional[0]} and an argument of its own")
    return _by_state(caller(states), states)


def _packed_states(caller: _Caller, first_error: Exception) -> list[str]:
    """Names for the one length of array that the function accepts and gives back: x[0] is x0."""
    array = caller.positional[0]
    fitting: list[list[str]] = []
    for size in range(1, MAX_STATES + 1):
        states = [f"{array}{index}" for index in range(size)]
        try:
            result = caller(states)
            if isinstance(result, Mapping):
                states = list(result)
            if len(_by_state(result, states)) == size:
                fitting.append(states)
        except Exception as error:
            if isinstance(_root(error), Untraceable) and not isinstance(error, _WrongCount):
                raise
            if not isinstance(error, IndexError | ValueError | _WrongCount):
                first_error = error if isinstance(first_error, UsedAsArray) else first_error
        # One length more than the first that fits shows whether that is the only one.
        if fitting and size > len(fitting[0]):
            break
    if len(fitting) == 1:
        return fitting[0]
    if fitting or isinstance(first_error, UsedAsArray):
        raise Untraceable(f'{array} is an array of unknown length; name its entries, as in states=["x", "y"]')
    raise first_error


class _WrongCount(Untraceable):
    """The function returns more or fewer values than there are states."""


def _values(result: Any) -> list[Any]:
    if result is None:
        raise Untraceable("it returns nothing; return the next value of each state")
    return np.asarray(result, dtype=object).ravel().tolist()


def _by_state(result: Any, states: list[str]) -> dict[str, Node]:
    if isinstance(result, Mapping):
        if set(result) != set(states):
            raise Untraceable(f"it returns {list(result)}, but the states are {states}")
        result = [result[state] for state in states]
    values = _values(result)
    if any(value is None for value in values):
        raise _WrongCount("it leaves one of the values that it returns unset")
    if len(values) != len(states):
        raise _WrongCount(f"it returns {len(values)} values for the {len(states)} states {states}")
    return {state: node_of(value) for state, value in zip(states, values, strict=True)}


def _root(error: BaseException) -> BaseException:
    """NumPy reports a value that it could not store with an error of its own."""
    return error.__cause__ if isinstance(error.__cause__, Untraceable) else error


def _explained(error: Exception, where: str) -> InputError:
    libraries = (Path(tracing.__file__).parents[1], Path(np.__file__).parent)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not any(Path(frame.filename).is_relative_to(each) for each in libraries)]
    place = f", line {own[-1].lineno}" + f" ({own[-1].line})" * bool(own[-1].line) if own else ""
    cause = _root(error)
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
