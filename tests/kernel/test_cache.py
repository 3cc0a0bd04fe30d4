import os
import subprocess
import sys

from mapsweep.expression.parser import parse
from mapsweep.kernel.building import program_of

SCRIPT = """
import sys, numpy as np
from mapsweep.expression.parser import parse
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.building import program_of
program = program_of((parse("x / 2 + 1", ""),), ("x",))
print(Batch(program, np.empty((0, 1)), 1).advance(np.zeros((1, 1)), 3).item(), "numba" in sys.modules)
"""
COMPILED, LOADED = "1.75 True\n", "1.75 False\n"


def run_with_cache(folder):
    environment = os.environ | {"MAPSWEEP_CACHE": str(folder)}
    return subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True).stdout


def test_a_cached_kernel_loads_without_numba_and_a_damaged_one_is_rebuilt(tmp_path):
    assert [run_with_cache(tmp_path), run_with_cache(tmp_path)] == [COMPILED, LOADED]
    first, second = (tmp_path / "kernels").iterdir()
    first.write_bytes(second.read_bytes())
    second.write_bytes(second.read_bytes()[:-100])
    assert [run_with_cache(tmp_path), run_with_cache(tmp_path)] == [COMPILED, LOADED]


def test_an_unwritable_cache_only_costs_a_compile(tmp_path):
    (tmp_path / "file").touch()
    assert run_with_cache(tmp_path / "file") == COMPILED


def test_kernels_are_told_apart_by_their_arithmetic_alone():
    def digest(text, forced=()):
        return program_of((parse(text, "test"),), ("x",), frozenset(forced)).digest

    assert digest("r * x * (1 - x)") == digest("exp(a + b) * x * (1 - x)")
    assert len({digest("r * x + 1"), digest("r * x + 2"), digest("r * x - 1"), digest("r * x + 1", ["r"])}) == 4
