"""The sets that a picture of single orbits shows, a panel each."""

from collections.abc import Iterator
from itertools import islice

from mapsweep.reporting.figures.cells import nothing_to_draw
from mapsweep.reporting.figures.request import Panel, Request
from mapsweep.reporting.figures.response import FOR_WORDS, in_words
from mapsweep.reporting.quantities import filtered
from mapsweep.reporting.stored_sets import Block

_MOST_MATCHES = 4


def single_sets(request: Request, needs: list[str]) -> tuple[list[tuple[Panel, Block]], int]:
    """The sets to draw, each with its stored values, and the number of columns. A filter alone picks its first few."""
    needs = [*needs, *filter(request.has, ("period", *FOR_WORDS))]
    if request.where and "sample" in request.sets.dims and "sample" not in request.picks and request.sets.size > 36:
        panels, columns = list(islice(_matches(request), _MOST_MATCHES)), 0
    else:
        panels, columns = request.panels([], samples=True)
    found = [(panel, block) for panel in panels for block in filtered(panel.sets, needs, request.keep)]
    if not found:
        raise nothing_to_draw(request)
    return found, columns if len(found) == len(panels) else 0


def _matches(request: Request) -> Iterator[Panel]:
    sets = request.sets
    labels = {dim: sets.labels(dim) for dim in sets.dims if dim in sets.arrays and dim != "case"}
    for block in filtered(sets, sets.dims, request.keep):
        for row in zip(*(block[dim].tolist() for dim in sets.dims), strict=True):
            at = {
                dim: labels[dim].index(each) if dim in labels else each
                for dim, each in zip(sets.dims, row, strict=True)
            }
            if all(at[dim] in places for dim, places in request.picks.items() if dim in at):
                yield Panel(", ".join(request.titles(dim, [place])[0] for dim, place in at.items()), sets.at(at))


def title_of(panel: Panel, block: Block) -> str:
    return ": ".join(filter(None, [panel.title, in_words(block)]))
