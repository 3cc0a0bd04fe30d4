"""Running a sweep's chunks: on threads, on a dask cluster, or as the parts of a Slurm array."""

from mapsweep.running.runner import run
from mapsweep.running.thresholds.threshold import threshold

__all__ = ["run", "threshold"]
