"""`complete_to_zarr`: what it writes, how it resumes, and what it refuses."""

import hashlib
import json
import shutil
import subprocess
import sys
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

from napari_marlow import Settings, __version__, complete, complete_to_zarr

OPTIONS = {"preset": "fast", "tile_size": 16}
to_zarr = partial(complete_to_zarr, **OPTIONS)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def image(scene):
    return scene(40, 48).astype(np.float32)


@pytest.fixture
def mask(speckle):
    return speckle((40, 48), 0.03)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résultat 1.zarr"


def header(path):
    return zarr.open(path, mode="r").attrs["marlow"]


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def finished_chunks(path):
    """Each finished tile's chunk file, with what would change if it were written again."""
    tiles = [int(line.split()[0]) for line in (path / "marlow-tiles.txt").read_text().splitlines()]
    files = [path / "c" / str(tile // 3) / str(tile % 3) for tile in tiles]
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [np.asarray, partial(da.from_array, chunks=13), zarr.array])
def test_the_store_holds_the_result_its_error_bars_and_its_provenance(image, mask, path, wrap):
    options = {**OPTIONS, "settings": Settings(mu=np.inf), "return_uncertainty": True}
    result, std = complete_to_zarr(wrap(image), wrap(mask), path, **options)
    assert isinstance(result, zarr.Array)
    assert np.array_equal([result[:], std[:]], complete(image, mask, **options))
    assert np.array_equal(zarr.open_array(path / "uncertainty")[:], std[:])
    assert header(path)["finished"] is True
    record = header(path)["record"]
    assert (record["version"], record["preset"]) == (__version__, "fast")
    assert record["settings"] == {"mu": "inf"}
    assert record["fraction_filled"] == mask.mean()


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [">u2", "i8", "f2"])
def test_any_axes_and_dtype_are_stored_in_the_image_s_order(scene, speckle, path, dtype):
    image, mask = scene(22, 10, 2, 20).astype(dtype), speckle((22, 10, 20), 0.002)
    axes = {"stack_axis": 0, "channel_axis": 2}
    result = to_zarr(image, mask, str(path), **axes)
    assert result.dtype.name == image.dtype.name
    assert np.array_equal(result[:], complete(image, mask, **axes, **OPTIONS))


def test_a_cancelled_run_resumes_without_redoing_a_tile(image, mask, path, stop_at):
    with pytest.raises(InterruptedError):
        to_zarr(image, mask, path, progress=stop_at(0.4))
    assert header(path)["finished"] is False
    before, calls = finished_chunks(path), []
    assert 0 < len(before) < 9
    result = to_zarr(da.from_array(image), mask, path, progress=lambda *call: calls.append(call))
    assert np.array_equal(result[:], complete(image, mask, **OPTIONS))
    assert before.items() <= finished_chunks(path).items()
    assert (calls[0], calls[-1]) == ((100 * len(before), 900), (900, 900))
    assert header(path)["record"]["values_filled"] == mask.sum()


def test_a_finished_run_is_returned_as_it_is(image, mask, path):
    first, before = to_zarr(image, mask, path)[:], finished_chunks(path)
    assert np.array_equal(to_zarr(np.where(mask, 0, image), mask, path)[:], first)
    assert finished_chunks(path) == before


