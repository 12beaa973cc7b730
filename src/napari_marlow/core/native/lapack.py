"""SciPy's LAPACK, callable from cached kernels without the GIL.

Every argument is a pointer, and matrices are in Fortran order: LAPACK's lower triangle is the
upper one of a NumPy array.
"""

from typing import Any

from llvmlite import binding
from numba.core import types
from numba.extending import get_cython_function_address

LOWER = ord("L")
WITH_VECTORS = ord("V")


def _routine(name: str, arguments: int) -> Any:
    symbol = f"marlow_{name}"
    binding.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_lapack", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


dposv = _routine("dposv", 8)
dpotri = _routine("dpotri", 5)
ssyevd = _routine("ssyevd", 11)
