"""Write a request's result to OME-Zarr, and open it as levels with the image's own axes."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np

from ...engine.progress import Progress
from ...io.safety.paths import UNCERTAINTY
from ...io.store.journal import read_header
from ...io.store.target import pyramid
from ...io.store.writer import write
from ...job.array_types import Array, Sliceable
from ...job.axes import Axis
from ...job.derived import Derived, read, shape_of
from ...job.layout import Box
from ..layers.placement import Placement
from ..layers.request import Request
from ..layers.results import Result
from ..layers.source_file import source_file_of, with_file_sizes

if TYPE_CHECKING:
    from napari.layers import Image

#: OME-Zarr holds no more axes than this.
OME_AXES = 5


def store_path(name: str | Path, request: Request) -> Path:
    """Return the path that the user chose, with the ending that selects the zarr format."""
    path = Path(name).expanduser().absolute()
    stem = path.name
    for ending in (".zarr", ".ome"):
        if stem.lower().endswith(ending):
            stem = stem[: -len(ending)]
    ending = ".ome.zarr" if len(request.image.shape) <= OME_AXES else ".zarr"
    return path if path.name.lower() == stem.lower() + ending else path.parent / (stem + ending)


def describe_axes(layer: "Image", labels: tuple[str, ...], request: Request) -> list[Axis]:
    """Return the name, pixel size and offset of each axis of a request's image.

    ``layer`` is the request's first source layer, and ``labels`` are the names of its axes.
    """
    file = source_file_of(layer)
    axes = with_file_sizes(Placement.of(layer).axes(labels), file.axes if file else None)
    if request.joint:
        axes.insert(0, Axis("c"))
    if layer.rgb:
        axes.append(Axis("c"))
    return axes


def in_store(
    request: Request, options: dict[str, Any], path: Path, axes: list[Axis], progress: Progress
) -> Result:
    """Fill a request into the zarr store at ``path``, and return the result as lazy arrays.

    ``options`` are further arguments of ``complete``, and ``axes`` come from `describe_axes`. An
    unfinished run of the same request in that store is resumed.
    """
    job = (request if request.rgba is None else _with_alpha(request, options)).job(**options)
    _, std, record = write(job, path, progress=progress, axes=axes)
    stored = (read_header(path) or {})["run"]["ome_axes"]
    order = [axis["axis"] for axis in stored] if stored else list(range(len(axes)))

    def levels(folder: Path) -> list[Array]:
        return [da.from_zarr(level).transpose(*np.argsort(order)) for level in pyramid(folder)]

    return Result(
        request, levels(path), None if std is None else levels(path / UNCERTAINTY), record
    )


def _with_alpha(request: Request, options: dict[str, Any]) -> Request:
    """Return the request with alpha as a channel that never changes, so that it is stored too."""

    def padded(marks: Sliceable | None, alpha: bool) -> Derived | None:
        if marks is None and not alpha:
            return None
        marks = np.zeros((1,) * request.image.ndim, bool) if marks is None else marks

        def source(box: Box) -> np.ndarray:
            marked = np.full((*shape_of(box[:-1]), 4), alpha)
            marked[..., :3] = read(marks, (*box[:-1], slice(0, 3)))
            return marked[..., box[-1]]

        return Derived((*marks.shape[:-1], 4), np.dtype(bool), source)

    mask, ignore = padded(request.mask, False), padded(request.ignore, options["denoise"])
    assert request.rgba is not None
    return replace(request, image=request.rgba, mask=mask, ignore=ignore)
