"""Run a plan on dask's current scheduler. No task is left running afterwards."""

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
from .progress import HEARTBEAT_SECONDS, Meter, Tick
from .schedulers import current_client, thread_count

#: A function that receives a task and its result. Calls run in the calling process, one at a time.
Collect = Callable[[Bundle, Any], None]


def execute(plan: Plan, collect: Collect, meter: Meter) -> None:
    """Run a plan's tasks, and pass each task with its result to ``collect``.

    Progress is reported to ``meter``, whose callback runs on the calling thread.
    """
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
    """Wrap ``work`` to collect each result at once, so that the scheduler does not keep it."""
    lock = threading.Lock()

    def run(task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick) -> None:
        result = work(task, blocks, tick)
        with lock:
            collect(task, result)

    return run


def _on_threads(get: Callable[[ThreadPoolExecutor], object], threads: int, meter: Meter) -> None:
    """Run the scheduler in the background while this thread reports progress and handles Ctrl-C."""
    progress = meter.progress
    # The queue holds one item, so tasks cannot run far ahead of a callback that will stop them.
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
            # Repeat the last call if nothing arrives, so that the callback can still stop the run
            # while a slow input is being computed.
            with suppress(queue.Empty):
                call = calls.get(timeout=4 * HEARTBEAT_SECONDS)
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
            scheduler.join(HEARTBEAT_SECONDS / 10)
        meter.progress = progress
    if meter.error is not None:
        raise meter.error
