"""What may happen during a run, in a real viewer."""

import logging
import subprocess
import sys

import numpy as np
import pytest
import zarr

from napari_marlow import complete
from napari_marlow.plugin.layers import request


@pytest.fixture
def long_run(viewer, on_disk, picture, hole):
    """The data of an image that would take minutes to complete."""
    planes = on_disk(np.broadcast_to(picture.astype(np.uint16), (2000, *picture.shape)), 0.05)
    viewer.add_image(planes, contrast_limits=(0, 1000), axis_labels=("well", "y", "x"))
    viewer.add_labels(hole)
    return planes


@pytest.fixture
def held(viewer, on_disk, picture, hole):
    """The data of an image whose run waits for ``gate``."""
    data = on_disk(picture.astype(np.uint16))
    viewer.add_image(data, contrast_limits=(0, 1000))
    viewer.add_labels(hole.copy())
    data.gate.clear()
    return data


def test_a_long_run_shows_progress_and_cancel_stops_it(viewer, user, long_run):
    user.click("Fill")
    assert not user.widget.complete.enabled
    user.wait_until(lambda: user.widget.activity.progress.value > 0)
    user.click("Cancel")
    assert user.widget.complete.enabled
    user.wait_for_workers()
    assert long_run.values_read < long_run.size / 10
    assert len(viewer.layers) == 2
    assert user.status == "Cancelled. Nothing was added."


@pytest.mark.parametrize("button", ["Fill", "Preview", "Check accuracy"])
def test_cancel_frees_the_widget_even_while_the_work_is_stuck(viewer, user, held, button):
    user.click(button)
    user.click("Cancel")
    user.click("Fill")
    held.gate.set()
    user.wait()
    assert len(viewer.layers) == 3
    assert user.status.startswith("Filled 20 pixels")


@pytest.mark.parametrize("how", ["dock", "widget"])
def test_closing_the_widget_stops_its_run(viewer, user, long_run, how):
    user.click("Fill")
    user.wait_until(lambda: long_run.values_read)
    if how == "dock":
        user.dock.title.close_button.click()
    else:
        user.widget.close()
    user.wait_for_workers()
    assert long_run.values_read < long_run.size / 10
    assert len(viewer.layers) == 2


@pytest.mark.window
def test_closing_napari_during_a_run_lets_python_exit():
    script = """
import threading, time
import dask.array as da, napari, numpy as np
from qtpy.QtCore import QTimer

def slowly(block):
    time.sleep(0 if threading.current_thread() is threading.main_thread() else 1)
    return block

viewer = napari.Viewer()
minutes = da.ones((500, 8, 8), chunks=(1, 8, 8), dtype=np.uint8).map_blocks(slowly)
viewer.add_image(minutes, axis_labels=("well", "y", "x"))
viewer.add_labels(np.eye(8, dtype=np.uint8))
_, widget = viewer.window.add_plugin_dock_widget("napari-marlow", "Complete image")
widget.preset.value = "fast"
widget.complete.native.click()
print(widget.activity.busy)
QTimer.singleShot(500, viewer.close)
napari.run()
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=180
    )
    assert (ran.returncode, ran.stdout.strip()) == (0, "True"), ran.stderr
    assert "Traceback" not in ran.stderr


def test_deleting_the_layers_during_a_run_loses_no_work(viewer, user, held, hole):
    user.click("Fill")
    viewer.layers.clear()
    held.gate.set()
    user.wait()
    (result,) = viewer.layers
    np.testing.assert_array_equal(result.data, complete(held.values, hole, preset="fast"))


@pytest.mark.parametrize("wrap", [np.array, zarr.array])
def test_painting_during_a_run_does_not_reach_it(viewer, user, held, hole, wrap):
    mask = user.mask.layer
    mask.data = wrap(hole)
    user.click("Fill")
    mask.paint((30, 30), 1)
    held.gate.set()
    user.wait()
    assert viewer.layers[1].metadata["marlow"]["values_filled"] == 20


def test_a_mask_too_large_to_copy_is_locked_for_the_run(user, held, monkeypatch):
    monkeypatch.setattr(request, "COPY_BYTES", 0)
    user.click("Fill")
    assert not user.mask.layer.editable
    user.click("Cancel")
    assert user.mask.layer.editable


@pytest.mark.parametrize("error", [OSError("The disk is gone."), RuntimeError("The disk is gone.")])
def test_after_an_error_the_widget_says_why_and_is_ready_again(user, held, error):
    held.error = error
    held.gate.set()
    assert user.press() == []
    assert user.status.endswith("The disk is gone.")
    held.error = None
    assert len(user.press()) == 1


def test_a_notice_such_as_that_of_compilation_is_shown(user, held):
    logger = logging.getLogger("napari_marlow")
    handlers = list(logger.handlers)
    user.click("Fill")
    user.wait_until(lambda: logger.handlers != handlers)
    logger.warning("Compiling for this machine.")
    user.wait_until(lambda: user.status == "Filling… Compiling for this machine.")
    held.gate.set()
    user.wait()
    assert logger.handlers == handlers


def test_a_cancelled_run_to_disk_resumes(viewer, user, on_disk, picture, hole, tmp_path):
    values = np.stack([picture.astype(np.uint16) + n for n in range(8)])
    planes = on_disk(values, 0.1)
    viewer.add_image(planes, contrast_limits=(0, 1000), axis_labels=("well", "y", "x"))
    viewer.add_labels(hole)
    user.widget.more.path.value = str(tmp_path / "out.ome.zarr")
    user.click("Fill")
    user.wait_until(lambda: user.widget.activity.progress.value > 0)
    user.click("Cancel")
    planes.delay = 0
    (result,) = user.press()
    np.testing.assert_array_equal(result.data[0], complete(values, hole, preset="fast"))
