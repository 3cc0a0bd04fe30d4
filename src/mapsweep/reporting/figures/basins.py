"""Basins of attraction over initial states, with attractors told apart by what is stored about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from mapsweep.analysis.variables import Outcome
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats
from mapsweep.reporting.figures.cells import nothing_to_draw
from mapsweep.reporting.figures.classes import Classes
from mapsweep.reporting.figures.maps import map_grid, paint_classes
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.figures.style import (
    CLASS_COLOURS,
    OTHER_COLOUR,
    OUTCOME_COLOURS,
    label_edges,
    lettering,
    panel_grid,
)
from mapsweep.reporting.quantities import filtered
from mapsweep.reporting.sets import Block, Sets

_PERIODIC = (Outcome.EQUILIBRIUM, Outcome.CYCLE, Outcome.UNSTABLE)
_APERIODIC = (Outcome.QUASIPERIODIC, Outcome.CHAOTIC)
_MOST_SOUGHT, _MOST_SHOWN = 64, 9


@dataclass
class _Attractor:
    """The first set seen to reach it stands for it."""

    outcome: Outcome
    period: int
    marks: Floats  # its mean, then its least and greatest values if they are stored
    tolerance: Floats
    name: str
    sets: int = 0

    def holds(self, block: Block, marks: Floats) -> NDArray[np.bool_]:
        same = block["outcome"] == self.outcome
        if self.outcome in _PERIODIC + _APERIODIC:
            same &= (block.get("period", 0) == self.period) & (abs(marks - self.marks) <= self.tolerance).all(axis=1)
        return same


def _marks(block: Block) -> Floats:
    stored = [block[name] for name in ("state_mean", "state_min", "state_max") if name in block]
    return np.clip(np.nan_to_num(np.column_stack(stored)), -1e300, 1e300)


def _attractor(block: Block, marks: Floats, row: int, span: float) -> _Attractor:
    outcome, period = Outcome(block["outcome"][row]), int(block["period"][row]) if "period" in block else 0
    mean, own = np.atleast_1d(block["state_mean"][row]), marks[row]
    # A periodic orbit's mean is exact. Any other is a finite average, good to a few percent of the attractor's size.
    if outcome in _PERIODIC:
        tolerance = 1e-5 * abs(own) + 1e-7 * max(abs(own).max(), 1e-3 * span)
    elif len(own) == 3 * len(mean):
        tolerance = np.tile(0.15 * (own[-len(mean) :] - own[len(mean) : -len(mean)]), 3) + 1e-7 * abs(own).max()
    else:
        tolerance = 0.1 * abs(own) + 0.02 * span
    name = outcome.name.lower()
    if outcome in _PERIODIC + _APERIODIC:
        digits = [f"{value:.3g}" if abs(value) > 1e-9 * abs(mean).max() else "0" for value in mean[:4]]
        place = digits[0] if len(mean) == 1 else f"({', '.join(digits)}{', …' * (len(mean) > 4)})"
        name = f"{period}-cycle" if outcome == Outcome.CYCLE and period else name
        name += f" at {place}" if period == 1 else f", mean {place}"
    return _Attractor(outcome, period, own, tolerance, name)


def attractor_classes(request: Request, sets: Sets, span: float) -> Classes:
    """The attractors with the largest basins. `span` is the extent of the initial states."""
    needs = [name for name in ("period", "state_mean", "state_min", "state_max") if request.has(name)]
    found: list[_Attractor] = []
    for block in filtered(sets, needs, request.keep):
        marks, unknown, turn = _marks(block), np.ones(len(block["outcome"]), dtype=bool), 0
        while unknown.any() and turn < _MOST_SOUGHT:
            if turn == len(found):
                found.append(_attractor(block, marks, int(unknown.argmax()), span))
            reached = unknown & found[turn].holds(block, marks)
            found[turn].sets += int(reached.sum())
            unknown &= ~reached
            turn += 1
    shown = sorted(found, key=lambda each: -each.sets)[:_MOST_SHOWN]
    shown.sort(key=lambda each: (each.outcome, each.period, *-each.marks))
    spare = iter(CLASS_COLOURS[1:] + CLASS_COLOURS[:1])
    unused = dict(OUTCOME_COLOURS)
    colours = [unused.pop(each.outcome.name.lower(), "") or next(spare) for each in shown]

    def code(block: Block) -> NDArray[Any]:
        marks = _marks(block)
        return np.select([each.holds(block, marks) for each in shown], list(range(len(shown))), len(shown))

    return Classes("attractor", [*(each.name for each in shown), "other"], [*colours, OTHER_COLOUR], needs, code)


def draw_basins(request: Request) -> Figure:
    request.need("basins", "state_mean", "output.variables")
    starts = [name for name in (*request.axes, *request.drawn) if name.startswith("initial_")]
    if not starts and not request.x:
        raise InputError("kind: basins needs initial states that vary, such as x = { linspace = [0, 1, 200] }")
    axes = request.coordinates(2 if len(starts) > 1 or request.y else 1, "basins", starts)
    panels, columns = request.panels(axes)
    grid = map_grid(request, axes, panels)
    span = max(float(bins.edges[-1] - bins.edges[0]) for bins in grid.bins)
    aspect = 0.9 if len(axes) == 2 else 0.15
    figure, frames, keys = panel_grid([panel.title for panel in panels], columns, aspect=aspect, below=0.01)
    lines = 0
    for panel, frame, key in zip(panels, frames, keys, strict=True):
        classes = attractor_classes(request, panel.sets, span)
        present = np.flatnonzero(paint_classes(frame, grid, grid.count(panel.sets, classes), classes))
        handles = [
            Patch(color=classes.colours[code], label=lettering(classes.words[code])) for code in present.tolist()
        ]
        across = 2 if len(panels) == 1 else 1
        key.set_axis_off()
        if handles:
            key.legend(handles=handles, loc="upper center", ncols=across, handlelength=1.1, borderaxespad=0)
        lines = max(lines, -(-len(handles) // across))
    if not lines:
        raise nothing_to_draw(request)
    label_edges(frames, None, request.label(axes[1].text) if axes[1:] else "", shared=False)
    for frame in frames:
        frame.set_xlabel(lettering(request.label(axes[0].text)))
        frame.tick_params(labelbottom=True, left=len(axes) == 2, labelleft=len(axes) == 2)
    rows = frames[0].get_gridspec().nrows // 2  # type: ignore[union-attr]
    figure.set_figheight(figure.get_figheight() + rows * (0.18 * lines + 0.3) - 0.5)
    return figure
