"""PNG. Pillow reads the header, but cuts 16-bit colour to 8 bits, so libpng handles the pixels."""

import json
import math
import struct
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL.PngImagePlugin import PngImageFile, putchunk

from ...job.axes import Axis
from ...job.units import metres
from ..blame import check_length
from ..picture import Picture

#: Deflate packs at most this many bytes into one.
BEST_RATIO = 1032
#: Bytes in the signature and the header chunk, which come first in every file.
HEADER_BYTES = 33
#: Where the header gives the bits in a sample.
BIT_DEPTH = 24


def read(path: Path) -> Picture:
    encoded = path.read_bytes()
    with PngImageFile(path) as image:
        bits = math.prod(image.size) * len(image.getbands()) * encoded[BIT_DEPTH]
        check_length(path, bits // 8 // BEST_RATIO)
        if image.n_frames > 1:
            raise ValueError(f"it is an animation of {image.n_frames} frames; save it as TIFF.")
        axes = _axes(image.info.get("dpi"))
        image.verify()
    with PngImageFile(path) as image:
        if image.mode == "P":
            return Picture(np.array(image), axes, (path,), palette=_palette(image))
    data = imagecodecs.png_decode(encoded)
    if data.ndim == 2:
        return Picture(data, axes, (path,))
    return Picture(data, (*axes, Axis("s")), (path,), alpha=data.shape[-1] in (2, 4))


def _axes(dpi: tuple[float, float] | None) -> tuple[Axis, ...]:
    if not dpi or not all(dpi):
        return Axis("y"), Axis("x")
    return Axis("y", 25400 / dpi[1], "micrometer"), Axis("x", 25400 / dpi[0], "micrometer")


def _palette(image: PngImageFile) -> np.ndarray:
    mode = "RGBA" if image.has_transparency_data else "RGB"
    image.apply_transparency()
    return np.array(image.getpalette(mode), np.uint8).reshape(-1, len(mode))


def check(picture: Picture) -> None:
    """Refuse an image that PNG can't hold."""
    _pixels(picture)


def _pixels(picture: Picture) -> Any:
    """The values as (rows, columns) or (rows, columns, samples)."""
    data, names = picture.data, picture.names
    if data.dtype.name not in ("uint8", "uint16"):
        raise ValueError(f"PNG holds uint8 or uint16, not {data.dtype.name}. Use .tif.")
    plane = [names.index("y"), names.index("x")]
    rest = [axis for axis, length in enumerate(data.shape) if length > 1 and axis not in plane]
    colour = [a for a in rest if names[a] == "s" or (names[a] == "c" and a == data.ndim - 1)]
    if rest != colour[:1] or any(data.shape[axis] > 4 for axis in rest):
        raise ValueError(
            f"PNG holds one grey or colour plane, not an image of shape {data.shape}. Use .tif."
        )
    kept = plane + rest
    return np.moveaxis(data, kept, range(len(kept))).reshape([data.shape[axis] for axis in kept])


def write(path: Path, picture: Picture, record: dict[str, Any]) -> None:
    pixels = np.ascontiguousarray(_pixels(picture), picture.data.dtype.name)
    encoded = imagecodecs.png_encode(pixels)
    sizes = [metres(axis.scale, axis.unit) for axis in map(picture.axis, "xy")]
    per_metre = [round(1 / size) if size else 0 for size in sizes]
    with path.open("wb") as file:
        file.write(encoded[:HEADER_BYTES])
        # The count is a whole number, which is too coarse for pixels wider than a millimetre.
        if all(1000 <= count < 2**31 for count in per_metre):
            putchunk(file, b"pHYs", struct.pack(">IIB", *per_metre, 1))
        putchunk(file, b"tEXt", b"marlow\0" + json.dumps(record).encode())
        file.write(encoded[HEADER_BYTES:])
