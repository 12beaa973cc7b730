"""SciPy's BLAS and LAPACK, callable from cached kernels without the GIL.

Every argument is a pointer, and matrices are in Fortran order: LAPACK's lower triangle is the
upper one of a NumPy array.
"""

from collections.abc import Callable

from llvmlite import binding
from numba.core import types
from numba.extending import get_cython_function_address

#: Character flags: use the lower triangle, compute eigenvectors, and do not transpose.
LOWER = ord("L")
WITH_VECTORS = ord("V")
PLAIN = ord("N")


def _routine(name: str, arguments: int, library: str = "lapack") -> Callable[..., object]:
    symbol = f"marlow_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


dposv = _routine("dposv", 8)
dpotri = _routine("dpotri", 5)
ssyevd = _routine("ssyevd", 11)
ssyrk = _routine("ssyrk", 10, "blas")
