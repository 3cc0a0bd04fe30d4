"""Draw a sweep's results."""

import os
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import IO, TYPE_CHECKING, Any

from mapsweep.errors import InputError, suggestion
from mapsweep.reporting.bins import MAX_BINS
from mapsweep.reporting.figures.choice import fitting_kind
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.outputs import format_of, replacing
from mapsweep.reporting.source import Results, Source
from mapsweep.sweep.checks import whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each kind's module under figures/, and the arguments that mean something to it.
KINDS = {
    "shares": ("bars", "variable where"),
    "map": ("maps", "x y variable where bins"),
    "curve": ("curves", "x variable where bins"),
    "bifurcation": ("orbits", "x variable where bins"),
    "series": ("orbits", "variable where"),
    "response": ("response", "where"),
    "sensitivity": ("bars", "variable"),
    "basins": ("basins", "x y where bins"),
}
_FORMATS = {".png": "png", ".svg": "svg", ".pdf": "pdf"}


def plot(
    results: Results,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    variable: str | Sequence[str] | None = None,
    select: Mapping[str, Any] | None = None,
    where: str | None = None,
    bins: int | None = None,
    title: str | None = None,
    dpi: int = 300,
) -> "Figure":
    """Draw a store or a Dataset, save the matplotlib figure as `output` (.png, .svg or .pdf) if given, and return it.

    `kind` is "shares", "map", "curve", "bifurcation", "series", "response", "sensitivity" or "basins"; by default the
    one that fits the sweep. `x`, `y` and `variable` are stored names or expressions of them. `select` gives, for a
    case, a grid axis, the sample or the state, the value or values to show, a panel each. `where` keeps only the sets
    that meet a condition. `bins` is the number of cells along an axis, and `dpi` the dots an inch.
    """
    form = None if output is None else format_of(output, _FORMATS)
    if kind is not None and kind not in KINDS:
        raise InputError(f"kind: expected one of {', '.join(KINDS)}, not {kind!r}{suggestion(str(kind), KINDS)}")
    if not isinstance(select or {}, Mapping):
        raise InputError(f'select: expected dimensions with their values, such as {{"r": 2.5}}, not {select!r}')
    dpi = whole(dpi, "dpi", 30, 1200)
    variables = tuple(variable) if isinstance(variable, list | tuple) else () if variable is None else (str(variable),)
    count = None if bins is None else whole(bins, "bins", 1, MAX_BINS)
    figure = draw(Request(Source(results), x, y, variables, select or {}, where, count), kind, title)
    if output is not None and form:
        with replacing(output) as draft, draft.open("wb") as file:
            save(figure, file, form, dpi)
    return figure


def draw(request: Request, kind: str | None, title: str | None = None) -> "Figure":
    from matplotlib import rc_context

    from mapsweep.reporting.figures.style import SETTINGS, lettering

    kind = kind or fitting_kind(request)
    module, takes = KINDS[kind]
    given = {
        "x": request.x,
        "y": request.y,
        "variable": request.variables,
        "where": request.where,
        "bins": request.bins,
    }
    for name, value in given.items():
        if value and name not in takes.split():
            fits = [each for each, (_, arguments) in KINDS.items() if name in arguments.split()]
            raise InputError(f"{name}: it has no meaning for the kind {kind}; it has for {', '.join(fits)}")
    with rc_context(SETTINGS):
        figure: Figure = getattr(import_module(f"mapsweep.reporting.figures.{module}"), f"draw_{kind}")(request)
        lines = [title if title is not None else request.where and f"where {request.where}"]
        if (totals := request.source.totals) and totals.sets_done < totals.sets:
            lines.append(f"unfinished: {totals.sets_done:,} of {totals.sets:,} sets")
        if heading := "\n".join(lettering(line, 70) for line in lines if line):
            figure.suptitle(heading)
            figure.set_figheight(figure.get_figheight() + 0.2 * (heading.count("\n") + 1))
    return figure


def save(figure: "Figure", file: IO[bytes], form: str, dpi: int) -> None:
    from matplotlib import rc_context

    from mapsweep.reporting.figures.style import SETTINGS

    # Without a date, the same results give the same file.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form, {})
    with rc_context(SETTINGS):
        figure.savefig(file, format=form, dpi=dpi, metadata=undated)
