"""The image-wide model and its helpers, against the dense algebra that they stand for."""

import numpy as np
import pytest
from scipy import fft, ndimage

from napari_marlow.core.estimators.spectral.pooling import pooled_fit
from napari_marlow.core.field.plane import FieldSolver
from napari_marlow.core.spline import interpolate


def noisy_field(side):
    rng = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(rng.normal(size=(side, side)), 2)
    return 50 * smooth / smooth.std() + rng.normal(0, 10, smooth.shape)


def fitted(plane, missing):
    guess = interpolate(plane, missing).astype(np.float32)
    return FieldSolver(missing, np.zeros_like(missing)).fit(guess, 8, lambda: None)


@pytest.mark.parametrize("share", [0.3, 0.75])
def test_the_fill_is_the_conditional_mean_under_the_learned_spectrum(scattered, share):
    plane, missing = noisy_field(40), scattered((40, 40), share)
    field = fitted(plane, missing)
    lags = fft.irfft2(field.spectrum.power, field.spectrum.shape)
    known, gaps, level = np.argwhere(~missing), np.argwhere(missing), plane[~missing].mean()

    def covariance(first, second):
        return lags[tuple(np.moveaxis(first[:, None] - second, -1, 0))]

    weights = np.linalg.solve(covariance(known, known), plane[~missing] - level)
    assert (field.fill[missing] - level - covariance(gaps, known) @ weights).std() < 2


@pytest.mark.parametrize("share", [0.3, 0.75])
def test_the_spectrum_shows_the_noise(scattered, share):
    noise = fitted(noisy_field(160), scattered((160, 160), share)).spectrum.noise
    assert np.sqrt(noise) == pytest.approx(10, rel=0.2)


def test_pooling_steadies_like_bands_and_leaves_a_peak():
    truth = np.ones((100, 4))
    truth[50] = 10
    own = truth + np.random.default_rng(0).normal(0, 0.3, truth.shape)
    fit = pooled_fit(own, np.tile(np.eye(4), (100, 1, 1)), np.full(100, 0.09))
    assert (fit - truth)[:40].std() < 0.2
    assert fit[50] == pytest.approx(own[50], rel=0.02)
