"""Remake the before-and-after pictures of the job pages: python docs/make_job_pictures.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import color, data

from napari_marlow import complete

IMAGES = Path(__file__).with_name("images")


def draw(name, panels):
    """Save images side by side, all with the grey scale of the last."""
    figure = Figure((3.2 * len(panels), 3.5), layout="constrained")
    top = np.percentile([*panels.values()][-1], 99.8)
    for plot, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        plot.imshow(image, cmap="gray", vmin=0, vmax=top, interpolation="nearest")
        plot.set(title=title, xticks=[], yticks=[])
    figure.savefig(IMAGES / f"{name}.jpg", dpi=100, pil_kwargs={"quality": 88})


def compare(name, truth, mask, shown=..., **options):
    """Damage an image and fill it, and draw it or one of its planes."""
    damaged = np.where(mask, 0, truth)
    panels = {"Before": damaged, "After": complete(damaged, mask, **options), "Truth": truth}
    draw(name, {title: image[shown] for title, image in panels.items()})


def main():
    rng = np.random.default_rng(0)
    rows, columns = np.indices((192, 192))
    tissue = data.immunohistochemistry()
    galaxies = color.rgb2gray(data.hubble_deep_field())[390:582, 380:572]
    compare("detector-gaps", galaxies, (abs(rows - 96) <= 3) | (abs(columns - 60) <= 2))
    compare("sparse-scans", color.rgb2gray(tissue)[:192, :192], rng.random(rows.shape) < 0.8)
    dead_columns = np.broadcast_to(rng.random((192, 3)) < 0.3, (192, 192, 3))
    compare("cubes", tissue[200:392, 60:252], dead_columns, channel_axis=-1)

    frames = np.stack([data.cell()[280 + 2 * t :, 330 + 3 * t :][:192, :192] for t in range(7)])
    compare("sequences", frames, np.arange(7)[:, None, None] == 3, shown=3, stack_axis=0)

    dust = np.zeros(rows.shape, bool)
    for row, column, radius in rng.uniform((0, 0, 2), (192, 192, 6), (14, 3)):
        dust |= np.hypot(rows - row, columns - column) < radius
    panels = {}
    for number, top in enumerate((20, 300), 1):
        damaged = np.where(dust[..., None], 0, tissue[top:, 300:][:192, :192])
        panels[f"File {number}, before"] = damaged
        panels[f"File {number}, after"] = complete(damaged, dust, channel_axis=-1)
    draw("batches", panels)


if __name__ == "__main__":
    main()
