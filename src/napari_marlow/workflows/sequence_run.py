"""Complete a sequence of files as one stack, and write each back as a file of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.progress import Progress, stage
from ..errors import FileError, OutputExistsError
from ..io.metadata import merge_with_earlier_record
from ..io.picture import Picture
from ..io.pixels import as_data
from ..io.results import Expected, ResultWriter
from ..io.safety.staging import remove_leftovers, staging
from ..job.array_types import Array, Record, Sliceable, is_dask
from ..job.derived import read, whole
from . import batch_inputs, messages
from .completion import Report, filled_values, prepare
from .input_image import InputImage
from .mask_options import MaskOptions
from .result_folder import ResultFolder
from .sequence import FileSequence
from .tokens import token

#: The name under which a run locks the folder of results, and gathers its tiles there.
RUN_NAME = "sequence"
#: The share of the progress that the writing of the files stands for.
WRITING_SHARE = 0.1


@dataclass(frozen=True)
class Stack:
    """A completed stack: its values, any error bars, which values were filled, and its record."""

    values: Any
    std: Any
    filled: Any
    record: Record


def with_roles(marking: MaskOptions) -> MaskOptions:
    """Make the sequence's axis the one along which files help each other, unless told otherwise."""
    flags = marking.flags
    for mask in (marking.mask, marking.ignore):
        if mask is not None and mask.content is None:
            raise FileError(f"{mask.label}: a sequence needs one mask for all of its files.")
    if flags.sequence == "c":
        flags = replace(flags, channel_axis=flags.channel_axis or "0")
    elif flags.channel_axis != "0":
        flags = replace(flags, stack_axis=flags.stack_axis or "0")
    return replace(marking, flags=flags)


def complete_sequence(
    sequence: FileSequence, folder: ResultFolder, marking: MaskOptions, progress: Progress
) -> Report:
    """Complete the stack on disk, so that memory does not grow with it, and write the files."""
    from ..io.store.writer import discard, gather

    flags, mark = marking.flags, token(marking, sequence.paths, is_ordered=True)
    expected = Expected(error_bars=flags.uncertainty, mask=flags.save_mask)
    left = files_to_write(
        sequence, folder, expected, marking.files, lambda path: bool(folder.record_of(path, mark))
    )
    count = len(sequence.paths)
    if not left:
        record = folder.record_of(sequence.paths[0], mark) or {}
        return Report([f"Skipped {count:,} files that were done before."], [], record)
    selection, report = sequence.selection(), Report([])
    partial, marking = folder.path / f"{RUN_NAME}.partial.zarr", with_roles(marking)
    remove_leftovers(folder.path)
    with staging(folder.path / RUN_NAME), selection.about(0):
        subject, filling = (
            InputImage.of(selection.read(0), marking),
            stage(progress, 0, 1 - WRITING_SHARE),
        )
        job, missing, filling = prepare(subject, marking, filling, report, lambda image: None)
        done = gather(job, partial, folder.overwrite, filling)
        more = {"sequence": sequence.letter, "batch": mark} | flags.search_record()
        stack = Stack(done.result, done.std, filled_values(subject, missing), done.record | more)
        writing = stage(progress, 1 - WRITING_SHARE, 1)
        notes = write_files(sequence, left, stack, folder, expected, writing)
        notes += messages.advice(job, done.record, flags.find_defects)
        discard(partial)
    files = "1 file" if len(left) == 1 else f"{len(left):,} files"
    last = f"{messages.summary(job, done.record, '')} and wrote {files} into {folder.path}"
    return Report([*report.lines, last], list(dict.fromkeys([*report.notes, *notes])), stack.record)


def files_to_write(
    sequence: FileSequence,
    folder: ResultFolder,
    expected: Expected,
    masks: list[Path],
    is_done: Callable[[Path], bool] = lambda path: False,
) -> list[int]:
    """Return the numbers of the files that need a result, and refuse any that can't get one."""
    for message in folder.clashes(sequence.paths).values():
        raise FileError(message)
    done = set()

    def check(path: Path, picture: Picture) -> None:
        output = folder.output(path)
        if not folder.overwrite and output.path.exists():
            if not is_done(path):
                raise OutputExistsError.because(batch_inputs.other_result(output.path, path))
            done.add(path)
            return
        with ResultWriter(output, masks, expected) as writer:
            writer.check(picture)

    sequence.check(check)
    return [number for number, path in enumerate(sequence.paths) if path not in done]


def write_files(
    sequence: FileSequence,
    numbers: list[int],
    stack: Stack,
    folder: ResultFolder,
    expected: Expected,
    progress: Progress,
) -> list[str]:
    """Write some planes of a stack, each as its own file is written. Return what was lost."""
    notes = []
    for done, number in enumerate(numbers):
        progress(done, len(numbers))
        picture = sequence.frame(number)
        is_small = isinstance(picture.data, np.ndarray)
        values, filled = (_plane(each, number, is_small) for each in (stack.values, stack.filled))
        std = None if stack.std is None else _plane(stack.std, number, is_small)
        count, size = int(np.broadcast_to(filled, values.shape).sum()), values.size
        own = stack.record | {"values_filled": count, "fraction_filled": count / size}
        with ResultWriter(folder.output(sequence.paths[number]), expected=expected) as writer:
            writer.add(replace(picture, data=values), std, filled)
            notes += writer.finish(merge_with_earlier_record(own, picture.record, size)).notes
    progress(1, 1)
    return list(dict.fromkeys(notes))


def _plane(stack: Sliceable, number: int, is_small: bool) -> Array:
    """Return what a stack holds for one file. A mask may have length 1 along the files."""
    if is_small:
        return read(stack, (slice(number, number + 1), *whole(stack.shape[1:])))[0]
    return (stack if is_dask(stack) else as_data(stack))[min(number, stack.shape[0] - 1)]
