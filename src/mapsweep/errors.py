"""The errors and warnings that users see, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was sound, but the run could not finish."""


class MapsweepWarning(UserWarning):
    """The input is accepted, but may not mean what was intended."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to append to a message, naming the nearest known word if there is one.

    >>> suggestion("Gama", ["gamma", "sigma"])
    "; did you mean 'gamma'?"
    """
    by_folded = {candidate.casefold(): candidate for candidate in known if candidate != word}
    matches = get_close_matches(word.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[matches[0]]!r}?" if matches else ""
