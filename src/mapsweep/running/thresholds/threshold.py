"""`mapsweep.threshold`: a search for each set, in chunks that dask schedules."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.stopping import stop_when
from mapsweep.errors import InputError, RunError
from mapsweep.expression.evaluate import Floats
from mapsweep.running.clusters.client import connected, thread_count
from mapsweep.running.dispatch import chunks_for_threads
from mapsweep.running.options import Options, from_keywords
from mapsweep.running.progress import Progress
from mapsweep.running.resources import default_workers, free_memory
from mapsweep.running.sizing import MAX_CHUNKS, batch_sets, readable_bytes
from mapsweep.running.sources import resolve
from mapsweep.running.thresholds.crossing import Crossing
from mapsweep.running.thresholds.search import Search, checked_bracket, search_of
from mapsweep.store.chunking import Region, boxes, extents, fit
from mapsweep.store.files import Location
from mapsweep.sweep import Sweep
from mapsweep.sweep.plan import Plan

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

Receive = Callable[[Region, tuple[Floats, NDArray[np.uint8]]], None]


def threshold(
    sweep: Sweep | Location,
    parameter: str,
    bracket: tuple[float, float],
    expression: str,
    *,
    samples: int | None = None,
    seed: int | None = None,
    overrides: Iterable[str] = (),
    workers: int | None = None,
    chunk_size: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool | None = None,
) -> "float | xr.DataArray":
    """The value of `parameter`, within `bracket`, at which `expression` crosses zero.

    `expression` is written as a [derived] entry is; if it is a condition, the value is that at which it switches.
    `parameter` is an unforced one, or a start such as "initial_x". Whatever the sweep gives for it is set aside.

    For one set the result is a number, and there being no crossing is an `InputError` that says why. For several it
    is a DataArray, NaN wherever its coordinate `crossing` is not 0 (found). The other arguments are those of `run`.

    >>> sweep = Sweep("ricker", {"r": 1}, analysis={"equilibrium": {}})
    >>> round(threshold(sweep, "r", (1, 3), "equilibrium_multiplier - 1"), 12)
    2.0
    """
    options = from_keywords(workers, chunk_size, scheduler, progress)
    search = search_of(_plan(sweep, samples, seed, overrides, parameter, bracket), parameter, bracket, expression)
    points, kinds = _search_all(search, options)
    if points.ndim:
        return _labelled(search, points, kinds)
    if kinds != Crossing.FOUND:
        raise InputError(f"expression: {_why_not(search, float(points), Crossing(int(kinds)))}")
    return float(points)


def _plan(sweep: Any, samples: Any, seed: Any, overrides: Any, parameter: str, bracket: Any) -> Plan:
    try:
        return resolve(sweep, samples, seed, overrides).plan
    except InputError as error:
        # A file need not give a value for what is sought. Any other fault in its entry, such as b = "2 * b", stands.
        if not any(text in str(error) for text in (f"unknown name {parameter!r}", f".{parameter}: the model uses it")):
            raise
        middle = sum(checked_bracket(bracket)) / 2
        overrides = [*([overrides] if isinstance(overrides, str) else overrides), f"{parameter}={middle!r}"]
    return resolve(sweep, samples, seed, overrides).plan


def _search_all(search: Search, options: Options) -> tuple[Floats, NDArray[np.uint8]]:
    shape = extents(search.whole)
    sets = math.prod(shape)
    if (needed := sets * 8 * (2 + len(search.plan.details[0].inputs))) > free_memory():
        raise InputError(f"the thresholds of {sets:,} sets take {readable_bytes(needed)}, more memory than is free")
    points, kinds = np.empty(shape), np.empty(shape, np.uint8)
    with connected(options.scheduler) as client:
        threads = thread_count(client) if client else options.workers or default_workers()
        size = options.chunk_size or min(batch_sets(search.plan), -(-sets // chunks_for_threads(search.plan, threads)))
        one_case = (1, *shape[1:]) if search.plan.cases else shape
        regions = list(boxes(search.whole, fit(one_case, max(size, -(-sets // MAX_CHUNKS)))))
        with Progress(sets, 0, shown=options.progress and sets > 1) as progress:

            def receive(region: Region, found: tuple[Floats, NDArray[np.uint8]]) -> None:
                points[region], kinds[region] = (each.reshape(extents(region)) for each in found)
                progress.advance(len(found[0]))

            if client is None:
                _on_threads(search, regions, threads, receive)
            else:
                _on_cluster(search, regions, client, receive)
    return points.squeeze(search.axis), kinds.squeeze(search.axis)


def _on_threads(search: Search, regions: list[Region], workers: int, receive: Receive) -> None:
    from dask.local import get_async

    stop, pool = threading.Event(), ThreadPoolExecutor(workers, "mapsweep")

    def task(region: Region) -> None:
        with stop_when(stop):
            receive(region, search.run(region))

    graph = {("search", index): (partial(task, region),) for index, region in enumerate(regions)}
    try:
        get_async(pool.submit, workers, graph, list(graph), chunksize=1)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _on_cluster(search: Search, regions: list[Region], client: "Client", receive: Receive) -> None:
    from distributed import KilledWorker, as_completed

    try:
        shared = client.submit(lambda: search, pure=False)
        futures = client.map(Search.run, [shared] * len(regions), regions, pure=False)
        running = dict(zip(futures, regions, strict=True))
        del futures  # so that workers can drop each result once it has arrived
        for future in as_completed(running, loop=client.loop):
            receive(running.pop(future), future.result())
    except (KilledWorker, ImportError, OSError, CancelledError) as error:
        raise RunError(f"the cluster could not finish the search: {error}") from error


def _labelled(search: Search, points: Floats, kinds: NDArray[np.uint8]) -> "xr.DataArray":
    import xarray as xr

    plan = search.drawing
    dims = [dim for dim in plan.dims if dim != search.parameter]
    coordinates: dict[str, Any] = {dim: plan.coordinates[dim] for dim in dims if dim != "sample"}
    by_sample: dict[str, NDArray[Any]] = {}
    for number, case in enumerate(plan.details):
        for key, each in case.inputs.items():
            if each.distribution:
                # Phases are named as in expressions: K_0, K_1, ...
                name = key.replace("[", "_").removesuffix("]") if "[" in key else each.name
                column = by_sample.setdefault(name, np.full((len(plan.details), plan.shape[-1]), np.nan))
                column[number] = plan.sets.draws(case, key, np.arange(plan.shape[-1]))
    for name, column in by_sample.items():
        coordinates[name] = (("case", "sample"), column) if plan.cases else ("sample", column[0])
    coordinates |= {name: ("sample", column) for name, column in plan.table.items() if name not in plan.dims}
    flags = {"flag_values": [int(kind) for kind in Crossing], "flag_meanings": " ".join(Crossing.__members__).lower()}
    if "crossing" in (*coordinates, search.parameter):
        raise InputError("crossing: a threshold's result uses that name, so choose another")
    coordinates["crossing"] = (dims, kinds, flags)
    attrs = {"expression": search.expression, "bracket": list(search.bracket)}
    return xr.DataArray(np.where(kinds == Crossing.FOUND, points, np.nan), coordinates, dims, search.parameter, attrs)


def _why_not(search: Search, point: float, kind: Crossing) -> str:
    text, at = repr(search.expression), f"{search.parameter} = {point:.15g}"
    functions, _, is_condition = search.functions(search.whole)
    if kind is Crossing.NO_SIGN_CHANGE:
        values = functions(np.array(search.bracket), np.zeros(2, np.intp))
        low, high = (
            f"{str(value > 0).lower() if is_condition else format(value, '.6g')} at {search.parameter} = {end:.15g}"
            for value, end in zip(values, search.bracket, strict=True)
        )
        return f"there is no sign change in the bracket: {text} is {low} and {high}; try other ends"
    if kind is Crossing.JUMP:
        return f"{text} does not pass through zero but jumps across it, at {at}; to find a jump, add > 0 to it"
    if kind is Crossing.FLAT:
        return f"{text} is zero over a whole range that holds {at}; take a bracket that leaves that range out"
    return (
        f"{text} has no value at {at}, where a result that it uses is NaN; narrow the bracket or, for a loss of "
        "stability, use equilibrium_multiplier or origin_multiplier, which have values on both sides"
    )
