"""Let the caller of an analysis cut it short."""

from mapsweep.kernel.interruption import Stopped, stop_when

__all__ = ["Stopped", "stop_when"]
