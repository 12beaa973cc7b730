"""PSNR floors on small crops, a little under what the method reaches, and what it adapts to."""

import math

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

from napari_marlow import Settings, complete
from napari_marlow.core.noise.level import estimate_noise

CAMERA = data.camera()[100:196, 200:296]
ASTRONAUT = data.astronaut()[80:144, 170:234]


def discs(shape, radius=6):
    rows, columns = np.indices(shape)
    return np.hypot(rows % 32 - 16, columns % 32 - 16) <= radius


def smooth_field(shape, width, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field / field.std()


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "floor"), [("fast", 26.6), ("balanced", 26.85), ("best", 26.9)])
def test_grey_at_80_percent_missing(psnr, scattered, preset, floor):
    result = complete(CAMERA, scattered(CAMERA.shape, 0.8), preset=preset)
    assert psnr(result, CAMERA) > floor


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "floor"), [(CAMERA[:40, :40], 29.5), (ASTRONAUT[:28, :28], 30.7)]
)
def test_the_paper_preset(psnr, scattered, truth, floor):
    axis = -1 if truth.ndim == 3 else None
    result = complete(truth, scattered(truth.shape, 0.8), channel_axis=axis, preset="paper")
    assert psnr(result, truth) > floor


@pytest.mark.slow
def test_the_paper_preset_leaves_a_nearly_flat_area_flat(scattered):
    truth = np.rint(2 + 0.3 * smooth_field((40, 40), 3))
    truth[:, 32:] = 255
    error = complete(truth, scattered(truth.shape, 0.8), preset="paper") - truth
    assert np.abs(error[:, :20]).max() < 1.5


@pytest.mark.slow
def test_colour_channels_help_each_other(psnr, scattered):
    mask = scattered(ASTRONAUT.shape, 0.8)
    joint = psnr(complete(ASTRONAUT, mask, channel_axis=-1), ASTRONAUT)
    planes = np.moveaxis(ASTRONAUT, -1, 0)
    assert joint > 32.4
    assert joint > psnr(complete(planes, np.moveaxis(mask, -1, 0)), planes) + 3


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "floor"), [("holes", 29.8), ("lines", 29.2), ("grid", 27.4)])
def test_masks_that_are_not_scattered(psnr, scattered, kind, floor):
    rows, columns = np.indices(CAMERA.shape)
    mask = {
        "holes": discs(CAMERA.shape),
        "lines": scattered(len(CAMERA), 0.5)[rows],
        "grid": (rows % 2 == 1) | (columns % 2 == 1),
    }[kind]
    assert psnr(complete(CAMERA, mask), CAMERA) > floor


def test_a_noisy_lattice_continues_through_holes():
    rows, columns = np.indices((96, 96))
    lattice = np.cos(rows * 0.9 + columns * 0.1) + np.cos(columns * 0.8)
    mask = discs(lattice.shape, 7)
    result = complete(lattice + 0.2 * smooth_field(lattice.shape, 0), mask)
    assert np.std((result - lattice)[mask]) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("width", [3, 8])
@pytest.mark.parametrize("kind", ["holes", "scattered"])
def test_a_very_smooth_image_is_filled_as_well_as_by_interpolation(psnr, scattered, width, kind):
    truth = smooth_field((96, 96), width)
    mask = discs(truth.shape) if kind == "holes" else scattered(truth.shape, 0.8)
    assert psnr(complete(truth, mask), truth) > psnr(inpaint_biharmonic(truth, mask), truth) - 0.1


def test_a_large_hole_in_noise_is_smooth_and_at_the_mean_level():
    truth, mask = np.random.default_rng(0).normal(100, 10, (128, 128)), np.zeros((128, 128), bool)
    mask[29:99, 30:100] = True
    middle = complete(truth, mask, preset="fast")[44:84, 45:85]
    assert np.abs(middle - 100).max() < 4
    assert ndimage.laplace(middle).std() < ndimage.laplace(truth).std() / 50


def test_one_hot_pixel_does_not_change_the_rest(psnr, scattered):
    truth, mask = CAMERA.astype(np.uint16), scattered(CAMERA.shape, 0.8)
    mask[40, 40] = False
    hot = truth.copy()
    hot[40, 40] = 65535
    result = complete(hot, mask, preset="fast")
    assert result[40, 40] == 65535
    result[40, 40] = truth[40, 40]
    assert psnr(result, truth) > psnr(complete(truth, mask, preset="fast"), truth) - 0.1


def test_a_dark_border_line_neither_bleeds_nor_is_lost(scattered):
    truth = 150 + 10 * smooth_field((96, 96), 3)
    truth[:, 0] = 20
    error = complete(truth, scattered(truth.shape, 0.7), preset="fast") - truth
    assert np.abs(error[:, :3]).max() < 10


@pytest.mark.parametrize("rate", [0.05, 0.8])
def test_noise_is_told_apart_from_edges(scattered, rate):
    image = 100 * (smooth_field((1, 128, 128), 9) > 0) + 5 * smooth_field((1, 128, 128), 0, seed=1)
    assert estimate_noise(image, scattered(image.shape, rate)) == pytest.approx(5, rel=0.25)


@pytest.mark.parametrize(
    "choice",
    [
        {"noise": 20},
        {"settings": Settings(patch_size=5)},
        {"settings": Settings(group_size=9)},
        {"settings": Settings(search_radius=2)},
        {"settings": Settings(iterations=1)},
        {"settings": Settings(mu=math.inf)},
        {"settings": Settings(alpha=40)},
    ],
    ids=str,
)
def test_each_setting_takes_effect(scattered, choice):
    image, mask = CAMERA[:32, :32].astype(float), scattered((32, 32), 0.6)
    assert (
        complete(image, mask, preset="fast", **choice) != complete(image, mask, preset="fast")
    ).any()
