"""The progress bar, the Cancel button and the status message."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, TypeVar

from magicgui.widgets import ProgressBar, PushButton
from psygnal import Signal

from ...engine.progress import Progress
from . import messages
from .parts import Form
from .runner import Run, Runner
from .status import Note

if TYPE_CHECKING:
    from napari.layers import Layer

T = TypeVar("T")

#: The resolution of the progress bar.
STEPS = 1000


class Activity(Form):
    """Runs one task at a time, and reports on it."""

    busy_changed = Signal(bool)

    def __init__(self) -> None:
        self.progress = ProgressBar(max=STEPS, tooltip="How much of the work is done, in percent.")
        self.cancel = PushButton(text="Cancel", tooltip="Stop the work. No layer is added.")
        self.status = Note()
        super().__init__(
            [self.progress, self.cancel], layout="horizontal", labels=False, visible=False
        )
        self.busy = False
        self._doing = ""
        self._locked: list[Layer] = []
        self._buttons: list[PushButton] = []
        self._runner = Runner(self.native, self._show)
        self.cancel.changed.connect(self.stop)

    def start(
        self,
        doing: str,
        work: Callable[[Progress], T],
        deliver: Callable[[T, float], str],
        cancelled: str = "Cancelled. Nothing was added.",
    ) -> None:
        """Run a task in the background, and show its progress.

        Parameters
        ----------
        doing : str
            The status text while it runs, such as "Filling".
        work : callable
            The task. It is called on a worker thread, with a progress callback.
        deliver : callable
            Called on the GUI thread with the task's result and its duration in seconds. It returns
            the message to show.
        cancelled : str
            The message to show if the task is cancelled.
        """

        def end(run: Run, future: Future) -> None:
            self._set_busy(False)
            if run.cancelled.is_set():
                self.status.say(cancelled)
                return
            try:
                text = deliver(future.result(), time.monotonic() - run.started)
                if not self.busy:  # It may have started further work.
                    self.status.say(text)
            except Exception as problem:
                self.report(problem)

        self._runner.start(work, end)
        self._doing = doing
        self.progress.value = 0
        self.status.say(f"{doing}…")
        self._set_busy(True)

    def guarded(self, action: Callable[[], None]) -> Callable[[], None]:
        """Wrap an action so that any exception in it is shown as the status message."""

        def run() -> None:
            try:
                action()
            except Exception as problem:
                self.report(problem)

        return run

    def button(self, text: str, action: Callable[[], None], tooltip: str) -> PushButton:
        """Return a button that calls ``action``, and is disabled while a task runs."""
        button = PushButton(text=text, tooltip=tooltip)
        button.changed.connect(self.guarded(action))
        self._buttons.append(button)
        return button

    def lock(self, layer: "Layer") -> None:
        """Keep a layer from being painted until the work ends."""
        if layer.editable:
            self._locked.append(layer)
            layer.editable = False

    def stop(self) -> None:
        """Cancel the running task, if there is one."""
        self._runner.cancel()

    def forget(self) -> None:
        """Drop the last message, which was about other inputs."""
        if not self.busy:
            self.status.say("")

    def report(self, problem: Exception) -> None:
        """Log an error, and show it as the status message."""
        logging.getLogger(__name__).info("The widget reported an error.", exc_info=problem)
        self.status.say(messages.error(problem), error=True)

    def _set_busy(self, busy: bool) -> None:
        self.busy = self.visible = busy
        for button in self._buttons:
            button.enabled = not busy
        while self._locked and not busy:
            self._locked.pop().editable = True
        self.busy_changed.emit(busy)

    def _show(self, run: Run) -> None:
        self.progress.native.setValue(round(STEPS * run.fraction))
        left = run.seconds_left()
        # Compilation, which the notice announces, would spoil the forecast.
        forecast = "" if left is None else f"About {messages.duration(max(left, 1))} left."
        text = f"{self._doing}… {run.notice or forecast}".strip()
        if text != self.status.value:
            self.status.say(text)
