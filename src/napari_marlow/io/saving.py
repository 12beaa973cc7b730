"""Save finished images atomically, with their uncertainty maps, masks and companion files."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..job.array_types import Record
from . import companions, metadata
from .companions import Kind
from .error_context import naming_file
from .formats.common import Destination
from .outdated import outdated_files
from .output import Output
from .picture import Picture
from .safety import paths
from .safety.staging import Staging
from .stamps import check_unchanged, fingerprint


@dataclass
class Contents:
    """The contents of a result. Either all images have an uncertainty map (or a mask), or none."""

    images: list[Picture] = field(default_factory=list)
    error_bars: list[Picture] = field(default_factory=list)
    masks: list[Picture] = field(default_factory=list)
    record: Record = field(default_factory=dict)

    def check_inputs_unchanged(self) -> None:
        """Raise `FileError` if an input has changed, since the result may be a copy of it."""
        for image in self.images:
            check_unchanged(image.stamps)


def save_files(output: Output, contents: Contents, stage: Staging) -> list[str]:
    """Write a result's files to the staging folder, and return the kinds of metadata kept."""
    held = _write(output, contents.images, contents.record, stage)
    for side, pictures in ((output.error_bars, contents.error_bars), (output.mask, contents.masks)):
        if pictures:
            _write(side, pictures, contents.record, stage)
    # A batch must be able to tell later that this result is its own.
    beside = companions.record_beside(output.path)
    if metadata.NO_RECORD in held and "batch" in contents.record:
        stored = {"result": fingerprint(stage.folder / output.path.name), "record": contents.record}
        stage.new(beside).write_text(json.dumps(stored, indent=2))
    else:
        stage.outdated.append(beside)
    return held


def record_beside(result: Path) -> Record | None:
    """Return the provenance that a batch kept beside a result, if that result is unchanged."""
    try:
        stored = json.loads(companions.record_beside(result).read_bytes())
        return dict(stored["record"]) if stored["result"] == fingerprint(result) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(
    output: Output, pictures: Sequence[Picture], record: Record, stage: Staging
) -> list[str]:
    first = pictures[0]
    with naming_file(output.path, "written"):
        names, wanted = output.own_files(first), output.files(first)
        to = Destination(names, [stage.new(name) for name in names], output.suffix, record)
        held = output.writer.write(pictures, to)
        for source, name in output.companion_files(first).items():
            if name in wanted and name not in stage.names:
                _copy_companion(source, stage.new(name), first)
    output.check_replaceable(first)  # Another program may have taken the name since.
    return held


def _copy_companion(source: Path, new: Path, picture: Picture) -> None:
    kind = companions.pattern_of(source).kind
    if kind is Kind.GDAL:
        new.write_bytes(companions.without_statistics(source.read_bytes()))
    elif kind is Kind.MASK and picture.hidden is not None:
        from .formats.tiff.copying import write_mask

        write_mask(source, new, picture.hidden)
    else:
        shutil.copyfile(source, new)


def save_group(output: Output, contents: Contents) -> list[str]:
    """Write a store that holds a group of images, and return the metadata that it keeps."""
    from .formats.zarr_store import groups
    from .store.writer import replacing

    with naming_file(output.path, "written"), replacing(output.path, output.overwrite) as folder:
        to = Destination([output.path], [folder], output.suffix, contents.record)
        held = groups.write(contents.images, to)
        if contents.error_bars:
            groups.add_error_bars(contents.error_bars, folder, contents.record)
        contents.check_inputs_unchanged()
    return held


def losses(output: Output, images: Sequence[Picture], held: Sequence[str]) -> list[str]:
    """Return notes on the metadata that a result has lost. ``held`` lists what it kept."""
    kept, first = output.companion_files(images[0]), images[0]
    facts = [fact for image in images for fact in metadata.facts(image) if fact not in held]
    for companion in first.companions:
        pattern = companions.pattern_of(companion)
        if companion not in kept:
            facts.append(f"the {pattern.ending} file")
        elif pattern.kind is Kind.MASK:
            facts = [fact for fact in facts if fact != metadata.VALID_PIXELS]
    notes = [metadata.loss(facts, output.suffix)]
    if metadata.NO_RECORD in held and output.format != "npy":
        notes.append("The header has no room left, so it does not record how the result was made.")
    return [note for note in notes if note]


def clear_outdated(
    output: Output,
    picture: Picture,
    keep: Sequence[Path],
    inputs: Sequence[Path],
    remove: Callable[[Path], None],
) -> list[str]:
    """Remove files derived from the replaced result, and return notes on those that remain.

    Parameters
    ----------
    output, picture
        The new result's location and its first image.
    keep
        The files of the new result, which are not removed.
    inputs
        The input files, which are not removed either.
    remove
        The function that removes a path, or schedules its removal.
    """
    notes, shared = [], output.companion_files(picture).values()
    for path, is_derived in outdated_files(output, picture):
        if path in (*keep, *shared) or output.input_at(path, inputs):
            continue
        if is_derived and output.overwrite:
            if path.is_dir():
                paths.check_only_zarr(path)
            remove(path)
        else:
            notes.append(f"{path} lies beside the result, but was not made with it.")
    return notes
