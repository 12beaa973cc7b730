"""Low-level support: SIMD vectors, numba compilation, LAPACK and the thread pool."""
