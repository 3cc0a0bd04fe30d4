"""A time series of observations: some columns of any table, with gaps, uneven times and its rows in any order."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.checks import shown
from mapsweep.errors import InputError, MapsweepWarning
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.pasted import normalise_name
from mapsweep.expression.tokens import is_name
from mapsweep.tables.cells import Cells, Keys
from mapsweep.tables.grids import column_named, header_text, noted, placed, score_for
from mapsweep.tables.labels import TIMES, is_heading, words_of
from mapsweep.tables.margins import without_totals
from mapsweep.tables.numbers import decimal_mark, numbers, place
from mapsweep.tables.objects import read_object
from mapsweep.tables.reading import located, names_a_file, read_file
from mapsweep.tables.seasons import skips, times_of

MAX_ROWS, MAX_SPAN = 100_000, 10_000_000
_TIME_ROUNDING = 1e-6  # of a step

# From the columns: where a column's values are impossible, and why.
Rule = Callable[[Mapping[str, Floats]], tuple[NDArray[np.bool_], str]]


def read_observations(source: Any, where: str, time: str | None, rules: Mapping[str, Rule]) -> dict[str, Floats]:
    """In order of time, with NaN for a gap: the time, the columns that have rules, and any other named numbers."""
    required, keys = [*filter(None, [time]), *rules], None
    if names_a_file(source):
        path, keys = located(source, where)
        where = f"{where}, {path.name}"
    source = source.to_frame() if hasattr(source, "to_frame") else source
    with placed(where):
        cells = read_file(path, keys, score_for(*required)) if keys else read_object(source, keep_sample=True)
        cells = without_totals(noted(cells, where), keys or Keys(totals=False))
        if len(cells.rows) > MAX_ROWS:
            raise InputError(f"it has {len(cells.rows):,} rows, and the limit is {MAX_ROWS:,}")
        places = {name: column_named(cells, name) for name in required}
        mark = decimal_mark(cells, places.values())
        columns = {name: numbers(cells, at, mark, gaps=True) for name, at in places.items()}
        for at, name in enumerate(normalise_name(header_text(header)) for header in cells.headers):
            if is_name(name) and name not in columns:
                with suppress(InputError):
                    columns[name] = numbers(cells, at, decimal_mark(cells, [*places.values(), at]), gaps=True)
        for name, rule in rules.items():
            is_impossible, why = rule(columns)
            for row in np.flatnonzero(is_impossible & ~np.isnan(columns[name])).tolist():
                raise InputError(f"{place(cells, places[name], row)}: {columns[name][row]:.15g} {why}")
            if np.isnan(columns[name]).all():
                raise InputError(f"column {shown(name)} has no values")
        if time is None:
            _warn_of_unused_times(cells, where)
            return _with_empty_rows(cells, columns)
        is_observed = np.any([~np.isnan(columns[name]) for name in rules], axis=0)
        order = _in_order(cells, places[time], columns[time], is_observed)
        return {name: values[order] for name, values in columns.items()}


def _warn_of_unused_times(cells: Cells, where: str) -> None:
    for header, column in zip(cells.headers, cells.columns, strict=True):
        if is_heading(header) and TIMES.intersection(words_of(header)) and skips(times_of(column) or ()):
            warnings.warn(
                f"{where}: the rows are taken for steps 0, 1, 2, ..., though column {shown(header)} skips some or is"
                f' out of order; if it counts the steps, write time = "{header}"',
                MapsweepWarning,
                stacklevel=3,
            )


def _with_empty_rows(cells: Cells, columns: dict[str, Floats]) -> dict[str, Floats]:
    """Where the rows are the steps, one that is empty or commented out is a gap."""
    is_even = not cells.empty_rows and {*np.diff(cells.rows).tolist()} in ({1}, {2}, set())
    if is_even:
        return columns
    steps = np.array(cells.rows) - min([cells.rows[0], *cells.empty_rows])
    spread = np.full((len(columns), steps[-1] + 1), np.nan)
    spread[:, steps] = list(columns.values())
    return dict(zip(columns, spread, strict=True))


def _in_order(cells: Cells, column: int, times: Floats, is_observed: Any) -> list[int]:
    for row in np.flatnonzero(np.isnan(times) & is_observed).tolist():
        raise InputError(f"{place(cells, column, row)}: the row has an observation, but no time")
    order = sorted(np.flatnonzero(~np.isnan(times)).tolist(), key=times.__getitem__)
    for before, row in pairwise(order):
        where, steps = f"{place(cells, column, row)}: {times[row]:.15g}", times[row] - times[order[0]]
        if abs(steps - round(steps)) > _TIME_ROUNDING:
            raise InputError(
                f"{where} is not a whole number of steps after the first time, {times[order[0]]:.15g}; add a column"
                " that counts the model's steps"
            )
        if times[row] - times[before] < 0.5:
            raise InputError(f"{where} is repeated from row {cells.rows[before]}; give each count of one time a column")
        if steps > MAX_SPAN:
            raise InputError(f"{where} is {steps:,.0f} steps after the first time, and the limit is {MAX_SPAN:,}")
    return order
