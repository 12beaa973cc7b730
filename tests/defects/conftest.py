import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture
def exposure():
    """Makes photon counts of soft blobs. Along any leading axis, the scene changes."""

    def make(*shape, seed=0):
        rng = np.random.default_rng(seed)
        field = ndimage.gaussian_filter(rng.normal(size=shape), 3, axes=(-2, -1))
        return rng.poisson(400 * np.exp(0.4 * field / field.std())).astype(np.uint16)

    return make


@pytest.fixture
def cube():
    """(60, 28, 28) counts: three broad emitters, mixed."""
    rng = np.random.default_rng(0)
    shapes = np.exp(-0.5 * ((np.arange(60)[:, None] - [15, 30, 45]) / 8) ** 2)
    amounts = ndimage.gaussian_filter(rng.uniform(0, 800, (3, 28, 28)), (0, 1.5, 1.5))
    return rng.poisson(50 + np.tensordot(shapes, amounts, 1)).astype(np.float32)
