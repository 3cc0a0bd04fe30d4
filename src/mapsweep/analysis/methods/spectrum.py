"""All Lyapunov exponents, by the QR method (Benettin, Galgani, Giorgilli and Strelcyn 1980, Meccanica 15, 9).

An orthonormal *frame* Q moves with the orbit. Each step factors J Q = Q' R. Exponent i is the mean of log |R[i, i]|.
On a cycle the exponents are the logs of the Floquet multipliers' moduli, per step. The result is (exponent, set), and a
frame is (entry, set), column after column.
"""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from mapsweep.analysis.base import Analysis, Variable
from mapsweep.analysis.dynamics.rare_growth import lacks_linearisation
from mapsweep.analysis.fate.integration import substep_tolerance
from mapsweep.analysis.fate.records import ATTRACTORS
from mapsweep.analysis.fate.scale import ends
from mapsweep.analysis.numerics.arrays import Array, Floats, Indices, Mask, Results, by_length, pick, total
from mapsweep.analysis.numerics.modes import reachable
from mapsweep.analysis.numerics.random import uniforms
from mapsweep.analysis.options import Options
from mapsweep.analysis.problem_sets import ProblemSets
from mapsweep.kernel.batch import Batch

# The frame first has time to align with the directions of the exponents.
_FRAME_ALIGNING_STEPS = 256  # on an aperiodic orbit
_ALIGNING_TURNS = 16  # round a cycle, with one more for each state
_SEPARATE = 1e-11  # two blocks of the frame that a turn mixes by less than this are invariant subspaces
_BLOCK_ROUNDING = 1e-14  # of a block's entries
_ABOVE_INTEGRATION_ERROR = 1000  # times a substep's tolerance: the least share of a flow's largest multiplier


class Spectrum(Analysis[Options]):
    name = "spectrum"
    method = "All Lyapunov exponents were computed by the QR method."
    variables = (
        Variable(
            "spectrum",
            float,
            "all Lyapunov exponents, largest first",
            ("exponent",),
            label="Lyapunov exponent",
            turning_point=0,
        ),
    )

    def set_up(self) -> None:
        self.labels = {"exponent": list(range(len(self.case.problem.model.states)))}

    def compute(self, sets: ProblemSets, wanted: Collection[str]) -> Results:
        batch, fates = sets.batch, sets.fates
        spectrum = np.full_like(fates.final, np.nan)
        unit = np.where(fates.size > 0, fates.size, np.where(sets.initial != 0, np.abs(sets.initial), 1))

        span = fates.span(batch.period)
        # An extinct set has no period either, if another state such as an angle goes on without one.
        steps = np.where(fates.among(ATTRACTORS) & (span == 0) & ~fates.troughs_skipped, 2.0 * fates.steps, 0)
        for method, length in ((_on_cycles, span), (_by_averaging, steps)):
            for which, part, final in ends(batch, fates, by_length(np.flatnonzero(length), length)):
                least, margins = part.arithmetic.deep_below, np.ones_like(final[batch.size :])
                units = np.vstack([np.maximum(pick(unit, which), least), margins])
                # The extended exponent may add states (margins) that follow from the others. The exponents that they
                # add are the least, and are dropped.
                spectrum[:, which] = -np.sort(-method(part, final, length[which], units), axis=0)[: batch.size]
        if batch.program.step.flow:  # An exponent far below the largest is lost in the error of a step's Jacobian.
            least_share = _ABOVE_INTEGRATION_ERROR * substep_tolerance(sets.problem.settings)
            spectrum[spectrum < spectrum[0] + np.log(least_share)] = np.nan
        return {"spectrum": np.where(lacks_linearisation(sets), np.nan, spectrum)}


def _frame_for(acts_on: Mask) -> tuple[Floats, Indices]:
    """A first frame, and for each of its directions the number of its group: states that all act on one another.

    `acts_on[i, j]` says whether the next value of state j depends on state i. Within a group the frame is in no special
    position, so its directions come to be ordered by their exponents. No direction mixes two groups, and a group comes
    before any group that acts on it. Then the QR method keeps the Jacobian's zeros exactly. So equal multipliers along
    a chain of n stages stay equal, where rounding would split them by its n-th root.
    """
    size = len(acts_on)
    reaches = reachable(acts_on | np.eye(size, dtype=bool))
    group = (reaches & reaches.T).argmax(axis=1)
    order = np.lexsort((group, reaches.sum(axis=1)))
    frame = np.zeros((size, size))  # column, row
    for each in np.unique(group):
        columns = np.flatnonzero(group[order] == each)
        draws = uniforms(0, "frame", np.arange(len(columns) ** 2)).reshape(len(columns), -1)
        frame[np.ix_(columns, order[columns])], _ = np.linalg.qr(draws - 0.5)
    return frame.ravel(), group[order]


