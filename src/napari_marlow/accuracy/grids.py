"""Corrections for masks that are regular grids.

On such a grid, a hidden pixel is always further from the known pixels than a missing one is.
Arrays have shape (planes, channels, rows, columns).
"""

import numpy as np
from scipy import fft, ndimage

from ..core.geometry import PLANE, distance_to_known
from ..core.spline import interpolate

#: A mask is a regular grid if its period is at most this many pixels and repeats this many times.
LONGEST_PERIOD, FEWEST_PERIODS = 8, 12
#: The power spectrum of a typical image is proportional to ``frequency ** -SPECTRAL_SLOPE``.
SPECTRAL_SLOPE = 3.3


def on_coarser_grid(
    values: np.ndarray, missing: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a smaller image made of one known pixel per period, and the mask cropped to fit it.

    Return None if ``missing`` is not a regular grid, marks under 40% of the values, or marks a
    whole plane.
    """
    down, across = (_period(np.moveaxis(missing, axis, 0)) for axis in PLANE)
    if not (down and across) or missing.mean() < 0.4 or missing.all(PLANE).any():
        return None
    rows, columns = missing.shape[2] // down, missing.shape[3] // across
    coarse = np.empty((*values.shape[:2], rows, columns), values.dtype)
    for index in np.ndindex(values.shape[:2]):
        top, left = np.argwhere(~missing[index])[0]
        coarse[index] = values[index][top::down, left::across][:rows, :columns]
    return coarse, missing[..., :rows, :columns]


def _period(lines: np.ndarray) -> int | None:
    steps = range(1, min(LONGEST_PERIOD, len(lines) // FEWEST_PERIODS) + 1)
    return next((step for step in steps if np.array_equal(lines[step:], lines[:-step])), None)


def grid_correction(values: np.ndarray, missing: np.ndarray, hidden: np.ndarray) -> float:
    """Return the ratio of the squared error at a grid's missing pixels to that at hidden pixels.

    The ratio depends on detail finer than the grid, which was never measured. So the result is the
    geometric mean of two guesses. One is the ratio for a typical image. The other adjusts that
    ratio by how fast this image's error grows when the nearest known pixels are hidden too.
    """
    index = np.unravel_index(hidden.sum(PLANE).argmax(), hidden.shape[:2])
    gaps, scored = missing[index], hidden[index]
    reach = np.median(distance_to_known((gaps | scored)[None, None], jointly=False)[0, 0][scored])
    ring = ndimage.distance_transform_edt(~scored) <= 1.01 * reach

    def error(plane: np.ndarray, absent: np.ndarray, where: np.ndarray) -> float:
        filled = interpolate(np.where(absent, 0.0, plane), absent)
        return float(np.mean((filled - plane)[where] ** 2))

    def growth(plane: np.ndarray) -> float:
        near = error(plane, gaps | scored, scored)
        return max(error(plane, gaps | ring, scored) / near, 1) if near else 1

    typical = _typical_image(gaps.shape)
    correction = error(typical, gaps, gaps) / error(typical, gaps | scored, scored)
    if (gaps | ring).all() or (usual := growth(typical)) == 1:
        return correction
    return correction ** ((1 + np.log(growth(values[index].astype(float))) / np.log(usual)) / 2)


def _typical_image(shape: tuple[int, ...]) -> np.ndarray:
    frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1])) + 0.01
    noise = np.random.default_rng(0).normal(size=shape)
    return fft.ifft2(fft.fft2(noise) * frequency ** (-SPECTRAL_SLOPE / 2)).real
