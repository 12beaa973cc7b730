"""What every estimator is given, and what it gives back."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .native.workers import Workers
from .settings import Options


@dataclass(frozen=True)
class Problem:
    """Part of a tile. Arrays are (channels, planes, rows, columns)."""

    image: np.ndarray
    missing: np.ndarray
    #: The missing values for which ``image`` already holds a first guess.
    guided: np.ndarray
    #: Each channel's standard deviation of noise, or None to estimate it.
    noise: np.ndarray | None
    options: Options
    workers: Workers
    #: The pixels that are asked for, as (1, planes, rows, columns); None for every gap. In a
    #: problem of thin gaps it has every channel.
    wanted: np.ndarray | None = None
    #: The transforms that made ``image``, by their estimators' names. None is applied twice.
    transforms: frozenset[str] = frozenset()
    #: If only thin gaps are wanted: the planes are independent stacks of this many.
    thin_stacks: int = 0
    #: Those thin gaps are few values of spectra that are otherwise known.
    in_spectra: bool = False
    #: The fills will be rounded to integers.
    is_integer: bool = False
    #: Collects the names of the estimators that run.
    estimators: set[str] = field(default_factory=set)

    @property
    def unknown(self) -> np.ndarray:
        """The values that ``image`` says nothing about."""
        return self.missing & ~self.guided

    def part(self, box: tuple[slice, ...]) -> "Problem":
        """The same problem on some planes, rows and columns of all channels."""
        arrays = {name: getattr(self, name) for name in ("image", "missing", "guided", "wanted")}
        return replace(self, **{name: a[box] for name, a in arrays.items() if a is not None})

    def share(self, start: float, stop: float) -> "Problem":
        """The same problem, as a step that spans these fractions of the work."""
        return replace(self, workers=self.workers.share(start, stop))

    def with_hidden(self, hidden: np.ndarray) -> "Problem":
        """The same problem with some known values missing too. Its estimators are not recorded."""
        wanted = None if self.wanted is None else self.wanted | hidden.any(axis=0)
        return replace(
            self,
            image=np.where(hidden, 0, self.image),
            missing=self.missing | hidden,
            wanted=hidden if self.thin_stacks else wanted,
            estimators=set(),
        )


class Estimate(NamedTuple):
    """A completed image and its uncalibrated variance, which is 0 where it is not known.

    That is the variance about what would have been measured or, with ``denoise``, about the
    noise-free value.
    """

    mean: np.ndarray
    variance: np.ndarray
    #: The variance of the noise that ``variance`` leaves out, which is 0 without ``denoise``.
    noise: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, variance: np.ndarray | None = None) -> "Estimate":
        """An estimate whose zeros take no memory, and can't be written."""
        zeros = np.broadcast_to(mean.dtype.type(0), mean.shape)
        return cls(mean, zeros if variance is None else variance, zeros)

    @classmethod
    def writable(cls, mean: np.ndarray) -> "Estimate":
        return cls(mean, np.zeros_like(mean), np.zeros_like(mean))

    def put(self, box: tuple[slice, ...], part: "Estimate") -> None:
        for whole, array in zip(self, part, strict=True):
            whole[box] = array
