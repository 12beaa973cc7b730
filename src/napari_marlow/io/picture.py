"""An image as a file holds it: the values, and what is known about them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..job.array_types import is_dask
from ..job.axes import Axis
from .companions import OF_THE_GRID, pattern_of
from .stamps import Stamp
from .url import Location, Url

#: The kinds of native metadata that place an image, and so hold for its error bars and masks too.
_NATIVE_GRID = ("ome", "geotiff", "fits", "envi_map", "xarray")


class Origin(NamedTuple):
    """The file that a picture is part of. A result in the same format is made from a copy."""

    format: str
    path: Path
    dataset: Any = None
    #: False if the file stores its values in a way that a copy could not.
    copyable: bool = True


class MapPlace(NamedTuple):
    """Where a north-up image lies: its outer corner and a pixel's sides, in the map's units."""

    left: float
    top: float
    width: float
    height: float
    epsg: int | None


@dataclass(frozen=True)
class Picture:
    """Axes are named t, z, c, y, x, s (the samples of a colour pixel), or "" if unknown."""

    data: Any  # NumPy or dask
    axes: tuple[Axis, ...]
    files: tuple[Path, ...] = ()  # All that was read, the file that the user named first.
    origin: Origin | None = None
    alpha: bool = False  # Whether the last sample is opacity.
    palette: np.ndarray | None = None  # (entries, 3 or 4) uint8, if the values index one.
    compressed: bool = False
    lossy: bool = False
    nodata: str | None = None  # The value that the file itself declares to be missing.
    channel_names: tuple[str, ...] = ()
    wavelengths: tuple[float, ...] = ()  # Or energies: one for each channel.
    wavelength_unit: str = ""
    calibration: tuple[tuple[float, float], ...] = ()  # (scale, offset): one, or one a channel.
    place: MapPlace | None = None
    record: dict[str, Any] | None = None  # The provenance, if it is a result.
    extras: tuple[str, ...] = ()  # In words, what else it holds that only its own format can.
    notes: tuple[str, ...] = ()  # What the user should know of how it was read.
    native: dict[str, Any] = field(default_factory=dict)  # What a new file of its format can take.
    name: str = ""  # Its name or else its number, in a file that holds several images.
    version: int | None = None  # FITS's EXTVER.
    orientation: int = 1  # EXIF's code for how to turn it on the screen.
    colour_profile: bytes = b""  # ICC
    position_axis: int | None = None  # The unnamed axis that runs over stage positions.
    hidden: Any = None  # True where the file's own mask says that a pixel is not valid.
    url: Url | None = None  # Where it is, if that is on a server. It then has no files.
    is_streamed: bool = False  # Whether its result gathers on disk, however small it is.
    companions: tuple[Path, ...] = ()
    stamps: Mapping[Path, Stamp] = field(default_factory=dict)  # Of its files, when it was read.

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @property
    def full_name(self) -> str:
        return self.name if self.version is None else f"{self.name},{self.version}"

    @property
    def label(self) -> str:
        """How a message names it."""
        if not (self.files or self.url):
            return self.name or "the image"
        return f"{self.location}[{self.full_name}]" if self.name else str(self.location)

    @property
    def location(self) -> Location:
        """The file or the URL that the user named."""
        return self.url or self.files[0]

    def axis(self, name: str) -> Axis:
        return next((axis for axis in self.axes if axis.name == name), Axis())

    def length(self, name: str) -> int:
        return dict(zip(self.names, self.data.shape, strict=True)).get(name, 1)

    @property
    def channel_labels(self) -> tuple[str, ...]:
        """The channels' names, or else their wavelengths, if there is one for each."""
        unit = self.wavelength_unit
        labels = self.channel_names or [f"{w:.10g} {unit}".strip() for w in self.wavelengths]
        return tuple(labels) if len(labels) == self.length("c") else ()

    def beside(self, dtype: type, data: Any = None) -> "Picture":
        """Return error bars (float32) or a mask (uint8) on the same grid, or a stand-in for them.

        Error bars are differences of values, so they take a calibration's scale and no offset.
        """
        scales = [(abs(scale), 0.0) for scale, _ in self.calibration if dtype is np.float32]
        return Picture(
            np.broadcast_to(dtype(0), self.data.shape) if data is None else data,
            self.axes,
            self.files,
            compressed=self.compressed or dtype is np.uint8,
            channel_names=self.channel_names,
            wavelengths=self.wavelengths,
            wavelength_unit=self.wavelength_unit,
            calibration=tuple(scales) if set(scales) != {(1, 0)} else (),
            place=self.place,
            native={key: value for key, value in self.native.items() if key in _NATIVE_GRID},
            name=self.name,
            version=self.version,
            orientation=self.orientation,
            position_axis=self.position_axis,
            companions=tuple(c for c in self.companions if pattern_of(c).kind in OF_THE_GRID),
            stamps=self.stamps,
        )

    def along_plane(self, plane: Any) -> Any:
        """Give an array of (rows, columns) this picture's rank, with length 1 along other axes."""
        return plane[tuple(slice(None) if name in ("y", "x") else None for name in self.names)]

    def positions(self) -> list["Picture"]:
        """Return a picture for each stage position, since OME has no axis for those."""
        if (axis := self.position_axis) is None:
            return [self]
        axes = (*self.axes[:axis], *self.axes[axis + 1 :])
        plain = replace(self, axes=axes, position_axis=None)
        return [
            replace(plain, data=self.data[(slice(None),) * axis + (n,)], name=f"Position {n}")
            for n in range(self.data.shape[axis])
        ]

    @property
    def nodata_value(self) -> float | None:
        """The no-data value as a finite number, if it is one."""
        for kind in (int, float):
            with suppress(ValueError, OverflowError):
                return number if math.isfinite(number := kind(self.nodata or "")) else None
        return None

    def arranged(self, names: str) -> Any:
        """The values with just these axes, in this order, or None if another is longer than 1."""
        if len(set(ours := [n for n in self.names if n in set(names)])) < len(ours):
            return None
        kept = [self.names.index(name) for name in names if name in self.names]
        if math.prod(self.data.shape[axis] for axis in kept) != self.data.size:
            return None
        moved = np.moveaxis(self.data, kept, range(len(kept)))
        return moved.reshape([self.length(name) for name in names])

    def in_colour(self) -> "Picture":
        """The colours that a palette's indices stand for, or their grey levels if all are grey."""
        if self.palette is None:
            return self
        palette = self.palette
        if (palette[:, :3] == palette[:, :1]).all():
            palette = np.delete(palette, [1, 2], axis=1)
        samples = [_looked_up(self.data, column) for column in palette.T]
        plain = replace(self, palette=None, alpha=len(samples) in (2, 4))
        if len(samples) == 1:
            return replace(plain, data=samples[0])
        hidden = None if self.hidden is None else self.hidden[..., None]
        axes = (*self.axes, Axis("s"))
        return replace(plain, data=np.stack(samples, axis=-1), axes=axes, hidden=hidden)


def _looked_up(indices: Any, table: np.ndarray) -> Any:
    if is_dask(indices):
        return indices.map_blocks(_looked_up, table=table, dtype=table.dtype)
    return table.take(indices, mode="clip")
