"""Limits of stability in two parameters, alone or over a map, and thresholds over a map.

`[analysis.branch]` moves one parameter, and stores the value below and the value above at which each set's orbit stops
being stable. `results.limit_curves` continues those limits in a second parameter. Where it cannot, they are dots.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mapsweep.analysis.branches.kinds import Bifurcation
from mapsweep.analysis.methods.branch import BranchOptions
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats
from mapsweep.reporting.figures.cells import Dots, Grid, extent_of
from mapsweep.reporting.figures.charts import KIND_COLOURS, KIND_NAMES, draw_curves, edged
from mapsweep.reporting.figures.lines import broken
from mapsweep.reporting.figures.marks import draw_line, fit_axis
from mapsweep.reporting.figures.picture import Key, Picture, sample_line
from mapsweep.reporting.figures.request import Panel, Request, positions
from mapsweep.results.limit_curves import LIMITS, NotContinuableError, charts
from mapsweep.results.query import Quantity
from mapsweep.results.source import Source
from mapsweep.results.stored_sets import Block, StoredSets
from mapsweep.sweep.spec.sweep_spec import Question, SweepSpec

_THRESHOLD_DASHES = ("-", "--", ":", "-.")
_LONGEST_CYCLE = 8  # in forcing periods, whose curves are drawn unless the request says otherwise


def draw_boundary(request: Request, picture: Picture) -> None:
    """The limits against another parameter: as curves, or as dots if further parameters vary too."""
    name = request.options("branch", BranchOptions).parameter
    request.need("boundary", "[analysis.branch]", *LIMITS)
    (x,) = request.coordinates(1, "a boundary", [each for each in (*request.axes, *request.sets.drawn) if each != name])
    extent = extent_of(map(_limits, request.blocks(request.sets, LIMITS)))
    if not extent.count:
        raise InputError(f"there is nothing to draw: no set loses its stability within the range of {name}")
    grid, up = Grid(request, [x], 400, most=1500), request.looks[1].bins(extent, 900)
    for panel, frame in picture.add_panels(request.panels(x, pooled=("sample", name)), aspect=0.75):
        if key := _draw_curves(frame, request, panel.sets, x.column, p_is_across=False):
            picture.key |= key
        else:
            dots = Dots(grid.bins[0], up, KIND_COLOURS)
            for cells, block in grid.blocks(panel.sets, LIMITS):
                limits = _limits(block)
                dots.add(cells.repeat(limits.shape[1]), limits, block["bifurcation"].ravel())
            kinds = sorted(dots.draw(frame, 2.6 if panel.sets.size <= 4000 else 1))
            picture.key |= {KIND_NAMES[kind]: KIND_COLOURS[kind] for kind in kinds}
        fit_axis(frame.xaxis, grid.bins[0])
        fit_axis(frame.yaxis, up, tight=False)
    picture.label_axes(request.label(x.text), f"limit of stability in {request.label(name)}")


def _limits(block: Block) -> Floats:
    """As (set, side). NaN where the orbit is still stable at the end of the range."""
    limits = np.where(block["bifurcation"] == Bifurcation.NONE, np.nan, block["stable_limit"])
    return limits.reshape(len(block["outcome"]), -1)


def _draw_curves(frame: Axes, request: Request, sets: StoredSets, other: str, *, p_is_across: bool) -> Key | None:
    """None if the limits cannot be continued, or lie in more than one plane."""
    try:
        found = list(
            charts(request.source, sets, other, request.max_period or _LONGEST_CYCLE, request.keep, most_planes=1)
        )
    except NotContinuableError:
        return None
    if len(found) > 1:
        return None
    return draw_curves(frame, found[0].rows, p_is_across=p_is_across) if found else {}


def _draw_dots(frame: Axes, request: Request, sets: StoredSets, axis: str, *, p_is_across: bool) -> Key:
    """The stored limits along a grid axis."""
    found = np.empty((0, 3))  # the kind, the limit and the axis's value
    for block in request.blocks(sets, [*LIMITS, axis]):
        rows, sides = np.nonzero(np.isfinite(limits := _limits(block)))
        kinds = block["bifurcation"].reshape(limits.shape)[rows, sides]
        more = np.column_stack([kinds, limits[rows, sides].astype(np.float32), block[axis][rows]])
        found = np.unique(np.vstack([found, more]), axis=0)
    key = Key()
    for kind in np.unique(found[:, 0]).astype(int).tolist():
        points = found[found[:, 0] == kind][:, [1, 2] if p_is_across else [2, 1]]
        (key[KIND_NAMES[kind]],) = frame.plot(*points.T, "o", color=KIND_COLOURS[kind], ms=2.6, mec="white", mew=0.3)
    return key


def draw_limits(request: Request, panel: Panel, frame: Axes, axes: Sequence[Quantity]) -> Key:
    """Draw over a map its own limits of stability, and then the limits or thresholds of `limits`. Give their key."""
    key, mapped = Key(), [axis.column for axis in axes]
    overlays = [Request(Source(_as_results(each)), max_period=request.max_period) for each in request.limits]
    for number, overlay in enumerate([request, *overlays]):
        source, is_own = overlay.source, overlay is request
        moved = source.sets.stored_name(source.sought or overlay.moved)
        sets = panel.sets if is_own else _matching(source.sets, panel)
        others, drawn = [name for name in mapped if name != moved], None
        if len(others) == 1:
            axis, p_is_across = others[0], mapped[0] == moved
            is_along_grid = axis in sets.axes and all(size == 1 or dim in mapped for dim, size in sets.sizes.items())
            if source.spec.question and is_along_grid and not is_own:
                dashes = _THRESHOLD_DASHES[(number - 1) % len(_THRESHOLD_DASHES)]
                drawn = _draw_thresholds(
                    frame, source.spec.question, sets, axis, moved, dashes, p_is_across=p_is_across
                )
            elif overlay.has(*LIMITS):
                drawn = _draw_curves(frame, overlay, sets, axis, p_is_across=p_is_across)
                if drawn is None and is_along_grid:
                    drawn = _draw_dots(frame, overlay, sets, axis, p_is_across=p_is_across)
        if drawn is None and not is_own:
            raise InputError(
                f"limits: expected thresholds, or limits of [analysis.branch], in one of the map's"
                f" {' and '.join(mapped)} along a grid of the other, with nothing else that varies"
            )
        key |= drawn or {}
    return key


def _draw_thresholds(
    frame: Axes, question: Question, sets: StoredSets, axis: str, sought: str, dashes: str, *, p_is_across: bool
) -> Key:
    points = sorted(
        point for block in sets.blocks([axis, sought]) for point in zip(block[axis], block[sought], strict=True)
    )
    along, thresholds = broken(*np.reshape(points, (-1, 2)).T)
    xs, ys = (thresholds, along) if p_is_across else (along, thresholds)
    draw_line(frame, xs, ys, color="black", linestyle=dashes, linewidth=1.3, path_effects=edged(1.3))
    words = question.expression if re.search("[<>=]", question.expression) else f"{question.expression} = 0"
    return {words: sample_line("black", linestyle=dashes, linewidth=1.3)}


def _as_results(given: Any) -> Any:
    """The DataArray that `threshold` returns, as the Dataset that its store would give. Anything else is as given."""
    if "crossing" in getattr(given, "coords", ()) and not hasattr(given, "data_vars"):
        spec = replace(SweepSpec.from_json({}), question=Question(given.name, [], given.attrs.get("expression", "")))
        given = given.drop_vars("crossing").to_dataset().assign(outcome=(given.dims, np.ones(given.shape, np.uint8)))
        given = given.assign_attrs(sweep=json.dumps(spec.as_json()))
    return given


def _matching(sets: StoredSets, panel: Panel) -> StoredSets:
    """Another result's sets at the panel's case and grid values, in those dimensions that both have."""
    shared = {dim: panel.sets.labels(dim)[at] for dim, at in panel.sets.fixed.items() if dim in sets.dims}
    return sets.at({dim: positions(dim, sets.labels(dim), label)[0] for dim, label in shared.items()})
