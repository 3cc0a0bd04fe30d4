"""Vector kernels. `lanes` and `loops` are Numba code, and are imported only when something must be compiled."""
