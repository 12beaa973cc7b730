"""The defects of a request as a Labels layer, which keeps its edits through a new search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Labels

from ...defects.kinds import FIXED, LINE, SPOT
from ...defects.search import Search, zeros
from ...engine.progress import Progress
from ...job.derived import Derived, blocks, read, shape_of
from ...job.layout import Box
from .choosing import labels_on
from .request import Request

#: The label of what the mask held before the search.
MARKED = 4
COLOURS = {0: "transparent", SPOT: "red", LINE: "orange", FIXED: "magenta", None: "cyan"}
#: Pixels a side in a chunk of labels that are too many to hold uncompressed.
CHUNK = 512


@dataclass(frozen=True)
class Finds:
    """Arrays with the shape of the image layer, less any colour axis."""

    labels: Any  # For the Labels layer, and so open to edits.
    untouched: Any  # A copy that is not.
    edited: Any  # Non-zero where the user had the last word before this search.
    counts: list[int]

    def layer(self, source: Any) -> Labels:
        """A layer that lies on the image's."""
        layer = labels_on(source, self.labels, "defects", colormap=COLOURS, opacity=1)
        layer.brush_size, layer.selected_label = 3, MARKED
        return layer


def find(request: Request, sensitivity: float, last: Finds | None, progress: Progress) -> Finds:
    """Search a request's image. What its mask marks is not searched, and stays marked."""
    options = request.options | {"ignore": _either(request.mask, request.ignore)}
    search = Search.create(request.image, **options, sensitivity=sensitivity)
    found, counts = search.compute(progress, compress=True)
    shared = request.shared_axis
    shape = tuple(n for axis, n in enumerate(found.shape) if axis != shared)
    chunks = tuple(min(n, CHUNK) if axis >= len(shape) - 2 else 1 for axis, n in enumerate(shape))
    labels, untouched, edited = (zeros(shape, chunks, compress=True) for _ in range(3))

    def part_of(array: Any, box: Box) -> np.ndarray:
        if shared is None:
            return read(array, box)
        return read(array, (*box[:shared], slice(0, found.shape[shared]), *box[shared:])).max(
            shared
        )

    for box in blocks(shape):
        progress(1, 1)
        part = part_of(found, box)
        if request.mask is not None:
            part = np.where(part_of(request.mask, box), np.uint8(MARKED), part)
        if last is not None:
            now = last.labels[box]
            edited[box] = theirs = (last.edited[box] != 0) | (now != last.untouched[box])
            part = np.where(theirs, now, part)
        labels[box] = untouched[box] = part
    return Finds(labels, untouched, edited, counts)


def _either(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    shape = np.broadcast_shapes(first.shape, second.shape)
    return Derived(
        shape,
        np.dtype(bool),
        lambda box: np.broadcast_to(read(first, box) | read(second, box), shape_of(box)),
    )
