"""What the core is given, and what it gives back. Arrays are (planes, channels, rows, columns)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .settings import Options


@dataclass(frozen=True)
class Tile:
    """A part of an image with its halo, in the image's own dtype."""

    values: np.ndarray
    #: What may not be used: every non-finite or ignored value too.
    missing: np.ndarray
    #: The missing values that need not be filled, or None if all must be.
    ignored: np.ndarray | None = None
    #: float64: a smooth estimate from beyond the tile for pixels deep in a hole, and NaN elsewhere.
    guide: np.ndarray | None = None
    #: Which independent image the tile is of, and where its first plane, row and column lie.
    batch: tuple[int, ...] = ()
    origin: tuple[int, int, int] = (0, 0, 0)

    @cached_property
    def gaps(self) -> np.ndarray:
        """The values to fill."""
        return self.missing if self.ignored is None else self.missing & ~self.ignored

    def changed(self, options: Options) -> np.ndarray:
        """The values that a completion writes."""
        return self.gaps | ~self.missing if options.denoise else self.gaps

    def quarter(self, index: tuple[Any, ...]) -> "Tile":
        """One of a colour mosaic's four planes, as an image of its own."""
        values, missing, ignored, guide = (
            None if each is None else each[index].copy()
            for each in (self.values, self.missing, self.ignored, self.guide)
        )
        assert values is not None
        assert missing is not None
        if guide is not None:  # It was made from all four colours.
            guide += values[~missing].mean(dtype=float) - self.values[~self.missing].mean(
                dtype=float
            )
        plane, *corner = self.origin
        (row, down), (column, across) = (
            divmod(start + part.start, 2) for start, part in zip(corner, index[1:], strict=True)
        )
        return Tile(
            values, missing, ignored, guide, (*self.batch, down, across), (plane, row, column)
        )


@dataclass(frozen=True)
class Completion:
    """A tile's result, which the steps write in place."""

    values: np.ndarray
    #: The float32 standard deviations, if they were asked for.
    std: np.ndarray | None
    #: The known values that no estimator used.
    screened: np.ndarray
    #: The values that have yet to be written.
    pending: np.ndarray
    #: The names of the estimators that have a part in the values.
    estimators: set[str] = field(default_factory=set)
