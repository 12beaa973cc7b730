"""Keep BLAS on one thread while tiles run. Its own would compete with ours, and change the bits.

OpenBLAS with pthreads has one limit for the process, and threadpoolctl lets only the thread that
set it lift it. Other builds have a limit for each thread.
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
    """For good, so only for a thread of our own."""
    _libraries(per_thread=True).limit(limits=1)


class _SharedLimit:
    """The process's limit, held while any tile runs by a thread that does nothing else."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._held = ExitStack()
        self._keeper = ThreadPoolExecutor(1, "marlow-blas")

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._keeper.submit(self._set).result()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                try:
                    self._keeper.submit(self._held.close).result()
                except RuntimeError:  # Python is shutting down, and its keeper with it.
                    self._held.close()

    def _set(self) -> None:
        self._held.enter_context(_libraries(per_thread=False).limit(limits=1))


#: By process, since a fork has none of its parent's threads.
_shared: dict[int, _SharedLimit] = {}


@contextmanager
def serial_blas() -> Iterator[None]:
    shared = _shared.setdefault(os.getpid(), _SharedLimit())
    with shared, _libraries(per_thread=True).limit(limits=1):
        yield
