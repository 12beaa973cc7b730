"""What a store's header says of its run, and whether that is the run that is asked for."""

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
#: What an option was in a run that does not name it.
ABSENT = {"ignore": False, "denoise": False, "match_noise": False, "seed": None}


def new_header(job: Job, target: Target) -> Header:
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
    """The planes and pixels around a tile that its digest covers."""
    return header["run"]["halo"] if header["format"] == 1 else header["margin"]


def upgraded(header: Header) -> Header:
    """A header of any format in today's, for a run that is going on."""
    run = {name: value for name, value in header["run"].items() if name != "halo"}
    new = {"format": journal.FORMAT, "finished": False, "run": run, "margin": margin_of(header)}
    return {name: value for name, value in header.items() if name != "record"} | new


def as_stored(target: Target, header: Header) -> Target:
    """The target with the names and the order of axes that its store has already."""
    stored, axes = header["run"]["ome_axes"], target.axes or {}
    named = stored and {a["axis"]: in_ome_terms(axes[a["axis"]], a["name"]) for a in stored}
    return replace(target, axes=named)


def check_same_run(path: Path, found: Header, wanted: Header) -> None:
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
        raise other_input(path)


def other_input(path: Path) -> OutputExistsError:
    return OutputExistsError.because(
        f"{path} holds a run on other input: the image or the mask differs."
    )


def _comparable(header: Header, finished: bool) -> dict[str, Any]:
    """What must match. The letter that a label stands for is a guess, which versions may refine.

    So they may a pixel size, and a run that has yet to finish takes the new one.
    """
    run = upgraded(header)["run"]
    axes = run.get("ome_axes")
    steps = axes and sorted([a["axis"], a["scale"], a["unit"], a["offset"]] for a in axes)
    return ABSENT | run | {"ome_axes": steps if finished else steps and len(steps)}


def _digest_in_memory(job: Job) -> str | None:
    """A digest of the whole input, unless that would mean reading it twice from disk."""
    if not all(s.is_numpy and mapped.file_map(s.array) is None for s in job.sources):
        return None
    reader, hashed = Reader(job), hashlib.sha256()
    for tile in range(job.grid.count):
        hashed.update(journal.digest(reader.tile(job.grid.region(tile))).encode())
    return hashed.hexdigest()[:16]
