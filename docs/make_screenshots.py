"""Remake the pictures of docs/widget.md and the README from a real viewer.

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

import napari
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_marlow import complete_layer
from napari_marlow.plugin import samples

IMAGES = Path(__file__).parent / "images"


@contextmanager
def opened(sample):
    viewer = napari.Viewer()
    viewer.window.resize(1440, 680)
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


def before_and_after(viewer, widget):
    complete_layer(*viewer.layers)  # Any compilation is over before the run that is shown.
    press(widget, widget.complete)
    viewer.canvas.grid.shape, viewer.canvas.grid.stride = (1, 2), 2
    viewer.canvas.grid.enabled = True
    save_window(viewer, widget, "widget.png")


def found_and_repaired(viewer, widget):
    press(widget, widget.finder.button)
    press(widget, widget.complete)
    viewer.canvas.grid.shape, viewer.canvas.grid.stride = (1, 2), 2
    viewer.canvas.grid.enabled = True
    save_window(viewer, widget, "defects.png")


def cube_with_error_bars(viewer, widget):
    for fold in (widget.trial, widget.inputs.mask.more, widget.more):
        fold.set_open(True)
    widget.more.uncertainty.value = True
    press(widget, widget.complete)
    press(widget, widget.check)
    viewer.dims.set_current_step(0, samples.PEAK_BAND)
    viewer.canvas.grid.shape, viewer.canvas.grid.enabled = (2, 2), True
    viewer.layers["Simulated cube mask"].visible = True
    save_window(viewer, widget, "widget-cube.png")
    return viewer.layers["Simulated cube completed"].data, viewer.layers[-1].data


def spectra(completed, std):
    sample, bands = samples.cube(), samples.WAVELENGTHS
    # The pixel nearest the middle of the spot at which the peak itself was lost.
    lost = np.argwhere(sample.mask[samples.PEAK_BAND])
    in_spot = lost[np.argmin(np.hypot(*(lost - samples.PEAK_PIXEL).T))]
    figure = Figure(figsize=(9, 3), layout="constrained")
    plots = figure.subplots(1, 2, sharey=True)
    pixels = {"Inside the spot": in_spot, "Elsewhere": (70, 20)}
    for plot, (title, pixel) in zip(plots, pixels.items(), strict=True):
        at = (slice(None), *pixel)
        known, reach = ~sample.mask[at], 1.96 * std[at]
        plot.plot(bands, sample.truth[at], color="0.6", linewidth=3, label="true")
        plot.plot(bands, completed[at], color="C3", linewidth=1, label="completed")
        low, high = completed[at] - reach, completed[at] + reach
        plot.fill_between(bands, low, high, color="C3", alpha=0.2, label="±1.96 std")
        plot.plot(bands[known], sample.truth[at][known], "ko", markersize=4, label="known")
        plot.set(title=title, xlabel="Wavelength (nm)")
    plots[0].set_ylabel("Counts (simulated)")
    plots[1].legend(frameon=False)
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    save(Image.open(drawn), "widget-spectra.png")


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with opened("microscopy") as window:
        before_and_after(*window)
    with opened("defects") as window:
        found_and_repaired(*window)
    with opened("cube") as window:
        spectra(*cube_with_error_bars(*window))
