"""The validated inputs of a completion."""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from ..core.settings import Options, Settings
from ..version import VERSION
from .array_types import Record, is_zarr
from .grid import Grid
from .layout import Layout
from .source import Source


class Tally(NamedTuple):
    """The numbers of values filled and screened in some tiles, and the estimators used."""

    filled: int = 0
    #: Known values that were not used, such as hot pixels outside the mask.
    screened: int = 0
    estimators: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Job:
    """An image to complete, with its masks, options and tiles. Creating a job reads no pixels."""

    image: Source
    mask: Source | None
    options: Options
    grid: Grid
    ignore: Source | None = None
    #: The value that the image's file declares to be missing. No filled value may equal it.
    nodata: float | None = None

    @classmethod
    def create(
        cls,
        image: object,
        mask: object = None,
        *,
        channel_axis: int | None = None,
        stack_axis: int | None = None,
        preset: str = "balanced",
        settings: Settings | None = None,
        noise: float | None = None,
        tile_size: int | None = None,
        return_uncertainty: bool = False,
        ignore: object = None,
        denoise: bool = False,
        match_noise: bool = False,
        seed: int = 0,
        nodata: float | None = None,
    ) -> "Job":
        """Validate the arguments of `complete`, which documents them, and return the job."""
        source = Source.of_image(image)
        layout = Layout.create(tuple(map(int, source.array.shape)), channel_axis, stack_axis)
        options = Options(
            preset,
            Settings() if settings is None else settings,
            noise,
            check_flag("return_uncertainty", return_uncertainty),
            check_flag("denoise", denoise),
            check_flag("match_noise", match_noise),
            seed,
        )
        options.check_channels(layout.channels)
        grid = Grid.create(layout, options, tile_size)
        gaps, ignored = (
            None
            if marks is None
            else Source.of_mask(marks, layout, name).suited_to(grid.tile_shape)
            for name, marks in (("mask", mask), ("ignore mask", ignore))
        )
        return cls(source.suited_to(grid.tile_shape), gaps, options, grid, ignored, nodata)

    @property
    def layout(self) -> Layout:
        """The shape of the image and the role of each axis."""
        return self.grid.layout

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the image."""
        return self.layout.shape

    @property
    def dtype(self) -> np.dtype:
        """The data type of the image."""
        return self.image.array.dtype

    @property
    def is_lazy(self) -> bool:
        """Whether the caller expects a lazy result."""
        return self.image.is_dask or is_zarr(self.image.array)

    @property
    def sources(self) -> list[Source]:
        """The image and any masks that were given."""
        return list(self.named_sources.values())

    @property
    def named_sources(self) -> dict[str, Source]:
        """The image and any masks that were given, by the names that messages use for them."""
        sources = {"image": self.image, "mask": self.mask, "ignore mask": self.ignore}
        return {name: source for name, source in sources.items() if source is not None}

    def choices(self) -> Record:
        """Return the options that affect the result, as values that strict JSON can store."""
        settings = asdict(self.options.settings)
        return {
            "preset": self.options.preset,
            "settings": {
                name: "inf" if value == math.inf else value
                for name, value in settings.items()
                if value is not None
            },
            "noise": self.options.noise,
            "channel_axis": self.layout.channel_axis,
            "stack_axis": self.layout.stack_axis,
            "tile_shape": list(self.grid.tile_shape),
            "ignore": self.ignore is not None,
            "denoise": self.options.denoise,
            "match_noise": self.options.match_noise,
            "seed": self.options.seed if self.options.match_noise else None,
        }

    def record(self, tiles: Collection[Tally]) -> Record:
        """Return the provenance of a result, given the counts from all of its tiles."""
        filled = sum(tile.filled for tile in tiles)
        return {
            "version": VERSION,
            **self.choices(),
            "values_filled": filled,
            "fraction_filled": filled / math.prod(self.shape),
            "values_screened": sum(tile.screened for tile in tiles),
            "estimators": sorted({str(name) for tile in tiles for name in tile.estimators}),
        }


def check_flag(name: str, value: object) -> bool:
    """Return the argument called ``name`` as a bool, or raise TypeError if it is not one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
