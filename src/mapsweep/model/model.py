"""A map, as the next value of each state variable."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from html import escape
from numbers import Real
from pathlib import Path
from typing import Any

from mapsweep.checks import checked_key, is_list, listed, shown
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.draws import streams_in
from mapsweep.expression.graph import Node, names
from mapsweep.expression.parser import Generated, parse
from mapsweep.expression.pasted import normalise_name
from mapsweep.expression.printing import mathml
from mapsweep.model.limits import MAX_PERIOD
from mapsweep.model.matrices import checked_matrices, equations_of, is_several, mean_matrix
from mapsweep.model.notes import Notes
from mapsweep.model.scalars import Scalars, checked_indices, written_out
from mapsweep.tables.named_files import listening
from mapsweep.tables.record import recording


class Model:
    """The map x(t+1) = f(t, x(t)). Every name in it that is not a state, a term or `t` is a parameter.

    Parameters
    ----------
    equations
        Each state's next value, all from the current state or, as in `N(t-2)`, from earlier ones.
        `poisson(mean)`, `binomial(n, p)` and `negative_binomial(mean, size)` draw whole individuals.
    terms
        Named sub-expressions.
    period
        Needed where an expression uses `t`, which is the step modulo it.
    population
        The states that count for `extinct` and `response`. By default, all but the angles and the lags.
    indices
        The count of each index, as in `{"i": 10}` for a key `"x[i]"`, or `{"count": 10, "wrap": True}` for a ring.
    lags_only
        Says that the equations are meant to read lags and no present state. Without it, such a model is not run.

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
        indices: Mapping[str, Any] | None = None,
        lags_only: bool = False,
    ) -> None:
        if not isinstance(lags_only, bool):
            raise InputError(f"model.lags_only: expected true or false, not {shown(lags_only)}")
        self.lags_only = lags_only
        self.equations = _texts(equations, "model.equations")
        self.terms = _texts({} if terms is None else terms, "model.terms")
        self.period = _checked_period(period)
        self.indices = checked_indices(indices)
        self._scalars = scalars = written_out(self.equations, self.terms, self.indices)
        self.states = tuple(scalars.equations)
        self._notes = Notes(initial={lag: f"initial_{state}" for lag, state in scalars.lags.items()})
        self.population = None if population is None else _checked_population(population, self)
        self.parameters = tuple(name for name in names(*scalars.drawn) if name not in (*self.states, "t"))
        for state, node in zip(self.states, scalars.drawn, strict=True):
            if self.period is None and "t" in names(node):
                raise InputError(
                    f"model.equations.{state}: it uses t, so give model.period, after which t repeats. A trend never"
                    ' repeats, so for that count the steps in a state, as in n = "n + 1", and leave n out of'
                    " model.population"
                )

    @staticmethod
    def from_matrix(
        matrix: Any,
        states: Sequence[str] | None = None,
        *,
        terms: Mapping[str, str | float] | None = None,
        period: int | None = None,
        population: Sequence[str] | None = None,
        indices: Mapping[str, Any] | None = None,
        environment: str | None = None,
    ) -> "Model":
        """The model whose next state is a projection matrix times the state. Every state starts at 1.

        Parameters
        ----------
        matrix
            Rows of numbers or expressions, an array, a DataFrame or a file's path; or a list with one for each phase.
        states
            Their names. By default those in the header, or else n1, n2, ...
        terms, period, population, indices
            As for `Model`.
        environment
            A noise of the sweep, whose values 0, 1, ... pick among the matrices in place of the phase.

        Returns
        -------
        Model
            Its `equations` show how the matrix was read.

        Examples
        --------
        >>> Model.from_matrix([[0, "f"], [0.3, 0.9]], ["young", "old"]).equations
        {'young': 'f * old', 'old': '0.3 * young + 0.9 * old'}
        """
        key = "matrices" if is_several(matrix) else "matrix"
        paths: list[Path] = []
        with listening(lambda path, _: paths.append(path.absolute())), recording() as readings:
            checked = checked_matrices({key: matrix, "states": states, "environment": environment}, "model")
        equations, period = equations_of(checked, _checked_period(period))
        model = Model(equations, terms, period, population, indices)
        initial: dict[str, float | str] = dict.fromkeys(equations, 1.0)
        return with_notes(model, Notes(options=checked, initial=initial, files=tuple(paths), readings=tuple(readings)))

    @staticmethod
    def from_function(
        function: Callable[..., Any],
        *,
        states: Sequence[str] | None = None,
        parameters: Sequence[str] | Mapping[str, Any] | None = None,
        period: int | None = None,
        population: Sequence[str] | None = None,
    ) -> "Model":
        """The equations of a Python function that computes the next state.

        Parameters
        ----------
        function
            If it returns n values, its first n arguments are the states, unless it returns a dict. The first may
            also be an array of all the states. `t` is the step. The others are parameters, whose defaults carry over.
        states
            Their names, where the function does not show them.
        parameters
            The names of the entries of a vector argument, or of `*args`. For several, a dict of those by argument.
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
        from mapsweep.model.traced.functions import traced

        equations, terms, notes = traced(function, states, parameters, period)
        return with_notes(Model(equations, terms, period, population), notes)

    def __repr__(self) -> str:
        extras = f", terms={self.terms!r}" * bool(self.terms) + f", period={self.period}" * bool(self.period)
        extras += "" if self.population is None else f", population={list(self.population)}"
        extras += f", indices={self.indices!r}" * bool(self.indices)
        if self.lags_only:
            extras += ", lags_only=True"
        return f"Model(equations={self.equations!r}{extras})"

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.equations, self.terms, self.period, self.population, self.indices, self.lags_only)
        return Model, arguments, {"_notes": self._notes}

    def _repr_html_(self) -> str:
        lines = mathml_lines(self)
        if self.period:
            lines.append(f"<i>t</i> is the step modulo {self.period}")
        return "<div>" + "".join(f'<div style="margin: 0.5em 0">{line}</div>' for line in lines) + "</div>"


def update_of(model: Model) -> tuple[Node, ...]:
    """The graph of each state's next value, with the terms written out and any draws at their means."""
    return model._scalars.update


