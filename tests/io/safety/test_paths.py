"""Inputs are told from outputs, on any kind of disk."""

import os
from functools import partial

import dask.array as da
import numpy as np
import pytest
import zarr


def test_a_drive_that_numbers_every_file_0_still_tells_them_apart(
    image, complete, refused, monkeypatch
):
    np.save("in.npy", image)
    np.save("old.npy", image)
    real = os.stat

    def unnumbered(path, **options):
        found = real(path, **options)
        is_ours = str(path).endswith(".npy") or os.fspath(path) == os.getcwd()
        return os.stat_result((found[0], 0, *found[2:])) if is_ours else found

    monkeypatch.setattr(os, "stat", unnumbered)
    assert complete("in.npy", "old.npy", "--overwrite").startswith("Filled 9")
    assert "change the input" in refused("in.npy", "./in.npy", "--overwrite")


class OwnReader:
    def __init__(self, array):
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim

    def __getitem__(self, key):
        return self.array[key]


def load(block, *, name):
    return zarr.load(name)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda array: da.from_array(OwnReader(array)),
        lambda array: da.zeros(array.shape).map_blocks(partial(load, name="a.zarr"), dtype="f4"),
    ],
)
def test_an_input_that_a_reader_was_given_is_refused(image, to_zarr, wrap):
    with pytest.raises(ValueError, match="image's own store"):
        to_zarr(wrap(zarr.create_array("a.zarr", data=image)), None, "a.zarr", overwrite=True)
