"""The same bits on another kind of CPU. It needs a command in MAPSWEEP_TEST_PYTHON, which `.ci/aarch64` sets."""

import json
import os
import shlex
import subprocess

import pytest
from running.support import assert_same_bits, sweep_file

import mapsweep

OTHER_PYTHON = shlex.split(os.environ.get("MAPSWEEP_TEST_PYTHON", ""))
SWEEPS = {
    "stages": """
        samples = 2000
        model = { name = "three-stage", density = "ricker" }
        [parameters]
        phi = { uniform = [0, 60] }
        gamma = { uniform = [0, 1] }
        sigma = { uniform = [0, 1] }
        c1 = 0.1
        c2 = 0.1
    """,
    "seasons": """
        samples = 1000
        model.name = "hassell"
        [parameters]
        r = { phases = [{ uniform = [0, 100] }, 20] }
        b = { uniform = [0.5, 6] }
    """,
}


@pytest.mark.skipif(not OTHER_PYTHON, reason="MAPSWEEP_TEST_PYTHON is not set")
@pytest.mark.parametrize("name", SWEEPS)
def test_another_cpu_gives_the_same_bits(tmp_path, name):
    sweep = sweep_file(tmp_path, SWEEPS[name])
    subprocess.run([*OTHER_PYTHON, "-m", "mapsweep", "run", sweep, "-o", tmp_path / "there"], check=True)
    here, there = mapsweep.run(sweep), mapsweep.open(tmp_path / "there")
    assert json.loads(there.computed_on)[0]["cpu"] != here.cpu
    assert len(set(here.outcome.values)) > 2
    assert_same_bits(tmp_path / "there", here)
