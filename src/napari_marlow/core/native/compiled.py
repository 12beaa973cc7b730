"""How the kernels are compiled, and the notice given when they are."""

import hashlib
import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

# Only fused multiply-adds are allowed, so the order of sums is the order in the source.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_njit: Any = partial(numba.njit, **_OPTIONS)

#: The last release of numba in which `_PartLibrary` is known to work. Later ones do without it.
NEWEST_CHECKED = (0, 68)
#: What the notice calls the kernels of a package or module. The first that fits applies.
_SUBJECTS = {
    "core.screen": "check for hot pixels",
    "core.spline": "interpolation",
    "core.groups.low_rank": "'paper' preset",
    "core.groups": "patch groups",
    "core.estimators.local_ar": "fill for single pixels and thin lines",
    "core.estimators.ridges": "fill for thin structures",
    "core.estimators.spectral": "fill for spectra",
    "defects": "search for defects",
}
#: Kernels of one subject that are compiled within this many seconds share a notice.
PAUSE = 1.0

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
    pipeline = _PartCompiler if numba.version_info.short <= NEWEST_CHECKED else Compiler
    return register_jitable(**_OPTIONS, _nrt=False, pipeline_class=pipeline)(function)


class _PartLibrary(JITCodeLibrary):
    """Keeps a part as LLVM code for its kernels to take in.

    numba would optimise it and make machine code of it, and then again in every function above it.
    It has no option against that, so this overrides private methods.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        """The kernel does this."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):
    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), "part")


class _Notice(event.Listener):
    """Explains each wait. numba sends no event for a kernel that it finds in its cache."""

    subject, ended, depth = "", 0.0, 0

    def on_start(self, started: event.Event) -> None:
        self.depth += 1
        package, _, module = (started.data["dispatcher"].py_func.__module__ or "").partition(".")
        if package != "napari_marlow" or self.depth > 1:
            return
        subject = next(
            (text for name, text in _SUBJECTS.items() if module.startswith(name)), "code"
        )
        if subject != self.subject or time.monotonic() > self.ended + PAUSE:
            logging.getLogger("napari_marlow").warning(
                "Compiling MARLow's %s. This happens once on a computer, and takes some seconds.",
                subject,
            )
        self.subject = subject

    def on_end(self, ended: event.Event) -> None:
        self.depth, self.ended = self.depth - 1, time.monotonic()


event.register("numba:compile", _Notice())
