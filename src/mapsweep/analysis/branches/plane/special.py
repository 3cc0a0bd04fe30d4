"""What each point of a curve is: its criticality, whether it bounds stability, and whether it is special.

A special point is the root of a test function. With m for the multipliers other than the critical ones, these are

    cusp                          on a fold: the tangent's (p, q), along that of the segment's first point
    generalized flip, Chenciner   the cubic coefficient of the normal form, from `criticality`
    fold-flip                     on a fold, the product of m + 1; on a flip, that of m - 1
    1:1 and 1:2 resonance         on a fold, the product of m - 1; on a flip, that of m + 1
    1:k resonance                 on a Neimark-Sacker curve with the multipliers exp(+-i a): cos a - cos(2 pi / k)

after Kuznetsov (Elements of Applied Bifurcation Theory, chapter 9). Borders, and changes in the stability of the other
multipliers, are located in the same way. A change of sign at a pole or a jump is no root.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from mapsweep.analysis.branches import criticality
from mapsweep.analysis.branches.kinds import Bifurcation, criticality_of
from mapsweep.analysis.branches.plane.cycles import Cycles, critical_pair, multipliers, restricted
from mapsweep.analysis.branches.plane.points import PARAMETERS, STATES, Points, Table, norm, normalised
from mapsweep.analysis.branches.plane.segments import between, uncut
from mapsweep.analysis.numerics import modes
from mapsweep.analysis.numerics.arrays import Array, Floats, Indices, Mask
from mapsweep.kernel.continuation import End

_ITERATIONS = 40
_LOCATED = 1e-11  # in units: how little a root may still move
_VANISHED = 1e-4  # of a test function's values at the ends of its segment: the most that it may be at a root
_ROUNDING = 1e-7  # a test function of the multipliers that is this small at both ends of a segment is 0 all along it
_AT_CUSP = 1e-6  # the most that is left of the tangent's (p, q)
_NEARLY_REAL = 1e-9  # of 1 - |cos a|: the vectors of such a pair have too few digits for the cubic coefficient
_SAME_ROOT = 1e-8  # in arclength


class Special(IntEnum):
    NONE = 0
    CUSP = 1
    GENERALIZED_FLIP = 2
    CHENCINER = 3
    FOLD_FLIP = 4
    RESONANCE_1_1 = 5
    RESONANCE_1_2 = 6
    RESONANCE_1_3 = 7
    RESONANCE_1_4 = 8


# A test function has the column of its Special. Two more columns are for points that have no name.
_STABILITY, _MARGIN = 0, len(Special)
_COSINES = {Special.RESONANCE_1_1: 1, Special.RESONANCE_1_2: -1, Special.RESONANCE_1_3: -0.5, Special.RESONANCE_1_4: 0}
_OF_COEFFICIENT = {Bifurcation.FLIP: Special.GENERALIZED_FLIP, Bifurcation.NEIMARK_SACKER: Special.CHENCINER}


@dataclass(frozen=True)
class Rows(Table):
    """The points of curves, in order along each, with all that is reported of them."""

    seed: Indices
    parameters: Floats  # (point, 2): p and q
    bifurcation: Array
    period: Array
    span: Floats
    criticality: Array
    bounds_stability: Mask
    special: Array
    end: Array


def _other_multipliers(cycles: Cycles, points: Points) -> modes.Complexes:
    """The multipliers of the block that has the critical ones, with 0 in their place. A border has no critical one."""
    kind, rows = cycles.seeds.kind[points.seed], np.arange(len(points))
    values = np.pad(multipliers(restricted(points.matrix, cycles.critical[points.seed])), ((0, 0), (0, 1)))
    is_pair = kind == Bifurcation.NEIMARK_SACKER
    for place in critical_pair(values[is_pair], points.cosine[is_pair]):
        values[rows[is_pair], place] = 0
    rows = rows[~is_pair & (kind != Bifurcation.BORDER)]
    critical = np.where(kind[rows] == Bifurcation.FLIP, -1, 1)
    nearest, second = np.abs(values[rows] - critical[:, np.newaxis]).argsort(axis=1)[:, :2].T
    # Rounding splits a double multiplier by its square root, but keeps the sum of the two.
    values[rows, second] += values[rows, nearest] - critical
    values[rows, nearest] = 0
    return values


def _radius(cycles: Cycles, points: Points, others: modes.Complexes) -> Floats:
    """The largest modulus of a multiplier other than the critical ones."""
    radius, outside = np.abs(others).max(axis=1), ~cycles.critical[points.seed]
    rows = outside.any(axis=1)
    radius[rows] = np.maximum(radius[rows], np.abs(multipliers(restricted(points.matrix[rows], outside[rows]))).max(1))
    return np.asarray(radius)


def bounds_stability(cycles: Cycles, points: Points) -> Mask:
    """True too where another multiplier is on the unit circle, so that a boundary includes its ends."""
    return _radius(cycles, points, _other_multipliers(cycles, points)) < 1 + _ROUNDING


def _coefficients(cycles: Cycles, points: Points, kind: Bifurcation) -> criticality.Coefficients:
    """For points that are all flips, or all Neimark-Sacker points."""
    unit, count, is_flip = points.unit[STATES], len(points), kind == Bifurcation.FLIP
    multiplier = np.full(count, -1.0)
    if not is_flip:
        values = multipliers(points.matrix)
        multiplier = np.nan_to_num(values[np.arange(count), critical_pair(values, points.cosine)[0]])
    in_units = points.matrix * unit[:, np.newaxis] / unit[..., np.newaxis]
    shifted = np.nan_to_num(in_units) - multiplier[:, np.newaxis, np.newaxis] * np.eye(cycles.size)
    lefts, _, rights = np.linalg.svd(shifted)
    left, right = lefts[..., -1].conj() / unit, rights[:, -1].conj() * unit
    left = left / (left * right).sum(axis=1, keepdims=True)
    mode = modes.Leading(multiplier.astype(complex), right.astype(complex), left.astype(complex), np.ones(count))
    derivatives = partial(cycles.along_curves, points.seed, points.u)
    coefficients = criticality.coefficients(derivatives, points.matrix, mode, is_flip=is_flip)
    coefficients.value[np.abs(points.cosine) > 1 - _NEARLY_REAL] = np.nan
    return coefficients


@dataclass(frozen=True)
class _Tests(Table):
    values: Floats  # (point, test). NaN for a test that does not apply to the curve, and for the cusp's
    is_clear: Mask  # (point, test): whether the value is clear of rounding
    coefficient: Floats  # of the normal form. NaN where it has no sure sign


def _signed_least(factors: modes.Complexes) -> Floats:
    """It has the sign and the roots of their product, but does not shrink with their number."""
    return np.asarray(np.sign(np.sign(factors).prod(axis=1).real) * np.abs(factors).min(axis=1))


def _tests(cycles: Cycles, points: Points, needs_coefficient: Mask) -> _Tests:
    kind, others = cycles.seeds.kind[points.seed], _other_multipliers(cycles, points)
    is_fold, is_flip, is_pair = (kind == each for each in (Bifurcation.FOLD, *_OF_COEFFICIENT))
    at_one, at_minus_one = _signed_least(1 - others), _signed_least(1 + others)
    values = np.full((len(points), _MARGIN + 1), np.nan)
    values[:, _STABILITY] = _radius(cycles, points, others) - 1
    values[:, _MARGIN] = points.margin
    values[:, Special.FOLD_FLIP] = np.select([is_fold, is_flip], [at_minus_one, at_one], np.nan)
    values[is_fold, Special.RESONANCE_1_1] = at_one[is_fold]
    values[is_flip, Special.RESONANCE_1_2] = at_minus_one[is_flip]
    for special, cosine in _COSINES.items():
        values[is_pair, special] = points.cosine[is_pair] - cosine
    tests = _Tests(values, np.abs(values) > _ROUNDING, np.full(len(points), np.nan))
    tests.is_clear[:, [Special.CUSP, _MARGIN]] = True
    # The coefficient has a pole where another multiplier passes 1, or on a flip -1. This factor changes sign there too.
    # Where it vanishes, as all along a curve on which a symmetry doubles the multiplier, there is no such coefficient.
    factor = np.where(is_flip, at_one * at_minus_one, at_one)
    for bifurcation, special in _OF_COEFFICIENT.items():
        if (rows := needs_coefficient & (kind == bifurcation)).any():
            c, is_sure = _coefficients(cycles, points[rows], bifurcation)
            is_sure &= np.abs(factor[rows]) > _ROUNDING
            values[rows, special], tests.is_clear[rows, special] = np.sign(factor[rows]) * c, is_sure
            tests.coefficient[rows] = np.where(is_sure, c, np.nan)
    return tests


def _advance(points: Points, first: Points) -> Floats:
    """The cusp's test function."""
    return np.asarray(np.vecdot(*((each.tangent / first.unit)[PARAMETERS] for each in (points, first))))


