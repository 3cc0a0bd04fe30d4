"""The transverse Lyapunov exponent of the boundary, where some states are zero: their growth rate when rare,

    r = lim log(n(t) / n(0)) / t,

for a minute population n, while the other states keep to their attractor (Metz, Nisbet and Geritz 1992, Trends in
Ecology and Evolution 7: 198). Extinction, persistence, invasion and heteroclinic cycles all turn on its sign.
A mask called `rare` is (state, set), and is true for the states of that population.
"""

from typing import NamedTuple

import numpy as np

from mapsweep.analysis.fate import scale
from mapsweep.analysis.fate.records import generic_direction
from mapsweep.analysis.fate.schedule import BLOCK_STEPS, FIRST_WINDOW
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.numerics.arrays import Mask, by_length, mean_and_error, pick, sets_where, total
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch, Window
from mapsweep.kernel.matrices import log_radius

LAG = 12  # steps between two measurements of a rare state. The periods of most short cycles divide it


class Growth(NamedTuple):
    rate: Floats  # r, for one step. It is NaN where the rare states would not stay zero, as with immigration
    error: Floats
    state: Floats  # as doubles: a point at which the Jacobian describes that growth


def transverse_exponent(logs: Floats) -> tuple[Floats, Floats]:
    """From log sizes at equal intervals along the first axis: their mean change, and its standard error."""
    return mean_and_error(np.diff(logs, axis=0))


def is_negative(rate: Floats, error: Floats) -> Mask:
    """True where the rate is significantly below zero, given its standard error."""
    return rate < -TOL.standard_errors * error


def is_rare(state: Floats, peak: Floats) -> Mask:
    return np.abs(state) <= TOL.rare * peak


def tends_to_zero(batch: Batch, window: Window, peak: Floats) -> Mask:
    """True for a state that is zero, or rare throughout the window and falling: significantly, or in every segment."""
    is_vanishing = batch.arithmetic.is_at_floor(window.size)
    rows, sets = np.nonzero((is_rare(window.size, peak) | scale.is_near_underflow(window.size)) & ~is_vanishing)
    if len(sets):
        logs = batch.arithmetic.log_size(window.segments[:, rows, sets])
        is_vanishing[rows, sets] = is_negative(*transverse_exponent(logs)) | (logs[1:] < logs[:-1]).all(axis=0)
    return is_vanishing


def lies_on_a_boundary(batch: Batch, state: Floats, rare: Mask) -> Mask:
    """True if some state would stay zero if the rare ones were. Not so where immigrants or older stages renew them."""

    def zeros(start: Floats) -> Floats:
        count: Floats = (~(np.abs(batch.advance(start, batch.passage)) > 0)).sum(axis=0)
        return count

    return zeros(np.where(rare, 0, state)) > zeros(state)


def is_invariant(matrix: Floats, rare: Mask) -> Mask:
    """True if, by this Jacobian at a zero or minute population, the other states do not feed the rare ones."""
    size = len(rare)
    feeds = np.abs(matrix.reshape(size, size, -1)) > np.exp(-TOL.minute / 2)  # from, to, set
    return ~(feeds & ~rare[:, np.newaxis] & rare).any(axis=(0, 1))


def log_radius_among(matrix: Floats, exponent: Floats, states: Mask) -> Floats:
    """The log spectral radius of the rows and columns of these states."""
    return log_radius(np.where((states & states[:, np.newaxis]).reshape(matrix.shape), matrix, 0), exponent)


def made_minute(batch: Batch, state: Floats, rare: Mask, depth: Floats | float) -> Floats:
    """The state with its rare members rescaled, so that the largest of them is e^-depth.

    Their ratios are kept, except that none is left more than a factor of e^`TOL.dip` below the largest.
    """
    logs = np.where(rare, batch.arithmetic.log_size(state), -np.inf)
    below = np.fmax(logs - np.where(rare & (state != 0), logs, -np.inf).max(axis=0), -TOL.dip)
    return np.where(rare, batch.arithmetic.with_log_size(state, below - depth), state)


def growth_when_rare(batch: Batch, state: Floats, rare: Mask, span: Floats, steps: int) -> Growth:
    """r for the `rare` states, while the other states go on from `state`, at phase 0.

    `span` has the steps of the others' cycle, or 0 if they have none. About `steps` steps are taken at most. For a
    smooth map, r comes from the Jacobian: from the monodromy matrix on a cycle, and otherwise by Benettin's method.
    """
    rare, without = np.broadcast_to(rare, state.shape), np.where(rare, 0, state)
    if not batch.program.is_smooth:
        is_fed = (rare & (np.abs(batch.advance_each(without, np.maximum(span, batch.period))) > 0)).any(axis=0)
        growth = Growth(np.full(len(batch), np.nan), np.zeros(len(batch)), batch.arithmetic.decode(without))
        if len(which := sets_where(~is_fed)):
            iterated = _by_iteration(batch[which], pick(state, which), pick(rare, which), span[which], steps)
            for whole, part in zip(growth, iterated, strict=True):
                whole[..., which] = part
        return growth
    rate, error = np.empty(len(batch)), np.zeros(len(batch))
    if len(which := by_length(sets_where(span > 0), span)):
        end, matrix, exponent = batch[which].monodromy(pick(without, which), span[which])
        is_fed = (pick(rare, which) & (end != 0)).any(axis=0)
        rate[which] = np.where(is_fed, np.nan, log_radius_among(matrix, exponent, pick(rare, which)) / span[which])
    if len(which := sets_where(span == 0)):
        rate[which], error[which] = _by_tangent(batch[which], pick(without, which), pick(rare, which), steps)
    return Growth(rate, error, batch.arithmetic.decode(without))


