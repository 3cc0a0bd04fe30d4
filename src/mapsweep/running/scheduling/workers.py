"""This machine's workers. They begin as threads, and many of them become processes, which share no GIL."""

import pickle
import sys
import threading
from queue import SimpleQueue

from mapsweep.kernel.interruption import Stopped, stop_when
from mapsweep.running.resources import free_memory
from mapsweep.running.scheduling.processes import Lost, WorkerProcess
from mapsweep.running.work import Work
from mapsweep.store.chunking import Region
from mapsweep.store.contents import Piece

MOST_THREADS = 4  # that compute at once: more would mostly wait for the GIL
SECONDS_ON_THREADS = 0.5  # about what a process takes to start
_BYTES_FOR_A_PROCESS = 400 * 2**20  # while it compiles


class Workers:
    def __init__(self, work: Work, count: int) -> None:
        self.lost = 0  # processes
        self._work, self._count = work, count
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._started: list[WorkerProcess] = []
        self._ready = 0
        self._free: SimpleQueue[WorkerProcess | None] = SimpleQueue()  # None lets the caller's own thread compute
        growing = count > MOST_THREADS and work.can_travel and bool(sys.executable) and not hasattr(sys, "frozen")
        self._add_threads(MOST_THREADS if growing else count)
        if growing:
            threading.Thread(target=self._grow, daemon=True).start()

    def compute(self, region: Region) -> Piece:
        """On the next worker that is free."""
        worker = self._free.get()
        try:
            if worker and not self._stop.is_set():
                try:
                    return worker.compute(region)
                except Lost:
                    worker = None
                    with self._lock:
                        self._ready, self.lost = self._ready - 1, self.lost + 1
            if self._stop.is_set():
                raise Stopped
            with stop_when(self._stop):
                return self._work.compute(region)
        finally:
            # Threads give way to the processes, to leave the GIL for receiving and writing.
            if worker or self._ready <= MOST_THREADS or self._stop.is_set():
                self._free.put(worker)

    def stop(self) -> None:
        with self._lock:
            self._stop.set()
        for process in self._started:
            process.kill()
        for process in self._started:
            process.close()

    def _add_threads(self, count: int) -> None:
        for _ in range(count):
            self._free.put(None)

    def _grow(self) -> None:
        if self._stop.wait(SECONDS_ON_THREADS):
            return
        pickled = pickle.dumps(self._work)
        count = min(self._count, free_memory() // (_BYTES_FOR_A_PROCESS + 3 * len(pickled)))
        if count <= MOST_THREADS:
            self._add_threads(self._count - MOST_THREADS)
            return
        for _ in range(count):
            threading.Thread(target=self._add_process, args=(pickled,), daemon=True).start()

    def _add_process(self, pickled: bytes) -> None:
        try:
            with self._lock:
                if self._stop.is_set():
                    return
                self._started.append(process := WorkerProcess())
            process.begin(pickled)
        except Lost:
            with self._lock:
                self.lost += not self._stop.is_set()
        else:
            with self._lock:
                self._ready += 1
            self._free.put(process)
