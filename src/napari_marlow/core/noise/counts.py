"""Preserve the total of low photon counts, both when gaps are filled and when they are rounded."""

import zlib
from dataclasses import dataclass

import numpy as np

from ..filters import local_mean
from ..scaling import cast
from ..settings import Options

#: Counts are low if their mean is below this. Rounding to the nearest integer would then shift the
#: mean by several percent.
LOW_COUNT_MEAN = 8.0
#: Below this mean count most pixels are equal, and patch groups would fill every gap with 0.
VERY_LOW_COUNT_MEAN = 1.0
#: Values are treated as counts if their variance is between these multiples of their mean.
DISPERSION = (0.5, 2.5)
#: The number of known pixels from which the local mean and variance are computed.
RATE_SAMPLES = 100
#: With a larger offset than this, floats have too little precision for single counts.
MAX_COUNT_OFFSET = 2**24


@dataclass(frozen=True)
class Counts:
    """The local photon count rate of one channel, at the values that are to be written."""

    #: The lowest known value, which corresponds to zero photons.
    zero: float
    #: The mean count around each value. It is NaN unless the counts are low and Poisson-like.
    rate: np.ndarray
    #: The relative sampling error of the sum of the known counts (two standard errors).
    sampling_error: float

    @classmethod
    def of(cls, values: np.ndarray, missing: np.ndarray, where: np.ndarray) -> "Counts | None":
        """Measure the count rate of a channel at the values that are marked in ``where``.

        All arrays are (planes, rows, columns). Return None unless many known values are whole
        numbers near the lowest value.
        """
        known = values[~missing]
        if len(known) < RATE_SAMPLES or abs(float(zero := known.min())) > MAX_COUNT_OFFSET:
            return None
        low = known[known < float(zero) + LOW_COUNT_MEAN].astype(float)
        if len(low) < max(RATE_SAMPLES, len(known) // 100) or (low % 1).any() or not np.ptp(low):
            return None
        counts = np.minimum(
            np.where(missing, zero, values), float(zero) + 100 * LOW_COUNT_MEAN
        ) - float(zero)
        whole, seen = counts.astype(np.float32)[None], (~missing).astype(np.float32)[None]
        width = float(np.sqrt(RATE_SAMPLES / (4 * np.pi * seen.mean())))
        mean, squares = local_mean(np.concatenate([whole, whole**2]), seen, width)[:, where]
        variance, slack = squares - mean**2, 1e-6
        fits = (DISPERSION[0] * mean <= variance + slack) & (
            variance <= DISPERSION[1] * mean + slack
        )
        sampling_error = 2 / np.sqrt(whole.sum(dtype=float))
        fits &= np.broadcast_to(~missing.all(axis=(1, 2), keepdims=True), where.shape)[where]
        rate = np.where(fits & (mean < LOW_COUNT_MEAN), np.maximum(mean, 0), np.nan)
        return cls(float(zero), rate, sampling_error)

    def preserve_total(
        self, new: np.ndarray, mean: np.ndarray, options: Options, rng: np.random.Generator
    ) -> np.ndarray:
        """Recompute the filled values where counts are low, so that their total is preserved.

        Parameters
        ----------
        new
            The filled values in the image's dtype, one for each entry of ``rate``. This array is
            modified in place and returned.
        mean
            The estimate of the same values before rounding, in the image's units.
        options
            With ``match_noise``, the values are Poisson samples. Otherwise integers are rounded
            stochastically.
        rng
            The generator for the Poisson samples.
        """
        few = np.isfinite(self.rate)
        rate, fill = self.rate[few], np.clip(mean[few] - self.zero, 0, 100 * LOW_COUNT_MEAN)
        # The fill has more detail, but only the local mean is certain to preserve the total.
        dark = rate < VERY_LOW_COUNT_MEAN
        expected = rate[dark].sum()
        if abs(fill[dark].sum() - expected) > (0.02 + self.sampling_error) * expected:
            fill[dark] = rate[dark]
        if options.match_noise:
            fill = rng.poisson(fill)
        elif new.dtype.kind != "f":
            # The seed depends on the data. Otherwise a bad pixel would be rounded in the same
            # direction in every frame.
            fill = round_stochastically(
                fill, np.random.default_rng(zlib.crc32(self.rate.tobytes()))
            )
        new[few] = cast(self.zero + fill, new.dtype, False)
        return new


def round_stochastically(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round each value of a 1-D array up or down at random, without bias.

    The sum of the values changes by less than 1.
    """
    order, whole = rng.permutation(len(values)), np.floor(values)
    carried = np.floor(np.cumsum((values - whole)[order], dtype=float) + rng.random())
    whole[order] += np.diff(carried, prepend=0)
    return whole
