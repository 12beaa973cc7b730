"""Write HDF5: a copy of the input with some datasets filled, or a new file."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

import h5py
import numpy as np

from ....job.array_types import Record
from ....job.units import metres
from ... import metadata
from ...picture import Picture
from ...pixels import pieces
from ..common import Destination, kept_by_copy, same_format
from . import links
from .reading import SIZES

#: The HDF5 identifiers of the filters that never change a value.
LOSSLESS = {
    1,  # deflate
    2,  # shuffle
    3,  # Fletcher32
    4,  # szip
    307,  # bzip2
    32000,  # LZF
    32001,  # Blosc
    32004,  # LZ4
    32008,  # bitshuffle
    32015,  # Zstandard
    32026,  # Blosc2
}
_COMPRESSION = {"compression": "gzip", "shuffle": True}


def check(picture: Picture, ending: str) -> None:
    """Accept every image, because HDF5 can hold any array."""


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write images as HDF5 datasets, and return the kinds of metadata that were kept."""
    (path,) = to.new
    if origin := same_format(pictures[0], "hdf5"):
        shutil.copyfile(origin.path, path)
        # HDF5 would open a linked file for writing, so the copy's links are never followed.
        with h5py.File(origin.path, "r") as old, h5py.File(path, "r+") as new:
            _move_links(old, new, old.name, to.names[0].parent)
            for picture in pictures:
                assert picture.origin is not None
                node = _own_dataset(old, new, picture.origin.dataset, to.names[0].parent)
                _fill(node, picture, to.record)
        return kept_by_copy(pictures)
    held = []
    with h5py.File(path, "w") as new:
        for picture in pictures:
            name, data = _free_name(new, picture, len(pictures) > 1), picture.data
            compression = _COMPRESSION if picture.compressed else {}
            node = new.create_dataset(name, data.shape, data.dtype.name, **compression)
            held.append(set(_describe(node, picture, "" if name == "data" else f"{name}_")))
            _fill(node, picture, to.record)
    return list(set.intersection(*held))


def _free_name(file: h5py.File, picture: Picture, is_one_of_several: bool) -> str:
    name = picture.name.strip("/.") if is_one_of_several else "data"
    name += "" if picture.version is None or not is_one_of_several else f",{picture.version}"
    while not name or name in file:
        name += "_"
    return name


def _fill(node: h5py.Dataset, picture: Picture, record: Record) -> None:
    for index, piece in pieces(picture.data):
        node[index] = piece
    node.attrs["marlow"] = metadata.compact(record)


def _move_links(old: h5py.File, new: h5py.File, path: str, folder: Path) -> None:
    """Make the references under a copied group lead to the same files from the result's folder."""
    group, holder = old[path], Path(old[path].file.filename)
    for name, link in links.own_links(group).items():
        node_path = str(PurePosixPath(path, name))
        if isinstance(link, h5py.ExternalLink):
            target = links.moved_name(link.filename, holder, folder)
            if target != link.filename:
                del new[node_path]
                new[node_path] = h5py.ExternalLink(target, link.path)
        elif isinstance(link, h5py.HardLink) and getattr(group[name], "is_virtual", False):
            _move_sources(group[name], new, node_path, old.id.id != group.file.id.id, folder)


def _move_sources(
    node: h5py.Dataset, new: h5py.File, node_path: str, is_foreign: bool, folder: Path
) -> None:
    """Make a virtual dataset again, since the names of its sources can't be changed."""
    holder, sources = Path(node.file.filename), node.virtual_sources()
    names = [holder.name if is_foreign and s.file_name == "." else s.file_name for s in sources]
    names = [links.moved_name(name, holder, folder) for name in names]
    if names == [source.file_name for source in sources]:
        return
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_fill_value(np.array([node.fillvalue], node.dtype))
    for name, source in zip(names, sources, strict=True):
        if source.src_space.get_select_type() == h5py.h5s.SEL_ALL:  # It has no shape when read.
            space = h5py.h5s.create_simple((source.vspace.get_select_npoints(),))
        else:
            space = source.src_space
        options.set_virtual(source.vspace, name.encode(), source.dset_name.encode(), space)
    del new[node_path]
    h5py.h5d.create(new.id, node_path.encode(), node.id.get_type(), node.id.get_space(), options)
    _copy_attributes(node, new[node_path])


