import errno
import os
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from distributed import LocalCluster
from spectral.io import envi

import napari_marlow
from napari_marlow.cli import cluster as command
from napari_marlow.io import pixels

pytestmark = pytest.mark.usefixtures("in_empty_folder")

MASK = ("--mask", "hole.npy")


@pytest.fixture
def image(ramp, hole):
    """A (20, 24) image with zeros in the hole, saved as a.npy."""
    values = np.where(hole, 0, ramp(20, 24))
    np.save("a.npy", values)
    return values


@pytest.fixture
def expected(image, hole):
    return napari_marlow.complete(image, hole, preset="fast", return_uncertainty=True)


@pytest.fixture
def all_files_are_large(monkeypatch):
    monkeypatch.setattr(pixels, "EAGER_BYTES", 0)
    monkeypatch.setattr("napari_marlow.io.results.RESUMABLE_BYTES", 0)


@pytest.mark.slow
def test_the_installed_command_shows_progress_and_says_what_it_filled(start, image, expected):
    tifffile.imwrite("Côté un.TIF", image)
    process = start("complete", "Côté un.TIF", "-o", "Côté deux.TIFF", *MASK, "--preset", "fast")
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert "100%" in err
    assert "<00:00]" in err  # The time that is left.
    assert out == "Filled 6 values (1.25% of 20x24 uint8) and wrote Côté deux.TIFF\n"
    np.testing.assert_array_equal(tifffile.imread("Côté deux.TIFF"), expected[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "error_bars", "reader"),
    [
        ("b.npy", "b_uncertainty.npy", np.load),
        ("b.png", "b_uncertainty.tif", tifffile.imread),
        ("b.ome.tif", "b_uncertainty.ome.tif", tifffile.imread),
        ("b.zarr", "b.zarr/uncertainty", zarr.load),
        ("b.ome.zarr", "b.ome.zarr/uncertainty", lambda name: zarr.load(name + "/0")),
    ],
)
def test_error_bars_are_saved_on_request(complete, expected, output, error_bars, reader):
    assert complete("a.npy", output, *MASK, "--uncertainty").endswith(str(Path(error_bars)))
    np.testing.assert_array_equal(reader(error_bars), expected[1], strict=True)


def test_a_large_file_streams_to_the_same_result(complete, expected, all_files_are_large):
    complete("a.npy", "b.tif", "--missing-value", "0", "--uncertainty")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected[0])
    np.testing.assert_array_equal(tifffile.imread("b_uncertainty.tif"), expected[1])
    assert sorted(os.listdir()) == ["a.npy", "b.tif", "b_uncertainty.tif", "hole.npy"]


@pytest.mark.parametrize(
    ("options", "roles"),
    [
        ((), "channels on axis 1, stack on axis 0)"),
        (("--stack-axis", "none"), "uint8, channels on axis 1)"),
        (("--stack-axis", "C"), "uint8, stack on axis 1)"),
        (("--channel-axis", "-4"), "uint8, channels on axis 0)"),
    ],
)
def test_options_override_the_files_axes(complete, ramp, hole, options, roles):
    tifffile.imwrite("a.tif", ramp(2, 2, 20, 24), metadata={"axes": "TCYX"})
    assert roles in complete("a.tif", "b.npy", *MASK, *options)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ((), "--channel-axis -1"),
        (("--channel-axis", "7"), "--channel-axis 7 is out of range"),
        (("--channel-axis", "z"), "names no axis"),
    ],
)
def test_advice_on_axes_names_the_commands_options(refused, ramp, hole, options, advice):
    np.save("a.npy", ramp(20, 24, 3))
    assert advice in refused("a.npy", "b.npy", *MASK, *options)


@pytest.mark.parametrize(
    ("source", "output", "mask", "named"),
    [
        ("gone.tif", "b.tif", "hole.npy", "gone.tif"),
        ("a.npy", "b.tif", "gone.png", "gone.png"),
        ("a.npy", "gone/b.tif", "hole.npy", "no folder gone"),
    ],
)
def test_a_missing_file_is_named(refused, image, source, output, mask, named):
    assert named in refused(source, output, "--mask", mask)


@pytest.mark.parametrize(("output", "reader"), [("b.npy", np.load), ("b.zarr", zarr.load)])
def test_an_existing_output_is_replaced_only_on_request(
    complete, refused, expected, output, reader
):
    complete("a.npy", output, "--missing-value", "255")
    assert "--overwrite" in refused("a.npy", output, *MASK)
    complete("a.npy", output, *MASK, "--overwrite")
    np.testing.assert_array_equal(reader(output), expected[0])
    assert sorted(os.listdir()) == ["a.npy", output, "hole.npy"]


