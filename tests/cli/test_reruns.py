"""A result counts as done only if it is, and nothing outdated stays beside a new one."""

import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from spectral.io import envi

from napari_marlow import complete_to_zarr
from napari_marlow.cli.main import run
from napari_marlow.io.safety.staging import remove_leftovers, staging

MASK = ("--mask", "hole.npy")


@pytest.fixture
def image(ramp, hole):
    np.save("other.npy", np.roll(hole, 6, axis=0))
    return ramp(20, 24, dtype="u2") * ~hole


@pytest.fixture
def marlow(capsys):
    """Runs ``marlow complete``, and gives its status and all that it printed."""

    def call(line, *words):
        status = run(["complete", *words, *line.split(), "--preset", "fast"])
        return status, "".join(capsys.readouterr())

    return call


def save_full_mrc(name, values):
    with mrcfile.new(name, values) as file:
        for _ in range(9):
            file.add_label("mine")


@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.mrc"])
def test_only_the_same_masks_in_the_same_roles_are_done(marlow, image, name):
    {"a.tif": tifffile.imwrite, "a.npy": np.save, "a.mrc": save_full_mrc}[name](name, image)
    line = f"{name} -o out/ --mask other.npy --ignore hole.npy"
    assert marlow(line)[0] == 0
    assert "skipped 1" in marlow(line)[1]
    assert marlow(f"{name} -o out/ --mask hole.npy --ignore other.npy")[0] == 1
    assert marlow(f"{line} --save-mask")[0] == 1
    Path("out", name).write_bytes(Path(name).read_bytes() + bytes(2))  # It is newer, but no result.
    assert marlow(line)[0] == 1


def during_the_run(monkeypatch, action):
    done = []

    def progress(*_):
        if not done:
            done.append(action())

    monkeypatch.setattr("napari_marlow.cli.complete.progress_bar", lambda: nullcontext(progress))


def test_a_mask_that_is_edited_during_a_batch_is_not_taken_for_done(marlow, image, monkeypatch):
    for name in "abc":
        tifffile.imwrite(f"{name}.tif", image)
    with monkeypatch.context() as patch:
        during_the_run(patch, lambda: np.save("other.npy", image == 0))
        assert marlow("*.tif --mask other.npy -o out/")[0] == 0
    assert "3 failed" in marlow("*.tif --mask other.npy -o out/")[1]


@pytest.mark.parametrize("result", ["b.tif", "b.zarr"])
def test_an_input_that_is_saved_again_during_the_run_gives_no_result(
    marlow, image, monkeypatch, result
):
    tifffile.imwrite("a.tif", image)
    during_the_run(monkeypatch, lambda: tifffile.imwrite("a.tif", image, description="x" * 500))
    status, printed = marlow(f"a.tif --mask hole.npy -o {result}")
    assert (status, "changed" in printed, Path(result).exists()) == (1, True, False)


@pytest.mark.parametrize("how", ["link", "error bars"])
def test_a_batch_never_replaces_another_of_its_inputs(marlow, image, how):
    Path("raw").mkdir(), Path("chosen").mkdir()
    victim = "raw/1.tif" if how == "link" else "raw/1_uncertainty.tif"
    tifffile.imwrite(victim, image), tifffile.imwrite("chosen/1.tif", image + 1)
    os.symlink(f"../{victim}", "chosen/2.tif")
    status, printed = marlow("chosen --mask hole.npy --uncertainty -o raw/ --overwrite")
    assert (status, "change the input" in printed) == (1, True)
    assert np.array_equal(tifffile.imread(victim), image)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".tif", ".hdr", ".png", ".fits", ".ome.zarr"])
def test_old_error_bars_and_masks_go_with_the_old_result(complete, image, ending):
    tifffile.imwrite("a.tif", image)
    complete("a.tif", f"b{ending}", *MASK, "--uncertainty", "--save-mask")
    assert list(Path().glob("b_mask*"))
    complete("a.tif", f"b{ending}", "--mask", "other.npy", "--overwrite")
    assert not [*Path().glob("b_*"), *Path().glob("b*/uncertainty")]


