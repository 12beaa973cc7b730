"""Save finished images with their error bars, masks and companions, whole or not at all."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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
    """What a result holds. There are error bars, and masks, for all of the images or for none."""

    images: list[Picture] = field(default_factory=list)
    error_bars: list[Picture] = field(default_factory=list)
    masks: list[Picture] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)

    def check_inputs_unchanged(self) -> None:
        """A copy is made from the input, which must still be the file that was completed."""
        for image in self.images:
            check_unchanged(image.stamps)


def save_files(output: Output, contents: Contents, stage: Staging) -> list[str]:
    """Write a result's files aside, and return the metadata that they keep."""
    held = _write(output, contents.images, contents.record, stage)
    for side, pictures in ((output.error_bars, contents.error_bars), (output.mask, contents.masks)):
        if pictures:
            _write(side, pictures, contents.record, stage)
    # A batch must be able to tell later that this result is its own.
    beside = companions.record_beside(output.path)
    if metadata.NO_RECORD in held and "batch" in contents.record:
        told = {"result": fingerprint(stage.folder / output.path.name), "record": contents.record}
        stage.new(beside).write_text(json.dumps(told, indent=2))
    else:
        stage.outdated.append(beside)
    return held


def record_beside(result: Path) -> dict[str, Any] | None:
    """Return the provenance that a batch kept beside a result, if that result is unchanged."""
    try:
        told = json.loads(companions.record_beside(result).read_bytes())
        return dict(told["record"]) if told["result"] == fingerprint(result) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(
    output: Output, pictures: Sequence[Picture], record: dict[str, Any], stage: Staging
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
    """Return sentences that name what a result lacks of its input."""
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
    """Remove what was derived from the result that is replaced, and name what must stay."""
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
