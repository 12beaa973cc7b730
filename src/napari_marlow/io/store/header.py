"""The header that describes a store's run, and the check that a new run matches it."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...engine.tiles.reader import Reader
from ...errors import OutputExistsError
from ...job import mapped
from ...job.axes import in_ome_terms
from ...job.job import Job
from ...version import VERSION
from . import journal
from .target import Target

Header = dict[str, Any]
#: The value of each option in a run whose header does not list it.
OPTION_DEFAULTS = {"ignore": False, "denoise": False, "match_noise": False, "seed": None}


def new_header(job: Job, target: Target) -> Header:
    """Return the header for a new, unfinished run of a job."""
    return {
        "format": journal.FORMAT,
        "finished": False,
        "version": VERSION,
        "run": {
            "shape": list(job.shape),
            "dtype": job.dtype.name,
            **job.choices(),
            **target.describe(),
        },
        "margin": [job.grid.stack_halo, job.grid.halo],
        "input": _digest_in_memory(job),
    }


def margin_of(header: Header) -> list[int]:
    """Return the margin around a tile that its digest covers, as [planes, pixels]."""
    return header["run"]["halo"] if header["format"] == 1 else header["margin"]


def upgraded(header: Header) -> Header:
    """Return a header of any format converted to the current format, and marked as unfinished."""
    run = {name: value for name, value in header["run"].items() if name != "halo"}
    new = {"format": journal.FORMAT, "finished": False, "run": run, "margin": margin_of(header)}
    return {name: value for name, value in header.items() if name != "record"} | new


def with_stored_axes(target: Target, header: Header) -> Target:
    """Return the target with the axis names and order that the store's header records."""
    stored, axes = header["run"]["ome_axes"], target.axes or {}
    if not stored:
        return replace(target, axes=None)
    named = {a["axis"]: in_ome_terms(axes[a["axis"]], a["name"]) for a in stored}
    return replace(target, axes=named)


def check_same_run(path: Path, found: Header, wanted: Header) -> None:
    """Raise OutputExistsError unless the header ``found`` at a path is for the run ``wanted``."""
    if found.get("format") not in range(1, journal.FORMAT + 1) or not isinstance(
        found.get("run"), dict
    ):
        raise OutputExistsError.because(
            f"{path} has a record of progress in format {found.get('format')!r}, and this version "
            f"of napari-marlow reads formats up to {journal.FORMAT}. Upgrade to resume it."
        )
    theirs, ours = (_comparable(each, bool(found.get("finished"))) for each in (found, wanted))
    for name in ours | theirs:
        if theirs.get(name) != ours.get(name):
            raise OutputExistsError.because(
                f"{path} holds a run with other input or options: its {name} is "
                f"{theirs.get(name)!r}, not {ours.get(name)!r}."
            )
    if wanted["input"] and found.get("input") and wanted["input"] != found["input"]:
        raise other_input_error(path)


def other_input_error(path: Path) -> OutputExistsError:
    """Return the error for a store that was made from a different image or mask."""
    return OutputExistsError.because(
        f"{path} holds a run on other input: the image or the mask differs."
    )


def _comparable(header: Header, finished: bool) -> dict[str, object]:
    """Return the entries of a header that must match for a run to be resumed.

    Axis letters are left out, because they are guessed from labels and a later version may guess
    differently. A later version may also read pixel sizes differently, so these are compared only
    for a finished run. An unfinished run takes the new sizes.
    """
    run = upgraded(header)["run"]
    axes = run.get("ome_axes")
    if axes:
        scales = sorted([a["axis"], a["scale"], a["unit"], a["offset"]] for a in axes)
        axes = scales if finished else len(scales)
    return OPTION_DEFAULTS | run | {"ome_axes": axes}


def _digest_in_memory(job: Job) -> str | None:
    """Return a digest of the whole input, or None if the input is not all in memory."""
    if not all(s.is_numpy and mapped.file_map(s.array) is None for s in job.sources):
        return None
    reader, hashed = Reader(job), hashlib.sha256()
    for tile in range(job.grid.count):
        hashed.update(journal.digest(reader.tile(job.grid.region(tile))).encode())
    return hashed.hexdigest()[:16]