def with_update(model: Model, update: Sequence[Node]) -> Model:
    """A copy for the kernels, with other next values. Its texts are not changed."""
    changed = object.__new__(Model)
    vars(changed).update(vars(model), _scalars=replace(model._scalars, update=tuple(update)))
    return changed


def skeleton_of(model: Model) -> Model:
    """With the mean matrix, if an environment picks its matrices. Any draws are at their means already."""
    options = model._notes.options
    if "environment" not in options:
        return model
    return with_update(model, mean_matrix(update_of(model), options["environment"], len(options["matrices"])))


def has_draws(model: Model) -> bool:
    return bool(streams_in(model._scalars.drawn))


def scalars_of(model: Model) -> Scalars:
    return model._scalars


def lag_refusals(model: Model) -> list[str]:
    """A message if no equation uses a present state, as when a loop's N[t] = f(N[t-1]) is pasted."""
    lags, own = model._scalars.lags, [state for state in model.states if state not in model._scalars.lags]
    if model.lags_only or not lags or not set(own).isdisjoint(names(*model._scalars.drawn[: len(own)])):
        return []
    state = next(iter(lags.values()))
    return [
        f"model.equations: they use only lags, and no present state. An equation gives {state}[t+1], so {state}[t-1] is"
        f" two steps before that. If they come from a loop that sets {state}[t], write {state} for {state}[t-1], and"
        f" {state}[t-1] for {state}[t-2]. If the delay is meant, put lags_only = true under [model] (in Python,"
        " lags_only=True)"
    ]


def mathml_lines(model: Model) -> list[str]:
    """As the user wrote it."""
    lines = [
        mathml(parse(text, "model", subscripts=True, draws=True), key, following=texts is model.equations)
        for texts in (model.equations, model.terms)
        for key, text in texts.items()
    ]
    return lines + [
        f"<i>{escape(name)}</i> runs from 1 to {index.count}{', round a ring' * index.wraps}"
        for name, index in model._scalars.indices.items()
    ]


def states_named(model: Model, name: str) -> list[str]:
    """The states of an indexed name, or else the name itself."""
    family = model._scalars.families.get(name)
    return [state for state in (family.members if family else ()) if state in model.states] or [name]


def by_state(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """With an indexed name's value given to each of its states that has none of its own."""
    return {state: values.get(state, value) for name, value in values.items() for state in states_named(model, name)}


def notes_of(model: Model) -> Notes:
    """The model's source, defaults and domains."""
    return model._notes


def with_notes(model: Model, notes: Notes) -> Model:
    model._notes = replace(notes, initial=notes.initial | model._notes.initial)
    return model


def _texts(entries: object, where: str) -> dict[str, str]:
    if not isinstance(entries, Mapping):
        raise InputError(f'{where}: expected names with their expressions, such as x = "r * x"')
    texts: dict[str, str] = {}
    for key, text in entries.items():
        name = checked_key(key, where)
        if name in texts:
            raise InputError(f"{where}.{name}: it is given twice, in two spellings")
        if isinstance(text, bool) or not isinstance(text, str | Real):
            raise InputError(f"{where}.{name}: expected an expression in quotes, not {text!r}")
        texts[name] = text if isinstance(text, Generated) else str(text)
    return texts


def _checked_population(given: Any, model: Model) -> tuple[str, ...]:
    states, given_names = model.states, list(given) if is_list(given) else [given]
    for name in given_names:
        if not isinstance(name, str):
            raise InputError(f'model.population: expected a list of states, such as ["{states[0]}"], not {given!r}')
        if states_named(model, normalise_name(name))[0] not in states:
            hint = suggestion(name, states) or f"; its states are {listed(states)}"
            raise InputError(f"model.population: the model has no state {name!r}{hint}")
    chosen = [state for name in given_names for state in states_named(model, normalise_name(name))]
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
