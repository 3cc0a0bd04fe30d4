"""Call a user's function with a value for each name, whichever way it takes and gives them."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from mapsweep.errors import InputError
from mapsweep.model.traced.branches import NoValue, Untraceable
from mapsweep.model.traced.values import TracedArray, Uses


class WrongCount(Untraceable):
    """The function returns more or fewer values than there are states."""


class _Unset(WrongCount, NoValue):
    """An array is too long for what is put into it, or a way through the `if`s sets no value."""


@dataclass(frozen=True)
class Arguments:
    """Those that get a value. One whose default is not a number keeps it."""

    signature: inspect.Signature
    names: tuple[str, ...]
    positional: tuple[str, ...]  # without t
    defaults: dict[str, float]
    starred: str | None

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Arguments":
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            raise InputError(f"from_function: expected a Python function, not {function!r}") from None
        names, positional, defaults, starred = [], [], {}, None
        for name, argument in signature.parameters.items():
            default = argument.default
            if isinstance(default, Real) and not isinstance(default, bool) and math.isfinite(default):
                defaults[name] = float(default)
            elif default is not argument.empty or argument.kind is argument.VAR_KEYWORD:
                continue
            if argument.kind is argument.VAR_POSITIONAL:
                starred = name
                continue
            names.append(name)
            if name != "t" and argument.kind is not argument.KEYWORD_ONLY:
                positional.append(name)
        return cls(signature, tuple(names), tuple(positional), defaults, starred)


@dataclass(frozen=True)
class Roles:
    states: tuple[str, ...] = ()  # empty while they are to be the leading arguments, or the keys that it returns
    packed: str | None = None  # the argument that holds all the states
    buffer: str | None = None  # the one into which it writes the next state
    vectors: Mapping[str, Any] = field(default_factory=dict)  # by argument: the names of its entries
    dicts: frozenset[str] = frozenset()  # those in which it looks names up


def call(
    function: Callable[..., Any], arguments: Arguments, roles: Roles, value_of: Callable[[str], Any], uses: Uses
) -> dict[str, Any]:
    """The next value of each state."""
    result = result_of(function, arguments, roles, value_of, uses)
    uses.returns_dict |= isinstance(result, Mapping)
    return _by_state(result, roles.states or _states(result, arguments, roles))


def result_of(
    function: Callable[..., Any],
    arguments: Arguments,
    roles: Roles,
    value_of: Callable[[str], Any],
    uses: Uses | None = None,
) -> Any:
    """What it returns, or else the array that it writes into. `uses` is what earlier calls have shown."""
    uses = uses or Uses()

    def array(names: Any) -> Any:
        values = np.array(np.frompyfunc(value_of, 1, 1)(np.array(names, dtype=object)).tolist())
        return values.view(TracedArray) if values.dtype == object else values

    bound = arguments.signature.bind_partial()
    if arguments.starred or any(each.kind is each.POSITIONAL_ONLY for each in arguments.signature.parameters.values()):
        bound.apply_defaults()  # Otherwise the function's own stand, which may have been adapted.
    given = bound.arguments
    given |= {name: value_of(name) for name in arguments.names}
    given |= {name: array(names) for name, names in roles.vectors.items()}
    if arguments.starred:
        given[arguments.starred] = tuple(given[arguments.starred])
    if roles.packed:
        given[roles.packed] = array(roles.states)
    if roles.buffer:
        given[roles.buffer] = np.zeros_like(array(roles.states))
    target = given.get(roles.buffer or roles.packed or "")
    before = [] if target is None else list(target)
    result = function(*bound.args, **bound.kwargs)
    is_written = target is not None and any(old is not new for old, new in zip(before, target, strict=True))
    uses.fills_buffer |= is_written
    if result is not None:
        uses.returns_value = True
        return result
    if target is None or (uses.returns_value and not is_written):
        raise NoValue("it returns nothing; return the next value of each state")
    uses.leaves_unchanged |= not is_written
    return target


def _values(result: Any) -> list[Any]:
    return np.asarray(result, dtype=object).ravel().tolist()


def _states(result: Any, arguments: Arguments, roles: Roles) -> Sequence[str]:
    if isinstance(result, Mapping):
        return list(result)
    size, free = len(_values(result)), [name for name in arguments.positional if name not in roles.vectors]
    # A table of values comes from a matrix times what was meant as an array.
    if size > len(free) or size not in (1, *np.asarray(result, dtype=object).shape):
        raise WrongCount(f"it returns {size} values, but its first {size} arguments cannot be the states")
    return free[:size]


def _by_state(result: Any, states: Sequence[str]) -> dict[str, Any]:
    if isinstance(result, Mapping):
        if set(result) != set(states):
            raise OtherKeys(list(result), states)
        result = [result[state] for state in states]
    values = _values(result)
    if any(value is None for value in values):
        raise _Unset("it leaves one of the values that it returns unset")
    if len(values) != len(states):
        raise WrongCount(f"it returns {len(values)} values for the {len(states)} states {list(states)}")
    return dict(zip(states, values, strict=True))


class OtherKeys(WrongCount):
    def __init__(self, keys: list[str], states: Sequence[str]) -> None:
        self.keys = keys
        super().__init__(f"it returns {keys}, but the states are {list(states)}")
