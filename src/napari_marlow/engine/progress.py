"""Turn the progress of many tasks into calls of ``progress(done, total)``."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from ..job.grid import Bundle

Progress = Callable[[int, int], object]
#: A callback that takes the fraction of a task that is done. It raises to stop the run.
Tick = Callable[[float], None]

#: The number of steps per tile in ``done`` and ``total``.
TILE_STEPS = 100
#: The callback is called at this interval even without progress, so that it can stop the run.
HEARTBEAT_SECONDS = 0.05


def check_progress(progress: object) -> None:
    """Raise TypeError unless the ``progress`` argument is callable or None."""
    if progress is not None and not callable(progress):
        raise TypeError(
            f"progress must be a function, called as progress(done, total), or None, "
            f"not {progress!r}."
        )


class Reporter(ABC):
    """An object to which running tasks report their progress."""

    @abstractmethod
    def report(self, task: Bundle, fraction: float) -> None:
        """Record the fraction (0 to 1) of a task that is done, or raise if the run must stop."""

    @contextmanager
    def running(self, task: Bundle) -> Iterator[Tick]:
        """Report the start and the end of a task, and yield a callback for the progress between."""
        self.report(task, 0)
        # A task is done only when its result has been stored, so its own reports stop at 99%.
        yield lambda fraction: self.report(task, min(fraction, 0.99))
        self.report(task, 1)


class Meter(Reporter):
    """Adds up the progress of one stage of a run, and passes it to ``progress(done, total)``.

    The count starts at ``done``, and each tile adds ``steps``. Calls never overlap and the count
    never decreases. Once the callback has raised, or the run is stopped, every report raises that
    error.
    """

    def __init__(
        self, progress: Progress | None, total: int, done: int = 0, steps: int = TILE_STEPS
    ) -> None:
        self.progress = progress
        self.error: BaseException | None = None
        self.done = done
        self.total = total
        self._steps = steps
        self._reached: dict[Bundle, int] = {}
        self._last_call = (done, -math.inf)
        self._lock = threading.Lock()

    def report(self, task: Bundle, fraction: float) -> None:
        """Record the fraction of a task that is done, and call the callback if a call is due."""
        with self._lock:
            if self.error is not None:
                raise self.error
            if self.progress is None:
                return
            gain = max(int(fraction * self._steps * task.size) - self._reached.get(task, 0), 0)
            self._reached[task] = self._reached.get(task, 0) + gain
            self.done += gain
            last_done, last_time = self._last_call
            has_advanced = (gain and fraction == 1) or self.done - last_done >= TILE_STEPS // 10
            if has_advanced or time.monotonic() - last_time >= HEARTBEAT_SECONDS:
                try:
                    self.progress(self.done, self.total)
                except BaseException as error:
                    self.error = error
                    raise
                self._last_call = (self.done, time.monotonic())

    def skip(self, tasks: Iterable[Bundle]) -> None:
        """Count tasks that an earlier run finished. Call it before any report."""
        self._reached = {task: self._steps * task.size for task in tasks}
        self.done += sum(self._reached.values())

    def pulse(self) -> None:
        """Give the callback a chance to stop the run."""
        self.report(Bundle(-1), 0)


def stage(progress: Progress, start: float, stop: float) -> Progress:
    """Return a callback that maps one step's progress to the fractions ``start`` to ``stop``."""
    return lambda done, total: progress(round(1e6 * (start + (stop - start) * done / total)), 10**6)
