"""Thin structures cross a gap, and none is invented."""

import numpy as np
import pytest
from scipy import ndimage

from napari_marlow import complete
from napari_marlow.core.estimators import ridges

Y, X = np.indices((112, 160))
GAP = abs(Y - 56) <= 8


@pytest.mark.parametrize("height", [300, 5000])
def test_grainy_rings_keep_their_intensity(height):
    rng = np.random.default_rng(0)
    rings = sum(np.exp(-((np.hypot(Y - 230, X - 240) - r) ** 2) / 1.5) for r in (215, 245, 270))
    grains = ndimage.gaussian_filter(rng.gamma(0.4, 2.5, Y.shape), 0.6)
    image, on = rng.poisson(80 + height * rings * grains).astype("f4"), GAP & (rings > 0.03)
    assert 0.7 < (complete(image, GAP) - 80)[on].sum() / (image - 80)[on].sum() < 1.3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("slope", [0, 0.4, -1.2])
def test_a_bright_or_dark_fibre_crosses(sign, slope):
    fibre = np.exp(-((X - 80 - slope * (Y - 56)) ** 2) / (1 + slope**2) / 2)
    image = sign * 100 * fibre + np.random.default_rng(0).normal(0, 10, Y.shape)
    assert sign * complete(image, GAP, preset="fast")[56, 80] > 60


def test_stars_on_both_sides_are_not_joined():
    stars = np.zeros(Y.shape)
    stars[[44, 68], 40] = stars[45, 100] = stars[67, 110] = 3000
    image = np.random.default_rng(0).poisson(80 + ndimage.gaussian_filter(stars, 1)).astype("f4")
    assert complete(image, GAP)[54:59].max() < 110


def test_the_kernel_interpolates_between_weighted_means_along_a_ray():
    layers = np.random.default_rng(0).normal(size=(60, 60, 3)).astype("f4")
    layers[..., 2] = 0
    layers[26:33, :, 2] = 1
    found = np.zeros((1, 4, 1), "f4")
    ridges._trace(layers, np.array([[28, 30]]), np.array([[1.0, 0.0]]), found)
    below, above, weights = layers[33:41, 30], layers[25:17:-1, 30], 0.85 ** np.arange(8)
    far, near = (np.average(np.arange(8) + first, weights=weights) for first in (5, 3))
    means = [np.average(side[:, 0], weights=weights) for side in (below, above)]
    expected = [
        np.average(means, weights=[near, far]),
        2 * below[:, 1].mean() * above[:, 1].mean(),
        np.mean(below[:, 1] ** 2) + np.mean(above[:, 1] ** 2),
        near + far,
    ]
    assert found.ravel() == pytest.approx(expected, rel=1e-4)
