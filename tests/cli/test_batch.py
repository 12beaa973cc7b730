import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import LocalCluster
from PIL import Image
from spectral.io import envi

from napari_marlow import complete as fill
from napari_marlow.cli.main import run
from napari_marlow.workflows import batch


@pytest.fixture
def marlow(capsys, ramp, hole):
    """In a folder of three frames: runs the command, and gives its status, last line and errors."""
    for number in range(3):
        tifffile.imwrite(f"f{number}.tif", (ramp(20, 24) + number) * ~hole)

    def call(*words):
        status = run(["complete", *words, "--preset", "fast"])
        out, err = capsys.readouterr()
        lines = [line.partition("marlow: ")[2] for line in err.splitlines() if "marlow: " in line]
        return status, (out.splitlines() or [""])[-1], lines

    return call


def stamps():
    return {path.name: path.stat().st_mtime_ns for path in Path("out").iterdir()}


@pytest.mark.parametrize("small_bytes", [0, 2**24])
def test_a_pattern_is_expanded_and_each_file_comes_out_as_it_would_alone(
    marlow, hole, monkeypatch, small_bytes
):
    monkeypatch.setattr(batch, "SMALL_BYTES", small_bytes)
    tifffile.imwrite("mask.tif", hole)
    status = marlow("*.tif", "f1.tif", "--mask", "mask.tif", "-o", "out/")
    assert status == (0, "Completed 3 files into out.", [])
    assert sorted(os.listdir("out")) == ["f0.tif", "f1.tif", "f2.tif"]
    expected = fill(tifffile.imread("f2.tif"), hole, preset="fast")
    assert np.array_equal(tifffile.imread("out/f2.tif"), expected)


def test_a_bad_file_stops_no_other_and_a_rerun_skips_what_is_done(marlow):
    good, words = (
        Path("f1.tif").read_bytes(),
        ("f?.tif", "g*.tif", "--mask", "hole.npy", "-o", "out"),
    )
    Path("f1.tif").write_bytes(good[:300])
    status, last, errors = marlow(*words)
    assert (status, last) == (1, "Completed 2 files into out; 2 failed.")
    assert [line.split(":")[0] for line in sorted(errors)] == ["f1.tif", "g*.tif"]
    before = stamps()
    Path("f1.tif").write_bytes(good)
    assert marlow(words[0], *words[2:])[:2] == (
        0,
        "Completed 1 file into out; skipped 2 done before.",
    )
    assert before.items() <= stamps().items()


def test_a_result_of_other_input_or_options_is_neither_skipped_nor_replaced(marlow, ramp):
    words = ("f0.tif", "f1.tif", "--missing-value", "0", "-o", "out/")
    marlow(*words)
    before = stamps()
    assert marlow(*words, "--grow", "1")[1].endswith("2 failed.")
    tifffile.imwrite("f0.tif", ramp(20, 24))
    status, _, (error,) = marlow(*words)
    assert (status, "--overwrite" in error, stamps()) == (1, True, before)
    assert marlow(*words, "--overwrite")[:2] == (0, "Completed 2 files into out.")


def test_two_inputs_never_share_an_output(marlow, ramp):
    Path("other").mkdir()
    tifffile.imwrite("other/F0.tif", ramp(20, 24))
    Image.fromarray(ramp(20, 24)).save("f1.jpg")
    status, _, errors = marlow("f*.*", "other", "--mask", "hole.npy", "-o", "out/", "--overwrite")
    assert (status, len(errors), os.listdir("out")) == (1, 4, ["f2.tif"])


def test_a_folder_of_several_formats_keeps_each_and_is_done_once(marlow, ramp):
    Path("in").mkdir()
    envi.save_image("in/cube.hdr", ramp(20, 24, 5))
    np.save("in/plain.npy", ramp(20, 24))
    Image.fromarray(ramp(20, 24)).save("in/photo.jpg")
    Path("in/notes.txt").write_text("not an image")
    for name in ("store.ome.zarr", "sky.fits", "grid.png"):
        assert marlow("f0.tif", "--mask", "hole.npy", "-o", f"in/{name}")[0] == 0
    words = ("in", "--mask", "hole.npy", "-o", "out/")
    assert marlow(*words)[:2] == (0, "Completed 6 files into out.")
    assert sorted(os.listdir("out")) == sorted(
        {*os.listdir("in"), "photo.tif", ".plain.npy.marlow.json"} - {"photo.jpg", "notes.txt"}
    )
    assert marlow(*words)[:2] == (0, "Completed 0 files into out; skipped 6 done before.")


def test_inputs_are_never_replaced_and_several_need_a_folder(marlow):
    status, _, errors = marlow("*.tif", "--missing-value", "0", "-o", "./", "--overwrite")
    assert status == 1
    assert all("change the input" in line for line in errors)
    assert "need a folder" in marlow("*.tif", "--missing-value", "0", "-o", "one.tif")[2][0]


def test_small_files_are_spread_over_a_cluster(marlow):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=2, protocol="tcp", **local) as cluster:
        words = ("--mask", "hole.npy", "-o", "out/", "--scheduler", cluster.scheduler_address)
        assert marlow("*.tif", *words)[0] == 0
        assert cluster.scheduler.n_tasks >= 3
    assert tifffile.imread("out/f1.tif").min() > 0
