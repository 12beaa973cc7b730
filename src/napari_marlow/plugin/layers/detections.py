"""The defects of a request as a Labels layer, which keeps its edits through a new search."""

import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Labels

from ...defects.label_codes import FIXED, LINE, SPOT
from ...defects.search import Search, zeros
from ...engine.progress import Progress
from ...job.derived import blocks, combined, read
from ...job.layout import Box
from .painting import labels_on
from .request import Request

#: The label of what the mask held before the search.
MARKED = 4
COLOURS = {0: "transparent", SPOT: "red", LINE: "orange", FIXED: "magenta", None: "cyan"}
#: Pixels a side in a chunk of labels that are too many to hold uncompressed.
CHUNK = 512


@dataclass(frozen=True)
class Detections:
    """Arrays with the shape of the image layer, less any colour axis."""

    labels: Any  # For the Labels layer, and so open to edits.
    untouched: Any  # A copy that is not.
    edited: Any  # Non-zero where the user had the last word before this search.
    found: Any  # What the search itself labelled.
    counts: list[int]  # Of the values that have each label, or were left in doubt.
    pixels: list[int]  # Of the pixels that have each label, in any channel.

    def written_into(self, earlier: "Detections") -> "Detections":
        """Put the labels into an earlier search's array, except where the user has edited that.

        Its layer then keeps its undo history, which a new array or a lock would clear.
        """
        for box in blocks(self.labels.shape):
            now = earlier.labels[box]
            edited = (earlier.edited[box] != 0) | (now != earlier.untouched[box])
            self.edited[box] = edited
            earlier.labels[box] = self.untouched[box] = np.where(edited, now, self.labels[box])
        return replace(self, labels=earlier.labels)

    def added(self) -> np.ndarray:
        """Return what the user has marked, beyond what was found."""
        labels = self.labels[...]
        return (labels == MARKED) | ((labels != 0) & (self.found[...] == 0))

    def rejected(self) -> np.ndarray:
        """Return what was found, and then erased by the user."""
        return (self.labels[...] == 0) & (self.found[...] != 0)

    def layer(self, source: Any) -> Labels:
        """A layer that lies on the image's."""
        layer = labels_on(source, self.labels, "defects", colormap=COLOURS, opacity=1)
        layer.brush_size, layer.selected_label = 3, MARKED
        return layer


def find(request: Request, sensitivity: float, progress: Progress) -> Detections:
    """Search a request's image. What its mask marks is not searched, and stays marked."""
    options = request.options | {"ignore": combined(operator.or_, request.mask, request.ignore)}
    search = Search.create(request.image, **options, sensitivity=sensitivity)
    found, counts = search.compute(progress, compress=True)
    shared = request.shared_axis
    shape = tuple(n for axis, n in enumerate(found.shape) if axis != shared)
    chunks = tuple(min(n, CHUNK) if axis >= len(shape) - 2 else 1 for axis, n in enumerate(shape))
    labels, untouched, edited, own = (zeros(shape, chunks, compress=True) for _ in range(4))
    channels, pixels = request.channel_axis if shared is None else None, np.zeros(FIXED + 1, int)

    def part_of(array: Any, box: Box) -> np.ndarray:
        if shared is None:
            return read(array, box)
        return read(array, (*box[:shared], slice(0, found.shape[shared]), *box[shared:])).max(
            shared
        )

    for box in blocks(shape, keep=channels):
        progress(1, 1)
        own[box] = part = part_of(found, box)
        by_pixel = part if channels is None else part.max(channels)
        pixels += np.bincount(by_pixel[by_pixel > 0], minlength=FIXED + 1)
        if request.mask is not None:
            part = np.where(part_of(request.mask, box), np.uint8(MARKED), part)
        labels[box] = untouched[box] = part
    return Detections(labels, untouched, edited, own, counts, pixels.tolist())
