"""Remake the gallery of docs/benchmarks.md: python docs/make_gallery.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data
from skimage.restoration import inpaint_biharmonic

from napari_marlow import complete

IMAGES = Path(__file__).with_name("images")
SIDE = 192


def gallery():
    rng = np.random.default_rng(0)
    rows, columns = np.indices((SIDE, SIDE))
    dust = np.abs(rows - 0.4 * columns - 50) < 2
    for row, column, radius in rng.uniform((0, 0, 3), (SIDE, SIDE, 8), (16, 3)):
        dust |= np.hypot(rows - row, columns - column) < radius
    cases = {
        "80% of values": (data.astronaut()[20:, 130:], rng.random((SIDE, SIDE, 3)) < 0.8),
        "Dust and a scratch": (data.brick()[100:, 100:], dust),
        "Half the scan lines": (data.camera()[90:, 170:], (rng.random(SIDE) < 0.5)[rows]),
        "A 60-pixel hole": (data.cell()[280:, 300:], np.hypot(rows - 60, columns - 70) < 30),
    }
    figure = Figure((8.6, 8.6), layout="constrained")
    for axes, (name, (image, mask)) in zip(figure.subplots(4, 4), cases.items(), strict=True):
        truth = image[:SIDE, :SIDE]
        damaged = np.where(mask, 0, truth)
        planes = zip(np.atleast_3d(damaged).T, np.atleast_3d(mask).T, strict=True)
        peer = np.stack([inpaint_biharmonic(*plane) for plane in planes]).T.reshape(truth.shape)
        ours = complete(damaged, mask, channel_axis=-1 if truth.ndim == 3 else None)
        panels = {name: damaged, "Biharmonic": np.rint(255 * peer), "MARLow": ours, "Truth": truth}
        for column, (ax, (title, shown)) in enumerate(zip(axes, panels.items(), strict=True)):
            if column in (1, 2):
                error = np.mean((shown - truth.astype(float)) ** 2)
                title += f", {10 * np.log10(255**2 / error):.1f} dB"
            ax.imshow(shown.astype(np.uint8), cmap="gray", vmin=0, vmax=truth.max())
            ax.set_title(title, fontsize=10)
            ax.set_axis_off()
    figure.savefig(IMAGES / "gallery.jpg", dpi=110, pil_kwargs={"quality": 90})


if __name__ == "__main__":
    gallery()
