"""Refuse a function whose states cannot be told from its parameters for certain.

A function that was traced with single numbers may have been written for arrays, since NumPy takes either. So the real
function is called with an array for each argument in turn, to see whether that makes another model.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from mapsweep.expression.evaluate import Floats
from mapsweep.model.limits import MAX_STATES
from mapsweep.model.traced.agreement import Point, quietly, trial_points, value_at
from mapsweep.model.traced.branches import Untraceable, Update
from mapsweep.model.traced.calling import Arguments, Roles, result_of

_LENGTHS = (3, 2, *range(4, MAX_STATES + 1))  # A constant array in the function may allow only one.
_FACTORS = (0.61, 1.37)  # by which one entry is changed: down for a minimum to notice, and up for a maximum


class ArrayTrials:
    def __init__(
        self, function: Callable[..., Any], arguments: Arguments, roles: Roles, update: Update, period: int | None
    ) -> None:
        self.function, self.arguments, self.roles = function, arguments, roles
        self.points = [point for point in trial_points(arguments, update, period) if self._values(point) is not None]

    def count(self, name: str, length: int) -> int:
        """How many numbers it returns for an array of this length in place of one number, or 0 if it takes none."""
        values = self._values(_with_array(self.points[0], name, length)) if self.points else None
        return 0 if values is None else values.size

    def mixing_length(self, name: str) -> int | None:
        """The length of an array whose entries it does not treat one by one, as with np.sum or np.roll, if any."""
        length = self._accepted_length(name)
        trials = product(self.points, _FACTORS)
        return length if length and any(self._mixes(point, name, length, factor) for point, factor in trials) else None

    def possible_vectors(self, parameters: Iterable[str]) -> dict[str, int | None]:
        """Those that it would sum or reorder if they were arrays, each with the one length allowed, or None for any."""
        lengths = {name: length for name in parameters if (length := self.mixing_length(name))}
        return {name: None if self.count(name, length + 1) else length for name, length in lengths.items()}

    def _accepted_length(self, name: str) -> int | None:
        for length in _LENGTHS if self.points else ():
            try:
                self._flat_result(_with_array(self.points[0], name, length))
            except ValueError:  # as for shapes that do not broadcast
                continue
            except Exception:
                return None
            return length
        return None

    def _mixes(self, point: Point, name: str, length: int, factor: float) -> bool:
        """If entries are treated one by one, then to change each changes other results, which come in their order."""
        before = self._values(_with_array(point, name, length))
        moved: list[list[int]] = []
        for entry in sorted({0, 1, length - 1}):
            changed = _with_array(point, name, length)
            changed[name][entry] *= factor
            after = self._values(changed)
            if before is None or after is None or before.size != after.size:
                return False
            moved.append(np.flatnonzero((before != after) & ~(np.isnan(before) & np.isnan(after))).tolist())
        places = [place for each in moved for place in each]
        firsts = [each[0] for each in moved if each]
        return len(set(places)) < len(places) or firsts != sorted(firsts)

    def _values(self, point: Point) -> Floats | None:
        try:
            return self._flat_result(point)
        except Exception:
            return None  # outside its domain, or not written for arrays

    def _flat_result(self, point: Point) -> Floats:
        with quietly():
            return _flat(result_of(self.function, self.arguments, self.roles, value_at(point, self.roles)))


def _with_array(point: Point, name: str, length: int) -> Point:
    return point | {name: np.full(length, point[name])}


def _flat(result: Any) -> Floats:
    parts = list(result.values()) if isinstance(result, Mapping) else result
    if isinstance(parts, list | tuple):
        return np.concatenate([_flat(part) for part in parts])
    return np.array(result, dtype=float).ravel()


def check_single_states(trials: ArrayTrials, states: tuple[str, ...], *, by_place: bool) -> None:
    """For states that were traced as single numbers, and that the user did not name."""
    for name in states:
        is_one_array = by_place and len(states) > 1 and trials.count(name, len(states)) == len(states)
        length = trials.mixing_length(name)
        if is_one_array or (length and trials.count(name, length) > len(states)):
            raise Untraceable(
                f"{name} could be one number or an array of several. If it is an array of all the states, name its"
                f' entries, as in states=["{name}1", "{name}2"]; if not, say so with states={_written(states)}'
            )
    with_default = [name for name in states if name in trials.arguments.defaults]
    if by_place and 0 < len(with_default) < len(states):
        raise Untraceable(
            f"it returns {len(states)} values, but {with_default[0]} has a default, as a parameter would. If it is a"
            f" state, say so with states={_written(states)}; if not, return only the states"
        )


def check_no_state_skipped(arguments: Arguments, roles: Roles) -> None:
    """For states that were found by their place. An argument whose default is no number is otherwise a constant."""
    for name in arguments.signature.parameters:
        if name == (roles.packed or roles.states[0]):
            return
        if name not in (*arguments.names, *roles.vectors):
            raise Untraceable(
                f"{name} comes first, but its default is no number, so it cannot be the state. Remove that default"
                f" or, if {name} is a constant, put it after the states or name their arguments with states="
            )


def _written(states: tuple[str, ...]) -> str:
    return "[" + ", ".join(f'"{state}"' for state in states) + "]"