def _own_dataset(old: h5py.File, new: h5py.File, name: str, folder: Path) -> h5py.Dataset:
    """Return a dataset in the copy that stores its values locally and without loss."""
    node_path = _make_path_local(old, new, PurePosixPath("/", name), folder)
    node, link = old[node_path], new.get(node_path, getlink=True)
    filters = node.id.get_create_plist()
    used = {filters.get_filter(n)[0] for n in range(filters.get_nfilters())}
    is_plain = used <= LOSSLESS and not (node.is_virtual or node.external)
    if is_plain and isinstance(link, h5py.HardLink):
        return new[node_path]
    # NeXus gives one dataset several names, and each must lead to the new one.
    aliases = [
        alias
        for alias, each in links.own_links(new).items()
        if not isinstance(each, h5py.SoftLink) and links.resolved(old, alias) == node
    ]
    for alias in {node_path.lstrip("/"), *aliases}:
        del new[alias]
    if is_plain:
        made = new.create_dataset(node_path, node.shape, node.dtype, dcpl=filters)
    else:
        chunks = node.chunks and tuple(map(min, node.chunks, node.shape))
        made = new.create_dataset(node_path, node.shape, node.dtype, chunks=chunks, **_COMPRESSION)
    _copy_attributes(node, made)
    for alias in {*aliases} - {node_path.lstrip("/")}:
        new[alias] = made
    return made


def _make_path_local(old: h5py.File, new: h5py.File, path: PurePosixPath, folder: Path) -> str:
    """Return a path without its soft links, and copy in each linked group that lies on it."""
    for part in (*reversed(path.parents[:-1]), path):
        link = new.get(str(part), getlink=True)
        if isinstance(link, h5py.SoftLink):
            target = part.parent / link.path / path.relative_to(part)
            return _make_path_local(old, new, target, folder)
        if isinstance(link, h5py.ExternalLink) and part != path:
            del new[str(part)]
            new.copy(old[str(part)], str(part), expand_soft=True)
            _move_links(old, new, str(part), folder)
    return str(path)


def _copy_attributes(old: h5py.Dataset, new: h5py.Dataset) -> None:
    """Copy attributes, except references to dimension scales, which may lead to another file."""
    for name in old.attrs:
        if name not in ("DIMENSION_LIST", "REFERENCE_LIST"):
            new.attrs.create(name, old.attrs[name], dtype=old.attrs.get_id(name).dtype)


def _describe(node: h5py.Dataset, picture: Picture, prefix: str) -> list[str]:
    """Add a picture's metadata to a new dataset, and return what was kept."""
    held = [metadata.AXES, metadata.NAMES, metadata.WAVELENGTHS]
    for dimension, name in zip(node.dims, picture.names, strict=True):
        dimension.label = name
    z, y, x = (1e6 * (metres(a.scale, a.unit) or 0) for a in map(picture.axis, "zyx"))
    if y and x:
        node.attrs[SIZES] = [z, y, x] if z else [y, x]
        held.append(metadata.PIXEL_SIZE)
        if z and not picture.axis("t").unit:
            held.append(metadata.STEPS)
    if picture.channel_names:
        names = [name.replace("\0", "") for name in picture.channel_names]
        node.file[f"{prefix}channel_names"] = np.array(names, h5py.string_dtype())
    if picture.wavelengths and "c" in picture.names:
        scale = node.file.create_dataset(f"{prefix}wavelengths", data=picture.wavelengths)
        scale.attrs["units"] = picture.wavelength_unit
        scale.make_scale("wavelength")
        node.dims[picture.names.index("c")].attach_scale(scale)
    if len(set(picture.calibration)) == 1:
        node.attrs["scale_factor"], node.attrs["add_offset"] = picture.calibration[0]
        held.append(metadata.CALIBRATION)
    with suppress(ValueError, OverflowError):
        node.attrs["_FillValue"] = node.dtype.type(picture.nodata or "")
        held.append(metadata.NODATA)
    return held
