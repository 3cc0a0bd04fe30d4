"""The `mapsweep` command."""

from mapsweep.cli.app import main

__all__ = ["main"]
