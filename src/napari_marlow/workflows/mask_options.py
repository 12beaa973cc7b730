"""The flags that say what is missing, and what is to be left alone."""

import operator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ..io.masks import MaskFile, values
from ..io.picture import Picture
from ..job.layout import Layout
from ..job.strokes import GLANCE, looks_inverted
from .flags import Flags


@dataclass(frozen=True)
class MaskOptions:
    """Flags with their masks read, once for any number of images.

    Each method gives a boolean array of the image's rank, or None if no flag marks anything.
    """

    flags: Flags
    mask: MaskFile | None
    ignore: MaskFile | None
    rejected: MaskFile | None = None

    @classmethod
    def read(cls, flags: Flags) -> "MaskOptions":
        paths = flags.mask, flags.ignore, flags.rejected
        return cls(flags, *(None if path is None else MaskFile.read(path) for path in paths))

    @property
    def files(self) -> list[Path]:
        return [file for mask in (self.mask, self.ignore) if mask for file in mask.files]

    @property
    def whole_files(self) -> list[Path]:
        """The files that are masks and nothing else, which a batch passes over."""
        masks = [mask for mask in (self.mask, self.ignore) if mask and mask.name is None]
        return [file for mask in masks for file in mask.files]

    def missing(self, image: Picture, layout: Layout, notes: list[str]) -> Any:
        flags = self.flags
        marks = [values.from_value(image, value) for value in flags.missing_value]
        for limit, above in ((flags.missing_below, False), (flags.missing_above, True)):
            if limit is not None:
                marks.append(values.beyond(image, limit, above))
        if self.mask is not None:
            marks.append(drawn := self.mask.on(image, layout, flags.invert_mask))
            corner = [slice(GLANCE) if a in layout.plane_axes else 0 for a in range(drawn.ndim)]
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

    def ignored(self, image: Picture, layout: Layout, missing: Any) -> Any:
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

    def defects(self, image: Picture, layout: Layout, labels: Any) -> Any:
        """What a search has labelled, less what the user has rejected."""
        found = labels != 0
        return found if self.rejected is None else found & ~self.rejected.on(image, layout)

    def grown(self, image: Picture, layout: Layout, missing: Any, ignored: Any) -> Any:
        """What is missing, with its margin. What is left alone gets none."""
        if not self.flags.grow or (gaps := gaps_in(image, missing)) is None:
            return missing
        return values.grown(gaps if ignored is None else gaps & ~ignored, self.flags.grow, layout)


def _with_hidden(image: Picture, marks: Any, has_search: bool) -> Any:
    """Return the marks, given the pixels that the file's own mask hides.

    Those are all filled if nothing else is marked. Otherwise only the marked ones are, in every
    band, so that they can be shown.
    """
    if marks is None:
        return None if has_search else image.hidden
    bands = tuple(axis for axis, name in enumerate(image.names) if name not in ("y", "x"))
    return marks | (image.hidden & marks.any(axis=bands, keepdims=True))


def gaps_in(image: Picture, missing: Any) -> Any:
    """Return what is marked as missing or is not finite, or None if nothing can be."""
    return any_of([missing, ~np.isfinite(image.data) if image.data.dtype.kind == "f" else None])


def any_of(marks: list[Any]) -> Any:
    marks = [each for each in marks if each is not None]
    return reduce(operator.or_, marks) if marks else None
