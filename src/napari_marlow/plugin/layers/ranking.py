"""Group the labelled values of a search into defects, and sort them by their contrast."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from ...defects.label_codes import FIXED
from ...engine.progress import Progress
from ...job.array_types import Sliceable
from ...job.derived import blocks, read, with_margins
from .request import Request

#: Only this many of the strongest values are grouped, which limits the time and the memory.
MAX_RANKED_VALUES = 200_000
#: A value is compared with the ring of pixels at this distance, which lies outside a thin track.
RING = 2


@dataclass(frozen=True)
class Defect:
    """A connected group of labelled values.

    ``indices`` has the shape (values, axes of the layer), with the strongest value first.
    """

    indices: np.ndarray
    #: How far the strongest lies above its surroundings, in the image's units. It may be negative.
    excess: float


def ranked(request: Request, labels: Sliceable, progress: Progress) -> list[Defect]:
    """Return the defects in a Labels layer's data, strongest first."""
    shared = request.shared_axis
    plane = [axis - (shared == 0) for axis in request.plane]
    indices, excess = np.empty((0, len(labels.shape)), int), np.empty(0)
    for box in blocks(labels.shape):
        progress(0, 1)
        outer, inner = with_margins(box, dict.fromkeys(plane, RING), labels.shape)
        marks = read(labels, outer)
        found = np.argwhere((marks[inner] > 0) & (marks[inner] <= FIXED))
        if not len(found):
            continue
        found += [part.start for part in inner]
        if shared is None:
            channels = read(request.image, outer)[None]
        else:
            whole = (*outer[:shared], slice(0, request.image.shape[shared]), *outer[shared:])
            channels = np.moveaxis(read(request.image, whole), shared, 0)
        each = np.array([_excess(values, marks, found, plane) for values in channels])
        strongest = np.take_along_axis(each, np.abs(each).argmax(axis=0)[None], 0)[0]
        indices = np.concatenate([indices, found + [part.start for part in outer]])
        excess = np.concatenate([excess, strongest])
        order = np.argsort(-np.abs(excess), kind="stable")[:MAX_RANKED_VALUES]
        indices, excess = indices[order], excess[order]
    return _grouped(indices, excess) if len(indices) else []


def _excess(
    values: np.ndarray, marks: np.ndarray, found: np.ndarray, plane: Sequence[int]
) -> np.ndarray:
    """Return each detected value minus the median of its unlabelled neighbours in the plane."""
    around = []
    for steps in itertools.product((-RING, 0, RING), repeat=2):
        at = found.copy()
        at[:, plane] += steps
        index = tuple(np.clip(at, 0, np.array(values.shape) - 1).T)
        around.append(np.where(marks[index] == 0, values[index], np.nan))
    with warnings.catch_warnings(action="ignore"):  # A blank frame has no unlabelled value.
        return np.nan_to_num(values[tuple(found.T)] - np.nanmedian(np.array(around, float), axis=0))


def _grouped(indices: np.ndarray, excess: np.ndarray) -> list[Defect]:
    """Group the values that touch. Both the values and the groups are ordered strongest first."""
    pairs = KDTree(indices).query_pairs(1, p=np.inf, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(indices),) * 2)
    groups = csgraph.connected_components(links, directed=False)[1]
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    return [Defect(indices[m], float(excess[m[0]])) for m in sorted(members, key=lambda m: m[0])]
