"""Photon counts of a few to a pixel, whose sum must survive both the fill and its rounding."""

import zlib
from dataclasses import dataclass

import numpy as np

from ..filters import local_mean
from ..scaling import cast
from ..settings import Options

#: Below this mean, counts are few: rounding to the nearest would shift it by several percent.
FEW = 8.0
#: Below this mean most pixels are alike, and groups of them would fill every gap with 0.
FEWEST = 1.0
#: Counts have a variance between these multiples of their mean.
DISPERSION = (0.5, 2.5)
#: Known pixels over which the mean and the variance are taken.
SAMPLES = 100
#: An offset beyond this leaves floats too few digits for counts.
LARGEST = 2**24


@dataclass(frozen=True)
class Counts:
    """What a channel's known values say of the values that are to be written."""

    #: The lowest known value, which stands for no photon.
    zero: float
    #: The mean count around each value, where that is few and looks like counts; else NaN.
    rate: np.ndarray
    #: The share by which chance may have put the sum of the known counts off.
    chance: float

    @classmethod
    def of(cls, values: np.ndarray, missing: np.ndarray, where: np.ndarray) -> "Counts | None":
        """None unless the known values are whole numbers, of which many are near the lowest."""
        known = values[~missing]
        if len(known) < SAMPLES or abs(float(zero := known.min())) > LARGEST:
            return None
        low = known[known < float(zero) + FEW].astype(float)
        if len(low) < max(SAMPLES, len(known) // 100) or (low % 1).any() or not np.ptp(low):
            return None
        counts = np.minimum(np.where(missing, zero, values), float(zero) + 100 * FEW) - float(zero)
        whole, seen = counts.astype(np.float32)[None], (~missing).astype(np.float32)[None]
        width = float(np.sqrt(SAMPLES / (4 * np.pi * seen.mean())))
        mean, squares = local_mean(np.concatenate([whole, whole**2]), seen, width)[:, where]
        variance, slack = squares - mean**2, 1e-6
        fits = (DISPERSION[0] * mean <= variance + slack) & (
            variance <= DISPERSION[1] * mean + slack
        )
        chance = 2 / np.sqrt(whole.sum(dtype=float))
        fits &= np.broadcast_to(~missing.all(axis=(1, 2), keepdims=True), where.shape)[where]
        return cls(float(zero), np.where(fits & (mean < FEW), np.maximum(mean, 0), np.nan), chance)

    def kept(
        self, new: np.ndarray, mean: np.ndarray, options: Options, rng: np.random.Generator
    ) -> np.ndarray:
        """The ``new`` values, made again from the fill's ``mean`` where counts are few."""
        few = np.isfinite(self.rate)
        rate, fill = self.rate[few], np.clip(mean[few] - self.zero, 0, 100 * FEW)
        # The fill knows more of the scene, but only the local mean is sure to keep the sum.
        dark = rate < FEWEST
        if abs(fill[dark].sum() - rate[dark].sum()) > (0.02 + self.chance) * rate[dark].sum():
            fill[dark] = rate[dark]
        if options.match_noise:
            fill = rng.poisson(fill)
        elif new.dtype.kind != "f":
            # Rounding depends on the values too, or one bad pixel would fare alike in every frame.
            fill = round_stochastically(
                fill, np.random.default_rng(zlib.crc32(self.rate.tobytes()))
            )
        new[few] = cast(self.zero + fill, new.dtype, False)
        return new


def round_stochastically(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each value rounded up or down, as often as keeps its mean, and their sum to within 1."""
    order, whole = rng.permutation(len(values)), np.floor(values)
    carried = np.floor(np.cumsum((values - whole)[order], dtype=float) + rng.random())
    whole[order] += np.diff(carried, prepend=0)
    return whole
