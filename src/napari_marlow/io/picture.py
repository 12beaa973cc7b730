"""Hold an image that was read from a file, together with its metadata."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..job.array_types import Array, Record, is_dask
from ..job.axes import Axis
from .companions import GRID_KINDS, pattern_of
from .stamps import Stamp
from .url import Location, Url

#: The kinds of native metadata that give an image's position. They also apply to its uncertainty
#: map and its mask.
_NATIVE_GRID = ("ome", "geotiff", "fits", "envi_map", "xarray")


class Origin(NamedTuple):
    """The file that a picture came from. A result in the same format starts as a copy of it."""

    format: str
    path: Path
    #: The key by which the format finds the image in the file, such as a name or a number.
    dataset: Any = None
    #: False if the file stores its values in a way that a copy could not.
    copyable: bool = True


class MapPosition(NamedTuple):
    """The position of a north-up image: its top left corner and pixel size, in map units."""

    left: float
    top: float
    width: float
    height: float
    epsg: int | None


@dataclass(frozen=True)
class Picture:
    """An image's values with their metadata.

    Axes are named t, z, c, y, x, s (the samples of a colour pixel), or "" if they are unknown.
    """

    data: Any  # A NumPy or dask array.
    axes: tuple[Axis, ...]
    files: tuple[Path, ...] = ()  # All files read, starting with the one that the user named.
    origin: Origin | None = None
    alpha: bool = False  # Whether the last sample is opacity.
    palette: np.ndarray | None = None  # (entries, 3 or 4) uint8, if the values index one.
    compressed: bool = False
    lossy: bool = False
    nodata: str | None = None  # The value that the file itself declares to be missing.
    channel_names: tuple[str, ...] = ()
    wavelengths: tuple[float, ...] = ()  # One wavelength or energy for each channel.
    wavelength_unit: str = ""
    # One (scale, offset) pair for the whole image, or one for each channel.
    calibration: tuple[tuple[float, float], ...] = ()
    place: MapPosition | None = None
    record: Record | None = None  # The provenance, if it is a result.
    # Descriptions of further content that only the file's own format can store.
    extras: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # Messages for the user about how the file was read.
    # Format-specific metadata, which a new file of the same format can reuse.
    native: dict[str, Any] = field(default_factory=dict)
    name: str = ""  # Its name or else its number, in a file that holds several images.
    version: int | None = None  # FITS's EXTVER.
    orientation: int = 1  # The EXIF orientation code.
    colour_profile: bytes = b""  # An ICC profile.
    position_axis: int | None = None  # The unnamed axis that runs over stage positions.
    hidden: Any = None  # True where the file's own mask says that a pixel is not valid.
    url: Url | None = None  # The address of an image on a server, which has no files.
    is_streamed: bool = False  # Whether the result is collected on disk even if it is small.
    companions: tuple[Path, ...] = ()
    # The size and modification time of each file when it was read.
    stamps: Mapping[Path, Stamp] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Return the name of each axis."""
        return [axis.name for axis in self.axes]

    @property
    def full_name(self) -> str:
        """Return the name, followed by a comma and the version if there is one."""
        return self.name if self.version is None else f"{self.name},{self.version}"

    @property
    def label(self) -> str:
        """Return the text that identifies the image in messages."""
        if not (self.files or self.url):
            return self.name or "the image"
        return f"{self.location}[{self.full_name}]" if self.name else str(self.location)

    @property
    def location(self) -> Location:
        """Return the file or the URL that the user named."""
        return self.url or self.files[0]

    def axis(self, name: str) -> Axis:
        """Return the axis with this name, or a default axis if there is none."""
        return next((axis for axis in self.axes if axis.name == name), Axis())

    def length(self, name: str) -> int:
        """Return the length of the axis with this name, or 1 if there is none."""
        return dict(zip(self.names, self.data.shape, strict=True)).get(name, 1)

    @property
    def channel_labels(self) -> tuple[str, ...]:
        """Return a name, or else a wavelength, for each channel, or () if some are missing."""
        unit = self.wavelength_unit
        labels = self.channel_names or [f"{w:.10g} {unit}".strip() for w in self.wavelengths]
        return tuple(labels) if len(labels) == self.length("c") else ()

    def beside(self, dtype: type, data: "Array | None" = None) -> "Picture":
        """Return an uncertainty map (float32) or a mask (uint8) on the same grid.

        ``data`` has this picture's shape. Without it, the values are zeros that take no memory.
        Uncertainties are differences of values, so they keep a calibration's scale but not its
        offset.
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
            companions=tuple(c for c in self.companions if pattern_of(c).kind in GRID_KINDS),
            stamps=self.stamps,
        )

    def along_plane(self, plane: Array) -> Array:
        """Add axes of length 1 to a (rows, columns) array so that it broadcasts to the data."""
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
        """Return the no-data value if it is a finite number, and otherwise None."""
        for kind in (int, float):
            with suppress(ValueError, OverflowError):
                return number if math.isfinite(number := kind(self.nodata or "")) else None
        return None

    def arranged(self, names: str) -> "Array | None":
        """Return the values with exactly the axes in ``names``, such as "cyx", in that order.

        Return None if another axis is longer than 1, or if one of these names occurs twice.
        """
        if len(set(ours := [n for n in self.names if n in set(names)])) < len(ours):
            return None
        kept = [self.names.index(name) for name in names if name in self.names]
        if math.prod(self.data.shape[axis] for axis in kept) != self.data.size:
            return None
        moved = np.moveaxis(self.data, kept, range(len(kept)))
        return moved.reshape([self.length(name) for name in names])

    def in_colour(self) -> "Picture":
        """Replace palette indices with their colours, or with grey levels if all are grey."""
        if self.palette is None:
            return self
        palette = self.palette
        if (palette[:, :3] == palette[:, :1]).all():
            palette = np.delete(palette, [1, 2], axis=1)
        samples = [_look_up(self.data, column) for column in palette.T]
        plain = replace(self, palette=None, alpha=len(samples) in (2, 4))
        if len(samples) == 1:
            return replace(plain, data=samples[0])
        hidden = None if self.hidden is None else self.hidden[..., None]
        axes = (*self.axes, Axis("s"))
        return replace(plain, data=np.stack(samples, axis=-1), axes=axes, hidden=hidden)


def _look_up(indices: Array, table: np.ndarray) -> Array:
    if is_dask(indices):
        return indices.map_blocks(_look_up, table=table, dtype=table.dtype)
    return table.take(indices, mode="clip")
