"""Regular grids, on which a hidden pixel is always further from known ones than a missing one is.

Arrays are (planes, channels, rows, columns).
"""

import numpy as np
from scipy import fft, ndimage

from ..core.geometry import PLANE, distance_to_known
from ..core.spline import interpolate

#: The longest period of a regular grid, and the fewest periods that make one.
LONGEST_PERIOD, FEWEST_PERIODS = 8, 12
#: A typical image's power falls as spatial frequency to this power.
SPECTRAL_SLOPE = 3.3


def on_coarser_grid(
    values: np.ndarray, missing: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """For a regular grid, one known pixel of each period as a whole image, and the same mask."""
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
    """The squared error between a grid's pixels, as a multiple of that at its hidden pixels.

    It depends on detail finer than the grid, which was never measured. So it is taken halfway
    between a typical image's, and that adjusted by how fast this image's error grows when the
    nearest known pixels are hidden too.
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
