"""Pictures of random paths: the risk of extinction, and a fan of one set's paths. What was not stored is computed."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mapsweep.analysis.methods.viability import Viability
from mapsweep.reporting.averages import Average
from mapsweep.reporting.figures.cells import drawable, nothing_to_draw, row_quantiles
from mapsweep.reporting.figures.chosen_sets import single_sets
from mapsweep.reporting.figures.curves import draw_curve
from mapsweep.reporting.figures.histograms import draw_histogram
from mapsweep.reporting.figures.maps import draw_map
from mapsweep.reporting.figures.orbits import of_states
from mapsweep.reporting.figures.request import Panel, Request, spread
from mapsweep.reporting.figures.style import LINE_COLOURS, add_legend, label_edges, lettering, panel_grid
from mapsweep.reporting.intervals import CONFIDENCE, wilson
from mapsweep.reporting.quantities import filtered
from mapsweep.reporting.recomputing import orbit_of, paths_of, set_again

_STEPS, _MOST_TIMES = 100, 400
_MOST_STEPS = 10**8  # of all of a set's paths, to compute them again
_FAN_PATHS, _DRAWN_PATHS = 1000, 5
_FEW_VALUES = 4  # of a grid axis, which are lines and not a direction to draw along


def draw_risk(request: Request) -> Figure:
    """Against the grid if there is one, and otherwise against time."""
    request.need("risk", "extinction_risk", "[analysis.viability]")
    columns = request.sets.columns_of("extinction_risk")
    long = [axis for axis in request.axes if request.sets.sizes[axis] > _FEW_VALUES]
    if len(long) > 1 and not request.x:
        return draw_map(replace(request, variables=(columns[-1],)))
    if long or request.x:
        has_cases = len(request.picks.get("case", range(request.sets.sizes.get("case", 1)))) > 1
        chosen = [columns[-1 - at] for at in spread(len(columns), 4)[::-1]] if len(columns) > 1 else columns
        figure = draw_curve(replace(request, variables=tuple(chosen[-1:] if has_cases else chosen)))
        for frame in figure.axes:
            frame.set_ylabel(frame.get_ylabel() or "extinction risk")
        return figure
    panels, _ = request.panels([])
    if len(columns) == 1 and panels[0].sets.size > 1:
        return draw_histogram(replace(request, variables=(columns[0],)))
    together = len(panels) <= len(LINE_COLOURS)
    figure, frames, _ = panel_grid([""] if together else [panel.title for panel in panels])
    key: dict[str, Any] = {}
    for turn, panel in enumerate(panels):
        frame, colour = (frames[0], LINE_COLOURS[turn]) if together else (frames[turn], LINE_COLOURS[0])
        steps, (risk, low, high), band = _against_time(request, panel)
        (key[panel.title * together],) = frame.plot(steps, risk, color=colour, marker="o" * (len(steps) <= 25), ms=3)
        frame.fill_between(steps, low, high, color=colour, alpha=0.18, linewidth=0)
    if not any(np.isfinite(line.get_ydata()).any() for frame in frames for line in frame.lines):
        raise nothing_to_draw(request)
    frames[0].set_ylim(bottom=0)
    label_edges(frames, "step", "extinction risk")
    add_legend(figure, {title: line for title, line in key.items() if title} | {band: "#dddddd"})
    return figure


def _against_time(request: Request, panel: Panel) -> tuple[Any, Any, str]:
    """The steps; the risk with the ends of a band; and what the band is."""
    steps, options = request.sets.labels("horizon"), request.source.description["analysis"]["viability"]
    average = Average((len(steps),))
    for block in filtered(panel.sets, ["extinction_risk", *request.weights.needs], request.keep):
        risks, weights = block["extinction_risk"], request.weights.of(block).repeat(len(steps))
        average.add(np.broadcast_to(np.arange(len(steps)), risks.shape).ravel(), risks.ravel(), weights)
    if panel.sets.size > 1:
        return steps, (average.mean, *average.range), "range over the sets"
    risk = average.mean
    if request.source.can_recompute and options["replicates"] * steps[-1] <= _MOST_STEPS and np.isfinite(risk).any():
        steps, (case, sets) = _times(steps[-1]), set_again(request.source, panel.sets)
        with np.errstate(all="ignore"):
            risk = Viability(options | {"horizons": steps}, case).compute(sets, ())["extinction_risk"][:, 0]
    ends = np.transpose([wilson(share, options["replicates"]) for share in risk.tolist()])
    return steps, (risk, *ends), f"{CONFIDENCE:.0%} interval"


def _times(steps: int) -> list[int]:
    return spread(steps + 1, _MOST_TIMES)


def draw_fan(request: Request) -> Figure:
    """A row of panels for each set, and a column for each state."""
    texts = request.variables or [request.state_names[place] for place in request.states(3)]
    steps = request.steps or request.source.description.get("analysis", {}).get("viability", {}).get("steps", _STEPS)
    (found, columns), times = single_sets(request, []), _times(min(steps, 10**6))
    titles = [panel.title for panel, _ in found for _ in texts]
    figure, frames, _ = panel_grid(titles, len(texts) if len(texts) > 1 else columns, aspect=0.7, share=False)
    count, colour = int(np.clip(_MOST_STEPS // times[-1], _DRAWN_PATHS, _FAN_PATHS)), LINE_COLOURS[0]
    for row, (panel, _) in enumerate(found):
        case, sets = set_again(request.source, panel.sets)
        paths, skeleton = paths_of(case, sets, times, count), orbit_of(case, sets, times[-1] + 1, from_start=True)
        for text, frame in zip(texts, frames[row * len(texts) :], strict=False):
            value = of_states(request, text)
            values = drawable(value(paths))
            low, lower, median, upper, high = row_quantiles(values, [0.025, 0.25, 0.5, 0.75, 0.975])
            for ends in ((low, high), (lower, upper)):
                frame.fill_between(times, *ends, color=colour, alpha=0.16, linewidth=0)
            frame.plot(times, values[:, :_DRAWN_PATHS], color="#666666", lw=0.4, alpha=0.7)
            frame.plot(times, median, color=colour, lw=1.6)
            frame.plot(times, drawable(value(skeleton[times, :, 0])), color=LINE_COLOURS[1], ls="--", lw=1.1)
            frame.set(xlabel="step", ylabel=lettering(text, 34))
    key = {
        f"{_DRAWN_PATHS} paths": Line2D([], [], color="#666666", lw=0.5),
        f"median of {count:,}": Line2D([], [], color=colour, lw=1.6),
        "middle 50% and 95%": Patch(facecolor=colour, alpha=0.3),
        "deterministic skeleton": Line2D([], [], color=LINE_COLOURS[1], ls="--", lw=1.1),
    }
    add_legend(figure, key)
    return figure
