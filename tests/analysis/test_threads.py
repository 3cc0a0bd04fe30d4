from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from maps import RICKER, verdicts

from mapsweep.kernel.batch import Batch


def test_two_threads_can_be_in_a_kernel_at_once(monkeypatch):
    both_there, advance = Barrier(2, timeout=30), Batch.advance

    def advance_together(*arguments):
        both_there.wait()
        return advance(*arguments)

    monkeypatch.setattr(Batch, "advance", advance_together)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: verdicts(RICKER, [0.5], r=1.2, K=1), range(2))) == [["equilibrium"]] * 2
