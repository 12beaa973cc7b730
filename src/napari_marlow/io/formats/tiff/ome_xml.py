"""Check OME-XML, and adapt the input's OME-XML to a result so that none of it is lost."""

import json
import math
import re
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.sax.saxutils import escape, quoteattr, unescape

from ....job.array_types import Record
from ...picture import Picture

#: Up to this many planes, tifffile lists them quickly whether they exist or not.
FEW_PLANES = 100_000
#: No plane takes fewer bytes than this, with its directory.
PLANE_BYTES = 32


def named_files(xml: str, path: Path) -> list[Path]:
    """Return the other files to which the OME-XML of a file refers."""
    names = re.findall(r"""\s(?:FileName|MetadataFile)=(?:"([^"]*)"|'([^']*)')""", xml)
    found = dict.fromkeys(path.parent / unescape(double or single) for double, single in names)
    return [file for file in found if file.name != path.name and file != path.parent]


def check_planes(xml: str, path: Path) -> None:
    """Raise `ValueError` if the XML claims more planes than its files can hold.

    This must run before tifffile lists all the planes, which could take very long.
    """

    def number(name: str, element: str, default: int = 1) -> int:
        found = re.search(rf"""\s{name}\s*=\s*["']\s*\+?(\d{{1,30}})""", element)
        return int(found[1]) if found else default

    planes = sum(
        math.prod(max(number(f"Size{letter}", element), 1) for letter in "ZCT")
        for element in re.findall(r"<(?:\w+:)?Pixels\s[^>]*", xml)
    )
    runs = re.findall(r"<(?:\w+:)?TiffData\s[^>]*", xml)
    planes = max(planes, sum(number("(?:PlaneCount|NumPlanes)", run) for run in runs))
    if planes > FEW_PLANES:
        size = sum(
            file.stat().st_size for file in (path, *named_files(xml, path)) if file.is_file()
        )
        if planes * PLANE_BYTES > size:
            raise ValueError(
                f"its header claims {planes:,} planes, which its {size:,} bytes can't hold. It is "
                "damaged, or other files of its set are missing."
            )


def for_copy(xml: str, old: Path, new: Path, record: Record) -> str:
    """Return the XML for a copy of the file ``old`` that is named ``new``, with its provenance.

    The file name must be updated, or readers would open the old pixels.
    """
    name = quoteattr(new.name).encode("ascii", "xmlcharrefreplace").decode()
    own = re.search(r'<(?:\w+:)?OME\s[^>]*\bUUID="([^"]+)"', xml)

    def renamed(element: re.Match[str]) -> str:
        if (own and own[1] in element[0]) or quoteattr(old.name) in element[0]:
            return re.sub('FileName="[^"]*"', lambda _: f"FileName={name}", element[0])
        return element[0]

    # The files of a set know each other by UUID, and the results of a batch are such a set too.
    stays_in_set = old.name == new.name and named_files(xml, old)
    xml = re.sub(r"<(?:\w+:)?UUID\s[^>]*>[^<]*", renamed, xml)
    if own and not stays_in_set:
        xml = xml.replace(own[1], uuid.uuid4().urn)
    return _with_record(xml, record)


def for_new_layout(
    xml: str, pictures: Sequence[Picture], numbers: Sequence[int], record: Record
) -> str | None:
    """Return the XML for some of its images in one new file, or None if it doesn't fit them.

    Each picture has its plane last, and is the Image element that has the same place in
    ``numbers``. Their planes follow each other in the file.
    """
    document = minidom.parseString(xml)
    root = document.documentElement
    assert root is not None
    images, first = _children(root, "Image"), 0
    if max(numbers) >= len(images) or len(numbers) != len(pictures):
        return None
    for picture, number in zip(pictures, numbers, strict=True):
        (pixels,) = _children(images[number], "Pixels")
        if (planes := _lay_out(pixels, picture, first)) is None:
            return None
        first += planes
    unused = [image for number, image in enumerate(images) if number not in numbers]
    if unused:  # A plate would refer to images that are gone.
        unused += [*_children(root, "Plate"), *_children(root, "Screen")]
    for element in unused:
        root.removeChild(element)
    root.setAttribute("UUID", uuid.uuid4().urn)
    return _with_record(document.toxml(), record)


def _children(element: minidom.Element, name: str) -> list[minidom.Element]:
    return [
        child
        for child in element.childNodes
        if isinstance(child, minidom.Element) and child.localName == name
    ]


def _lay_out(pixels: Any, picture: Picture, first: int) -> int | None:
    """Update a Pixels element for planes that start at directory number ``first``.

    Return the number of planes, or None if the element's sizes don't match the picture.
    """
    lengths = {letter: picture.length(letter.lower()) for letter in "XYZCT"}
    planes = lengths["Z"] * lengths["C"] * lengths["T"]
    lengths["C"] *= picture.length("s")
    if any(pixels.getAttribute(f"Size{letter}") != str(n) for letter, n in lengths.items()):
        return None
    order = "".join(name.upper() for name in reversed(picture.names) if name != "s")
    pixels.setAttribute("DimensionOrder", order + "".join(n for n in "ZCT" if n not in order))
    pixels.setAttribute("BigEndian", "false")
    pixels.setAttribute("Interleaved", "true" if "s" in picture.names else "false")
    for old in _children(pixels, "TiffData"):
        pixels.removeChild(old)
    name = pixels.tagName.removesuffix("Pixels") + "TiffData"
    run = pixels.ownerDocument.createElementNS(pixels.namespaceURI, name)
    run.setAttribute("IFD", str(first))
    run.setAttribute("PlaneCount", str(planes))
    pixels.insertBefore(run, next(iter(_children(pixels, "Plane")), None))
    return planes


def _with_record(xml: str, record: Record) -> str:
    xml = re.sub(r"<HashSHA1>[^<]*</HashSHA1>", "", xml)
    if not re.search(r"<OME\s[^>]*2016-06", xml):  # Earlier schemas keep annotations elsewhere.
        return xml
    note = (
        f'<MapAnnotation ID="Annotation:marlow{xml.count("Annotation:marlow")}"><Value>'
        f'<M K="marlow">{escape(json.dumps(record))}</M></Value></MapAnnotation>'
    )
    xml = re.sub(r"<StructuredAnnotations[^>]*/>", "", xml)
    if "</StructuredAnnotations>" not in xml:
        note = f"<StructuredAnnotations>{note}</StructuredAnnotations>"
    end = re.search(r"</StructuredAnnotations>|<ROI[\s>]|</OME>", xml)
    return xml[: end.start()] + note + xml[end.start() :] if end else xml
