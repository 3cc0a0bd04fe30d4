"""The long-run fate of millions of parameter sets of a periodically forced map."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Names load on first use, so that `mapsweep --help` imports nothing heavy.
_EXPORTS = {
    "errors": ("InputError", "MapsweepWarning", "RunError"),
    "model": ("Model", "catalogue"),
    "sweep": (
        "Sweep",
        "load",
        "Uniform",
        "LogUniform",
        "Normal",
        "LogNormal",
        "Beta",
        "Gamma",
        "Linspace",
        "Geomspace",
        "Values",
        "Phases",
    ),
    "store": ("open",),
    "running": ("run", "threshold"),
    "running.iteration": ("iterate",),
    "reporting": ("export", "plot", "report", "summary"),
}
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mapsweep' has no attribute {name!r}")
    return getattr(import_module(f"mapsweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
