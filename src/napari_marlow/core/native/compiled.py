"""How the kernels are compiled, and the notice given when they are."""

import hashlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Only fused multiply-adds are allowed, so the order of sums is the order in the source.
_njit: Any = partial(numba.njit, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True)


# numba notices a change only in a kernel's own file, so an upgrade that changed a shared part
# would leave stale kernels in the cache. Their names therefore carry a digest of those parts.
_SHARED = (
    *("groups/autoregression.py", "groups/patches.py"),
    "noise/counts.py",
    *(f"estimators/local_ar/{name}.py" for name in ("limits", "plane_model", "regression")),
    *(f"estimators/local_ar/{name}.py" for name in ("shapes", "windows")),
    *("native/compiled.py", "native/lapack.py", "native/simd.py"),
)
_DIGEST = hashlib.sha256(b"".join((Path(__file__).parents[1] / n).read_bytes() for n in _SHARED))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a serial function that releases the GIL, and so is safe under any thread pool."""
    function.__qualname__ += "_" + _DIGEST.hexdigest()[:8]
    try:
        return _njit(nogil=True, cache=True)(function)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return _njit(nogil=True)(function)


def part(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It may not allocate, and so skips reference counting."""
    return _njit(_nrt=False, no_cpython_wrapper=True)(function)


class _Notice(event.Listener):
    """Explains the wait, once. numba sends no event for a kernel that it finds in its cache."""

    given = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("napari_marlow."):
            self.given = True
            logging.getLogger("napari_marlow").warning(
                "Compiling MARLow for this computer. This happens once and takes up to 30 seconds."
            )

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add."""


event.register("numba:compile", _Notice())
