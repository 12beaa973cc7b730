"""Remake the gallery of docs/benchmarks.md: python docs/make_gallery.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

from napari_marlow import complete

IMAGES = Path(__file__).with_name("images")
SIDE = 192


def lattice(rows, columns, rng):
    """Atomic columns on a hexagonal net, with shot noise."""
    waves = sum(
        np.cos(0.7 * (rows * np.sin(a) + columns * np.cos(a)))
        for a in 0.2 + np.pi / 3 * np.arange(3)
    )
    return rng.poisson(30 + 18 * waves.clip(0) ** 2)


def cases():
    """A title, what was measured, the mask, and the options; then the truth if it differs."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((SIDE, SIDE))
    dust = np.abs(rows - 0.4 * columns - 50) < 2
    for row, column, radius in rng.uniform((0, 0, 3), (SIDE, SIDE, 8), (16, 3)):
        dust |= np.hypot(rows - row, columns - column) < radius
    hole, atoms = np.hypot(rows - 90, columns - 100) < 30, lattice(rows, columns, rng)
    rate = 0.5 + ndimage.gaussian_filter(data.coins()[20:212, 100:292] / 16, 1)
    yield (
        "80% of values",
        data.astronaut()[20:212, 130:322],
        rng.random((SIDE, SIDE, 3)) < 0.8,
        {"channel_axis": -1},
    )
    yield "Dust and a scratch", data.brick()[100:292, 100:292], dust, {}
    yield "A 60-pixel hole", atoms, hole, {}
    yield "A scan of 4%", atoms, rng.random(rows.shape) < 0.96, {}
    yield (
        "A dim scan of 25%",
        rng.poisson(rate),
        rng.random(rows.shape) < 0.75,
        {"denoise": True},
        rate,
    )
    yield (
        "A detector's gaps",
        data.grass()[:SIDE, :SIDE],
        (abs(rows - 80) <= 8) | (abs(columns - 120) <= 3),
        {"match_noise": True},
    )


def gallery():
    figure = Figure((8.6, 13.2), layout="constrained")
    for axes, (name, measured, mask, options, *clean) in zip(
        figure.subplots(6, 4), cases(), strict=True
    ):
        truth, damaged = (clean or [measured])[0].astype(float), np.where(mask, 0.0, measured)
        planes = zip(np.atleast_3d(damaged).T, np.atleast_3d(mask).T, strict=True)
        peer = np.stack([inpaint_biharmonic(*plane) for plane in planes]).T.reshape(truth.shape)
        label = next((key for key, value in options.items() if value is True), "MARLow")
        panels = {
            name: damaged,
            "Biharmonic": peer,
            label: complete(damaged, mask, **options),
            "Truth": truth,
        }
        for column, (ax, (title, shown)) in enumerate(zip(axes, panels.items(), strict=True)):
            if column in (1, 2):
                title += (
                    f", {10 * np.log10(np.ptp(truth) ** 2 / np.mean((shown - truth) ** 2)):.1f} dB"
                )
            ax.imshow((shown / truth.max()).clip(0, 1), cmap="gray", vmin=0, vmax=1)
            ax.set_title(title, fontsize=10)
            ax.set_axis_off()
    figure.savefig(IMAGES / "gallery.jpg", dpi=110, pil_kwargs={"quality": 88})


if __name__ == "__main__":
    gallery()
