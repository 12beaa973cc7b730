"""Lone pixels and thin lines, which are filled without the loop."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

from napari_marlow import Settings, complete
from napari_marlow.core import pipeline
from napari_marlow.core.estimators.local_ar import fit, windows
from napari_marlow.core.estimators.local_ar.shapes import guess_values

CAMERA = data.camera()[100:228, 180:308].astype(np.float32)
Y, X = np.indices(CAMERA.shape)
PIXELS = np.random.default_rng(0).random(CAMERA.shape) < 0.01
THIN = {
    "pixels": PIXELS,
    "columns": np.isin(X, [30, 80, 81]),
    "both": PIXELS | (Y == 70) | (X == 9),
}


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


@pytest.fixture
def looped(monkeypatch):
    """The masks that reach the loop."""
    masks, solve = [], pipeline.solve
    monkeypatch.setattr(pipeline, "solve", lambda p: masks.append(p.missing) or solve(p))
    return masks


def plain_fit(image, row, column):
    """The fit of one lone pixel, straight from its equations."""
    steps = np.c_[windows.DOWN, windows.ACROSS]

    def around(points):
        return image[tuple(np.moveaxis(points[:, None] + steps, -1, 0))]

    # The plane model, here from every patch that leaves the value out.
    patches = around(np.argwhere(np.ones((116, 116))) + 6)
    patches = patches - patches[:, 1:5].mean(axis=1, keepdims=True)
    pairs = (patches[:, 1::2] + patches[:, 2::2]) / 2
    taps = np.linalg.lstsq(pairs[:, 1:] - pairs[:, :1], patches[:, 0] - pairs[:, 0])[0]
    taps = np.repeat(np.r_[1 - taps.sum(), taps], 2) / 2

    image = image.copy()
    image[row, column] = around(np.array([[row, column]]))[0, 1:] @ taps
    points = np.argwhere(np.ones((16, 16))) + np.array([row, column]) - 8
    samples, own = around(points), 8 * 17
    near, wide = samples[:, 1:13], samples[:, 1:] @ taps
    distances = windows.SQUARED_DISTANCES[1:13]
    unlike = ((near - near[own]) ** 2 / distances**2).sum(axis=1) + 1e-9
    weights = (
        1
        / (
            1
            + fit.UNRELIABILITY_WEIGHT
            * ((points[:, None] + steps[1:29] == points[own]).all(2) @ abs(taps[:28]))
        )
        ** 2
    )
    weights[own] = 0
    width = fit.DISSIMILARITY_SCALE * weights.sum() / (weights / unlike).sum()
    weights *= (width / (unlike + width)) ** 1.5
    terms, errors = np.c_[wide, near] - near.mean(axis=1, keepdims=True), samples[:, 0] - wide
    prior = np.r_[1 / fit.PLANE_MODEL_PRIOR_STD**2, distances / fit.NEIGHBOUR_PRIOR_STD**2]
    ridge = weights @ errors**2 * (weights @ weights) / weights.sum() ** 2
    phi = np.linalg.solve(
        terms.T * weights @ terms + ridge * np.diag(prior), terms.T * weights @ errors
    )
    return wide[own] + terms[own] @ phi


@pytest.mark.slow
def test_the_kernel_is_the_weighted_least_squares_fit():
    image = ndimage.gaussian_filter(data.gravel()[:128, :128].astype(float), 0.5)
    found, expected, truth = [], [], []
    for row, column in np.random.default_rng(0).integers(20, 108, (12, 2)):
        work, places = image[None, None].copy(), np.array([[0, 0, row, column]])
        states = np.zeros(work.shape, np.uint8)
        states[0, 0, row, column] = windows.ABSENT
        guess_values(work, states, places)
        expected.append(plain_fit(work[0, 0], row, column))
        fit.fit_values(work, states, places, 1)
        found.append(work[0, 0, row, column])
        truth.append(image[row, column])
    # The kernel's plane model learns from fewer patches, so the two agree only within its chance.
    assert rms(np.subtract(found, expected)) < 0.5 * rms(np.subtract(found, truth))


@pytest.mark.slow
@pytest.mark.parametrize("mask", THIN.values(), ids=THIN)
def test_thin_gaps_beat_interpolation_within_their_bars_and_need_no_loop(looped, mask):
    image = data.brick()[:128, :128] + np.random.default_rng(0).normal(0, 1, (128, 128))
    result, std = complete(image, mask, return_uncertainty=True)
    assert rms(result - image) < 0.85 * rms(inpaint_biharmonic(image, mask) - image)
    assert 0.88 < np.mean((np.abs(result - image) <= 1.96 * std)[mask]) < 0.99
    assert np.array_equal(result, complete(image, mask))
    assert not looped


def test_of_a_mixed_mask_only_the_hole_reaches_the_loop(looped):
    hole = np.hypot(Y - 40, X - 60) < 5
    result = complete(CAMERA, THIN["both"] | hole)
    assert hole.sum() <= looped[0].sum() < hole.sum() + 4
    assert rms(result - CAMERA) < rms(inpaint_biharmonic(CAMERA, THIN["both"] | hole) - CAMERA)


def test_specks_far_apart_are_filled_in_boxes_of_their_own(looped):
    image, mask = data.camera().astype(np.float32), np.zeros((512, 512), bool)
    mask[40:46, 40:46] = mask[450:456, 400:406] = True
    result, std = complete(np.where(mask, np.nan, image), return_uncertainty=True)
    assert np.isfinite(result).all()
    assert np.array_equal(std > 0, mask)
    assert max(each.size for each in looped) < 150**2


@pytest.mark.parametrize("options", [{"preset": "best"}, {"settings": Settings(iterations=1)}])
def test_the_best_preset_and_any_setting_ask_for_the_loop(looped, options):
    complete(CAMERA[:40, :40], PIXELS[:40, :40], **options)
    assert looped


@pytest.mark.parametrize("axis", ["channel_axis", "stack_axis"])
def test_channels_and_planes_join_the_fit(looped, scattered, axis):
    texture = np.random.default_rng(0).normal(size=(64, 64))
    image = np.stack([texture, 2 * texture + 5, 30 * texture])
    mask = scattered(image.shape, 0.01) & (np.arange(3) == 1)[:, None, None]
    assert rms((complete(image, mask, **{axis: 0}) - image)[mask]) < 0.2
    assert not looped


def test_a_fixed_pixel_is_filled_from_a_scene_that_moves(looped):
    texture = np.random.default_rng(0).normal(size=(64, 68))
    image, mask = np.stack([texture[:, t : t + 64] for t in range(3)]), PIXELS[:64, :64]
    assert rms((complete(image, mask, stack_axis=0) - image)[:, mask]) < 0.4
    assert not looped


@pytest.mark.parametrize("speed", [(0, 1), (3, -2)])
def test_the_other_planes_are_taken_where_the_scene_has_moved_to(speed):
    gravel = data.gravel().astype(float)
    frames = np.stack(
        [np.roll(gravel, np.multiply(t, speed), (0, 1))[:128, :128] for t in range(5)]
    )
    frames += np.random.default_rng(0).normal(0, 1, frames.shape)
    alone, together = (rms(complete(frames, PIXELS, stack_axis=a) - frames) for a in (None, 0))
    assert together < 0.5 * alone


@pytest.mark.parametrize("kind", ["still", "unrelated"])
def test_planes_that_cannot_help_do_no_harm(kind):
    scenes = [data.gravel()[:128, 128 * t * (kind == "unrelated") :][:, :128] for t in range(4)]
    frames = np.random.default_rng(0).normal(scenes, 2)
    alone, together = (rms(complete(frames, PIXELS, stack_axis=a) - frames) for a in (None, 0))
    assert together < 1.02 * alone


@pytest.mark.parametrize("mask", THIN.values(), ids=THIN)
def test_matched_noise_has_the_grain_of_the_measurements_and_needs_no_loop(looped, mask):
    noisy = np.random.default_rng(1).normal(CAMERA, 8)
    drawn, other = (complete(noisy, mask, match_noise=True, seed=seed) for seed in (0, 1))
    grain, measured = (np.abs(ndimage.laplace(each))[mask].mean() for each in (drawn, noisy))
    assert 0.8 < grain / measured < 1.25
    assert (drawn != other)[mask].all()
    assert not looped


def test_a_hot_pixel_that_is_not_marked_sways_no_neighbour():
    image, mask = CAMERA.copy(), (Y == 50) & (X == 50)
    image[50, 51] = 60000
    result = complete(image, mask)
    assert result[50, 51] == 60000
    assert abs(result[50, 50] - CAMERA[50, 50]) < 30


def test_a_bright_spot_digs_no_pit_beside_it():
    rng, spots = np.random.default_rng(0), np.zeros(Y.shape)
    spots[8::16, 8::16] = rng.lognormal(10, 1, (8, 8))
    image = rng.poisson(80 + ndimage.gaussian_filter(spots, 0.6)).astype(np.int32)
    mask = (Y % 16 == 8) & (X % 16 == 10)
    assert complete(image, mask)[mask].min() >= 40


@pytest.mark.parametrize("dtype", ["u1", ">i2", "u4", "i8", "u8", "f2", "f8", "g"])
@pytest.mark.parametrize("value", ["max", "min", 7])
def test_a_constant_stays_constant_in_any_dtype(dtype, value):
    limits = np.finfo(dtype) if np.dtype(dtype).kind == "f" else np.iinfo(dtype)
    image = np.full((40, 40), getattr(limits, str(value), value), dtype)
    assert np.array_equal(complete(image, PIXELS[:40, :40], preset="fast"), image)


@pytest.mark.parametrize(("gain", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e9), (-1, 0)])
def test_units_do_not_matter(gain, offset):
    image = CAMERA + 0.5 + np.random.default_rng(0).random(CAMERA.shape)
    plain = complete(image, PIXELS)
    assert rms((complete(image * gain + offset, PIXELS) - offset) / gain - plain) < 0.1 * rms(
        plain - image
    )


@pytest.mark.parametrize("seed", range(16))
def test_awkward_values_get_finite_fills_and_known_ones_stay(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.choice([1, 3]), rng.choice([1, 2, 9]), *rng.integers(32, 50, 2))
    image = [
        rng.standard_cauchy(shape) ** 5,
        1e-300 * (rng.random(shape) < 0.02),
        rng.integers(0, 256, shape, np.uint8),
        np.float32(3e38) * rng.uniform(-1, 1, shape).astype(np.float32),
    ][seed % 4]
    mask = np.broadcast_to(rng.random(shape[rng.choice([0, 2]) :]) < 0.02, shape)
    ignore = np.indices(shape[2:]).sum(axis=0) < rng.integers(40)
    options = {"stack_axis": 0, "channel_axis": 1, "ignore": ignore, "preset": "fast"}
    result, std = complete(image, mask, return_uncertainty=True, **options)
    assert np.array_equal(result[~mask | ignore], image[~mask | ignore])
    assert np.isfinite(result).all()
    assert np.isfinite(std).all()
    assert result.min() >= 0 or image.min() < 0


@pytest.mark.parametrize("kind", ["stars", "blurred"])
def test_images_with_almost_no_noise_are_not_behind_interpolation(kind):
    ratios = []
    for seed in range(5):  # One pixel on the brightest star can decide a single image.
        rng = np.random.default_rng(seed)
        stars = ndimage.gaussian_filter(rng.pareto(1.2, Y.shape) * (rng.random(Y.shape) < 0.005), 1)
        scene = stars if kind == "stars" else ndimage.gaussian_filter(rng.random(Y.shape), 3)
        image = 1e4 * scene + rng.normal(0, 0.01, Y.shape)
        ours, peer = (rms(fill(image, PIXELS) - image) for fill in (complete, inpaint_biharmonic))
        ratios.append(ours / peer)
    assert np.median(ratios) < 0.7
