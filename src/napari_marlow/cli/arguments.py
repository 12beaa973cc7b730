"""The command's arguments."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from typing import Any

from ..core.settings import PRESETS
from ..errors import InputError
from ..io.url import locate
from ..version import VERSION
from ..workflows.flags import Flags, as_flag

Add = Callable[..., Any]


def parse(words: Sequence[str]) -> Namespace:
    parser = ArgumentParser(
        prog="marlow", description="Fill missing pixels in images, spectral cubes and stacks."
    )
    parser.add_argument("--version", action="version", version=f"napari-marlow {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "fill the missing values of image files"
    complete = commands.add_parser("complete", help=about, description=about, allow_abbrev=False)
    _add_complete(complete)
    about = "find the defects of an image file, and write them as a mask"
    find = commands.add_parser("find", help=about, description=about, allow_abbrev=False)
    _add_find(find)
    about = "open a sample in napari or, with no display, complete it and save a picture"
    commands.add_parser("demo", help=about, description=about)

    words = list(words)
    # argparse would take a value such as -3.4e38 for an option.
    for at in reversed(range(len(words) - 1)):
        if words[at] in ("--missing-value", "--missing-below", "--missing-above", "--ignore-value"):
            words[at : at + 2] = ["=".join(words[at : at + 2])]
    arguments = parser.parse_args(words)
    if arguments.command != "demo":
        _check(arguments, commands.choices[arguments.command])
    return arguments


def flags_of(arguments: Namespace) -> Flags:
    """Return the options that shape a result."""
    return Flags.of(vars(arguments) | {"find_defects": getattr(arguments, "find_defects", True)})


def _check(arguments: Namespace, parser: ArgumentParser) -> None:
    try:
        flags_of(arguments).check(has_mask=arguments.mask is not None)
    except InputError as error:
        parser.error(error.worded(as_flag))


def _add_complete(parser: ArgumentParser) -> None:
    _add_files(parser, "the result, whose ending chooses the format, such as .tif; or FOLDER/")
    add = parser.add_argument
    about = "take the inputs for the planes of one stack along t (time), z (depth) or c (channels)"
    add("--sequence", metavar="AXIS", type=str.lower, help=about)
    add("--uncertainty", action="store_true", help="also write an error bar for each value")
    add("--save-mask", action="store_true", help="also write which values were filled")

    add = _add_marking(parser, "what is missing, besides NaN and infinities")
    add("--find-defects", action="store_true", help="also fill hot pixels, tracks, lines, spikes")
    _add_sensitivity(add)
    add("--grow", type=int, default=0, metavar="PIXELS", help="also fill this far around each gap")

    noise = parser.add_argument_group("noise")
    add = noise.add_mutually_exclusive_group().add_argument
    add("--denoise", action="store_true", help="also replace measured values by noise-free ones")
    add("--match-noise", action="store_true", help="fill with a draw that has the image's grain")
    add = noise.add_argument
    add("--seed", type=int, metavar="N", help="picks the draw; default: 0")
    add("--noise", type=float, metavar="STD", help="in the image's units; estimated by default")

    add = _add_axes_and_run(parser)
    add("--preset", choices=PRESETS, default="balanced", help="default: %(default)s")
    add("--tile-size", type=int, metavar="PIXELS", help="chosen from the image by default")


def _add_find(parser: ArgumentParser) -> None:
    _add_files(parser, "the mask; for several inputs, one map of their detector's faults")
    _add_sensitivity(parser.add_argument)
    _add_marking(parser, "what is known to be missing, and so is not searched")
    _add_axes_and_run(parser)


def _add_files(parser: ArgumentParser, output: str) -> None:
    add = parser.add_argument
    about = "an image file, a zarr store or its URL; or several files, a pattern or a folder"
    add("input", metavar="INPUT", nargs="+", help=about)
    add("-o", "--output", required=True, help=output)
    add("--overwrite", action="store_true", help="replace the output if it exists")
    about = "which images of a file to use: a name, a number or a pattern with *; may be repeated"
    add("--dataset", metavar="NAME", action="append", default=[], help=about)


def _add_sensitivity(add: Add) -> None:
    add("--sensitivity", type=float, metavar="S", help="2 finds more, 0.5 fewer; default: 1")


def _add_marking(parser: ArgumentParser, title: str) -> Add:
    """Returns the way to add to the first of its two groups."""
    add = missing = parser.add_argument_group(title).add_argument
    about = "a picture, ImageJ ROIs, a list of x and y, or one image of a file as FILE[NAME]"
    add("--mask", type=locate, metavar="FILE", help=about)
    add("--invert-mask", action="store_true", help="the mask marks what is known instead")
    values: dict[str, Any] = {"metavar": "V", "action": "append", "default": []}
    add("--missing-value", **values, help="a value that stands for a gap: a number, min or max")
    add("--missing-below", metavar="V", help="every value that is less than this")
    add("--missing-above", metavar="V", help="every value that is greater than this")

    add = parser.add_argument_group("what is neither filled nor used").add_argument
    add("--ignore", type=locate, metavar="FILE", help="a mask of what to leave alone")
    add("--ignore-value", **values, help="a value to leave alone: a number, nan, min or max")
    add("--max-width", type=int, metavar="PIXELS", help="leave every gap that is wider alone")
    return missing


def _add_axes_and_run(parser: ArgumentParser) -> Add:
    """Returns the way to add to the second group."""
    about = "a number, a letter (c, z, t) or none; by default, what the file's metadata says"
    add = parser.add_argument_group("axes", about).add_argument
    add("--channel-axis", metavar="AXIS", help="colours or bands, which are completed jointly")
    add("--stack-axis", metavar="AXIS", help="time or depth, along which planes help each other")

    add = parser.add_argument_group("the run").add_argument
    add("--scheduler", metavar="ADDRESS", help="run on a dask cluster, as in tcp://HOST:8786")
    return add
