"""The CPU that kernels are compiled for, found as Numba finds it but without importing Numba."""

import os
from functools import cache
from hashlib import sha256


@cache
def _name_and_features() -> tuple[str, str]:
    from llvmlite import binding

    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot list them on every platform
            features = ""
    return name or binding.get_host_cpu_name(), features


def cpu_description() -> str:
    """Equal on two machines when they get the same kernels."""
    name, features = _name_and_features()
    settings = features + os.environ.get("NUMBA_ENABLE_AVX", "")
    return f"{name}-{sha256(settings.encode()).hexdigest()[:8]}"


@cache
def lane_count(live_values: int) -> int:
    """How many sets a kernel steps at once when it carries this many values from step to step.

    Each value spans several registers, so that the CPU has other work while it waits on one of them. Spilling a
    few costs less than waiting.
    """
    features = _name_and_features()[1].split(",")
    doubles_per_register = 8 if "+avx512f" in features else 4 if "+avx" in features else 2
    registers_per_value = 8 if live_values <= 4 else 4 if live_values <= 16 else 2 if live_values <= 64 else 1
    return doubles_per_register * registers_per_value
