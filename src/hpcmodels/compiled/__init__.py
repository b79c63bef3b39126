"""numba options, the cache of compiled kernels, and vector arithmetic. Private."""
