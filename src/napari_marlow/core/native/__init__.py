"""What runs close to the machine: SIMD, numba, LAPACK and the thread pool."""
