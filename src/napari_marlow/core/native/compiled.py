"""The decorators that compile kernels with numba, and the message that is logged meanwhile."""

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
_njit: Callable[..., Callable[..., object]] = partial(numba.njit, **_OPTIONS)

#: The newest numba release with which `_PartLibrary` is known to work. With later releases, the
#: standard compiler is used.
NEWEST_CHECKED = (0, 68)
#: The name that the message uses for the kernels of each package or module. The first match is
#: used.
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
#: Kernels with the same subject share one message if they are compiled within this many seconds.
MESSAGE_INTERVAL_SECONDS = 1.0

# numba detects changes only in a kernel's own file, so an upgrade that changed a shared function
# would leave outdated kernels in the cache. The name of each kernel therefore includes a hash of
# these shared files.
_SHARED = (
    *("groups/autoregression.py", "groups/patches.py"),
    "noise/counts.py",
    *(f"estimators/local_ar/{name}.py" for name in ("limits", "plane_model", "regression")),
    *(f"estimators/local_ar/{name}.py" for name in ("shapes", "windows")),
    *("native/compiled.py", "native/lapack.py", "native/simd.py"),
)
_DIGEST = hashlib.sha256(b"".join((Path(__file__).parents[1] / n).read_bytes() for n in _SHARED))


def kernel(function: Callable[..., object]) -> Any:
    """Compile a serial function that releases the GIL, and so is safe under any thread pool."""
    function.__qualname__ += "_" + _DIGEST.hexdigest()[:8]
    try:
        return _njit(nogil=True, cache=True)(function)
    # Neither the installation folder nor the user's cache folder is writable.
    except RuntimeError:
        return _njit(nogil=True)(function)


def part(function: Callable[..., object]) -> Any:
    """Compile a helper function that kernels call.

    The function must not allocate arrays, because it is compiled without reference counting.
    """
    pipeline = _PartCompiler if numba.version_info.short <= NEWEST_CHECKED else Compiler
    return register_jitable(**_OPTIONS, _nrt=False, pipeline_class=pipeline)(function)


class _PartLibrary(JITCodeLibrary):
    """A code library that keeps a helper function as LLVM IR, to be linked into its kernels.

    By default, numba optimises the function and generates machine code for it, and repeats this in
    every caller. No option turns that off, so this class overrides private methods.
    """

    @property
    def codegen(self) -> SimpleNamespace:
        """A placeholder for the code generator, because no machine code is generated here."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        """Do nothing, because the code is optimised as part of the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):
    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), "part")


class _CompilationListener(event.Listener):
    """Log a message when compilation starts, so that the user knows the reason for the delay.

    numba sends no event for a kernel that it loads from its cache.
    """

    subject, ended, depth = "", 0.0, 0

    def on_start(self, started: event.Event) -> None:
        """Log the message, unless the kernel is not ours or the same message was just logged."""
        self.depth += 1
        package, _, module = (started.data["dispatcher"].py_func.__module__ or "").partition(".")
        if package != "napari_marlow" or self.depth > 1:
            return
        subject = next(
            (text for name, text in _SUBJECTS.items() if module.startswith(name)), "code"
        )
        if subject != self.subject or time.monotonic() > self.ended + MESSAGE_INTERVAL_SECONDS:
            logging.getLogger("napari_marlow").warning(
                "Compiling MARLow's %s. This happens once per computer and takes several seconds.",
                subject,
            )
        self.subject = subject

    def on_end(self, ended: event.Event) -> None:
        """Record the time at which the compilation ended."""
        self.depth, self.ended = self.depth - 1, time.monotonic()


event.register("numba:compile", _CompilationListener())
