"""Whether a result can be held in memory."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
from dask.utils import format_bytes

from ..errors import TooLargeError
from ..job.job import Job

#: Results up to this many bytes are not worth asking the system about.
SMALL = 2**24
#: Where Linux names this process's control groups, and where their limits are.
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """A container's limit is at the root. A SLURM job's is in its own group, or in one above."""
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
    """Free memory, within any limit on this container, job or process."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for file in _limit_files():
        with suppress(OSError, ValueError):  # No such file, or "max".
            room.append(int(file.read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - used.vms)
    return max(min(room), 0)


def result_bytes(job: Job) -> int:
    return math.prod(job.shape) * (job.dtype.itemsize + 4 * job.options.uncertainty)


def fits_in_memory(job: Job) -> bool:
    """Whether the result, with its error bars, leaves a fifth of the free memory to work in."""
    return result_bytes(job) <= SMALL or result_bytes(job) <= 0.8 * available_bytes()


def check_fits_in_memory(job: Job) -> None:
    if not fits_in_memory(job):
        raise TooLargeError(
            f"The result, of shape {job.shape}, needs {format_bytes(result_bytes(job))} of memory "
            f"and {format_bytes(available_bytes())} is free.",
            " Use complete_to_zarr, which streams it to disk.",
        )
