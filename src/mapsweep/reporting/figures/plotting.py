"""Draw a sweep's results: the table of the kinds of figure, and the steps that all kinds share."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from mapsweep.checks import choice, whole
from mapsweep.errors import InputError
from mapsweep.reporting.figures.choice import fitting_kind
from mapsweep.reporting.figures.kinds.bars import draw_elasticity, draw_sensitivity, draw_shares
from mapsweep.reporting.figures.kinds.basins import draw_basins
from mapsweep.reporting.figures.kinds.curves import draw_curve
from mapsweep.reporting.figures.kinds.distributions import draw_histogram, draw_profile, draw_risk
from mapsweep.reporting.figures.kinds.limits import draw_boundary
from mapsweep.reporting.figures.kinds.maps import draw_map
from mapsweep.reporting.figures.kinds.orbits import draw_bifurcation
from mapsweep.reporting.figures.kinds.posterior import draw_fit, draw_pairs
from mapsweep.reporting.figures.kinds.response import draw_response
from mapsweep.reporting.figures.kinds.rules import draw_rule
from mapsweep.reporting.figures.kinds.single import draw_branch, draw_cobweb, draw_portrait, draw_ramp, draw_series
from mapsweep.reporting.figures.looks import Pair, checked_look, checked_size
from mapsweep.reporting.figures.picture import Picture
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.figures.style import SETTINGS, lettering
from mapsweep.reporting.figures.text_layout import fit_to_size
from mapsweep.reporting.kept_files import MAKER, spare_inputs
from mapsweep.reporting.outputs import format_of, replacing
from mapsweep.reporting.rules.finding import Rule
from mapsweep.reporting.statistics.acceptance import cut_short
from mapsweep.reporting.statistics.bins import MAX_BINS
from mapsweep.reporting.statistics.weights import log_weight_for
from mapsweep.reporting.summary.screening import advice_on_accept
from mapsweep.results.source import Results, Source


class Kind(NamedTuple):
    draw: Callable[[Request, Picture], None]
    takes: str  # the options of `plot` that mean something to this kind. Any other is refused
    caption: str  # in the report


KINDS = {
    "shares": Kind(draw_shares, "variable where log_weight", "The share of the sets in each class."),
    "map": Kind(draw_map, "x y variable where bins log_weight limits max_period", "The results over two parameters."),
    "curve": Kind(draw_curve, "x variable where bins by log_weight", "The results against one parameter."),
    "bifurcation": Kind(draw_bifurcation, "x variable where bins", "The states that each orbit visits."),
    "histogram": Kind(draw_histogram, "x variable where bins by log_weight", "How many sets have each value."),
    "series": Kind(draw_series, "variable where steps", "Consecutive states of the orbit, or of the random paths."),
    "portrait": Kind(draw_portrait, "x y where steps", "The orbit in the plane of two states."),
    "cobweb": Kind(draw_cobweb, "where steps", "The orbit on the graph of the map."),
    "elasticity": Kind(draw_elasticity, "variable where", "Each result's relative change for one in each parameter."),
    "response": Kind(draw_response, "where", "Forced against unforced means. Below the line, forcing lowers the mean."),
    "sensitivity": Kind(draw_sensitivity, "variable", "Each parameter's share of the variance, alone and in total."),
    "branch": Kind(draw_branch, "variable where", "The periodic orbit as the parameter moves, dashed where unstable."),
    "boundary": Kind(draw_boundary, "x where bins max_period", "Where each set's orbit stops being stable, and how."),
    "ramp": Kind(draw_ramp, "variable where", "The mean as the parameter rises and then falls."),
    "risk": Kind(draw_risk, "x where bins log_weight", "The share of the random paths that fell to the threshold."),
    "fit": Kind(draw_fit, "variable where log_weight", "The observations, and the means of the weighted sets."),
    "pairs": Kind(draw_pairs, "variable where bins log_weight", "The sets in each pair of parameters, by outcome."),
    "profile": Kind(draw_profile, "variable where", "A result along the states."),
    "basins": Kind(draw_basins, "x y where bins", "The attractor that each initial state leads to."),
    "rule": Kind(draw_rule, "rule variable where bins log_weight", "How a short rule parts the sets."),
}
# For each format, the metadata that names the maker. Without a date, the same results give the same file.
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": MAKER},
    "svg": {"Creator": MAKER, "Date": None},
    "pdf": {"Creator": MAKER, "CreationDate": None},
}


def plot(
    results: Results,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    variable: str | Sequence[str] | None = None,
    select: Mapping[str, object] | None = None,
    where: str | None = None,
    bins: int | None = None,
    title: str | None = None,
    dpi: int = 300,
    by: str | Sequence[str] | None = None,
    steps: int | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xlim: Pair | str | None = None,
    ylim: Pair | str | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    size: Pair | str | None = None,
    log_weight: str | None = None,
    limits: object = None,
    rule: str | Rule | None = None,
    max_period: int | None = None,
) -> Figure:
    """Draw the picture that fits a sweep, or one of a given kind.

    Parameters
    ----------
    results
        A store's path, or the Dataset of a run or a selection of it.
    output
        A .png, .svg or .pdf file to save it in.
    kind
        "shares", "map", "curve", "histogram", "bifurcation", "series", "portrait", "cobweb", "response",
        "sensitivity", "elasticity", "branch", "boundary", "ramp", "basins", "risk", "fit", "pairs", "profile"
        or "rule".
    x, y, variable
        Stored names, or expressions of results as `where` and `[derived]` take them.
    select
        For a case, a grid axis, the sample or the state: the value or values to show, a panel each.
    where
        Draw only the sets that meet this condition.
    bins, title, dpi
        The number of cells along an axis, a heading, and the dots an inch.
    by
        With `x`, draw a share as a line for each value of this column or expression, with its interval as a band.
        In a list, the others give a panel each. In a histogram, it divides the bars, as "outcome" might.
    steps
        How far to follow one set's orbit from its start.
    xlabel, ylabel, xlim, ylim, xscale, yscale
        An axis's label, with any mathematics between dollar signs; its two ends; and "linear" or "log".
    size
        Width and height, in inches.
    log_weight
        Weight each set by the exponential of this expression, such as `"log_likelihood"`.
    limits
        Lines to draw over a map: the result or store of a `threshold` or of a sweep with `[analysis.branch]`, or
        a list of those.
    rule
        Show how a rule parts the sets: the result of `mapsweep.rule`, or a condition for which to find a rule.
    max_period
        The longest cycle whose bifurcation curves are drawn, in forcing periods. By default it is 8.

    Returns
    -------
    matplotlib.figure.Figure
        It may be changed and saved again.

    Examples
    --------
    >>> import mapsweep
    >>> results = mapsweep.run(mapsweep.Sweep("ricker", {"r": mapsweep.Values([1, 1.5, 2.2, 3])}))
    >>> mapsweep.plot(results, variable="lyapunov").axes[0].get_ylabel()
    'Lyapunov exponent'
    """
    form = "" if output is None else format_of(output, {f".{name}": name for name in _METADATA})
    kind = None if kind is None else choice(kind, "kind", KINDS)
    if not isinstance(select or {}, Mapping):
        raise InputError(f'select: expected dimensions with their values, such as {{"r": 2.5}}, not {select!r}')
    dpi, inches = whole(dpi, "dpi", 30, 1200), checked_size(size)
    if isinstance(rule, Rule):  # It was found for these sets and weights.
        where, log_weight = where or rule.where, log_weight or rule.log_weight
    request = Request(
        Source(results),
        x=x,
        y=y,
        variables=tuple(map(str, _several(variable))),
        select=select or {},
        where=where,
        bins=None if bins is None else whole(bins, "bins", 1, MAX_BINS),
        by=tuple(map(str, _several(by))),
        rule=rule,
        steps=None if steps is None else whole(steps, "steps", 1, 10**6),
        log_weight=log_weight,
        limits=_several(limits),
        max_period=None if max_period is None else whole(max_period, "max_period", 1, 100_000),
        looks=(checked_look("x", xlabel, xlim, xscale), checked_look("y", ylabel, ylim, yscale)),
    )
    if output is not None:
        spare_inputs(output, request.source.input_files, request.source.spec)
    kind = kind or default_kind(request)
    for option in ("x", "y", "variable", "where", "bins", "by", "steps", "log_weight", "limits", "rule", "max_period"):
        takers = [name for name in KINDS if option in KINDS[name].takes.split()]
        if kind not in takers and getattr(request, "variables" if option == "variable" else option):
            raise InputError(f"{option}: it has no meaning for the kind {kind}; it has for {', '.join(takers)}")
    picture = draw(replace(request, log_weight=log_weight_for(request.source, log_weight)), kind, title, inches)
    if output is not None:
        with replacing(output) as draft, draft.open("wb") as file:
            save(picture, file, form, dpi)
    return picture


def _several(given: object) -> tuple[Any, ...]:
    """The values of an option that takes none, one or a list."""
    return tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)


def default_kind(request: Request) -> str:
    """The kind that fits the sweep, or the shares if the sets are weighted and that kind cannot show weights."""
    kind = fitting_kind(request)
    return "shares" if request.log_weight and "log_weight" not in KINDS[kind].takes else kind


def draw(request: Request, kind: str, title: str | None = None, size: Pair | None = None) -> Picture:
    """Have the kind draw on a new picture. Then add the heading, the user's own settings and the legends."""
    # Weights mislead if `accept` rejected sets that would have had much of them. A fit then shows its best set.
    if request.log_weight and kind != "fit" and any(cut_short(request.source, request.weights)):
        raise InputError(f"log_weight: {advice_on_accept(request.source)}")
    request.omissions.clear()
    request.remarks.clear()
    # An orbit that is computed again may overflow or leave its domain, and such values are simply not drawn.
    with rc_context(SETTINGS), np.errstate(all="ignore"):
        picture = Picture()
        KINDS[kind].draw(request, picture)
        if heading := _heading(request, title):
            picture.suptitle(heading)
        request.looks[0].apply(picture.frames + picture.strips)
        request.looks[1].apply(picture.frames)  # A strip shows another quantity, and keeps its own y axis.
        picture.set_size_inches(size or _size_with_text(picture))
        fit_to_size(picture)
    return picture


