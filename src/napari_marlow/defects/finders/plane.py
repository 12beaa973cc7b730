"""Planes, freed of their units and gaps, with the scales against which a defect is judged.

Each is judged by itself. Small ones come several at a time, which saves calls.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .filters import box_mean, median

#: The most values from which a quantile is taken.
SAMPLE = 2**15
#: Values are cut off this many typical steps from the middle, which keeps float32 finite.
FARTHEST = 1e7
#: The least scale, in typical steps between neighbours.
TINY = 1e-3
#: A size of step is the detector's quantum once it has been seen this often.
REPEATS = 6
#: Pixels by which the known values are continued into a gap.
BRIDGED = 3
#: Small planes are searched together, up to this many values.
TOGETHER = 2**17
#: The side of the window whose median stands for the scene under a thick track.
WIDE = 13


@dataclass(frozen=True)
class Planes:
    """Float32 (planes, rows, columns), in units of each one's typical step between neighbours."""

    values: np.ndarray
    known: np.ndarray
    median: np.ndarray  # of 5x5 pixels
    residual: np.ndarray  # from that median, and 0 in the gaps
    # The rest are (planes, 1, 1).
    quantum: np.ndarray  # one count or photon, or a small part of the noise
    lowest: np.ndarray  # of the values, as is the next
    highest: np.ndarray
    dark: np.ndarray  # of the scene, as is the next
    bright: np.ndarray

    @classmethod
    def batches(cls, values: np.ndarray, known: np.ndarray) -> Iterator[tuple[list[int], "Planes"]]:
        """A few planes at a time, with their indices. Those of one value are left out."""
        size = max(TOGETHER // math.prod(values.shape[1:]), 1)
        for start in range(0, len(values), size):
            indices = range(start, min(start + size, len(values)))
            scaled = {i: each for i in indices if (each := without_units(values[i], known[i]))}
            if some := list(scaled):
                planes, counts = map(np.array, zip(*scaled.values(), strict=True))
                yield some, cls._of(bridged(planes, known[some]), known[some], counts)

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
        """Some of the planes, with their ``found`` values replaced by medians."""
        raw, step = self.values[which], self.quantum[which]
        wide = median(median(raw, (1, 1, WIDE)), (1, WIDE, 1))
        values = np.where(found, wide, raw)
        for side in (5, 3):
            near = median(values, (1, side, side))
            # Within a thick track, the near median is itself part of what has yet to be found.
            np.copyto(values, near, where=found & (np.abs(near - wide) < np.abs(near - raw)))
        return replace(self._of(values, self.known[which], step.ravel()), quantum=step)

    @property
    def floor(self) -> np.ndarray:
        """What is added to a spread, which is 0 where the counts are few."""
        return 0.2 * self.quantum + TINY

    @property
    def contrast(self) -> np.ndarray:
        return self.bright - self.dark + self.floor


def without_units(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Values about their median, in typical steps, and one count if they are whole numbers."""
    wide = np.clip(np.where(known, values, 0), -1e300, 1e300, dtype=np.float64)
    measured = wide[known]
    steps = np.abs(np.diff(measured))
    if not steps.any():
        return None
    step, middle = quantiles(steps[steps > 0], [0.5])[0], quantiles(measured, [0.5])[0]
    with np.errstate(over="ignore"):
        scaled = np.clip((wide - middle) / step, -FARTHEST, FARTHEST).astype(np.float32)
    return np.where(known, scaled, 0), 1 / step if (measured == np.rint(measured)).all() else 0.0


def quantum(residual: np.ndarray, count: float) -> float:
    """The size of the smallest steps. Single photons are all alike, and they are the signal."""
    sizes = np.abs(residual[residual != 0])
    small = quantiles(sizes, [0.1])[0]
    return small if np.count_nonzero(sizes <= 1.5 * small) >= REPEATS else min(count, small)


def quantiles(values: np.ndarray, shares: list[float]) -> list[float]:
    """Of an even sample of a flat array, and 0 if it is empty."""
    # An odd stride doesn't keep to a few columns of a detector whose width is a power of two.
    ordered = np.sort(values[:: len(values) // SAMPLE | 1])
    return [float(ordered[int(s * len(ordered))]) if len(ordered) else 0.0 for s in shares]


def bridged(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Planes with their gaps filled from the rim, so that a gap's edge doesn't stand out."""
    for _ in range(BRIDGED):
        if known.all():
            break
        share = box_mean(known, 3)
        values = np.where(known, values, box_mean(values, 3) / np.maximum(share, 0.1))
        known = share > 0
    return values
