"""The text of a file, however it was saved."""

import codecs
import os
import re
from pathlib import Path

from mapsweep.errors import InputError, suggestion

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORD_BEYOND_ASCII = re.compile(rb"[A-Za-z]*[\xc0-\xd6\xd8-\xf6\xf8-\xff][A-Za-z\xc0-\xd6\xd8-\xf6\xf8-\xff]*")


def read_bytes(path: Path, limit: int | None = None, *, cut: bool = False) -> bytes:
    """A file's contents, or with `cut` its start. Messages leave it to the caller to name the file."""
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit is None else limit + (not cut))
    except FileNotFoundError:
        raise InputError(f"there is no such file{suggestion(path.name, neighbours(path))}") from None
    except (OSError, ValueError) as error:
        if os.path.isdir(path):  # noqa: PTH112 (Path's own raises on a name that is too long)
            raise InputError("it is a folder, not a file") from None
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if limit is not None and len(data) > limit:
        raise InputError(f"it is larger than the limit of {limit:,} bytes")
    return data


def neighbours(path: Path) -> list[str]:
    try:
        return [each.name for each in path.parent.iterdir() if each.is_file() and not each.name.startswith(".")]
    except (OSError, ValueError):
        return []


def decoded(data: bytes) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page that had to be assumed, if any."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None) or _unmarked_utf16(data)
    assumed = None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"it begins as {encoding.upper()} text, but is damaged at byte {error.start:,}") from None
        if _is_mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line} is not in UTF-8, though other text is; type it again and save the file"
            ) from None
        assumed = _code_page(data)
        text = data.decode(assumed, errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), assumed


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Text in a code page is seldom valid UTF-8 by chance."""
    text = data.decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd")


def _code_page(data: bytes) -> str:
    """Western Windows, unless the letters beyond ASCII never mix with it in a word, as Greek ones do not."""
    words = _WORD_BEYOND_ASCII.findall(data[:1_000_000])
    return "windows-1253" if words and all(min(word) > 127 for word in words) else "windows-1252"


def assumption(code_page: str, text: str) -> str | None:
    """A warning, if any of the text would read differently in another code page."""
    word = re.search(r"\w*[^\x00-\x7f\xa0µ°±·×–—‘’“”…]\w*", text)
    return (
        word
        and f"it is not in UTF-8, so it was read as {code_page}; if {word.group()[:40]!r} is wrong, save it as UTF-8"
    )


def read_text(path: Path, limit: int) -> str:
    """Of a file in UTF-8, with plain line ends."""
    data = read_bytes(path, limit)
    try:
        return data.decode("utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not in UTF-8; save it as UTF-8") from None
