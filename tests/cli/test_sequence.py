"""A folder of files as one stack, and as the frames of one detector."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_marlow import complete as fill
from napari_marlow.cli.main import run
from napari_marlow.io import formats, pixels

ZERO = ("--missing-value", "0")


@pytest.fixture
def stack(in_empty_folder, scene):
    """Eleven frames in the folder "in", of which t9 is lost."""
    values = (scene(20, 24) + 100 * np.arange(11)[:, None, None]).astype("u2")
    values[9] = 0
    os.mkdir("in")
    for number, frame in enumerate(values):
        tifffile.imwrite(f"in/t{number}.tif", frame, description=f"frame {number}", metadata=None)
    return values


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
def test_each_file_comes_back_as_a_plane_of_the_completed_stack(
    complete, stack, monkeypatch, large
):
    monkeypatch.setattr(pixels, "EAGER_BYTES", 0 if large else 2**20)
    last = complete("in", "out/", "--sequence", "T", *ZERO, "--uncertainty", "--save-mask")
    assert last.endswith("stack on axis 0) and wrote 11 files into out")
    results = [tifffile.imread(f"out/t{number}.tif") for number in range(11)]
    assert np.array_equal(results, fill(stack, stack == 0, stack_axis=0, preset="fast"))
    assert tifffile.tiffcomment("out/t9.tif") == "frame 9"
    records = [formats.read(Path(f"out/t{number}.tif")).record for number in (8, 9)]
    assert [(r["values_filled"], r["sequence"]) for r in records] == [(0, "t"), (480, "t")]
    for kind in ("mask", "uncertainty"):
        assert [tifffile.imread(f"out/t{n}_{kind}.tif").all() for n in (8, 9)] == [False, True]
    assert len(os.listdir("out")) == 33


@pytest.mark.slow
def test_a_rerun_writes_only_what_is_lacking_and_knows_a_changed_neighbour(
    complete, refused, stack
):
    words = ("in", "out/", "--sequence", "t", *ZERO)
    complete(*words)
    assert complete(*words).startswith("Skipped 11")
    Path("out/t3.tif").unlink()
    assert "wrote 1 file" in complete(*words)
    (
        os.rename("in/t8.tif", "in/x"),
        os.rename("in/t2.tif", "in/t8.tif"),
        os.rename("in/x", "in/t2.tif"),
    )
    assert "--overwrite" in refused(*words)
    assert "change the input" in refused("in", "in/", *words[2:], "--overwrite")


def test_a_sequence_can_become_one_file(complete, stack):
    complete("in/*.tif", "b.ome.tif", "--sequence", "z", *ZERO)
    with tifffile.TiffFile("b.ome.tif") as file:
        assert (file.series[0].axes, file.asarray()[9].min() > 800) == ("ZYX", True)
    assert "each file's own metadata" in complete.notes


def test_files_that_are_channels_are_completed_jointly(complete, scene, hole):
    values = scene(3, 20, 24).astype("f4")
    values[1, hole] = np.nan
    for name, plane in zip("abc", values, strict=True):
        np.save(f"band_{name}.npy", plane)
    complete("band_*.npy", "out/", "--sequence", "c")
    assert np.array_equal(np.load("out/band_b.npy"), fill(values, channel_axis=0, preset="fast")[1])


def test_a_file_that_is_not_like_the_others_is_refused_first(refused, stack):
    os.mkdir("out")
    tifffile.imwrite("in/t10.tif", stack[0, 1:])
    assert "t10.tif: its shape is (19, 24)" in refused("in", "out/", "--sequence", "t", *ZERO)
    assert "no image matches" in refused("x*.tif", "out/", "--sequence", "t", *ZERO)


def test_a_jump_in_the_numbers_is_named(complete, stack):
    Path("in/t4.tif").unlink()
    complete("in", "out/", "--sequence", "t", *ZERO)
    assert "from t3.tif to t5.tif" in complete.notes


@pytest.mark.slow
@pytest.mark.parametrize("planes", [(), (2,)])
def test_many_frames_give_one_map_that_a_batch_can_use(complete, in_empty_folder, capsys, planes):
    rows, columns = np.indices((48, 64))
    weak = (rows == 30) & (columns == 21)
    os.mkdir("in")
    for number in range(30):
        scene = 1000 + 60 * np.sin(rows / 7 + number) * np.cos(columns / 9 - number / 3) + 20 * weak
        frame = np.random.default_rng(number).normal(scene, 6, (*planes, 48, 64)).astype("u2")
        frame[..., 5 + number, 50] = 9000  # A cosmic ray is no fault of the detector.
        tifffile.imwrite(f"in/{number}.tif", frame)
    assert run(["find", "in", "-o", "map.tif"]) == 0
    assert np.array_equal(tifffile.imread("map.tif"), 3 * weak)
    complete("in/1?.tif", "out/", "--mask", "map.tif", "--find-defects", "--save-mask")
    filled = tifffile.imread("out/12_mask.tif").reshape(-1, 48, 64)[0]
    assert (filled[30, 21], filled[17, 50]) == (1, 1)
    assert run(["find", "in/0.tif", "in/1.tif", "-o", "few.tif"]) == (not planes)
    assert ("three or more frames" in capsys.readouterr().err) == (not planes)
