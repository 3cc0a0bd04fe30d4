"""The TLS key of one dask cluster. Whoever can read it can run code as the user, for as long as the cluster lasts."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mapsweep.errors import RunError

if TYPE_CHECKING:
    from distributed import Security

KEY, CERTIFICATE = "key.pem", "certificate.pem"
FOLDER_PREFIX = ".mapsweep-key-"
ELSEWHERE = "submit from another folder, or name one in DASK_JOBQUEUE__SLURM__SHARED_TEMP_DIRECTORY"
_GROUP_AND_OTHERS = 0o077


def key_parent() -> Path:
    """A folder that the nodes share: the one in dask-jobqueue's configuration, or else the one that has the logs."""
    import dask

    configured = dask.config.get("jobqueue.slurm.shared-temp-directory", None)
    return Path(os.path.expandvars(configured or ".")).expanduser().absolute()


@contextmanager
def temporary_key() -> Iterator[Path]:
    """A private folder with a new key and its self-signed certificate, which is removed at the end."""
    from distributed import Security

    made, parent = Security.temporary(), key_parent()
    try:
        temporary = tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX, dir=parent)
    except OSError as error:
        raise RunError(f"cannot write the workers' key in {parent}: {error.strerror}; {ELSEWHERE}") from error
    with temporary as name:
        folder = Path(name)
        if folder.stat().st_mode & _GROUP_AND_OTHERS:  # as on a Windows share
            raise RunError(f"the file system of {parent} would let others read the workers' key; {ELSEWHERE}")
        for file, content in ((KEY, made.tls_worker_key), (CERTIFICATE, made.tls_worker_cert)):
            (folder / file).touch(mode=0o600)
            (folder / file).write_text(content)
        yield folder


def security_from(folder: Path) -> "Security":
    """For the scheduler and its client. Each end of a connection must prove that it has the key."""
    from distributed import Security

    key, certificate = str(folder / KEY), str(folder / CERTIFICATE)
    return Security(
        require_encryption=True,
        tls_ca_file=certificate,
        tls_client_key=key,
        tls_client_cert=certificate,
        tls_scheduler_key=key,
        tls_scheduler_cert=certificate,
    )
