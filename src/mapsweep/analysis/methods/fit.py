"""The likelihood of a time series under each set: by trajectory matching, or by predictions one step ahead."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mapsweep.analysis.arrays import Mask, Results
from mapsweep.analysis.base import Analysis, Context, Figure, Labels, Options, Trial, Variable
from mapsweep.analysis.densities import DENSITIES, ceiling_of, log_density, mean_of
from mapsweep.analysis.problem_sets import ProblemSets, in_model_time
from mapsweep.analysis.series import Series
from mapsweep.checks import checked_expression, choice, is_list, listed, quoted_key, section, shown
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.graph import ZERO, Node, apply, expand, names, substitute, sum_of, symbol
from mapsweep.expression.indexing import Expansion
from mapsweep.expression.parser import formula, parse
from mapsweep.model.model import Model, scalars_of
from mapsweep.tables.observations import read_observations

_WHERE = "analysis.fit"
_GAP = "NA"  # in the description, since JSON has no NaN
_MAX_SERIES = 200
_EARLY_SHARE, _BOUND_ROUNDING = 5, 1e-6  # one row in five is summed for every set, and the rest only where it matters
_OPERATIONS_AN_ORBIT = 1000  # steps and rows


class Fit(Analysis):
    name = "fit"
    method = "Each set's log-likelihood is the sum of the log densities of the observations, given its predictions."
    keys = ("data", "time", "predict", "observed", "skeleton")
    variables = (
        Variable("log_likelihood", float, "sum of the log densities of the observations", label="log-likelihood"),
        Variable("fitted", float, "the model's mean for each observation", ("observation", "series"), default=False),
    )
    figures = (Figure("fit", "no variable", ("log_likelihood",)),)

    @classmethod
    def checked(cls, given: Options, where: str) -> Options:
        if "data" not in given:
            raise InputError(f'{where}.data: it is missing; name the table of observations, as in data = "counts.csv"')
        entries = section(given.get("observed"), f"{where}.observed")
        if not 1 <= len(entries) <= _MAX_SERIES:
            raise InputError(
                f"{where}.observed: give from 1 to {_MAX_SERIES} columns with their distributions, as in"
                ' count = { poisson = "N" }'
            )
        observed = {name: _checked_density(entry, _place(name)) for name, entry in entries.items()}
        if not isinstance(time := given.get("time"), str | None) or time in observed:
            raise InputError(f'{where}.time: expected the name of the column of times, as in "year", not {shown(time)}')
        rules = {name: partial(_impossible, name, entry) for name, entry in observed.items()}
        columns = read_observations(given["data"], f"{where}.data", time, rules)
        if not isinstance(skeleton := given.get("skeleton", False), bool):
            raise InputError(f"{where}.skeleton: expected true or false, not {shown(skeleton)}")
        return {
            **({"skeleton": True} if skeleton else {}),
            "data": {
                name: [_GAP if math.isnan(each) else each for each in own.tolist()] for name, own in columns.items()
            },
            **({"time": time} if time else {}),
            "predict": choice(given.get("predict", "trajectory"), f"{where}.predict", ("trajectory", "one-step")),
            "observed": observed,
        }

    @classmethod
    def expressions(cls, options: Options, model: Model) -> Iterable[tuple[str, str]]:
        for column, arguments in _arguments(options, model).items():
            yield from (
                (_place(column), name) for name in names(*arguments) if name not in (*model.states, *options["data"])
            )

    @classmethod
    def complete(cls, options: Options, cases: Sequence[Context]) -> None:
        """Only the columns that are used stay in the description."""
        used = {options.get("time"), *options["observed"]}
        for model in (case.problem.model for case in cases):
            used |= {name for own in _arguments(options, model).values() for name in names(*own)} - {*model.states}
            used |= {*model.states} if options["predict"] == "one-step" else set()
        options["data"] = {name: values for name, values in options["data"].items() if name in used}

    def __init__(self, options: Options, case: Context) -> None:
        super().__init__(options, case)
        model, self.columns = case.problem.model, columns_of(options)
        times = times_of(options)
        self._steps, self._arguments = np.rint(times - times[0]).astype(np.intp), _arguments(options, model)
        resets, first = self._one_step(model) if options["predict"] == "one-step" else (None, 0)
        values = {f"column {name}": own for name, own in self.columns.items()}
        terms, means, ceilings = [], [], []
        self._early = -(-len(times) // _EARLY_SHARE)
        for name, arguments in self._arguments.items():
            (kind,), is_scored = options["observed"][name], ~np.isnan(self.columns[name]) & (self._steps >= first)
            covariates = self._covariates(name, arguments, is_scored)
            arguments = list(in_model_time(substitute(arguments, covariates), model))
            values[scored := f"is {name} scored"] = is_scored.astype(float)
            term = log_density(kind, arguments, symbol(f"column {name}"))
            terms.append(term if is_scored.all() else apply("where", apply("!=", symbol(scored), ZERO), term, ZERO))
            means.append(mean_of(kind, arguments))
            ceilings.append(ceiling_of(kind, arguments, self.columns[name][self._early :][is_scored[self._early :]]))
        if not any(values[f"is {name} scored"].any() for name in self._arguments):
            raise InputError(
                f"{_WHERE}.data: no observation follows a row that has every state, so none can be predicted"
            )
        self._is_predicted = self._steps >= first
        self._likelihood = Series.of([sum_of(terms)], values, self._steps, resets)
        self._means = Series.of(means, values, self._steps, resets)
        is_constant = set(names(*ceilings)) <= set(case.parameters) - case.forced
        self._ceiling = sum_of(ceilings) if is_constant else None  # of all but the early rows
        if case.problem.is_random and not options.get("skeleton"):
            self.refusals = [
                f"{_WHERE}: the model is random, and the likelihood would ignore that, since it follows the"
                " deterministic skeleton: the map with every noise and draw at its mean. If that is meant, write"
                ' skeleton = true. With predict = "one-step", the distributions in `observed` stand for the noise'
            ]

    def _one_step(self, model: Model) -> tuple[Floats, int]:
        """The values to which each row sets the states, and the first step that can be predicted."""
        lags = scalars_of(model).lags
        own = [state for state in model.states if state not in lags]
        for state in (state for state in own if state not in self.columns):
            raise InputError(
                f"{_WHERE}.predict: one-step starts each prediction from the row before, so the data need a column of"
                f" numbers for every state, and have none named {state!r}{suggestion(state, self.columns)}"
            )
        resets = np.transpose([self.columns.get(state, np.full(len(self._steps), np.nan)) for state in model.states])
        complete = self._steps[~np.isnan(resets[:, : len(own)]).any(axis=1)]
        longest = max(map(list(lags.values()).count, own))
        return resets, int(complete[0] if len(complete) else self._steps[-1]) + longest + 1

    def _covariates(self, column: str, arguments: Sequence[Node], is_scored: Mask) -> dict[str, Node]:
        model = self.case.problem.model
        # A seasonal term's t is the step, even if the data have a column of that name.
        taken = {*model.states, *["t"] * bool(model.period)}
        found = [name for name in names(*arguments) if name in self.columns and name not in taken]
        for name in found:
            if name in self.case.parameters:
                raise InputError(f"{_place(column)}: {name!r} is both a parameter and a column of the data; rename one")
            for time in times_of(self.options)[np.isnan(self.columns[name]) & is_scored]:
                raise InputError(f"{_place(column)}: it uses the column {name}, which has a gap at time {time:.15g}")
        return {name: symbol(f"column {name}") for name in found}

    def check(self, trial: Callable[..., Trial]) -> None:
        """Arguments that are the same at every observation."""
        for column, arguments in self._arguments.items():
            density = DENSITIES[next(iter(self.options["observed"][column]))]
            for node, meaning, condition in zip(arguments, density.arguments, density.conditions, strict=True):
                if condition and set(names(node)) <= set(self.case.parameters):
                    (values, holds), _, require = trial(node, formula(condition, x=node))
                    require(values, holds > 0, f"{_place(column)}: it needs {condition.replace('x', meaning)}")

    def prepare(self) -> None:
        self._likelihood.prepare(self.case.problem)

    def labels(self) -> Labels:
        times = times_of(self.options)
        return {
            "observation": (times if (times % 1).any() else times.astype(int)).tolist(),
            "series": list(self._arguments),
        }

    def orbits(self) -> int:
        return int(self._steps[-1] + len(self._steps) * len(self._arguments)) // _OPERATIONS_AN_ORBIT

    def compute(self, sets: ProblemSets, wanted: Collection[str]) -> Results:
        results = {}
        if "log_likelihood" in wanted:
            total = self._likelihood.evaluate(sets)[0, 0]
            results["log_likelihood"] = np.where(total < np.inf, total, -np.inf)
        if "fitted" in wanted:
            results["fitted"] = self._means.evaluate(sets, keep=True)[1:]
            results["fitted"][~self._is_predicted] = np.nan
        return results

    def may_reach(self, sets: ProblemSets, floor: float) -> Mask:
        """False where the early rows fit so badly that a perfect fit of the rest leaves the sum below `floor`."""
        if self._ceiling is None:
            return np.ones(sets.count, dtype=bool)
        with np.errstate(all="ignore"):
            early = self._likelihood.rows(slice(self._early)).evaluate(sets)[0, 0]
            bound = early + evaluate([self._ceiling], sets.values)[0]
        return ~(bound < floor - _BOUND_ROUNDING * (1 + abs(floor)))


def columns_of(options: Options) -> dict[str, Floats]:
    return {
        name: np.array([math.nan if each == _GAP else each for each in own]) for name, own in options["data"].items()
    }


def times_of(options: Options) -> Floats:
    count = len(next(iter(options["data"].values())))
    return np.array(options["data"][options["time"]] if "time" in options else range(count), dtype=float)


def _place(column: str) -> str:
    return f"{_WHERE}.observed.{quoted_key(column)}"


def _checked_density(entry: Any, where: str) -> dict[str, list[str]]:
    if not isinstance(entry, Mapping) or len(entry := section(entry, where, DENSITIES)) != 1:
        raise InputError(f'{where}: give one of {listed(DENSITIES)}, as in {{ lognormal = ["log(N)", "sigma"] }}')
    ((kind, given),) = entry.items()
    if len(arguments := list(given) if is_list(given) else [given]) != len(meanings := DENSITIES[kind].arguments):
        raise InputError(f"{where}.{kind}: expected [{', '.join(meanings)}], not {shown(given)}")
    return {kind: [checked_expression(each, f"{where}.{kind}") for each in arguments]}


def _impossible(column: str, entry: Mapping[str, list[str]], columns: Mapping[str, Floats]) -> tuple[Mask, str]:
    ((kind, arguments),), values = entry.items(), columns[column]
    if kind == "lognormal":
        return values <= 0, "is impossible for a lognormal; for counts with zeros, use poisson or negative_binomial"
    is_no_count = ((values < 0) | (values % 1 != 0)) & DENSITIES[kind].is_count
    if kind == "binomial" and not is_no_count[~np.isnan(values)].any():
        trials = parse(arguments[0], _place(column), subscripts=True)
        if trials.op == "number" or trials.name in columns.keys() - {column}:
            return values > evaluate([trials], columns)[0], f"is more than the binomial's n, {arguments[0]}"
    return is_no_count, f"is impossible for a {kind}, which gives whole numbers from 0"


def _arguments(options: Options, model: Model) -> dict[str, list[Node]]:
    """Those of each column's distribution, with the indices and the terms written out."""
    scalars = scalars_of(model)

    def lagged(name: str, steps: int, _: str) -> Node | None:
        return symbol(lag) if (lag := f"{name}_lag{steps}") in model.states else None

    expansion, terms, found = (
        Expansion(scalars.indices, scalars.families, lagged),
        expand(scalars.terms, "model.terms"),
        {},
    )
    for column, entry in options["observed"].items():
        (texts,), where = entry.values(), _place(column)
        found[column] = substitute([expansion(parse(text, where, subscripts=True), {}, where) for text in texts], terms)
    return found
