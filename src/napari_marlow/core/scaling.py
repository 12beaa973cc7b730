"""Convert between the image's dtype and units and the float32 working units."""

from dataclasses import dataclass

import numpy as np

#: The standard deviation of a channel in working units. It is that of a typical 8-bit photograph,
#: which the constants in the paper assume.
CONTRAST = 50.0
#: Working values are capped, so that sums of their squares stay finite in float32.
MAX_WORKING_VALUE = 1e7


def bulk(values: np.ndarray) -> tuple[float, float]:
    """Return the lowest and the highest value of a 1-D array, after trimming its extremes.

    One thousandth of the values is trimmed at each end, and at least one value if there are five or
    more.
    """
    skip = min(max(1, len(values) // 1000), (len(values) - 1) // 4)
    ends = np.partition(values, (skip, len(values) - 1 - skip))
    return ends[skip], ends[-1 - skip]


@dataclass(frozen=True)
class Scale:
    """The linear map between one channel and working units. It is robust to single outliers."""

    #: The median. It has the image's dtype, so that a large offset causes no loss of precision.
    level: np.generic
    #: Half of a working unit, in the image's units. Differences are halved because the full
    #: difference of two floats could overflow.
    half_unit: float
    #: Whether no known value is negative.
    positive: bool

    @classmethod
    def of(cls, known: np.ndarray) -> "Scale":
        """Return the scale for a channel, given a 1-D array of its known values."""
        level = np.partition(known, len(known) // 2)[len(known) // 2]
        halves = _half_difference(known, level)
        usual = np.clip(halves, *bulk(halves))
        halves = usual if usual.any() else halves
        peak = np.abs(halves).max()
        spread = peak * np.std(halves / peak) if peak else 0.0
        return cls(level, float(spread / CONTRAST), bool(known.min() >= 0))

    def to_work(self, values: np.ndarray) -> np.ndarray:
        """Convert values from the image's units to float32 working units."""
        if not self.half_unit:
            return np.zeros(values.shape, np.float32)
        with np.errstate(over="ignore"):
            work = _half_difference(values, self.level) / self.half_unit
        return np.clip(work, -MAX_WORKING_VALUE, MAX_WORKING_VALUE).astype(np.float32)

    def to_float64(self, work: np.ndarray) -> np.ndarray:
        """Convert working units to the image's units as float64, without rounding or clipping.

        float64 cannot represent all 64-bit integers. Use `from_work` for exact results.
        """
        return float(self.level) + work.astype(float) * self.half_unit * 2

    def from_work(self, work: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Convert working units to the image's units, rounded and clipped to fit ``dtype``.

        If the channel has no negative known value, the result has no negative value either.
        """
        with np.errstate(over="ignore"):
            difference = work.astype(float) * self.half_unit * 2
            if dtype.kind == "f" or self.level.dtype.kind == "f":
                return cast(self.level + difference, dtype, self.positive)
        limits = np.iinfo(dtype)
        room = [
            (0 if self.positive else limits.min) - int(self.level),
            limits.max - int(self.level),
        ]
        steps = np.clip(np.rint(difference), _towards_zero(room[0]), _towards_zero(room[1]))
        # Unsigned arithmetic wraps, so it is exact for every integer dtype, 64-bit ones too.
        size = np.abs(steps).astype(np.uint64)
        level = np.array(self.level).astype(np.uint64)
        return (level + np.where(steps < 0, -size, size)).astype(dtype)


def principal_axes(spectra: np.ndarray, count: int) -> np.ndarray:
    """Return the first ``count`` principal axes of some spectra, found by subspace iteration.

    ``spectra`` is (pixels, channels), and is not centred here. The result is (channels, count).
    """
    channels = spectra.shape[1]
    axes = np.random.default_rng(0).normal(size=(channels, min(channels, count + 8)))
    for _ in range(4):
        axes = np.linalg.qr(spectra.T @ (spectra @ axes.astype(spectra.dtype)))[0]
    scores = (spectra @ axes).astype(float)
    return axes @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :count]


def cast(values: np.ndarray, dtype: np.dtype, positive: bool) -> np.ndarray:
    """Convert floats to the nearest finite values of ``dtype``, at least 0 if ``positive``."""
    if dtype.kind == "f":
        low, high = np.finfo(dtype).min, np.finfo(dtype).max
    else:
        values = np.rint(values)
        low, high = _towards_zero(np.iinfo(dtype).min), _towards_zero(np.iinfo(dtype).max)
    return np.clip(values, 0 if positive else low, high).astype(dtype)


def _towards_zero(whole: int) -> float:
    """Return the float that is nearest to an integer without exceeding its magnitude."""
    rounded = float(whole)
    return float(np.nextafter(rounded, 0)) if abs(rounded) > abs(whole) else rounded


def _half_difference(values: np.ndarray, level: np.generic) -> np.ndarray:
    """Return ``(values - level) / 2`` as float64, without overflow in any dtype."""
    if values.dtype.kind == "f" or level.dtype.kind == "f":
        wide = np.result_type(values.dtype, level.dtype, float)
        return (values.astype(wide) / 2 - level.astype(wide) / 2).astype(float)
    wrapped = values.astype(np.uint64) - np.array(level).astype(np.uint64)
    return np.where(values >= level, wrapped / 2, -wrapped / -2)
