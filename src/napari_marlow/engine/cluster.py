"""Progress and cancellation on dask.distributed.

Workers publish the progress of their tasks as events. To stop a run, the client stores an error on
every worker, and the run's tasks raise it when they next report progress.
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
from .progress import HEARTBEAT_SECONDS, Meter, Reporter, Tick

TOPIC = "napari-marlow"
#: A function that takes a run's name, a task, and the fraction of the task that is done.
Listener = Callable[[str, Bundle, float], None]

# This is used on the client. It holds each client's listeners by name.
_listeners: WeakKeyDictionary[Client, dict[str, Listener]] = WeakKeyDictionary()
# These are used on each worker. They hold each run's stop error and number of running tasks.
_errors: LRUCache = LRUCache(1000)
_running: Counter[str] = Counter()
_lock = threading.Lock()


def _new_name() -> str:
    return uuid.uuid4().hex


@dataclass
class Publisher(Reporter):
    """A reporter on a worker that publishes one run's progress to the named ``listener``."""

    listener: str
    run: str = field(default_factory=_new_name)
    last_sent: float = 0.0

    def report(self, task: Bundle, fraction: float) -> None:
        """Publish the fraction of a task that is done, or raise if the run was stopped."""
        with _lock:
            if self.run in _errors:
                raise _errors[self.run]
        if fraction == 1 or abs(time.time() - self.last_sent) >= HEARTBEAT_SECONDS:
            self.last_sent = time.time()
            get_worker().log_event(TOPIC, (self.listener, self.run, *task, float(fraction)))

    @contextmanager
    def running(self, task: Bundle) -> Iterator[Tick]:
        """Report a task's progress, and count it as running so that `_stop` can wait for it."""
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
    """Stop a run's tasks on this worker, and wait until they have ended."""
    with _lock:
        _errors[run] = error
    while _running[run]:
        await asyncio.sleep(HEARTBEAT_SECONDS / 5)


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
    updates: deque[tuple[Bundle, float]] = deque()
    listeners = _listeners_of(client)
    listeners[name] = lambda run, task, fraction: updates.append((task, min(fraction, 0.99)))
    futures = client.get(graph, list(keys), sync=False)
    try:
        finished = as_completed(futures, loop=client.loop)
        while not finished.is_empty():
            batch = finished.next_batch(block=False)
            for future in batch:
                collect(keys[future.key], future.result())
                meter.report(keys[future.key], 1)
                future.release()
            while updates:
                meter.report(*updates.popleft())
            if not batch:
                meter.pulse()
                time.sleep(HEARTBEAT_SECONDS / 5)
    except BaseException:
        with suppress(Exception):  # A lost connection must not hide the original error.
            client.cancel(futures)
            client.run(_stop, name, RuntimeError("The run was stopped."), on_error="ignore")
        raise
    finally:
        del listeners[name]


def relay(client: Client, name: str, new_meter: Callable[[], Meter]) -> None:
    """Pass the progress events for the listener ``name`` to a new meter for each computation."""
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
    """Return a copy of the error if it can be pickled, or else a RuntimeError that describes it."""
    with suppress(Exception):
        if isinstance(error, Exception):
            return cloudpickle.loads(cloudpickle.dumps(error))
    return RuntimeError(f"progress raised {error!r}")
