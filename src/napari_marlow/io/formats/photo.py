"""JPEG and BMP, which are only read."""

import math
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from ...job.axes import Axis
from ...job.units import is_placeholder
from ..blame import check_length
from ..picture import Picture

#: Neither format packs more pixels than this into a byte.
BEST_RATIO = 1024


def read(path: Path, dataset: str | None) -> Picture:
    with (
        warnings.catch_warnings(action="ignore"),
        Image.open(path, formats=["JPEG", "BMP"]) as file,
    ):
        check_length(path, math.prod(file.size) // BEST_RATIO)
        # Colour labels keep their palette, and everything else becomes grey or RGB.
        mode = {"1": "L", "CMYK": "RGB", "YCbCr": "RGB"}.get(file.mode, file.mode)
        data, colours = np.array(file.convert(mode)), file.getpalette() if mode == "P" else None
        return Picture(
            data,
            (*plane_axes(file.info.get("dpi")), Axis("s"))[: data.ndim],
            (path,),
            alpha=mode == "RGBA",
            palette=None if colours is None else np.array(colours, np.uint8).reshape(-1, 3),
            compressed=True,
            lossy=file.format != "BMP",
            extras=("the camera's EXIF data",) * ("exif" in file.info),
        )


def plane_axes(dpi: tuple[float, float] | None) -> tuple[Axis, ...]:
    """Rows and columns, with a size only if the resolution was meant."""
    if not dpi or not all(0 < n < math.inf and not is_placeholder(n) for n in map(float, dpi)):
        return Axis("y"), Axis("x")
    width, height = (25400 / float(count) for count in dpi)
    return Axis("y", height, "micrometer"), Axis("x", width, "micrometer")
