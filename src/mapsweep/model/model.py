"""A map, as the next value of each state variable."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from mapsweep.errors import InputError, suggestion
from mapsweep.expression.graph import Node, expand, names, substitute, walk
from mapsweep.expression.parser import RESERVED_NAMES, parse
from mapsweep.expression.printing import mathml
from mapsweep.expression.tokens import is_name, normalise_name
from mapsweep.model.notes import Notes

MAX_STATES = 200
MAX_OPERATIONS = 20_000
MAX_PERIOD = 10_000


class Model:
    """The map x(t+1) = f(t, x(t)).

    `equations` gives each state's next value, all from the current state. `terms` names sub-expressions. `period` is
    needed where an expression uses `t`, which is the step modulo it. Every other name is a parameter.
    `population` lists the states that count for `extinct` and `response`: by default, all but the angles.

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

        If it returns n values, its first n arguments are the states; a returned dict or `states` names them instead.
        The first argument may also be an array of all the states. `t` is the step modulo `period`. The other arguments
        are the parameters, and their defaults carry over.

        >>> import numpy as np
        >>> def host_parasitoid(H, P, r, a=0.1):
        ...     escape = np.exp(-a * P)
        ...     return r * H * escape, H * (1 - escape)
        >>> Model.from_function(host_parasitoid)
        Model(equations={'H': 'r * H * term1', 'P': 'H * (1 - term1)'}, terms={'term1': 'exp(-a * P)'})
        """
        from mapsweep.model.functions import traced_model

        return traced_model(function, states, period, population)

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


def checked_name(name: object, where: str) -> str:
    """A name that the user defines, normalised."""
    normal = normalise_name(name) if isinstance(name, str) else ""
    if not is_name(normal):
        raise InputError(f"{where}: {name!r} is not a name: use letters, digits and _, and begin with a letter")
    if normal in RESERVED_NAMES:
        raise InputError(f"{where}.{normal}: {normal!r} has a fixed meaning in expressions; choose another name")
    return normal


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


def _checked_population(given: object, states: Sequence[str]) -> tuple[str, ...]:
    listed: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f'model.population: expected a list of states, such as ["{states[0]}"], not {given!r}')
        if normalise_name(name) not in states:
            hint = (
                suggestion(name, states) or f"; its states are {', '.join(states[:12])}{', ...' * (len(states) > 12)}"
            )
            raise InputError(f"model.population: the model has no state {name!r}{hint}")
    chosen = [normalise_name(name) for name in listed]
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
