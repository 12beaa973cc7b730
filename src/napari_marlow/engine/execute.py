"""Run a plan now, on dask's current scheduler, leaving nothing running behind."""

import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import dask.local
import dask.threaded
import numpy as np

from ..job.grid import Bundle
from ..job.source import Key
from .graph import Plan, Work
from .progress import PULSE, Meter, Tick
from .schedulers import current_client, thread_count

#: Takes a task and its result in the calling process, one call at a time.
Collect = Callable[[Bundle, Any], None]


def execute(plan: Plan, collect: Collect, meter: Meter) -> None:
    """Run the tasks and collect their results. The meter's callback runs on the calling thread."""
    meter.pulse()
    if not plan.tasks:
        return
    client = current_client()
    if client is not None:
        from .cluster import execute_on_cluster

        execute_on_cluster(client, plan, collect, meter)
        return

    work = _collecting(plan.start(), collect)
    graph, keys = replace(plan, start=lambda: work).graph(lambda: meter)
    tasks = plan.optimized(graph, list(keys))
    threads = thread_count()
    if threads == 1 or (len(keys) == 1 and not plan.inputs):
        dask.local.get_sync(tasks, list(keys))
    else:
        # The kernels release the GIL, so threads also serve where dask is set to use processes.
        _on_threads(lambda pool: dask.threaded.get(tasks, list(keys), pool=pool), threads, meter)


def _collecting(work: Work, collect: Collect) -> Work:
    """Hand each result over at once, so that the scheduler holds none."""
    lock = threading.Lock()

    def run(task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick) -> None:
        result = work(task, blocks, tick)
        with lock:
            collect(task, result)

    return run


def _on_threads(get: Callable[[ThreadPoolExecutor], object], threads: int, meter: Meter) -> None:
    """Schedule in the background, while this thread passes on progress and awaits Ctrl-C."""
    progress = meter.progress
    # One slot: tasks can't run far ahead of a callback that is about to stop them.
    calls: queue.Queue[tuple[int, int] | None] = queue.Queue(1)

    def schedule() -> None:
        with ThreadPoolExecutor(threads, "marlow-tile") as pool:
            try:
                get(pool)
            except BaseException as error:
                meter.error = meter.error or error
        calls.put(None)

    call: tuple[int, int] | None = (meter.done, meter.total)
    meter.progress = None if progress is None else lambda done, total: calls.put((done, total))
    scheduler = threading.Thread(target=schedule, name="marlow-scheduler")
    try:
        scheduler.start()
        while True:
            # Without news, the last call is repeated: the input may be slow to compute.
            with suppress(queue.Empty):
                call = calls.get(timeout=4 * PULSE)
            if call is None:
                break
            if progress is not None:
                progress(*call)
    except BaseException as error:
        meter.error = error
        raise
    finally:
        while scheduler.is_alive():
            if calls.full():
                calls.get()
            scheduler.join(PULSE / 10)
        meter.progress = progress
    if meter.error is not None:
        raise meter.error
