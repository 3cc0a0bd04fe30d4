"""The few operations that a store needs of the place where it lies. Every write is all or nothing."""

import errno
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mapsweep.errors import RunError, shell_word

Location = str | os.PathLike[str]

_DRAFT = re.compile(r"\.mapsweep-[0-9a-f]{16}\.draft")
_ATTEMPTS = 4
_CAUSES = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "a file would pass the limit on file size",
    errno.EROFS: "the file system is read-only",
    errno.EACCES: "permission denied (the folder is read-only, or not yours)",
}


def draft_name() -> str:
    return f".mapsweep-{os.urandom(8).hex()}.draft"


def is_draft(name: str) -> bool:
    return _DRAFT.fullmatch(name) is not None


class Files(ABC):
    """Files by key, a path with `/` from the store's root. `str()` is the location as the user gave it."""

    def __init__(self, given: str, address: str) -> None:
        self.given = given
        self.address = address  # means the same in any working folder

    def __str__(self) -> str:
        return self.given

    @abstractmethod
    def read(self, key: str) -> bytes | None: ...

    @abstractmethod
    def reader(self, key: str) -> BinaryIO: ...

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """What lies directly in a folder, but for a file manager's litter; nothing if there is no such folder."""

    @abstractmethod
    def size(self, key: str) -> int | None: ...

    @abstractmethod
    def sizes(self, folder: str) -> dict[str, int]:
        """By name, those of the files in a folder."""

    @abstractmethod
    def is_plain_file(self) -> bool:
        """Whether a file, and not a folder, lies at the store's own path."""

    @abstractmethod
    def draft(self, key: str) -> Path:
        """A new local path at which to build the file for `key`."""

    @abstractmethod
    def commit(self, draft: Path, key: str) -> None:
        """Put a finished draft in its place, in one step."""

    @abstractmethod
    def commit_if_absent(self, draft: Path, key: str) -> None:
        """The same, but of several writers only the first has any effect."""

    @abstractmethod
    def delete(self, keys: Iterable[str]) -> None: ...

    def refuse_links(self) -> None:  # noqa: B027 (object stores have no links)
        """Make sure that every key is a file of the store's own, and no way to one elsewhere."""

    def remove_if_empty(self, folder: str) -> None:  # noqa: B027 (nor folders)
        pass

    def sync_draft(self, draft: Path) -> None:  # noqa: B027 (and keep whatever they have accepted)
        pass

    def sync(self, folder: str) -> None:  # noqa: B027
        """Make the names in a folder, and the path to it, outlast a power cut."""

    def ends_in_zeros(self, key: str) -> bool:
        """After a power cut, some file systems have a file's length and not its bytes. Ours end in a checksum."""
        return False

    def room(self) -> tuple[int | None, int | None]:
        """Free bytes and free files, where they are known."""
        return None, None

    def read_each(self, keys: list[str]) -> Iterator[bytes | None]:
        return map(self.read, keys)

    def write(self, key: str, content: bytes, *, replace: bool = True, durable: bool = True) -> None:
        """A `durable` file outlasts a power cut. Any other may then come back empty."""
        for _ in attempts():
            draft = self.draft(key)
            try:
                with suppress(FileNotFoundError):
                    draft.write_bytes(content)
                    if durable:
                        self.sync_draft(draft)
                    (self.commit if replace else self.commit_if_absent)(draft, key)
                    if durable:
                        self.sync(key.rpartition("/")[0])
                    return
            finally:
                draft.unlink(missing_ok=True)


def attempts() -> Iterator[int]:
    """A run that tidies up after a killed one cannot tell dead drafts from live ones, so writers try again."""
    yield from range(_ATTEMPTS)
    raise FileNotFoundError(errno.ENOENT, "files keep vanishing as they are written")


def mending(files: Files) -> str:
    return f"`mapsweep run {shell_word(str(files))}` computes what is lost, and keeps the rest"


@contextmanager
def explained(files: Files, action: str, advice: str = "") -> Iterator[None]:
    """Turn the system's errors into ones that a user can act on."""
    try:
        yield
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0) or error.strerror or str(error) or type(error).__name__
        raise RunError(f"cannot {action} {files}: {cause}{advice}") from error