def test_existing_error_bars_are_not_replaced_unasked(refused, image):
    Path("b_uncertainty.npy").write_text("mine")
    assert "b_uncertainty.npy" in refused("a.npy", "b.npy", *MASK, "--uncertainty")


@pytest.mark.parametrize("output", ["a.npy", "hole.npy", "soft.npy", "hard.npy", "sub/../a.npy"])
def test_an_input_is_never_replaced(refused, image, output):
    Path("sub").mkdir()
    Path("soft.npy").symlink_to("a.npy")
    Path("hard.npy").hardlink_to("a.npy")
    assert "change the input" in refused("a.npy", output, *MASK, "--overwrite")


@pytest.mark.parametrize("output", ["a.zarr", "a.zarr/b.zarr", "a.zarr/b.tif"])
def test_an_input_store_is_never_written_to(refused, image, output):
    zarr.create_array("a.zarr/image", data=image)
    zarr.open_group("a.zarr")
    assert "change the input" in refused("a.zarr/image", output, *MASK, "--overwrite")


@pytest.mark.parametrize("folder", ["b.zarr", "b.tif"])
def test_overwrite_deletes_no_folder_of_other_files(refused, image, folder):
    Path(folder).mkdir()
    Path(folder, "notes.txt").write_text("mine")
    assert "never replaced" in refused("a.npy", folder, *MASK, "--overwrite")


@pytest.mark.slow
def test_a_failed_write_leaves_the_old_output(start, ramp):
    resource = pytest.importorskip("resource")
    np.save("a.npy", ramp(400, 400))
    Path("b.tif").write_text("old")
    process = start(
        *("complete", "a.npy", "-o", "b.tif", "--missing-value", "0", "--overwrite"),
        "--preset=fast",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)),
    )
    last = process.communicate()[1].splitlines()[-1]
    assert last == f"marlow: b.tif: can't be written: {os.strerror(errno.EFBIG)}"
    assert (sorted(os.listdir()), Path("b.tif").read_text()) == (["a.npy", "b.tif"], "old")


@pytest.mark.slow
def test_ctrl_c_leaves_no_output_and_the_run_resumes(start, complete, refused):
    rng = np.random.default_rng(0)
    image = np.where(rng.random((128, 192)) < 0.1, np.nan, rng.random((128, 192)))
    np.save("a.npy", image)
    options = ("--tile-size", "32", "--preset", "fast")
    process = start("complete", "a.npy", "-o", "b.zarr", *options)
    while process.stderr.read(1) not in ("%", ""):
        pass
    process.send_signal(signal.SIGINT)
    err = process.communicate()[1]
    assert process.returncode == 130
    assert "Traceback" not in err
    assert sorted(os.listdir()) == ["a.npy", "b.partial.zarr"]

    assert "--overwrite" in refused("a.npy", "b.zarr", "--tile-size", "64")
    complete("a.npy", "b.zarr", *options)
    assert sorted(os.listdir()) == ["a.npy", "b.zarr"]
    unbroken = napari_marlow.complete(image, tile_size=32, preset="fast")
    np.testing.assert_array_equal(zarr.load("b.zarr"), unbroken)


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits(complete, image, hole, expected, all_files_are_large):
    tifffile.imwrite("a.tif", image, compression="zlib")
    envi.save_image("hole.hdr", hole.astype("uint8"))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        complete("a.tif", "b.npy", "--mask", "hole.hdr", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    np.testing.assert_array_equal(np.load("b.npy"), expected[0])


def test_a_scheduler_that_does_not_answer_is_named(refused, image, monkeypatch):
    monkeypatch.setattr(command, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert address in refused("a.npy", "b.npy", *MASK, "--scheduler", address)


def test_the_command_says_when_naming_an_axis_would_help(complete, scene, hole):
    np.save("a.npy", scene(20, 24) * np.arange(1, 7)[:, None, None])
    complete("a.npy", "b.npy", *MASK)
    assert "--channel-axis 0 should give a better fill" in complete.notes
    complete("a.npy", "c.npy", *MASK, "--channel-axis", "none")
    assert not complete.notes


def test_the_record_of_a_result_that_is_filled_again_counts_both_runs(complete, image, hole):
    np.save("other.npy", np.roll(hole, 5, axis=0))
    complete("a.npy", "b.tif", *MASK)
    assert "Filled 6 values" in complete("b.tif", "c.tif", "--mask", "other.npy")
    with tifffile.TiffFile("c.tif") as file:
        assert file.shaped_metadata[0]["marlow"]["values_filled"] == 12
