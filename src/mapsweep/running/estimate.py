"""How long a sweep will take, from a short trial on sets from all over it."""

import math
import random
import time

from mapsweep.running.dispatch import compile_kernels
from mapsweep.running.sizing import batch_sets
from mapsweep.running.threads import interruptibly
from mapsweep.store.chunking import extents, fit
from mapsweep.sweep.compute import compute
from mapsweep.sweep.plan import Plan

_TRIAL_SECONDS = 1.5
_FIRST_SETS = 256
_MOST_CASES = 8
_LEAST_PLACES = 4  # in each case
_MOST_PLACES = 32


def cpu_seconds(plan: Plan) -> float:
    """On one core of this machine, without compiling or writing."""
    compile_kernels(plan)
    cases = len(plan.problems)
    tried = random.Random(0).sample(range(cases), min(cases, _MOST_CASES))
    rates: list[float] = []
    interruptibly(lambda: rates.extend(_seconds_a_set(plan, case, _TRIAL_SECONDS / len(tried)) for case in tried))
    return math.prod(plan.shape) * sum(rates) / len(rates)


def _seconds_a_set(plan: Plan, case: int, budget: float) -> float:
    shape = plan.shape[bool(plan.cases) :]
    places = _LEAST_PLACES if plan.dims[-1:] == ("sample",) and len(shape) == 1 else _MOST_PLACES
    chance = random.Random(case)

    def timed(sets: int, share: float) -> tuple[float, int]:
        box = fit(shape, sets)
        # Evenly along the first dimension, since whole stretches of a grid may be quick or slow.
        shares = [share, *(chance.random() for _ in shape[1:])]
        starts = [round(at * (size - extent)) for at, size, extent in zip(shares, shape, box, strict=False)]
        region = tuple(slice(start, start + extent) for start, extent in zip(starts, box, strict=True))
        began = time.thread_time()
        compute(plan, (slice(case, case + 1),) * bool(plan.cases) + region)
        return time.thread_time() - began, math.prod(extents(region))

    most = min(batch_sets(plan), math.prod(shape))
    sets = min(_FIRST_SETS, most)
    timed(sets, 0.5)  # loads or compiles what is still missing
    # A few slow orbits weigh more in a small batch than in a real one, so use the largest that there is time for.
    while sets < most and timed(sets, chance.random())[0] * 3 * places < budget:
        sets = min(4 * sets, most)
    places = min(places, math.ceil(math.prod(shape) / sets))
    trials = [timed(sets, (place + 0.5) / places) for place in range(places)]
    return sum(seconds for seconds, _ in trials) / sum(count for _, count in trials)
