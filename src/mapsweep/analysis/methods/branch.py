"""Where and how each periodic attractor loses stability as a parameter moves, by pseudo-arclength continuation.

`branches/` has the numerical methods. This module chooses the sets, and names what they meet: a multiplier that leaves
the unit circle at -1 is a flip, at 1 a fold or a branch point, and as a complex pair a Neimark-Sacker point. The limits
are (side, set), with the side below the set's own value first, and the whole branch is (point, ..., set).
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np

from mapsweep.analysis.base import Figure, Variable
from mapsweep.analysis.branches import criticality
from mapsweep.analysis.branches.curves import Curves
from mapsweep.analysis.branches.extended_system import extended_system
from mapsweep.analysis.branches.kinds import Bifurcation, Criticality, criticality_of
from mapsweep.analysis.branches.limits import End, Limits, refined, stable_limits
from mapsweep.analysis.branches.paths import MOST_PATH_STEPS, paths
from mapsweep.analysis.branches.plane.seeds import Follower, Seeds
from mapsweep.analysis.dynamics.closed import integrals_of
from mapsweep.analysis.dynamics.cycling import by_phase
from mapsweep.analysis.dynamics.rare_growth import has_linearisation
from mapsweep.analysis.fate.records import ATTRACTORS
from mapsweep.analysis.methods.varying import RangeOptions, Varying, point_count
from mapsweep.analysis.numerics.arrays import (
    Array,
    Mask,
    Results,
    by_length,
    in_parts,
    pick,
    pick_all,
    sets_where,
    total,
)
from mapsweep.analysis.numerics.modes import leading, leading_sign
from mapsweep.analysis.problem_sets import ProblemSets
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.integrals import dot
from mapsweep.kernel.launch import Indices

_by_side = partial(Variable, dims=("side",))
_along = partial(Variable, dims=("branch_point",), needs="points")
_WEIGHT_CHANGE = 1e-8  # w is a first integral if w M - w is within this share of its terms
_LANES_AT_ONCE = 2**14  # so that their arrays stay in cache
_BIFURCATION_AT = {End.OF_RANGE: Bifurcation.NONE, End.FOLD: Bifurcation.FOLD, End.BORDER: Bifurcation.BORDER}
_BIFURCATION_AT |= dict.fromkeys((End.MERGER, End.EXTINCTION), Bifurcation.BRANCH_POINT)


@dataclass(frozen=True)
class BranchOptions(RangeOptions):
    """Follow each set's periodic attractor along one parameter, to where it stops being stable.

    Parameters
    ----------
    parameter
        The unforced parameter that moves.
    range
        Its low and high ends: numbers or expressions.
    points
        Store the whole branch at this many points, evenly spaced along its length, stable or not.
    """

    table = "analysis.branch"
    points: Annotated[int, partial(point_count, may_be_zero=True)] = 0  # at which the whole branch is stored


class Branch(Varying[BranchOptions]):
    name = "branch"
    method = (
        "Each periodic attractor was followed by pseudo-arclength continuation to its loss of stability, whose"
        " criticality was taken from the coefficient of the normal form."
    )
    variables = (
        _by_side("stable_limit", float, "where the orbit stops being stable, or the range's end"),
        _by_side("bifurcation", Bifurcation, "how the orbit stops being stable", title="How stability is lost"),
        _by_side(
            "criticality",
            Criticality,
            "of a flip or a Neimark-Sacker point",
            title="Criticality",
            note="Past a supercritical point a small cycle or circle takes over. Past a subcritical one the orbit"
            " leaves for somewhere else.",
        ),
        _along("branch_parameter", float, "the parameter along the branch"),
        _along("branch_multiplier", float, "the multiplier along the branch", turning_point=1),
        _along("branch_state", float, "the orbit at phase 0, along the branch", dims=("branch_point", "state")),
    )
    figures = (
        Figure("branch", "few sets", ("stable_limit",)),
        Figure("boundary", "a boundary", ("stable_limit", "bifurcation")),
    )

    def set_up(self) -> None:
        super().set_up()
        self.points = self.options.points
        self.labels = {"side": ["below", "above"], "branch_point": range(self.points)}
        self.orbits = 6 + self.points // 2
        self.states_held = 3 * self.points + 12 * MOST_PATH_STEPS if self.points else 0

    def compute(self, sets: ProblemSets, wanted: Collection[str]) -> Results:
        size, count = sets.initial.shape
        limits = np.full((2, size + 1, count), np.nan)
        kinds, signs = np.full((2, count), Bifurcation.UNDEFINED), np.full((2, count), np.nan)
        path, radii = np.full((self.points, size + 1, count), np.nan), np.full((self.points, count), np.nan)
        chosen, every = self._curves(sets)
        peaks = _flushed(sets.fates.plain(sets.fates.size))
        for part in in_parts(np.arange(len(chosen)), _LANES_AT_ONCE):
            which, curves, peak = chosen[part], every[part], peaks[:, chosen[part]]
            for row, side in enumerate((-1.0, 1.0)):
                ended = stable_limits(curves, np.full(len(which), side), peak)
                limits[row][:, which], kinds[row, which] = ended.point, _kinds(curves, ended)
                for kind in (Bifurcation.FLIP, Bifurcation.NEIMARK_SACKER):
                    if not len(met := sets_where(kinds[row, which] == kind)):
                        continue
                    limits[row][:, which[met]] = point = refined(curves[met], pick_all(ended, met), pick(peak, met))
                    if "criticality" in wanted:
                        is_flip = kind == Bifurcation.FLIP
                        signs[row, which[met]] = self._coefficients(sets, which[met], curves[met], point, is_flip)
                is_sound = self._has_linearisation(sets, which, curves, ended.point)
                kinds[row, which[~is_sound]], signs[row, which[~is_sound]] = Bifurcation.UNDEFINED, np.nan
            if self.points and any(name.startswith("branch_") for name in wanted):
                path[..., which], radii[:, which] = paths(curves, peak, self.points)
        return {
            "stable_limit": np.where(kinds == Bifurcation.UNDEFINED, np.nan, limits[:, -1]),
            "limit_state": limits[:, :-1],  # for the figure
            "bifurcation": kinds,
            "criticality": criticality_of(signs),
            "branch_parameter": path[:, -1],
            "branch_multiplier": radii,
            "branch_state": path[:, :-1],
        }

    def seeds(self, sets: ProblemSets, side: Floats, longest: float) -> tuple[Seeds, Follower]:
        """A seed for each set whose cycle closes within `longest` steps, and the way to locate any of them.

        Each is still at the set's own orbit, and is to go to the limit on its `side` (-1 or 1).
        """
        which, every = self._curves(sets)
        which, every = which[short := sets_where(every.span <= longest)], every[short]
        places = np.zeros(sets.count, np.intp)
        places[which] = np.arange(len(which))

        def followed(seeds: Seeds) -> Seeds:
            curves = every[places[seeds.row]]
            limits = stable_limits(curves, seeds.side, seeds.peak.T)
            kinds = _kinds(curves, limits)
            is_limit = (kinds != Bifurcation.NONE) & (kinds != Bifurcation.UNDEFINED)
            is_limit &= self._has_linearisation(sets, seeds.row, curves, limits.point)
            point, approach = limits.point.T, (limits.point - limits.before).T
            found = replace(
                seeds, kind=kinds, is_located=is_limit, state=point[:, :-1], value=point[:, -1], approach=approach
            )
            found[~is_limit] = seeds[~is_limit]
            return found

        at_own_orbits = Seeds(
            row=which,
            side=side[which],
            kind=np.full(len(which), Bifurcation.UNDEFINED),
            period=sets.fates.period[which],
            span=every.span,
            is_located=np.zeros(len(which), bool),
            state=every.first[:-1].T,
            origin=every.first[:-1].T,
            value=every.first[-1],
            approach=np.zeros_like(every.first.T),
            peak=pick(_flushed(sets.fates.plain(sets.fates.size)), which).T,
            moduli=every.moduli.T,
            integrals=every.integrals.transpose(2, 0, 1),
        )
        return at_own_orbits, followed

    def _curves(self, sets: ProblemSets) -> tuple[Indices, Curves]:
        """The sets that have a periodic attractor and the parameter in its range, by rising span, and their curves."""
        fates, period = sets.fates, sets.problem.period
        span, bounds = fates.span(period), sets.at_start(self.graphs)
        value = np.broadcast_to(sets.values[self.parameter], sets.count)
        within = (bounds[0] <= value) & (value <= bounds[1]) & (bounds[0] < bounds[1])
        which = by_length(sets_where(fates.among(ATTRACTORS) & (span > 0) & within), span)
        final, size = (_flushed(pick(fates.plain(each), which)) for each in (fates.final, fates.size))
        integrals = pick(integrals_of(sets.batch, sets.initial, fates), which)
        batch = sets.batch_of(extended_system(sets.problem, self.parameter).program)[which]
        moduli = pick(sets.batch.moduli(), which)
        first, is_smooth = np.vstack([final, value[which]]), sets.batch.program.is_smooth
        curves = Curves(batch, is_smooth, span[which], moduli, pick(bounds, which), first, integrals)
        if not is_smooth and len(which):  # The verdict's point may be from just beside the boundary.
            first = curves.solve_for_state(first, 1, curves.units(first, size)).point
        kept = sets_where(self._has_linearisation(sets, which, curves, first))
        return which[kept], curves[kept]

    def _has_linearisation(self, sets: ProblemSets, which: Indices, curves: Curves, point: Floats) -> Mask:
        """Whether the Jacobian at these points tells the orbits' stability.

        It does not if the first integrals' weights have changed with the parameter, or if it is not the linearisation
        by which the absent states grow when rare, as for min(m, f).
        """
        described = np.ones(len(which), dtype=bool)
        if len(curves.integrals):
            matrix, size = curves.monodromy(point).T, np.abs(point[:-1]) + np.abs(curves.first[:-1])
            for weights in curves.integrals:
                moved = np.abs(total((matrix * weights).swapaxes(0, 1)))
                terms = total(np.abs(matrix * weights).swapaxes(0, 1)) + np.abs(weights)
                described &= ~(dot(moved, size) > _WEIGHT_CHANGE * dot(terms, size))
        absent = pick(sets.fates.size, which) == 0
        if not curves.is_smooth and len(doubtful := sets_where(absent.any(axis=0) & np.isfinite(point).all(axis=0))):
            values = np.ones(sets.count)
            values[which] = point[-1]
            batch, span = sets.having(self.parameter, values).batch[which[doubtful]], curves.span[doubtful]
            state, rare = pick(point[:-1], doubtful), pick(absent, doubtful)
            described[doubtful] &= has_linearisation(batch, state, rare, span, sets.problem.settings.max_steps)
        return described

    def _coefficients(self, sets: ProblemSets, which: Indices, curves: Curves, point: Floats, is_flip: bool) -> Floats:
        given = by_phase(sets.values, which, sets.count) | {self.parameter: point[-1:]}
        update = extended_system(sets.problem, self.parameter).update
        states, matrices = sets.problem.model.states, curves.monodromy(point)
        derivatives = criticality.by_graph(update, states, given, point[:-1], curves.span)
        c, is_sure = criticality.coefficients(derivatives, matrices, leading(matrices), is_flip=is_flip)
        return np.where(is_sure, c, np.nan)


def _flushed(states: Floats) -> Floats:
    """A state that decays may come to rest among the subnormal numbers, where it stands for zero."""
    return np.where(np.abs(states) < np.finfo(float).tiny, 0, states)


def _kinds(curves: Curves, limits: Limits) -> Array:
    """The Bifurcation at each limit. Where a multiplier crosses, it is the leading one just beyond the limit."""
    kinds: Array = np.array([_BIFURCATION_AT.get(end, Bifurcation.UNDEFINED) for end in End])[limits.end.astype(int)]
    if len(which := sets_where(limits.end == End.CROSSING)):
        matrices = curves[which].monodromy(pick(limits.beyond, which))
        # det(I - M) < 0 if one real multiplier is above 1, and det(I + M) < 0 if one is below -1. That is quick.
        is_plus, is_minus = (np.linalg.slogdet(np.eye(matrices.shape[1]) - one * matrices)[0] < 0 for one in (1, -1))
        signs = np.where(is_minus, -1.0, 1.0)
        signs[is_plus == is_minus] = leading_sign(matrices[is_plus == is_minus])
        crossings = [Bifurcation.BRANCH_POINT, Bifurcation.FLIP, Bifurcation.NEIMARK_SACKER]
        kinds[which] = np.select([signs > 0, signs < 0, signs == 0], crossings, Bifurcation.UNDEFINED)
    return kinds
