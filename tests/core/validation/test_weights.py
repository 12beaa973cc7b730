"""Where one estimator fails, hidden values give its place to another."""

import numpy as np
import pytest
from scipy import fft, ndimage
from scipy.interpolate import make_interp_spline
from skimage import data

from napari_marlow import complete
from napari_marlow.core.validation.weights import least_squares_weights

Y, X = np.indices((96, 96))
ROWS = (Y % 2 == 1) & (Y < 95)


def field(width, seed=0):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=Y.shape), width)
    return smooth / smooth.std()


def gain(image, mask, **options):
    """In dB, over the better of linear and cubic interpolation across the lost rows."""
    kept = np.flatnonzero(~mask[:, 0])
    peers = [make_interp_spline(kept, image[kept], order)(np.arange(96)) for order in (1, 3)]
    ours, *others = (
        np.mean((r - image)[:, 1:-1] ** 2) for r in (complete(image, mask, **options), *peers)
    )
    return 10 * np.log10(min(others) / ours)


def test_weights_are_those_of_the_best_blend_and_never_negative():
    a, b = np.random.default_rng(0).normal(size=(2, 50_000))
    assert least_squares_weights(np.array([a, 2 * b])) == pytest.approx([0.8, 0.2], abs=0.02)
    assert least_squares_weights(np.array([3 * a, a, 30 * b])).tolist() == pytest.approx([0, 1, 0])


def test_without_clear_evidence_the_planned_estimator_stays():
    a = np.random.default_rng(0).normal(size=500)
    assert least_squares_weights(np.array([a, 0.9999 * a])).tolist() == pytest.approx([1, 0])
    assert least_squares_weights(np.zeros((3, 9))).tolist() == pytest.approx([1, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("image", "least"),
    [(field(5) + field(0, 1), 0.5), (field(2.5), -0.5), (data.camera()[100:196, 200:296], 0.1)],
    ids=["noisy", "smooth", "edges"],
)
def test_every_second_row_is_not_behind_interpolation(image, least):
    assert gain(image.astype(float), ROWS) > least


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_rows_that_were_interpolated_in_the_fourier_domain_are_restored(turn):
    passed = np.clip((0.25 - fft.rfftfreq(96)) / 0.04, 0, 1)[:, None]
    image = fft.irfft(fft.rfft(field(0) + field(4, 1), axis=0) * passed, axis=0)
    assert np.std(turn(complete(turn(image), turn(ROWS))) - image) < 0.3 * image.std()


@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_dead_lines_across_a_scan_with_line_noise_are_not_behind_interpolation(preset):
    image = field(4) + 0.3 * np.random.default_rng(1).normal(size=96) + 0.002 * field(0, 2)
    assert gain(image, np.isin(Y, [20, 47, 48, 75]), preset=preset) > -0.5


@pytest.mark.parametrize(("image", "least"), [(field(6) + field(0, 1), 0.8), (field(2), 0.8)])
def test_a_grid_with_no_fine_detail_is_kriged(image, least):
    mask = (Y % 2 + X % 2) > 0
    plain = ndimage.convolve(image * ~mask, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]), mode="mirror")
    ours = complete(image, mask)
    assert 20 * np.log10((plain - image)[:-1, :-1].std() / (ours - image)[:-1, :-1].std()) > least


def test_each_frame_of_a_batch_with_a_dead_line_comes_out_as_it_would_alone():
    frames = np.stack([field(1 + n % 3, n)[:40, :40] for n in range(66)])
    mask = np.random.default_rng(0).random(frames.shape) < 0.01
    mask[::5, 17] = True
    mask[3] = False
    result = complete(frames, mask)
    for index in (0, 1, 3, 65):
        assert np.array_equal(result[index], complete(frames[index], mask[index]))


def test_a_dead_line_takes_nothing_from_a_collar_or_a_hole_beside_it():
    image = 1e6 + field(4) + 0.3 * np.random.default_rng(1).normal(size=96)
    collar, hole = Y + X // 2 < 30, np.hypot(Y - 55, X - 60) < 5
    result = complete(image, np.isin(Y, [20, 47, 48, 75]) | hole, ignore=collar)
    assert np.abs(result - image).max() < 1.5
