"""Remake the pictures of the manual and the README, most of them from a real viewer.

Run ``python docs/make_screenshots.py``, with the ``all`` and ``benchmark`` extras installed. With
no display, put ``xvfb-run -s "-screen 0 1600x1000x24"`` in front.
"""

import io
import os
import time
from contextlib import contextmanager
from pathlib import Path

# The pictures should not depend on anyone's own napari settings.
os.environ["NAPARI_CONFIG"] = ""

import astroscrappy
import napari
import numpy as np
from astropy.io import fits
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_marlow import complete, complete_layer, find_defects
from napari_marlow.plugin import samples

IMAGES = Path(__file__).parent / "images"


@contextmanager
def opened(sample):
    viewer = napari.Viewer()
    viewer.window.resize(1440, 760)
    _, widget = viewer.window.add_plugin_dock_widget("napari-marlow", "Complete image")
    viewer.open_sample("napari-marlow", sample)
    yield viewer, widget
    viewer.close()


def settle(widget, seconds=1.5):
    """Let any run end, and the window catch up."""
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        QApplication.processEvents()
        time.sleep(0.02)
        if widget.activity.busy:
            until = time.monotonic() + seconds


def press(widget, button):
    button.native.click()
    settle(widget)


def save(picture, name):
    """With a palette, which makes the file a third of the size."""
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
        IMAGES / name, optimize=True
    )


def save_window(viewer, widget, name):
    settle(widget)
    viewer.reset_view(margin=0.02)
    settle(widget)
    save(Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)), name)


def side_by_side(viewer):
    """The source under its mask, then the result."""
    viewer.layers.move(2, 1)
    viewer.layers[0].visible = viewer.layers[1].visible = True
    viewer.layers[1].opacity = 0.8
    viewer.canvas.grid.shape, viewer.canvas.grid.stride = (1, 2), 2
    viewer.canvas.grid.enabled = True


def before_and_after(viewer, widget):
    complete_layer(*viewer.layers)  # Any compilation is over before the run that is shown.
    press(widget, widget.complete)
    side_by_side(viewer)
    save_window(viewer, widget, "widget.png")


def found_and_repaired(viewer, widget):
    save_window(viewer, widget, "tutorial-open.png")
    press(widget, widget.finder.button)
    save_window(viewer, widget, "tutorial-found.png")
    press(widget, widget.complete)
    side_by_side(viewer)
    save_window(viewer, widget, "defects.png")


def cube_with_its_plot(viewer, widget):
    press(widget, widget.complete)
    viewer.dims.set_current_step(0, samples.PEAK_BAND)
    side_by_side(viewer)
    viewer.layers[1].opacity = 0
    # The pixel nearest the middle of the spot at which the peak itself was lost.
    lost = np.argwhere(samples.cube().mask[samples.PEAK_BAND])
    in_spot = lost[np.argmin(np.hypot(*(lost - samples.PEAK_PIXEL).T))]
    settle(widget, 4)
    viewer.cursor.position = (samples.PEAK_BAND, *in_spot)
    save_window(viewer, widget, "widget-cube.png")


def real_damage():
    """Before, found and after, for a spectrograph's frame that comes with astroscrappy."""
    frame = fits.getdata(Path(astroscrappy.__file__).parent / "tests/data/gmos.fits")
    labels = find_defects(frame)
    shown = {"As recorded": frame, "Found with no mask": frame, "Filled": complete(frame, labels)}
    figure = Figure(figsize=(12, 3.3), layout="constrained")
    for plot, (title, image) in zip(figure.subplots(1, 3), shown.items(), strict=True):
        plot.imshow(image, cmap="gray", norm=LogNorm(25, 400), interpolation="nearest")
        plot.set(title=title, xticks=[], yticks=[])
    figure.axes[1].imshow(np.ma.masked_equal(labels, 0), cmap="autumn", interpolation="nearest")
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    save(Image.open(drawn), "before-and-after.png")


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with opened("microscopy") as window:
        before_and_after(*window)
    with opened("defects") as window:
        found_and_repaired(*window)
    with opened("cube") as window:
        cube_with_its_plot(*window)
    real_damage()
