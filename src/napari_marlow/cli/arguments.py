"""The command's arguments."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from typing import Any

from ..core.settings import PRESETS
from ..errors import InputError
from ..io.url import locate
from ..version import VERSION
from ..workflows.flags import Flags, as_flag

AddArgument = Callable[..., Action]


def parse(words: Sequence[str]) -> Namespace:
    """Parse a command line without the program name, and exit with a message if it is invalid."""
    parser = ArgumentParser(
        prog="marlow",
        description="Image inpainting and defect removal for images, spectral cubes and stacks.",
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
    _add_files(parser, "the file to write, whose extension chooses the format; or a FOLDER/")
    add = parser.add_argument
    about = "treat the input files as one stack along t (time), z (depth) or c (channels)"
    add("--sequence", metavar="AXIS", type=str.lower, help=about)
    add("--uncertainty", action="store_true", help="also write each value's standard deviation")
    add("--save-mask", action="store_true", help="also write a mask of the filled values")

    add = _add_marking(parser, "what is missing, besides NaN and infinities")
    about = "also find and fill hot pixels, cosmic rays, bad lines and spikes"
    add("--find-defects", action="store_true", help=about)
    _add_sensitivity(add)
    about = "enlarge each gap by this many pixels before it is filled"
    add("--grow", type=int, default=0, metavar="PIXELS", help=about)

    noise = parser.add_argument_group("noise")
    add = noise.add_mutually_exclusive_group().add_argument
    add("--denoise", action="store_true", help="also remove the noise of the measured values")
    add("--match-noise", action="store_true", help="give the fill the noise of its surroundings")
    add = noise.add_argument
    add("--seed", type=int, metavar="N", help="the random seed for --match-noise; default: 0")
    about = "the standard deviation of the noise, in the image's units; estimated by default"
    add("--noise", type=float, metavar="STD", help=about)

    add = _add_axes_and_run(parser)
    about = "trades speed for quality; paper runs the published method; default: %(default)s"
    add("--preset", choices=PRESETS, default="balanced", help=about)
    about = "the side of the tiles that are filled separately; chosen automatically by default"
    add("--tile-size", type=int, metavar="PIXELS", help=about)


def _add_find(parser: ArgumentParser) -> None:
    _add_files(parser, "the mask to write; several inputs give one map of the detector's faults")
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


def _add_sensitivity(add: AddArgument) -> None:
    about = "how readily a value counts as a defect: 2 finds more and 0.5 finds fewer; default: 1"
    add("--sensitivity", type=float, metavar="S", help=about)


def _add_marking(parser: ArgumentParser, title: str) -> AddArgument:
    """Add groups for missing and ignored values. Return the function that adds to the first."""
    add = missing = parser.add_argument_group(title).add_argument
    about = "marks what to fill: an image, ImageJ ROIs, a list of x and y, or FILE[NAME]"
    add("--mask", type=locate, metavar="FILE", help=about)
    add("--invert-mask", action="store_true", help="the mask marks the known values instead")
    values: dict[str, Any] = {"metavar": "V", "action": "append", "default": []}
    add("--missing-value", **values, help="treat this value as missing: a number, min or max")
    add("--missing-below", metavar="V", help="treat every smaller value as missing")
    add("--missing-above", metavar="V", help="treat every larger value as missing")

    add = parser.add_argument_group("what is neither filled nor used").add_argument
    add("--ignore", type=locate, metavar="FILE", help="a mask of the values to leave unchanged")
    add("--ignore-value", **values, help="leave this value unchanged: a number, nan, min or max")
    add("--max-width", type=int, metavar="PIXELS", help="do not fill gaps that are wider than this")
    return missing


def _add_axes_and_run(parser: ArgumentParser) -> AddArgument:
    """Add groups for axes and computation. Return the function that adds to the second."""
    about = "a number, a letter (c, z, t) or none; by default, what the file's metadata says"
    add = parser.add_argument_group("axes", about).add_argument
    add("--channel-axis", metavar="AXIS", help="the axis of colours or bands, filled together")
    add("--stack-axis", metavar="AXIS", help="the axis of time or depth; neighbours are used")

    add = parser.add_argument_group("computation").add_argument
    add("--scheduler", metavar="ADDRESS", help="run on a dask cluster, as in tcp://HOST:8786")
    return add
