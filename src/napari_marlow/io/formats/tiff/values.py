"""Load the values of a TIFF's images, and find the images that are masks of valid pixels."""

from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from ....job.array_types import Array, Sliceable
from ...error_context import check_length
from ...pixels import load


def load_level(file: tifffile.TiffFile, path: Path, number: int, level: int = 0) -> Array:
    """Return a level of one of an open file's series, as a NumPy or a dask array."""
    series = file.series[number].levels[level]
    if series.dataoffset is None or files_of_series(series, path) != [path]:
        return load(path, partial(_decoded, number=number, level=level))
    check_length(path, series.dataoffset + series.nbytes)
    layout = {"offset": series.dataoffset, "shape": series.shape}
    dtype = series.dtype.newbyteorder(file.byteorder)
    return load(path, partial(np.memmap, dtype=dtype, mode="r", **layout))


def files_of_series(series: tifffile.TiffPageSeries, path: Path) -> list[Path]:
    """Return the files in which the planes of a series lie. The one that was opened is ``path``."""
    if series.kind not in ("ome", "mmstack", "ndtiff"):
        return [path]
    names = dict.fromkeys(page.parent.filehandle.path for page in series if page is not None)
    return [path if path.samefile(name) else Path(name) for name in names]


def _decoded(path: Path, number: int, level: int) -> Sliceable:
    import zarr

    return zarr.open_array(tifffile.imread(path, aszarr=True, series=number, level=level), mode="r")


def is_mask(series: tifffile.TiffPageSeries) -> bool:
    """Return whether a series says which pixels of another are valid, as GDAL writes it."""
    return series.keyframe.photometric == tifffile.PHOTOMETRIC.MASK


def mask_of(file: tifffile.TiffFile, number: int) -> int | None:
    """Return the number of the series that is the mask of another, if there is one."""
    key = file.series[number].keyframe
    plane = (key.imagelength, key.imagewidth)
    masks = (n for n, each in enumerate(file.series) if is_mask(each) and each.shape == plane)
    return next((mask for mask in masks if mask != number), None)
