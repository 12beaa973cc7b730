"""External links and virtual datasets, by which an HDF5 file refers to other files."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import h5py

#: Virtual datasets may be nested this deep. More would be a loop.
MAX_NESTING = 16


def own_links(group: h5py.Group) -> dict[str, h5py.HardLink | h5py.SoftLink | h5py.ExternalLink]:
    """Return each link under a group by its path, without following any into another file."""
    names: list[str] = []
    group.visit_links(names.append)
    return {name: group.get(name, getlink=True) for name in names}


def resolved(group: h5py.Group, name: str) -> h5py.HLObject | None:
    """Return what a name leads to, or None if a link on the way is broken or goes in a circle."""
    with suppress(KeyError, OSError, RuntimeError):
        return group.get(name)
    return None


def find_file(name: str, holder: Path) -> Path | None:
    """Return the file that the file ``holder`` refers to by ``name``, searching as HDF5 does."""
    candidates = (
        [holder] if name == "." else [holder.parent / name, holder.parent / Path(name).name]
    )
    return next((candidate for candidate in (*candidates, Path(name)) if candidate.is_file()), None)


def broken_target(file: h5py.File, name: str) -> str:
    """Return a description of the missing file or object behind a broken link."""
    path = PurePosixPath("/", name)
    for part in (*reversed(path.parents[:-1]), path):
        if resolved(file, str(part)) is None:
            link = file.get(str(part), getlink=True)
            if isinstance(link, h5py.ExternalLink):
                is_there = find_file(link.filename, Path(file.filename))
                return f"{link.path} in {link.filename}" if is_there else link.filename
            break
    return f"{path} in {Path(file.filename).name}"


def value_files(node: h5py.Dataset, depth: int = 0) -> Iterator[Path]:
    """Yield each file that holds values of a dataset, and refuse if a part of them is missing.

    HDF5 itself gives the fill value for a missing part, with no error.
    """
    holder = Path(node.file.filename)
    yield holder
    for name, _, _ in node.external or []:
        yield _required(find_file(name, holder), name)
    if depth > MAX_NESTING:
        raise ValueError(f"the virtual dataset {node.name} takes its values from itself.")
    for source in node.virtual_sources() if node.is_virtual else []:
        # A numbered series of files has no fixed length, so none of them is missing.
        if "%b" in source.file_name + source.dset_name:
            continue
        path = _required(find_file(source.file_name, holder), source.file_name)
        with h5py.File(path, "r") as file:
            if (part := resolved(file, source.dset_name)) is None:
                raise _missing_error(broken_target(file, source.dset_name))
            if _is_too_short(part, source):
                raise ValueError(
                    f"{source.dset_name} in {path.name} has the shape {part.shape}, which is less "
                    f"than {node.name} takes from it. Check that the acquisition has finished."
                )
            yield from value_files(part, depth + 1)


def _required(path: Path | None, name: str) -> Path:
    if path is None:
        raise _missing_error(name)
    return path


def _missing_error(name: str) -> ValueError:
    return ValueError(f"its values lie in {name}, which is missing. Put that back beside it.")


def _is_too_short(part: h5py.Dataset, source: Any) -> bool:
    with suppress(ValueError, RuntimeError):  # An unlimited selection has no bounds.
        if source.src_space.get_select_type() == h5py.h5s.SEL_ALL:
            return part.size < source.vspace.get_select_npoints()
        _, last = source.src_space.get_select_bounds()
        return any(index >= length for index, length in zip(last, part.shape, strict=True))
    return False


def moved_name(name: str, holder: Path, folder: Path) -> str:
    """Rewrite a file name stored in ``holder`` so that it is valid in a copy in ``folder``."""
    if name == "." or (Path(name).is_absolute() and Path(name).is_file()):
        return name
    found = holder.parent / name if "%b" in name else find_file(name, holder)
    if found is None:
        return name
    try:
        return Path(os.path.relpath(found.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, the two are on different drives.
        return str(found.resolve())
