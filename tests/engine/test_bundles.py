"""Many small images share a task, and each still comes out as it would alone."""

import dask.array as da
import numpy as np
import pytest

from napari_marlow import complete, complete_to_zarr
from napari_marlow.job.job import Job


@pytest.fixture
def frames():
    return np.random.default_rng(0).poisson(3, (2, 50, 32, 36)).astype(np.uint16)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("axes", [{}, {"channel_axis": 0}, {"stack_axis": 0}])
def test_each_frame_is_as_it_would_be_alone(frames, speckle, shared, axes):
    frames = np.concatenate([frames, frames[:, ::-1]], axis=1)
    mask = np.broadcast_to(speckle(frames.shape[2 * shared :], 0.01), frames.shape).copy()
    mask[:, 41, 9:14, 9:14] = not shared
    options = {"preset": "fast", "return_uncertainty": True, **axes}
    assert Job.create(frames, **options).grid.bundles(range(6))[0].size > 1
    together = complete(frames, mask, **options)
    for index in (0, 40, 41, 99):
        alone = complete(frames[:, index], mask[:, index], **options)
        assert np.array_equal(np.array(together)[:, :, index], alone)


def test_a_frame_with_nothing_known_is_named(frames):
    frames = frames.astype(float)
    frames[1, 17] = np.nan
    with pytest.raises(ValueError, match=r"image\[1, 17, :, :\]"):
        complete(frames)


def test_a_stopped_store_of_frames_resumes_to_the_same_bits(tmp_path, frames, speckle, stop_at):
    mask, calls = speckle(frames.shape[2:], 0.01), []
    with pytest.raises(InterruptedError):
        complete_to_zarr(frames, mask, tmp_path / "out", progress=stop_at(0.4))
    stored = complete_to_zarr(frames, mask, tmp_path / "out", progress=lambda *c: calls.append(c))
    assert np.array_equal(stored, complete(frames, mask))
    assert calls == sorted(calls)
    assert calls[-1][0] == calls[-1][1]


def test_a_lazy_scan_of_very_many_frames_has_few_chunks(speckle):
    scan = da.random.default_rng(0).random((70, 70, 32, 32), chunks=(1, 35, 32, 32))
    mask = speckle((32, 32), 0.01)
    result = complete(scan, mask)
    assert result.npartitions < 70 * 70 / 3
    assert np.array_equal(result[3, 62:].compute(), complete(scan[3, 62:].compute(), mask))
