"""Sweeps: from a file or a Python description to the sets of a region, and on to their results."""

from mapsweep.sweep.forms import (
    Beta,
    Gamma,
    Geomspace,
    Linspace,
    LogNormal,
    LogUniform,
    Normal,
    Phases,
    Uniform,
    Values,
)
from mapsweep.sweep.loading import load
from mapsweep.sweep.sweep import Sweep

__all__ = [
    "Beta",
    "Gamma",
    "Geomspace",
    "Linspace",
    "LogNormal",
    "LogUniform",
    "Normal",
    "Phases",
    "Sweep",
    "Uniform",
    "Values",
    "load",
]
