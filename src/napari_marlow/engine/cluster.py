"""Progress and cancellation on dask.distributed.

Workers publish how far their tasks are as events. To stop a run, the client leaves an error on
every worker, which the run's tasks raise at their next tick.
"""

import asyncio
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
from cachetools import LRUCache
from distributed import Client, as_completed, get_worker

from ..job.grid import Bundle
from .graph import Plan
from .progress import PULSE, Meter, Reporter, Tick

TOPIC = "napari-marlow"
#: Takes a run's name, a task and the fraction done.
Listener = Callable[[str, Bundle, float], None]

# On the client.
_listeners: WeakKeyDictionary[Client, dict[str, Listener]] = WeakKeyDictionary()
# On each worker, by the run's name.
_errors: LRUCache = LRUCache(1000)
_running: Counter[str] = Counter()
_lock = threading.Lock()


def _new_name() -> str:
    return uuid.uuid4().hex


@dataclass
class Publisher(Reporter):
    """The workers' end of one run."""

    listener: str
    run: str = field(default_factory=_new_name)
    last_sent: float = 0.0

    def report(self, task: Bundle, fraction: float) -> None:
        with _lock:
            if self.run in _errors:
                raise _errors[self.run]
        if fraction == 1 or abs(time.time() - self.last_sent) >= PULSE:
            self.last_sent = time.time()
            get_worker().log_event(TOPIC, (self.listener, self.run, *task, float(fraction)))

    @contextmanager
    def running(self, task: Bundle) -> Iterator[Tick]:
        with _lock:
            _running[self.run] += 1
        try:
            with super().running(task) as tick:
                yield tick
        finally:
            with _lock:
                _running[self.run] -= 1
                if not _running[self.run]:
                    del _running[self.run]


async def _stop(run: str, error: BaseException) -> None:
    """On a worker: stop a run's tasks, and wait until they have left."""
    with _lock:
        _errors[run] = error
    while _running[run]:
        await asyncio.sleep(PULSE / 5)


def _listeners_of(client: Client) -> dict[str, Listener]:
    if client not in _listeners:
        listeners = _listeners[client] = {}

        def dispatch(event: tuple[float, tuple[str, str, int, int, float]]) -> None:
            name, run, first, size, fraction = event[1]
            if listener := listeners.get(name):
                listener(run, Bundle(first, size), fraction)

        client.subscribe_topic(TOPIC, dispatch)
    return _listeners[client]


def execute_on_cluster(
    client: Client, plan: Plan, collect: Callable[[Bundle, Any], None], meter: Meter
) -> None:
    """Run the tasks on the workers, and collect each result here as it arrives."""
    name = _new_name()
    graph, keys = plan.graph(partial(Publisher, name, name))
    graph = plan.optimized(graph, list(keys))
    news: deque[tuple[Bundle, float]] = deque()
    listeners = _listeners_of(client)
    listeners[name] = lambda run, task, fraction: news.append((task, min(fraction, 0.99)))
    futures = client.get(graph, list(keys), sync=False)
    try:
        finished = as_completed(futures, loop=client.loop)
        while not finished.is_empty():
            batch = finished.next_batch(block=False)
            for future in batch:
                collect(keys[future.key], future.result())
                meter.report(keys[future.key], 1)
                future.release()
            while news:
                meter.report(*news.popleft())
            if not batch:
                meter.pulse()
                time.sleep(PULSE / 5)
    except BaseException:
        with suppress(Exception):  # A lost cluster must not hide why the run ended.
            client.cancel(futures)
            client.run(_stop, name, RuntimeError("The run was stopped."), on_error="ignore")
        raise
    finally:
        del listeners[name]


def relay(client: Client, name: str, new_meter: Callable[[], Meter]) -> None:
    """Feed a meter from each computation whose publishers have this listener's name."""
    meters: LRUCache = LRUCache(16)

    def listen(run: str, task: Bundle, fraction: float) -> None:
        meter = meters.setdefault(run, new_meter())
        if meter.error is None:
            try:
                meter.report(task, fraction)
            except BaseException as error:
                # This is the client's event loop, where `run` returns a coroutine.
                assert client.loop is not None
                client.loop.add_callback(client.run, _stop, run, _portable(error), wait=False)

    _listeners_of(client).setdefault(name, listen)


def _portable(error: BaseException) -> BaseException:
    """The error itself if it can travel to the workers and back, or else its description."""
    with suppress(Exception):
        if isinstance(error, Exception):
            return cloudpickle.loads(cloudpickle.dumps(error))
    return RuntimeError(f"progress raised {error!r}")
