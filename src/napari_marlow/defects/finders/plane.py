"""One plane, freed of its units and its gaps, with the scales against which a defect is judged."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Plane:
    """Float32 (rows, columns), in units of the typical step between neighbours."""

    values: np.ndarray
    known: np.ndarray
    median: np.ndarray  # of 5x5 pixels
    residual: np.ndarray  # from that median, and 0 in the gaps
    quantum: float  # one count or photon, or a small part of the noise
    lowest: float  # of the values, as is the next
    highest: float
    dark: float  # of the scene, as is the next
    bright: float

    @classmethod
    def of(cls, values: np.ndarray, known: np.ndarray) -> "Plane | None":
        """None for a plane in which nothing can stand out."""
        if min(values.shape) < 3 or (scaled := without_units(values, known)) is None:
            return None
        values, count = scaled
        measured, values = values[known], bridged(values, known)
        middle = median(values, (5, 5))
        residual = np.where(known, values - middle, 0)
        dark, bright = quantiles(middle[known], [0.002, 0.998])
        extremes = float(measured.min()), float(measured.max())
        return cls(
            values, known, middle, residual, quantum(residual, count), *extremes, dark, bright
        )

    @property
    def floor(self) -> float:
        """What is added to a spread, which is 0 where the counts are few."""
        return 0.2 * self.quantum + TINY

    @property
    def contrast(self) -> float:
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
