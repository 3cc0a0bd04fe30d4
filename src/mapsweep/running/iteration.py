"""Plain iteration of many sets, with no verdicts."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mapsweep.analysis.fate.scale import extended
from mapsweep.analysis.problem import ARITHMETICS, Problem, Settings
from mapsweep.analysis.problem_sets import ProblemSets, check_flow, in_model_time, program_for
from mapsweep.checks import checked_key, choice, is_list, one_or_more, refuse, whole
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.graph import Node, expand, names, phases, symbol
from mapsweep.expression.parser import CONSTANTS, parse
from mapsweep.expression.remainders import remainder_refusals
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.launch import Indices
from mapsweep.model.limits import MAX_PERIOD
from mapsweep.model.model import Model, derivatives_of, has_draws, lag_errors, notes_of, scalars_of, stepwise_equations
from mapsweep.model.timing import SETS_TRIED, as_written, derivative_timing_errors, timing_errors
from mapsweep.running.execution import run_in_memory
from mapsweep.running.resources import free_memory
from mapsweep.running.scheduling.options import Options, checked_options
from mapsweep.running.work import Work
from mapsweep.store.chunking import Region
from mapsweep.store.contents import Contents, Piece, StoredArray
from mapsweep.sweep.plan.members import members_of
from mapsweep.sweep.quantities.parameters import by_phase, dependents
from mapsweep.sweep.spec.entry_types import Entry, EntryList, Formula, Phases
from mapsweep.sweep.spec.forms import as_in_file
from mapsweep.sweep.spec.parse_entries import parse_entries
from mapsweep.sweep.spec.sweep_spec import Sections
from mapsweep.tables.grids import is_file
from mapsweep.tables.labels import Orders

if TYPE_CHECKING:
    import xarray

_DIMS = ("sample", "step", "state")
_STEPS_A_SET = 2000  # about as long as finding a plain set's fate takes
_MINUTE, _TRIAL_STEPS = 1e-100, 32  # a state that has underflowed is tried at this size, for so many steps


def iterate(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    steps: int = 1000,
    keep: int = 1,
    workers: int | None = None,
    *,
    arithmetic: str = "careful",
    skeleton: bool = False,
) -> "xarray.DataArray":
    """Only step the map, for many sets at once, and give no verdict.

    Parameters
    ----------
    model
        The map.
    parameters, initial
        By name: a number, an array with an element for each set, or an expression of the parameters. A forced
        parameter is `Phases` of these. An array for an indexed name has its entries, after any first axis for the sets.
    steps
        How many to take. The initial state is step 0.
    keep
        How many of the last states to return.
    workers
        Threads; by default, one for each CPU that this process may use.
    arithmetic
        Unless this is "plain", forms such as 1 - exp(-x) keep their digits, and an orbit that passes below the least
        double can come back.
    skeleton
        Says that any draws in the model, such as poisson(...), are meant to be taken at their means.

    Returns
    -------
    xarray.DataArray
        The states, as (sample, step, state).

    Examples
    --------
    >>> halving = Model(equations={"x": "r * x"})
    >>> iterate(halving, {"r": [0.5, 2]}, {"x": 8}, steps=3, keep=2).sel(state="x").values.tolist()
    [[2.0, 1.0], [32.0, 64.0]]
    """
    import xarray

    if not isinstance(model, Model):
        raise InputError(f"model: expected a Model, not {model!r}")
    if has_draws(model) and not skeleton:
        raise InputError(
            "model: it has draws, and iterate follows no random paths. For those, use a Sweep with"
            " [analysis.viability]; to take the draws at their means, give skeleton=True"
        )
    steps = whole(steps, "steps", 0, 2**53)
    keep = whole(keep, "keep", 1, steps + 1)
    options = Options(workers=checked_options(workers=workers).workers)
    problem, inputs = _problem(model, parameters, initial)
    problem = replace(problem, settings=Settings(arithmetic=choice(arithmetic, "arithmetic", ARITHMETICS)))
    shape = (_common_length(inputs), keep, len(model.states))
    for part, texts in (("derivatives", model.derivatives), ("equations", model.equations), ("terms", model.terms)):
        for name, text in texts.items():
            refuse(remainder_refusals(text, f"model.{part}.{name}"))
    refuse([*lag_errors(model), *_timing_errors(problem, inputs, steps)])
    if 8 * math.prod(shape) > 0.8 * free_memory():
        raise InputError(f"keep: {keep:,} states of each of {shape[0]:,} sets would not fit in memory")
    work = _Iteration(problem, inputs, steps - keep + 1, shape)
    states = run_in_memory(work, options)[0]["states"] if shape[0] else np.empty(shape)
    return xarray.DataArray(states, {"step": np.arange(work.discard, steps + 1), "state": list(model.states)}, _DIMS)


class _Iteration(Work):
    can_be_pickled = False  # Threads suffice, since it spends nearly all its time in one kernel.

    def __init__(self, problem: Problem, inputs: dict[str, Floats], discard: int, shape: tuple[int, int, int]) -> None:
        self.problem, self.inputs, self.discard, self.keep = problem, inputs, discard, shape[1]
        arrays = {"states": StoredArray(_DIMS, shape, "float64", {}, "result", "states")}
        self.contents = Contents(_DIMS[:1], shape[:1], (), problem.model.states, {}, arrays, {}, {}, {})
        self.cost, self.bytes_held = 1 + discard // _STEPS_A_SET, 8 * program_for(problem).rows(problem.period)

    def compute(self, region: Region) -> Piece:
        inputs = {name: values[region] if values.ndim else values for name, values in self.inputs.items()}
        sets = ProblemSets(self.problem, inputs, np.arange(region[0].start, region[0].stop))
        _check_domains(sets)
        batch = sets.batch
        kept = self._kept(batch, sets.initial)
        # A state that has underflowed to zero may truly have come back. Such sets are redone with an extended exponent.
        if batch.program.fallback and len(again := self._would_return(batch, sets.initial, kept[-1])):
            part, start = extended(batch[again], sets.initial[:, again])
            kept[..., again] = part.arithmetic.decode(self._kept(part, start))[:, : batch.size]
        return Piece({"states": np.moveaxis(kept, -1, 0)}, {})

    def _kept(self, batch: Batch, start: Floats) -> Floats:
        """The last states, as (step, state, set)."""
        state = batch.advance(np.ascontiguousarray(start), self.discard)
        return state[np.newaxis] if self.keep == 1 else batch.record(state, self.keep, self.discard % batch.period)

    def _would_return(self, batch: Batch, start: Floats, final: Floats) -> Indices:
        """The sets in which a state has ended at zero, though a trial shows that it grows from a minute value."""
        is_lost = np.abs(final) < np.finfo(float).tiny
        # If none of those states was there at the start, they were most likely never there.
        which = np.flatnonzero((is_lost & (start != 0)).any(axis=0))
        if not len(which):
            return which
        is_lost, phase = is_lost[:, which], (self.discard + self.keep - 1) % batch.period
        trial = np.ascontiguousarray(np.where(is_lost, _MINUTE, final[:, which]))
        later = batch[which].record(trial, 2, phase, batch.whole_periods(_TRIAL_STEPS))[-1]
        return np.compress((is_lost & (np.abs(later) > _MINUTE)).any(axis=0), which)


@dataclass(frozen=True)
class _Numbers(Entry):
    """The kind of entry that only `iterate` has: one number, or an array with one for each set."""

    values: object

    def as_json(self) -> object:
        return self.values


def _problem(model: Model, parameters: object, initial: object) -> tuple[Problem, dict[str, Floats]]:
    """The problem, and its inputs. Each number or array is an input, whose symbol is its place, as in parameters.r."""
    notes, orders = notes_of(model), Orders()
    inputs: dict[str, Floats] = {}
    periods = [model.period or 1]

    def graph_of(entry: Entry, where: str, *, may_be_forced: bool = False) -> Node:
        if isinstance(entry, Formula):
            node = parse(entry.text, where)
            refuse(remainder_refusals(entry.text, where))
            if model.period is None and "t" in names(node):
                raise InputError("it uses t, so the model needs a period", place=where)
            return in_model_time([node], model)[0]
        if isinstance(entry, Phases) and may_be_forced:
            if not entry.parts:
                raise InputError("the list of phases is empty", place=where)
            periods.append(len(entry.parts))
            return phases([graph_of(part, f"{where}[{index}]") for index, part in enumerate(entry.parts)])
        inputs[where] = _array(entry.as_json(), where)
        return symbol(where)

    parameters, initial = _entries(model, "parameters", parameters, orders), _entries(model, "initial", initial, orders)
    members = members_of(model, Sections(parameters=parameters, initial=initial))
    for name, length in notes.possible_vectors.items():
        values = entry.values if isinstance(entry := members.parameters.get(name), _Numbers) else None
        if (count := len(one_or_more(values))) > 1 and length in (None, count):
            raise InputError(
                f"parameters.{name}: an array here has a value for each set, but the function combines the entries of"
                f' an array {name}. If it is one vector, name them with from_function(..., parameters={{"{name}":'
                f' ["{name}1", "{name}2"]}}); if it is a number for each set, say so with parameters=["{name}"]'
            )
    constants = {name: repr(value) for name, value in CONSTANTS.items() if name not in model.states}
    entries = {name: _entry(value) for name, value in {**constants, **notes.defaults}.items()} | members.parameters
    defined = {name: graph_of(entry, f"parameters.{name}", may_be_forced=True) for name, entry in entries.items()}
    entries = {state: _entry(value) for state, value in notes.initial.items()} | members.initial
    start = {state: graph_of(entry, f"initial.{state}") for state, entry in entries.items()}
    # A lag begins where its state does, unless it was given a start of its own.
    start |= {
        lag: start[of] for lag, of in scalars_of(model).lags.items() if of in start and lag not in members.initial
    }

    used = [
        name for name in (*model.parameters, *names(*defined.values(), *start.values())) if name not in ("t", *inputs)
    ]
    given = [name for name in members.parameters if ("parameters", name) not in members.keys]
    _check_names("initial", given=start, defined=start, needed=model.states, hint=notes.hint)
    _check_names("parameters", given=given, defined=defined, needed=used, hint=notes.hint)
    expand(defined, "parameters")  # which refuses a circular definition
    if (period := math.lcm(*periods)) > MAX_PERIOD:
        raise InputError(f"the phases repeat after {period:,} steps; the limit is {MAX_PERIOD:,}", place="parameters")
    problem = Problem(model, defined, start, period)
    check_flow(problem)
    return problem, inputs


def _timing_errors(problem: Problem, inputs: Mapping[str, Floats], steps: int) -> Iterable[InputError]:
    """The uses of t that give another model than was written, because t returns to 0 after the period."""
    model = problem.model
    if model.period is None or steps <= model.period:
        return ()  # t never returns to 0
    forced = dependents(problem.parameters, ["t"])
    forcing = {
        name: (f"parameters.{name}", as_written(node, model.period))
        for name, node in problem.parameters.items()
        if name in forced
    }
    count = _common_length(inputs)
    tried = np.linspace(0, count - 1, min(count, SETS_TRIED), dtype=int)
    some = {name: each[tried] if each.ndim else each for name, each in inputs.items()}
    constants = [name for name in (*problem.parameters, *inputs) if name not in forced]
    values = dict(zip(constants, by_phase(problem, map(symbol, constants), some), strict=True))
    errors = list(timing_errors(model.period, forcing, stepwise_equations(model), values))
    if model.derivatives:
        errors += derivative_timing_errors(derivatives_of(model), model.period, values)
    return errors


def _entries(model: Model, part: str, given: object, orders: Orders) -> dict[str, Entry]:
    """An array for an indexed name has its entries, after any first axis for the sets. Any other is of the sets."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f"expected a dict of numbers or arrays by name, not {type(given).__name__}", place=part)
    entries = {}
    for name, value in given.items():
        key = checked_key(name, part)
        family, where = scalars_of(model).families.get(key), f"{part}.{key}"
        if family and is_file(value):
            entries[key] = parse_entries(value, where, orders)
        elif family and is_list(value):
            array, depth = np.asarray(value, dtype=None if hasattr(value, "dtype") else object), len(family.shape)
            if array.shape[-depth:] != family.shape or array.ndim > depth + 1:
                cause = f"expected shape {family.shape}, after any axis for the sets, not {array.shape}"
                raise InputError(cause, place=where)
            entries[key] = _entry(np.moveaxis(array.astype(float), 0, -1) if array.ndim > depth else array, depth)
        else:
            entries[key] = _entry(value)
    return entries


