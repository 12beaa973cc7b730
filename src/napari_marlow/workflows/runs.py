"""Choose and start the workflow for the names of some inputs and of an output."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..engine.progress import Progress
from ..errors import FileError
from ..io import formats
from ..io.error_context import naming_file
from ..io.output import Output
from ..io.safety.staging import remove_leftovers
from ..io.url import Url, locate
from . import batch_inputs
from .completion import Report, complete_selection
from .mask_options import MaskOptions
from .result_folder import ResultFolder
from .selection import Selection
from .sequence import FileSequence
from .sequence_run import complete_sequence, with_roles


def output_path(name: str) -> Path:
    """Return the path of an output, which must be on a disk."""
    if isinstance(path := locate(name), Url):
        raise FileError(
            f"{path}: results are written only to a local or mounted disk. Give a path on one."
        )
    return path.expanduser()


def are_many(words: Sequence[str]) -> bool:
    """Return whether some inputs stand for several files."""
    return len(words) > 1 or (
        isinstance(locate(words[0]), Path) and batch_inputs.stands_for_many(words[0])
    )


def is_folder(output: str, words: Sequence[str]) -> bool:
    """Return whether an output is meant as a folder of results."""
    path = output_path(output)
    ending = formats.by_name(path)[1]
    # A shell completes the name of a zarr store with a slash too.
    if output.endswith(("/", os.sep)) and not ending.endswith(".zarr"):
        return True
    return not ending and (are_many(words) or path.is_dir())


def result_folder(
    output: str, inputs: batch_inputs.BatchInputs, marking: MaskOptions, overwrite: bool
) -> ResultFolder:
    """Make the folder for the results of some inputs."""
    folder = ResultFolder(output_path(output), inputs, marking.flags, overwrite)
    folder.check()
    with naming_file(folder.path, "made a folder"):
        folder.path.mkdir(parents=True, exist_ok=True)
    return folder


def complete_one(
    words: Sequence[str], output: str, marking: MaskOptions, overwrite: bool, progress: Progress
) -> Report:
    """Complete one file, one store or one sequence of files."""
    flags = marking.flags
    if flags.sequence is not None:
        inputs, sequence = sequence_of(words, marking, flags.sequence)
        if is_folder(output, words):
            folder = result_folder(output, inputs, marking, overwrite)
            report = complete_sequence(sequence, folder, marking, progress)
        else:
            target = Output.at(output_path(output), overwrite)
            sequence.check()
            more = {"sequence": flags.sequence}
            report = complete_selection(
                sequence.selection(), target, with_roles(marking), progress, more
            )
        return replace(report, notes=[*inputs.notes(), *report.notes])
    if are_many(words):
        raise FileError(f"{output}: several inputs need a folder. Give one, as in -o repaired/.")
    source = locate(words[0])
    target = Output.at(output_path(output), overwrite, source if isinstance(source, Path) else None)
    selection = Selection.of(source, flags.dataset)
    remove_leftovers(target.path.parent)
    return complete_selection(selection, target, marking, progress)


def sequence_of(
    words: Sequence[str], marking: MaskOptions, letter: str
) -> tuple[batch_inputs.BatchInputs, FileSequence]:
    """Return the files that some names, folders or patterns stand for, as a sequence."""
    inputs = batch_inputs.BatchInputs.find(words, marking.whole_files, marking.flags.dataset)
    for path in inputs.paths:
        if batch_inputs.stands_for_many(str(path)):
            raise FileError(f"{path}: no image matches this name or pattern.")
    if not inputs.paths:
        raise FileError(f"{words[0]}: it holds no image but the mask. Choose another input.")
    return inputs, FileSequence.of(inputs.paths, letter, marking.flags.dataset)
