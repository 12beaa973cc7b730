"""What commit d615c14 stored and offered. The files and these tests stay for good."""

import inspect
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

from napari_marlow import complete, complete_layer, complete_to_zarr, estimate_error, find_defects
from napari_marlow.cli.main import run
from napari_marlow.io import formats

pytestmark = pytest.mark.usefixtures("in_empty_folder")

STORES = Path(__file__).with_name("stores") / "0.2"
IMAGE, MASK, IGNORE = np.load(STORES / "input.npz").values()
OPTIONS = {"preset": "fast", "tile_size": 32, "return_uncertainty": True, "ignore": IGNORE}
RECORD = {
    *("version", "preset", "settings", "noise", "channel_axis", "stack_axis", "tile_shape"),
    *("ignore", "denoise", "match_noise", "seed", "values_filled", "fraction_filled"),
}


def unpack(name):
    shutil.unpack_archive(STORES / f"{name}.zip", name)
    return Path(name)


def finished_chunks(store):
    """The chunk files of the finished tiles, with what would change if they were written again."""
    folder = store / "0" if store.name.endswith(".ome.zarr") else store
    lines = (folder / "marlow-tiles.txt").read_text().splitlines()
    files = [folder / "c/{}/{}".format(*divmod(int(line.split()[0]), 5)) for line in lines]
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".zarr", ".ome.zarr"])
@pytest.mark.parametrize("name", ["finished", "stopped", "stopped-lazy"])
def test_a_store_opens_whole_and_no_finished_tile_is_redone(name, ending):
    store = unpack(name + ending)
    before = finished_chunks(store)
    assert len(before) == 10 if name == "finished" else 0 < len(before) < 10
    image = da.from_array(IMAGE, 40) if "lazy" in name else IMAGE
    result, std = complete_to_zarr(image, MASK, store, **OPTIONS)
    assert np.array_equal(result[:][~MASK], IMAGE[~MASK])
    assert result[:][MASK].min() > 300
    assert np.array_equal(std[:] > 0, MASK)
    assert before.items() <= finished_chunks(store).items()
    record = zarr.open(store).attrs["marlow"]["record"]
    assert set(record) >= RECORD
    assert record["values_filled"] == MASK.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "more"), [("denoised", {"denoise": True}), ("drawn", {"match_noise": True, "seed": 7})]
)
def test_a_stopped_run_with_a_treatment_of_noise_resumes_twice(name, more, stop_at):
    store = unpack(f"{name}.zarr")
    before = finished_chunks(store)
    with pytest.raises(InterruptedError):
        complete_to_zarr(IMAGE, MASK, store, progress=stop_at(0.75), **OPTIONS, **more)
    result, _ = complete_to_zarr(IMAGE, MASK, store, **OPTIONS, **more)
    assert result[:].min() > 300
    assert before.items() <= finished_chunks(store).items()


def test_a_stopped_run_refuses_other_input():
    image = IMAGE.copy()
    image[20, 20] += 1
    with pytest.raises(ValueError, match="other input"):
        complete_to_zarr(da.from_array(image), MASK, unpack("stopped-lazy.zarr"), **OPTIONS)


def test_a_result_keeps_its_provenance_and_a_batch_knows_it_as_done(capsys):
    Path("results").mkdir()
    shutil.copy(STORES / "scan.tif", "scan.tif")
    shutil.copy(STORES / "results-scan.tif", "results/scan.tif")
    words = ["--missing-value", "0", "--preset", "fast", "-o"]
    assert run(["complete", "scan.tif", *words, "results/"]) == 0
    assert "skipped 1" in capsys.readouterr().out
    assert run(["complete", "results/scan.tif", *words, "again.tif"]) == 0
    record = formats.read(Path("again.tif"), None).record
    assert (record["runs"], record["values_filled"]) == (2, MASK.sum())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grey", "colour"])
def test_the_paper_preset_gives_the_same_result(name):
    """The bits are the same on one processor. Another rounds its sums differently."""
    stored = np.load(STORES / "paper.npz")
    axis = -1 if name == "colour" else None
    result = complete(stored[f"{name}_input"], channel_axis=axis, preset="paper")
    assert np.abs(result - stored[name]).mean() < 0.5


def test_arguments_keep_their_names_and_defaults():
    noise = {"ignore": None, "denoise": False, "match_noise": False, "seed": 0}
    axes = {"channel_axis": None, "stack_axis": None, "progress": None}
    for function, defaults in {
        complete: noise,
        complete_to_zarr: noise,
        complete_layer: noise,
        estimate_error: {"ignore": None},
        find_defects: axes | {"ignore": None, "sensitivity": 1.0},
    }.items():
        parameters = inspect.signature(function).parameters
        assert defaults.items() <= {name: p.default for name, p in parameters.items()}.items()


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "complete a.tif --missing-below 1 --missing-above 9000 --grow 1 --max-width 40",
        "complete a.tif --missing-value 0 --ignore ignore.npy --ignore-value max --denoise",
        "complete a.tif --missing-value 0 --match-noise --seed 3 --dataset 0",
        "complete a.tif --missing-value 0 --find-defects --sensitivity 2",
        "find a.tif --missing-value 0 --sensitivity 2",
    ],
)
def test_every_flag_that_it_added(words):
    tifffile.imwrite("a.tif", IMAGE[:, :64])
    np.save("ignore.npy", IGNORE[:, :64])
    assert run([*words.split(), "-o", "b.tif"]) == 0
    result = tifffile.imread("b.tif")
    assert result.max() <= 3 if words.startswith("find") else result.min() > 300
