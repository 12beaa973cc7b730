"""Read JPEG and BMP files. These formats are not written."""

import math
import warnings
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from ...job.axes import Axis
from ...job.units import is_default_resolution
from ..container import Container
from ..error_context import check_length
from ..picture import Origin, Picture

#: Neither format packs more pixels than this into a byte.
MAX_COMPRESSION_RATIO = 1024


def scan(path: Path) -> Container:
    """List the single image of a JPEG or BMP file."""
    return Container.of_one(path, _read)


def _read(path: Path) -> Picture:
    with (
        warnings.catch_warnings(action="ignore"),
        Image.open(path, formats=["JPEG", "BMP"]) as file,
    ):
        check_length(path, math.prod(file.size) // MAX_COMPRESSION_RATIO)
        # Colour labels keep their palette, and everything else becomes grey or RGB.
        mode = {"1": "L", "CMYK": "RGB", "YCbCr": "RGB"}.get(file.mode, file.mode)
        data, colours = np.array(file.convert(mode)), file.getpalette() if mode == "P" else None
        extras = ["the camera's EXIF data"] if "exif" in file.info else []
        profile = file.info.get("icc_profile") or b""
        if profile and file.mode == "CMYK":  # It doesn't describe the RGB values.
            profile, extras = b"", [*extras, "the CMYK colour profile"]
        return Picture(
            data,
            (*plane_axes(file.info.get("dpi")), Axis("s"))[: data.ndim],
            (path,),
            Origin("photo", path),
            alpha=mode == "RGBA",
            palette=None if colours is None else np.array(colours, np.uint8).reshape(-1, 3),
            compressed=True,
            lossy=file.format != "BMP",
            extras=tuple(extras),
            orientation=orientation_of(file),
            colour_profile=profile,
        )


def orientation_of(file: Image.Image) -> int:
    """Return EXIF's code for how a picture is to be turned on the screen. 1 means as stored."""
    code = file.getexif().get(ExifTags.Base.Orientation)
    return code if isinstance(code, int) and 1 <= code <= 8 else 1


def plane_axes(dpi: tuple[float, float] | None) -> tuple[Axis, ...]:
    """Return the y and x axes for an (x, y) resolution in dots per inch, ignoring placeholders."""
    if not dpi or not all(
        0 < n < math.inf and not is_default_resolution(n) for n in map(float, dpi)
    ):
        return Axis("y"), Axis("x")
    width, height = (25400 / float(count) for count in dpi)
    return Axis("y", height, "micrometer"), Axis("x", width, "micrometer")
