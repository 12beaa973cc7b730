"""Distribute the work on a tile over threads. Results are identical for any number of threads."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

from .blas import limit_this_thread

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return the thread pool that all tiles share, so that the cores are not oversubscribed.

    ``process`` is part of the cache key, so a forked process gets a new pool.
    """
    return ThreadPoolExecutor(threads, "marlow", limit_this_thread)


@dataclass(frozen=True)
class Workers:
    """The number of threads for some work, and the part of the progress range that it covers.

    ``tick`` is the progress callback. It receives fractions between ``start`` and ``stop``.
    """

    threads: int = 1
    tick: Callable[[float], None] = lambda fraction: None
    start: float = 0.0
    stop: float = 1.0

    def share(self, start: float, stop: float) -> "Workers":
        """Return a copy that reports its progress between these fractions of the current range."""
        return replace(self, start=self._position(start), stop=self._position(stop))

    def step(self, index: int, steps: int) -> "Workers":
        """Return a copy that reports its progress as step ``index`` of ``steps`` equal steps."""
        return self.share(index / steps, (index + 1) / steps)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Yield ``function(item)`` for each item, in order, and report the progress.

        Only a few results are computed in advance, which limits the memory use.
        """
        if self.threads == 1 or len(items) == 1:
            for done, item in enumerate(items):
                self.tick(self._position(done / len(items)))
                yield function(item)
            return
        pool = _pool(self.threads, os.getpid())
        ahead = 2 * self.threads
        running: deque[Future[Result]] = deque(pool.submit(function, i) for i in items[:ahead])
        try:
            for done in range(len(items)):
                self.tick(self._position(done / len(items)))
                result = running.popleft().result()
                if done + ahead < len(items):
                    running.append(pool.submit(function, items[done + ahead]))
                yield result
        finally:
            wait([future for future in running if not future.cancel()])

    def pulse(self) -> None:
        """Call the progress callback, so that it can cancel the work by raising an exception.

        Call this only on the thread that received this object, and not on a thread of the pool.
        """
        self.tick(self.start)

    def _position(self, fraction: float) -> float:
        return self.start + fraction * (self.stop - self.start)
