"""Call the real function at a few points, and refuse equations that say otherwise."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.graph import names
from mapsweep.model.traced.branches import Untraceable, Update
from mapsweep.model.traced.calling import Arguments, Roles, call

_RANGES = ((0.05, 0.95), (0.05, 0.95), (0.5, 3), (0.5, 3), (1e-3, 0.1), (2, 50), (-1, 1), (-3, 3))
_NUDGE = 1e-11  # what rounding may do is judged by what this does
_AGREEMENT = 1e-9


def check_agreement(
    function: Callable[..., Any], arguments: Arguments, roles: Roles, update: Update, period: int | None
) -> None:
    """Points where either has no finite value say nothing."""
    random = np.random.default_rng(0)
    known = dict.fromkeys([*update, *names(*update.values()), *arguments.names])
    for turn, ends in enumerate(_RANGES):
        point: dict[str, Any] = dict(zip(known, random.uniform(*ends, len(known)), strict=True))
        point |= {
            name: np.float64(value) for name, value in arguments.defaults.items() if turn % 2 and name not in update
        }
        nudged = {name: value * (1 + _NUDGE * random.uniform(-1, 1)) for name, value in point.items()}
        point["t"] = nudged["t"] = int(random.integers(period or 1))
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
    function: Callable[..., Any], arguments: Arguments, roles: Roles, point: Mapping[str, Any]
) -> dict[str, float] | None:
    def value_of(name: str) -> Any:
        return dict(point) if name in roles.dicts else point.get(name, 0.5)

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return {
                state: float(np.asarray(value).item())
                for state, value in call(function, arguments, roles, value_of).items()
            }
    except Exception:
        return None  # outside its domain
