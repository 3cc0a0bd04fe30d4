"""Verdicts on the corpus of published maps, at default settings, against its reference."""

from benchmarks.corpus.score import SETS, shares


def measure(quick: bool) -> dict:
    return shares(count=40 if quick else SETS)
