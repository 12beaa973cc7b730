"""A real viewer with the widget in it, and a user to work them. Importing this needs no Qt."""

import gc
import os
import threading
import time

import numpy as np
import pytest

# Keeps the tests away from the developer's own napari settings.
os.environ.setdefault("NAPARI_CONFIG", "")

#: Milliseconds. Generous, as the first run may have to compile the kernels.
TIMEOUT = 180_000


@pytest.fixture
def picture():
    """A smooth (40, 48) float32 image, from 100 to 900."""
    rows, columns = np.mgrid[:40, :48]
    return (500 + 200 * np.sin(rows / 6) + 200 * np.cos(columns / 7)).astype(np.float32)


@pytest.fixture
def hole(picture):
    labels = np.zeros(picture.shape, np.uint8)
    labels[10:14, 20:25] = 1
    return labels


class Disk:
    """An array that is read in parts, as from a disk. Only the viewer's own reads are free.

    The others are counted, take ``delay`` seconds, wait for ``gate``, and raise any ``error``.
    """

    def __init__(self, values, delay=0.0):
        self.values, self.delay, self.error, self.values_read = values, delay, None, 0
        self.shape, self.dtype = values.shape, values.dtype
        self.ndim, self.size, self.chunks = values.ndim, values.size, (64,) * values.ndim
        self.gate = threading.Event()
        self.gate.set()

    def __array__(self, dtype=None, copy=None):
        return self[...]

    def __getitem__(self, key):
        part = self.values[key]
        if threading.current_thread() is not threading.main_thread():
            self.gate.wait(TIMEOUT / 1000)
            time.sleep(self.delay)
            self.values_read += part.size
            if self.error:
                raise self.error
        return part


@pytest.fixture
def on_disk():
    disks = []

    def make(values, delay=0.0):
        disks.append(Disk(values, delay))
        return disks[-1]

    yield make
    for disk in disks:
        disk.gate.set()


@pytest.fixture(scope="module")
def _window(qapp):
    """One viewer serves a module's tests, as opening one takes seconds."""
    import napari

    # Not shown: napari 0.9 itself can crash in OpenGL on drawing after its last layer is removed.
    viewer = napari.Viewer(show=False)
    gc.freeze()  # napari collects garbage for each layer that goes, which would take seconds.
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(_window):
    yield _window
    _window.window.remove_dock_widget("all")
    _window.layers.clear()
    _window.dims.ndisplay = 2
    _window.dims.reset()
    _window.dims.axis_labels = ("-2", "-1")


class User:
    """Opens the widget through napari, presses its buttons and waits for what follows."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.dock, self.widget = viewer.window.add_plugin_dock_widget(
            "napari-marlow", "Complete image"
        )
        self.widget.preset.value = "fast"
        self.inputs, self.mask = self.widget.inputs, self.widget.inputs.mask

    @property
    def status(self):
        return self.widget.activity.status.value

    @property
    def line(self):
        """All that the status line shows."""
        return self.widget.status.value

    def key(self, name):
        from app_model.types import KeyBinding

        self.viewer.keymap[KeyBinding.from_str(name)](self.viewer)
        self.wait()

    def click(self, text):
        from qtpy.QtWidgets import QPushButton

        (button,) = [b for b in self.widget.native.findChildren(QPushButton) if b.text() == text]
        assert button.isEnabled()
        button.click()

    def wait_until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=TIMEOUT)

    def wait(self):
        self.wait_until(lambda: not self.widget.activity.busy)

    def wait_for_workers(self):
        """Until the work itself has ended, which may be after the widget has let go of it."""
        self.wait_until(self.widget.activity._runner._pool.submit(int).done)

    def press(self, text="Fill"):
        """The layers that pressing a button adds, besides a threshold's overlay."""
        before = list(self.viewer.layers)
        self.click(text)
        self.wait()
        added = [layer for layer in self.viewer.layers if layer not in before]
        return [layer for layer in added if "marlow_selection" not in layer.metadata]

    def reads(self, text):
        """Wait for the line that says how much will be filled."""

        def check():
            assert text in self.inputs.amount.value

        self.qtbot.waitUntil(check, timeout=30_000)


@pytest.fixture
def answer(monkeypatch):
    """Has a file dialog answered: with what it suggests, unless a path is given.

    The file types that the last dialog offered are then in ``answer.types``.
    """
    from qtpy.QtWidgets import QFileDialog

    def prepare(path=None, file_type=""):
        def chosen(parent, title, suggestion, types=""):
            prepare.types = types.split(";;")
            return str(path or suggestion)

        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *a: (chosen(*a), file_type))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", chosen)

    return prepare


@pytest.fixture
def open_widget(qtbot):
    return lambda viewer: User(viewer, qtbot)


@pytest.fixture
def user(viewer, open_widget):
    return open_widget(viewer)
