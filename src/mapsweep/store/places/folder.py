"""A store in a folder."""

import errno
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from mapsweep.store.places.files import Files, draft_name

_PAUSES = [0.01 * 2**turn for turn in range(9)]  # five seconds in all


class Folder(Files):
    def __init__(self, given: str) -> None:
        self.root = Path(os.path.expanduser(given)).absolute()  # noqa: PTH111 (leaves an unknown ~user alone)
        super().__init__(given, str(self.root))

    def _path(self, key: str) -> Path:
        return self.root / native(key)

    def read(self, key: str) -> bytes | None:
        try:
            return self._path(key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def reader(self, key: str) -> BinaryIO:
        return self._path(key).open("rb")

    def names(self, folder: str = "") -> list[str]:
        try:
            found = os.listdir(self._path(folder))  # noqa: PTH208 (many times faster than iterdir)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [name if name.isascii() else _as_key(name) for name in found]

    def size(self, key: str) -> int | None:
        try:
            return self._path(key).stat().st_size
        except (FileNotFoundError, NotADirectoryError):
            return None

    def sizes(self, folder: str) -> dict[str, int]:
        found = {name: self.size(f"{folder}/{name}") for name in self.names(folder)}
        return {name: size for name, size in found.items() if size is not None}

    def sync_draft(self, draft: Path) -> None:
        _force_to_disk(draft, os.O_RDWR)

    def sync(self, folder: str) -> None:
        path = self._path(folder)
        for each in [path, *path.parents][: len(Path(folder).parts) + 2]:
            with suppress(PermissionError, FileNotFoundError):  # Windows cannot open a folder
                _force_to_disk(each, os.O_RDONLY)

    def ends_in_zeros(self, key: str) -> bool:
        with suppress(FileNotFoundError), self.reader(key) as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 8, 0))
            return not any(file.read())
        return False

    def is_plain_file(self) -> bool:
        return os.path.lexists(self.root) and not self.root.is_dir()

    def draft(self, key: str) -> Path:
        folder = self._path(key).parent
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
        return folder / draft_name()

    def commit(self, draft: Path, key: str) -> None:
        patiently(partial(draft.replace, self._path(key)))

    def commit_if_absent(self, draft: Path, key: str) -> None:
        try:
            os.link(draft, self._path(key))
        except FileExistsError:
            pass
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL):
                raise
            # No hard links here. A writer that loses this race finds out before it commits a chunk.
            if self.size(key) is None:
                self.commit(draft, key)

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            patiently(partial(self._path(key).unlink, missing_ok=True))

    def remove_if_empty(self, folder: str) -> None:
        with suppress(OSError):
            self._path(folder).rmdir()

    def room(self) -> tuple[int | None, int | None]:
        if not hasattr(os, "statvfs"):
            return None, None
        disk = os.statvfs(next(folder for folder in (self.root, *self.root.parents) if folder.exists()))
        # Some file systems report totals of zero, meaning that they have no fixed limit.
        return disk.f_bavail * disk.f_frsize if disk.f_blocks else None, disk.f_favail if disk.f_files else None


def native(key: str) -> str:
    """A key as a path. Where the locale has no spelling for a name such as μ, its file has the UTF-8 one."""
    try:
        os.fsencode(key)
    except UnicodeEncodeError:
        return os.fsdecode(key.encode(errors="surrogateescape"))
    return key


def _as_key(name: str) -> str:
    key = os.fsencode(name).decode(errors="surrogateescape")
    return key if native(key) == name else name


def patiently(change: Callable[[], object]) -> None:
    """Windows refuses to replace or remove a file for as long as a reader, or a virus scanner, has it open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    change()


def _force_to_disk(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # not every file system can
            raise
    finally:
        os.close(descriptor)
