import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest
from llvmlite import binding

from mapsweep.kernel import loops

# What macOS's libSystem has, and what Windows's C runtime and ntdll have.
C_LIBRARY = {"memcpy", "memmove", "memset", "sin", "cos", "fmod", "log", "sqrt", "sinh", "cosh", "asinh"}
KNOWN = {"darwin": C_LIBRARY | {"bzero", "__bzero", "__sincos_stret"}, "windows": C_LIBRARY | {"__chkstk"}}


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="it simulates from x86-64 Linux")
@pytest.mark.slow
def test_every_kernel_is_emitted_for_macos_and_windows_and_their_x86_code_gives_the_same_bits(tmp_path):
    command = [sys.executable, Path(__file__).with_name("foreign.py")]
    # AVX-512's intrinsics have no form on Arm.
    avx2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    environment = os.environ | avx2 | {"MAPSWEEP_CACHE": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    every = {
        f"{path.stem}.{name}"
        for path in Path(loops.__file__).parent.glob("*.py")
        for name in re.findall(r"(?<!@jit\n)^def ([a-z]\w+)", path.read_text(), re.MULTILINE)
    }
    assert every - {"driver.call_loop"} | {"continuation.tasks.run"} <= set(report["loops"])
    run = ["x86_64-apple-darwin", *["x86_64-pc-windows-msvc-elf"] * (binding.llvm_version_info >= (22,))]
    assert set(report["needs"]) == {"arm64-apple-darwin", *run}
    for triple, needed in report["needs"].items():
        assert set(needed) <= KNOWN[triple.split("-")[2]], triple
    assert report["same bits"] == dict.fromkeys(run, True)
