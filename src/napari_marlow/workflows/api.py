"""The public function for files."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from numpy.typing import ArrayLike

from ..engine.progress import Progress, check_progress
from ..errors import FileError
from ..io.masks import MaskFile
from ..io.pixels import as_data
from ..io.url import locate
from ..job.job import check_flag
from ..job.source import as_array
from . import runs
from .flags import Flags
from .mask_options import MaskOptions

PathLike = str | os.PathLike[str]
#: A number, or text such as "min", "max" or "nan".
Value = float | str


def complete_file(
    input: PathLike | Sequence[PathLike],
    output: PathLike,
    mask: PathLike | ArrayLike | None = None,
    *,
    dataset: str | int | Sequence[str | int] | None = None,
    overwrite: bool = False,
    sequence: str | None = None,
    invert_mask: bool = False,
    missing_value: Value | Sequence[Value] | None = None,
    missing_below: float | None = None,
    missing_above: float | None = None,
    find_defects: bool = False,
    sensitivity: float | None = None,
    grow: int = 0,
    ignore: PathLike | ArrayLike | None = None,
    ignore_value: Value | Sequence[Value] | None = None,
    max_width: int | None = None,
    channel_axis: int | str | None = None,
    stack_axis: int | str | None = None,
    preset: str = "balanced",
    noise: float | None = None,
    denoise: bool = False,
    match_noise: bool = False,
    seed: int | None = None,
    tile_size: int | None = None,
    uncertainty: bool = False,
    save_mask: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Fill the missing values of an image file, and write the same file with its metadata.

    This does what ``marlow complete`` does, and each option has the name of the command's flag.
    Notes, such as on metadata that the output's format can't hold, are logged as warnings on the
    logger ``napari_marlow``.

    Parameters
    ----------
    input : str or path
        An image file, a zarr store, or the URL of a store. With `sequence`, it is a folder, a
        pattern or a list of files.
    output : str or path
        The result. Its ending chooses the format. With `sequence`, it may be a folder.
    mask : str, path or array, optional
        Non-zero means missing. It may be a picture, ImageJ regions, a list of pixels, one image of
        a file as ``"FILE[NAME]"``, or an array of the image's shape or of one plane's.
    dataset : str, int or list of those, optional
        Which images of a file to complete: names, numbers, or patterns with ``*``.
    overwrite : bool
        Replace the output if it exists. An input is never replaced.
    sequence : {"t", "z", "c"}, optional
        Take the inputs for the planes of one stack along this axis, which comes first.
    invert_mask : bool
        The mask marks the known values instead.
    missing_value : float, str or list of those, optional
        Values that stand for a gap: numbers, ``"min"`` or ``"max"``. The default is the file's own
        no-data value. NaN and infinities are always missing.
    missing_below, missing_above : float, optional
        Every value that is less than this, or greater, is missing.
    find_defects : bool
        Also fill the defects that `find_defects` finds.
    sensitivity : float, optional
        The sensitivity of that search.
    grow : int
        Also fill this many pixels around each gap.
    ignore : str, path or array, optional
        A mask of the values that are neither filled nor used.
    ignore_value : float, str or list of those, optional
        Values that are neither filled nor used.
    max_width : int, optional
        Leave every gap alone that is wider than this many pixels.
    channel_axis, stack_axis : int or str, optional
        A number, a letter such as ``"z"``, or ``"none"``. By default, the file's metadata decides.
    preset, noise, denoise, match_noise, seed, tile_size, progress
        As for `complete`.
    uncertainty : bool
        Also write error bars beside the result.
    save_mask : bool
        Also write which values were filled.

    Returns
    -------
    record : dict
        The provenance that the result holds, with ``values_filled`` and ``fraction_filled``.

    Raises
    ------
    ValueError, TypeError
        For bad arguments, or a file that is missing or damaged, or an output that exists.

    Examples
    --------
    >>> import numpy as np, tifffile
    >>> from napari_marlow import complete_file
    >>> image = np.full((32, 32), 100, "uint16")
    >>> image[10] = 0
    >>> _ = tifffile.imwrite("scan.tif", image)
    >>> complete_file("scan.tif", "repaired.tif", missing_value=0)["values_filled"]
    32
    """
    check_progress(progress)
    switches = {
        "invert_mask": invert_mask,
        "find_defects": find_defects,
        "denoise": denoise,
        "match_noise": match_noise,
        "uncertainty": uncertainty,
        "save_mask": save_mask,
    }
    options: dict[str, Any] = {name: check_flag(name, value) for name, value in switches.items()}
    flags = Flags(
        dataset=_texts("dataset", dataset),
        sequence=sequence,
        missing_value=_texts("missing_value", missing_value),
        missing_below=_text("missing_below", missing_below),
        missing_above=_text("missing_above", missing_above),
        sensitivity=sensitivity,
        grow=grow,
        ignore_value=_texts("ignore_value", ignore_value),
        max_width=max_width,
        channel_axis=_text("channel_axis", channel_axis),
        stack_axis=_text("stack_axis", stack_axis),
        preset=preset,
        noise=noise,
        seed=seed,
        tile_size=tile_size,
        **options,
    )
    flags.check(has_mask=mask is not None)
    marking = replace(
        MaskOptions.read(flags), mask=_mask("mask", mask), ignore=_mask("ignore", ignore)
    )
    words = [os.fspath(each) for each in (input if isinstance(input, list | tuple) else [input])]  # type: ignore[arg-type]
    if not words:
        raise ValueError("input is an empty list. Give at least one file.")
    if sequence is None and runs.are_many(words):
        raise FileError(
            f"{locate(words[0])}: it stands for several files. Call complete_file for each, or "
            "pass sequence='t' if they are the frames of one stack."
        )
    overwrite = check_flag("overwrite", overwrite)
    report = runs.complete_one(
        words, os.fspath(output), marking, overwrite, progress or _no_progress
    )
    for note in report.notes:
        logging.getLogger("napari_marlow").warning("%s: %s", locate(words[0]), note)
    return report.record


def _no_progress(done: int, total: int) -> None:
    """Stand in for a callback."""


def _text(name: str, value: object) -> str | None:
    """Return a value as the command would be given it, with all of its digits."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number or text, not {value!r}.")
    return repr(int(value) if isinstance(value, Integral) else float(value))


def _texts(name: str, values: object) -> tuple[str, ...]:
    items = values if isinstance(values, list | tuple) else [values]
    return tuple(text for item in items if (text := _text(name, item)) is not None)


def _mask(name: str, mask: PathLike | ArrayLike | None) -> MaskFile | None:
    if mask is None:
        return None
    if isinstance(mask, str | os.PathLike):
        return MaskFile.read(locate(os.fspath(mask)))
    return MaskFile.of_array(as_data(as_array(name, mask)), name)
