"""The JIT options, in one place."""

from numba import njit

# No fastmath: verdicts rest on NaN and infinity, and the same bits on every loop's step. No Python wrappers, memory
# management or exceptions either, so the object code needs nothing from Numba at run time.
jit = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, no_rewrites=True)
