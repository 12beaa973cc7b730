"""Turn the progress of many tasks into calls of ``progress(done, total)``."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from ..job.grid import Bundle

Progress = Callable[[int, int], object]
#: Takes the fraction of a task that is done. It raises when the run is to stop.
Tick = Callable[[float], None]

#: What a tile counts for in ``done`` and ``total``.
TILE_STEPS = 100
#: Seconds after which the callback hears from a run even without news, so that it can stop it.
PULSE = 0.05


def check_progress(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise TypeError(
            f"progress must be a function, called as progress(done, total), or None, "
            f"not {progress!r}."
        )


class Reporter(ABC):
    """Where running tasks say how far they are."""

    @abstractmethod
    def report(self, task: Bundle, fraction: float) -> None:
        """Note how far a task is, or raise if the run is to stop."""

    @contextmanager
    def running(self, task: Bundle) -> Iterator[Tick]:
        self.report(task, 0)
        # A task is done when its result is put away, whatever it says of itself.
        yield lambda fraction: self.report(task, min(fraction, 0.99))
        self.report(task, 1)


class Meter(Reporter):
    """Counts one stage of a run, whose tiles are worth ``steps`` each, onwards from ``done``.

    Calls never overlap and never go backwards. Once the callback has raised, or the run is
    stopped, every report raises that error.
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
        self._told = (done, -math.inf)
        self._lock = threading.Lock()

    def report(self, task: Bundle, fraction: float) -> None:
        with self._lock:
            if self.error is not None:
                raise self.error
            if self.progress is None:
                return
            gain = max(int(fraction * self._steps * task.size) - self._reached.get(task, 0), 0)
            self._reached[task] = self._reached.get(task, 0) + gain
            self.done += gain
            told, when = self._told
            news = (gain and fraction == 1) or self.done - told >= TILE_STEPS // 10
            if news or time.monotonic() - when >= PULSE:
                try:
                    self.progress(self.done, self.total)
                except BaseException as error:
                    self.error = error
                    raise
                self._told = (self.done, time.monotonic())

    def skip(self, tasks: Iterable[Bundle]) -> None:
        """Count tasks that an earlier run finished. Call it before any report."""
        self._reached = {task: self._steps * task.size for task in tasks}
        self.done += sum(self._reached.values())

    def pulse(self) -> None:
        """Give the callback a chance to stop the run."""
        self.report(Bundle(-1), 0)


def stage(progress: Progress, start: float, stop: float) -> Progress:
    """Progress for a step that spans these fractions of the whole."""
    return lambda done, total: progress(round(1e6 * (start + (stop - start) * done / total)), 10**6)
