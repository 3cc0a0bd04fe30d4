"""Elasticities: a bar for each factor, with the spread over the sets."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mapsweep.reporting.figures.cells import nothing_to_draw
from mapsweep.reporting.figures.request import Request, positions
from mapsweep.reporting.figures.style import LINE_COLOURS, add_legend, label_edges, lettering, panel_grid
from mapsweep.reporting.quantities import filtered, quantity

_MOST_SETS = 20_000  # for the quantiles, taken evenly from all
_MOST_FACTORS = 20


def draw_elasticity(request: Request) -> Figure:
    request.need("elasticity", "elasticity", "[analysis.elasticity]")
    sets = request.sets
    results, factors = sets.labels("result"), sets.labels("factor")
    shown = positions("result", results, list(request.variables)) if request.variables else range(len(results))
    spreads = {}
    for panel in request.panels([quantity(sets, axis, "x") for axis in request.axes])[0]:
        stride = math.ceil(panel.sets.size / _MOST_SETS)
        parts = [block["elasticity"][::stride].copy() for block in filtered(panel.sets, ["elasticity"], request.keep)]
        for place in shown if parts else ():
            values = np.concatenate(parts).reshape(-1, len(results), len(factors))[:, place]
            if len(values := values[np.isfinite(values).all(axis=1)]):
                title = ": ".join(filter(None, [panel.title, results[place]]))
                spreads[title] = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    if not spreads:
        raise nothing_to_draw(request)
    order = np.argsort(-sum(np.abs(each[1]) for each in spreads.values()), kind="stable")[:_MOST_FACTORS]
    aspect = (0.12 + 0.06 * len(order)) * (1 if len(spreads) == 1 else 1.7)
    figure, frames, _ = panel_grid(list(spreads), aspect=aspect)
    for frame, (low, middle, high) in zip(frames, (each[:, order] for each in spreads.values()), strict=True):
        frame.barh(range(len(order)), middle, 0.65, color=LINE_COLOURS[0])
        frame.hlines(range(len(order)), low, high, color="black", linewidth=1)
        frame.axvline(0, color="#777777", linewidth=0.6)
    frames[0].set_yticks(range(len(order)), [lettering(factors[place]) for place in order])
    frames[0].set_ylim(len(order) - 0.4, -0.6)
    label_edges(frames, "elasticity" + f" (the {len(order)} largest)" * (len(order) < len(factors)), "")
    if any((each[0] < each[2]).any() for each in spreads.values()):
        add_legend(figure, {"median": LINE_COLOURS[0], "95% of the sets": Line2D([], [], color="black", lw=1)})
    return figure
