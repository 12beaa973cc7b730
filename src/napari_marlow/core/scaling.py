"""Between the caller's dtype and units and the float32 working units."""

from dataclasses import dataclass

import numpy as np

#: A channel's standard deviation in working units: that of a typical 8-bit photograph, which is
#: what the paper's constants assume.
CONTRAST = 50.0
#: Working values are capped, so that sums of their squares stay finite in float32.
LIMIT = 1e7


def bulk(values: np.ndarray) -> tuple[float, float]:
    """The range of some values, less the most extreme thousandth, and at least one, at each end."""
    skip = min(max(1, len(values) // 1000), (len(values) - 1) // 4)
    ends = np.partition(values, (skip, len(values) - 1 - skip))
    return ends[skip], ends[-1 - skip]


@dataclass(frozen=True)
class Scale:
    """The map for one channel. No single value has a say in it."""

    #: The median, in the image's own dtype, so that an offset costs no precision.
    level: np.generic
    #: Half a working unit in the image's units; whole differences of floats could overflow.
    half_unit: float
    #: Whether no known value is negative.
    positive: bool

    @classmethod
    def of(cls, known: np.ndarray) -> "Scale":
        level = np.partition(known, len(known) // 2)[len(known) // 2]
        halves = _half_difference(known, level)
        usual = np.clip(halves, *bulk(halves))
        halves = usual if usual.any() else halves
        peak = np.abs(halves).max()
        spread = peak * np.std(halves / peak) if peak else 0.0
        return cls(level, float(spread / CONTRAST), bool(known.min() >= 0))

    def to_work(self, values: np.ndarray) -> np.ndarray:
        if not self.half_unit:
            return np.zeros(values.shape, np.float32)
        with np.errstate(over="ignore"):
            work = _half_difference(values, self.level) / self.half_unit
        return np.clip(work, -LIMIT, LIMIT).astype(np.float32)

    def plain(self, work: np.ndarray) -> np.ndarray:
        """In the image's units, as float64, which is too coarse for some 64-bit integers."""
        return float(self.level) + work.astype(float) * self.half_unit * 2

    def from_work(self, work: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Rounded and clipped to what the dtype holds, and to zero if the channel is positive."""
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
        return (np.array(self.level).astype(np.uint64) + np.where(steps < 0, -size, size)).astype(
            dtype
        )


def principal_axes(spectra: np.ndarray, count: int) -> np.ndarray:
    """The strongest (channels, count) directions of (pixels, channels), by subspace iteration."""
    channels = spectra.shape[1]
    axes = np.random.default_rng(0).normal(size=(channels, min(channels, count + 8)))
    for _ in range(4):
        axes = np.linalg.qr(spectra.T @ (spectra @ axes.astype(spectra.dtype)))[0]
    scores = (spectra @ axes).astype(float)
    return axes @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :count]


def cast(values: np.ndarray, dtype: np.dtype, positive: bool) -> np.ndarray:
    """Floats as the nearest finite values of a dtype."""
    if dtype.kind == "f":
        low, high = np.finfo(dtype).min, np.finfo(dtype).max
    else:
        values = np.rint(values)
        low, high = _towards_zero(np.iinfo(dtype).min), _towards_zero(np.iinfo(dtype).max)
    return np.clip(values, 0 if positive else low, high).astype(dtype)


def _towards_zero(whole: int) -> float:
    """The nearest float that is no larger in size."""
    rounded = float(whole)
    return float(np.nextafter(rounded, 0)) if abs(rounded) > abs(whole) else rounded


def _half_difference(values: np.ndarray, level: np.generic) -> np.ndarray:
    if values.dtype.kind == "f" or level.dtype.kind == "f":
        wide = np.result_type(values.dtype, level.dtype, float)
        return (values.astype(wide) / 2 - level.astype(wide) / 2).astype(float)
    wrapped = values.astype(np.uint64) - np.array(level).astype(np.uint64)
    return np.where(values >= level, wrapped / 2, -wrapped / -2)
