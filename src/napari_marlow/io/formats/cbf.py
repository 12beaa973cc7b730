"""Read and write CBF through fabio. A result keeps the input's text around new binary data."""

import base64
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from fabio.cbfimage import CbfImage

from ...errors import DamagedError
from ...job.axes import Axis
from .. import metadata
from ..container import Container
from ..picture import Origin, Picture
from .common import Destination, check_dtype, pilatus_axes, same_format

#: The bytes between the binary section's own header and its pixels.
STARTER = CbfImage.STARTER
_PIXEL_FIELDS = (b"X-Binary-Size", b"Content-MD5")


def _split(content: bytes) -> tuple[bytes, bytes, bytes]:
    """Split a file into the text before the compressed pixels, the pixels, and the rest."""
    before, found, rest = content.partition(STARTER)
    size = _field(before, b"X-Binary-Size")
    if not found or not size.isdigit() or int(size) > len(rest):
        raise DamagedError("it is truncated, or its header is wrong.")
    return before, rest[: int(size)], rest[int(size) :]


def _field(text: bytes, name: bytes) -> bytes:
    found = re.search(rb"^%s:[ \t]*(\S+)" % name, text, re.MULTILINE)
    return found[1] if found else b""


def scan(path: Path) -> Container:
    """List the single image of a CBF file."""
    return Container.of_one(path, _read)


def _read(path: Path) -> Picture:
    # fabio never returns from a file that ends early, and only logs a wrong checksum.
    before, packed, after = _split(path.read_bytes())
    sides = [_field(before, b"X-Binary-Size-%s-Dimension" % n) for n in (b"Second", b"Fastest")]
    if not all(map(bytes.isdigit, sides)) or not 0 < int(sides[0]) * int(sides[1]) <= len(packed):
        raise DamagedError(
            f"its header claims more pixels than its {len(packed):,} bytes can hold."
        )
    digest = base64.b64encode(hashlib.md5(packed, usedforsecurity=False).digest())
    if _field(before, b"Content-MD5") not in (b"", digest):
        raise DamagedError("its pixels don't match their checksum, so it is damaged.")
    with CbfImage() as image:
        data = image.read(str(path), check_MD5=False).data
    return Picture(
        data,
        pilatus_axes(before.decode("latin-1")) or (Axis("y"), Axis("x")),
        (path,),
        Origin("cbf", path),
        compressed=True,
        record=metadata.record_in(after.decode("latin-1")),
        extras=("the detector's header",) if b"header_contents" in before else (),
    )


def check(picture: Picture, ending: str) -> None:
    """Raise `ValueError` unless the image is one plane of integers with at most 32 bits."""
    check_dtype(picture, "CBF", [f"{sign}int{bits}" for bits in (8, 16, 32) for sign in ("", "u")])
    if picture.arranged("yx") is None:
        raise ValueError(f"CBF holds one plane, not the shape {picture.data.shape}. Use .tif.")


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write one image as CBF, and return the kinds of metadata that were kept."""
    (picture,) = pictures
    (path,), image = to.new, CbfImage()
    image.data = np.ascontiguousarray(picture.arranged("yx"), picture.data.dtype.name)
    image.write(str(path))
    (before, packed, after), held = _split(path.read_bytes()), []
    if origin := same_format(picture, "cbf"):
        new, held = before, metadata.facts(picture)
        before, _, after = _split(origin.path.read_bytes())
        for name in _PIXEL_FIELDS:
            before = re.sub(rb"(?m)^(%s:[ \t]*)\S+" % name, rb"\g<1>" + _field(new, name), before)
    else:  # fabio names the block of data after the file, which has yet to get its name.
        before = re.sub(rb"(?m)^data_\S*", b"data_image", before)
    note = f"\r\n# {metadata.record_line(to.record)}\r\n".encode()
    path.write_bytes(before + STARTER + packed + after.rstrip(b"\0") + note)
    return held
