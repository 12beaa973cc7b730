import numpy as np
import pytest


@pytest.fixture
def psnr():
    def measure(result, truth):
        peak = 255 if truth.dtype == np.uint8 else float(np.ptp(truth))
        return 10 * np.log10(peak**2 / np.mean((result - truth.astype(float)) ** 2))

    return measure


@pytest.fixture
def scattered():
    return lambda shape, rate: np.random.default_rng(0).random(shape) < rate
