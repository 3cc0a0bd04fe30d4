"""Pictures of a parameter on the move: one set's branch, the boundary of stability over many, and the two ramps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mapsweep.analysis.methods.branch import Bifurcation, Branch, Criticality
from mapsweep.analysis.problem_sets import ProblemSets
from mapsweep.analysis.registry import VARIABLES
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats
from mapsweep.reporting.bins import Extent
from mapsweep.reporting.figures.cells import Dots, Grid, fit_axis
from mapsweep.reporting.figures.chosen_sets import single_sets
from mapsweep.reporting.figures.orbits import height_of
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.figures.style import LINE_COLOURS, add_legend, colours_of, label_edges, panel_grid
from mapsweep.reporting.quantities import filtered, quantity
from mapsweep.reporting.recomputing import orbit_of, set_again

_ALONG_BRANCH, _VALUES, _ON_EACH = 600, 500, 80
_MOST_STRANDS = 64
_WORDS = VARIABLES["bifurcation"].flag_meanings
_COLOURS = colours_of(_WORDS, False)
_MARKERS = dict(zip(list(Bifurcation)[2:7], "soD^v", strict=True))


def _options(request: Request, name: str) -> dict[str, Any]:
    if (options := request.source.description.get("analysis", {}).get(name)) is None:
        raise InputError(f"kind: this picture needs a sweep with [analysis.{name}]")
    return options


def _spoken(word: str) -> str:
    return "Neimark-Sacker" if word == "neimark_sacker" else word.replace("_", " ")


def draw_branch(request: Request) -> Figure:
    options: dict[str, Any] = _options(request, "branch") | {"points": _ALONG_BRANCH}
    name, (text, height) = options["parameter"], height_of(request)
    found, columns = single_sets(request, [])
    figure, frames, _ = panel_grid([panel.title for panel, _ in found], columns, aspect=0.68, share=False)
    key: dict[str, Any] = {}
    for (panel, _), frame in zip(found, frames, strict=True):
        case, one = set_again(request.source, panel.sets)
        analysis = Branch(options, case)
        with np.errstate(all="ignore"):
            branch = {each: array[..., 0] for each, array in analysis.compute(one, VARIABLES).items()}
        low, high = one.at_start(analysis.graphs)[:, 0]
        values = np.linspace(low, high, _VALUES)
        orbits = height(np.moveaxis(orbit_of(case, _at(one, name, values), _ON_EACH, from_start=False), 1, -1))
        frame.plot(np.tile(values, _ON_EACH), orbits.ravel(), "o", color="#b5b5b5", ms=0.9, mew=0, rasterized=True)
        key["orbits from the start"] = Line2D([], [], color="#b5b5b5", marker="o", ms=3, ls="none")

        def strands(points: Floats, states: Floats, one: ProblemSets = one) -> Floats:
            """Every point of the cycle, as (strand, point)."""
            steps = min(max(one.fates.period.item(), 1), _MOST_STRANDS)
            return height(np.moveaxis(_at(one, name, points).batch.record(states.T, steps), 1, -1))

        along, is_stable = branch["branch_parameter"], branch["branch_multiplier"] < 1
        # A piece runs on to the first point of the next, so that they meet.
        pieces = {"stable": (is_stable, "-"), "unstable": (np.convolve(~is_stable, [1, 1, 1], "same") > 0, "--")}
        for word, (shown, dash) in pieces.items() if np.isfinite(along).any() else ():
            ys = np.where(shown, strands(along, branch["branch_state"]), np.nan)
            lines = frame.plot(along, ys.T, color="black", ls=dash, lw=1.4 if word == "stable" else 0.9)
            key |= {word: lines[0]} if np.isfinite(ys).any() else {}
        ends = strands(branch["stable_limit"], branch["limit_state"]).T
        for limit, ys, kind, sign in zip(
            branch["stable_limit"], ends, branch["bifurcation"], branch["criticality"], strict=True
        ):
            key |= _marked(frame, limit, ys, kind, sign)
        key["the set"] = frame.axvline(float(np.ravel(one.values[name])[0]), color=LINE_COLOURS[0], lw=0.8, ls=":")
        frame.set_xlim(values[0], values[-1])
    label_edges(frames, request.label(name), text, shared=False)
    add_legend(figure, key)
    return figure


def _at(one: ProblemSets, parameter: str, values: Floats) -> ProblemSets:
    """The one set at each of these values of the parameter."""
    inputs = {name: each.repeat(len(values)) for name, each in one.inputs.items()}
    return ProblemSets(one.problem, inputs, one.samples.repeat(len(values))).having(parameter, values)


def _marked(frame: Axes, limit: float, ys: Floats, kind: Bifurcation, sign: Criticality) -> dict[str, Any]:
    if kind not in _MARKERS:
        return {}
    inside = "white" if sign == Criticality.SUBCRITICAL else _COLOURS[kind]
    (line,) = frame.plot(
        [limit] * len(ys), ys, _MARKERS[kind], color=_COLOURS[kind], mfc=inside, ms=6, mew=1.3, zorder=5
    )
    words = [Criticality(sign).name.lower()] * int(sign != Criticality.UNDEFINED)
    return {" ".join([*words, _spoken(_WORDS[kind])]): line}


def draw_boundary(request: Request) -> Figure:
    name = _options(request, "branch")["parameter"]
    for array in ("stable_limit", "bifurcation"):
        request.need("boundary", array, "[analysis.branch]")
    (x,) = request.coordinates(1, "a boundary", [each for each in (*request.axes, *request.sets.drawn) if each != name])
    panels, columns = request.panels([x, *(quantity(request.sets, each, "x") for each in request.axes if each == name)])
    needs = ["stable_limit", "bifurcation"]

    def limits(block: dict[str, Any]) -> Floats:
        return np.where(block["bifurcation"] == Bifurcation.NONE, np.nan, block["stable_limit"]).reshape(
            len(block["outcome"]), -1
        )

    extent = Extent()
    for block in filtered(request.sets, needs, request.keep):
        extent.add(limits(block))
    if not extent.count:
        raise InputError(f"there is nothing to draw: no set loses its stability within the range of {name}")
    grid, up = Grid(request, [x], 400, 1500), request.looks.y.bins(extent, 900)
    figure, frames, _ = panel_grid([panel.title for panel in panels], columns, aspect=0.75)
    seen: set[int] = set()
    for panel, frame in zip(panels, frames, strict=True):
        dots = Dots(grid.bins[0], up, _COLOURS)
        for cells, block in grid.blocks(panel.sets, needs):
            for values, kinds in zip(limits(block).T, block["bifurcation"].reshape(len(cells), -1).T, strict=True):
                dots.add(cells, values, kinds)
        seen |= dots.draw(frame, 2.6 if panel.sets.size <= 4000 else 1)
        fit_axis(frame, "x", grid.bins[0])
        fit_axis(frame, "y", up, tight=False)
    label_edges(frames, request.label(x.text), f"limit of stability in {request.label(name)}")
    add_legend(figure, {_spoken(_WORDS[kind]): _COLOURS[kind] for kind in sorted(seen)})
    return figure


def draw_ramp(request: Request) -> Figure:
    name, (text, height) = _options(request, "ramp")["parameter"], height_of(request)
    for array in (needs := ["ramp_parameter", "ramp_mean"]):
        request.need("ramp", array, "[analysis.ramp]")
    found, columns = single_sets(request, [*needs, *["hysteresis"] * request.has("hysteresis")])
    shares = [f"hysteresis {block['hysteresis'].item():.0%}" if "hysteresis" in block else "" for _, block in found]
    titles = [": ".join(filter(None, [panel.title, share])) for (panel, _), share in zip(found, shares, strict=True)]
    figure, frames, _ = panel_grid(titles, columns, aspect=0.68, share=False)
    key: dict[str, Any] = {}
    for (_, block), frame in zip(found, frames, strict=True):
        looks = (("rising", LINE_COLOURS[0], ">", 5), ("falling", LINE_COLOURS[4], "<", 3.5))
        for means, (word, colour, marker, size) in zip(height(block["ramp_mean"][0]), looks, strict=True):
            (key[word],) = frame.plot(
                block["ramp_parameter"][0], means, color=colour, marker=marker, ms=size, lw=0.8, mew=0
            )
    label_edges(frames, request.label(name), f"mean {text}", shared=False)
    add_legend(figure, key)
    return figure
