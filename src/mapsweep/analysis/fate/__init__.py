"""The long-run fate of each orbit. docs/verdicts.md states the rules and how they can err."""

from mapsweep.analysis.fate.passes import find_fates
from mapsweep.analysis.fate.records import Fates

__all__ = ["Fates", "find_fates"]
