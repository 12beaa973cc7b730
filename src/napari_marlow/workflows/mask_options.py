"""The options that say which values are missing, and which are ignored."""

import operator
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from ..io.masks import MaskFile, values
from ..io.picture import Picture
from ..job.array_types import Array
from ..job.layout import Layout
from ..job.strokes import INSPECTED_CORNER_SIDE, looks_inverted
from .flags import Flags


@dataclass(frozen=True)
class MaskOptions:
    """The options together with their mask files, which are read once for any number of images.

    A method that takes an image returns a boolean array with as many axes as that image, which
    broadcasts to its shape. It returns None if no option marks anything.
    """

    flags: Flags
    mask: MaskFile | None
    ignore: MaskFile | None
    rejected: MaskFile | None = None

    @classmethod
    def read(cls, flags: Flags) -> "MaskOptions":
        """Read the mask files that the options name."""
        paths = flags.mask, flags.ignore, flags.rejected
        return cls(flags, *(None if path is None else MaskFile.read(path) for path in paths))

    @property
    def files(self) -> list[Path]:
        """All the files that the masks were read from."""
        return [file for mask in (self.mask, self.ignore) if mask for file in mask.files]

    @property
    def whole_files(self) -> list[Path]:
        """The files that are masks and nothing else, which a batch passes over."""
        masks = [mask for mask in (self.mask, self.ignore) if mask and mask.name is None]
        return [file for mask in masks for file in mask.files]

    def missing(self, image: Picture, layout: Layout, notes: list[str]) -> "Array | None":
        """Return the values to fill, and append any warning about the mask to ``notes``."""
        flags = self.flags
        marks: list[Array | None] = [values.from_value(image, v) for v in flags.missing_value]
        for limit, above in ((flags.missing_below, False), (flags.missing_above, True)):
            if limit is not None:
                marks.append(values.beyond(image, limit, above))
        if self.mask is not None:
            marks.append(drawn := self.mask.on(image, layout, flags.invert_mask))
            corner = [
                slice(INSPECTED_CORNER_SIDE) if a in layout.plane_axes else 0
                for a in range(drawn.ndim)
            ]
            if looks_inverted(np.asarray(drawn[tuple(corner)])):
                notes.append(
                    f"{self.mask.label} marks most of the image in one solid piece, so it is "
                    f"probably inverted. Try {'without' if flags.invert_mask else 'with'} "
                    "--invert-mask."
                )
            if image.orientation != 1:
                notes.append(
                    "The image is stored turned or mirrored, and viewers turn it back. The mask "
                    "is laid on the pixels as they are stored, so check that it was drawn on those."
                )
        if image.hidden is not None:
            marks = [_with_hidden(image, any_of(marks), flags.find_defects)]
        if not flags.missing_value and image.nodata is not None:
            with suppress(ValueError):  # A declared value that the dtype can't hold marks nothing.
                marks.append(values.from_value(image, str(image.nodata)))
        return any_of(marks)

    def ignored(self, image: Picture, layout: Layout, missing: "Array | None") -> "Array | None":
        """Return the values that are neither filled nor used."""
        marks = [values.from_value(image, value) for value in self.flags.ignore_value]
        if self.ignore is not None:
            marks.append(self.ignore.on(image, layout))
        if (width := self.flags.max_width) and (gaps := gaps_in(image, missing)) is not None:
            marks.append(values.wider_than(gaps, width, layout))
        if image.hidden is not None:
            gaps = gaps_in(image, missing)
            marks.append(image.hidden if gaps is None else image.hidden & ~gaps)
        if self.flags.denoise and image.alpha:
            marks.append(values.opacity(image))
        return any_of(marks)

    def defects(self, image: Picture, layout: Layout, labels: Array) -> Array:
        """Return the detected defects, without those that the user has rejected."""
        found = labels != 0
        return found if self.rejected is None else found & ~self.rejected.on(image, layout)

    def grown(
        self, image: Picture, layout: Layout, missing: "Array | None", ignored: "Array | None"
    ) -> "Array | None":
        """Return the missing values, dilated by ``grow`` pixels. Ignored gaps are not dilated."""
        if not self.flags.grow or (gaps := gaps_in(image, missing)) is None:
            return missing
        return values.grown(gaps if ignored is None else gaps & ~ignored, self.flags.grow, layout)


def _with_hidden(image: Picture, marks: "Array | None", has_search: bool) -> "Array | None":
    """Return the marks, given the pixels that the file's own mask hides.

    Those are all filled if nothing else is marked. Otherwise only the marked ones are, in every
    band, so that they can be shown.
    """
    if marks is None:
        return None if has_search else image.hidden
    bands = tuple(axis for axis, name in enumerate(image.names) if name not in ("y", "x"))
    return marks | (image.hidden & marks.any(axis=bands, keepdims=True))


def gaps_in(image: Picture, missing: "Array | None") -> "Array | None":
    """Return what is marked as missing or is not finite, or None if nothing can be."""
    return any_of([missing, ~np.isfinite(image.data) if image.data.dtype.kind == "f" else None])


def any_of(marks: "Sequence[Array | None]") -> "Array | None":
    """Return the union of some masks, of which any may be None."""
    given = [each for each in marks if each is not None]
    return reduce(operator.or_, given) if given else None
