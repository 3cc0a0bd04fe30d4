"""Find out which arguments are the states, by calling the function in one way after another."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from mapsweep.errors import suggestion
from mapsweep.expression.graph import names, symbol
from mapsweep.model.limits import MAX_STATES
from mapsweep.model.traced.branches import Untraceable, Update, explored
from mapsweep.model.traced.calling import Arguments, OtherKeys, Roles, WrongCount, call
from mapsweep.model.traced.values import Traced, UsedAsArray, Uses, node_of, noting

Reading = tuple[Roles, Update]

_NEVER_STATES = {"par", "pars", "param", "params", "parameters", "parms", "args"}
# These usually hold parameters, but allele frequencies and angles are states. So their place alone settles nothing.
_STATES_OR_PARAMETERS = {"p", "theta"}


class _WrongRoles(Untraceable):
    """It runs, but does not use its arguments as it would if they had these roles."""


class Tracer:
    def __init__(self, function: Callable[..., Any], arguments: Arguments, period: int | None) -> None:
        self.function, self.arguments, self.period = function, arguments, period
        self.uses = Uses()  # of the latest trace

    def trace(self, roles: Roles) -> Update:
        def once() -> Update:
            values = call(self.function, self.arguments, roles, lambda name: Traced(symbol(name)), self.uses)
            return {state: node_of(value) for state, value in values.items()}

        with noting() as self.uses:
            update = explored(once, self.period)
            if self.uses.returns_value and self.uses.leaves_unchanged:
                # Only now is it known that the way which returned nothing was a missing `else`.
                update = explored(once, self.period)
        return update

    def found(self, states: tuple[str, ...], parameters: Any) -> Reading:
        """The one way to call it that fits. Where two arguments could hold the parameters, the states come first."""
        readings, errors = [], []
        for vectors in self._vector_choices(states, parameters):
            try:
                readings.append(self._with_states(Roles(states, vectors=vectors)))
            except Exception as error:
                errors.append(error)
        if not readings:
            raise errors[0]
        readings = [each for each in readings if _uses_its_vectors(each)] or readings
        if len(readings) == 1:
            return readings[0]
        order = list(self.arguments.signature.parameters)
        usual = []
        for roles, update in readings:
            holder, (vector,) = roles.packed or roles.states[0], roles.vectors
            if holder in order[: order.index(vector)] and holder.casefold() not in _STATES_OR_PARAMETERS:
                usual.append((roles, update))
        if len(usual) == 1:
            return usual[0]
        first, second, *_ = (name for roles, _ in readings for name in roles.vectors)
        raise Untraceable(
            f"either {first} or {second} could hold the parameters, and states= does not settle it; say which, as in"
            f" parameters={ {first: parameters} }"
        )

    def _vector_choices(self, states: tuple[str, ...], parameters: Any) -> list[Mapping[str, Any]]:
        """Each way to give the names in `parameters` to the entries of its arguments, the likeliest first."""
        arguments, starred = self.arguments, self.arguments.starred
        if isinstance(parameters, Mapping):
            if unknown := [name for name in parameters if name not in arguments.signature.parameters]:
                raise Untraceable(f"parameters= names {unknown[0]!r}, which is not one of its arguments")
            return [parameters]
        spare = [name for name in parameters or () if name not in arguments.names]
        if starred:
            spread = [*(states if not arguments.positional else ()), *spare]
            if not arguments.positional and not states:
                raise Untraceable(f"*{starred} has no names; give them as states= and parameters=")
            return [{starred: spread} if spread else {}]
        if not spare:
            return [{}]
        taken = (*states, *parameters, "t", *arguments.defaults)
        others = [name for name in arguments.signature.parameters if name not in taken]
        # An argument whose default is no number keeps that default, unless its name shows that it is meant.
        others = [name for name in others if name in {*arguments.names, *_NEVER_STATES, *_STATES_OR_PARAMETERS}]
        if not others:
            raise Untraceable(f"parameters= names the entries of a vector, but it has no argument for {spare[0]!r}")
        named = [name for name in others if name.casefold() in _NEVER_STATES]
        return [{name: parameters} for name in reversed(named or others)]

    def _with_states(self, roles: Roles) -> Reading:
        states = roles.states
        if not (self.arguments.names or roles.vectors):
            raise Untraceable("it has no argument for the state")
        free = [name for name in self.arguments.positional if name not in roles.vectors]
        try:
            update = self.trace(roles)
        except Exception as error:
            if not free or _fails_with_any_roles(error):
                raise
            return self._packed(roles, free, error)
        # A state is an argument, or a key that the function looks up in one, as in state["x"].
        known = [*self.arguments.names, *names(*update.values())]
        strangers = [state for state in update if state not in known]
        if tuple(strangers) == states and states and free:
            return self._packed(roles, free, Untraceable(f"its arguments are not the states {list(states)}"))
        if strangers:
            hint = suggestion(str(strangers[0]), self.arguments.names)
            raise Untraceable(f"the state {strangers[0]!r} is not an argument{hint}")
        if dicts := sorted(self.uses.dicts & update.keys()):
            raise Untraceable(f"{dicts[0]} is used as a dict, so name the states: return a dict, or give states=")
        return replace(roles, states=tuple(update)), update

    def _packed(self, roles: Roles, free: list[str], error: Exception) -> Reading:
        """The states are one array. `error` is why they cannot be single arguments."""
        first, *later = [name for name in free if name.casefold() not in _NEVER_STATES] or free
        if twice := [name for name in roles.states if name in self.arguments.names and name != first]:
            if isinstance(error, UsedAsArray | WrongCount):
                raise error
            raise Untraceable(f"{twice[0]!r} is both a state within {first} and an argument of its own")
        arrays = set(self.uses.arrays)
        try:
            return self._as_array(replace(roles, packed=first), error)
        except Exception as failure:
            if _fails_with_any_roles(failure):
                raise
            arrays |= self.uses.arrays
            for other in _other_roles(roles, first, [name for name in later if name in arrays] or later[:1]):
                try:
                    reading = self._as_array(other, _WrongRoles())
                except Exception as other_failure:
                    if _fails_with_any_roles(other_failure) and self._is_certain(other, first):
                        raise
                else:
                    if self._is_certain(other, first):
                        return reading
            if isinstance(error, UsedAsArray) and first not in names(error.node) and not roles.states:
                raise error from None
            raise

    def _is_certain(self, roles: Roles, first: str) -> bool:
        """Otherwise an array after the first argument may hold the parameters, and those before it the states."""
        return bool(roles.buffer) or first in self.uses.dicts

    def _as_array(self, roles: Roles, error: Exception) -> Reading:
        return (roles, self._checked_trace(roles)) if roles.states else self._of_any_length(roles, error)

    def _checked_trace(self, roles: Roles) -> Update:
        update = self.trace(roles)
        if roles.buffer and not self.uses.fills_buffer:
            raise _WrongRoles(f"it writes nothing into {roles.buffer}")
        if set(roles.states).isdisjoint(names(*update.values())):
            raise _WrongRoles(f"it never reads {roles.packed}, which was taken for the states; see states=")
        return update

    def _of_any_length(self, roles: Roles, first_error: Exception) -> Reading:
        """With names for the one length of array that the function accepts and gives back: x[0] is x0."""
        unknown_length = f'{roles.packed} is an array of unknown length; name its entries, as in states=["x", "y"]'
        for size in range(1, MAX_STATES + 1):
            try:
                reading = self._of_length(roles, size)
            except Exception as error:
                if isinstance(root(error), Untraceable) and not isinstance(error, WrongCount):
                    raise
                if not isinstance(error, IndexError | ValueError | WrongCount):
                    first_error = error if isinstance(first_error, UsedAsArray) else first_error
                continue
            # Any length may do, or any even one, or any square.
            if any(self._also_fits(roles, longer) for longer in {size + 1, 2 * size, 4 * size}):
                raise Untraceable(unknown_length)
            return reading[0], self.trace(reading[0])
        raise WrongCount(unknown_length) if isinstance(first_error, UsedAsArray) else first_error

    def _of_length(self, roles: Roles, size: int) -> Reading:
        sized = replace(roles, states=tuple(f"{roles.packed}{index}" for index in range(size)))
        try:
            return sized, self._checked_trace(sized)
        except OtherKeys as other:
            if len(other.keys) != size:
                raise
            sized = replace(roles, states=tuple(other.keys))
            return sized, self._checked_trace(sized)

    def _also_fits(self, roles: Roles, size: int) -> bool:
        try:
            sized, update = self._of_length(roles, size)
        except Exception as error:
            return _fails_with_any_roles(error)  # such as too many ways through its `if`s, at this length
        # A buffer that is too long keeps zeros at its end.
        return not roles.buffer or sized.states[-1] in names(*update.values())


def _other_roles(roles: Roles, first: str, arrays: list[str]) -> Iterator[Roles]:
    """For a function that does not work with only its first argument as an array."""
    for other in arrays:
        yield replace(roles, packed=first, buffer=other)
        yield replace(roles, packed=other, buffer=first)
        yield replace(roles, packed=other)


def _uses_its_vectors(reading: Reading) -> bool:
    roles, update = reading
    used = names(*update.values())
    return all(any(name in used for name in entries) for entries in roles.vectors.values())


def _fails_with_any_roles(error: Exception) -> bool:
    return isinstance(root(error), Untraceable) and not isinstance(error, UsedAsArray | WrongCount | _WrongRoles)


def root(error: BaseException) -> BaseException:
    """NumPy reports a value that it could not store with an error of its own."""
    return error.__cause__ if isinstance(error.__cause__, Untraceable) else error