def test_a_users_own_file_beside_a_result_stays_and_is_named(complete, image):
    tifffile.imwrite("a.tif", image)
    tifffile.imwrite("b_mask.tif", (image == 0).astype("u1")), Path("b.tfw").write_text("1")
    tifffile.imwrite("b.tif.ovr", image)
    complete("a.tif", "b.tif", *MASK, "--overwrite")
    assert all(name in complete.notes and Path(name).exists() for name in ("b_mask.tif", "b.tfw"))
    assert not Path("b.tif.ovr").exists()


def test_a_saved_mask_that_is_used_again_is_not_removed(complete, image):
    tifffile.imwrite("a.tif", image)
    complete("a.tif", "b.tif", *MASK, "--grow", "1", "--save-mask")
    first = tifffile.imread("b.tif")
    complete("a.tif", "b.tif", "--mask", "b_mask.tif", "--overwrite")
    assert tifffile.imread("b_mask.tif").sum() == 20
    assert np.array_equal(tifffile.imread("b.tif"), first)


def test_an_old_envi_data_file_is_never_read_with_a_new_header(complete, refused, image):
    tifffile.imwrite("a.tif", image)
    complete("a.tif", "b.img", "--mask", "other.npy")
    complete("a.tif", "b.raw", *MASK, "--overwrite")
    assert (Path("b.img").exists(), envi.open("b.hdr").asarray().min() > 0) == (False, True)
    Path("c.img").write_text("mine")
    assert "c.img would be taken" in refused("a.tif", "c.raw", *MASK, "--overwrite")


@pytest.mark.parametrize("more", [{}, {"denoise": True}])
def test_a_stored_tile_is_redone_if_its_measured_values_differ(image, hole, more):
    options = {"tile_size": 12, "preset": "fast", **more}
    first = complete_to_zarr(image, hole, "a.zarr", **options)[:]
    stamp = Path("a.zarr/c/1/1").stat().st_mtime_ns
    if not more:
        zarr.open_array("a.zarr", mode="r+")[:4, :4] = 1
    assert np.array_equal(complete_to_zarr(image, hole, "a.zarr", **options)[:], first)
    assert Path("a.zarr/c/1/1").stat().st_mtime_ns == stamp


def test_the_next_run_removes_what_a_killed_one_left(complete, image):
    tifffile.imwrite("a.tif", image)
    code = (
        "import os, pathlib; from napari_marlow.io.safety.staging import staging\n"
        "with staging(pathlib.Path('b.tif')) as s: (s.folder / 'b.tif').touch(); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    Path(".marlow-0123456789ab.partial").touch(), Path(".mine.lock").touch()
    os.utime(".marlow-0123456789ab.partial", (0, 0))
    assert len(list(Path().glob(".*"))) == 4
    complete("a.tif", "c.tif", *MASK)
    assert [path.name for path in Path().glob(".*")] == [".mine.lock"]
    with staging(Path("live.tif")) as stage:
        remove_leftovers(Path())
        assert stage.folder.is_dir()


def test_what_a_batch_passes_over_is_named(marlow, image):
    Path("in/older").mkdir(parents=True), Path("in/a.xyz").write_text("?")
    tifffile.imwrite("in/a.tif", image), tifffile.imwrite("in/mask.tif", image == 0)
    Path("in/a.tfw").write_text("1\n0\n0\n-1\n0\n0\n")
    status, printed = marlow("in --mask in/mask.tif -o out/")
    assert all(name in printed for name in ("a.xyz", "older", "mask.tif"))
    assert (status, "a.tfw" in printed, sorted(os.listdir("out"))) == (0, False, ["a.tfw", "a.tif"])


@pytest.mark.parametrize(
    ("pattern", "count"), [("scan [1]/*.tif", 3), ("scan [1]/f[12].tif", 2), ("*/g [2]*.TIF", 1)]
)
def test_a_pattern_takes_brackets_that_are_text_and_endings_in_any_case(
    marlow, image, pattern, count
):
    Path("scan [1]").mkdir()
    for name in ("f1.tif", "f2.TIF", "g [2].tif"):
        tifffile.imwrite(f"scan [1]/{name}", image)
    assert marlow("--mask hole.npy -o out/", pattern)[0] == 0
    assert len(os.listdir("out")) == count
