"""`mapsweep.run`."""

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

from mapsweep.errors import MapsweepWarning
from mapsweep.results.source import Source
from mapsweep.running.execution import results_of
from mapsweep.running.scheduling.options import checked_options
from mapsweep.running.sources import Changes, is_store, resolve
from mapsweep.store.places.files import Location
from mapsweep.store.places.locations import files_at
from mapsweep.sweep.sweep import Sweep

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def run(
    sweep: Sweep | Location,
    store: Location | None = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    overrides: Iterable[str] = (),
    where: str | None = None,
    focus: str | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    scheduler: "str | Client | None" = None,
    part: tuple[int, int] | str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Find the fate of every set of a sweep.

    Parameters
    ----------
    sweep
        A Sweep, a sweep file, the name of an example, or a store, whose own run is then resumed or, given another
        `store`, repeated.
    store
        A folder or an s3:// address. Only the chunks that it lacks are computed, such as those of a further case, and
        the Dataset is lazy. Without one, the results are held in memory.
    samples, seed
        Replace the sweep's own. More samples extend a stored sweep.
    overrides
        Other changes, as `--set` takes them: `["parameters.K=2"]`.
    where
        With a store for `sweep`: run only its sets that meet this condition, as a new sweep. That store is not changed.
    focus
        With a store for `sweep`: draw new sets by importance sampling, from a proposal that is fitted to its sets that
        meet this condition. The results have `log_weight`. That store is not changed.
    workers
        Threads, or processes if there are more than two. By default one for each CPU that this process may use.
    chunk_size
        The most sets in a chunk of a new store. It never changes a result.
    scheduler
        A dask Client, or a scheduler's address. By default dask's active Client, if there is one and `workers` is
        not given.
    part
        `(i, n)`: do only the i-th of n shares of the chunks, counting from 0.
    overwrite
        Erase the store first, if it is one of mapsweep's.
    progress
        Report on standard error. By default only in a terminal or a notebook.

    Returns
    -------
    xarray.Dataset
        The results, with a dimension for the cases, for each grid axis and for the samples.

    Examples
    --------
    >>> from mapsweep import Values
    >>> run(Sweep("ricker", {"r": Values([1.5, 2.2, 2.6])})).period.values.tolist()
    [1, 2, 4]
    """
    options = checked_options(
        workers=workers, chunk_size=chunk_size, scheduler=scheduler, part=part, overwrite=overwrite, progress=progress
    )
    if store is None and where is None and focus is None and isinstance(sweep, str | os.PathLike) and is_store(sweep):
        store = sweep
    files = None if store is None else files_at(store)
    changes = Changes(samples, seed, overrides)
    work = resolve(sweep, changes, where=where, focus=focus, into=files, overwrite=overwrite).work
    results = results_of(work, files, options)
    for remark in Source(results).path_faults():
        warnings.warn(remark, MapsweepWarning, stacklevel=2)
    return results
