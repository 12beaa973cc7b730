"""OME-Zarr output, read back by a library other than the one that wrote it."""

import ngff_zarr
import numpy as np
import pytest
import zarr
from skimage.transform import downscale_local_mean

from napari_marlow import complete, complete_to_zarr
from napari_marlow.io.store.target import pyramid
from napari_marlow.io.store.writer import write
from napari_marlow.job.axes import Axis
from napari_marlow.job.job import Job


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.OME.zarr"


def levels(path):
    return ngff_zarr.from_ngff_zarr(str(path)).images


def test_the_result_and_its_error_bars_come_with_pyramids_of_means(scene, path):
    image = scene(80, 600).astype(np.float32)
    image[5:8, 300:303] = np.nan
    options = {"preset": "fast", "tile_size": 64, "return_uncertainty": True}
    complete_to_zarr(image, None, path, **options)
    for store, full in zip((path, path / "uncertainty"), complete(image, **options), strict=True):
        found = [np.asarray(level.data) for level in levels(store)]
        assert len(found) == len(pyramid(store)) == 3
        assert np.array_equal(found[0], full)
        assert found[2] == pytest.approx(downscale_local_mean(full, 4), abs=1e-3)


def test_pixel_sizes_units_and_offsets_hold_at_every_level(scene, path):
    axes = [Axis("Time", 5, "s"), Axis("row", 0.5, "µm", 10), Axis("column", 0.25, "nm")]
    write(Job.create(scene(2, 9, 11)), path, axes=axes)
    full, half = levels(path)
    assert full.axes_units == {"t": "second", "y": "micrometer", "x": "nanometer"}
    assert (full.scale, full.translation["y"]) == ({"t": 5, "y": 0.5, "x": 0.25}, 10)
    assert (half.scale, half.translation["y"]) == ({"t": 5, "y": 1, "x": 0.5}, 10.25)
    assert half.data.shape == (2, 5, 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "options", "names", "dims", "order"),
    [
        ((8, 9, 3), {"channel_axis": -1}, None, "cyx", (2, 0, 1)),
        ((8, 9, 5), {"stack_axis": -1}, None, "zyx", (2, 0, 1)),
        ((2, 5, 8, 9), {}, None, "tzyx", (0, 1, 2, 3)),
        ((2, 5, 3, 8, 9), {"channel_axis": 2}, None, "tczyx", (0, 2, 1, 3, 4)),
        ((2, 5, 3, 8, 9), {}, None, "tczyx", (0, 1, 2, 3, 4)),
        ((5, 2, 8, 9), {}, "ZCYX", "czyx", (1, 0, 2, 3)),
        ((8, 9), {}, "tx", "yx", (0, 1)),
    ],
)
def test_axes_are_stored_in_the_standard_s_order(scene, path, shape, options, names, dims, order):
    image = scene(*shape)
    write(Job.create(image, **options), path, axes=names and [Axis(name) for name in names])
    assert tuple(levels(path)[0].dims) == tuple(dims)
    assert np.array_equal(np.asarray(levels(path)[0].data), image.transpose(order))


@pytest.mark.parametrize("dtype", ["u1", "i8", "u8"])
def test_the_largest_integers_do_not_wrap_in_the_pyramid(path, dtype):
    complete_to_zarr(np.full((9, 9), np.iinfo(dtype).max, dtype), None, path)
    assert pyramid(path)[1][:] / np.iinfo(dtype).max == pytest.approx(1)


def test_a_run_stopped_while_building_the_pyramid_resumes(scene, path):
    def progress(done, total):
        if done == total - 3:
            raise InterruptedError

    image = scene(64, 64)
    with pytest.raises(InterruptedError):
        complete_to_zarr(image, None, path, tile_size=16, progress=progress)
    assert zarr.open_group(path).attrs["marlow"]["finished"] is False
    complete_to_zarr(image, None, path, tile_size=16)
    assert zarr.open_group(path).attrs["marlow"]["finished"] is True
    assert np.asarray(levels(path)[1].data) == pytest.approx(downscale_local_mean(image, 2))


def test_too_many_axes_are_refused_before_anything_is_written(path):
    with pytest.raises(ValueError, match=r"at most 5 axes.*\.zarr"):
        complete_to_zarr(np.zeros((1, 1, 1, 1, 8, 8)), None, path)
    assert not path.exists()
