"""The kinds of damaged file on which tests/benchmarks/fuzz.py has found a fault."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from spectral.io import envi

pytestmark = pytest.mark.usefixtures("in_empty_folder")
MASK = ("--mask", "hole.npy")


def overwrite(name, tag, value):
    with tifffile.TiffFile(name, mode="r+") as file:
        file.pages[0].tags[tag].overwrite(value, dtype="I")


def test_an_envi_header_that_claims_billions_of_bands_is_refused_by_its_size(refused, ramp, hole):
    envi.save_image("a.hdr", ramp(20, 24, 2))
    Path("a.hdr").write_text(Path("a.hdr").read_text().replace("bands = 2", "bands = 4294967295"))
    assert "it describes" in refused("a.hdr", "b.hdr", *MASK)


@pytest.mark.parametrize("offset", [3, 10])
def test_pixels_that_lie_in_a_tiffs_header_are_refused(refused, ramp, hole, offset):
    tifffile.imwrite("a.tif", ramp(20, 24))
    overwrite("a.tif", "StripOffsets", offset)
    assert "lie in its header" in refused("a.tif", "b.tif", *MASK)


def test_a_tile_that_is_billions_of_rows_long_is_refused(refused, ramp, hole):
    tifffile.imwrite("a.tif", ramp(20, 24), tile=(16, 16), compression="zlib")
    overwrite("a.tif", "TileLength", 2**32 - 1)
    assert "claims tiles" in refused("a.tif", "b.tif", *MASK)


def test_strips_that_share_their_bytes_are_filled_apart(complete, ramp, hole):
    tifffile.imwrite("a.tif", ramp(20, 24) * ~hole, rowsperstrip=10, metadata=None)
    overwrite("a.tif", "StripOffsets", [tifffile.TiffFile("a.tif").pages[0].dataoffsets[0]] * 2)
    complete("a.tif", "b.tif", *MASK)
    old, new = tifffile.imread("a.tif"), tifffile.imread("b.tif")
    assert np.array_equal(new[~hole], old[~hole])
    assert new[hole].min() > 0


def test_tile_offsets_with_no_tile_width_do_not_outlive_the_copy(complete, ramp):
    tifffile.imwrite("a.tif", ramp(16, 16), tile=(16, 16), compression="zlib", metadata=None)
    content = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(content.replace(b"\x42\x01\x04\x00", b"\x56\x01\x04\x00", 1))
    complete("a.tif", "b.tif", "--missing-value", "0")
    assert np.array_equal(tifffile.imread("b.tif"), ramp(16, 16))


def test_a_stack_with_one_directory_can_be_read_again(complete, ramp, hole):
    tifffile.imwrite("a.tif", ramp(2, 20, 24), truncate=True)
    tifffile.tiffcomment("a.tif", '{"shape": [2, 20, 24]}')
    complete("a.tif", "b.tif", *MASK)
    complete("b.tif", "c.tif", *MASK)
    assert tifffile.imread("c.tif").shape == (2, 20, 24)
