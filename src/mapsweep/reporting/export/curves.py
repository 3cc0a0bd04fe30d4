"""`mapsweep.curves`: the bifurcation curves of a result in two parameters, as a table."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mapsweep.analysis.branches.kinds import Bifurcation, Criticality
from mapsweep.analysis.branches.plane.special import Special
from mapsweep.analysis.methods.branch import BranchOptions
from mapsweep.checks import whole
from mapsweep.errors import InputError
from mapsweep.expression.pasted import normalise_name
from mapsweep.kernel.continuation import End
from mapsweep.reporting.kept_files import spare_inputs
from mapsweep.reporting.outputs import format_of, replacing
from mapsweep.reporting.summary.tables import inert
from mapsweep.results.limit_curves import LIMITS, Chart, charts
from mapsweep.results.source import Results, Source

_COLUMNS = {
    "bifurcation": str,
    "period": int,
    "criticality": str,
    "bounds_stability": bool,
    "special": str,
    "end": str,
}


def curves(
    results: Results, x: str, y: str, max_period: int = 8, output: str | os.PathLike[str] | None = None
) -> pd.DataFrame:
    """Continue each limit of stability that [analysis.branch] found, in two parameters.

    Parameters
    ----------
    results
        A store's path, or the Dataset of a run.
    x, y
        The parameter that [analysis.branch] moves and one that the sweep varies, in either order.
    max_period
        The longest cycle whose limits are followed, in forcing periods.
    output
        A .csv file to write the table to.

    Returns
    -------
    pandas.DataFrame
        A row for each point, in order along each `curve`: the two parameters, `bifurcation`, `period`, `criticality`,
        `bounds_stability`, the name of any `special` point, and at a curve's first and last row why it has an `end`
        there. Any `case`, and any other parameter of the map that varies, come before the two parameters.

    Examples
    --------
    >>> import mapsweep
    >>> model = mapsweep.Model({"x": "a - x^2 + b * y", "y": "x"})
    >>> branch = {"branch": {"parameter": "a", "range": [-1, 1]}}
    >>> sweep = mapsweep.Sweep(model, {"a": 0.1, "b": mapsweep.Linspace(0, 0.5, 5)}, {"x": 0, "y": 0}, analysis=branch)
    >>> mapsweep.curves(mapsweep.run(sweep), "a", "b").bifurcation.unique().tolist()
    ['fold', 'flip']
    """
    max_period, source = whole(max_period, "max_period", 1, 100_000), Source(results)
    if not (branch := source.spec.analyses.find(BranchOptions)) or source.sought:
        raise InputError("curves start from the limits of stability that a run finds with [analysis.branch]")
    if not all(map(source.sets.has_result, LIMITS)):
        hint = "add them to output.variables, and run the sweep again"
        raise InputError(f"curves start from {' and '.join(LIMITS)}, which are not both stored", hint=hint)
    names = [source.sets.stored_name(normalise_name(str(name))) for name in (x, y)]
    if names.count(moved := source.sets.stored_name(branch.parameter)) != 1:
        cause = f"just one of them must be {branch.parameter}, which [analysis.branch] moves; they are {x!r} and {y!r}"
        raise InputError(cause, place="x and y")
    if output is not None:
        format_of(output, {".csv": "csv"})
        spare_inputs(output, source.input_files, source.spec, ["curve"])
    place = names.index(moved)
    with np.errstate(all="ignore"):  # Newton's method may overflow, and the step is then rejected.
        found = list(charts(source, source.sets, names[1 - place], max_period))
    table = _table(found, names, place)
    if output is not None:
        cells = table.rename(columns=inert).map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
        with replacing(output) as draft:
            cells.to_csv(draft, index=False, lineterminator="\r\n")
    return table


def _table(found: Sequence[Chart], names: Sequence[str], place_of_p: int) -> pd.DataFrame:
    """A parameter that has the name of one of the table's own columns gets a _ after it."""

    def header(name: str) -> str:
        return f"{name}_" if name in ("curve", "case", *_COLUMNS) else name

    (x, y), parts, count = map(header, names), [], 0
    for chart in found:
        rows = chart.rows
        numbers = count + np.cumsum(np.diff(rows.seed, prepend=rows.seed[0]) != 0)
        count = numbers[-1] + 1
        columns = {
            "curve": numbers,
            **({"case": chart.case} if chart.case else {}),
            **{header(name): values for name, values in chart.others.items()},
            x: rows.parameters[:, place_of_p],
            y: rows.parameters[:, 1 - place_of_p],
            "bifurcation": np.array([each.name.lower() for each in Bifurcation])[rows.bifurcation],
            "period": rows.period.astype(int),
            "criticality": np.array([each.name.lower() for each in Criticality])[rows.criticality],
            "bounds_stability": rows.bounds_stability,
            "special": np.array([each.name.lower() if each else "" for each in Special])[rows.special],
            "end": np.array([each.name.lower() if each else "" for each in End])[rows.end],
        }
        parts.append(pd.DataFrame(columns))
    types = {"curve": int, x: float, y: float} | _COLUMNS
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(types)).astype(types)
