"""Decide whether a path starts a new run, resumes one, or is refused."""

import hashlib
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...engine.tiles.reader import Reader
from ...errors import Argument, OutputExistsError
from ...job import mapped
from ...job.job import VERSION, Job
from .. import paths
from . import ledger
from .target import Target

CURE = (" Pass ", Argument("overwrite", True), " to replace it, or choose another path.")


def claim(job: Job, target: Target, overwrite: bool) -> dict[str, Any]:
    """Leave a store at the target's path that belongs to this job, and return its header."""
    path = target.path
    paths.check_not_input(job, path)
    found = ledger.read_header(path)
    if not paths.is_free(path) and (overwrite or not paths.is_zarr(path)):
        paths.check_only_zarr(path)
    elif not paths.is_free(path) and found is None:
        raise OutputExistsError(f"{path} already holds other zarr data.", *CURE)
    header = {
        "format": ledger.FORMAT,
        "finished": False,
        "version": VERSION,
        "run": {
            "shape": list(job.shape),
            "dtype": job.dtype.name,
            **job.choices(),
            "halo": [job.grid.stack_halo, job.grid.halo],
            **target.describe(),
        },
        "input": _digest_in_memory(job),
    }
    if found is None or overwrite:
        _create(job, target, header)
        return header
    _check_same_run(path, found, header)
    return found


def other_input(path: Path) -> ValueError:
    return OutputExistsError(
        f"{path} holds a run on other input: the image or the mask differs.", *CURE
    )


def _check_same_run(path: Path, found: dict[str, Any], header: dict[str, Any]) -> None:
    if found.get("format") != ledger.FORMAT or not isinstance(found.get("run"), dict):
        raise OutputExistsError(
            f"{path} has a record of progress in format {found.get('format')!r}, and this version "
            f"of napari-marlow reads format {ledger.FORMAT}. Upgrade to resume it.",
            *CURE,
        )
    for name, value in header["run"].items():
        if found["run"].get(name) != value:
            raise OutputExistsError(
                f"{path} holds a run with other input or options: its {name} is "
                f"{found['run'].get(name)!r}, not {value!r}.",
                *CURE,
            )
    if header["input"] and found.get("input") and header["input"] != found["input"]:
        raise other_input(path)


def _digest_in_memory(job: Job) -> str | None:
    """A digest of the whole input, unless that would mean reading it twice from disk."""
    if not all(s.is_numpy and mapped.file_map(s.array) is None for s in job.sources):
        return None
    reader, hashed = Reader(job), hashlib.sha256()
    for tile in range(job.grid.count):
        hashed.update(ledger.digest(*reader.read(job.grid.region(tile))).encode())
    return hashed.hexdigest()[:16]


def _create(job: Job, target: Target, header: dict[str, Any]) -> None:
    """Build the empty store aside and swap it in, so that a crash leaves no half-made one."""
    path = target.path
    for folder in (path, path / "0"):
        if (folder / ledger.LOCK).exists():
            with ledger.locked(folder):  # Refuses a store that another run is writing.
                pass
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".partial", ".marlow-", path.parent) as aside:
        new = Path(aside, "new")
        replace(target, path=new).create(job)
        ledger.write_header(new, header)
        if path.exists():
            path.rename(Path(aside, "old"))
        new.rename(path)
