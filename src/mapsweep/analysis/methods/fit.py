"""The likelihood of a time series under each set.

    log_likelihood = the sum over the rows r and the observed columns c of log f_c(y[r, c] | x(step of r))

Here f_c is the column's density (`fitting.densities`). By *trajectory* matching, x is the orbit from the initial state.
*One step* ahead, x is predicted from the states that were observed in the row before. `fitted` has the densities'
means, as (row, column, set).
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from mapsweep.analysis.base import Analysis, Context, Figure, Trial, Variable
from mapsweep.analysis.fitting.densities import DENSITIES, ceiling_of, log_density, mean_of
from mapsweep.analysis.fitting.options import FitOptions, place_of
from mapsweep.analysis.fitting.series import Series
from mapsweep.analysis.numerics.arrays import Floats, Mask, Results, total
from mapsweep.analysis.problem_sets import ProblemSets, in_model_time
from mapsweep.errors import InputError, did_you_mean
from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.graph import Node, apply, names, number, select, substitute, sum_of, symbol
from mapsweep.expression.parser import formula
from mapsweep.model.model import Model, scalars_of

_EARLY_SHARE = 5  # `may_reach` sums the first fifth of the rows, and bounds the rest
_BOUND_ROUNDING = 1e-6  # the relative error that is allowed for in that bound
_OPERATIONS_AN_ORBIT = 1000  # so many steps and densities cost about as much as classifying one orbit


class Fit(Analysis[FitOptions]):
    name = "fit"
    method = "Each set's log-likelihood is the sum of the log densities of the observations, given its predictions."
    variables = (
        Variable("log_likelihood", float, "sum of the log densities of the observations", label="log-likelihood"),
        Variable("fitted", float, "the model's mean for each observation", ("observation", "series"), default=False),
    )
    figures = (Figure("fit", "no variable", ("log_likelihood",)),)
    uses_fates = False

    @classmethod
    def completed(cls, options: FitOptions, cases: Sequence[Context]) -> FitOptions:
        """Only the columns that are used are kept, and so stored with the sweep."""
        used = {options.time, options.replicate, *options.observed}
        for case in cases:
            states = set(case.problem.model.states)
            needed = {name for each in options.arguments(case.problem.model).values() for name in names(*each)}
            needed = needed | states if options.predict == "one-step" else needed - states
            for name, error in options.unreadable.items():
                if name in needed and name not in (*case.parameters, "t"):
                    raise error
            used |= needed
        return replace(options, data={name: values for name, values in options.data.items() if name in used})

    def set_up(self) -> None:
        """Build each column's log density and mean, as graphs of the state and of the data's columns.

        A row is *scored* in a column if it has an observation there and can be predicted.
        """
        options, case, model = self.options, self.case, self.case.problem.model
        self.columns, self._replicates, self._steps = options.columns, options.replicates, options.steps
        self._arguments = options.arguments(model)
        self.labels = {"observation": options.row_labels, "series": list(self._arguments)}
        steps = sum(int(self._steps[rows][-1]) for rows in self._replicates)
        self.orbits = (steps + len(self._steps) * len(self._arguments)) // _OPERATIONS_AN_ORBIT
        self._is_predicted: Mask = np.ones(len(self._steps), bool)
        resets = None
        if options.predict == "one-step":
            resets, self._is_predicted = self._one_step(model)
        values = {f"column {name}": column for name, column in self.columns.items()}
        terms, means, ceilings = [], [], []
        self._centres: dict[str, list[Node]] = {}
        self._early = -(-len(self._steps) // _EARLY_SHARE)  # the rows that `may_reach` sums
        for name, arguments in self._arguments.items():
            (kind,), is_scored = options.observed[name], ~np.isnan(self.columns[name]) & self._is_predicted
            covariates = self._covariates(name, arguments, is_scored)
            arguments = list(in_model_time(substitute(arguments, covariates), model))
            values[scored := f"is {name} scored"] = is_scored.astype(float)
            term = log_density(kind, arguments, symbol(f"column {name}"))
            terms.append(term if is_scored.all() else select(symbol(scored).differs(0), term, 0))
            means.append(mean_of(kind, arguments))
            # A lognormal may as well be centred by its median.
            self._centres[name] = [means[-1], apply("exp", arguments[0])] if kind == "lognormal" else [means[-1]]
            ceilings.append(ceiling_of(kind, arguments, self.columns[name][self._early :][is_scored[self._early :]]))
        if not any(values[f"is {name} scored"].any() for name in self._arguments):
            raise InputError(
                "no observation follows a row that has every state, so none can be predicted", place="analysis.fit.data"
            )
        self._values, self._terms = values, terms
        self._likelihood = Series.of([sum_of(terms)], values, self._steps, resets)
        self._means = Series.of(means, values, self._steps, resets)
        is_constant = set(names(*ceilings)) <= set(case.parameters) - case.forced
        self._ceiling = sum_of(ceilings) if is_constant else None  # the most that the later rows can add
        self.refusals = [error for name, error in options.doubts if name in ("", *self.columns)]
        if options.time and options.step is None and (duration := case.problem.model.duration) not in (1, "1"):
            cause = f"a step of the model lasts {duration}, but each 1 of the column {options.time} would be one step"
            hint = "give `step`, which is how much of that column one step is"
            self.refusals.append(InputError(cause, place="analysis.fit.time", hint=hint))
        if case.problem.is_random and not options.skeleton:
            self.refusals.append(
                InputError(
                    "the model is random, and the likelihood would ignore that, since it follows the"
                    " deterministic skeleton: the map with every noise and draw at its mean. If that is meant, write"
                    ' skeleton = true. With predict = "one-step", the distributions in `observed` stand for the noise',
                    place="analysis.fit",
                )
            )

    def _one_step(self, model: Model) -> tuple[Floats, Mask]:
        """The values to which each row sets the states, as (row, state), and a mask of the rows that can be predicted.

        A row can be predicted once an earlier row has given every state, and enough steps have passed to fill the lags.
        """
        lags = scalars_of(model).lags
        present = [state for state in model.states if state not in lags]
        if lacking := [state for state in present if state not in self.columns]:
            raise InputError(
                "one-step starts each prediction from the row before, so the data need a column of numbers for every"
                f" state, and have none named {lacking[0]!r}",
                place="analysis.fit.predict",
                hint=did_you_mean(lacking[0], self.columns),
            )
        resets = np.transpose([self.columns.get(state, np.full(len(self._steps), np.nan)) for state in model.states])
        is_complete = np.isfinite(resets[:, : len(present)]).sum(axis=1) == len(present)
        longest_lag = max(map(list(lags.values()).count, present))
        is_predicted = np.zeros(len(self._steps), bool)
        for rows in self._replicates:
            steps = self._steps[rows]
            is_predicted[rows] = steps > steps[is_complete[rows]].min(initial=steps[-1]) + longest_lag
        return resets, is_predicted

    def _covariates(self, column: str, arguments: Sequence[Node], is_scored: Mask) -> dict[str, Node]:
        """The columns that a distribution's arguments use, each with the symbol that stands for it."""
        model = self.case.problem.model
        # A seasonal term's t is the step, even if the data have a column of that name.
        taken = {*model.states, "t"} if model.period else set(model.states)
        used = [name for name in names(*arguments) if name in self.options.data and name not in taken]
        for name in used:
            if name in self.case.parameters:
                raise InputError(
                    f"{name!r} is both a parameter and a column of the data; rename one", place=place_of(column)
                )
            if name not in self.columns:
                raise InputError(
                    f"it uses the column {name}, which holds dates or replicates' names", place=place_of(column)
                )
            if (is_gap := np.isnan(self.columns[name]) & is_scored).any():
                time = self.labels["observation"][int(is_gap.argmax())]
                raise InputError(f"it uses the column {name}, which has a gap at time {time}", place=place_of(column))
        return {name: symbol(f"column {name}") for name in used}

    def check(self, trial: Callable[..., Trial]) -> None:
        """Those arguments that are the same at every observation must lie in their domains."""
        for column, arguments in self._arguments.items():
            density = DENSITIES[next(iter(self.options.observed[column]))]
            for node, meaning, condition in zip(arguments, density.arguments, density.conditions, strict=True):
                if condition and set(names(node)) <= set(self.case.parameters):
                    (values, holds), _, require = trial(node, formula(condition, x=node))
                    require(values, holds > 0, f"it needs {condition.replace('x', meaning)}", place_of(column))
        check = self._unlike_scales if self.options.predict == "one-step" else self._impossible_start
        self.refusals += check(trial)

    def _at_row(self, graph: Node, row: int) -> Node:
        """As a graph of the parameters alone, with the states at their initial values."""
        starts = {f"initial_{state}": node for state, node in self.case.problem.initial.items()}
        data = {name: number(float(np.nan_to_num(column[row], nan=1))) for name, column in self._values.items()}
        return substitute([graph], {**starts, **data, **self.case.problem.initial})[0]

    def _impossible_start(self, trial: Callable[..., Trial]) -> Iterator[InputError]:
        """A row at step 0 is compared with the initial state itself, in which a count of new cases may well be 0."""
        first_rows = np.flatnonzero(self._steps == 0)[:10].tolist()
        for row, (column, term) in product(first_rows, zip(self._arguments, self._terms, strict=True)):
            (densities,) = trial(self._at_row(term, row)).values
            if not np.isfinite(densities).any():
                yield InputError(
                    f"the first row, at time {self.labels['observation'][row]}, is step 0, and no"
                    f" set that was tried can give its {self.columns[column][row]:g} from the initial state. If that"
                    " state is earlier, give its time as start; otherwise change [initial], or leave the row out",
                    place=place_of(column),
                )

    def _unlike_scales(self, trial: Callable[..., Trial]) -> Iterator[InputError]:
        """One step ahead a state is set to its column, so that column's distribution must be centred on the state."""
        states = self.case.problem.model.states
        for column, centres in self._centres.items():
            if column not in states or column not in names(*centres):
                continue
            row = int(np.nanargmax(np.abs(self.columns[column])))
            size = float(self.columns[column][row]) or 1.0
            given = {state: symbol(f"column {state}") if state in self.columns else number(size) for state in states}
            is_centred = False
            for centre in centres:
                graphs = (substitute([centre], given | {column: number(x)})[0] for x in (size, size / 2))
                whole, half = trial(*(self._at_row(graph, row) for graph in graphs)).values
                # The centre is tried with the state at `size` and at half of that. Its slope must be 1, to within 2%.
                # It may be off by a constant, of up to a quarter of `size`, as is added to keep a mean from 0.
                with np.errstate(all="ignore"):
                    is_off = (np.abs(2 * (whole - half) / size - 1) > 0.02) | (np.abs(whole / size - 1) > 0.25)
                is_centred |= not is_off.any()
            if not is_centred:
                yield InputError(
                    f"one-step sets the state {column} to this column, but its distribution is not"
                    f" centred on {column}, so it is on another scale. Give the column on the state's scale, as with"
                    f' lognormal = ["log({column})", "sigma"] for counts; or rename it, and add a column {column}',
                    place=place_of(column),
                )

    def prepare(self) -> None:
        self._likelihood.prepare(self.case.problem)

    def compute(self, sets: ProblemSets, wanted: Collection[str]) -> Results:
        results = {}
        if "log_likelihood" in wanted:
            whole = self._sum(sets, len(self._steps))
            results["log_likelihood"] = np.where(whole < np.inf, whole, -np.inf)
        if "fitted" in wanted:
            parts = [self._means.rows(rows).evaluate(sets, keep=True)[1:] for rows in self._replicates]
            results["fitted"] = np.concatenate(parts)
            results["fitted"][~self._is_predicted] = np.nan
        return results

    def may_reach(self, sets: ProblemSets, floor: float) -> Mask:
        """False where the early rows fit so badly that a perfect fit of the rest leaves the sum below `floor`."""
        if self._ceiling is None:
            return np.ones(sets.count, dtype=bool)
        with np.errstate(all="ignore"):
            bound = self._sum(sets, self._early) + evaluate([self._ceiling], sets.values)[0]
        return ~(bound < floor - _BOUND_ROUNDING * (1 + abs(floor)))

    def _sum(self, sets: ProblemSets, count: int) -> Floats:
        """Of the log densities of the first rows. Each replicate's orbit begins at the initial state."""
        parts = [slice(rows.start, min(rows.stop, count)) for rows in self._replicates if rows.start < count]
        with np.errstate(invalid="ignore"):
            sums: list[Floats] = [self._likelihood.rows(rows).evaluate(sets)[0, 0] for rows in parts]
            return total(sums)
