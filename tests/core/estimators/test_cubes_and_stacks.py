import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_marlow import complete
from napari_marlow.plugin import samples

CUBE = samples.cube().truth[:, 16:64, 36:84]
PEAK = (samples.PEAK_BAND, slice(22, 27), slice(22, 27))
LOSSES = {
    "values": (CUBE.shape, 0.85),
    "pixels": (CUBE.shape[1:], 0.75),
    "stripes": ((len(CUBE), 1, CUBE.shape[2]), 0.3),
}


def moving_scene(planes=7, side=48):
    return np.stack(
        [data.camera()[120 + t : 120 + t + side, 230 : 230 + side] for t in range(planes)]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "floor"), [("values", 39.0), ("pixels", 32.8), ("stripes", 48.6)])
def test_a_cube_is_completed_and_a_narrow_rare_peak_survives(psnr, scattered, loss, floor):
    result = complete(CUBE, scattered(*LOSSES[loss]), channel_axis=0)

    def height(cube):
        return cube[PEAK].mean() - cube[(PEAK[0] + 3, *PEAK[1:])].mean()

    assert height(result) == pytest.approx(height(CUBE), rel=0.15)
    assert psnr(result, CUBE) > floor


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["values", "pixels"])
def test_a_peak_outside_the_spectral_subspace_survives(scattered, loss):
    rng = np.random.default_rng(0)
    cube = np.tensordot(rng.normal(size=(60, 20)), rng.normal(size=(20, 1, 64)), 1).repeat(64, 1)
    cube[30, 20:26, 20:26] += 25
    mask = scattered(cube.shape if loss == "values" else cube.shape[1:], 0.5)
    error = complete(cube, mask, channel_axis=0) - cube
    assert abs(error[30, 21:25, 21:25].mean()) < 4


@pytest.mark.slow
def test_a_dead_band_and_a_hole_are_filled_together(psnr):
    scores = []
    for top in (4, 14, 24, 34):  # One small hole's score swings by half a dB with any parameter.
        mask = np.zeros(CUBE.shape, bool)
        mask[8] = mask[:, top : top + 8, 30:38] = True
        result, std = complete(CUBE, mask, channel_axis=0, return_uncertainty=True)
        assert np.abs(result[8] / CUBE[8] - 1).mean() < 0.03
        assert np.mean(np.abs(result[8] - CUBE[8].astype(float)) <= 1.96 * std[8]) > 0.85
        scores.append(psnr(result, CUBE))
    assert np.mean(scores) > 45.5


@pytest.mark.slow
def test_two_thousand_bands_are_served(scattered):
    bands = np.linspace(0, 9, 2000)[:, None, None]
    rows, columns = np.indices((12, 12))
    cube = np.sin(bands) * rows + np.cos(2 * bands) * columns
    result = complete(cube, scattered(cube.shape, 0.8), channel_axis=0, preset="fast")
    assert np.std(result - cube) < 0.03 * cube.std()


def test_the_paper_preset_refuses_a_cube_and_names_one_that_serves_it():
    with pytest.raises(ValueError, match=r"32.*balanced"):
        complete(CUBE, np.eye(48), channel_axis=0, preset="paper")


@pytest.mark.slow
@pytest.mark.parametrize("channels", [1, 2, 5])
def test_neighbouring_planes_help_each_other(psnr, scattered, channels):
    planes = moving_scene(side=32).astype(float)
    truth = np.stack([np.roll(planes, 3 * c, axis=2) for c in range(channels)], axis=1)
    mask = scattered((len(truth), 1, 32, 32), 0.8)
    together = complete(truth, mask, channel_axis=1, stack_axis=0, preset="fast")
    alone = complete(truth, mask, channel_axis=1, preset="fast")
    assert psnr(together, truth) > psnr(alone, truth) + 1.5


def test_unrelated_planes_do_as_well_as_plane_by_plane(psnr, scattered):
    truth = np.stack(
        [image()[200:264, 200:264] for image in (data.camera, data.brick, data.cell, data.gravel)]
    )
    mask = scattered(truth.shape, 0.8)
    together = complete(truth, mask, stack_axis=0, preset="fast")
    assert psnr(together, truth) > psnr(complete(truth, mask, preset="fast"), truth) - 0.05


def test_a_lost_plane_beats_the_mean_of_its_neighbours(psnr):
    truth = moving_scene()
    result = complete(truth, np.arange(7)[:, None, None] == 3, stack_axis=0)
    assert psnr(result[3], truth[3]) > psnr(truth[[2, 4]].mean(axis=0), truth[3])


def test_a_wide_hole_in_one_plane_is_filled_from_the_others(psnr):
    truth = moving_scene(side=64)
    mask = np.zeros(truth.shape, bool)
    mask[3, 12:52, 12:52] = True
    together = complete(truth, mask, stack_axis=0, preset="fast")
    assert psnr(together, truth) > psnr(complete(truth, mask, preset="fast"), truth) + 8


def test_a_wide_hole_in_a_scene_that_moves_is_filled_from_the_nearest_planes():
    truth, mask = moving_scene(side=96).astype(float), np.zeros((7, 96, 96), bool)
    mask[3, 20:70, 20:70] = True
    assert np.std((complete(truth, mask, stack_axis=0, preset="fast") - truth)[mask]) < 3


@pytest.mark.slow
@pytest.mark.parametrize("channels", [1, 2])
def test_a_still_scene_is_seen_through_clouds_to_about_its_noise(channels):
    rng = np.random.default_rng(0)
    scene = np.stack([data.gravel()[:64, :64], data.grass()[:64, :64]])[:channels]
    dates = np.stack([scene * (1 + 0.15 * np.sin(n)) for n in range(8)])
    dates += rng.normal(0, 2, dates.shape)
    haze = ndimage.gaussian_filter(rng.normal(size=(8, 1, 64, 64)), (0, 0, 9, 9))
    clouds = np.broadcast_to(haze > np.quantile(haze, 0.8), dates.shape)
    result = complete(dates, clouds, stack_axis=0, channel_axis=1, preset="fast")
    assert np.std((result - dates)[clouds]) < 3
