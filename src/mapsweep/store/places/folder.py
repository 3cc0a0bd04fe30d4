"""A store in a folder."""

import errno
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeVar

from mapsweep.errors import InputError
from mapsweep.store.places.files import Files, draft_name
from mapsweep.store.places.names import is_litter

_PAUSES = [0.01 * 2**turn for turn in range(9)]  # five seconds in all
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS)  # ENOTSUP and EOPNOTSUPP differ on macOS
_JUNCTION = 0xA0000003  # the reparse tag of Windows's other kind of link to a folder

T = TypeVar("T")


class Folder(Files):
    def __init__(self, given: str) -> None:
        self.root = Path(os.path.expanduser(given)).absolute()  # noqa: PTH111 (leaves an unknown ~user alone)
        super().__init__(given, str(self.root))

    def _path(self, key: str) -> Path:
        return self.root / native(key)

    def refuse_links(self) -> None:
        pending = [self.root]
        while pending:
            # Another run may remove a folder meanwhile. Nothing is read from a folder that cannot be listed.
            with suppress(FileNotFoundError, NotADirectoryError, PermissionError), os.scandir(pending.pop()) as entries:
                for entry in entries:
                    if kind := _irregular_kind(entry):
                        key = Path(entry.path).relative_to(self.root).as_posix()
                        raise InputError(
                            f"{self}: {key!r} is {kind}, through which files outside the store could be read or"
                            " changed. Remove it, or put a copy of what it stands for in its place"
                        )
                    if entry.is_dir():
                        pending.append(Path(entry.path))

    def read(self, key: str) -> bytes | None:
        try:
            with self.reader(key) as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def reader(self, key: str) -> BinaryIO:
        path = self._path(key)
        if sys.platform != "win32":
            return path.open("rb")
        # Windows denies access to a folder, and to a file at the moment that another process replaces it.
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
        return patiently(lambda: path.open("rb"))

    def names(self, folder: str = "") -> list[str]:
        try:
            found = os.listdir(self._path(folder))  # noqa: PTH208 (many times faster than iterdir)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [name if name.isascii() else _as_key(name) for name in found if not is_litter(name)]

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
                # The root's metadata is written last, and emptying the drive's cache is slow, so once serves for all.
                _force_to_disk(each, os.O_RDONLY, past_cache=each == path == self.root)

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
            if error.errno not in (errno.EPERM, errno.EACCES, *_UNSUPPORTED):
                raise
            # No hard links here. A writer that loses this race finds out before it commits a chunk.
            if self.size(key) is None:
                self.commit(draft, key)

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            patiently(partial(self._path(key).unlink, missing_ok=True))

    def remove_if_empty(self, folder: str) -> None:
        with suppress(OSError):
            if not self.names(folder):
                for litter in [each for each in self._path(folder).iterdir() if is_litter(each.name)]:
                    litter.unlink(missing_ok=True)  # macOS removes a ._ file together with its owner
                self._path(folder).rmdir()

    def room(self) -> tuple[int | None, int | None]:
        # A drive that does not exist has no such folder, and the error then names it.
        nearest = next((each for each in (self.root, *self.root.parents) if each.exists()), self.root)
        disk = shutil.disk_usage(nearest)
        # Some file systems report totals of zero, meaning that they have no fixed limit.
        return disk.free if disk.total else None, _free_files(nearest)


def _irregular_kind(entry: os.DirEntry[str]) -> str | None:
    """What the entry is, if it is neither a plain file nor a plain folder."""
    if entry.is_symlink():
        return "a link"
    if sys.platform == "win32" and getattr(entry.stat(follow_symlinks=False), "st_reparse_tag", 0) == _JUNCTION:
        return "a junction"
    if entry.is_file() or entry.is_dir() or not os.path.lexists(entry):  # A draft may just have gone.
        return None
    return "a pipe or a device"


def _free_files(folder: Path) -> int | None:
    if not hasattr(os, "statvfs") or not (disk := os.statvfs(folder)).f_files or disk.f_favail < 0:
        return None
    if disk.f_favail > 0:
        return disk.f_favail
    # CephFS makes inodes on demand, and reports -1 or 0 as free. Only a trial tells the second from a full disk.
    trial = folder / draft_name()
    try:
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        return 0 if error.errno in (errno.ENOSPC, errno.EDQUOT) else None
    return None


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


def patiently(action: Callable[[], T]) -> T:
    """Windows refuses to replace or remove a file for as long as a reader, or a virus scanner, has it open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def _force_to_disk(path: Path, flags: int, *, past_cache: bool = False) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
        if past_cache and sys.platform == "darwin":  # where fsync leaves the data in the drive's own cache
            import fcntl

            with suppress(OSError):  # as on a network drive
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:  # not every file system can
            raise
    finally:
        os.close(descriptor)
