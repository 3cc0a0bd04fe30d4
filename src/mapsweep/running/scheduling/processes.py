"""A process that computes regions for the one that started it. It writes nothing, so it may be killed at any time.

`multiprocessing`, and so dask's own pool, would run the user's script again in each one unless that has a main guard.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from mapsweep.store.chunking import Region
from mapsweep.store.contents import Piece


class Lost(Exception):
    """The process did not start, or has ended."""


class WorkerProcess:
    def __init__(self) -> None:
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        try:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment,
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )
        except OSError as error:
            raise Lost from error

    def begin(self, pickled_work: bytes) -> None:
        """Returns once it is ready to compute."""
        self._ask(pickled_work)

    def compute(self, region: Region) -> Piece:
        piece: Piece = self._ask(region)
        return piece

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self._child.wait()
        for pipe in filter(None, (self._child.stdin, self._child.stdout)):
            with suppress(OSError):
                pipe.close()

    def _ask(self, request: object) -> Any:
        assert self._child.stdin and self._child.stdout
        try:
            pickle.dump(request, self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError) as error:
            raise Lost from error


def _serve() -> None:
    requests: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent has gone, perhaps in the middle of a long region.

    def answer(value: object) -> None:
        pickle.dump(value, sys.stdout.buffer, protocol=5)  # which does not copy arrays
        sys.stdout.buffer.flush()

    threading.Thread(target=listen, daemon=True).start()
    work = pickle.loads(requests.get())
    work.prepare()
    answer(None)
    while True:
        answer(work.compute(requests.get()))


if __name__ == "__main__":
    try:
        _serve()
    finally:
        os._exit(1)  # The parent computes the region itself, and so meets any error with its own traceback.