def _roots(cycles: Cycles, points: Points, rows: Indices, test: Indices, ends: Floats) -> tuple[Points, Mask]:
    """The root of one test function in each segment, and whether there is one. `ends` is (segment, 2), of its values.

    It is regula falsi with the rule of Anderson and Björck. The bracket is (segment, 2), with its older end first.
    """
    first, roots, going = points[rows], points[rows + 1], np.arange(len(rows))
    shares, values, lengths = np.tile([0.0, 1.0], (len(rows), 1)), ends.copy(), roots.position - first.position
    for _ in range(_ITERATIONS):
        (older, newer), (at_older, at_newer) = shares[going].T, values[going].T
        share = newer - at_newer * (newer - older) / (at_newer - at_older)
        new = between(cycles, points, rows[going], share)
        tests = _tests(cycles, new, np.isin(test[going], list(_OF_COEFFICIENT.values()))).values
        tests[:, Special.CUSP] = _advance(new, first[going])
        value = np.where(new.is_solved, tests[np.arange(len(going)), test[going]], np.nan)
        # The equations may be singular just at the root. The last point that was solved then stands for it.
        is_known, has_crossed = np.isfinite(value), value * at_newer < 0
        roots[going[is_known]] = new[is_known]
        shares[going] = np.column_stack([np.where(has_crossed, newer, older), share])
        weight = 1 - value / at_newer
        values[going, 0] = np.where(has_crossed, at_newer, at_older * np.where(weight > 0, weight, 0.5))
        values[going, 1] = np.where(is_known, value, at_newer)
        move = np.abs(value * (share - newer) / (value - at_newer)) * lengths[going]
        if not len(going := going[is_known & (move > _LOCATED)]):
            break
    is_root = np.abs(values[:, 1]) <= _VANISHED * np.abs(ends).max(axis=1)
    is_root &= (test != Special.CUSP) | (norm(normalised(roots.tangent / roots.unit)[PARAMETERS]) <= _AT_CUSP)
    return roots, is_root


