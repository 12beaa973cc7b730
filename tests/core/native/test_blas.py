import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from napari_marlow import complete
from napari_marlow.core.native.blas import serial_blas


def threads():
    return {lib["num_threads"] for lib in ThreadpoolController().select(user_api="blas").info()}


def test_the_limit_is_lifted_by_whichever_tile_ends_last():
    before, entered, leave = threads(), threading.Event(), threading.Event()

    def first():
        with serial_blas():
            entered.set()
            leave.wait(10)

    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(first)
        entered.wait(10)
        with serial_blas():
            leave.set()
            ended.result()
            assert threads() == {1}
        assert threads() == before


@pytest.mark.slow
def test_a_call_of_many_tiles_gives_blas_its_threads_back(speckle):
    before = threads()
    for seed in range(3):
        image = np.random.default_rng(seed).random((64, 64))
        complete(image, speckle(image.shape, 0.3), preset="fast", tile_size=16)
        assert threads() == before
