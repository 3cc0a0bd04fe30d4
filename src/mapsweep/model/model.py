"""A map, as the next value of each state variable."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

from mapsweep.checks import checked_name, is_list, listed
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.graph import Node, expand, names, substitute, walk
from mapsweep.expression.parser import parse
from mapsweep.expression.pasted import normalise_name
from mapsweep.expression.printing import mathml
from mapsweep.model.limits import MAX_OPERATIONS, MAX_PERIOD, MAX_STATES
from mapsweep.model.notes import Notes


class Model:
    """The map x(t+1) = f(t, x(t)). Every name in it that is not a state, a term or `t` is a parameter.

    Parameters
    ----------
    equations
        Each state's next value, all from the current state.
    terms
        Named sub-expressions.
    period
        Needed where an expression uses `t`, which is the step modulo it.
    population
        The states that count for `extinct` and `response`. By default, all but the angles.

    Examples
    --------
    >>> model = Model(equations={"x": "x * exp(r * (1 - x / K))"})
    >>> model.states, model.parameters
    (('x',), ('r', 'K'))
    """

    def __init__(
        self,
        equations: Mapping[str, str | float],
        terms: Mapping[str, str | float] | None = None,
        period: int | None = None,
        population: Sequence[str] | None = None,
    ) -> None:
        self.equations = _texts(equations, "model.equations")
        self.terms = _texts({} if terms is None else terms, "model.terms")
        self.period = _checked_period(period)
        self.states = tuple(self.equations)
        self._notes = Notes()
        if not 1 <= len(self.states) <= MAX_STATES:
            raise InputError(f"model.equations: a model has 1 to {MAX_STATES} equations, not {len(self.states)}")
        for name in self.terms.keys() & self.states:
            raise InputError(f"model.terms.{name}: {name!r} is already a state")
        self.population = None if population is None else _checked_population(population, self.states)

        terms_in_full = expand(_parsed(self.terms, "model.terms"), "model.terms")
        self._update = tuple(substitute(_parsed(self.equations, "model.equations").values(), terms_in_full))
        if (size := len(walk(self._update))) > MAX_OPERATIONS:
            raise InputError(f"model.equations: the model has {size:,} operations, and the limit is {MAX_OPERATIONS:,}")
        self.parameters = tuple(name for name in names(*self._update) if name not in (*self.states, "t"))
        for state, node in zip(self.states, self._update, strict=True):
            if self.period is None and "t" in names(node):
                raise InputError(f"model.equations.{state}: it uses t, so give model.period, after which t repeats")

    @staticmethod
    def from_function(
        function: Callable[..., Any],
        *,
        states: Sequence[str] | None = None,
        period: int | None = None,
        population: Sequence[str] | None = None,
    ) -> "Model":
        """The equations of a function that computes the next state with NumPy's maths.

        Parameters
        ----------
        function
            If it returns n values, its first n arguments are the states, unless it returns a dict. The first may
            also be an array of all the states. `t` is the step. The others are parameters, whose defaults carry over.
        states
            Their names, where the function does not show them.
        period, population
            As for `Model`.

        Returns
        -------
        Model
            It runs as fast as one that was typed.

        Examples
        --------
        >>> import numpy as np
        >>> def host_parasitoid(H, P, r, a=0.1):
        ...     escape = np.exp(-a * P)
        ...     return r * H * escape, H * (1 - escape)
        >>> Model.from_function(host_parasitoid)
        Model(equations={'H': 'r * H * term1', 'P': 'H * (1 - term1)'}, terms={'term1': 'exp(-a * P)'})
        """
        from mapsweep.model.functions import traced

        equations, terms, notes = traced(function, states, period)
        return with_notes(Model(equations, terms, period, population), notes)

    def __repr__(self) -> str:
        extras = f", terms={self.terms!r}" * bool(self.terms) + f", period={self.period}" * bool(self.period)
        extras += "" if self.population is None else f", population={list(self.population)}"
        return f"Model(equations={self.equations!r}{extras})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.equations, self.terms, self.period, self.population), {"_notes": self._notes}

    def _repr_html_(self) -> str:
        lines = [mathml(node, name, following=True) for name, node in _parsed(self.equations, "model").items()]
        lines += [mathml(node, name) for name, node in _parsed(self.terms, "model").items()]
        if self.period:
            lines.append(f"<i>t</i> is the step modulo {self.period}")
        return "<div>" + "".join(f'<div style="margin: 0.5em 0">{line}</div>' for line in lines) + "</div>"


def update_of(model: Model) -> tuple[Node, ...]:
    """The graph of each state's next value, with the terms written out."""
    return model._update


def notes_of(model: Model) -> Notes:
    """The model's source, defaults and domains. All are empty for equations that a user wrote."""
    return model._notes


def with_notes(model: Model, notes: Notes) -> Model:
    model._notes = notes
    return model


def _texts(entries: object, where: str) -> dict[str, str]:
    if not isinstance(entries, Mapping):
        raise InputError(f'{where}: expected names with their expressions, such as x = "r * x"')
    texts: dict[str, str] = {}
    for key, text in entries.items():
        name = checked_name(key, where)
        if name in texts:
            raise InputError(f"{where}.{name}: it is given twice, in two spellings")
        if isinstance(text, bool) or not isinstance(text, str | Real):
            raise InputError(f"{where}.{name}: expected an expression in quotes, not {text!r}")
        texts[name] = str(text)
    return texts


def _parsed(texts: Mapping[str, str], where: str) -> dict[str, Node]:
    return {name: parse(text, f"{where}.{name}") for name, text in texts.items()}


def _checked_population(given: Any, states: Sequence[str]) -> tuple[str, ...]:
    given_names = list(given) if is_list(given) else [given]
    for name in given_names:
        if not isinstance(name, str):
            raise InputError(f'model.population: expected a list of states, such as ["{states[0]}"], not {given!r}')
        if normalise_name(name) not in states:
            hint = suggestion(name, states) or f"; its states are {listed(states)}"
            raise InputError(f"model.population: the model has no state {name!r}{hint}")
    chosen = [normalise_name(name) for name in given_names]
    for name in chosen:
        if chosen.count(name) > 1:
            raise InputError(f"model.population: {name!r} is listed twice")
    return tuple(state for state in states if state in chosen)


def _checked_period(period: Any) -> int | None:
    if period is None:
        return None
    if isinstance(period, bool) or not isinstance(period, Real) or period not in range(1, MAX_PERIOD + 1):
        raise InputError(f"model.period: expected a whole number from 1 to {MAX_PERIOD:,}, not {period!r}")
    return int(float(period))
