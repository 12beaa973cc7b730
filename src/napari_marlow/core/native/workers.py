"""Spread a tile's work over threads, with the same bits for any number of them."""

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
    """Shared by all tiles, so they never oversubscribe the cores. A fork gets its own."""
    return ThreadPoolExecutor(threads, "marlow", limit_this_thread)


@dataclass(frozen=True)
class Workers:
    """Threads to work on, and the stretch of the progress bar that the work covers."""

    threads: int = 1
    tick: Callable[[float], None] = lambda fraction: None
    start: float = 0.0
    stop: float = 1.0

    def share(self, start: float, stop: float) -> "Workers":
        """The same threads for a step that spans these fractions of the work."""
        return replace(self, start=self._position(start), stop=self._position(stop))

    def step(self, index: int, steps: int) -> "Workers":
        """The same threads for one of several equal steps."""
        return self.share(index / steps, (index + 1) / steps)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Results in the items' order. Only a few wait at a time, which bounds memory."""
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
        """Give the caller a chance to stop the work. Only for the thread that was given it."""
        self.tick(self.start)

    def _position(self, fraction: float) -> float:
        return self.start + fraction * (self.stop - self.start)
