"""The errors and warnings that users see, and the wording that they share."""

import re
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was sound, but the run could not finish."""


class MapsweepWarning(UserWarning):
    """The input is accepted, but may not mean what was intended."""


def shell_word(word: str) -> str:
    """One argument of a command that a message gives, quoted for this system's shells."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    # cmd.exe knows only double quotes. PowerShell drops any inside them, and mapsweep reads single ones alike.
    word = word if "'" in word else word.replace('"', "'")
    if re.search(r"\$[\w{(]|`", word):  # which PowerShell expands between double quotes
        return "'" + word.replace("'", "''") + "'"
    return '"' + re.sub(r"(\\+)$", r"\1\1", word).replace('"', r"\"") + '"'


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to append to a message, naming the nearest known word if there is one.

    >>> suggestion("Gama", ["gamma", "sigma"])
    "; did you mean 'gamma'?"
    """
    by_folded = {candidate.casefold(): candidate for candidate in known if candidate != word}
    matches = get_close_matches(word.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[matches[0]]!r}?" if matches else ""


@contextmanager
def when_stopped(advice: str) -> Iterator[None]:
    """Add advice to an interruption. The innermost advice is the one that is shown."""
    try:
        yield
    except KeyboardInterrupt as interruption:
        if not hasattr(interruption, "__notes__"):
            interruption.add_note(advice)
        raise
