"""Pictures of stored orbits: bifurcation diagrams and time series."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mapsweep.analysis.outcomes import Outcome
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.graph import names
from mapsweep.expression.parser import parse
from mapsweep.reporting.bins import Extent
from mapsweep.reporting.figures.cells import Average, Dots, Grid, fit_axis, nothing_to_draw
from mapsweep.reporting.figures.classes import outcome_classes
from mapsweep.reporting.figures.curves import draw_average
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.figures.response import FOR_WORDS, in_words
from mapsweep.reporting.figures.style import LINE_COLOURS, add_legend, label_edges, panel_grid
from mapsweep.reporting.layout import grouped
from mapsweep.reporting.quantities import filtered
from mapsweep.reporting.stored_sets import Block

_COLUMNS, _ROWS = 1500, 900
_MOST_EXPONENTS = 3

_MOST_DOTS = 4000  # across a panel


def of_states(request: Request, text: str) -> Callable[[Floats], Floats]:
    """An expression of the states, as a function of an array whose last axis is the state."""
    states, node = request.sets.labels("state"), parse(text, "variable")
    for name in names(node):
        if name not in states:
            hint = suggestion(name, states) or f"; the states are {', '.join(states)}"
            raise InputError(f"variable: this picture shows a state or an expression of states, not {name!r}{hint}")

    def value(array: Floats) -> Floats:
        array = array if request.sets.arrays["state"].dims else array[..., np.newaxis]
        parts = dict(zip(states, np.moveaxis(array, -1, 0), strict=True))
        return np.broadcast_to(evaluate([node], parts)[0], array.shape[:-1])

    return value


def draw_bifurcation(request: Request) -> Figure:
    request.need("a bifurcation diagram", "orbit", "[analysis.orbit]")
    if len(request.variables) > 1:
        raise InputError("variable: a bifurcation diagram shows one state, or one expression such as x + y")
    chosen = [request.sets.labels("state")[place] for place in request.picks.get("state", [0])]
    text = request.variables[0] if request.variables else " + ".join(chosen)
    height = of_states(request, text)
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
        dots = Dots(grid.bins[0], extent.bins(_ROWS, log=False), outcomes.colours)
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
        # The exponent plunges without limit at superstable points.
        low, high = min(float(np.quantile(finite, 0.04)), 0), max(float(finite.max()), 0)
        margin = (high - low) / 10 or 0.1
        strip.set_ylim(max(low - 2 * margin, min(float(finite.min()), 0) - margin), high + margin)


def _outline(steps: NDArray[Any], values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Of a series with many steps to a dot of ink, only each dot's least and greatest."""
    if len(steps) <= 2 * _MOST_DOTS:
        return steps, values
    starts = np.arange(0, len(steps), len(steps) // _MOST_DOTS)
    return steps[starts].repeat(2), np.column_stack(
        [each.reduceat(values, starts) for each in (np.fmin, np.fmax)]
    ).ravel()


def draw_series(request: Request) -> Figure:
    request.need("a time series", "orbit", "[analysis.orbit]")
    states = request.sets.labels("state")
    texts = request.variables or [states[place] for place in request.states(6)]
    series = {text: of_states(request, text) for text in texts}
    levels = {"state_mean": ("mean", ":")} if request.has("state_mean") else {}
    levels |= {name: (name, "--") for name in request.levels}
    panels, columns = request.panels([], samples=True)
    needs = ["orbit", *levels, *filter(request.has, FOR_WORDS)]
    found = [(panel, block) for panel in panels for block in filtered(panel.sets, needs, request.keep)]
    if not found:
        raise nothing_to_draw(request)
    titles = [": ".join(filter(None, [panel.title, in_words(block)])) for panel, block in found]
    columns = columns if len(found) == len(panels) else 0
    figure, frames, _ = panel_grid(titles, columns, aspect=0.62, share=False)
    key: dict[str, Any] = {}
    for (panel, block), frame in zip(found, frames, strict=True):
        case = request.sets.labels("case")[panel.sets.fixed.get("case", 0)] if request.has("case") else ""
        discard = request.source.cases.get(case, {}).get("analysis", {}).get("orbit", {}).get("discard")
        steps = np.array(request.sets.labels("point")) + (discard or 0)
        for order, (text, value) in enumerate(series.items()):
            colour = LINE_COLOURS[order % len(LINE_COLOURS)]
            # Steps are points; the line only leads the eye, and would hide the rest where it zigzags densely.
            ink = to_rgba(colour, 0.3 if 30 < len(steps) <= 300 else 1)
            style: dict[str, Any] = {
                "color": ink,
                "lw": 0.8,
                "marker": "o" * (len(steps) <= 300),
                "ms": 2.8,
                "mfc": colour,
                "mew": 0,
            }
            (key[text],) = frame.plot(*_outline(steps, value(block["orbit"])[0]), **style)
            for name, (_, dash) in levels.items():
                if np.isfinite(level := value(block[name])[0]):
                    frame.axhline(float(level), color=colour, linestyle=dash, linewidth=1)
        frame.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    # Neighbours are there to be compared, so they share a scale unless that would flatten one of them.
    for row in grouped(frames, lambda frame: frame.get_position().y0).values():
        limits = np.array([frame.get_ylim() for frame in row])
        if np.ptp(limits) <= 5 * np.ptp(limits, axis=1).min():
            for frame in row:
                frame.set_ylim(limits.min(), limits.max())
    label_edges(frames, "step", texts[0] if len(texts) == 1 else "state", shared=False)
    key = key if len(key) > 1 else {}
    add_legend(figure, key | {word: Line2D([], [], color="black", ls=dash, lw=1) for word, dash in levels.values()})
    return figure
