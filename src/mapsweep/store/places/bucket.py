"""A store in an S3 bucket. The endpoint and keys come from the usual AWS variables and files."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, BinaryIO

from mapsweep.errors import InputError
from mapsweep.store.places.files import Files, draft_name
from mapsweep.store.places.names import is_litter

_REQUESTS_AT_ONCE = 500


def options() -> dict[str, Any]:
    """For s3fs, which keeps one client for each set of options, so the endpoint is among them."""
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    # Other processes write to the store, so no listing may be remembered.
    return {"use_listings_cache": False} | ({"endpoint_url": endpoint} if endpoint else {})


@cache
def _private_folder() -> Path:
    """For this process's drafts, which others on a shared node must not read. It is removed when the process ends."""
    folder = tempfile.mkdtemp(prefix="mapsweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


class Bucket(Files):
    def __init__(self, path: str) -> None:
        super().__init__(f"s3://{path}", f"s3://{path}")
        self.path = path
        if any(character in path for character in "*?["):
            raise InputError(f"{self}: an s3:// address cannot contain *, ? or [")

    def __reduce__(self) -> tuple[Any, ...]:
        return Bucket, (self.path,)

    @cached_property
    def _client(self) -> Any:
        try:
            from s3fs import S3FileSystem
        except ImportError:
            raise InputError(f"{self}: object stores need mapsweep's s3 extra: pip install s3fs") from None
        return S3FileSystem(**options())

    @contextmanager
    def _s3(self) -> Iterator[Any]:
        client = self._client
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield client
        except (BotoCoreError, ClientError) as error:
            raise OSError(str(error)) from error

    def read(self, key: str) -> bytes | None:
        with self._s3() as s3, suppress(FileNotFoundError):
            return s3.cat_file(f"{self.path}/{key}")
        return None

    def read_each(self, keys: list[str]) -> Iterator[bytes | None]:
        for start in range(0, len(keys), _REQUESTS_AT_ONCE):
            paths = [f"{self.path}/{key}" for key in keys[start : start + _REQUESTS_AT_ONCE]]
            with self._s3() as s3:
                for content in s3.cat_ranges(paths, None, None, on_error="return"):
                    if isinstance(content, Exception) and not isinstance(content, FileNotFoundError):
                        raise content
                    yield None if isinstance(content, Exception) else content

    def reader(self, key: str) -> BinaryIO:
        with self._s3() as s3:
            return s3.open(f"{self.path}/{key}", "rb")

    def names(self, folder: str = "") -> list[str]:
        return list(self.sizes(folder))

    def sizes(self, folder: str) -> dict[str, int]:
        path = f"{self.path}/{folder}".rstrip("/")
        with self._s3() as s3, suppress(FileNotFoundError):
            found = {each["name"][len(path) :].strip("/"): each["size"] for each in s3.ls(path, detail=True)}
            return {name: size for name, size in found.items() if name and not is_litter(name)}
        return {}

    def size(self, key: str) -> int | None:
        with self._s3() as s3, suppress(FileNotFoundError):
            return s3.size(f"{self.path}/{key}")
        return None

    def is_plain_file(self) -> bool:
        bucket = self.path.partition("/")[0]
        with self._s3() as s3:
            try:
                s3.call_s3("list_objects_v2", Bucket=bucket, MaxKeys=1)
            except FileNotFoundError:
                raise InputError(f"{self}: there is no bucket {bucket!r}") from None
            except PermissionError:
                pass  # The keys may reach only a part of the bucket.
            with suppress(FileNotFoundError):
                return s3.info(self.path)["type"] == "file"
        return False

    def draft(self, key: str) -> Path:
        return _private_folder() / draft_name()

    def commit(self, draft: Path, key: str) -> None:
        with self._s3() as s3:
            s3.put_file(str(draft), f"{self.path}/{key}")
        draft.unlink()

    def commit_if_absent(self, draft: Path, key: str) -> None:
        try:
            with self._s3() as s3:
                s3.pipe_file(f"{self.path}/{key}", draft.read_bytes(), mode="create")
        except FileExistsError:
            pass
        except OSError:
            # Some servers lack conditional writes, and Amazon's refuses one that meets another in flight.
            if self.size(key) is None:
                self.commit(draft, key)

    def delete(self, keys: Iterable[str]) -> None:
        with self._s3() as s3:
            for key in keys:
                s3.rm_file(f"{self.path}/{key}")
