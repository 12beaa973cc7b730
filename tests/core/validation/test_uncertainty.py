import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt, gaussian_filter
from scipy.stats import spearmanr
from skimage import data

from napari_marlow import complete
from napari_marlow.plugin import samples


def check(truth, mask, **options):
    result, std = complete(truth, mask, preset="fast", return_uncertainty=True, **options)
    error = np.abs(result - truth.astype(float))
    assert std.dtype == np.float32
    assert (std[~mask] == 0).all()
    assert (std[mask] > 0).all()
    assert 0.90 <= np.mean(error[mask] <= 1.96 * std[mask]) <= 0.98
    return error[mask], std[mask]


@pytest.mark.slow
@pytest.mark.parametrize("image", [data.camera, data.brick, data.gravel, data.coins, data.moon])
@pytest.mark.parametrize("kind", ["scattered", "holes"])
def test_the_bars_hold_90_to_98_percent_of_the_errors(scattered, image, kind):
    truth = image()[100:260, 150:310]
    holes = distance_transform_edt(scattered(truth.shape, 0.9985)) <= 3.5
    check(truth, holes if kind == "holes" else scattered(truth.shape, 0.8))


def test_the_bars_are_wide_where_the_errors_are_large(scattered):
    truth = data.camera()[60:156, 160:256]
    assert spearmanr(*check(truth, scattered(truth.shape, 0.8))).statistic > 0.5


@pytest.mark.slow
def test_cubes_and_stacks_are_calibrated_too(scattered):
    cube = samples.cube().truth[:, :40, :40]
    check(cube, scattered(cube.shape, 0.8), channel_axis=0)
    stack = np.stack([data.camera()[120 + t : 168 + t, 230:278] for t in range(5)])
    check(stack, scattered(stack.shape, 0.8), stack_axis=0)


def test_the_bars_grow_towards_the_middle_of_a_large_hole():
    truth = data.camera()[60:220, 160:320]
    mask = np.zeros(truth.shape, bool)
    mask[40:120, 40:120] = True
    _, std = complete(truth, mask, preset="fast", return_uncertainty=True)
    assert std[80, 80] > 2 * np.median(std[40, 40:120])


def test_asking_for_bars_does_not_change_the_result(scattered):
    truth, mask = data.camera()[100:140, 200:240], scattered((40, 40), 0.7)
    result, _ = complete(truth, mask, preset="fast", return_uncertainty=True)
    np.testing.assert_array_equal(result, complete(truth, mask, preset="fast"))


def test_the_bars_hold_where_a_fill_lies_on_a_narrow_star():
    rng = np.random.default_rng(0)
    stars = 300 * rng.pareto(1.2, (256, 256)) * (rng.random((256, 256)) < 0.02)
    image = rng.poisson(100 + gaussian_filter(stars, 0.6)).astype(float)
    mask = rng.random(image.shape) < 0.04
    result, std = complete(image, mask, return_uncertainty=True)
    on_stars = mask & (result > np.quantile(result[mask], 0.97))
    assert np.mean((np.abs(result - image) <= 1.96 * std)[on_stars]) > 0.85


def test_the_bars_hold_on_every_second_row():
    truth = data.coins()[100:196, 150:246]
    check(truth, np.indices(truth.shape)[0] % 2 == 1)
