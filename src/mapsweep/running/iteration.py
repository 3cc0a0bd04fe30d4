"""Plain iteration of many sets, with no verdicts."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import lcm
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np

from mapsweep.analysis.problem import ARITHMETICS, Problem, Settings
from mapsweep.analysis.sets import Sets, in_model_time, program_for
from mapsweep.analysis.stopping import stop_when
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.graph import Node, expand, names, phases, symbol
from mapsweep.expression.parser import parse
from mapsweep.model.model import MAX_PERIOD, Model, checked_name, notes_of
from mapsweep.running.options import MAX_WORKERS
from mapsweep.running.resources import default_workers, free_memory
from mapsweep.sweep.checks import choice, whole
from mapsweep.sweep.forms import Form, as_in_file

if TYPE_CHECKING:
    import xarray

_MOST_SETS = 2**16
_MOST_DOUBLES = 2**22


def iterate(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    steps: int = 1000,
    keep: int = 1,
    workers: int | None = None,
    *,
    arithmetic: str = "careful",
) -> "xarray.DataArray":
    """The last `keep` states of `steps` steps, as (sample, step, state). The initial state is step 0.

    Each value is a number, an array with an element for each set, or an expression of the parameters. A forced
    parameter is `Phases` of these. Forms such as 1 - exp(-x) keep their digits unless `arithmetic` is "plain". The
    states are doubles either way, so they can underflow.

    >>> halving = Model(equations={"x": "r * x"})
    >>> iterate(halving, {"r": [0.5, 2]}, {"x": 8}, steps=3, keep=2).sel(state="x").values.tolist()
    [[2.0, 1.0], [32.0, 64.0]]
    """
    import xarray
    from dask import local, threaded

    if not isinstance(model, Model):
        raise InputError(f"model: expected a Model, not {model!r}")
    steps = whole(steps, "steps", 0, 2**53)
    keep = whole(keep, "keep", 1, steps + 1)
    workers = default_workers() if workers is None else whole(workers, "workers", 1, MAX_WORKERS)
    problem, inputs = _problem(model, parameters, initial)
    problem = replace(problem, settings=Settings(arithmetic=choice(arithmetic, "arithmetic", ARITHMETICS)))
    count = _common_length(inputs)
    if (doubles := count * keep * len(model.states)) > _MOST_DOUBLES and 8 * doubles > free_memory():
        raise InputError(f"keep: {keep:,} states of each of {count:,} sets would not fit in memory")

    result = np.empty((keep, len(model.states), count))
    per_set = program_for(problem).rows(problem.period) + keep * len(model.states)
    size = max(min(_MOST_SETS, _MOST_DOUBLES // per_set, -(-count // workers)), 64)
    stop = Event()

    def task(first: int) -> None:
        samples = np.arange(first, min(first + size, count))
        own = {name: values[first : first + size] if values.ndim else values for name, values in inputs.items()}
        sets, discard = Sets(problem, own, samples), steps - keep + 1
        _check_domains(sets)
        with stop_when(stop):
            state = sets.batch.advance(sets.initial, discard)
            kept = state if keep == 1 else sets.batch.record(state, keep, discard % problem.period)
        result[..., first : first + size] = kept

    graph = {("iterate", first): (partial(task, first),) for first in range(0, count, size)}
    try:
        (threaded.get if min(workers, len(graph)) > 1 else local.get_sync)(graph, list(graph), num_workers=workers)
    finally:
        stop.set()
    coordinates = {"step": np.arange(steps - keep + 1, steps + 1), "state": list(model.states)}
    return xarray.DataArray(np.moveaxis(result, -1, 0), coordinates, ("sample", "step", "state"))


def _problem(model: Model, parameters: Any, initial: Any) -> tuple[Problem, dict[str, Floats]]:
    notes = notes_of(model)
    inputs: dict[str, Floats] = {}
    lengths = [model.period or 1]

    def node_of(value: Any, where: str, may_be_forced: bool) -> Node:
        value = as_in_file(value) if isinstance(value, Form) else value
        if isinstance(value, str):
            node = parse(value, where)
            if model.period is None and "t" in names(node):
                raise InputError(f"{where}: it uses t, so the model needs a period")
            return in_model_time([node], model)[0]
        if may_be_forced and isinstance(value, Mapping) and set(value) == {"phases"} and np.iterable(value["phases"]):
            entries = [node_of(entry, f"{where}[{index}]", False) for index, entry in enumerate(value["phases"])]
            if not entries:
                raise InputError(f"{where}: the list of phases is empty")
            lengths.append(len(entries))
            return phases(entries)
        inputs[where] = _array(value, where)
        return symbol(where)

    given = _named(parameters, "parameters")
    defined = {name: node_of(value, f"parameters.{name}", True) for name, value in (notes.defaults | given).items()}
    starts = notes.initial | _named(initial, "initial")
    start = {name: node_of(value, f"initial.{name}", False) for name, value in starts.items()}
    used = [*model.parameters, *names(*defined.values(), *start.values())]
    _check_names("parameters", defined, given, [name for name in used if name != "t" and name not in inputs])
    _check_names("initial", start, start, list(model.states))
    expand(defined, "parameters")
    if lcm(*lengths) > MAX_PERIOD:
        raise InputError(f"parameters: the phases repeat after {lcm(*lengths):,} steps; the limit is {MAX_PERIOD:,}")
    return Problem(model, defined, start, lcm(*lengths)), inputs


def _named(entries: Any, where: str) -> dict[str, Any]:
    if entries is not None and not hasattr(entries, "items"):
        raise InputError(f"{where}: expected a dict of numbers or arrays by name, not {type(entries).__name__}")
    return {} if entries is None else {checked_name(name, where): value for name, value in entries.items()}


def _check_names(where: str, defined: Mapping[str, Any], given: Mapping[str, Any], needed: list[str]) -> None:
    for name in given:
        if name not in needed:
            raise InputError(f"{where}.{name}: the model has no use for it{suggestion(name, needed)}")
    for name in needed:
        if name not in defined:
            raise InputError(f"{where}: {name!r} is missing")


def _array(value: Any, where: str) -> Floats:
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
    places = {len(values): where for where, values in inputs.items() if values.ndim}
    if len(places) > 1:
        (length, where), (other_length, other) = list(places.items())[:2]
        raise InputError(f"{other}: it has {other_length:,} values, but {where} has {length:,}")
    return next(iter(places), 1)


def _check_domains(sets: Sets) -> None:
    for name, domain in notes_of(sets.problem.model).domains.items():
        values = np.asarray(sets.values.get(name, ()))
        for value in values[~domain.contains(values)][:1]:
            raise InputError(f"parameters.{name}: this model needs {domain}, not {value:g}")
