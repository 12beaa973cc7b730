"""The input and the output of the core. Arrays are (planes, channels, rows, columns)."""

from dataclasses import dataclass, field
from functools import cached_property
from types import EllipsisType

import numpy as np

from .settings import Options


@dataclass(frozen=True)
class Tile:
    """A part of an image with its halo (the overlap with its neighbours), in the image's dtype."""

    values: np.ndarray
    #: The mask of the values that must not be used. It includes non-finite and ignored values.
    missing: np.ndarray
    #: The missing values that need not be filled, or None if all must be.
    ignored: np.ndarray | None = None
    #: A smooth float64 estimate for pixels deep inside a hole, made from data outside the tile. It
    #: is NaN elsewhere.
    guide: np.ndarray | None = None
    #: The index of the independent image that contains the tile, and the position of the tile's
    #: first plane, row and column in that image.
    batch: tuple[int, ...] = ()
    origin: tuple[int, int, int] = (0, 0, 0)

    @cached_property
    def gaps(self) -> np.ndarray:
        """The mask of the values to be filled."""
        return self.missing if self.ignored is None else self.missing & ~self.ignored

    def changed(self, options: Options) -> np.ndarray:
        """Return the mask of the values to be written: the gaps, and known values if denoising."""
        return self.gaps | ~self.missing if options.denoise else self.gaps

    def quarter(self, index: tuple[EllipsisType, slice, slice]) -> "Tile":
        """Return one plane of a colour mosaic as a tile. ``index`` is one of `mosaic.QUARTERS`."""
        values, missing, ignored, guide = (
            None if each is None else each[index].copy()
            for each in (self.values, self.missing, self.ignored, self.guide)
        )
        assert values is not None
        assert missing is not None
        # The guide was made from all four colours, so it is shifted to the mean of this colour.
        if guide is not None:
            overall_mean = self.values[~self.missing].mean(dtype=float)
            guide += values[~missing].mean(dtype=float) - overall_mean
        plane, *corner = self.origin
        (row, down), (column, across) = (
            divmod(start + part.start, 2) for start, part in zip(corner, index[1:], strict=True)
        )
        return Tile(
            values, missing, ignored, guide, (*self.batch, down, across), (plane, row, column)
        )


@dataclass(frozen=True)
class Completion:
    """The result for a tile. The steps of the pipeline write to it in place."""

    values: np.ndarray
    #: The float32 standard deviations, if they were asked for.
    std: np.ndarray | None
    #: The mask of the known values that screening excluded, so that no estimator used them.
    screened: np.ndarray
    #: The mask of the values that have not been written yet.
    pending: np.ndarray
    #: The names of the estimators that contributed to the values.
    estimators: set[str] = field(default_factory=set)
