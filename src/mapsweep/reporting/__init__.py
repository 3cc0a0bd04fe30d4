"""Results for people: summaries, figures, the report page and exported tables."""

from mapsweep.reporting.exporting import export
from mapsweep.reporting.page import report
from mapsweep.reporting.plotting import plot
from mapsweep.reporting.summarise import Summary, summary

__all__ = ["Summary", "export", "plot", "report", "summary"]