@pytest.mark.slow
@posix_only
def test_a_killed_run_resumes(image, mask, path, tmp_path):
    np.savez(tmp_path / "input.npz", image, mask)
    script = f"""
import os, numpy as np, napari_marlow
def progress(done, total):
    if done > total / 2:
        os.kill(os.getpid(), 9)
image, mask = np.load({str(tmp_path / "input.npz")!r}).values()
napari_marlow.complete_to_zarr(image, mask, {str(path)!r}, progress=progress, **{OPTIONS})
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -9
    assert header(path)["finished"] is False
    before = finished_chunks(path)
    assert np.array_equal(to_zarr(image, mask, path)[:], complete(image, mask, **OPTIONS))
    assert before
    assert before.items() <= finished_chunks(path).items()


@posix_only
def test_a_run_stopped_by_a_disk_that_takes_no_more_resumes(image, mask, path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def progress(done, total):
        if done > total / 3:
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))

    try:
        with dask.config.set(scheduler="sync"), pytest.raises(OSError, match="too large"):
            to_zarr(image, mask, path, progress=progress)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert header(path)["finished"] is False
    assert np.array_equal(to_zarr(image, mask, path)[:], complete(image, mask, **OPTIONS))


def test_what_a_power_cut_damaged_is_made_again(image, mask, path):
    expected = to_zarr(image, mask, path)[:]
    (path / "c/0/0").unlink()
    (path / "c/0/1").write_bytes(b"")
    (path / "c/1/1").write_bytes((path / "c/1/1").read_bytes()[:50])
    journal = path / "marlow-tiles.txt"
    journal.write_bytes(journal.read_bytes()[:-7])
    assert np.array_equal(to_zarr(image, mask, path)[:], expected)
    assert header(path)["record"]["values_filled"] == mask.sum()


def test_an_unfinished_store_of_format_1_resumes(path):
    """The files are written out as documented. Stores like this exist: never change this test."""
    image = np.full((8, 16), 7, np.uint8)
    mask = np.zeros(image.shape, bool)
    mask[4, 12] = True
    run = """{"shape": [8, 16], "dtype": "uint8", "preset": "fast", "settings": {}, "noise": null,
        "channel_axis": null, "stack_axis": null, "tile_shape": [8, 8], "halo": [3, 24],
        "uncertainty": false, "ome_axes": null}"""
    found = {"format": 1, "finished": False, "version": "0.0.1", "run": json.loads(run)}
    zarr.create_array(path, data=image * (np.arange(16) < 8), chunks=(8, 8)).attrs["marlow"] = found
    digest = hashlib.sha256(bytes([7] * 64 + [0] * 8)).hexdigest()[:16]
    (path / "marlow-tiles.txt").write_text(f"0 0 {digest}\n1 1 3f")
    written = (path / "c/0/0").stat().st_ino

    assert (complete_to_zarr(image, mask, path, preset="fast", tile_size=8)[:] == 7).all()
    assert (path / "c/0/0").stat().st_ino == written
    assert header(path)["record"]["started_by_version"] == "0.0.1"


def test_a_record_of_a_later_format_is_refused(image, mask, path):
    to_zarr(image, mask, path).attrs["marlow"] = {"format": 3}
    with pytest.raises(ValueError, match=r"format 3.*Upgrade"):
        to_zarr(image, mask, path)


@pytest.mark.parametrize(
    "change",
    [
        {"preset": "balanced"},
        {"tile_size": 24},
        {"noise": 1.0},
        {"settings": Settings(iterations=2)},
        {"return_uncertainty": True},
    ],
)
def test_a_run_with_other_options_is_refused(image, mask, path, stop_at, change):
    with pytest.raises(InterruptedError):
        to_zarr(image, mask, path, progress=stop_at(0.2))
    before = contents(path)
    with pytest.raises(ValueError, match=r"other input or options.*overwrite=True"):
        to_zarr(image, mask, path, **change)
    assert contents(path) == before


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, zarr.array])
@pytest.mark.parametrize("changed", ["image", "mask"])
def test_one_changed_pixel_is_other_input_until_overwrite(image, mask, path, wrap, changed):
    to_zarr(wrap(image), wrap(mask), path)
    before = contents(path)
    {"image": image, "mask": mask}[changed][39, 47] = 1
    with pytest.raises(ValueError, match=r"other input.*overwrite=True"):
        to_zarr(wrap(image), wrap(mask), path)
    assert contents(path) == before
    result = to_zarr(wrap(image), wrap(mask), path, overwrite=True)
    assert np.array_equal(result[:], complete(image, mask, **OPTIONS))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_other_zarr_data_is_replaced_only_on_request(image, path, zarr_format):
    zarr.open_group(path, zarr_format=zarr_format).create_array("a", data=np.arange(9))
    with pytest.raises(ValueError, match=r"other zarr data.*overwrite=True"):
        to_zarr(image, None, path)
    assert np.array_equal(to_zarr(image, None, path, overwrite=True)[:], image)
    assert not (path / "a").exists()


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["file", "folder", "store with notes"])
def test_nothing_but_a_zarr_store_is_ever_deleted(image, path, tmp_path, overwrite, kind):
    if kind == "store with notes":
        zarr.open_group(path)
    notes = path if kind == "file" else path / "notes.txt"
    notes.parent.mkdir(exist_ok=True)
    notes.write_text("a year's work")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="another path"):
        to_zarr(image, None, path, overwrite=overwrite)
    assert contents(tmp_path) == before


def test_an_empty_folder_and_a_missing_parent_will_do(image, tmp_path):
    for path in (tmp_path, tmp_path.with_name(tmp_path.name + "-new") / "deep" / "a.zarr"):
        assert np.array_equal(to_zarr(image, None, path)[:], image)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda array: array,
        lambda array: da.from_zarr(array)[::-1] + 1,
        lambda array: da.from_zarr(array, inline_array=True),
        lambda array: da.from_delayed(dask.delayed(lambda: array[:])(), array.shape, array.dtype),
    ],
)
def test_the_input_s_own_store_is_always_refused(image, path, tmp_path, wrap):
    stored = wrap(zarr.open_group(path).create_array("raw", data=image))
    (tmp_path / "link.zarr").symlink_to(path)
    before = contents(path)
    for target in (path, path / "raw", path / "new", path / "raw/../raw", tmp_path / "link.zarr"):
        with pytest.raises(ValueError, match="image's own store"):
            to_zarr(stored, None, target, overwrite=True)
    with pytest.raises(ValueError, match="mask's own store"):
        to_zarr(image, stored, path, overwrite=True)
    assert contents(path) == before
    assert to_zarr(stored, None, tmp_path / "beside.zarr").shape == image.shape


def test_a_store_that_another_run_is_writing_is_refused(image, mask, path):
    refusals = []

    def progress(done, total):
        for overwrite in () if refusals else (False, True):
            with pytest.raises(ValueError, match="Another run") as refusal:
                to_zarr(image, mask, path, overwrite=overwrite)
            refusals.append(refusal)

    to_zarr(image, mask, path, progress=progress)
    assert len(refusals) == 2


def test_bad_input_does_not_cost_the_old_result(image, mask, path):
    to_zarr(image, mask, path)
    before = contents(path)
    for bad in (np.ones(image.shape), np.ones((3, 3))):
        with pytest.raises(ValueError, match="mask"):
            to_zarr(image, bad, path, overwrite=True)
    assert contents(path) == before


@pytest.mark.parametrize("path", [None, {}, "", "memory://result.zarr"])
def test_a_path_must_name_a_folder(image, path):
    with pytest.raises((TypeError, ValueError), match="folder"):
        to_zarr(image, None, path)


def test_an_unfinished_store_can_be_moved_before_it_resumes(image, mask, path, stop_at):
    with pytest.raises(InterruptedError):
        to_zarr(image, mask, path, progress=stop_at(0.4))
    moved = shutil.move(path, path.with_name("moved.zarr"))
    assert np.array_equal(to_zarr(image, mask, moved)[:], complete(image, mask, **OPTIONS))


@pytest.mark.slow
def test_a_digest_covers_the_input_in_the_store_s_margin_and_nothing_else(scene, path):
    image, mask = scene(48, 96).astype("<f4"), np.zeros((48, 96), bool)
    mask[:, 10:80] = True  # Wide enough to need context from beyond the halo.
    to_zarr(image, mask, path)
    reach = 16 + header(path)["margin"][1]
    values, missing = np.where(mask, 0, image)[:reach, :reach], mask[:reach, :reach]
    digest = hashlib.sha256(values.tobytes() + np.packbits(missing).tobytes()).hexdigest()[:16]
    lines = (path / "marlow-tiles.txt").read_text().splitlines()
    assert ["0", "96", digest] in [line.split()[:3] for line in lines]


def test_a_run_resumes_under_a_solver_with_another_halo(image, mask, path, stop_at, monkeypatch):
    with pytest.raises(InterruptedError):
        to_zarr(image, mask, path, progress=stop_at(0.4))
    before = finished_chunks(path)
    monkeypatch.setattr("napari_marlow.core.settings.Options.halo", 9)
    for _ in range(2):
        result = to_zarr(da.from_array(image, 7), mask, path)
    assert np.array_equal(result[:][~mask], image[~mask])
    assert before.items() <= finished_chunks(path).items()


def test_a_run_killed_while_laying_out_its_store_starts_again(image, mask, path, stop_at):
    with pytest.raises(InterruptedError):
        to_zarr(image, mask, path, return_uncertainty=True, progress=stop_at(0.01))
    (path / "marlow-tiles.txt").unlink()
    (path / ".marlow.partial").mkdir()
    (path / "uncertainty").rename(path / ".marlow.partial/uncertainty")
    _, std = to_zarr(image, mask, path, return_uncertainty=True)
    assert np.array_equal(std[:] > 0, mask)
    assert not (path / ".marlow.partial").exists()


@pytest.mark.slow
@pytest.mark.parametrize("other", [{"match_noise": False}, {"seed": 2}, {"ignore": np.eye(24)}])
def test_a_draw_is_resumed_only_with_its_own_options(tmp_path, scene, speckle, stop_at, other):
    image, mask = scene(24, 24), speckle((24, 24))
    options = {"preset": "fast", "tile_size": 12, "match_noise": True, "ignore": np.eye(24)[::-1]}
    with pytest.raises(InterruptedError):
        complete_to_zarr(image, mask, tmp_path / "out", progress=stop_at(0.6), **options)
    with pytest.raises(ValueError, match="other input"):
        complete_to_zarr(image, mask, tmp_path / "out", **options | other)
    resumed = complete_to_zarr(image, mask, tmp_path / "out", **options)
    assert np.array_equal(resumed, complete(image, mask, **options))
