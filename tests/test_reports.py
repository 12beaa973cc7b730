"""Inputs on which other tools have been reported to fail."""

from functools import partial

import dask.array as da
import numpy as np
import pytest

from napari_marlow import complete

fast = partial(complete, preset="fast")


def test_a_hole_in_a_tiny_flat_image_takes_its_value():
    image, mask = np.full((5, 5), 128, np.float32), np.pad(np.ones((3, 3)), 1)
    assert (complete(image, mask) == 128).all()


@pytest.mark.parametrize("dtype", [np.uint16, np.int16])
def test_sixteen_bits_keep_their_precision(speckle, dtype):
    limits = np.iinfo(dtype)
    ramp = np.linspace(0, 0.5, 48)
    image = np.rint(limits.min + 65535 * (ramp + ramp[:, None])).astype(dtype)
    mask = np.pad(speckle((40, 40)), 4)
    error = complete(image, mask)[mask] - image[mask].astype(float)
    assert np.abs(error).mean() < 32  # Rounding to 8 bits would make it 64.


def test_a_grid_that_is_nearly_all_nan_is_filled():
    image = np.full((9, 11), np.nan)
    image[1, 2], image[7, 9], image[4, 4] = 1, 3, 2
    assert np.abs(complete(image) - 2).max() < 2


def test_infinities_beside_nan_are_missing_too(scene):
    truth = scene(24, 24)
    image = truth.copy()
    image[10, 10:13] = np.inf, np.nan, -np.inf
    assert np.abs(fast(image) - truth).max() < 3


def test_a_bad_cluster_in_a_few_bands_leaves_no_dip_in_the_spectrum(scene):
    spectrum = 2 + np.sin(np.arange(24) / 4)
    cube = spectrum[:, None, None] * scene(24, 24)
    mask = np.zeros(cube.shape, bool)
    mask[10:13, 9:14, 9:14] = True
    assert fast(cube * ~mask, mask, channel_axis=0) == pytest.approx(cube, rel=0.03)


def test_neighbouring_planes_fill_a_thin_gap_in_a_stack_chunked_plane_by_plane():
    texture = np.random.default_rng(0).random((32, 32))
    stack = np.stack([texture] * 5)
    mask = np.zeros(stack.shape, bool)
    mask[2, :, 15:17] = True
    result = fast(da.from_array(stack, (1, 32, 32)), mask, stack_axis=0).compute()
    assert (result - stack)[mask].std() < texture.std() / 2


@pytest.mark.parametrize("lazy", [False, True])
def test_only_the_tiles_that_hold_a_defect_reach_the_method(monkeypatch, scene, lazy):
    from napari_marlow.engine.tiles import filler

    windows, method = [], filler.complete_tile

    def spy(tile, *arguments, **options):
        windows.append(tile.values.shape)
        return method(tile, *arguments, **options)

    monkeypatch.setattr(filler, "complete_tile", spy)
    image = scene(3, 256, 256)
    image[:, 66:72, 66:72] = np.nan  # Also in the halos of three clean tiles.
    result = fast(da.from_array(image) if lazy else image, channel_axis=0, tile_size=64)
    assert np.isfinite(np.asarray(result)).all()
    assert len(windows) == 1
    assert max(windows[0]) < 128
