"""The mark of a function that loops may call."""

from numba import njit

# It is pasted into its caller, so that it is optimised and turned into machine code only once.
jit = njit(inline="always")
