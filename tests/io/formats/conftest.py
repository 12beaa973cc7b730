import numpy as np
import pytest

from napari_marlow.io import pixels


@pytest.fixture(params=["in memory", "large"])
def any_size(request, monkeypatch):
    """Runs a test again with every file read, gathered and written as a large one is."""
    if request.param == "large":
        monkeypatch.setattr(pixels, "EAGER_BYTES", 0)
        monkeypatch.setattr(pixels, "SLAB_BYTES", 700)
        monkeypatch.setattr("napari_marlow.io.results.RESUMABLE_BYTES", 0)


@pytest.fixture
def damaged(ramp, hole):
    """Makes a ramp of (..., 20, 24) with zeros in the hole."""
    return lambda *leading, dtype="uint16": ramp(*leading, 20, 24, dtype=dtype) * ~hole


@pytest.fixture
def assert_repaired(hole):
    """The measured values are as they were, and the hole is filled."""

    def check(result, image):
        assert (result.shape, result.dtype.name) == (image.shape, image.dtype.name)
        np.testing.assert_array_equal(result[..., ~hole], image[..., ~hole])
        assert (result[..., hole] > 20).all()

    return check
