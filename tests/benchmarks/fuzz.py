"""Feed damaged TIFFs, ENVI headers and lists to the parsers, under a cap on memory and time.

    python tests/benchmarks/fuzz.py [SECONDS] [SEED]

Each input must be read and written, or refused with a message that names its file. Any other
outcome is printed, and the input is kept in the folder fuzz-failures. It needs Linux or macOS.
"""

import io
import resource
import shutil
import signal
import struct
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import tifffile

from napari_marlow.errors import FileError, OutputError
from napari_marlow.io import formats
from napari_marlow.io.masks import MaskFile
from napari_marlow.io.output import Output
from napari_marlow.io.picture import Picture
from napari_marlow.io.results import ResultWriter
from napari_marlow.job.axes import Axis
from napari_marlow.job.layout import Layout

#: The address space of the process, the time for one input, and the size of any file written.
MEMORY_BYTES, SECONDS_EACH, FILE_BYTES = 3 * 2**30, 3, 2**28
NUMBERS = [0, 1, 2, 3, 8, 255, 4096, 65535, 10**6, 10**8, 2**31 - 1, 2**32 - 1]
WORDS = [
    b"",
    b"{",
    b"}",
    b"\n",
    b'"',
    b",",
    b";",
    b"=",
    b"-1",
    b"1e999",
    b"nan",
    b"\xff",
    b"9" * 5000,
]
HEADER = b"""ENVI
samples = 8
lines = 6
bands = 2
header offset = 0
data type = 12
interleave = bil
byte order = 0
wavelength = {1, 2}
band names = {a, b}
data gain values = {1, 2}
data ignore value = 0
map info = {UTM, 1, 1, 4e5, 5e6, 30, 30, 16, North, WGS-84, units=Meters}
"""
LISTS = [
    b' ,Area,X,Y,Slice\n1,0,2.5,3.5,1\n2,0,"4",5,2\n',
    b"index;axis-0;axis-1;axis-2\r\n0;1;2,0;3\r\n# note\r\n",
    b"x y frame\n1 2 0\n(3) [4] 1\n",
]


class TooSlow(BaseException):
    pass


def tiffs():
    image, tags = (
        np.arange(512, dtype="u2").reshape(2, 16, 16),
        [(281, "H", 1, 9), (42113, "s", 0, "0")],
    )
    for options in (
        {"extratags": tags},
        {"imagej": True, "metadata": {"unit": "um"}},
        {"ome": True, "compression": "zlib"},
        {"metadata": None, "compression": "lzw", "bigtiff": True, "rowsperstrip": 4},
        {"subifds": 1, "tile": (16, 16), "compression": "zlib", "metadata": None},
    ):
        kind = {name: options.pop(name) for name in ("imagej", "ome", "bigtiff") if name in options}
        with tifffile.TiffWriter(content := io.BytesIO(), **kind) as file:
            file.write(image, **options)
            if options.pop("subifds", 0):
                file.write(image[:, ::2, ::2], subfiletype=1, **options)
        yield content.getvalue()


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, number = int(rng.integers(len(content) + 1)), int(rng.choice(NUMBERS))
        digits = [n for n, byte in enumerate(content) if 48 <= byte <= 57]
        match rng.integers(6):
            case 0:
                content[at : at + 1] = rng.bytes(1)
            case 1:
                at = 2 * int(rng.integers(min(len(content), 400) // 2 + 1))
                content[at : at + 4] = struct.pack("<I", number)
            case 2:
                at = 2 * int(rng.integers(min(len(content), 400) // 2 + 1))
                content[at : at + 2] = struct.pack("<H", int(rng.integers(20)))
            case 3 if digits:  # In text, and within a TIFF's description without moving anything.
                at, text = int(rng.choice(digits)), str(number).encode()
                content[at : at + (len(text) if content[:2] == b"II" else 1)] = text
            case 4:
                content[at : at + int(rng.integers(4))] = WORDS[rng.integers(len(WORDS))]
            case 5 if rng.random() < 0.3:
                del content[at:]
    return bytes(content)


def exercise(path):
    if path.suffix == ".csv":
        shape = (2, 6, 8)
        image = Picture(np.zeros(shape), tuple(map(Axis, "zyx")), (Path("a.tif"),))
        MaskFile.read(path).on(image, Layout(shape, None, 0))
        return
    picture = formats.read(path).in_colour()
    if picture.data.nbytes < 2**20 and {"y", "x"} <= set(picture.names):
        for name in (f"b{path.suffix}", "c.ome.tif"):
            with ResultWriter(Output.at(path.with_name(name), True)) as writer:
                writer.add(picture)
                writer.finish({"version": "0"})
        again = formats.read(path.with_name(f"b{path.suffix}")).in_colour()
        if np.asarray(again.data).tobytes() != np.asarray(picture.data).tobytes():
            raise AssertionError("the copy holds other values")


def outcome_of(path):
    signal.alarm(SECONDS_EACH)
    try:
        exercise(path)
    except (FileError, OutputError) as error:
        if isinstance(error.__cause__, MemoryError) or "File too large" in str(error):
            return f"too large: {error}"
        return (
            f"unreadable result: {error}"
            if "b." in str(error) and "be read" in str(error)
            else "refused"
        )
    except (Exception, TooSlow) as error:
        return repr(error)
    finally:
        signal.alarm(0)
    return "read"


def main(seconds=180, seed=0):
    def too_slow(*_):
        raise TooSlow

    warnings.simplefilter("ignore")
    tifffile.logger().disabled = True
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_FSIZE, (FILE_BYTES, FILE_BYTES))
    signal.signal(signal.SIGALRM, too_slow)
    rng, counts, end = np.random.default_rng(seed), Counter(), time.monotonic() + seconds
    seeds = [("a.tif", each) for each in tiffs()] + [("a.csv", each) for each in LISTS]
    seeds += [("a.hdr", HEADER)] * 3
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.img").write_bytes(bytes(192))
        while time.monotonic() < end:
            name, content = seeds[rng.integers(len(seeds))]
            (path := Path(folder, name)).write_bytes(mutated(content, rng))
            if (outcome := outcome_of(path)) not in ("read", "refused"):
                Path("fuzz-failures").mkdir(exist_ok=True)
                kept = shutil.copy(path, f"fuzz-failures/{seed}-{counts.total()}{path.suffix}")
                print(f"{kept}: {outcome[:200]}")
                outcome = "failed"
            counts[outcome] += 1
    print(dict(counts))
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
