"""The distribution of any column, by case or by class."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mapsweep.errors import InputError
from mapsweep.reporting.figures.cells import Grid, fit_axis, nothing_to_draw
from mapsweep.reporting.figures.classes import Classes, classes_of
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.figures.style import LINE_COLOURS, add_legend, label_edges, panel_grid
from mapsweep.reporting.quantities import filtered, quantity

_ALL = Classes("", [""], [LINE_COLOURS[0]], [], lambda block: np.zeros(len(block["outcome"])))


def draw_histogram(request: Request) -> Figure:
    if len(texts := [*filter(None, [request.x]), *request.variables]) != 1:
        raise InputError("variable: a histogram is of one column or expression, as in --variable lyapunov")
    value = quantity(request.sets, texts[0], "variable")
    classes = _ALL if request.by in (None, "case") else classes_of(request, str(request.by))
    if classes is None:
        raise InputError(
            f"by: expected case, a flag such as outcome, a condition or a count, and {request.by} is a number"
        )
    panels, columns = request.panels([quantity(request.sets, axis, "x") for axis in request.axes])
    grid = Grid(request, [value], int(np.clip(2 * panels[0].sets.size ** (1 / 3), 10, 80)), 200)
    counts = [grid.count(panel.sets, classes) for panel in panels]
    if not (drawn := sum(each.sum() for each in counts)):
        raise nothing_to_draw(request)
    counts = [100 * each / (each.sum() or 1) for each in counts] if request.weights else counts
    overlaid = classes is _ALL and 1 < len(panels) <= len(LINE_COLOURS)
    figure, frames, _ = panel_grid(
        [""] if overlaid else [panel.title for panel in panels], columns * (not overlaid), aspect=0.62
    )
    edges = grid.bins[0].edges
    for place, own in enumerate(counts):
        frame = frames[0 if overlaid else place]
        if overlaid:
            frame.stairs(own[:, 0], edges, color=LINE_COLOURS[place], linewidth=1.3)
        for code in () if overlaid else np.flatnonzero(own.any(axis=0))[::-1]:
            frame.stairs(own.cumsum(axis=1)[:, code], edges, fill=True, color=classes.colours[code], linewidth=0)
        fit_axis(frame, "x", grid.bins[0])
    left_out = (
        sum(len(block["outcome"]) for panel in panels for block in filtered(panel.sets, [], request.keep)) - drawn
    )
    label_edges(frames, request.label(texts[0]), "% of the weight" if request.weights else "sets")
    note = f"not shown: {left_out:,.0f} sets with no value, or one beyond the axis" * bool(
        left_out and not request.weights
    )
    if overlaid:
        add_legend(figure, {each.title: Line2D([], [], color=LINE_COLOURS[at]) for at, each in enumerate(panels)}, note)
    elif classes is not _ALL:
        add_legend(figure, classes.key(np.any(counts, axis=(0, 1))), "; ".join(filter(None, [classes.title, note])))
    elif note:
        figure.supxlabel(note, fontsize=8, color="#555555")
    return figure
