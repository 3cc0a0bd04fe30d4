"""The covering argument. A k-d tree cuts the space of the coordinates, at phase 0, into closed boxes: its *cells*.

A cell is marked as proved in two ways only:

- after some whole forcing periods, all its orbits lie in the trap, or all lie in cells that are marked already;
- both of its halves are marked.

By induction on the order of the marks, every orbit from a marked cell converges to the trap's fixed point.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.proving import affine, traps
from mapsweep.analysis.proving.affine import Machine
from mapsweep.analysis.proving.jit import compiled, entry_point, inlined
from mapsweep.analysis.proving.traps import Trap
from mapsweep.expression.evaluate import Floats

PARENT, LOWER_HALF, AXIS, IS_PROVED = range(4)  # The upper half comes next after the lower. A leaf has no lower half
CELLS, FOLLOWED = range(2)  # the number of cells, and the one whose orbits the machine is following
NONE = -1


class Tree(NamedTuple):
    """Cell 0 is the whole space."""

    cells: NDArray[np.int32]  # (cell, 4)
    cuts: Floats  # (cell,): where its halves meet, along its axis
    counts: NDArray[np.int64]
    box: Floats  # (state, 2), to work in


def tree_for(states: int, most_cells: int) -> Tree:
    return Tree(np.empty((most_cells, 4), np.int32), np.empty(most_cells), np.zeros(2, np.int64), np.zeros((states, 2)))


@inlined
def _add_leaf(tree: Tree, parent: int) -> None:
    cell = tree.counts[CELLS]
    tree.cells[cell, PARENT], tree.cells[cell, LOWER_HALF], tree.cells[cell, IS_PROVED] = parent, NONE, 0
    tree.counts[CELLS] += 1


@entry_point
def clear(tree: Tree) -> None:
    tree.counts[CELLS], tree.counts[FOLLOWED] = 0, NONE
    _add_leaf(tree, NONE)


@compiled
def split(tree: Tree, leaf: int, axis: int, cut: float) -> bool:
    """Cut a leaf in two, if there is room. Wherever the cut is, the halves cover the leaf."""
    if tree.counts[CELLS] + 2 > len(tree.cuts) or tree.cells[leaf, LOWER_HALF] != NONE or not math.isfinite(cut):
        return False
    tree.cells[leaf, LOWER_HALF], tree.cells[leaf, AXIS], tree.cuts[leaf] = tree.counts[CELLS], axis, cut
    _add_leaf(tree, leaf)
    _add_leaf(tree, leaf)
    return True


@compiled
def sides(tree: Tree, cell: int, box: Floats) -> None:
    """Write a cell's bounds into a box."""
    for i in range(len(box)):
        box[i, 0], box[i, 1] = -math.inf, math.inf
    while cell != 0:
        parent = tree.cells[cell, PARENT]
        axis = tree.cells[parent, AXIS]
        if cell == tree.cells[parent, LOWER_HALF]:
            box[axis, 1] = min(box[axis, 1], tree.cuts[parent])
        else:
            box[axis, 0] = max(box[axis, 0], tree.cuts[parent])
        cell = parent


@compiled
def unproved_leaf(tree: Tree, box: Floats, toward: Floats) -> int:
    """A leaf that is needed to cover the box and is not marked, or NONE if marked cells cover it.

    The search is depth first. Where a cut passes through the box, the half on the side of `toward` comes first.
    """
    cells, cell = tree.cells, np.int64(0)
    while True:
        if not cells[cell, IS_PROVED]:
            if cells[cell, LOWER_HALF] == NONE:
                return int(cell)
            axis, cut = cells[cell, AXIS], tree.cuts[cell]
            is_upper = toward[axis] > cut if box[axis, 0] < cut < box[axis, 1] else box[axis, 1] > cut
            cell = cells[cell, LOWER_HALF] + np.int64(is_upper)
            continue
        while True:  # Climb to the nearest cell whose second half is needed and has not been visited.
            parent = cells[cell, PARENT]
            if parent == NONE:
                return NONE
            axis, cut, lower = cells[parent, AXIS], tree.cuts[parent], cells[parent, LOWER_HALF]
            is_upper = toward[axis] > cut
            if box[axis, 0] < cut < box[axis, 1] and cell == lower + np.int64(is_upper):
                cell = lower + np.int64(not is_upper)
                break
            cell = parent


@compiled
def begin(tree: Tree, machine: Machine, cell: int) -> None:
    """Follow the orbits from a cell."""
    sides(tree, cell, tree.box)
    affine.begin(machine, tree.box)
    tree.counts[FOLLOWED] = cell


@compiled
def advance(tree: Tree, machine: Machine, constants: Floats) -> bool:
    """Take the orbits through one forcing period. If that fails, no cell is being followed."""
    for phase in range(len(constants)):
        if not affine.step(machine, constants, phase):
            tree.counts[FOLLOWED] = NONE
            return False
    return True


@compiled
def mark_if_arrived(tree: Tree, machine: Machine, trap: Trap, toward: Floats) -> bool:
    """Mark the cell that is being followed, if its orbits now lie in the trap or in marked cells."""
    cells, cell = tree.cells, tree.counts[FOLLOWED]
    for i in range(machine.states):
        tree.box[i, 0], tree.box[i, 1] = affine.bounds(machine.forms, i)
    if cell == NONE or not (unproved_leaf(tree, tree.box, toward) == NONE or traps.holds(trap, machine)):
        return False
    cells[cell, IS_PROVED] = 1
    while cell != 0:
        cell = cells[cell, PARENT]
        lower = cells[cell, LOWER_HALF]
        if not (cells[lower, IS_PROVED] and cells[lower + 1, IS_PROVED]):
            break
        cells[cell, IS_PROVED] = 1
    return True


@entry_point
def is_covered(tree: Tree, box: Floats) -> bool:
    """Whether marked cells cover a box."""
    return unproved_leaf(tree, box, box[:, 0]) == NONE


@entry_point
def reaches(trap: Trap, machine: Machine, constants: Floats, start: Floats, end: int) -> bool:
    """Whether the orbits from a box, in the coordinates, are in the trap before the step count is `end`."""
    affine.begin(machine, start)
    while not traps.holds(trap, machine):
        for phase in range(len(constants)):
            if machine.counts[affine.STEPS] >= end or not affine.step(machine, constants, phase):
                return False
    return True
