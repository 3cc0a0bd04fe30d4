"""Models: a map's equations, from text, from a Python function or from the catalogue."""

from mapsweep.model.entries import catalogue
from mapsweep.model.model import Model

__all__ = ["Model", "catalogue"]
