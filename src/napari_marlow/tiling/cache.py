"""A small store of arrays that are costly to make again."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

from cachetools import LRUCache


class Cache:
    """Keeps the values used last, up to ``limit`` bytes but at least ``least`` of them."""

    def __init__(self, limit: int, least: int) -> None:
        self._values: LRUCache = LRUCache(limit, lambda value: min(value.nbytes, limit // least))
        # Held while a value is made, since neighbouring tiles ask for the same ones at once.
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            if key not in self._values:
                self._values[key] = make()
            return self._values[key]
