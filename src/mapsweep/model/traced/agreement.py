"""Call the real function at a few points, and refuse equations that say otherwise."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.graph import names
from mapsweep.model.traced.branches import Untraceable, Update
from mapsweep.model.traced.calling import Arguments, Roles, call
from mapsweep.model.traced.values import Uses

Point = dict[str, Any]

_RANGES = ((0.05, 0.95), (0.05, 0.95), (0.5, 3), (0.5, 3), (1e-3, 0.1), (2, 50), (-1, 1), (-3, 3))
_NUDGE = 1e-11  # what rounding may do is judged by what this does
_AGREEMENT = 1e-9


def trial_points(arguments: Arguments, update: Update, period: int | None) -> Iterator[Point]:
    """A value for every name, from each of several ranges. Half of the points have the parameters' defaults."""
    random = np.random.default_rng(0)
    known = dict.fromkeys([*update, *names(*update.values()), *arguments.names])
    for turn, ends in enumerate(_RANGES):
        point: Point = dict(zip(known, random.uniform(*ends, len(known)), strict=True))
        point |= {
            name: np.float64(value) for name, value in arguments.defaults.items() if turn % 2 and name not in update
        }
        yield point | {"t": int(random.integers(period or 1))}


def value_at(point: Point, roles: Roles) -> Callable[[str], Any]:
    return lambda name: dict(point) if name in roles.dicts else point.get(name, 0.5)


@contextmanager
def quietly() -> Iterator[None]:
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


@np.errstate(all="ignore")
def check_agreement(
    function: Callable[..., Any], arguments: Arguments, roles: Roles, update: Update, period: int | None
) -> None:
    """Points where either has no finite value say nothing."""
    random = np.random.default_rng(1)
    for point in trial_points(arguments, update, period):
        nudged = {name: value * (1 + _NUDGE * random.uniform(-1, 1)) for name, value in point.items()}
        nudged["t"] = point["t"]
        theirs = _real_values(function, arguments, roles, point)
        for state, ours, near in zip(
            update, *(evaluate(update.values(), each) for each in (point, nudged)), strict=True
        ):
            if (
                theirs
                and abs(theirs[state] - ours) > abs(near - ours) + _AGREEMENT * abs(ours) + 1e-14
                and np.isfinite(theirs[state])
            ):
                at = ", ".join(f"{name} = {point[name]:.4g}" for name in names(*update.values())[:8])
                raise Untraceable(
                    f"the equations that were traced disagree with it: at {at or 'any point'} it gives"
                    f" {theirs[state]:.10g} for {state}, and they give {ours:.10g}. It may test a value's type, or"
                    " catch an exception; write it without, or as equations"
                )


def _real_values(
    function: Callable[..., Any], arguments: Arguments, roles: Roles, point: Point
) -> dict[str, float] | None:
    try:
        with quietly():
            values = call(function, arguments, roles, value_at(point, roles), Uses())
            return {state: float(np.asarray(value).item()) for state, value in values.items()}
    except Exception:
        return None  # outside its domain
