"""The draws in Stan's CSV, whose comments say which of its rows are something else."""

import math
import re
from itertools import pairwise

import numpy as np

from mapsweep.tables.table import Table

_SETTING = re.compile(r"#\s*(?:num_)?(method|save_warmup|warmup|thin)\s*=\s*(\w+)", re.IGNORECASE)


def only_draws(header: list[str], table: Table) -> Table:
    """Several chains may have been joined, each with its own comments and header."""
    table = table.take(table.columns[header.index("lp__")] != "lp__")
    settings = {found[1]: found[2].lower() for found in map(_SETTING.match, table.comments.values()) if found}

    def rows_above(words: str) -> list[int]:
        return np.searchsorted(table.rows, [row for row, text in table.comments.items() if words in text]).tolist()

    places = np.arange(len(table.rows))
    if settings.get("method") == "variational":
        return table.without(np.isin(places, rows_above("Stepsize adaptation complete") or 0), "the variational mean")
    if settings.get("method") == "optimize":
        is_last = np.isin(places + 1, [*rows_above("method = optimize"), len(places)])
        return table.without(~is_last, "the optimiser's iterations")
    saved, warmup, thin = 0, settings.get("warmup", ""), settings.get("thin", "1")
    if settings.get("save_warmup") in ("1", "true") and warmup.isdecimal() and thin.isdecimal():
        saved = math.ceil(int(warmup) / max(int(thin), 1))
    warm_up: list[int] = []
    for first, end in pairwise(sorted({0, *rows_above("Elapsed Time"), len(places)})):
        marks = [at for at in rows_above("Adaptation terminated") if first <= at < end] or [min(first + saved, end)]
        warm_up += [at for mark in marks for at in range(mark - (marks[0] - first), mark)]
    return table.without(warm_up, "Stan's warm-up")
