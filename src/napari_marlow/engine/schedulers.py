"""Find out which scheduler dask uses, without the slow import of dask.distributed."""

import sys
from typing import TYPE_CHECKING

import dask
import dask.base
import dask.local
import dask.system
import numpy as np

if TYPE_CHECKING:
    import dask.array as da
    from distributed import Client, Worker


def current_worker() -> "Worker | None":
    """Return the distributed worker whose task this thread is running, or None."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_worker()
    except ValueError:
        return None


def current_client() -> "Client | None":
    """Return the distributed client that dask would compute on, or None."""
    # A task that waited for other tasks of its own cluster could block the threads they need.
    if "distributed" not in sys.modules or current_worker() is not None:
        return None
    try:
        owner = getattr(dask.base.get_scheduler(), "__self__", None)
    except RuntimeError:  # dask names no scheduler inside an asynchronous client's event loop.
        return None
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def thread_count() -> int:
    """Return the number of threads that this process may use for tiles."""
    if current_worker() is not None or _is_synchronous():
        return 1
    pool = dask.config.get("pool", None) or dask.config.get("scheduler", None)
    # The executors of concurrent.futures have no public attribute for their size. Dask reads
    # `_max_workers` too.
    chosen = getattr(pool, "_max_workers", None) or dask.config.get("num_workers", None)
    return int(chosen or dask.system.cpu_count())


def _is_synchronous() -> bool:
    # `get_scheduler` imports dask.distributed, so call it only if a scheduler was configured.
    chosen = dask.config.get("scheduler", None)
    return chosen is not None and dask.base.get_scheduler() is dask.local.get_sync


def compute_in_task(array: "da.Array") -> np.ndarray:
    """Compute a dask array from inside a running task."""
    if current_worker() is not None:
        from distributed import futures_of, worker_client

        if futures_of(array):  # Persisted blocks can only be fetched through the cluster.
            with worker_client() as client:
                return client.compute(array).result()
    return array.compute(scheduler="synchronous")
