"""The detected defects as a Labels layer, which keeps the user's edits after a new search."""

import operator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Image, Labels

from ...defects.label_codes import FIXED, LINE, SPOT
from ...defects.search import Search, zeros
from ...engine.progress import Progress
from ...job.array_types import Sliceable
from ...job.derived import blocks, combined, read
from ...job.layout import Box
from .painting import labels_on
from .request import Request

if TYPE_CHECKING:
    import zarr

#: The label of the values that were masked before the search.
MARKED = 4
COLOURS = {0: "transparent", SPOT: "red", LINE: "orange", FIXED: "magenta", None: "cyan"}
#: The side of a chunk, in pixels, for labels that are too large to keep uncompressed.
CHUNK = 512


@dataclass(frozen=True)
class Detections:
    """The result of a search, as arrays with the image layer's shape without a colour axis."""

    labels: "np.ndarray | zarr.Array"  # The Labels layer's data, which the user can edit.
    untouched: "np.ndarray | zarr.Array"  # A copy without the edits since this search.
    edited: "np.ndarray | zarr.Array"  # Non-zero where the user edited before this search.
    found: "np.ndarray | zarr.Array"  # The labels that the search itself gave.
    counts: list[int]  # The number of values with each label, and of uncertain values.
    pixels: list[int]  # The number of pixels that have each label in any channel.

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
        """Return a boolean array of the values that the user marked in addition."""
        labels, found = np.asarray(self.labels[...]), np.asarray(self.found[...])
        return (labels == MARKED) | ((labels != 0) & (found == 0))

    def rejected(self) -> np.ndarray:
        """Return a boolean array of the detected values that the user erased."""
        return (np.asarray(self.labels[...]) == 0) & (np.asarray(self.found[...]) != 0)

    def layer(self, source: Image) -> Labels:
        """Return the labels as a layer that is aligned with the image layer ``source``."""
        layer = labels_on(source, self.labels, "defects", colormap=COLOURS, opacity=1)
        layer.brush_size, layer.selected_label = 3, MARKED
        return layer


def find(request: Request, sensitivity: float, progress: Progress) -> Detections:
    """Search a request's image for defects. Masked values are skipped, and stay marked."""
    options = request.options | {"ignore": combined(operator.or_, request.mask, request.ignore)}
    search = Search.create(request.image, **options, sensitivity=sensitivity)
    found, counts = search.compute(progress, compress=True)
    shared = request.shared_axis
    shape = tuple(n for axis, n in enumerate(found.shape) if axis != shared)
    chunks = tuple(min(n, CHUNK) if axis >= len(shape) - 2 else 1 for axis, n in enumerate(shape))
    labels, untouched, edited, own = (zeros(shape, chunks, compress=True) for _ in range(4))
    channels, pixels = request.channel_axis if shared is None else None, np.zeros(FIXED + 1, int)

    def part_of(array: Sliceable, box: Box) -> np.ndarray:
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
