"""The function for files does what the command does."""

import dataclasses
import inspect
import logging
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

from napari_marlow import complete_file
from napari_marlow.io import formats
from napari_marlow.workflows.flags import Flags


@pytest.fixture
def image(scene, hole):
    values = (scene(2, 20, 24) * ~hole).astype("f4")
    tifffile.imwrite("a.tif", values, imagej=True, metadata={"axes": "CYX", "vunit": "HU"})
    return values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mask": Path("hole.npy"), "grow": 1}, "--mask hole.npy --grow 1"),
        ({"missing_value": [np.float32(0), "max"], "dataset": 0}, "--missing-value 0"),
        ({"missing_below": 1, "channel_axis": "none"}, "--missing-below 1 --channel-axis none"),
        (
            {"missing_value": 0, "match_noise": True, "seed": 3},
            "--missing-value 0 --match-noise --seed 3",
        ),
    ],
)
def test_it_writes_the_very_file_that_the_command_writes(complete, image, options, words):
    record = complete_file("a.tif", Path("b.tif"), preset="fast", **options)
    complete("a.tif", "c.tif", *words.split())
    assert Path("b.tif").read_bytes() == Path("c.tif").read_bytes()
    assert record == formats.read(Path("b.tif")).record


def test_it_has_every_option_of_the_command():
    names = {field.name for field in dataclasses.fields(Flags)} - {"rejected"}
    assert names <= set(inspect.signature(complete_file).parameters)


@pytest.mark.parametrize("wrap", [np.array, da.from_array, zarr.array, np.ndarray.tolist])
def test_a_mask_may_be_any_array(image, hole, wrap):
    ignore = np.arange(24) == 11 + np.zeros((20, 1))
    assert complete_file("a.tif", "b.tif", wrap(hole), ignore=wrap(ignore))["values_filled"] == 8


def test_notes_are_logged_and_progress_can_stop_it(image, hole, caplog, stop_at):
    with pytest.raises(InterruptedError):
        complete_file("a.tif", "b.npy", hole, progress=stop_at(0))
    with caplog.at_level(logging.WARNING, "napari_marlow"):
        complete_file("a.tif", "b.npy", hole)
    assert "Not carried over to .npy" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("a.tif", "hole.npy"), {}, "overwrite=True"),
        (("a.tif", "b.tif"), {"dataset": "x"}, "dataset='x'"),
        (("a.tif", "b.tif", np.ones((3, 3))), {}, r"mask of shape \(3, 3\)"),
        (("a.tif", "b.tif"), {"seed": 1}, "seed needs match_noise"),
        (("a.tif", "b.tif"), {"grow": 0.5}, "whole number"),
        (("*.tif", "b.tif"), {}, "for each"),
        (("a.tif", "b.tif"), {"channel_axis": "t"}, "channel_axis='t'"),
    ],
)
def test_a_refusal_names_the_functions_own_arguments(image, arguments, options, words):
    with pytest.raises(ValueError, match=words):
        complete_file(*arguments, **options)
