"""The cubic coefficient of the normal form at a flip or a Neimark-Sacker point, whose sign is the criticality.

Let the map once round the cycle have the Jacobian M, and the second and third derivatives B and C. Let M q = m q and
p M = m p for the critical multiplier m, with p . q = 1, and write * for the conjugate. Up to a positive factor,

    flip:             c = -p . (C(q, q, q) + 3 B(q, (I - M)^-1 B(q, q)))
    Neimark-Sacker:   c = Re p . (C(q, q, q*) + 2 B(q, (I - M)^-1 B(q, q*)) + B(q*, (m^2 I - M)^-1 B(q, q))) / m

after Kuznetsov (Elements of Applied Bifurcation Theory, chapter 5). Here c < 0 is supercritical in both cases.

No tensor is built. The map takes a curve x + e x1 + e^2 x2 / 2 to one with the second derivative M x2 + B(x1, x1)
and the third C(x1, x1, x1) + 3 B(x1, x2), so such curves are carried round the cycle. A complex q enters as the curves
x1 = 2 Re(q exp(i a)) for five angles a, and the terms above are harmonics in a. Curves are (angle, set, state).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mapsweep.analysis.dynamics.cycling import round_the_cycle
from mapsweep.analysis.numerics import modes
from mapsweep.analysis.numerics.arrays import Array, Floats, Mask, total
from mapsweep.expression.calculus import differentiate
from mapsweep.expression.graph import Node, symbol

_ANGLES = 2 * np.pi * np.arange(5) / 5  # the fewest that tell the first two harmonics from the others up to the third
_RESONANT = 1e-6  # how near a low power of the multiplier may come to 1
_DEGENERATE = 1e-7  # a coefficient below this share of its terms has no sign

# From the first two derivatives of some curves, it gives the second and the third of their images round the cycle.
Derivatives = Callable[[Floats, Floats], tuple[Floats, Floats]]


@lru_cache(maxsize=16)
def _curves_through(update: tuple[Node, ...], states: tuple[str, ...]) -> dict[str, Node]:
    """The next value of each state, and then of its first, second and third derivatives along a curve."""
    names = [[f"{state}{' prime' * order}" for state in states] for order in range(4)]
    onwards = {
        name: symbol(higher) for order in range(3) for name, higher in zip(*names[order : order + 2], strict=True)
    }
    following: dict[str, Node] = {}
    nodes = list(update)
    for of_order in names:
        following |= dict(zip(of_order, nodes, strict=True))
        nodes = differentiate(nodes, onwards) if of_order is not names[-1] else nodes
    return following


class Coefficients(NamedTuple):
    value: Floats  # of c
    is_sure: Mask  # whether its sign tells the criticality: it does not vanish, and there is no strong resonance


def by_graph(
    update: tuple[Node, ...], states: Sequence[str], given: Mapping[str, Floats], state: Floats, span: Floats
) -> Derivatives:
    """For the cycles that begin at `state`, which is (state, set), and close after `span` steps, in rising order.

    `update` is the map, and `given` has its parameters as `round_the_cycle` takes them.
    """
    following = _curves_through(update, tuple(states))

    def derivatives(first: Floats, second: Floats) -> tuple[Floats, Floats]:
        starts = [*state.copy(), *np.moveaxis(first, -1, 0).copy(), *np.moveaxis(second, -1, 0).copy()]
        carried = dict(zip(following, [*starts, *np.zeros((len(states), *first.shape[:2]))], strict=True))
        for _ in round_the_cycle(following, carried, given, span):
            pass
        images = np.moveaxis(np.array(list(carried.values())[2 * len(states) :]), 0, -1)
        return images[..., : len(states)], images[..., len(states) :]

    return derivatives


def coefficients(derivatives: Derivatives, matrices: Floats, mode: modes.Leading, *, is_flip: bool) -> Coefficients:
    """`matrices` are M, as (set, row, column), and `mode` has m, q and p."""
    identity = np.eye(matrices.shape[1])

    def resolvent(multiplier: Array, rhs: Array) -> Array:
        """(multiplier I - M)^-1 rhs."""
        return modes.solved(multiplier[:, np.newaxis, np.newaxis] * identity - matrices, rhs[..., np.newaxis])[..., 0]

    turns = np.exp(1j * (np.zeros(1) if is_flip else _ANGLES))[:, np.newaxis, np.newaxis]
    first, one = (mode.right * turns).real * (1 if is_flip else 2), np.ones(len(matrices))
    second, cubic = derivatives(first, np.zeros_like(first))
    x2 = resolvent(one, total(second) / len(turns)) + 0 * first
    if not is_flip:
        x2 = x2 + 2 * (resolvent(mode.value**2, total(second / turns**2) / len(turns)) * turns**2).real
    _, third = derivatives(first, x2)
    of_c, of_both = (mode.left * total(each / turns) / mode.value[:, np.newaxis] for each in (cubic, third))
    c = total(of_both.T).real
    is_sure = np.abs(c) > _DEGENERATE * total(np.abs(of_c.T) + np.abs(of_both.T - of_c.T))
    if not is_flip:
        for power in range(1, 5):
            is_sure &= np.abs((mode.value / np.abs(mode.value)) ** power - 1) > _RESONANT
    return Coefficients(c, is_sure)
