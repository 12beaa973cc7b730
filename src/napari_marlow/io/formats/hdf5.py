"""HDF5 and NeXus, through h5py. A result is a copy of the input, with one dataset filled."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...job.axes import Axis, letter_of_name, with_plane
from ...job.units import metres
from .. import meaning
from ..picture import Origin, Picture
from ..pixels import load, pieces
from .common import Destination, Listed, choose, same_format

with suppress(ImportError):  # The filters of X-ray detectors.
    import hdf5plugin  # noqa: F401

#: The filters under which a value that is written again stays the same.
LOSSLESS = {1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015, 32026}
#: The attribute in which Fiji and ilastik look for the steps along z, y and x.
SIZES = "element_size_um"
_UNDERSTOOD = {SIZES, "DIMENSION_LABELS", "marlow", "_FillValue", "scale_factor", "add_offset"}


@contextmanager
def _dataset(path: Path, name: str) -> Iterator[Any]:
    with h5py.File(path, "r") as file:
        yield file[name]


def read(path: Path, dataset: str | None) -> Picture:
    with h5py.File(path, "r") as file:
        links: list[str] = []
        file.visit_links(links.append)
        # An image under a second name is still one image, but may be asked for by either.
        nodes = {name: file.get(name) for name in links}
        images = {name: node for name, node in nodes.items() if _is_image(node)}
        unique = {node.id: name for name, node in reversed(images.items())}.values()
        names = [name for name in images if name in unique or name == (dataset or "").strip("/")]
        chosen = choose(path, [Listed(name, images[name].shape) for name in names], dataset)
        node = images[name := names[chosen.number]]
        others = _other_files(node, path)
        attributes = node.attrs
        more = len(links) > 1 or file.attrs or set(attributes) - _UNDERSTOOD
        described = _described(node)
        described["extras"] = ("the rest of the HDF5 file",) * bool(more)
        filters = node.id.get_create_plist()
        exact = {filters.get_filter(n)[0] for n in range(filters.get_nfilters())} <= LOSSLESS
        # Filling a copy's dataset would write to the very files in which its values lie.
        origin = Origin("hdf5" if exact and not others else "linked hdf5", path, name)
        compressed = filters.get_nfilters() > 0
    data = load(path, partial(_dataset, name=name))
    return chosen.noted(
        Picture(data, files=(path, *others), origin=origin, compressed=compressed, **described)
    )


def _is_image(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim >= 2 and node.dtype.kind in "biuf"


def _other_files(node: Any, path: Path) -> list[Path]:
    """Where a dataset's values lie, unless that is in the dataset itself."""
    names = [name for name, _, _ in node.external or []]
    if node.is_virtual:
        names += [source.file_name for source in node.virtual_sources()]
    files = [path if name == "." else path.parent / name for name in dict.fromkeys(names)]
    if missing := [file for file in files if not file.exists()]:
        raise ValueError(f"its values lie in {missing[0]}, which is missing.")
    holder = Path(node.file.filename)
    return files if os.path.samefile(holder, path) else [holder, *files]


def _described(node: Any) -> dict[str, Any]:
    def number(name: str) -> Any:
        value = np.ravel(node.attrs.get(name, []))
        return value[0].item() if value.size == 1 and value.dtype.kind in "iuf" else None

    labels = [dimension.label for dimension in node.dims]
    if not any(labels) and node.ndim == 3 and node.shape[-1] in (3, 4):
        labels[-1] = "s"
    axes = list(with_plane([Axis("s" if n == "s" else letter_of_name(n)) for n in labels]))
    sizes = np.ravel(node.attrs.get(SIZES, []))
    if sizes.dtype.kind in "iuf" and not (sizes == 1).all():
        steps = dict(zip("xyz", sizes[::-1].tolist(), strict=False))
        if len(sizes) == node.ndim == 3 and not axes[0].name:
            axes[0] = Axis("z")
        axes = [Axis(a.name, steps[a.name], "micrometer") if steps.get(a.name) else a for a in axes]
    scaling = number("scale_factor") or 1.0, number("add_offset") or 0.0
    return {
        "axes": tuple(axes),
        "nodata": None if number("_FillValue") is None else str(number("_FillValue")),
        "calibration": (scaling,) * (scaling != (1, 0)),
        "record": meaning.record_in(node.attrs.get("marlow")),
    }


def check(picture: Picture, ending: str) -> None:
    """It holds any array."""


def write(picture: Picture, to: Destination) -> list[str]:
    (path,), data = to.new, picture.data
    if origin := same_format(picture, "hdf5"):
        shutil.copyfile(origin.path, path)
    with h5py.File(path, "r+" if origin else "w") as file:
        if origin:
            node, held = file[origin.dataset], meaning.facts(picture)
        else:
            name = linked.dataset if (linked := same_format(picture, "linked hdf5")) else "data"
            packing = {"compression": "gzip", "shuffle": True} if picture.compressed else {}
            node = file.create_dataset(name, data.shape, data.dtype.name, **packing)
            held = _describe(node, picture)
        for index, piece in pieces(data):
            node[index] = piece
        node.attrs["marlow"] = meaning.compact(to.record)
    return held


def _describe(node: Any, picture: Picture) -> list[str]:
    held = [meaning.AXES, meaning.NAMES, meaning.WAVELENGTHS]
    for dimension, name in zip(node.dims, picture.names, strict=True):
        dimension.label = name
    z, y, x = (1e6 * (metres(a.scale, a.unit) or 0) for a in map(picture.axis, "zyx"))
    if y and x:
        node.attrs[SIZES] = [z, y, x] if z else [y, x]
        held += [meaning.PIXEL_SIZE, *[meaning.STEPS] * bool(z and not picture.axis("t").unit)]
    if picture.channel_names:
        names = [name.replace("\0", "") for name in picture.channel_names]
        node.file["channel_names"] = np.array(names, h5py.string_dtype())
    if picture.wavelengths and "c" in picture.names:
        scale = node.file.create_dataset("wavelengths", data=picture.wavelengths)
        scale.attrs["units"] = picture.wavelength_unit
        scale.make_scale("wavelength")
        node.dims[picture.names.index("c")].attach_scale(scale)
    if len(set(picture.calibration)) == 1:
        node.attrs["scale_factor"], node.attrs["add_offset"] = picture.calibration[0]
        held.append(meaning.CALIBRATION)
    with suppress(ValueError, OverflowError):
        node.attrs["_FillValue"] = node.dtype.type(picture.nodata or "")
        held.append(meaning.NODATA)
    return held
