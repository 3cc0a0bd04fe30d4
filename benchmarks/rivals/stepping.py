"""Rivals at plain iteration. Each yields its variants, as functions from (parameter, set) to the final (state, set)."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from benchmarks.timing import Skipped
from benchmarks.workloads import WAVE, Workload

Variants = Iterator[Callable[[np.ndarray], np.ndarray]]


def scalar_numba(workload: Workload, steps: int) -> Variants:
    step = numba.njit(workload.python(np), fastmath=True, error_model="numpy")
    initial, width = tuple(map(float, workload.initial)), len(workload.ranges)

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def iterate(parameters):
        final = np.empty((len(initial), parameters.shape[1]))
        for index in numba.prange(parameters.shape[1]):
            x, p = initial, to_fixed_tuple(parameters[:, index], width)
            for t in range(steps):
                x = step(x, p, WAVE[t % 12])
            for state in range(len(initial)):
                final[state, index] = x[state]
        return final

    yield iterate


def numpy_arrays(workload: Workload, steps: int) -> Variants:
    step = workload.python(np)

    def iterate(block: int, parameters: np.ndarray) -> np.ndarray:
        finals = []
        for first in range(0, parameters.shape[1], block):
            p = tuple(parameters[:, first : first + block])
            x = tuple(np.full_like(p[0], value) for value in workload.initial)
            for t in range(steps):
                x = step(x, p, WAVE[t % 12])
            finals.append(x)
        return np.hstack(finals)

    yield from (partial(iterate, block) for block in (2048, 8192))


def jax_jit(workload: Workload, steps: int) -> Variants:
    try:
        import jax
    except ImportError:
        raise Skipped("jax is not installed") from None
    jax.config.update("jax_enable_x64", True)
    xp = jax.numpy
    step = workload.python(xp)

    def iterate(block: int, unroll: int, parameters):
        def one_block(rows):
            p, start = tuple(rows), tuple(xp.full(block, float(value)) for value in workload.initial)
            after = jax.lax.fori_loop(0, steps, lambda t, x: step(x, p, xp.asarray(WAVE)[t % 12]), start, unroll=unroll)
            return xp.stack(after)

        blocks = parameters.reshape(len(parameters), -1, block).swapaxes(0, 1)
        return jax.lax.map(one_block, blocks).swapaxes(0, 1).reshape(len(workload.initial), -1)

    for block, unroll in ((64, 1), (512, 1), (2048, 1), (2048, 4), (8192, 1)):
        compiled = jax.jit(partial(iterate, block, unroll))
        yield lambda parameters, compiled=compiled: np.asarray(compiled(parameters))


_C_SOURCE = """
#include <math.h>
#define X(i) x[i][lane]
#define P(i) p[i][lane]
#define N(i) next[i]
void iterate(const double *parameters, const double *initial, const double *waves, double *final, long sets) {
    for (long first = 0; first < sets; first += BLOCK) {
        double x[STATES][BLOCK] __attribute__((aligned(64))), p[PARAMETERS][BLOCK] __attribute__((aligned(64)));
        for (int lane = 0; lane < BLOCK; lane++) {
            for (int i = 0; i < STATES; i++) X(i) = initial[i];
            for (int i = 0; i < PARAMETERS; i++) P(i) = parameters[i * sets + first + lane];
        }
        for (int t = 0; t < STEPS; t++) {
            const double wave = waves[t % 12];
            for (int lane = 0; lane < BLOCK; lane++) {
                double next[STATES];
                STEP
                _Pragma("GCC unroll 32") for (int i = 0; i < STATES; i++) X(i) = N(i);
            }
        }
        for (int lane = 0; lane < BLOCK; lane++)
            for (int i = 0; i < STATES; i++) final[i * sets + first + lane] = X(i);
    }
}
"""


def vectorised_c(workload: Workload, steps: int) -> Variants:
    if shutil.which("gcc") is None:
        raise Skipped("gcc is not installed")
    initial = np.array(workload.initial, dtype=float)

    def iterate(library: ctypes.CDLL, parameters: np.ndarray) -> np.ndarray:
        final = np.empty((len(initial), parameters.shape[1]))
        library.iterate(*(array.ctypes for array in (parameters, initial, WAVE, final)), ctypes.c_long(final.shape[1]))
        return final

    flags = ["-O3", "-ffast-math", f"-march={os.environ.get('NUMBA_CPU_NAME', 'native')}", "-mprefer-vector-width=512"]
    for block in (16, 32, 64, 128):
        sizes = {"BLOCK": block, "STATES": len(initial), "PARAMETERS": len(workload.ranges), "STEPS": steps}
        macros = [f"-D{name}={value}" for name, value in (sizes | {"STEP": workload.c}).items()]
        with tempfile.TemporaryDirectory() as folder:
            source, code, library = (Path(folder, f"step.{ending}") for ending in ("c", "o", "so"))
            source.write_text(_C_SOURCE)
            # Linking with -ffast-math would switch off subnormals for the whole process, the other rivals included.
            for command in (
                [*flags, *macros, "-fPIC", "-c", source, "-o", code],
                ["-shared", code, "-o", library, "-lm"],
            ):
                if (built := subprocess.run(["gcc", *command], capture_output=True, text=True)).returncode:
                    raise Skipped(f"gcc failed: {built.stderr.strip()[:200]}")
            yield partial(iterate, ctypes.CDLL(str(library)))


RIVALS = {"scalar Numba": scalar_numba, "NumPy": numpy_arrays, "JAX": jax_jit, "C": vectorised_c}
