"""Limit BLAS to one thread while tiles are processed.

BLAS threads would compete with our thread pool, and would change the rounding of the results.

OpenBLAS with pthreads has one limit for the whole process, and threadpoolctl allows only the thread
that set the limit to remove it. Other builds have a separate limit for each thread.
"""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _libraries(per_thread: bool) -> ThreadpoolController:
    blas = ThreadpoolController().select(user_api="blas")
    files = [
        library["filepath"]
        for library in blas.info()
        if per_thread
        == (library["internal_api"] == "mkl" or library.get("threading_layer") == "openmp")
    ]
    return blas.select(filepath=files)


def limit_this_thread() -> None:
    """Limit BLAS permanently in the calling thread. Use this only in threads that we created."""
    _libraries(per_thread=True).limit(limits=1)


class _SharedLimit:
    """The process-wide limit. A dedicated thread holds it while any tile is being processed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._held = ExitStack()
        self._owner = ThreadPoolExecutor(1, "marlow-blas")

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._owner.submit(self._set).result()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                try:
                    self._owner.submit(self._held.close).result()
                # Python is shutting down, and the dedicated thread has already stopped.
                except RuntimeError:
                    self._held.close()

    def _set(self) -> None:
        self._held.enter_context(_libraries(per_thread=False).limit(limits=1))


#: There is one limit per process ID, because a forked process has none of its parent's threads.
_shared: dict[int, _SharedLimit] = {}


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread inside a ``with`` block. Several threads may use this at once."""
    shared = _shared.setdefault(os.getpid(), _SharedLimit())
    with shared, _libraries(per_thread=True).limit(limits=1):
        yield
