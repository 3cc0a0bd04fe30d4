"""The commands that read a store: `summary`, `plot`, `report` and `export`."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import mapsweep
from mapsweep.cli.flags import Expression, Output, Repeated
from mapsweep.errors import InputError

Expressions = Annotated[list[str] | None, Parameter(json_list=False, allow_leading_hyphen=True)]
Table = Literal["shares", "values", "sensitivity", "averages", "quantiles", "weights", "contrasts", "transitions"]


def summary(
    store: str,
    /,
    *,
    format: Literal["text", "json", "csv", "markdown", "latex"] = "text",
    json: bool = False,
    by: Expressions = None,
    bins: Expressions = None,
    where: Expression = None,
    table: Table | None = None,
    log_weight: Expression = None,
    versus: str | None = None,
) -> None:
    """Print the share of each outcome by case, with confidence intervals, and every other count.

    Parameters
    ----------
    store
        The store that `mapsweep run` wrote.
    format
        How to write the tables.
    json
        The same as `--format json`.
    by
        Split the sets by a stored name, or by an expression of them. Repeat it for a row for each combination.
    bins
        For `--by`: how many bins (10 by default), or their edges, as in `0,1,2,5`. Once, or once for each `--by`.
    where
        Count only the sets that meet this condition, as in `'r0 > 1'`.
    table
        For `--format csv`: which table to write (shares by default).
    log_weight
        Weight each set by the exponential of this expression, such as log_likelihood.
    versus
        Compare every other case with this one, draw by draw, with paired intervals.
    """
    if json and format not in ("text", "json"):
        raise InputError(f"--json and --format {format} ask for different things; give one of them")
    if table is not None and format != "csv":
        raise InputError("--table is for --format csv; the other formats hold every table")
    tables = mapsweep.summary(store, by=by, bins=_bins_by(by, bins), where=where, log_weight=log_weight, versus=versus)
    if format == "csv":
        if tables.sets_done < tables.sets:
            print(f"Unfinished: only {tables.sets_done:,} of {tables.sets:,} sets are counted.", file=sys.stderr)
        print(tables.to_csv(table or "shares"), end="")
    else:
        writers = {
            "text": tables.__str__,
            "json": tables.to_json,
            "markdown": tables.to_markdown,
            "latex": tables.to_latex,
        }
        print(writers["json" if json else format]())


@Parameter(name="*")
@dataclass(frozen=True)
class PlotFlags:
    """Those that go to `mapsweep.plot` as they are.

    Parameters
    ----------
    kind
        shares, map, curve, histogram, bifurcation, series, portrait, cobweb, response, sensitivity, elasticity,
        branch, boundary, ramp, basins, risk, fit, pairs, profile or rule.
    x
        What goes across: a stored name, or an expression of them.
    y
        What goes up, in a map.
    variable
        What to show, such as period, lyapunov or state_mean_x. Repeat it for several curves.
    where
        Draw only the sets that meet this condition.
    bins
        The number of cells along an axis.
    title
        A heading for the figure.
    dpi
        Dots an inch, in a PNG and in the dense parts of an SVG or PDF.
    by
        With -x, draw a share as a line for each value of this column. In a histogram, what divides the bars. May be
        repeated.
    steps
        For a series, portrait or cobweb: how far to follow the orbit from its start.
    xlabel
        The label across. Mathematics goes between dollar signs.
    ylabel
        The label up.
    xlim
        The ends across, as in `0,5`.
    ylim
        The ends up.
    xscale
        The scale across.
    yscale
        The scale up.
    size
        Width and height in inches, as in `3.5,2.5`.
    log_weight
        Weight each set by the exponential of this expression, such as log_likelihood.
    limits
        Draw the limits in this store over a map: those of `threshold` or of [analysis.branch]. Repeat it for several.
    rule
        Show how the rule that `mapsweep rule` finds for this condition parts the sets.
    max_period
        The longest cycle whose bifurcation curves are drawn, in forcing periods. By default it is 8.
    """

    kind: str | None = None
    x: Annotated[Expression, Parameter(name=["--x", "-x"])] = None
    y: Annotated[Expression, Parameter(name=["--y", "-y"])] = None
    variable: Repeated = None
    where: Expression = None
    bins: int | None = None
    title: str | None = None
    dpi: int = 300
    by: Repeated = None
    steps: int | None = None
    xlabel: Expression = None
    ylabel: Expression = None
    xlim: Expression = None
    ylim: Expression = None
    xscale: Literal["linear", "log"] | None = None
    yscale: Literal["linear", "log"] | None = None
    size: str | None = None
    log_weight: Expression = None
    limits: Repeated = None
    rule: Expression = None
    max_period: int | None = None


_DEFAULT_PLOT = PlotFlags()


def plot(store: str, /, *, output: Output = None, select: Repeated = None, flags: PlotFlags = _DEFAULT_PLOT) -> None:
    """Draw the picture that fits the sweep, or one of a given kind.

    Parameters
    ----------
    store
        The store that `mapsweep run` wrote.
    output
        A .png, .svg or .pdf file. By default, the store's name with .png, in this folder.
    select
        DIMENSION=VALUE: show this case, state, sample or nearest grid value. Repeat it for a panel each.
    """
    chosen: dict[str, list[str]] = {}
    for entry in select or ():
        dim, equals, value = entry.partition("=")
        if not equals:
            raise InputError(f"--select: expected DIMENSION=VALUE, such as r=2.5, not {entry!r}")
        chosen.setdefault(dim.strip(), []).append(value.strip())
    output = output or named_after(store, ".png")
    mapsweep.plot(store, output, select=chosen, **vars(flags))
    print(output)


def report(
    store: str,
    /,
    *,
    output: Output = None,
    title: str | None = None,
    log_weight: Expression = None,
    versus: str | None = None,
) -> None:
    """Write one self-contained HTML page: equations, parameters, tables, figures and how to repeat the run.

    Parameters
    ----------
    store
        The store that `mapsweep run` wrote.
    output
        The page. By default, the store's name with .html, in this folder.
    title
        The page's heading. By default, the store's name.
    log_weight
        Weight each set by the exponential of this expression, such as log_likelihood.
    versus
        Compare every other case with this one, draw by draw, with paired intervals.
    """
    output = output or named_after(store, ".html")
    mapsweep.report(store, output, title=title, log_weight=log_weight, versus=versus)
    print(output)


def export(store: str, /, *, output: Output = None, where: Expression = None, variable: Repeated = None) -> None:
    """Write one row for each set, as CSV, Parquet or NetCDF.

    Parameters
    ----------
    store
        The store that `mapsweep run` wrote.
    output
        A .csv, .parquet or .nc file. By default, the store's name with -results.csv, in this folder.
    where
        Write only the sets that meet this condition, as in `'outcome == "chaotic"'`.
    variable
        Write only this variable, after each set's case, grid point and sample. Repeat it for several.
    """
    from mapsweep.results.source import Source

    # Not plain .csv: sites.csv may well be the table that sites.zarr was computed from.
    output = output or named_after(store, "-results.csv", Source(store).sets.dims)
    rows = mapsweep.export(store, output, where=where, variables=variable)
    print(f"{rows:,} {'set' if rows == 1 else 'sets'} written.", file=sys.stderr)
    print(output)


def named_after(store: str, ending: str, dims: tuple[str, ...] = ()) -> str:
    """The default name of an output, in the working folder. A file of that name must be one that mapsweep made."""
    from mapsweep.reporting.kept_files import spare_strangers

    path = Path((Path(store).resolve().name.removesuffix(".zarr") or "results") + ending)
    spare_strangers(path, dims)
    return str(path)


def _bins_by(by: list[str] | None, bins: list[str] | None) -> int | list[float] | dict[str, int | list[float]]:
    if not bins:
        return {}
    if not by:
        raise InputError("--bins needs --by, which names what to divide into bins")
    if len(bins) not in (1, len(by)):
        raise InputError(f"--bins is given {len(bins)} times; give it once, or once for each --by")
    return _bins(bins[0]) if len(bins) == 1 else dict(zip(by, map(_bins, bins), strict=True))


def _bins(text: str) -> int | list[float]:
    try:
        return [float(edge) for edge in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise InputError(f"--bins: expected their number, or edges such as 0,1,2,5, not {text!r}") from None
