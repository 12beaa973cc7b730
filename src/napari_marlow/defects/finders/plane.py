"""Normalised planes with their gaps filled, and the scales that defects are compared with.

Each plane is analysed independently. Small planes are processed in batches to reduce overhead.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .filters import box_mean, median

#: The approximate size of the subsample from which a quantile is computed.
QUANTILE_SAMPLES = 2**15
#: Values are clipped at this many typical steps from the median, which keeps float32 finite.
CLIP_LIMIT = 1e7
#: The smallest scale, in typical steps between neighbours.
MIN_SCALE = 1e-3
#: A step size is taken as the detector's quantum if it occurs this many times.
MIN_QUANTUM_REPEATS = 6
#: The distance in pixels over which known values are extended into a gap.
EXTENSION_PIXELS = 3
#: Small planes are searched together, up to this many values.
PLANE_BATCH_VALUES = 2**17
#: The side, in pixels, of the median filter that estimates the scene under a thick track.
WIDE_MEDIAN_SIDE = 13


@dataclass(frozen=True)
class Planes:
    """Float32 (planes, rows, columns), each in units of its typical step between neighbours."""

    values: np.ndarray
    known: np.ndarray
    median: np.ndarray  # of 5x5 pixels
    residual: np.ndarray  # from that median, and 0 in the gaps
    # The rest are (planes, 1, 1).
    quantum: np.ndarray  # one count or photon, or a small part of the noise
    lowest: np.ndarray  # the smallest known value
    highest: np.ndarray
    dark: np.ndarray  # a low quantile of the local median; ``bright`` is a high one
    bright: np.ndarray

    @classmethod
    def batches(cls, values: np.ndarray, known: np.ndarray) -> Iterator[tuple[list[int], "Planes"]]:
        """Yield the indices and the normalised planes of each batch, skipping constant planes.

        ``values`` and the mask ``known`` are (planes, rows, columns).
        """
        size = max(PLANE_BATCH_VALUES // math.prod(values.shape[1:]), 1)
        for start in range(0, len(values), size):
            indices = range(start, min(start + size, len(values)))
            scaled = {i: each for i in indices if (each := normalise(values[i], known[i]))}
            if batch := list(scaled):
                planes, counts = map(np.array, zip(*scaled.values(), strict=True))
                yield batch, cls._of(extend_into_gaps(planes, known[batch]), known[batch], counts)

    @classmethod
    def _of(cls, values: np.ndarray, known: np.ndarray, counts: np.ndarray) -> "Planes":
        middle = median(values, (1, 5, 5))
        residual, scales = np.where(known, values - middle, 0), []
        for index, seen in enumerate(known):
            measured, scene = values[index][seen], quantiles(middle[index][seen], [0.002, 0.998])
            step = quantum(residual[index], counts[index])
            scales.append([step, measured.min(), measured.max(), *scene])
        return cls(values, known, middle, residual, *np.array(scales, "f4").T[..., None, None])

    def repaired(self, which: np.ndarray, found: np.ndarray) -> "Planes":
        """Return the planes selected by ``which``, with medians in place of ``found`` values."""
        raw, step = self.values[which], self.quantum[which]
        wide = median(median(raw, (1, 1, WIDE_MEDIAN_SIDE)), (1, WIDE_MEDIAN_SIDE, 1))
        values = np.where(found, wide, raw)
        for side in (5, 3):
            near = median(values, (1, side, side))
            # Inside a thick track, the small median is biased by undetected parts of the track.
            np.copyto(values, near, where=found & (np.abs(near - wide) < np.abs(near - raw)))
        return replace(self._of(values, self.known[which], step.ravel()), quantum=step)

    @property
    def floor(self) -> np.ndarray:
        """The constant added to a deviation, which could otherwise be 0 at low counts."""
        return 0.2 * self.quantum + MIN_SCALE

    @property
    def contrast(self) -> np.ndarray:
        """The intensity range of the scene in each plane, which is always positive."""
        return self.bright - self.dark + self.floor


def normalise(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Subtract the median and divide by the typical step between neighbouring values.

    Returns the result and the size of one count in the new units, which is 0 unless the values are
    integers. Returns None if all ``known`` values are equal.
    """
    wide = np.clip(np.where(known, values, 0), -1e300, 1e300, dtype=np.float64)
    measured = wide[known]
    steps = np.abs(np.diff(measured))
    if not steps.any():
        return None
    step, middle = quantiles(steps[steps > 0], [0.5])[0], quantiles(measured, [0.5])[0]
    with np.errstate(over="ignore"):
        scaled = np.clip((wide - middle) / step, -CLIP_LIMIT, CLIP_LIMIT).astype(np.float32)
    return np.where(known, scaled, 0), 1 / step if (measured == np.rint(measured)).all() else 0.0


def quantum(residual: np.ndarray, count: float) -> float:
    """Estimate the detector's smallest step from the residuals and the size of one ``count``.

    Single photons all have this size, and they are signal, not defects.
    """
    sizes = np.abs(residual[residual != 0])
    small = quantiles(sizes, [0.1])[0]
    return (
        small
        if np.count_nonzero(sizes <= 1.5 * small) >= MIN_QUANTUM_REPEATS
        else min(count, small)
    )


def quantiles(values: np.ndarray, fractions: list[float]) -> list[float]:
    """Return quantiles of a regular subsample of a flat array, or zeros if it is empty."""
    # An odd stride avoids sampling only a few columns when the width is a power of two.
    ordered = np.sort(values[:: len(values) // QUANTILE_SAMPLES | 1])
    return [float(ordered[int(s * len(ordered))]) if len(ordered) else 0.0 for s in fractions]


def extend_into_gaps(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Extend the ``known`` values into the gaps, so that a gap's edge is not taken for a defect."""
    for _ in range(EXTENSION_PIXELS):
        if known.all():
            break
        share = box_mean(known, 3)
        values = np.where(known, values, box_mean(values, 3) / np.maximum(share, 0.1))
        known = share > 0
    return values
