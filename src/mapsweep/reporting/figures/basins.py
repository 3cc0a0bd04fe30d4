"""Basins of attraction over initial states."""

import math

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mapsweep.errors import InputError
from mapsweep.reporting.figures.attractors import attractor_classes
from mapsweep.reporting.figures.cells import nothing_to_draw
from mapsweep.reporting.figures.maps import map_grid, paint_classes
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.figures.style import label_edges, lettering, panel_grid


def draw_basins(request: Request) -> Figure:
    request.need("basins", "state_mean", "output.variables")
    starts = [name for name in (*request.axes, *request.sets.drawn) if name.startswith("initial_")]
    if not starts and not request.x:
        raise InputError("kind: basins needs initial states that vary, such as x = { linspace = [0, 1, 200] }")
    axes = request.coordinates(2 if len(starts) > 1 or request.y else 1, "basins", starts)
    panels, _ = request.panels(axes)
    grid = map_grid(request, axes, panels)
    span = max(float(bins.edges[-1] - bins.edges[0]) for bins in grid.bins)
    found = [attractor_classes(request, panel.sets, span) for panel in panels]
    if not (most := max(len(classes.words) - 1 for classes in found)):
        raise nothing_to_draw(request)
    # The attractors differ from panel to panel, so each has its own key, in a strip under it.
    columns = min(len(panels), 2)
    aspect, key_columns = 0.9 if len(axes) == 2 else 0.15, 3 - columns
    below = (0.2 * math.ceil(most / key_columns) + 0.1) / (aspect * (5 if columns == 1 else 3.2))
    figure, frames, keys = panel_grid([panel.title for panel in panels], columns, aspect=aspect, below=below)
    label_edges(frames, None, request.label(axes[1].text) if axes[1:] else "", shared=False)
    for panel, classes, frame, key in zip(panels, found, frames, keys, strict=True):
        present = classes.key(paint_classes(frame, grid, grid.count(panel.sets, classes), classes))
        frame.set_xlabel(lettering(request.label(axes[0].text)))
        frame.tick_params(labelbottom=True, left=len(axes) == 2, labelleft=len(axes) == 2)
        key.set_axis_off()
        if handles := [Patch(color=colour, label=lettering(name)) for name, colour in present.items()]:
            legend = key.legend(handles=handles, loc="upper center", ncols=key_columns, handlelength=1, borderaxespad=0)
            legend.set_in_layout(False)
    figure.set_figheight(figure.get_figheight() + 0.5 * math.ceil(len(panels) / columns) - 0.6)
    return figure
