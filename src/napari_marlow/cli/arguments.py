"""The command's arguments."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from ..core.settings import PRESETS
from ..job.job import VERSION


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
    if "--missing-value" in words[:-1]:
        at = words.index("--missing-value")
        words[at : at + 2] = ["=".join(words[at : at + 2])]
    arguments = parser.parse_args(words)
    if arguments.command == "complete" and arguments.invert_mask and arguments.mask is None:
        complete.error("--invert-mask needs --mask")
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
    add("--missing-value", metavar="V", help="a value that stands for a gap: a number, min or max")

    about = "a number, a letter (c, z, t) or none; by default, what the file's metadata says"
    add = parser.add_argument_group("axes", about).add_argument
    add("--channel-axis", metavar="AXIS", help="colours or bands, which are completed jointly")
    add("--stack-axis", metavar="AXIS", help="time or depth, along which planes help each other")

    add = parser.add_argument_group("the run").add_argument
    add("--preset", choices=PRESETS, default="balanced", help="default: %(default)s")
    add("--noise", type=float, metavar="STD", help="in the image's units; estimated by default")
    add("--tile-size", type=int, metavar="PIXELS", help="chosen from the image by default")
    add("--scheduler", metavar="ADDRESS", help="run on a dask cluster, as in tcp://HOST:8786")
