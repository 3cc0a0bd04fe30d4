"""The one loop that Python calls. Each further loop would compile all that these tasks share once more."""

from mapsweep.kernel.continuation import Job, Solutions, Task
from mapsweep.kernel.loops.continuation.solving import between, with_q_fixed
from mapsweep.kernel.loops.continuation.tracing import trace
from mapsweep.kernel.structures import Column


def run(task: int, job: Job, known: Solutions, found: Solutions, request: Column) -> None:
    if task == Task.WITH_Q_FIXED:
        with_q_fixed(job, found, request)
    elif task == Task.BETWEEN:
        between(job, known, found, request)
    else:
        trace(job, found, request)