def present_rate(batch: Batch, state: Floats, rare: Mask, span: Floats) -> Floats:
    """The log growth in a step of the rare states' sum, at their present size, over the next few hundred steps.

    It is infinite if one of them grows over each half of those steps, even if that state is still far below the others.
    """
    batch, state, rare = _extended(batch, state, rare)
    steps = span * np.ceil(SEGMENTS * LAG / (2 * span))
    halfway = batch.advance_each(state, steps)
    end = batch.advance_each(halfway, steps)
    first, middle, last = (_log_sizes(batch, each, rare) for each in (state, halfway, end))
    rate = np.where(first[-1] == -np.inf, -np.inf, (last[-1] - first[-1]) / (2 * steps))
    return np.where(((first < middle) & (middle < last)).any(axis=0), np.inf, rate)


def _extended(batch: Batch, state: Floats, rare: Mask) -> tuple[Batch, Floats, Mask]:
    """`scale.extended`, with a mask that also has rows for the margins."""
    batch, state = scale.extended(batch, state)
    return batch, state, np.vstack([rare, np.zeros((batch.size - len(rare), len(batch)), dtype=bool)])


def _log_sizes(batch: Batch, state: Floats, rare: Mask) -> Floats:
    """The log size of each rare state, and then that of their sum. The other states get minus infinity."""
    logs = np.where(rare, batch.arithmetic.log_size(state), -np.inf)
    largest = np.nan_to_num(logs.max(axis=0))
    return np.vstack([logs, largest + np.log(total(np.exp(logs - largest)))])


def _by_tangent(batch: Batch, state: Floats, rare: Mask, steps: int) -> tuple[Floats, Floats]:
    """r and its error by Benettin's method, with a tangent in the rare states alone.

    The rare states are zero in `state`, and r is NaN if they do not stay so. A first window, which is discarded, lets
    the tangent turn into the direction of fastest growth.
    """
    weight, block = rare.astype(float), BLOCK_STEPS * batch.period
    tangent = weight * np.abs(generic_direction(batch.size))
    for length in (FIRST_WINDOW, steps):
        window = batch.benettin(state, tangent, weight, block, -(-length // (SEGMENTS * block)))
    mean, error = mean_and_error(window.segments[:, -1])
    # On an invariant circle the weighted Birkhoff average is far better, and its trend shows that.
    is_regular = np.abs(window.trend[-1]) <= TOL.small_share * error
    rate = np.where(is_regular, window.birkhoff[-1], mean)
    return np.where((rare & (window.size != 0)).any(axis=0), np.nan, rate), error


def _by_iteration(batch: Batch, state: Floats, rare: Mask, span: Floats, steps: int) -> Growth:
    """r by power iteration of the map itself, with the extended exponent.

    The rare states are scaled down before each *stride*, which is a whole number of the others' cycles. SEGMENTS
    strides give a mean growth and its error. The stride doubles until that error is negligible or `steps` would be
    exceeded.
    """
    size = batch.size
    batch, state, rare = _extended(batch, state, rare)
    state = made_minute(batch, state, rare, TOL.infinitesimal)
    rate, error = np.empty((2, len(batch)))
    stride = np.maximum(span, batch.period)
    stride *= np.ceil(LAG / stride)
    which = by_length(np.arange(len(batch)), stride)
    while len(which):
        part, invaders = batch[which], pick(rare, which)
        point, changes = pick(state, which), []
        for _ in range(SEGMENTS):
            point, change = _stride(part, point, invaders, stride[which], depth_factor=1)
            changes.append(change / stride[which])
        # A state that is still far below the others may grow faster than their sum, and will overtake them.
        rates, errors = mean_and_error(np.array(changes))
        state[:, which], rate[which] = point, np.fmax.reduce(rates)
        error[which] = errors[-1] + (rate[which] - rates[-1])
        which = which[(error[which] > TOL.exact_rate) & (4 * SEGMENTS * stride[which] <= steps)]
        stride[which] *= 2

    # If a still smaller population grows at another rate, as under x^0.7 or x^2, the limit is infinite.
    shallow, deeper = (_stride(batch, state, rare, stride, factor)[1][-1] / stride for factor in (1, 2))
    rate = np.where(np.abs(deeper - shallow) > TOL.clear_rate, np.sign(deeper - shallow) * np.inf, rate)
    state = np.where(state == 0, 0, made_minute(batch, state, rare, TOL.minute))
    return Growth(rate, np.nan_to_num(error), batch.arithmetic.decode(state)[:size])


def _stride(batch: Batch, state: Floats, rare: Mask, steps: Floats, depth_factor: int) -> tuple[Floats, Floats]:
    """Scale the rare states down, and take the steps. Gives the last state, and the change in `_log_sizes`.

    The rare states start so small that they are still infinitesimal after these steps. `depth_factor` multiplies the
    depth at which they start.
    """
    logs = _log_sizes(batch, state, rare)
    logs -= np.nan_to_num(logs[-1]) + depth_factor * (TOL.infinitesimal + TOL.deep_dip * steps)
    end = batch.advance_each(
        np.where(rare & (state != 0), batch.arithmetic.with_log_size(state, logs[:-1]), state), steps
    )
    changes = _log_sizes(batch, end, rare) - logs
    changes[-1] = np.where(logs[-1] == -np.inf, -np.inf, changes[-1])
    changes[:-1] = np.where(np.isfinite(changes[:-1]), changes[:-1], np.nan)
    return end, changes
