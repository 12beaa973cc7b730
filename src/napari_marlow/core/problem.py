"""The input and the output of every estimator."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .native.workers import Workers
from .settings import Options


@dataclass(frozen=True)
class Problem:
    """A part of a tile that is to be filled. Arrays are (channels, planes, rows, columns)."""

    image: np.ndarray
    missing: np.ndarray
    #: The missing values for which ``image`` already holds a first guess.
    guided: np.ndarray
    #: The standard deviation of the noise in each channel, or None to estimate it.
    noise: np.ndarray | None
    options: Options
    workers: Workers
    #: The mask of the pixels to be filled, as (1, planes, rows, columns), or None for all gaps. In
    #: a problem of thin gaps, it has one entry for every channel.
    wanted: np.ndarray | None = None
    #: The estimator names of the transforms that produced ``image``. No transform is applied twice.
    transforms: frozenset[str] = frozenset()
    #: If this is not 0, only thin gaps are filled, and the planes form independent stacks of this
    #: many planes.
    thin_stacks: int = 0
    #: Whether the thin gaps are a few values in spectra that are otherwise known.
    in_spectra: bool = False
    #: Whether the filled values will be rounded to integers.
    is_integer: bool = False
    #: Each estimator that runs adds its name to this set.
    estimators: set[str] = field(default_factory=set)

    @property
    def unknown(self) -> np.ndarray:
        """The mask of the missing values that have no first guess in ``image``."""
        return self.missing & ~self.guided

    def part(self, box: tuple[slice, ...]) -> "Problem":
        """Return the problem restricted to ``box``, whose slices must include all channels."""
        arrays = {name: getattr(self, name) for name in ("image", "missing", "guided", "wanted")}
        return replace(self, **{name: a[box] for name, a in arrays.items() if a is not None})

    def share(self, start: float, stop: float) -> "Problem":
        """Return a copy that reports its progress between these fractions of the current range."""
        return replace(self, workers=self.workers.share(start, stop))

    def with_hidden(self, hidden: np.ndarray) -> "Problem":
        """Return a copy for validation, in which the values marked in ``hidden`` are missing too.

        The estimators that run on the copy are not recorded in the result.
        """
        wanted = None if self.wanted is None else self.wanted | hidden.any(axis=0)
        return replace(
            self,
            image=np.where(hidden, 0, self.image),
            missing=self.missing | hidden,
            wanted=hidden if self.thin_stacks else wanted,
            estimators=set(),
        )


class Estimate(NamedTuple):
    """A filled image and its uncalibrated variance, which is 0 where none was estimated.

    The variance is that of the difference from the value that would have been measured. With
    ``denoise``, it is that of the difference from the noise-free value.
    """

    mean: np.ndarray
    variance: np.ndarray
    #: The noise variance that is not included in ``variance``. It is 0 without ``denoise``.
    noise: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, variance: np.ndarray | None = None) -> "Estimate":
        """Return an estimate whose omitted arrays are read-only zeros that use no memory."""
        zeros = np.broadcast_to(mean.dtype.type(0), mean.shape)
        return cls(mean, zeros if variance is None else variance, zeros)

    @classmethod
    def writable(cls, mean: np.ndarray) -> "Estimate":
        """Return an estimate whose variance and noise are writable arrays of zeros."""
        return cls(mean, np.zeros_like(mean), np.zeros_like(mean))

    def put(self, box: tuple[slice, ...], part: "Estimate") -> None:
        """Copy the estimate ``part`` into the slices ``box`` of this estimate."""
        for whole, array in zip(self, part, strict=True):
            whole[box] = array
