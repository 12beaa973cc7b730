"""The methods compared. Each takes a case and returns the completed image."""

import math
import time
from functools import partial

import cv2
import numpy as np
from scipy.interpolate import griddata
from skimage.restoration import inpaint_biharmonic

from napari_marlow import Settings, complete


def plane_by_plane(fill, case):
    axis = case.stack_axis if case.channel_axis is None else case.channel_axis
    if axis is None:
        return fill(case.damaged, case.mask)
    planes = zip(np.moveaxis(case.damaged, axis, 0), np.moveaxis(case.mask, axis, 0), strict=True)
    return np.stack([fill(plane, mask) for plane, mask in planes], axis)


def biharmonic(plane, mask):
    return inpaint_biharmonic(plane.astype(float), mask.copy())  # it refuses a read-only mask


def linear(plane, mask):
    known = np.argwhere(~mask), plane[~mask]
    result = plane.astype(float)
    result[mask] = griddata(*known, np.argwhere(mask))
    outside = np.isnan(result)
    result[outside] = griddata(*known, np.argwhere(outside), "nearest")
    return result


def _in_8_bits(fill, plane, mask):
    """OpenCV's fills are made for 8 bits. The known values are put back afterwards."""
    low, span = 0.0, 255.0
    if plane.dtype != np.uint8:
        low, span = float(plane[~mask].min()), float(np.ptp(plane[~mask].astype(float)))
    scaled = np.rint(np.where(mask, 0, plane - low) * 255 / span).astype(np.uint8, order="C")
    return np.where(mask, fill(scaled, mask) * (span / 255) + low, plane)


def telea(plane, mask):
    return cv2.inpaint(plane, mask.astype(np.uint8, order="C"), 3, cv2.INPAINT_TELEA)


def fsr(plane, mask):
    result = np.empty_like(plane)
    known = (~mask).astype(np.uint8, order="C") * 255
    cv2.xphoto.inpaint(plane, known, result, cv2.xphoto.INPAINT_FSR_FAST)
    return result


def marlow(case, **options):
    axes = {"channel_axis": case.channel_axis, "stack_axis": case.stack_axis}
    return complete(case.damaged, case.mask, **axes, **options)


PEERS = {
    "linear": partial(plane_by_plane, linear),
    "biharmonic": partial(plane_by_plane, biharmonic),
    "telea": partial(plane_by_plane, partial(_in_8_bits, telea)),
    "fsr": partial(plane_by_plane, partial(_in_8_bits, fsr)),
}
METHODS = dict(PEERS)
for preset in ("fast", "balanced", "best", "paper"):
    METHODS[preset] = partial(marlow, preset=preset)
    METHODS[f"{preset}-no-ar"] = partial(marlow, preset=preset, settings=Settings(mu=math.inf))
    METHODS[f"{preset}-separate"] = partial(plane_by_plane, partial(complete, preset=preset))


def timed(method, case):
    """The result and the seconds. An integer image is rounded, whichever method filled it."""
    start = time.perf_counter()
    result = METHODS[method](case)
    seconds = time.perf_counter() - start
    return (result if case.truth.dtype.kind == "f" else np.rint(result)), seconds


def warm_up(preset="fast"):
    """Compile or load the kernels, so that no timing includes that."""
    image = np.random.default_rng(0).random((3, 24, 24))
    complete(image, image < 0.5, channel_axis=0, preset=preset, settings=Settings(iterations=1))