def _by_averaging(batch: Batch, state: Floats, steps: Floats, unit: Floats) -> Floats:
    """Over `steps`, once the frame has aligned. Each state is measured in its `unit`."""
    aligning = np.full_like(steps, batch.whole_periods(_FRAME_ALIGNING_STEPS))
    frame, _ = _frame_for(batch.program.step.acts_on)
    frame = np.repeat(frame[:, np.newaxis], len(batch), axis=1)
    first, _ = batch.qr_steps(state, frame, aligning, unit)
    logs, _ = batch.qr_steps(state, frame, steps, unit)
    return np.where(np.isneginf(first), -np.inf, logs / steps)


def _on_cycles(batch: Batch, point: Floats, span: Floats, unit: Floats) -> Floats:
    """The logs of the multipliers' moduli, per step.

    In the Jacobian product itself, rounding would bury the small multipliers of a long cycle. After some turns of the
    QR method it falls into blocks of multipliers of like size, and each block's eigenvalues are accurate.
    """
    size = batch.size
    # A cycle may have more zeros than the equations show, as it does where a species is absent.
    patterns, kind = np.unique(batch.monodromy(point, span)[1] != 0, axis=1, return_inverse=True)
    starts = zip(*(_frame_for(each.reshape(size, size)) for each in patterns.T), strict=True)
    frame, group = (pick(np.transpose(each), kind.ravel()) for each in starts)
    collapsed = np.zeros_like(point, dtype=bool)  # directions that a singular Jacobian has sent to zero
    for turn in range(_ALIGNING_TURNS + size, -1, -1):
        before = frame.reshape(size, size, -1).copy()  # column, row, set
        logs, product = batch.qr_steps(point.copy(), frame, span, unit, with_product=not turn)
        collapsed |= np.isneginf(logs)
    for k in range(1, size):
        collapsed[k] |= collapsed[k - 1] & (group[k] == group[k - 1])
    after, product = frame.reshape(size, size, -1), product.reshape(size, size, -1)
    # The last turn gave M Q = Q' R, so Q^T M Q = (Q^T Q') R has the eigenvalues of the monodromy matrix M. `turned` is
    # Q^T Q', and R is `product` with each row multiplied by the exponential of its entry in `logs`.
    turned = total(before[:, np.newaxis, row] * after[:, row] for row in range(size))

    is_edge = np.ones((size + 1, len(batch)), dtype=bool)  # whether a block begins at each direction
    for k in range(1, size):
        is_edge[k] = collapsed[k] | (np.abs(turned[k:, :k]) <= _SEPARATE).all(axis=(0, 1))
    result = logs.copy()
    for first, last in combinations(range(size + 1), 2):
        which = np.flatnonzero(is_edge[first] & is_edge[last] & ~is_edge[first + 1 : last].any(axis=0))
        if last - first > 1 and len(which):
            block = slice(first, last)
            stretches = pick(logs[block], which)
            triangle = pick(product[block, block], which) * np.exp(stretches - stretches.max(axis=0))[:, np.newaxis]
            rotation = pick(turned[block, block], which)
            matrix = np.moveaxis(total(rotation[:, k, np.newaxis] * triangle[k] for k in range(last - first)), -1, 0)
            finite = np.isfinite(matrix).all(axis=(1, 2))
            moduli = np.full(matrix.shape[:2], np.nan)
            moduli[finite] = np.abs(_eigenvalues(matrix[finite]))
            result[block, which] = np.log(moduli).T + stretches.max(axis=0)
    return np.where(collapsed, -np.inf, result / span)


def _eigenvalues(matrices: Floats) -> Array:
    """The eigenvalues of (set, row, column) matrices, with each cluster of nearly equal ones replaced by its mean.

    Rounding scatters a repeated eigenvalue, but keeps the mean. Two eigenvalues are in one cluster if they are closer
    than the error of either, which is the rounding of the matrix times that eigenvalue's condition number.
    """
    values, vectors = np.linalg.eig(matrices)
    values, vectors = values.astype(complex), vectors.astype(complex)
    condition = np.linalg.norm(np.linalg.pinv(vectors, rcond=0), axis=2)
    apart = np.abs(values[:, np.newaxis] - values[..., np.newaxis])
    blur = _BLOCK_ROUNDING * np.abs(matrices).max(axis=(1, 2), initial=0)[:, np.newaxis] * condition
    joined = reachable(apart <= np.minimum(blur[:, np.newaxis], blur[..., np.newaxis]))
    return np.asarray((joined * values[:, np.newaxis]).sum(axis=2) / np.maximum(joined.sum(axis=2), 1))
