"""The flags that say what is missing, and what is to be left alone."""

import operator
from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ..io import formats, masks
from ..io.picture import Picture
from ..job.layout import Layout


@dataclass(frozen=True)
class Marking:
    """Each method gives a boolean array of the image's rank, or None if no flag marks anything."""

    arguments: Namespace
    mask: Picture | None
    ignore: Picture | None

    @classmethod
    def read(cls, arguments: Namespace) -> "Marking":
        paths = arguments.mask, arguments.ignore
        return cls(arguments, *(None if path is None else formats.read(path) for path in paths))

    @property
    def files(self) -> list[Path]:
        return [file for mask in (self.mask, self.ignore) if mask for file in mask.files]

    def missing(self, image: Picture, layout: Layout) -> Any:
        values = self.arguments.missing_value
        marks = [masks.from_value(image, value) for value in values]
        if self.mask is not None:
            marks.append(masks.from_file(self.mask, image, layout, self.arguments.invert_mask))
        if not values and image.nodata is not None:
            with suppress(ValueError):  # A declared value that the dtype can't hold marks nothing.
                marks.append(masks.from_value(image, str(image.nodata)))
        return any_of(marks)

    def ignored(self, image: Picture, layout: Layout, missing: Any) -> Any:
        marks = [masks.from_value(image, value) for value in self.arguments.ignore_value]
        if self.ignore is not None:
            marks.append(masks.from_file(self.ignore, image, layout, invert=False))
        if (width := self.arguments.max_width) is not None:
            unknown = ~np.isfinite(image.data) if image.data.dtype.kind == "f" else None
            if (gaps := any_of([missing, unknown])) is not None:
                marks.append(masks.wider_than(gaps, width, layout))
        if getattr(self.arguments, "denoise", False) and image.alpha:
            marks.append(masks.opacity(image))
        return any_of(marks)


def any_of(marks: list[Any]) -> Any:
    marks = [each for each in marks if each is not None]
    return reduce(operator.or_, marks) if marks else None
