"""A thread-safe cache for arrays that are expensive to compute."""

import threading
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from typing import TypeVar

from cachetools import LRUCache

from ..schedulers import current_worker

_Value = TypeVar("_Value")


class Cache:
    """A least-recently-used cache of up to ``limit`` bytes, with room for ``least`` values."""

    def __init__(self, limit: int, least: int) -> None:
        self._values: LRUCache = LRUCache(limit, lambda value: min(value.nbytes, limit // least))
        self._lock = threading.Lock()
        self._making = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """Return the value for a key, and call ``make`` if it is not cached."""
        # Neighbouring tiles ask for the same values at once, so they wait for one to make them.
        # Not on a cluster, where making one may need the very thread that would be waiting.
        with self._making if current_worker() is None else nullcontext():
            with self._lock:
                value = self._values.get(key)
            if value is None:
                value = make()
                with self._lock:
                    self._values[key] = value
            return value
