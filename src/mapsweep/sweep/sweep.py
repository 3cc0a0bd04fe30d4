"""A sweep: a model, the sets to run it on, and what to find out."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mapsweep.errors import MapsweepWarning
from mapsweep.model import Model
from mapsweep.sweep import display
from mapsweep.sweep.resolve import resolve


class Sweep:
    """The Python twin of a sweep file: each argument takes what the file's key of that name does.

    `model` is a `Model`, a name from the catalogue, or a dict like the file's [model]. An entry of `parameters` or
    `initial` is a number, an expression, a form such as `Uniform(0, 4)`, or that form's dict, `{"uniform": [0, 4]}`.
    `table` is a file's path, a DataFrame, a Dataset or a dict of columns. Everything is checked at once, and a mistake
    raises `InputError`.

    >>> from mapsweep import Linspace, Uniform
    >>> Sweep("ricker", parameters={"r": Linspace(1, 3, 5), "K": Uniform(1, 2)}, samples=100)
    <Sweep of ricker: 500 sets (r: 5, sample: 100)>
    """

    def __init__(
        self,
        model: Model | str | Mapping[str, Any] | None,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        samples: float | None = None,
        seed: int = 0,
        sampler: str = "random",
        cases: Mapping[str, Mapping[str, Any]] | None = None,
        derived: Mapping[str, str] | None = None,
        settings: Mapping[str, float | str] | None = None,
        output: Mapping[str, Any] | None = None,
        analysis: Mapping[str, Any] | None = None,
        table: str | Path | Any = None,
    ) -> None:
        sets = {"parameters": parameters, "initial": initial, "table": table, "cases": cases}
        sampling = {"samples": samples, "seed": seed, "sampler": sampler}
        results = {"derived": derived, "settings": settings, "output": output, "analysis": analysis}
        self._plan = resolve({"model": model, **sets, **sampling, **results})
        for message in self._plan.warnings:
            warnings.warn(message, MapsweepWarning, stacklevel=2)

    def __repr__(self) -> str:
        return f"<{display.headline(self._plan)}>"

    def _repr_html_(self) -> str:
        return display.html(self._plan)


def sweep_of(given: Mapping[str, Any], *, quiet: bool = False, prefix: str = "") -> Sweep:
    """The sweep of a whole document. `prefix` goes before its warnings."""
    sweep = Sweep.__new__(Sweep)
    sweep._plan = resolve(given)
    for message in () if quiet else sweep._plan.warnings:
        warnings.warn(prefix + message, MapsweepWarning, stacklevel=3)
    return sweep
