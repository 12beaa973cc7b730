from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_marlow import complete

fast = partial(complete, preset="fast")
Y, X = np.indices((128, 128))
RATE = 0.5 + ndimage.gaussian_filter(data.camera()[100:228, 200:328] / 17, 1)
COUNTS = np.random.default_rng(0).poisson(RATE).astype(np.float32)
MASKS = {
    "hole": np.hypot(Y - 60, X - 70) < 18,
    "gap": abs(Y - 50) < 4,
    "scan": np.random.default_rng(1).random(Y.shape) < 0.75,
    "pixels": np.random.default_rng(1).random(Y.shape) < 0.02,
}


@pytest.mark.slow
@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
@pytest.mark.parametrize("image", [COUNTS, data.gravel()[:128, :128]], ids=["counts", "texture"])
def test_a_draw_has_the_grain_of_what_was_there(image, mask):
    drawn, true = (
        np.abs(ndimage.laplace(each.astype(float)))[mask].mean()
        for each in (fast(image, mask, match_noise=True), image)
    )
    assert 0.65 < drawn / true < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hole", "scan", "pixels"])
def test_draws_spread_as_the_error_bars_say(kind):
    image, mask = 30 * COUNTS[:96, 16:112] + 500.5, MASKS[kind][:96, 16:112]
    mean, std = fast(image, mask, return_uncertainty=True)
    draws = np.array([fast(image, mask, match_noise=True, seed=seed) for seed in range(4)])
    assert 0.7 < np.sqrt(np.mean(((draws - mean)[:, mask] / std[mask]) ** 2)) < 1.25
    assert 0.6 < np.sqrt(np.mean(draws.var(axis=0, ddof=1)[mask] / std[mask] ** 2)) < 1.25


@pytest.mark.parametrize("kind", ["scan", "pixels"])
def test_error_bars_follow_the_brightness_of_counts(kind):
    mask = MASKS[kind]
    result, std = fast(COUNTS, mask, return_uncertainty=True)
    dark, bright = mask & (RATE < 3), mask & (RATE > 9)
    assert std[bright].mean() > 1.4 * std[dark].mean()
    for part in (dark, bright):
        assert np.mean(np.abs(result - COUNTS)[part] <= 1.96 * std[part]) > 0.85


@pytest.mark.parametrize("mask", [None, MASKS["scan"]], ids=["whole", "scan"])
def test_a_denoised_scan_is_clean_everywhere_within_its_bars(mask):
    result, std = fast(COUNTS, mask, denoise=True, return_uncertainty=True)
    known = np.ones(Y.shape, bool) if mask is None else ~mask
    assert (result - RATE)[known].std() < 0.4 * (COUNTS - RATE).std()
    assert std.min() > 0
    assert 0.85 < np.mean(np.abs(result - RATE) <= 1.96 * std) < 0.995


@pytest.mark.parametrize("axis", ["channel_axis", "stack_axis"])
def test_cubes_and_stacks_are_denoised(axis):
    rate = RATE[:48, :48] * np.linspace(1, 1.3, 8)[:, None, None]
    counts = np.random.default_rng(0).poisson(rate).astype(np.float32)
    result = fast(counts, MASKS["scan"][:48, :48], denoise=True, **{axis: 0})
    assert (result - rate).std() < 0.5 * (counts - rate).std()


def test_a_draw_of_few_counts_is_counts():
    counts = np.random.default_rng(0).poisson(0.3, Y.shape).astype(np.uint16)
    drawn = fast(counts, MASKS["hole"], match_noise=True)[MASKS["hole"]]
    assert (drawn.mean(), drawn.var()) == pytest.approx((0.3, 0.3), rel=0.25)


def test_a_noise_level_of_zero_leaves_nothing_to_denoise():
    assert np.array_equal(fast(COUNTS, denoise=True, noise=0), COUNTS)
