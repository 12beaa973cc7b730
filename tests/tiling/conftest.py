import dask.array as da
import numpy as np
import pytest


@pytest.fixture
def scene():
    """Makes smooth waves of any shape, between 20 and 235."""

    def make(*shape):
        grids = np.indices(shape, sparse=True)
        slow = sum(grid * 0.05 for grid in grids[:-2])
        y, x = grids[-2:]
        return 127.5 + 70 * np.sin(y / 9 + x / 23 + slow) + 37 * np.cos(x / 7 - slow)

    return make


@pytest.fixture
def speckle():
    """Makes a seeded random mask."""
    return lambda shape, share=0.2, seed=0: np.random.default_rng(seed).random(shape) < share


@pytest.fixture
def watched():
    """Wraps an array in dask, and lists the place of each block as it is computed."""

    def wrap(array, chunks):
        reads = []

        def note(block, block_id=None):
            reads.append(block_id)
            return block

        meta = np.empty((0,) * array.ndim, array.dtype)
        return da.from_array(array, chunks).map_blocks(note, meta=meta), reads

    return wrap


@pytest.fixture
def stop_at():
    """Makes a progress callback that raises InterruptedError once a share of the run is done."""

    def make(share):
        def progress(done, total):
            if done >= share * total:
                raise InterruptedError("enough")

        return progress

    return make
