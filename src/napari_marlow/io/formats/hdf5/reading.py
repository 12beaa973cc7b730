"""Read the images of an HDF5 file, and find those that the file presents as its data."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from ....job.axes import Axis, letter_of_name, with_plane
from ... import metadata
from ...container import Container, Entry
from ...picture import Origin, Picture
from ...pixels import load
from . import links

#: The links by which an Eiger master file reaches its frames, and Imaris's finest level.
_EIGER, _IMARIS = re.compile(r"entry/data/data_\d{6}"), re.compile(r"DataSet/ResolutionLevel 0/.*")
#: The attribute in which Fiji and ilastik look for the steps along z, y and x.
SIZES = "element_size_um"
_UNDERSTOOD = {SIZES, "DIMENSION_LABELS", "marlow", "_FillValue", "scale_factor", "add_offset"}


@contextmanager
def _dataset(path: Path, name: str) -> Iterator[h5py.Dataset]:
    with h5py.File(path, "r") as file:
        yield file[name]


def scan(path: Path) -> Container:
    """List the numeric datasets of an HDF5 file that have two or more axes."""
    with h5py.File(path, "r") as file:
        nodes = _nodes(file)
        broken = {n: links.broken_target(file, n) for n, node in nodes.items() if node is None}
        images = {name: node for name, node in nodes.items() if _is_image(node)}
        # An image under several names is still one image, but may be asked for by any of them.
        names: dict[h5py.Dataset, list[str]] = {}
        for name, node in images.items():
            names.setdefault(node, []).append(name)
        coordinates = {word for node in images.values() for word in _coordinates(node)}
        entries = [
            Entry(
                first,
                node.shape,
                is_data=not {PurePosixPath(name).name for name in (first, *others)} & coordinates,
                files=_other_files(node, path),
                aliases=tuple(others),
            )
            for node, (first, *others) in names.items()
        ]
        wanted = _main_names(file, nodes)
        main = [n for n, node in enumerate(names) if any(nodes[name] == node for name in wanted)]
    lost = [broken[name] for name in (wanted if entries else broken) if name in broken]
    problem = f"its values lie in {lost[0]}, which is missing. Put that back." if lost else ""
    if problem and not entries:
        raise ValueError(problem)
    notes = [f"Its link {name} leads to {to}, which is missing." for name, to in broken.items()][:3]
    if any(map(_IMARIS.fullmatch, wanted)):
        notes.append("Imaris's coarser resolution levels are not changed, and still show the gaps.")
    reader = partial(_read, path, [entry.name for entry in entries], len(nodes) > 1, tuple(notes))
    return Container(path, entries, reader, main, problem)


def _nodes(file: h5py.File) -> dict[str, h5py.HLObject | None]:
    """Return what each name leads to, or None. The contents of linked groups come last."""
    found = links.own_links(file)
    nodes = {name: links.resolved(file, name) for name in found}
    for name, link in found.items():
        if isinstance(link, h5py.ExternalLink) and isinstance(group := nodes[name], h5py.Group):
            nodes |= {f"{name}/{n}": links.resolved(group, n) for n in links.own_links(group)}
    return nodes


def _is_image(node: object) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim >= 2 and node.dtype.kind in "biuf"


def _text(node: h5py.HLObject, attribute: str) -> str:
    """Return an attribute as text, however it is stored."""
    with suppress(OSError, TypeError, IndexError):
        value = np.ravel(node.attrs.get(attribute, ""))[0]
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return ""


def _coordinates(node: h5py.Dataset) -> list[str]:
    """Return the names of the arrays that netCDF's conventions give as an image's coordinates."""
    return f"{_text(node, 'coordinates')} {_text(node, 'bounds')}".split()


def _main_names(file: h5py.File, nodes: dict[str, Any]) -> list[str]:
    """Return the names of the file's main datasets. Their links may be broken."""

    def signal_of(name: str) -> list[str]:
        group = nodes[name]
        members = [_text(group, "signal")] if "signal" in group.attrs else list(group)
        found = [f"{name}/{member}" for member in members if f"{name}/{member}" in nodes]
        if "signal" not in group.attrs:  # Older NeXus files mark the dataset instead.
            found = [n for n in found if nodes[n] is not None and _text(nodes[n], "signal") == "1"]
        return [n for n in found if nodes[n] is None or _is_image(nodes[n])][:1]

    default, group = PurePosixPath(), file
    while group is not None and (member := _text(group, "default")) not in ("", "."):
        default, group = default / member, nodes.get(str(default / member))
    groups = [name for name, node in nodes.items() if isinstance(node, h5py.Group)]
    plots = [n for n in groups if n == str(default) or _text(nodes[n], "NX_class") == "NXdata"]
    for name in sorted(plots, key=lambda name: name != str(default)):
        if found := signal_of(name):
            return found
    return [
        name
        for name, node in nodes.items()
        if _EIGER.fullmatch(name) or (_IMARIS.fullmatch(name) and _is_image(node))
    ]


def _other_files(node: h5py.Dataset, path: Path) -> tuple[Path, ...]:
    """Return the other files that hold a dataset's values, up to the first that is missing."""
    found = []
    with suppress(ValueError, OSError):  # That is reported if this dataset is read.
        for file in links.value_files(node):
            found.append(file)
    return tuple(file for file in dict.fromkeys(found) if not file.samefile(path))


def _read(
    path: Path, names: list[str], has_more: bool, notes: tuple[str, ...], number: int
) -> Picture:
    name = names[number]
    with h5py.File(path, "r") as file:
        node = file[name]
        files = tuple(dict.fromkeys([path, *links.value_files(node)]))
        has_more = bool(has_more or file.attrs or set(node.attrs) - _UNDERSTOOD)
        described = _described(node)
        compressed = node.id.get_create_plist().get_nfilters() > 0
    return Picture(
        load(path, partial(_dataset, name=name)),
        files=files,
        origin=Origin("hdf5", path, name),
        compressed=compressed,
        extras=("the rest of the HDF5 file",) if has_more else (),
        notes=notes,
        **described,
    )


def _described(node: h5py.Dataset) -> dict[str, Any]:
    def number(name: str) -> float | None:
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
        "calibration": (scaling,) if scaling != (1, 0) else (),
        "record": metadata.record_in(node.attrs.get("marlow")),
    }
