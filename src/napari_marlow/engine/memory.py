"""Check whether a result fits in memory."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from dask.utils import format_bytes

from ..errors import TooLargeError
from ..job.job import Job

#: A result of up to this many bytes is assumed to fit, without a check of the free memory.
ALWAYS_FITS_BYTES = 2**24
#: Where Linux names this process's control groups, and where their limits are.
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Yield the control group files that may hold a memory limit for this process.

    A container's limit is at the root. A SLURM job's is in its own group, or in a parent group.
    """
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += OWN_GROUPS.read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                yield GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield GROUPS / "memory" / folder / "memory.limit_in_bytes"


def available_bytes() -> int:
    """Return the free memory in bytes, within any limit on this container, job or process."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for file in _limit_files():
        with suppress(OSError, ValueError):  # The file is absent, or says "max" for no limit.
            room.append(int(file.read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - used.vms)
    return max(min(room), 0)


def result_bytes(job: Job) -> int:
    """Return the size in bytes of a job's result, including any standard deviation."""
    bytes_per_value = job.dtype.itemsize
    if job.options.uncertainty:
        bytes_per_value += np.dtype(np.float32).itemsize
    return math.prod(job.shape) * bytes_per_value


def fits_in_memory(job: Job) -> bool:
    """Return whether the result, with any standard deviation, leaves 20% of the free memory."""
    return result_bytes(job) <= ALWAYS_FITS_BYTES or result_bytes(job) <= 0.8 * available_bytes()


def check_fits_in_memory(job: Job) -> None:
    """Raise TooLargeError if a job's result does not fit in memory."""
    if not fits_in_memory(job):
        raise TooLargeError(
            f"The result, of shape {job.shape}, needs {format_bytes(result_bytes(job))} of memory "
            f"and {format_bytes(available_bytes())} is free.",
            " Use complete_to_zarr, which streams it to disk.",
        )
