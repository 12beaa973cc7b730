"""Nothing is replaced before its successor is whole, and a folder stays its owner's."""

import errno
import os
import stat
from contextlib import nullcontext
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

from napari_marlow.cli.main import run
from napari_marlow.io.formats import npy


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def load_scan():
    return zarr.load("scan.zarr")


def test_an_input_that_no_guard_can_see_is_read_before_it_is_replaced(image, to_zarr, holds):
    zarr.create_array("scan.zarr", data=image)
    hidden = da.from_delayed(dask.delayed(load_scan)(), image.shape, image.dtype)
    assert holds(to_zarr(hidden, None, "scan.zarr", overwrite=True), image)
    assert os.listdir() == ["scan.zarr"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr", "a"])
@pytest.mark.parametrize("overwrite", [True, False])
def test_a_stopped_overwrite_keeps_the_old_store_and_resumes(
    image, to_zarr, holds, stop_at, name, overwrite
):
    to_zarr(image + 50, None, name)
    before, calls = contents(name), []
    with pytest.raises(InterruptedError):
        to_zarr(image, None, name, overwrite=True, progress=stop_at(0.5))
    assert contents(name) == before
    result = to_zarr(image, None, name, overwrite=overwrite, progress=lambda *c: calls.append(c))
    assert holds(result, image)
    assert calls[0][0] >= 100
    assert os.listdir() == [name]


def test_leave_to_overwrite_one_store_does_not_hold_for_the_next(image, to_zarr, stop_at):
    zarr.create_array("a.zarr", data=image)
    with pytest.raises(InterruptedError):
        to_zarr(image, None, "a.zarr", overwrite=True, progress=stop_at(0.5))
    zarr.create_array("a.zarr", data=image + 1, overwrite=True)
    with pytest.raises(ValueError, match="other zarr data"):
        to_zarr(image, None, "a.zarr")


def test_a_store_that_only_has_the_partial_one_s_name_is_kept(image, to_zarr):
    to_zarr(image, None, "a.zarr")
    to_zarr(image + 1, None, "a.partial.zarr")
    before = contents(".")
    with pytest.raises(ValueError, match=r"a\.partial\.zarr is where.*Move it"):
        to_zarr(image + 2, None, "a.zarr", overwrite=True)
    assert contents(".") == before


@pytest.mark.slow
@pytest.mark.parametrize("renames", range(8))
def test_a_run_that_dies_while_moving_in_loses_neither_store(
    image, to_zarr, holds, monkeypatch, renames
):
    to_zarr(image + 50, None, "a.zarr")
    rename, left = Path.rename, iter(range(renames))

    def dying(entry, place):
        if ".marlow.partial" not in entry.parts and next(left, None) is None:
            raise SystemExit
        return rename(entry, place)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", dying)
        try:
            to_zarr(image, None, "a.zarr", overwrite=True)
        except SystemExit:
            assert len(list(Path().rglob("zarr.json"))) == 2
    assert holds(to_zarr(image, None, "a.zarr", overwrite=True), image)
    assert os.listdir() == ["a.zarr"]


def test_a_store_on_a_disk_of_its_own_is_replaced(image, to_zarr, holds, monkeypatch):
    to_zarr(image + 50, None, "a.zarr")
    rename = os.rename

    def within_a_disk(source, place):
        if ("a.zarr" in Path(source).parts) != ("a.zarr" in Path(place).parts):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        rename(source, place)

    monkeypatch.setattr(os, "rename", within_a_disk)
    assert holds(to_zarr(image, None, "a.zarr", overwrite=True), image)


@pytest.mark.parametrize("by_command", [False, True])
def test_an_output_folder_keeps_its_identity_and_permissions(image, to_zarr, complete, by_command):
    np.save("in.npy", image)
    Path("a.zarr").mkdir()
    Path("a.zarr").chmod(0o2750)
    before = os.stat("a.zarr")
    for _ in ("empty", "full"):
        if by_command:
            complete("in.npy", "a.zarr", "--overwrite")
        else:
            to_zarr(image, None, "a.zarr", overwrite=True)
        assert (os.stat("a.zarr").st_ino, os.stat("a.zarr").st_mode) == (
            before.st_ino,
            before.st_mode,
        )


def test_the_working_directory_can_be_the_store(image, to_zarr, holds):
    for level in (0, 50):
        to_zarr(image + level, None, ".", overwrite=True)
        assert holds(zarr.open_array("."), image + level)
        assert Path.cwd().is_dir()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["._zarr.json", "c/0/._1", ".DS_Store", "Thumbs.db", "desktop.ini"]
)
def test_a_system_s_litter_blocks_nothing(image, to_zarr, holds, name):
    Path("a.zarr").mkdir()
    Path("a.zarr", Path(name).name).write_bytes(b"\0\5\26\7")
    to_zarr(image + 50, None, "a.zarr")
    Path("a.zarr", name).write_bytes(b"\0\5\26\7")
    assert holds(to_zarr(image, None, "a.zarr", overwrite=True), image)


def test_results_are_not_made_in_folders_that_only_their_owner_may_read(
    image, complete, monkeypatch
):
    """On Windows, whatever is moved out of such a folder stays private."""
    np.save("in.npy", image)
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(
        os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode))
    )
    for output in ("a.zarr", "a.ome.zarr", "a.tif"):
        complete("in.npy", output)
    assert set(modes) == {0o777}
    assert os.stat("a.tif").st_mode == os.stat("in.npy").st_mode


def test_a_replaced_file_keeps_its_permissions(image, complete):
    np.save("in.npy", image)
    Path("a.npy").touch(0o640)
    complete("in.npy", "a.npy", "--overwrite")
    assert stat.S_IMODE(os.stat("a.npy").st_mode) == 0o640


def test_old_error_bars_stay_with_the_old_result_if_the_new_cannot_be_written(
    image, complete, capsys, monkeypatch
):
    np.save("in.npy", image)
    complete("in.npy", "a.npy", "--uncertainty")
    np.save("in.npy", 2 * image)
    before, write, room = contents("."), npy.write, iter([True, False])

    def until_full(path, picture):
        if not next(room):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, picture)

    monkeypatch.setattr(npy, "write", until_full)
    assert run(["complete", "in.npy", "-o", "a.npy", "--uncertainty", "--overwrite"]) == 1
    assert "No space" in capsys.readouterr().err
    assert contents(".") == before


@pytest.mark.slow
@pytest.mark.parametrize("output", ["a.zarr", "a.tif"])
def test_a_failed_read_keeps_the_command_s_finished_tiles(image, complete, monkeypatch, output):
    np.save("in.npy", np.tile(image, (4, 1)))
    for name, value in {"pixels.EAGER": 0, "pixels.CHUNK": 3072, "results.RESUMABLE": 0}.items():
        monkeypatch.setattr(f"napari_marlow.io.{name}_BYTES", value)

    def tiles():
        return sum(len(file.read_text().splitlines()) for file in Path().rglob("*-tiles.txt"))

    def unplug(done, total):
        if tiles() >= 3 and Path("in.npy").exists():
            Path("in.npy").rename("away.npy")

    with monkeypatch.context() as patch:
        patch.setattr("napari_marlow.cli.complete.progress_bar", lambda: nullcontext(unplug))
        assert run(["complete", "in.npy", "-o", output, "--preset=fast", "--tile-size=16"]) == 1
    assert tiles() >= 3
    Path("away.npy").rename("in.npy")
    assert complete("in.npy", output, "--tile-size=16").startswith("Filled 36 values")
