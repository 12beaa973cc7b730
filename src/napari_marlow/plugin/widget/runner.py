"""Run work off the GUI thread.

The GUI thread polls the work's state. Nothing calls into Qt from the worker, so the widget or
the viewer may go at any moment.
"""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QObject, QTimer

from ...engine.progress import Progress

POLL_MILLISECONDS = 40
#: How long a warning is shown: longer than compilation takes.
NOTICE_SECONDS = 60


class Run(logging.Handler):
    """The state of a task that both threads share, including the package's logged warnings."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.started = time.monotonic()
        self.fraction = 0.0
        self._notice = ("Waiting for cancelled work to stop.", self.started)
        self.cancelled = threading.Event()
        self._first_step: tuple[float, float] | None = None

    def __call__(self, work: Callable[[Progress], object]) -> object:
        logger = logging.getLogger("napari_marlow")
        self._notice = ("", self.started)
        logger.addHandler(self)
        try:
            self.progress(0, 1)
            return work(self.progress)
        finally:
            logger.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        """Keep a logged warning as the current notice."""
        self._notice = (record.getMessage(), time.monotonic())

    @property
    def notice(self) -> str:
        """The latest warning, or an empty string once it has expired."""
        text, when = self._notice
        return text if time.monotonic() - when < NOTICE_SECONDS else ""

    def progress(self, done: int, total: int) -> None:
        """Record the task's progress. Raise CancelledError if the task was cancelled."""
        if self.cancelled.is_set():
            raise CancelledError
        self.fraction = done / max(total, 1)
        if done and self._first_step is None:
            self._first_step = (time.monotonic(), self.fraction)

    def seconds_left(self) -> float | None:
        """Return an estimate of the remaining seconds, or None if it is too early to tell.

        Timing begins at the first step, which excludes start-up and the finished part of a resumed
        run.
        """
        if self._first_step is None:
            return None
        when, fraction = self._first_step
        spent, gained = time.monotonic() - when, self.fraction - fraction
        return spent * (1 - self.fraction) / gained if spent > 3 and gained > 0 else None


class Runner(QObject):
    """Runs one task at a time on a worker thread, and cancels it when its widget is destroyed.

    Cancelling returns at once. A task that can't stop yet, as during compilation, ends in the
    background, and the next task waits for it.
    """

    def __init__(self, widget: Any, watch: Callable[[Run], None] = lambda run: None) -> None:
        super().__init__(widget)
        self._watch = watch
        self._pool = ThreadPoolExecutor(1, "marlow-widget")
        self._current: tuple[Run, Future, Callable[[Run, Future], None]] | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)

    def start(self, work: Callable[[Progress], object], end: Callable[[Run, Future], None]) -> None:
        """Start work. ``end`` is called once, on this thread, however the run ends."""
        self.cancel()
        run = Run()
        application: Any = QCoreApplication.instance()
        # These signals can arrive after this object is gone, so they set the run's event directly.
        self._stop_signals = [self.destroyed, application.aboutToQuit]
        self._stop = lambda *_: run.cancelled.set()
        for signal in self._stop_signals:
            signal.connect(self._stop)
        self._current = (run, self._pool.submit(run, work), end)
        self._timer.start()

    def cancel(self) -> None:
        """Cancel the current task, if there is one, without waiting for it to stop."""
        if self._current is not None:
            self._current[0].cancelled.set()
            self._end()

    def _poll(self) -> None:
        if self._current is not None:
            run, future, _ = self._current
            if future.done():
                self._end()
            else:
                self._watch(run)

    def _end(self) -> None:
        assert self._current is not None
        (run, future, end), self._current = self._current, None
        self._timer.stop()
        for signal in self._stop_signals:
            signal.disconnect(self._stop)
        end(run, future)


class OnClose(QObject):
    """Calls an action when a widget is closed, or taken out of its dock as napari closes one."""

    def __init__(self, widget: Any, action: Callable[[], None]) -> None:
        super().__init__(widget)
        self._action = action
        widget.installEventFilter(self)

    def eventFilter(self, widget: Any, event: Any) -> bool:
        """Call the action if the event closes or undocks the widget. The event is passed on."""
        undocked = event.type() == QEvent.Type.ParentChange and widget.parent() is None
        if undocked or event.type() == QEvent.Type.Close:
            self._action()
        return False
