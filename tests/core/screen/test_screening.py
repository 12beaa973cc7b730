"""Flaws that the mask misses spoil no fill, and real objects remain evidence."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_marlow import complete, complete_to_zarr, estimate_error
from napari_marlow.core.screen import screen
from napari_marlow.engine.in_memory import compute
from napari_marlow.job.job import Job

Y, X = np.indices((96, 96))
SCENE = 500 + 400 * np.sin(Y / 7) * np.cos(X / 9) + np.random.default_rng(0).normal(0, 3, Y.shape)
HOT = np.random.default_rng(1).random(Y.shape) < 0.004
FLAWS = {
    "hot pixels": (HOT, 65535),
    "pairs of any height": (HOT | np.roll(HOT, 1, 1), 4000 + 500 * ((7 * X + Y) % 50)),
    "dead pixels": (HOT, -9000),
    "a track": ((X == Y + 9) & (Y > 20) & (Y < 50), 9000 + 20 * Y),
    "a caption": ((abs(Y - 80) <= 4) & (X > 50) & (X < 85) & ((X % 3 == 0) | (Y > 82)), 4000),
    "a padded border": ((X + Y // 8 < 16) | (Y > 88), -2000),
}


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


def screened(image, mask=None):
    values = np.array(image, ndmin=4)
    mask = np.broadcast_to(False if mask is None else mask, values.shape).copy()
    outliers, plateaus, _ = screen(values, mask, mask)
    return ((outliers | plateaus) & ~mask).reshape(np.shape(image))


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.02, 0.3, 0.8])
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_outside_the_mask_comes_back_unchanged_and_spoils_nothing(scattered, flaw, share):
    where, value = FLAWS[flaw]
    image, mask = np.where(where, value, SCENE), scattered(Y.shape, share) & ~where
    result, _, record = compute(Job.create(image, mask, preset="fast"))
    clean = complete(SCENE, mask | where, preset="fast")
    away = mask & ~ndimage.maximum_filter(where, 5)
    assert np.array_equal(result[~mask], image[~mask])
    assert rms((result - SCENE)[away]) < 1.2 * rms((clean - SCENE)[away])
    assert record["values_screened"] == where.sum()


@pytest.mark.parametrize(
    "options", [{}, {"preset": "best"}, {"denoise": True}, {"match_noise": True}], ids=str
)
def test_every_preset_and_option_leaves_a_hot_pixel_beside_a_gap_out(options):
    image, mask = np.where(HOT, 65535, SCENE)[:48, :48], np.roll(HOT, 1, 0)[:48, :48]
    result, std = complete(image, mask, return_uncertainty=True, **options)
    assert (result[HOT[:48, :48]] == 65535).all()
    assert not std[HOT[:48, :48]].any()
    assert np.abs(result - SCENE[:48, :48])[mask].max() < 25


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["channel_axis", "stack_axis"])
@pytest.mark.parametrize("share", [0.02, 0.7])
def test_spikes_spoil_neither_a_cube_nor_a_stack(scattered, axis, share):
    rng = np.random.default_rng(2)
    truth = SCENE[:40, :40] * np.linspace(1, 1.5, 9)[:, None, None] + rng.normal(0, 3, (9, 40, 40))
    mask = scattered(truth.shape, share)
    spikes = (rng.random(truth.shape) < 0.002) * rng.uniform(5e3, 5e4, truth.shape)
    spiky, clean = (complete(x, mask, preset="fast", **{axis: 0}) for x in (truth + spikes, truth))
    assert rms((spiky - truth)[mask]) < 1.2 * rms((clean - truth)[mask])


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("width", [1.3, 2, 4])
def test_stars_are_evidence(scattered, width, share):
    """Of the narrowest, one that is centred between four pixels can pass for a hot cluster."""
    rng = np.random.default_rng(3)
    rate = np.full(Y.shape, 100.0)
    for y, x, height in zip(*rng.uniform(0, 96, (2, 40)), np.geomspace(50, 5e4, 40), strict=True):
        rate += height * 0.5 ** (((Y - y) ** 2 + (X - x) ** 2) / (width / 2) ** 2)
    stars = np.minimum(rng.poisson(rate), 30_000)
    assert screened(stars, scattered(Y.shape, share)).sum() <= (3 if width < 2 else 0)


@pytest.mark.parametrize(
    "image",
    [
        np.random.default_rng(0).poisson(0.02, Y.shape) * 40,
        np.random.default_rng(0).poisson(900 * (np.cos(0.7 * Y) * np.cos(0.7 * X)).clip(0) ** 4),
        np.clip(data.camera()[100:196, 200:296], 40, 180),
        ((X // 9 + Y // 7) % 3) * 100,
        (X % 12 == 0) * SCENE.clip(400),
    ],
    ids=["photons", "atoms", "clipped", "classes", "lines on black"],
)
def test_sharp_scenes_are_evidence(image):
    assert screened(image).mean() < (0.09 if image.dtype.kind == "f" else 0.002)


def test_the_peak_of_one_particle_is_evidence_and_a_spike_is_not():
    bands = np.arange(30)[:, None, None]
    cube = np.random.default_rng(0).normal(100, 2, (30, 24, 24))
    cube[:, 8:9, 8:9] += 3000 * 0.5 ** ((bands - 12) ** 2)
    cube[20, 15, 15] += 3000
    assert np.argwhere(screened(cube)).tolist() == [[20, 15, 15]]
    mask = np.zeros(cube.shape, bool)
    mask[:, 15, 16] = True
    assert np.abs(complete(cube, mask, channel_axis=0, preset="fast")[mask] - 100).max() < 10


def test_a_gap_inside_a_padded_border_gets_its_value(scattered):
    where, value = FLAWS["a padded border"]
    mask = scattered(Y.shape, 0.3)
    result, std = complete(np.where(where, value, SCENE), mask, return_uncertainty=True)
    assert (result[ndimage.minimum_filter(where, 7)] == value).all()
    assert np.abs(result - SCENE)[~ndimage.maximum_filter(where, 5)].max() < 25
    assert (std[mask] > 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_screening_depends_on_neither_the_units_nor_what_lies_under_the_mask(seed):
    rng = np.random.default_rng(seed)
    where, value = list(FLAWS.values())[seed]
    image, mask = np.where(where, value, SCENE), rng.random(Y.shape) < rng.random() * 0.7
    other = np.where(mask, rng.normal(0, 1e9, Y.shape), image) * -(2.0 ** rng.integers(-90, 90))
    assert np.array_equal(screened(image, mask), screened(other, mask))


def test_tiles_batches_and_a_resumed_run_count_each_screened_value_once(tmp_path, stop_at):
    image, mask = np.where(HOT, 65535, SCENE), (Y % 16 == 3) & (X % 16 == 5) & ~HOT
    options = {"preset": "fast", "tile_size": 32}
    with pytest.raises(InterruptedError):
        complete_to_zarr(da.from_array(image), mask, tmp_path, progress=stop_at(0.5), **options)
    record = complete_to_zarr(da.from_array(image), mask, tmp_path, **options).attrs["marlow"]
    assert record["record"]["values_screened"] == HOT.sum()
    assert record["record"]["estimators"] == ["local_ar"]
    frames = compute(Job.create(np.stack([image] * 70), mask, preset="fast"))
    assert frames.record["values_screened"] == 70 * HOT.sum()
    assert np.array_equal(frames.result[69], complete(image, mask, preset="fast"))


@pytest.mark.slow
def test_hot_pixels_do_not_inflate_the_estimated_error(scattered):
    mask = scattered(Y.shape, 0.3) & ~HOT
    assert estimate_error(np.where(HOT, 65535, SCENE), mask, preset="fast").rmse < 6
