"""Choose which cells to try. Nothing here is trusted: `covering` checks every choice.

Cells are proved outwards from the attractor, so that each need only reach those that are proved already. When a cell
fails, the cells under its nearest image are tried briefly, even outside the box. If that does not help, the cell is
bisected across the side that caused the most error. A cell fails when its image stops coming nearer, or when errors
make up most of that image's width.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.proving import affine, covering
from mapsweep.analysis.proving.affine import STEPS, USED, Machine
from mapsweep.analysis.proving.covering import IS_PROVED, LOWER_HALF, NONE, PARENT, Tree
from mapsweep.analysis.proving.intervals import LOG_SUM
from mapsweep.analysis.proving.jit import compiled, entry_point, inlined
from mapsweep.analysis.proving.traps import Trap
from mapsweep.expression.evaluate import Floats

# These were tuned on the models of benchmarks/proofs.py. Halving or doubling any of them changes little.
_NARROWEST = 1e-11  # side of a cell, in units
_ASPECT = 64  # the greatest ratio of a cell's sides
_PATIENCE, _PATIENCE_IF_WIDE = 50, 4  # steps without progress. A slow attractor adds to the first
_BRIEFLY = 4  # The cells under an image get so many times the steps that the image took.
_GROWTH, _BLUR = (
    1.2,
    2.5,
)  # An image is given up when it has widened so much, and is so much wider than its linear part.
_EVERY_PERIOD = 32  # An image is looked up at each of the first periods, and then ever less often.
_LEVELS = 6  # of the tree, by which the search for the next cell widens
_MOST_BLAME = 0.3  # for one generator, so that the errors of an image that has already blown up count for little


class Search(NamedTuple):
    """Space for the search. Points and boxes are in the coordinates, and `units` makes their lengths comparable."""

    toward: Floats  # the attractor; for a state that dies out, the edge of the trap
    units: Floats
    far_corner: Floats  # of the states that are being followed
    blame: Floats  # (state,): the error that each side of their cell has caused
    cell: Floats  # the last that was tried
    target: Floats  # the part of the box that is being covered
    nearby: Floats  # the part of the target round the last cell
    image: Floats  # of a cell of the target
    unused_image: Floats  # of a cell under that image
    has_waited: NDArray[np.bool_]  # for each cell, whether those under its image have been tried


class Task(NamedTuple):
    machine: Machine
    constants: Floats
    trap: Trap
    box: Floats  # in the coordinates
    patience: float  # steps without progress
    end: int  # the step count at which the budget is spent


def task_for(machine: Machine, constants: Floats, trap: Trap, box: Floats, multiplier: float, end: int) -> Task:
    return Task(machine, constants, trap, box, _PATIENCE + 2 / (1 - multiplier) * len(constants), end)


def search_for(states: int, most_cells: int) -> Search:
    return Search._make([*np.zeros((4, states)), *np.zeros((5, states, 2)), np.zeros(most_cells, bool)])


@inlined
def _has_budget(task: Task) -> bool:
    return bool(task.machine.counts[STEPS] + len(task.constants) <= task.end)


@inlined
def _influence(machine: Machine, row: int, side: int) -> float:
    """How far one side of the cell moves the argument of an instruction that is not affine."""
    op, x, y = machine.code[row, 0], machine.code[row, 1], machine.code[row, 2]
    first, second = machine.generators[x, side], machine.generators[y, side]
    return float(abs(second - first) if op == LOG_SUM else abs(first) + abs(second))


@inlined
def _add_blame(search: Search, machine: Machine) -> None:
    """Share each new generator of the last step among the cell's sides, as they make up its instruction's argument."""
    n, code, generators = machine.states, machine.code, machine.generators
    used = machine.counts[USED] - machine.new_generators
    for row in range(len(code)):
        if code[row, 4] < 0:
            continue
        error, total = 0.0, 1e-300
        for i in range(n):
            error += abs(generators[i, used + code[row, 4]]) / search.units[i]
            total += _influence(machine, row, i)
        if error < math.inf and total < math.inf:
            weight = min(error, _MOST_BLAME) / total
            for i in range(n):
                search.blame[i] += weight * _influence(machine, row, i)


@inlined
def _is_blurred(search: Search, machine: Machine) -> bool:
    """Whether errors make up most of the image's width. The rest comes from the generators of the cell's sides."""
    linear = whole = 0.0
    for i in range(machine.states):
        low, high = affine.bounds(machine.forms, i)
        whole += (high - low) / search.units[i]
        for j in range(machine.states):
            linear += 2 * abs(machine.generators[i, j]) / search.units[i]
    return whole > _BLUR * linear


@inlined
def _extent(search: Search, machine: Machine, trap: Trap) -> tuple[float, float, float]:
    """Of the followed states: their least and greatest distance from the attractor, averaged over axes; their width."""
    gap = distance = width = 0.0
    for i in range(machine.states):
        low, high = affine.bounds(machine.forms, i)
        centre = search.toward[i]
        if trap.is_log[i] and trap.vanishes[i]:  # To be lower than the trap's edge is no worse.
            low, high = max(low, centre), max(high, centre)
        search.far_corner[i] = high if high - centre >= centre - low else low
        distance += abs(search.far_corner[i] - centre) / search.units[i]
        gap += max(low - centre, centre - high, 0.0) / search.units[i]
        width = max(width, (high - low) / search.units[i])
    return gap / machine.states, distance / machine.states, width


@compiled
def _try_cell(search: Search, tree: Tree, task: Task, cell: int, image: Floats) -> bool:
    """Follow a cell until it is proved or makes no progress. `image` gets its image that came nearest, or NaN.

    Progress is to come nearer than before. It is measured afresh from the far end of an *excursion*, in which the
    orbits go farther out than ever and all leave the attractor, as they do in a deep trough.
    """
    machine, constants, trap = task.machine, task.constants, task.trap
    covering.begin(tree, machine, cell)
    for i in range(machine.states):
        search.blame[i], image[i, 0] = 0.0, math.nan
    nearest, farthest, narrowest, stalled, periods, next_look = math.inf, 0.0, math.inf, 0, 0, 0
    while _has_budget(task) and covering.advance(tree, machine, constants):
        gap, distance, width = _extent(search, machine, trap)
        periods += 1
        if periods > next_look:
            next_look = periods + periods // _EVERY_PERIOD
            if covering.mark_if_arrived(tree, machine, trap, search.far_corner):  # An unproved cell is likeliest there.
                return True
        _add_blame(search, machine)
        stalled += len(constants)
        is_excursion = distance > farthest and gap > 0.02 * distance
        if distance < nearest * (1 - 0.01 / task.patience) or is_excursion:
            nearest, stalled = distance, 0
            for i in range(machine.states):
                image[i, 0], image[i, 1] = affine.bounds(machine.forms, i)
        farthest, narrowest = max(farthest, distance), min(narrowest, width)
        is_wide = width > 1.5 * min(distance, 4.0)
        if stalled >= (_PATIENCE_IF_WIDE if is_wide else task.patience):
            return False
        if width > _GROWTH * narrowest and _is_blurred(search, machine):
            return False
    return False


@inlined
def _side_to_cut(search: Search) -> int:
    """The side that is most to blame, of those that are not far shorter than the longest."""
    cell, units, longest = search.cell, search.units, 0
    for i in range(len(cell)):
        if (cell[i, 1] - cell[i, 0]) / units[i] > (cell[longest, 1] - cell[longest, 0]) / units[longest]:
            longest = i
    best, least = longest, (cell[longest, 1] - cell[longest, 0]) / units[longest] / _ASPECT
    for i in range(len(cell)):
        if search.blame[i] > search.blame[best] and (cell[i, 1] - cell[i, 0]) / units[i] > least:
            best = i
    return best


@compiled
def _split(search: Search, tree: Tree, leaf: int, axis: int, cut: float) -> bool:
    if not covering.split(tree, leaf, axis, cut):
        return False
    lower = tree.cells[leaf, LOWER_HALF]
    search.has_waited[lower] = search.has_waited[lower + 1] = False
    return True


@compiled
def _bisect(search: Search, tree: Tree, leaf: int, axis: int) -> bool:
    covering.sides(tree, leaf, search.cell)
    low, high = search.cell[axis, 0], search.cell[axis, 1]
    is_too_narrow = high - low < _NARROWEST * max(search.units[axis], abs(low))
    return not is_too_narrow and _split(search, tree, leaf, axis, 0.5 * low + 0.5 * high)


@compiled
def _refine(search: Search, tree: Tree, leaf: int, axis: int) -> bool:
    """Bisect a leaf that has failed. Among three or more sides one cut is seldom enough, so its halves are cut too."""
    if not _bisect(search, tree, leaf, axis):
        return False
    if len(search.cell) >= 3:
        lower = tree.cells[leaf, LOWER_HALF]
        covering.sides(tree, lower, search.cell)
        search.blame[axis] /= 4  # Errors go as the square of the width.
        axis = _side_to_cut(search)
        _bisect(search, tree, lower, axis)
        _bisect(search, tree, lower + 1, axis)
    return True


@inlined
def _finite_cut(cell: Floats, box: Floats) -> tuple[int, float]:
    """Where to cut an unbounded cell: at a face of the box, or else twice as far from it. NONE for a bounded cell."""
    for i in range(len(cell)):
        low, high, width = box[i, 0], box[i, 1], box[i, 1] - box[i, 0]
        if cell[i, 0] == -math.inf:
            return i, low if cell[i, 1] > low else cell[i, 1] - max(width, low - cell[i, 1])
        if cell[i, 1] == math.inf:
            return i, high if cell[i, 0] < high else cell[i, 0] + max(width, cell[i, 0] - high)
    return NONE, 0.0


@compiled
def _work_on(search: Search, tree: Tree, task: Task, leaf: int, image: Floats) -> int:
    """Prove a leaf, or cut an unbounded one. If the proof fails, give the axis on which to bisect it; else NONE."""
    covering.sides(tree, leaf, search.cell)
    axis, cut = _finite_cut(search.cell, task.box)
    if axis != NONE:
        image[0, 0] = math.nan
        return NONE if _split(search, tree, leaf, axis, cut) else axis
    return NONE if _try_cell(search, tree, task, leaf, image) else _side_to_cut(search)


@compiled
def _cover_image(search: Search, tree: Tree, task: Task, steps: int) -> bool:
    """Try, for about so many steps, to prove the cells under `search.image`."""
    end = task.machine.counts[STEPS] + steps
    while _has_budget(task) and task.machine.counts[STEPS] <= end:
        leaf = covering.unproved_leaf(tree, search.image, search.toward)
        if leaf == NONE:
            return True
        axis = _work_on(search, tree, task, leaf, search.unused_image)
        if axis != NONE and not _refine(search, tree, leaf, axis):
            break
    return False


@compiled
def _next_leaf(search: Search, tree: Tree, cell: int) -> int:
    """An unproved leaf of the target, or NONE. It is sought round the last cell first, to pass fewer proved ones."""
    nearby, target = search.nearby, search.target
    while True:
        for _ in range(_LEVELS):
            cell = max(tree.cells[cell, PARENT], 0)
        covering.sides(tree, cell, nearby)
        for i in range(len(nearby)):
            nearby[i, 0], nearby[i, 1] = max(nearby[i, 0], target[i, 0]), min(nearby[i, 1], target[i, 1])
        leaf = covering.unproved_leaf(tree, nearby, search.toward)
        if leaf != NONE or cell == 0:
            return leaf


@compiled
def _cover_target(search: Search, tree: Tree, task: Task, pause: int) -> bool:
    leaf = 0
    while _has_budget(task) and task.machine.counts[STEPS] < pause:
        begun = task.machine.counts[STEPS]
        leaf = _next_leaf(search, tree, leaf)
        if leaf == NONE:
            return True
        axis = _work_on(search, tree, task, leaf, search.image)
        if axis == NONE:
            continue
        if not (search.has_waited[leaf] or math.isnan(search.image[0, 0])):
            search.has_waited[leaf] = True
            is_covered = _cover_image(search, tree, task, _BRIEFLY * (task.machine.counts[STEPS] - begun))
            if is_covered or tree.cells[leaf, IS_PROVED] or tree.cells[leaf, LOWER_HALF] != NONE:
                continue
        if not _refine(search, tree, leaf, axis):
            break
    return False


@entry_point
def cover(search: Search, tree: Tree, task: Task, pause: int) -> None:
    """Try to prove the cells in the task's box. Past the step count `pause` it returns, and may be called again."""
    box = task.box
    reach, is_whole = 1 / 16, False
    while not is_whole:  # The targets double in width, from the point of the box that is nearest to the attractor.
        is_whole = True
        for i in range(len(box)):
            centre = min(max(search.toward[i], box[i, 0]), box[i, 1])
            low, high = centre - reach * search.units[i], centre + reach * search.units[i]
            search.target[i, 0], search.target[i, 1] = max(low, box[i, 0]), min(high, box[i, 1])
            if low > box[i, 0] or high < box[i, 1]:
                is_whole = False
        if not _cover_target(search, tree, task, pause):
            break
        reach *= 2
