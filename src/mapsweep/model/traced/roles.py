"""Find out which arguments are the states, by calling the function in one way after another."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mapsweep.errors import suggestion
from mapsweep.expression.graph import names, symbol
from mapsweep.model.limits import MAX_STATES
from mapsweep.model.traced.branches import Untraceable, Update, explored
from mapsweep.model.traced.calling import Arguments, OtherKeys, Roles, WrongCount, call
from mapsweep.model.traced.values import Traced, UsedAsArray, Uses, node_of, noting

_FOR_PARAMETERS = {"p", "par", "pars", "param", "params", "parameters", "parms", "theta", "args"}
_FOR_OUTPUT = {"out", "output", "du", "dx", "result", "new", "next"}


class Tracer:
    def __init__(self, function: Callable[..., Any], arguments: Arguments, period: int | None) -> None:
        self.function, self.arguments, self.period = function, arguments, period
        self.uses = Uses()  # of the latest trace

    def trace(self, roles: Roles) -> Update:
        def once() -> Update:
            values = call(self.function, self.arguments, roles, lambda name: Traced(symbol(name)))
            return {state: node_of(value) for state, value in values.items()}

        with noting() as self.uses:
            return explored(once, self.period)

    def found(self, states: tuple[str, ...], parameters: Any) -> tuple[Roles, Update]:
        roles = self._with_vectors(Roles(states), parameters)
        if not (self.arguments.names or roles.vectors):
            raise Untraceable("it has no argument for the state")
        free = [name for name in self.arguments.positional if name not in roles.vectors]
        try:
            update = self.trace(roles)
        except Exception as error:
            if not free or (isinstance(root(error), Untraceable) and not isinstance(error, UsedAsArray | WrongCount)):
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
        for name in self.uses.dicts & update.keys():
            raise Untraceable(f"{name} is used as a dict, so name the states: return a dict, or give states=")
        return replace(roles, states=tuple(update)), update

    def _with_vectors(self, roles: Roles, parameters: Any) -> Roles:
        arguments, starred = self.arguments, self.arguments.starred
        if isinstance(parameters, Mapping):
            for name in parameters.keys() - {*arguments.signature.parameters}:
                raise Untraceable(f"parameters= names {name!r}, which is not one of its arguments")
            return replace(roles, vectors=parameters)
        spare = [name for name in parameters or () if name not in arguments.names]
        if starred:
            spread = [*(roles.states if not arguments.positional else ()), *spare]
            if not arguments.positional and not roles.states:
                raise Untraceable(f"*{starred} has no names; give them as states= and parameters=")
            return replace(roles, vectors={starred: spread} if spread else {})
        if not spare:
            return roles
        others = [
            name for name in arguments.names if name not in (*roles.states, *parameters, "t", *arguments.defaults)
        ]
        others += [
            name for name in arguments.signature.parameters if name not in arguments.names and name in _FOR_PARAMETERS
        ]
        usual = [name for name in others if name.casefold() in _FOR_PARAMETERS]
        if not (candidates := usual or [name for name in others if name not in _FOR_OUTPUT][-1:]):
            raise Untraceable(f"parameters= names the entries of a vector, but it has no argument for {spare[0]!r}")
        return replace(roles, vectors={candidates[0]: parameters})

    def _packed(self, roles: Roles, free: list[str], error: Exception) -> tuple[Roles, Update]:
        """The states are one array: the first argument, unless that is for the output or its name says otherwise."""
        written = [name for name in free if name in self.uses.written or name in _FOR_OUTPUT]
        rest = [name for name in free if name not in written and name not in self.arguments.defaults]
        arrays = rest if written and rest and (written[0] != free[0] or written[0] in _FOR_OUTPUT) else free
        packed = next((name for name in arrays if name.casefold() not in _FOR_PARAMETERS), arrays[0])
        culprits = set(names(error.node)) if isinstance(error, UsedAsArray) else set()
        if culprits and packed not in culprits and not written and not roles.states:
            raise error
        roles = replace(roles, packed=packed, buffer=next((name for name in written if name != packed), None))
        for name in set(roles.states) & set(self.arguments.names) - {packed}:
            if culprits or isinstance(error, WrongCount):
                raise error
            raise Untraceable(f"{name!r} is both a state within {packed} and an argument of its own")
        try:
            return (roles, self.trace(roles)) if roles.states else self._of_any_length(roles, error)
        except UsedAsArray:
            late = [name for name in free if name in self.uses.written and name != packed]
            if roles.buffer or not late:
                raise
            return self._packed(replace(roles, packed=None), free, error)

    def _of_any_length(self, roles: Roles, first_error: Exception) -> tuple[Roles, Update]:
        """With names for the one length of array that the function accepts and gives back: x[0] is x0."""
        fitting: list[tuple[Roles, Update]] = []
        for size in range(1, MAX_STATES + 1):
            sized = replace(roles, states=tuple(f"{roles.packed}{index}" for index in range(size)))
            try:
                try:
                    update = self.trace(sized)
                except OtherKeys as other:
                    if len(other.keys) != size:
                        raise
                    update = self.trace(sized := replace(roles, states=tuple(other.keys)))
                # A buffer that is too long keeps zeros at its end.
                if not fitting or not roles.buffer or sized.states[-1] in names(*update.values()):
                    fitting.append((sized, update))
            except Exception as error:
                if isinstance(root(error), Untraceable) and not isinstance(error, WrongCount):
                    raise
                if not isinstance(error, IndexError | ValueError | WrongCount):
                    first_error = error if isinstance(first_error, UsedAsArray) else first_error
            # One length more than the first that fits shows whether that is the only one.
            if fitting and size > len(fitting[0][1]):
                break
        if len(fitting) == 1:
            return fitting[0]
        if fitting or isinstance(first_error, UsedAsArray):
            raise Untraceable(
                f'{roles.packed} is an array of unknown length; name its entries, as in states=["x", "y"]'
            )
        raise first_error


def root(error: BaseException) -> BaseException:
    """NumPy reports a value that it could not store with an error of its own."""
    return error.__cause__ if isinstance(error.__cause__, Untraceable) else error
