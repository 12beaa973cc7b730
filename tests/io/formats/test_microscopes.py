"""CZI, ND2 and LIF. Zeiss's library writes the first, and these tests lay out the other two."""

import struct
import sys
from pathlib import Path

import dask.array as da
import ngff_zarr
import numpy as np
import pytest
import tifffile

from napari_marlow.io import formats, pixels

pytestmark = pytest.mark.usefixtures("in_empty_folder")
MASK = ("--mask", "hole.npy")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.czi", "a.nd2", "a.lif"])
def test_every_scene_becomes_ome_with_its_axes_names_and_steps(
    complete, damaged, assert_repaired, save_microscope, name, any_size
):
    scenes = damaged(2, 3, 2)
    save_microscope(name, scenes)
    assert complete(name, "out/", *MASK) == "Completed 1 file into out."
    assert "the instrument's metadata" in complete.notes
    with tifffile.TiffFile("out/a.ome.tif") as file:
        assert [(each.name, each.axes) for each in file.series] == [("A", "TCYX"), ("B", "TCYX")]
        assert_repaired(np.stack([each.asarray() for each in file.series]), scenes)
        told = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"][1]["Pixels"]
    assert [channel["Name"] for channel in told["Channel"]] == ["DAPI", "GFP"]
    assert (told["PhysicalSizeX"], told["PhysicalSizeY"], told["TimeIncrement"]) == (0.5, 0.5, 2)
    complete(name, "b.ome.zarr", *MASK)
    result = ngff_zarr.from_ngff_zarr("b.ome.zarr/1")
    assert (result.images[0].scale["t"], result.images[0].scale["x"]) == (2, 0.5)
    assert [channel.label for channel in result.metadata.omero.channels] == ["DAPI", "GFP"]
    assert "3x2x20x24" in complete(name, "c.npy", *MASK, "--dataset", "b")


@pytest.mark.parametrize("name", ["a.czi", "a.nd2", "a.lif"])
def test_a_large_file_is_read_only_where_it_is_needed(ramp, save_microscope, monkeypatch, name):
    monkeypatch.setattr(pixels, "EAGER_BYTES", 0)
    monkeypatch.setattr(pixels, "CHUNK_BYTES", 100)
    save_microscope(name, scenes := ramp(2, 3, 2, 20, 24, dtype="u2"))
    data = formats.read(Path(name), "B").data
    assert (isinstance(data, da.Array), data.numblocks[0]) == (True, 3)
    assert np.array_equal(data[2, 1, 3:9:2, ::-1], scenes[1, 2, 1, 3:9:2, ::-1])


@pytest.mark.parametrize("name", ["a.czi", "a.nd2", "a.lif"])
def test_a_truncated_file_is_refused_by_name(refused, ramp, hole, save_microscope, name):
    save_microscope(name, ramp(2, 9, 2, 20, 24, dtype="u2"))
    content = Path(name).read_bytes()
    for kept in (0.001, 0.3, 0.8):
        Path(name).write_bytes(content[: int(kept * len(content))])
        assert name in refused(name, "b.ome.tif", *MASK)


def test_a_colour_czi_is_rgb(complete, ramp, hole):
    from pylibCZIrw import czi

    with czi.create_czi("a.czi") as file:
        file.write(np.ascontiguousarray(ramp(20, 24, 3)[..., ::-1]), (-7, 5))
    complete("a.czi", "b.ome.tif", *MASK)
    assert np.array_equal(tifffile.imread("b.ome.tif")[~hole], ramp(20, 24, 3)[~hole])


def test_a_vertical_scan_keeps_the_step_of_its_rows(complete, damaged, save_microscope):
    save_microscope("a.lif", damaged(1, 3, 2))
    content = Path("a.lif").read_bytes()
    Path("a.lif").write_bytes(
        content.replace(*(f'DimID="{n}"'.encode("utf-16-le") for n in (2, 3)))
    )
    complete("a.lif", "b.ome.tif", *MASK)
    assert ("along Z" in complete.notes, formats.read(Path("b.ome.tif")).axis("y").scale) == (
        1,
        0.5,
    )


def test_frames_that_an_nd2_never_recorded_are_named(complete, damaged, save_microscope):
    save_microscope("a.nd2", damaged(2, 3, 2))
    count = "uiSequenceCount\0".encode("utf-16-le")
    content = Path("a.nd2").read_bytes()
    Path("a.nd2").write_bytes(content.replace(*(count + struct.pack("<I", n) for n in (6, 4))))
    complete("a.nd2", "b.ome.tif", *MASK)
    assert "2 of its 6 frames" in complete.notes


@pytest.mark.parametrize(
    ("name", "module", "library"),
    [("a.czi", "zeiss", "pylibCZIrw"), ("a.nd2", "nikon", "nd2"), ("a.lif", "leica", "liffile")],
)
def test_a_missing_library_gets_its_install_line(refused, hole, monkeypatch, name, module, library):
    Path(name).write_bytes(b"data")
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(
        sys.modules, f"napari_marlow.io.formats.microscopes.{module}", raising=False
    )
    line = refused(name, "b.tif", *MASK)
    assert ("'microscopes' extra" in line, line.endswith(f"pip install {library}")) == (True, True)
