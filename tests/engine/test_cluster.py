"""The same calls on a real dask.distributed cluster, on loopback."""

import os
import threading
from functools import partial

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster

from napari_marlow import complete, complete_to_zarr, find_defects
from napari_marlow.engine.schedulers import thread_count
from napari_marlow.job import mapped

OPTIONS = {"preset": "fast", "tile_size": 32}
fast = partial(complete, **OPTIONS)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:  # noqa: SIM117
        with Client(cluster) as client:
            yield client


@pytest.fixture
def case(scene, speckle):
    """An image, its mask, and the result without a cluster."""
    image, mask = scene(96, 128), speckle((96, 128), 0.01)
    with dask.config.set(scheduler="synchronous"):
        return image, mask, fast(image, mask)


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.slow
def test_numpy_input_runs_on_the_cluster_with_the_same_bits_and_progress(client, case):
    image, mask, expected = case
    before, calls = tasks_run(client), []
    result = fast(image, mask, progress=lambda *c: calls.append((*c, threading.current_thread())))
    assert np.array_equal(result, expected)
    assert tasks_run(client) - before >= 12
    assert [call[0] for call in calls] == sorted(call[0] for call in calls)
    assert calls[-1] == (1200, 1200, threading.current_thread())


@pytest.mark.slow
def test_a_lazy_result_gives_the_same_bits_and_progress_each_time(client, case):
    image, mask, expected = case
    calls = []
    lazy = fast(da.from_array(image, 50), mask, progress=lambda *call: calls.append(call))
    for _ in range(2):
        calls.clear()
        assert np.array_equal(lazy.compute(), expected)
        assert calls[-1] == (1200, 1200)


@pytest.mark.slow
def test_a_huge_hole_in_a_persisted_array_is_filled(client, scene):
    image = scene(32, 256)
    image[:, 20:] = np.nan
    with dask.config.set(scheduler="synchronous"):
        expected = fast(image)
    assert np.array_equal(fast(da.from_array(image, 64).persist()).compute(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_an_error_in_progress_stops_the_workers(client, scene, speckle, stop_at, lazy):
    image, before = scene(800, 800), tasks_run(client)
    with pytest.raises(InterruptedError, match="enough"):
        np.asarray(
            fast(
                zarr.array(image) if lazy else image, speckle(image.shape), progress=stop_at(0.005)
            )
        )
    assert tasks_run(client) - before < 400


@pytest.mark.slow
def test_a_cancelled_store_is_left_alone_and_resumes_locally(client, case, tmp_path, stop_at):
    image, mask, expected = case
    path = tmp_path / "a.ome.zarr"
    with pytest.raises(InterruptedError):
        complete_to_zarr(image, mask, path, progress=stop_at(0.3), **OPTIONS)
    files = set(path.rglob("*"))
    client.gather(client.map(lambda n: n, range(8)))
    assert set(path.rglob("*")) == files
    with dask.config.set(scheduler="threads"):
        assert np.array_equal(complete_to_zarr(image, mask, path, **OPTIONS)[:], expected)


def test_a_worker_s_task_uses_one_thread_and_may_itself_call_complete(client, case):
    image, mask, expected = case
    assert client.submit(thread_count).result() == 1
    assert np.array_equal(client.submit(fast, image, mask).result(), expected)


def test_an_error_in_a_tile_reaches_the_caller(client):
    with pytest.raises(ValueError, match="no known value"):
        fast(np.zeros((40, 40)), da.ones((40, 40)))


@pytest.mark.slow
def test_a_worker_killed_in_mid_run_loses_nothing(client, case, tmp_path):
    image, mask, expected = case
    victims = [min(client.run(os.getpid).values())]

    def progress(done, total):
        if victims and done >= total / 6:
            psutil.Process(victims.pop()).kill()

    path = tmp_path / "a.ome.zarr"
    result = complete_to_zarr(da.from_array(image, 40), mask, path, progress=progress, **OPTIONS)
    assert not victims
    assert np.array_equal(result[:], expected)
    assert zarr.open_group(path).attrs["marlow"]["record"]["values_filled"] == mask.sum()


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["deleted", "replaced"])
def test_a_mapped_file_that_lost_its_name_is_sent_by_value(
    client, case, tmp_path, monkeypatch, fate
):
    image, mask, expected = case
    monkeypatch.setattr(mapped, "SEND_BYTES", 1000)
    np.save(path := tmp_path / "image.npy", image)
    mapping = np.load(path, mmap_mode="r")
    path.unlink()
    if fate == "replaced":
        np.save(path, -image)
    assert np.array_equal(fast(mapping, mask), expected)


@pytest.mark.slow
def test_a_lazy_result_tells_its_progress_to_a_client_that_came_later(client, case):
    image, mask, expected = case
    calls = []
    with dask.config.set(scheduler="threads"):
        lazy = fast(da.from_array(image, 50), mask, progress=lambda *call: calls.append(call))
    with Client(client.scheduler.address):
        assert np.array_equal((lazy + 0).compute(), expected)
    assert calls[-1] == (1200, 1200)


@pytest.mark.slow
def test_defects_are_found_on_the_cluster_as_they_are_here(client, scene):
    frames = np.random.default_rng(0).poisson(scene(6, 48, 48))
    frames[:, 9, 9] += 200
    frames[2, 30, 30] += 900
    with dask.config.set(scheduler="synchronous"):
        expected = find_defects(frames)
    before = tasks_run(client)
    assert np.unique(expected).tolist() == [0, 1, 3]
    assert np.array_equal(find_defects(frames), expected)
    assert tasks_run(client) > before
    assert np.array_equal(find_defects(da.from_array(frames, 20).persist()).compute(), expected)
