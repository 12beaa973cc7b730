"""What every route through the core is given."""

from dataclasses import dataclass, replace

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

    @property
    def unknown(self) -> np.ndarray:
        """The values that ``image`` says nothing about."""
        return self.missing & ~self.guided

    def part(self, box: tuple[slice, ...]) -> "Problem":
        """The same problem on some planes, rows and columns of all channels."""
        return replace(
            self, image=self.image[box], missing=self.missing[box], guided=self.guided[box]
        )

    def share(self, start: float, stop: float) -> "Problem":
        """The same problem, as a step that spans these fractions of the work."""
        return replace(self, workers=self.workers.share(start, stop))
