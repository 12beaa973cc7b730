"""ImageJ's regions of interest, one in a .roi file or many in a .zip, through roifile."""

import zipfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from roifile import ROI_TYPE, ImagejRoi
from scipy import ndimage
from skimage import draw

from ...job.array_types import Array
from ...job.derived import shape_of
from ...job.layout import Box, Layout
from ..picture import Picture
from .drawing import axis_number, drawn

#: A .zip file that unpacks to more bytes than this is assumed not to be a set of ROIs.
MAX_ZIP_BYTES = 2**28
_LINES = (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE, ROI_TYPE.ANGLE)


@dataclass(frozen=True)
class Regions:
    """A set of ImageJ regions of interest."""

    rois: list[ImagejRoi]

    def draw(self, image: Picture, layout: Layout) -> Array:
        """Return a boolean mask with each region on its own plane, or on all if it names none."""
        planes = [_plane_of(roi, image, layout) for roi in self.rois]
        rows, columns = (image.names.index(name) for name in "yx")
        shape = layout.shape[rows], layout.shape[columns]
        outlines = [_outline(roi) for roi in self.rois]
        if not any((o.high > 0).all() and (o.low < shape).all() for o in outlines):
            raise ValueError(
                f"its regions all lie outside the image, of shape {layout.shape}. "
                "Check that they were drawn on this image."
            )

        def marks_in(box: Box) -> np.ndarray:
            marks = np.zeros(shape_of(box), bool)
            for outline, plane in zip(outlines, planes, strict=True):
                if all(box[axis].start <= at < box[axis].stop for axis, at in plane.items()):
                    index: dict[int, int | np.ndarray] = {
                        a: at - box[a].start for a, at in plane.items()
                    }
                    index[rows], index[columns] = _pixels(outline, (box[rows], box[columns]))
                    marks[tuple(index.get(axis, slice(None)) for axis in range(marks.ndim))] = True
            return marks

        return drawn(layout, {axis for plane in planes for axis in plane}, marks_in)


class _Outline(NamedTuple):
    """A region's paths as (rows, columns), its line's width, and the corners of its bounds."""

    roi: ImagejRoi
    paths: list[np.ndarray]
    width: float
    low: np.ndarray
    high: np.ndarray


def read(path: Path) -> Regions:
    """Read the regions in a .roi file, or in a .zip file of .roi files."""
    if path.suffix.lower() == ".roi":
        contents = [path.read_bytes()]
    else:
        with zipfile.ZipFile(path) as packed:
            members = [
                member
                for member in packed.infolist()
                if member.filename.lower().endswith(".roi") and "__MACOSX" not in member.filename
            ]
            if not members or sum(member.file_size for member in members) > MAX_ZIP_BYTES:
                raise ValueError("it is not a set of ImageJ's .roi files. Save them in ImageJ.")
            contents = [packed.read(member) for member in members]
    return Regions([ImagejRoi.frombytes(content) for content in contents])


def _plane_of(roi: ImagejRoi, image: Picture, layout: Layout) -> dict[int, int]:
    """Return the index of a ROI's plane along each axis, from 0. ImageJ counts from 1."""
    given = {"c": roi.c_position, "z": roi.z_position, "t": roi.t_position}
    given = {letter: index_from_1 for letter, index_from_1 in given.items() if index_from_1 > 0}
    others = [
        a for a, n in enumerate(layout.shape) if n > 1 and image.names[a] not in ("y", "x", "s")
    ]
    lengths = [layout.shape[axis] for axis in others]
    if given:
        # ImageJ stores all three positions, and uses 1 for an axis that the image lacks.
        given = {
            k: index_from_1
            for k, index_from_1 in given.items()
            if index_from_1 > 1 or k in image.names
        }
        plane = {
            axis_number(k, image, layout, given): index_from_1 - 1
            for k, index_from_1 in given.items()
        }
    elif others and 0 < roi.position <= np.prod(lengths):
        plane = dict(
            zip(others, map(int, np.unravel_index(roi.position - 1, lengths)), strict=True)
        )
    else:
        plane = {others[0]: int(np.prod(lengths))} if others and roi.position > 0 else {}
    found = {axis: index for axis, index in plane.items() if axis in others and axis is not None}
    if any(index >= layout.shape[axis] for axis, index in found.items()):
        raise ValueError(
            f"the region {roi.name!r} is tied to a plane that the image doesn't have. "
            "Remove it, or clear its position."
        )
    return found


def _outline(roi: ImagejRoi) -> _Outline:
    paths = [np.asarray(path, float)[:, ::-1] for path in roi.coordinates(multi=True)]
    width = max(roi.float_stroke_width or roi.stroke_width, 1) if roi.roitype in _LINES else 1
    points = np.concatenate(paths)
    if not np.isfinite(points).all() or max(np.abs(points).max(), width) > 2**20:
        raise ValueError(f"the region {roi.name!r} has impossible coordinates. Draw it again.")
    low, high = np.floor(points.min(axis=0) - width), np.ceil(points.max(axis=0) + width + 1)
    return _Outline(roi, paths, width, low.astype(int), high.astype(int))


def _pixels(outline: _Outline, window: Box) -> tuple[np.ndarray, ...]:
    """Return a region's rows and columns within a window. An outline runs along pixels' edges."""
    roi, paths, width, low, high = outline
    starts, stops = np.array([[part.start, part.stop] for part in window]).T
    margin = min(int(width), 1024)  # A wide line reaches in from beyond the window.
    low = np.clip(low, starts - margin, stops + margin)
    size, points = tuple(np.clip(high, low, stops + margin) - low), np.concatenate(paths)
    if not all(size):
        return np.empty(0, int), np.empty(0, int)
    inside = np.zeros(size, bool)
    if roi.roitype in (ROI_TYPE.POINT, *_LINES):
        # A point, or a line's vertex, is given as the middle of its pixel.
        ends = np.floor(points + 0.5).astype(int) - low
        if roi.roitype in _LINES and len(ends) > 1:
            ends = np.hstack([draw.line(*a, *b) for a, b in pairwise(ends)]).T
        inside[tuple(ends[((ends >= 0) & (ends < size)).all(axis=1)].T)] = True
        if width > 1 and inside.any():
            inside = ndimage.distance_transform_edt(~inside) <= width / 2
    elif roi.roitype == ROI_TYPE.OVAL and not roi.composite:
        radii = (roi.bottom - roi.top) / 2, (roi.right - roi.left) / 2
        middle = np.add((roi.top, roi.left), radii) - 0.5 - low
        inside[draw.ellipse(middle[0], middle[1], *radii, shape=size)] = True
    else:
        for path in paths:  # A path within another is a hole.
            rows, columns = (path - low - 0.4999).T
            inside[draw.polygon(rows, columns, size)] ^= True
    found = np.argwhere(inside) + low
    return tuple((found[((found >= starts) & (found < stops)).all(axis=1)] - starts).T)
