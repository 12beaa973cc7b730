"""The command's arguments."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..core.settings import PRESETS
from ..version import VERSION


def parse(words: Sequence[str]) -> Namespace:
    parser = ArgumentParser(
        prog="marlow", description="Fill missing pixels in images, spectral cubes and stacks."
    )
    parser.add_argument("--version", action="version", version=f"napari-marlow {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "fill the missing values of an image file"
    complete = commands.add_parser("complete", help=about, description=about, allow_abbrev=False)
    _add_complete(complete)
    about = "open a sample in napari or, with no display, complete it and save a picture"
    commands.add_parser("demo", help=about, description=about)

    words = list(words)
    # argparse would take a value such as -3.4e38 for an option.
    for at in reversed(range(len(words) - 1)):
        if words[at] in ("--missing-value", "--ignore-value"):
            words[at : at + 2] = ["=".join(words[at : at + 2])]
    arguments = parser.parse_args(words)
    if arguments.command == "complete":
        if arguments.invert_mask and arguments.mask is None:
            complete.error("--invert-mask needs --mask")
        if arguments.seed is not None and not arguments.match_noise:
            complete.error("--seed needs --match-noise")
        if arguments.max_width is not None and arguments.max_width < 1:
            complete.error("--max-width needs 1 pixel or more")
    return arguments


def _add_complete(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="TIFF, PNG, .npy, zarr, OME-Zarr or ENVI")
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="a name that ends in .tif, .ome.tif, .png, .npy, .zarr or .ome.zarr",
    )
    add("--overwrite", action="store_true", help="replace the output if it exists")
    add("--uncertainty", action="store_true", help="also write an error bar for each value")

    add = parser.add_argument_group("what is missing, besides NaN and infinities").add_argument
    add("--mask", type=Path, metavar="FILE", help="non-zero, or any stroke, marks what is missing")
    add("--invert-mask", action="store_true", help="the mask marks what is known instead")
    values: dict[str, Any] = {"metavar": "V", "action": "append", "default": []}
    add("--missing-value", **values, help="a value that stands for a gap: a number, min or max")

    add = parser.add_argument_group("what is neither filled nor used").add_argument
    add("--ignore", type=Path, metavar="FILE", help="a mask of what to leave alone")
    add("--ignore-value", **values, help="a value to leave alone: a number, nan, min or max")
    add("--max-width", type=int, metavar="PIXELS", help="leave every gap that is wider alone")

    noise = parser.add_argument_group("noise")
    add = noise.add_mutually_exclusive_group().add_argument
    add("--denoise", action="store_true", help="also replace measured values by noise-free ones")
    add("--match-noise", action="store_true", help="fill with a draw that has the image's grain")
    add = noise.add_argument
    add("--seed", type=int, metavar="N", help="picks the draw; default: 0")
    add("--noise", type=float, metavar="STD", help="in the image's units; estimated by default")

    about = "a number, a letter (c, z, t) or none; by default, what the file's metadata says"
    add = parser.add_argument_group("axes", about).add_argument
    add("--channel-axis", metavar="AXIS", help="colours or bands, which are completed jointly")
    add("--stack-axis", metavar="AXIS", help="time or depth, along which planes help each other")

    add = parser.add_argument_group("the run").add_argument
    add("--preset", choices=PRESETS, default="balanced", help="default: %(default)s")
    add("--tile-size", type=int, metavar="PIXELS", help="chosen from the image by default")
    add("--scheduler", metavar="ADDRESS", help="run on a dask cluster, as in tcp://HOST:8786")
