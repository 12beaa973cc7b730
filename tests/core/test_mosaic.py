"""A raw colour mosaic is recognised, and its four planes are searched and filled apart."""

import numpy as np
import pytest
from skimage import data

from napari_marlow import complete, find_defects
from napari_marlow.core.mosaic import QUARTERS, are_mosaics

PHOTO = data.coffee()[100:229, 200:327]
Y, X = np.indices(PHOTO.shape[:2])
RAW = np.random.default_rng(0).poisson(20.0 * PHOTO[Y, X, Y % 2 + X % 2]).astype(np.uint16)
NOISE = np.random.default_rng(0).normal(size=Y.shape)


def is_mosaic(image, missing=False):
    return are_mosaics(image[None, None], np.broadcast_to(missing, image.shape)[None, None], 1)[0]


@pytest.mark.parametrize("share", [0, 0.1, 0.4])
def test_a_mosaic_is_recognised_at_any_phase_and_with_gaps(scattered, share):
    for image in (RAW, RAW[1:], RAW[1:, 1:]):
        assert is_mosaic(image, scattered(image.shape, share))


@pytest.mark.parametrize(
    "image",
    [
        PHOTO[..., 1],
        NOISE,
        np.diff(np.diff(NOISE), axis=0),
        NOISE + 9 * (Y % 2),
        NOISE + 9 * np.cos(2 * np.pi * X / 3) * np.cos(2 * np.pi * Y / 3),
        np.kron(PHOTO[..., 1], np.ones((2, 2))),
        np.zeros(Y.shape),
    ],
    ids=["photograph", "noise", "sharpened", "interlaced", "lattice", "enlarged", "blank"],
)
def test_other_images_are_not(image):
    assert not is_mosaic(image)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"return_uncertainty": True}], ids=["plain", "std"])
def test_the_fill_is_that_of_each_plane_alone(scattered, options):
    mask = scattered(RAW.shape, 0.02) | (X == 40) | (np.hypot(Y - 70, X - 90) < 7)
    whole = np.array(complete(RAW, mask, preset="fast", **options))
    for quarter in QUARTERS:
        alone = complete(RAW[quarter], mask[quarter], preset="fast", **options)
        assert np.array_equal(whole[quarter], alone)


@pytest.mark.slow
def test_a_mosaic_among_other_frames_is_treated_as_it_is_alone(scattered):
    frames, mask = np.stack([RAW[:40, :40], PHOTO[:40, :40, 0]] * 40), scattered((40, 40), 0.02)
    assert np.array_equal(complete(frames, mask)[2:4], [complete(f, mask) for f in frames[2:4]])


def test_a_plane_that_is_wholly_lost_is_filled_from_the_others():
    lost = (Y % 2 == 0) & (X % 2 == 0)
    assert np.corrcoef(complete(RAW, lost, preset="fast")[lost], RAW[lost])[0, 1] > 0.5


@pytest.mark.parametrize("frames", [1, 6])
def test_its_hot_pixels_are_found_though_they_are_darker_than_their_neighbours(scattered, frames):
    rng, hot = np.random.default_rng(1), scattered(Y.shape, 0.003)
    light = np.array([3000, 1200, 300])[Y % 2 + X % 2] * (1 + 0.3 * np.sin(X / 9) * np.cos(Y / 7))
    images = rng.poisson(light + 700 * hot, (frames, *Y.shape))
    assert np.array_equal(find_defects(images)[0] > 0, hot)
