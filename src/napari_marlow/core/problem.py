"""What every route through the core is given, and what it gives back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .native.workers import Workers
from .settings import Options


@dataclass(frozen=True)
class Problem:
    """Part of a tile in working units. Arrays are (channels, planes, rows, columns)."""

    image: np.ndarray
    missing: np.ndarray
    #: The missing values for which ``image`` already holds a first guess.
    guided: np.ndarray
    #: Each channel's standard deviation of noise, or None to estimate it.
    noise: np.ndarray | None
    options: Options
    workers: Workers
    #: The pixels whose values are asked for, as (1, planes, rows, columns); None for every gap.
    wanted: np.ndarray | None = None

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


class Solution(NamedTuple):
    """A completed image and its uncalibrated variance.

    That is the variance about what would have been measured or, with ``denoise``, about the
    noise-free value.
    """

    image: np.ndarray
    variance: np.ndarray
    #: The variance of the noise that ``variance`` leaves out, which is 0 without ``denoise``.
    noise: np.ndarray

    @classmethod
    def unchanged(cls, image: np.ndarray) -> "Solution":
        return cls(image, np.zeros_like(image), np.zeros_like(image))

    def put(self, box: tuple[slice, ...], part: "Solution") -> None:
        for whole, array in zip(self, part, strict=True):
            whole[box] = array
