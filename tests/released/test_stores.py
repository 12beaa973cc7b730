"""What commit 041bbd0 stored opens whole. The files and these tests stay for good."""

import pickle
import re
import shutil
from pathlib import Path

import dask.array as da
import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from napari.layers import Image

from napari_marlow import ErrorEstimate, Settings, complete, complete_to_zarr
from napari_marlow.cli.main import run
from napari_marlow.io.store.writer import write
from napari_marlow.job.axes import Axis
from napari_marlow.job.job import Job
from napari_marlow.plugin.layers.masks import MaskChoice, Rule
from napari_marlow.plugin.layers.request import Request
from napari_marlow.plugin.outputs.zarr_output import describe_axes, in_store

pytestmark = pytest.mark.usefixtures("in_empty_folder")

STORES = Path(__file__).with_name("stores")
OPTIONS = {"preset": "fast", "tile_size": 32, "return_uncertainty": True}
ENDINGS = [".zarr", ".ome.zarr"]
IMAGE, MASK = np.load(STORES / "input.npz").values()


@pytest.fixture(autouse=True)
def tiles_alone(monkeypatch):
    """Blending the wide hole across tiles takes most of a run's time, and no part in resuming."""
    monkeypatch.setattr("napari_marlow.engine.tiles.seams.SQUARE", 99)


def unpack(name, path=None):
    shutil.unpack_archive(STORES / f"{name}.zip", path or name)
    return Path(path or name)


def arrays(store):
    level = "0" if store.name.endswith(".ome.zarr") else ""
    return store / level, store / "uncertainty" / level


def finished_chunks(store):
    """The chunk files of the finished tiles, with what would change if they were written again."""
    journal = (arrays(store)[0] / "marlow-tiles.txt").read_text().splitlines()
    places = [divmod(int(line.split()[0]), 5) for line in journal]
    files = [array / f"c/{row}/{column}" for array in arrays(store) for row, column in places]
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def assert_whole(result, std):
    assert np.array_equal(result[~MASK], IMAGE[~MASK])
    assert result[MASK].min() > 300
    assert np.array_equal(std > 0, MASK)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_finished_store_is_returned_unchanged(ending):
    store = unpack(f"finished{ending}")
    before = finished_chunks(store)
    result, std = complete_to_zarr(IMAGE, MASK, store, **OPTIONS)
    assert_whole(result[:], std[:])
    assert finished_chunks(store) == before
    assert zarr.open(store).attrs["marlow"]["record"]["values_filled"] == MASK.sum()


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_finished_store_is_input_to_the_command(ending):
    store = unpack(f"finished{ending}")
    assert run(["complete", str(store), "--missing-value", "0", "-o", "copy.npy"]) == 0
    assert np.array_equal(np.load("copy.npy"), zarr.load(arrays(store)[0]))


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("name", ["stopped", "stopped-lazy"])
def test_a_stopped_run_resumes_without_redoing_a_tile(name, ending):
    store = unpack(name + ending)
    before = finished_chunks(store)
    assert 0 < len(before) < 20
    image = IMAGE if name == "stopped" else da.from_array(IMAGE, 40)
    result, std = complete_to_zarr(image, MASK, store, **OPTIONS)
    assert_whole(result[:], std[:])
    assert before.items() <= finished_chunks(store).items()
    header = zarr.open(store).attrs["marlow"]
    assert (header["finished"], header["record"]["values_filled"]) == (True, MASK.sum())


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("name", ["finished", "stopped", "stopped-lazy"])
@pytest.mark.parametrize("changed", ["image", "mask"])
def test_other_input_is_refused(name, ending, changed):
    store, image, mask = unpack(name + ending), IMAGE.copy(), MASK.copy()
    before = contents(store)
    {"image": image, "mask": mask}[changed][60, 40] = 1
    with pytest.raises(ValueError, match="other input"):
        complete_to_zarr(da.from_array(image), mask, store, **OPTIONS)
    assert contents(store) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "partial", "output", "reader"),
    [
        ("stopped.zarr", "b.partial.zarr", "b.zarr", zarr.load),
        ("stopped.ome.zarr", "b.partial.ome.zarr", "b.ome.zarr", lambda n: zarr.load(f"{n}/0")),
        ("stopped.zarr", "b.tif.partial.zarr", "b.tif", tifffile.imread),
        ("finished.zarr", "b.partial.zarr", "b.zarr", zarr.load),
    ],
)
def test_the_command_resumes_from_its_partial_store(name, partial, output, reader, monkeypatch):
    monkeypatch.setattr("napari_marlow.io.results.RESUMABLE_BYTES", 0)
    stored = zarr.open_array(arrays(unpack(name, partial))[0])
    stored[40, 40] = 777  # A filled value, which a tile that was done again would lose.
    np.save("a.npy", IMAGE)
    options = "--missing-value 0 --preset fast --tile-size 32 --uncertainty"
    assert run(["complete", "a.npy", "-o", output, *options.split()]) == 0
    assert np.array_equal(reader(output)[~MASK], IMAGE[~MASK])
    assert reader(output)[40, 40] == 777
    assert not Path(partial).exists()


