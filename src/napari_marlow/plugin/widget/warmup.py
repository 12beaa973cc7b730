"""Compile the common kernels in the background, so that the first click seldom waits."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ...api import complete, find_defects

_started = threading.Event()


def start(is_busy: Callable[[], bool]) -> None:
    """Start the warm-up, once in a process. It pauses between its steps while the user works."""
    if not _started.is_set():
        _started.set()
        threading.Thread(target=_run, args=[is_busy], name="marlow-warm-up").start()


def _run(is_busy: Callable[[], bool]) -> None:
    def is_exiting() -> bool:
        return not threading.main_thread().is_alive()

    def stop_on_exit(done: int, total: int) -> None:
        if is_exiting():
            raise InterruptedError

    # Python refuses new threads while it exits. Any other failure is met again by the real fill.
    with suppress(Exception):
        for step in steps():
            while is_busy() and not is_exiting():
                time.sleep(0.1)
            stop_on_exit(0, 1)
            step(progress=stop_on_exit)


def steps() -> Iterator[Callable[..., object]]:
    """Yield small jobs that need the kernels of the usual tasks, the most common first."""
    rng, (rows, columns) = np.random.default_rng(0), np.indices((96, 96))
    scene = 120 + 60 * np.sin(rows / 5) * np.cos(columns / 7)
    grey = rng.normal(scene, 3).astype(np.uint16)
    colour = rng.normal(scene[..., None] * [1, 0.8, 0.6], 3).astype(np.uint8)
    dust = (np.hypot(rows - 30, columns - 40) < 7) | (rows == 70) | (rng.random(grey.shape) < 0.01)
    yield partial(complete, grey, dust)
    yield partial(find_defects, np.where(rng.random(grey.shape) < 0.002, 4000, grey))
    yield partial(complete, colour, dust, channel_axis=-1)
    yield partial(complete, grey.astype(np.float32), rng.random(grey.shape) < 0.6)
    cube = rng.normal(scene[:32, :32] * np.linspace(1, 2, 24)[:, None, None], 3).astype(np.float32)
    yield partial(complete, cube, rng.random(cube.shape) < 0.01, channel_axis=0)
    yield partial(find_defects, cube, channel_axis=0)