def _entry(value: Any, depth: int = 0) -> Entry:
    """The first `depth` axes of the value are the indices of its name."""
    if depth:
        return EntryList(tuple(_entry(each, depth - 1) for each in value))
    value = as_in_file(value)
    if isinstance(value, Mapping) and set(value) == {"phases"} and np.iterable(value["phases"]):
        return Phases(tuple(map(_entry, value["phases"])))
    return Formula(value) if isinstance(value, str) else _Numbers(value)


def _check_names(
    where: str, *, given: Iterable[str], defined: Container[str], needed: Sequence[str], hint: str
) -> None:
    for name in given:
        if name not in needed:
            raise InputError(f"{where}.{name}: the model has no use for it{suggestion(name, needed)}{hint}")
    for name in needed:
        if name not in defined:
            raise InputError(f"{where}: {name!r} is missing{hint}")


def _array(value: object, where: str) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{where}: expected a number or an array of numbers; draws and grids belong in a Sweep")
    if array.ndim > 1:
        raise InputError(f"{where}: expected one value a set, not shape {array.shape}; flatten it, or use Phases")
    return array.astype(np.float64, copy=False).reshape(() if array.size == 1 else -1)


def _common_length(inputs: Mapping[str, Floats]) -> int:
    """The number of sets."""
    places = {len(values): where for where, values in inputs.items() if values.ndim}
    if len(places) > 1:
        (length, where), (other_length, other) = list(places.items())[:2]
        raise InputError(f"{other}: it has {other_length:,} values, but {where} has {length:,}")
    return next(iter(places), 1)


def _check_domains(sets: ProblemSets) -> None:
    for name, domain in notes_of(sets.problem.model).domains.items():
        values = np.asarray(sets.values.get(name, ()))
        if len(outside := values[~domain.contains(values)]):
            raise InputError(f"this model needs {domain}, not {outside[0]:g}", place=f"parameters.{name}")
