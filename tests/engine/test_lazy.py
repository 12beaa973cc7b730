"""dask and zarr input is read only when and where it is needed."""

import pickle
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

from napari_marlow import complete
from napari_marlow.job import mapped
from napari_marlow.job.job import Job

fast = partial(complete, preset="fast")


def test_building_reads_nothing_and_a_corner_reads_only_near_it(scene, speckle, watched):
    image, reads = watched(scene(256, 256), 32)
    mask, mask_reads = watched(speckle((256, 256)), 32)
    result = fast(image, mask, tile_size=32)
    assert isinstance(result, da.Array)
    assert reads == mask_reads == []
    assert np.isfinite(result[:10, :10].compute()).all()
    assert sorted(reads) == sorted(mask_reads) == [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_a_corner_of_a_vast_zarr_array_can_be_completed(scene):
    image = zarr.create_array({}, shape=(30_000, 30_000), chunks=(512, 512), dtype="f4")
    image[:40, :40] = truth = scene(40, 40)
    image[10, 10] = np.nan
    assert np.abs(fast(image)[:40, :40].compute() - truth).max() < 3


def test_a_large_chunk_is_computed_once_for_all_its_tiles(scene, speckle, watched):
    image, reads = watched(scene(48, 48), 48)
    fast(image, speckle((48, 48), 0.02), tile_size=24).compute()
    assert reads == [(0, 0)]


@pytest.mark.parametrize("wrap", [lambda array: array, da.from_zarr])
@pytest.mark.parametrize("chunk", [16, 128])
def test_zarr_chunks_of_any_size_are_read_once_if_clean(monkeypatch, scene, wrap, chunk):
    reads, get = [], zarr.storage.MemoryStore.get

    def spy(store, key, *arguments, **options):
        reads.append(key)
        return get(store, key, *arguments, **options)

    monkeypatch.setattr(zarr.storage.MemoryStore, "get", spy)
    image = zarr.array(scene(128, 128), chunks=(chunk, chunk))
    lazy = fast(wrap(image), tile_size=16)
    reads.clear()
    assert np.array_equal(lazy.compute(), scene(128, 128))
    assert len(reads) == image.nchunks


def test_a_plain_dask_view_of_zarr_holds_no_chunks_in_memory():
    stored = zarr.zeros((64, 64), chunks=(16, 16))
    assert Job.create(da.from_zarr(stored), tile_size=16).image.array is stored


def test_no_task_is_shared_by_all_tiles_since_dask_would_take_quadratic_time_to_order_them():
    graph = dict(fast(da.ones((50, 8, 8), chunks=(1, 8, 8))).dask)
    users = dask.core.get_deps(graph)[1]
    assert max(len(users[key]) for key, node in graph.items() if dask.core.istask(node)) == 1


def test_lazy_error_bars_equal_eager_ones_and_share_the_work(scene, speckle):
    image, mask = scene(40, 40), speckle((40, 40))
    calls = []
    options = {"tile_size": 24, "return_uncertainty": True}
    lazy = fast(zarr.array(image), mask, progress=lambda *call: calls.append(call), **options)
    assert [array.dtype for array in lazy] == [image.dtype, np.float32]
    assert np.array_equal(dask.compute(*lazy), fast(image, mask, **options))
    assert calls == sorted(calls)


def test_two_completions_of_one_array_stay_apart(scene, speckle):
    image = da.from_array(scene(20, 20))
    first, second = dask.compute(*(fast(image, speckle((20, 20), seed=n)) for n in (0, 1)))
    assert not np.array_equal(first, second)


def test_a_large_mapped_file_travels_to_workers_by_name(tmp_path, scene, monkeypatch):
    monkeypatch.setattr(mapped, "SEND_BYTES", 1000)
    np.save(tmp_path / "image.npy", scene(5, 100, 100))
    view = np.load(tmp_path / "image.npy", mmap_mode="r")[1:, ::-1].transpose(0, 2, 1)
    sent = pickle.dumps(Job.create(view))
    assert len(sent) < view.nbytes / 50
    assert np.array_equal(pickle.loads(sent).image.array, view)


def test_unsaved_changes_to_a_mapped_file_are_seen_and_kept(tmp_path, scene):
    np.save(tmp_path / "image.npy", scene(40, 40))
    for mode in ("c", "r+"):
        image = np.load(tmp_path / "image.npy", mmap_mode=mode)
        image[30:] = -1
        assert (complete(image, tile_size=16)[30:] == -1).all()
        assert (image[30:] == -1).all()
