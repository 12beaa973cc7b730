"""A program that uses every name, argument and flag of commit 041bbd0. It stays for good."""

import dataclasses
import inspect
import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import LocalCluster
from napari.layers import Image, Labels
from npe2 import PluginManifest

import napari_marlow
from napari_marlow import (
    ErrorEstimate,
    Settings,
    complete,
    complete_layer,
    complete_to_zarr,
    estimate_error,
)
from napari_marlow.cli.main import run

pytestmark = pytest.mark.usefixtures("in_empty_folder")

T, C, Y, X = np.indices((2, 2, 20, 24))
TRUTH = (100 + 5 * T + 20 * C + 2 * Y + X).astype("uint8")
MASK = ((Y * 7 + X * 3) % 23 == 0)[0, 0]
IMAGE = np.where(MASK, 0, TRUTH)
SETTINGS = Settings(patch_size=6, group_size=16, search_radius=5, iterations=2, mu=5.0, alpha=1.0)
DEFAULTS = {
    "channel_axis": None,
    "stack_axis": None,
    "preset": "balanced",
    "settings": None,
    "noise": None,
    "tile_size": None,
    "progress": None,
}
RECORD = {
    *("version", "preset", "settings", "noise", "channel_axis", "stack_axis", "tile_shape"),
    *("values_filled", "fraction_filled"),
}


@pytest.fixture
def options():
    calls = []
    yield {
        "channel_axis": 1,
        "stack_axis": 0,
        "preset": "fast",
        "settings": SETTINGS,
        "noise": 0.5,
        "tile_size": 16,
        "progress": lambda done, total: calls.append(done / total),
    }
    assert calls[-1] == 1


def assert_filled(result, std=None):
    result = np.asarray(result)
    assert result.dtype == IMAGE.dtype
    assert np.array_equal(result[..., ~MASK], IMAGE[..., ~MASK])
    assert np.abs(result - TRUTH.astype(int)).max() <= 6
    if std is not None:
        assert (std.shape, std.dtype) == (IMAGE.shape, np.float32)
        assert not np.asarray(std)[..., ~MASK].any()


@pytest.mark.parametrize(
    ("function", "positional", "more"),
    [
        (complete, ["image", "mask"], {"mask": None, "return_uncertainty": False}),
        (
            complete_to_zarr,
            ["image", "mask", "path"],
            {"overwrite": False, "return_uncertainty": False},
        ),
        (
            complete_layer,
            ["image_layer", "mask_layer"],
            {"mask_layer": None, "return_uncertainty": False},
        ),
        (estimate_error, ["image", "mask"], {"mask": None}),
    ],
)
def test_arguments_keep_their_names_places_and_defaults(function, positional, more):
    parameters = inspect.signature(function).parameters
    assert list(parameters)[: len(positional)] == positional
    assert (DEFAULTS | more).items() <= {n: p.default for n, p in parameters.items()}.items()


def test_the_classes_keep_their_fields():
    assert Settings(6, 16, 5, 2, 5.0, 1.0) == SETTINGS
    assert set(dataclasses.astuple(Settings())) == {None}
    assert ErrorEstimate(1, 2, 3) == ErrorEstimate(rmse=1, interpolation_rmse=2, psnr=3)
    assert isinstance(napari_marlow.__version__, str)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrap", "kind"), [(np.asarray, np.ndarray), (da.from_array, da.Array), (zarr.array, da.Array)]
)
def test_complete(options, wrap, kind):
    result, std = complete(wrap(IMAGE), wrap(MASK), return_uncertainty=True, **options)
    assert isinstance(result, kind)
    assert_filled(result, std)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best", "paper"])
def test_every_preset(preset):
    result = complete(image=np.where(MASK, np.nan, TRUTH[0, 0]), preset=preset)
    assert result == pytest.approx(TRUTH[0, 0], abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["a.zarr", Path("a.zarr")])
def test_complete_to_zarr(options, path):
    complete_to_zarr(TRUTH, None, path)
    result, std = complete_to_zarr(
        IMAGE, MASK, path, overwrite=True, return_uncertainty=True, **options
    )
    assert_filled(result, std)
    assert result.attrs["marlow"]["finished"] is True
    assert set(result.attrs["marlow"]["record"]) >= RECORD


def test_complete_layer(options):
    layer, std = complete_layer(Image(IMAGE), Labels(MASK), return_uncertainty=True, **options)
    assert_filled(layer.data, std.data)
    assert set(layer.metadata["marlow"]) >= RECORD


@pytest.mark.slow
def test_estimate_error(options):
    estimate = estimate_error(IMAGE, MASK, **options)
    assert isinstance(estimate, ErrorEstimate)
    assert max(estimate.rmse, estimate.interpolation_rmse) < 5 < estimate.psnr


def test_every_flag_of_the_command(capsys):
    np.save("a.npy", IMAGE)
    np.save("known.npy", ~MASK)
    Path("b.tif").write_text("old")
    flags = (
        "--mask known.npy --invert-mask --missing-value 0 --channel-axis 1 --stack-axis 0 "
        "--preset fast --noise 0.5 --tile-size 16 --uncertainty --overwrite --output b.tif"
    )
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=1, protocol="tcp", **local) as cluster:
        words = ["complete", "a.npy", *flags.split(), "--scheduler", cluster.scheduler_address]
        assert run(words) == 0
    assert capsys.readouterr().out.startswith(f"Filled {4 * MASK.sum()} values")
    assert_filled(tifffile.imread("b.tif"), tifffile.imread("b_uncertainty.tif"))
    with tifffile.TiffFile("b.tif") as file:
        assert set(json.loads(file.pages[0].description)["marlow"]) >= RECORD


@pytest.mark.parametrize("ending", [".tif", ".tiff", ".ome.tif", ".png", ".npy", ".ome.zarr"])
def test_every_format_of_the_command_is_written_and_read(ending):
    np.save("a.npy", TRUTH[0, 0])
    assert run(["complete", "a.npy", "--missing-value", "max", "-o", f"b{ending}"]) == 0
    assert run(["complete", f"b{ending}", "--missing-value", "min", "-o", "c.zarr"]) == 0
    assert np.array_equal(zarr.load("c.zarr"), TRUTH[0, 0])


@pytest.mark.parametrize(
    ("words", "status"),
    [("--version", 0), ("--help", 0), ("demo --help", 0), ("complete -h", 0), ("complete", 2)],
)
def test_the_other_commands(words, status):
    with pytest.raises(SystemExit) as stop:
        run(words.split())
    assert stop.value.code == status


def test_the_plugin_keeps_its_widget_and_samples():
    offered = PluginManifest.from_distribution("napari-marlow").contributions
    assert "Complete image" in [widget.display_name for widget in offered.widgets]
    assert {"microscopy", "colour", "cube"} <= {sample.key for sample in offered.sample_data}
