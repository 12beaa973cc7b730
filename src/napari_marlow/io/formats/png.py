"""Read and write PNG.

Pillow reads the header. libpng handles the pixels, because Pillow reduces 16-bit colour to 8 bits.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ExifTags, Image
from PIL.PngImagePlugin import PngImageFile, putchunk

from ...job.array_types import Array
from ...job.axes import Axis
from ...job.units import metres
from .. import metadata
from ..container import Container
from ..error_context import check_length
from ..picture import Origin, Picture
from .common import Destination, same_format
from .photo import orientation_of, plane_axes

#: Deflate packs at most this many bytes into one.
MAX_COMPRESSION_RATIO = 1032
#: Bytes in the signature and the header chunk, which come first in every file.
HEADER_BYTES = 33
#: The offset of the bit depth in the file. The colour type follows it.
BIT_DEPTH_OFFSET = 24
#: The chunks with text or EXIF data, and those that are valid for only one pixel encoding.
_METADATA_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"eXIf")
_ENCODING_CHUNKS = (b"tRNS", b"bKGD", b"sBIT", b"hIST", b"iDOT")
_KEY = b"marlow\0"


def scan(path: Path) -> Container:
    """List the single image of a PNG file."""
    return Container.of_one(path, _read)


def _read(path: Path) -> Picture:
    encoded = path.read_bytes()
    with PngImageFile(path) as image:
        bits = math.prod(image.size) * len(image.getbands()) * encoded[BIT_DEPTH_OFFSET]
        check_length(path, bits // 8 // MAX_COMPRESSION_RATIO)
        if image.n_frames > 1:
            raise ValueError(f"it is an animation of {image.n_frames} frames. Save it as TIFF.")
        image.verify()
    with PngImageFile(path) as image:
        metadata_chunks = [
            kind for kind, data in _chunks(encoded) if kind in _METADATA_CHUNKS and data[:7] != _KEY
        ]
        picture = Picture(
            None,
            plane_axes(image.info.get("dpi")),
            (path,),
            Origin("png", path),
            compressed=True,
            record=metadata.record_in(image.info.get("marlow")),
            extras=("PNG's text and EXIF data",) if metadata_chunks else (),
            # Without that chunk, Pillow would decode the pixels to look for one.
            orientation=orientation_of(image) if b"eXIf" in metadata_chunks else 1,
            colour_profile=image.info.get("icc_profile") or b"",
        )
        if image.mode == "P":
            extras = (*picture.extras, metadata.PALETTE)
            return replace(picture, data=np.array(image), palette=_palette(image), extras=extras)
    data = imagecodecs.png_decode(encoded)
    if data.ndim == 2:
        return replace(picture, data=data)
    axes = (*picture.axes, Axis("s"))
    return replace(picture, data=data, axes=axes, alpha=data.shape[-1] in (2, 4))


def _chunks(encoded: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the type and the data of each chunk after the header."""
    start = HEADER_BYTES
    while start + 12 <= len(encoded) and encoded[start + 4 : start + 8] != b"IEND":
        (length,) = struct.unpack_from(">I", encoded, start)
        yield encoded[start + 4 : start + 8], encoded[start + 8 : start + 8 + length]
        start += length + 12


def _palette(image: PngImageFile) -> np.ndarray:
    mode = "RGBA" if image.has_transparency_data else "RGB"
    image.apply_transparency()
    return np.array(image.getpalette(mode), np.uint8).reshape(-1, len(mode))


def check(picture: Picture, ending: str) -> None:
    """Refuse an image that PNG can't hold."""
    _pixels(picture)


def _pixels(picture: Picture) -> Array:
    """Return the values as (rows, columns) or (rows, columns, samples)."""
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


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write one image as PNG, and return the kinds of metadata that were kept."""
    (picture,) = pictures
    pixels = np.ascontiguousarray(_pixels(picture), picture.data.dtype.name)
    encoded = imagecodecs.png_encode(pixels)
    if origin := same_format(picture, "png"):
        old = origin.path.read_bytes()
        same_encoding = (
            old[BIT_DEPTH_OFFSET : BIT_DEPTH_OFFSET + 2]
            == encoded[BIT_DEPTH_OFFSET : BIT_DEPTH_OFFSET + 2]
        )
        chunks = [
            (kind, data)
            for kind, data in _chunks(old)
            if kind[:1].islower()
            and data[:7] != _KEY
            and (same_encoding or kind not in _ENCODING_CHUNKS)
        ]
        held = [fact for fact in metadata.facts(picture) if fact != metadata.PALETTE]
    else:
        chunks, held = _describe(picture)
    with to.new[0].open("wb") as file:
        file.write(encoded[:HEADER_BYTES])
        for kind, data in [*chunks, (b"tEXt", _KEY + json.dumps(to.record).encode())]:
            putchunk(file, kind, data)
        file.write(encoded[HEADER_BYTES:])
    return held


def _describe(picture: Picture) -> tuple[list[tuple[bytes, bytes]], list[str]]:
    """Return the chunks for a picture from another format, and what they hold of it."""
    chunks, held = [], [metadata.ORIENTATION, metadata.PROFILE]
    sizes = [metres(axis.scale, axis.unit) for axis in map(picture.axis, "xy")]
    per_metre = [round(1 / size) if size else 0 for size in sizes]
    # The count is a whole number, which is too coarse for pixels wider than a millimetre.
    if all(1000 <= count < 2**31 for count in per_metre):
        chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
        held.append(metadata.PIXEL_SIZE)
    if picture.colour_profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.colour_profile)))
    if picture.orientation != 1:
        exif = Image.Exif()
        exif[ExifTags.Base.Orientation] = picture.orientation
        chunks.append((b"eXIf", exif.tobytes().removeprefix(b"Exif\0\0")))
    return chunks, held
