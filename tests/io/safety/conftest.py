from functools import partial

import numpy as np
import pytest

from napari_marlow import complete_to_zarr


@pytest.fixture
def image(scene, in_empty_folder):
    """Nine tiles of float32, each with a NaN."""
    values = scene(48, 48).astype(np.float32)
    values[5::16, 5::16] = np.nan
    return values


@pytest.fixture
def to_zarr():
    return partial(complete_to_zarr, preset="fast", tile_size=16)


@pytest.fixture
def holds():
    """Says whether a stored array is a completion of an image."""

    def check(stored, image):
        return np.isfinite(stored[:]).all() and ((stored[:] == image) | np.isnan(image)).all()

    return check