def _located(cycles: Cycles, points: Points, tests: _Tests) -> tuple[Points, Indices]:
    """The roots of all test functions on these curves, and the test of each."""
    rows = points.segments
    ends = np.stack([tests.values[rows], tests.values[rows + 1]], axis=-1)
    is_fold = cycles.seeds.kind[points.seed[rows]] == Bifurcation.FOLD
    for side in (0, 1):
        ends[is_fold, Special.CUSP, side] = _advance(points[rows[is_fold] + side], points[rows[is_fold]])
    changes_sign = ((ends[..., 0] < 0) != (ends[..., 1] < 0)) & np.isfinite(ends).all(axis=-1)
    segment, test = np.nonzero(changes_sign & (tests.is_clear[rows] | tests.is_clear[rows + 1]))
    if not len(segment):
        return points[segment], test
    roots, is_root = _roots(cycles, points, rows[segment], test, ends[segment, test])
    return roots[is_root], test[is_root]


def described(cycles: Cycles, points: Points) -> Rows:
    """The curves with their special points put in, and cut at a border or where their complex pair turns real."""
    tests = _tests(cycles, points, np.ones(len(points), bool))
    roots, test = _located(cycles, points, tests)
    special = np.concatenate([np.zeros(len(points), int), np.where(test == _MARGIN, Special.NONE, test)])
    faults = np.select([tests.values[:, _MARGIN] < 0, np.abs(points.cosine) > 1], [End.BORDER, End.RESONANCE], End.NONE)
    tests = _Tests.joined([tests, _tests(cycles, roots, special[len(points) :] == Special.NONE)])
    points, faults = Points.joined([points, roots]), np.pad(faults, (0, len(roots)))

    # A root may fall on a computed point, or on another root, as a change of stability does at a resonance. Of such a
    # group, the point with the last name is kept. So a resonance is not named for a coefficient that vanishes there.
    order = np.lexsort((points.position, points.seed))
    is_apart = (np.diff(points.seed[order]) != 0) | (np.diff(points.position[order]) > _SAME_ROOT)
    group, firsts = np.pad(is_apart.cumsum(), (1, 0)), np.flatnonzero(np.append(True, is_apart))
    kept = order[np.lexsort((-special[order], group))[firsts]]
    ends, faults = np.maximum.reduceat(points.end[order], firsts), np.minimum.reduceat(faults[order], firsts)
    is_whole, ends = uncut(replace(points[kept], end=ends), faults)

    rows = kept[is_whole]
    return Rows(
        seed=points.seed[rows],
        parameters=points.u[rows][PARAMETERS],
        bifurcation=cycles.seeds.kind[points.seed[rows]],
        period=cycles.seeds.period[points.seed[rows]],
        span=cycles.seeds.span[points.seed[rows]],
        criticality=criticality_of(tests.coefficient[rows]),
        # A seed that could not be continued has no multipliers, but is itself a limit of stability.
        bounds_stability=~(tests.values[rows, _STABILITY] >= _ROUNDING),
        special=special[rows],
        end=ends[is_whole],
    )
