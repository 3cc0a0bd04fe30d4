"""The bifurcation diagram, from stored orbits."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mapsweep.analysis.outcomes import Outcome
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.graph import names
from mapsweep.expression.parser import parse
from mapsweep.reporting.averages import Average
from mapsweep.reporting.bins import Extent
from mapsweep.reporting.figures.cells import Dots, Grid, fit_axis, nothing_to_draw
from mapsweep.reporting.figures.classes import outcome_classes
from mapsweep.reporting.figures.curves import draw_average
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.figures.style import add_legend, label_edges, panel_grid
from mapsweep.reporting.quantities import filtered
from mapsweep.reporting.stored_sets import Block

_COLUMNS, _ROWS = 1500, 900
_MOST_EXPONENTS = 3


def of_states(request: Request, text: str) -> Callable[[Floats], Floats]:
    """An expression of the states, as a function of an array whose last axis is the state."""
    states, node = request.state_names, parse(text, "variable")
    for name in names(node):
        if name not in states:
            hint = suggestion(name, states) or f"; the states are {', '.join(states)}"
            raise InputError(f"variable: this picture shows a state or an expression of states, not {name!r}{hint}")

    def value(array: Floats) -> Floats:
        array = (
            array[..., np.newaxis]
            if "state" in request.sets.arrays and not request.sets.arrays["state"].dims
            else array
        )
        parts = dict(zip(states, np.moveaxis(array, -1, 0), strict=True))
        return np.broadcast_to(evaluate([node], parts)[0], array.shape[:-1])

    return value


def height_of(request: Request) -> tuple[str, Callable[[Floats], Floats]]:
    """What goes up, in a picture of one state: by default the first."""
    if len(request.variables) > 1:
        raise InputError("variable: this picture shows one state, or one expression such as x + y")
    chosen = [request.state_names[place] for place in request.picks.get("state", [0])]
    text = request.variables[0] if request.variables else " + ".join(chosen)
    return text, of_states(request, text)


def draw_bifurcation(request: Request) -> Figure:
    request.need("a bifurcation diagram", "orbit", "[analysis.orbit]")
    text, height = height_of(request)
    (x,) = request.coordinates(1, "a bifurcation diagram")
    panels, columns = request.panels([x])
    grid = Grid(request, [x], int(np.clip(panels[0].sets.size, 10, _COLUMNS)), _COLUMNS)

    def points(block: Block) -> Floats:
        # On its way to infinity an orbit would stretch the scale until nothing else shows.
        return np.where((block["outcome"] == Outcome.DIVERGED)[:, np.newaxis], np.nan, height(block["orbit"]))

    exponents = request.sets.columns_of("spectrum")[:_MOST_EXPONENTS] or request.sets.columns_of("lyapunov")
    below = 0.3 + 0.1 * len(exponents) if exponents else 0
    figure, frames, strips = panel_grid([each.title for each in panels], columns, aspect=0.6, below=below, share=False)
    outcomes, seen = outcome_classes(request), np.zeros(len(Outcome), dtype=bool)
    for turn, (panel, frame) in enumerate(zip(panels, frames, strict=True)):
        extent = Extent()
        for block in filtered(panel.sets, ["orbit"], request.keep):
            extent.add(points(block))
        dots = Dots(grid.bins[0], request.looks.y.bins(extent, _ROWS, log=False), outcomes.colours)
        averages = {name: Average(grid.shape) for name in exponents}
        for cells, block in grid.blocks(panel.sets, ["orbit", *exponents]):
            dots.add(cells, points(block), block["outcome"])
            for name, average in averages.items():
                average.add(cells, block[name])
        seen[list(dots.draw(frame, float(np.clip(350 / grid.size, 0.6, 2.5)) * (1 if len(panels) == 1 else 0.8)))] = (
            True
        )
        fit_axis(frame, "x", grid.bins[0])
        if strips:
            _draw_exponents(strips[turn], grid, list(averages.values()))
    if not seen.any():
        raise nothing_to_draw(request)
    label_edges(frames, None if strips else request.label(x.text), text, shared=False)
    label = "Lyapunov " * (len(panels) == 1) + "exponent" + "s" * (len(exponents) > 1)
    label_edges(strips, request.label(x.text), label, shared=False)
    figure.align_ylabels()
    add_legend(figure, outcomes.key(seen))
    return figure


def _draw_exponents(strip: Axes, grid: Grid, averages: list[Average]) -> None:
    strip.axhline(0, color="#999999", linewidth=0.6)
    for average, colour in zip(averages, ("black", "#777777", "#bbbbbb"), strict=False):
        draw_average(strip, grid.bins[0], average, colour, width=0.6)
    means = np.concatenate([average.mean for average in averages])
    if (finite := means[np.isfinite(means)]).size:
        # It plunges without limit at superstable points, so the scale tightens there, and nothing is cut off.
        usual = max(-float(np.quantile(finite, 0.1)), float(finite.max()))
        if 0 < 2.5 * usual < -finite.min():
            strip.set_yscale("asinh", linear_width=usual / 2)
            marks = [-usual, 0.9 * finite.min(), *[0.9 * finite.max()] * bool(finite.max() > usual / 4)]
            ticks = {0.0, *(float(f"{each:.1g}") for each in marks)}
            strip.set_yticks(sorted(ticks), [f"{tick:g}".replace("-", "−") for tick in sorted(ticks)])
            strip.set_yticks([], minor=True)
        strip.margins(y=0.08)
