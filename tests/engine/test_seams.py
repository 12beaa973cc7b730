"""Tiles can't be seen in the result, however far a hole reaches."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from skimage import data

from napari_marlow import complete

fast = partial(complete, preset="fast")


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


def hills(rows, columns):
    y, x = np.indices((rows, columns))
    return 100 + 50 * np.sin(y / 110) + 40 * np.cos(x / 130) + y * x / 4000


@pytest.mark.slow
def test_the_error_along_seams_is_within_two_percent_of_an_untiled_run(speckle):
    image = data.camera()[60:316, 130:386].astype(np.float32)
    near = np.abs(np.arange(256) - 127.5) < 8
    seams = near | near[:, None]
    masks = [speckle(image.shape, 0.8, seed) for seed in range(3)]  # One alone moves it by 2%.
    whole, tiled = (
        rms([(complete(image, mask, tile_size=size) - image)[seams] for mask in masks])
        for size in (None, 128)
    )
    assert tiled <= 1.02 * whole


@pytest.mark.slow
def test_a_cube_s_spectra_do_not_jump_at_tile_borders(scene, speckle):
    cube = scene(12, 32, 64) + np.random.default_rng(1).normal(0, 1, (12, 32, 64))
    mask = speckle(cube.shape, 0.7)
    whole, tiled = (fast(cube, mask, channel_axis=0, tile_size=size) - cube for size in (None, 32))
    assert rms(tiled[..., 30:34]) <= 1.1 * rms(whole[..., 30:34])


@pytest.mark.slow
@pytest.mark.parametrize("hole", [np.s_[20:240, 30:250], np.s_[:, 70:], np.s_[40:150, 50:135]])
def test_a_hole_wider_than_a_tile_shows_no_seam(hole):
    truth = hills(256, 280)
    image = truth.copy()
    image[hole] = np.nan
    whole, tiled = fast(image), fast(image, tile_size=96)
    assert rms(tiled - truth) <= 1.25 * rms(whole - truth) + 0.5
    roughest = max(np.abs(np.diff(whole, 2, axis)).max() for axis in (0, 1))
    for axis in (0, 1):
        assert np.abs(np.diff(tiled, 2, axis)).max() <= 1.25 * roughest + 0.3 < 1.2  # of about 110


@pytest.mark.slow
def test_a_huge_hole_gives_the_same_bits_from_dask_without_recomputing_its_chunk(watched):
    image = hills(64, 330)
    image[:, 40:] = np.nan
    lazy, reads = watched(image, (64, 110))
    assert np.array_equal(fast(lazy, tile_size=64).compute(), fast(image, tile_size=64))
    assert len(reads) <= 2 * 3


def test_one_known_pixel_reaches_every_tile():
    image = np.full((40, 3000), np.nan)
    image[3, 5] = 7.3
    assert (fast(image, tile_size=256) == 7.3).all()


@pytest.mark.slow
@pytest.mark.parametrize("channels", [3, 6])
def test_a_dead_channel_and_a_huge_hole_are_filled_together(channels):
    truth = hills(40, 200) + 5 * np.arange(channels)[:, None, None]
    image = truth.copy()
    image[1] = image[:, :, 30:170] = np.nan
    assert np.abs(fast(image, channel_axis=0, tile_size=40) - truth).max() < 15


@pytest.mark.slow
@pytest.mark.parametrize("lost", [np.s_[15:16], np.s_[12:20], np.s_[4:58]])
@pytest.mark.parametrize("wrap", [np.asarray, partial(da.from_array, chunks=(1, 12, 12))])
def test_lost_planes_are_bridged_from_the_nearest_with_data(scene, lost, wrap):
    truth = scene(12, 12) + np.arange(64)[:, None, None]
    stack = truth.copy()
    stack[lost] = np.nan
    assert np.abs(fast(wrap(stack), stack_axis=0) - truth).max() < 1


def test_planes_lost_at_the_end_continue_the_last_one(scene):
    stack = np.stack([scene(12, 12)] * 48)
    stack[5:] = np.nan
    assert np.abs(fast(stack, stack_axis=0) - stack[0]).max() < 1


def test_a_lazy_stack_with_no_plane_left_is_refused():
    with pytest.raises(ValueError, match="no known value"):
        fast(da.full((48, 70, 70), np.nan), stack_axis=0, tile_size=32).compute()


@pytest.mark.slow
@pytest.mark.parametrize("centre", [(96, 96), (50, 100)])
def test_texture_runs_on_through_a_hole_on_the_borders_of_tiles(centre):
    image = data.brick()[:192, :192].astype(np.float32)
    y, x = np.indices(image.shape)
    mask = np.hypot(y - centre[0], x - centre[1]) < 22
    whole, tiled = (fast(image, mask, tile_size=size) for size in (None, 96))
    assert rms((tiled - image)[mask]) < 1.25 * rms((whole - image)[mask])
    across = [np.abs(np.diff(fill)[mask[:, 95], 95]).mean() for fill in (whole, tiled)]
    assert across[1] < 1.5 * across[0]
