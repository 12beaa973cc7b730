"""``marlow demo``: the widget on a sample or, where no window can open, a picture of the result."""

import itertools
from argparse import Namespace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..api import complete
from ..core.spline import interpolate
from ..io.error_context import naming_file
from .bar import progress_bar
from .display import window_problem

#: Pixels of the picture for each of the sample's, and the margin around each panel.
ZOOM, PADDING = 2, 16


def run(arguments: Namespace) -> int:
    """Run the command, and return its exit status."""
    if problem := window_problem():
        print(f"napari can't open a window: {problem}. Completing a sample without it.", flush=True)
        _without_window()
    else:
        _in_napari()
    return 0


def _in_napari() -> None:
    import napari

    viewer = napari.Viewer(title="MARLow demo")
    viewer.open_sample("napari-marlow", "microscopy")
    viewer.window.add_plugin_dock_widget("napari-marlow", "Complete image")
    print("Press Fill in the panel on the right.", flush=True)
    napari.run()


def _without_window() -> None:
    from ..plugin.samples import colour

    sample = colour()
    with progress_bar() as progress:
        result = complete(sample.damaged, sample.mask, channel_axis=-1, progress=progress)
    channels = np.moveaxis(sample.damaged, -1, 0).astype(float)
    smooth = np.stack([interpolate(channel, sample.mask) for channel in channels], axis=-1)
    panels = {f"{sample.name}, {sample.mask.mean():.0%} missing": sample.damaged}
    for name, image in [("Plain interpolation", smooth), ("MARLow", result)]:
        image = np.rint(image).clip(0, 255).astype(np.uint8)
        psnr = 10 * np.log10(255**2 / np.mean((image - sample.truth.astype(float)) ** 2))
        panels[f"{name}: PSNR {psnr:.2f} dB"] = image
    print(*panels, sep="\n")

    names = (f"marlow-demo{f'-{n}' if n > 1 else ''}.png" for n in itertools.count(1))
    path = next(path for path in map(Path.cwd().joinpath, names) if not path.exists())
    with naming_file(path, "written"):
        _side_by_side(panels, f"Photograph: {sample.credit}").save(path)
    print(f"Before and after: {path}")


def _side_by_side(panels: dict[str, np.ndarray], credit: str) -> Image.Image:
    height, width = (ZOOM * length for length in next(iter(panels.values())).shape[:2])
    size = (len(panels) * (width + PADDING) + PADDING, height + 5 * PADDING)
    sheet = Image.new("RGB", size, "white")
    draw = ImageDraw.Draw(sheet)
    for index, (title, pixels) in enumerate(panels.items()):
        left = PADDING + index * (width + PADDING)
        draw.text((left, PADDING), title, "black", ImageFont.load_default(20))
        panel = Image.fromarray(pixels).resize((width, height), Image.Resampling.NEAREST)
        sheet.paste(panel, (left, 3 * PADDING))
    draw.text((PADDING, height + 3.5 * PADDING), credit, "gray", ImageFont.load_default(14))
    return sheet