def _heading(request: Request, title: str | None) -> str:
    """The title or else the filter, and then whatever the picture leaves out. `fit_to_size` wraps its lines."""
    lines = [f"where {request.where}" if title is None and request.where else title, *request.remarks]
    if request.omissions:
        lines.append(f"shown: {', '.join(dict.fromkeys(request.omissions))}")
    if (totals := request.source.totals) and totals.sets_done < totals.sets:
        lines.append(f"unfinished: {totals.sets_done:,} of {totals.sets:,} sets")
    return "\n".join(lettering(line, 1000) for line in lines if line)


def _size_with_text(picture: Picture) -> Pair:
    """The size that the kind chose, which has room for one row of a legend, heightened for further lines of text."""
    width, height = picture.get_size_inches()
    if picture.key:
        # In inches: an entry's handle, and then its letters. A row of the legend is 0.18 high, and a line of the
        # heading 0.2.
        entry_width = 0.45 + 0.068 * min(max(map(len, picture.key)), 60)
        rows = math.ceil(len(picture.key) / max(width // entry_width, 1))
        height += 0.18 * (rows if picture.key_title else rows - 1)
    return width, height + 0.2 * sum(math.ceil(len(line) / 70) for line in picture.get_suptitle().splitlines())


def save(picture: Picture, file: IO[bytes], form: str, dpi: int) -> None:
    with rc_context(SETTINGS):
        picture.savefig(file, format=form, dpi=dpi, metadata=_METADATA[form])