@pytest.mark.parametrize(
    ("shape", "axes", "tile"),
    [
        ((5000, 3000), {}, (512, 512)),
        ((60, 5000, 3000), {"channel_axis": 0}, (60, 368, 384)),
        ((100, 5000, 3000), {"channel_axis": 0}, (100, 256, 256)),
        ((200, 5000, 3000), {"channel_axis": 0}, (200, 256, 256)),
        ((2000, 500, 300), {"channel_axis": 0}, (2000, 64, 64)),
        ((100, 700, 600), {"stack_axis": 0}, (15, 240, 208)),
        ((100, 9, 700, 600), {"stack_axis": 0, "channel_axis": 1}, (15, 9, 240, 208)),
    ],
)
def test_default_tiles_stay_as_they_were_since_a_stopped_run_needs_its_own(shape, axes, tile):
    assert complete(da.zeros(shape), **axes).chunksize == tile


@pytest.mark.slow
def test_a_run_of_the_widget_resumes_along_its_stored_axes():
    store = unpack("layer.ome.zarr")
    layer = Image(IMAGE[None], scale=(2, 0.5, 0.5), translate=(0, 3, 3), units=("eV", "um", "um"))
    request = Request.of([layer], MaskChoice(Rule.VALUE, 0))
    axes = describe_axes(layer, ("Energy", "y", "x"), request)
    result = in_store(request, OPTIONS, store.absolute(), axes, lambda done, total: None)
    assert_whole(np.asarray(result.values[0][0]), np.asarray(result.std[0][0]))
    assert result.record["started_by_version"] == "0.1.0"


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_run_from_another_processor_resumes_twice(ending, stop_at):
    """There, the digests of the tiles in the wide hole came out differently."""
    store = unpack(f"stopped-lazy{ending}")
    journal = arrays(store)[0] / "marlow-tiles.txt"
    journal.write_text(re.sub(r"(?m)^([567] \d+) \w+", r"\1 0123456789abcdef", journal.read_text()))
    before = finished_chunks(store)
    with pytest.raises(InterruptedError):
        complete_to_zarr(da.from_array(IMAGE), MASK, store, progress=stop_at(0.62), **OPTIONS)
    assert zarr.open(store).attrs["marlow"]["format"] > 1
    result, std = complete_to_zarr(da.from_array(IMAGE), MASK, store, **OPTIONS)
    assert_whole(result[:], std[:])
    assert before.items() <= finished_chunks(store).items()


def test_pickled_settings_and_estimates_load():
    kept = pickle.loads((STORES / "objects.pickle").read_bytes())
    assert kept == (Settings(patch_size=6, mu=np.inf), ErrorEstimate(1.0, 2.0, 30.0))


@pytest.mark.slow
def test_a_stopped_run_takes_a_corrected_pixel_size_and_redoes_no_tile():
    store = unpack("stopped.ome.zarr")
    before = finished_chunks(store)
    write(Job.create(IMAGE, MASK, **OPTIONS), store, axes=[Axis(n, 0.2, "nanometer") for n in "yx"])
    assert before.items() <= finished_chunks(store).items()
    for image in (store, store / "uncertainty"):
        stored = ngff_zarr.from_ngff_zarr(str(image)).images[0]
        assert (stored.scale["x"], stored.axes_units["x"]) == (0.2, "nanometer")
