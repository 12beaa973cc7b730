import json
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import zarr
from napari.layers import Image, Labels

import napari_marlow
from napari_marlow import Settings, complete, complete_layer


def test_the_result_lies_on_its_source_and_looks_like_it(picture, hole):
    position = {
        "scale": (2, 3),
        "translate": (5, -7),
        "rotate": 20,
        "shear": [0.1],
        "affine": [[1, 0.2, 3], [0, 1, 4], [0, 0, 1]],
        "units": ("um", "um"),
        "axis_labels": ("y", "x"),
    }
    look = {"contrast_limits": [200, 700], "gamma": 0.7, "opacity": 0.5, "blending": "additive"}
    image = Image(picture, colormap="green", metadata={"lens": 40}, **position, **look)
    result = complete_layer(image, Labels(hole, **position), preset="fast")

    np.testing.assert_array_equal(result.data, complete(picture, hole, preset="fast"))
    for corner in [(0, 0), (39, 0), (0, 47)]:
        np.testing.assert_allclose(result.data_to_world(corner), image.data_to_world(corner))
    for name in [*look, "colormap", "units", "axis_labels", "contrast_limits_range"]:
        assert getattr(result, name) == getattr(image, name)
    assert result.metadata["lens"] == 40
    assert image.metadata == {"lens": 40}
    assert not np.shares_memory(result.affine.affine_matrix, image.affine.affine_matrix)


def test_the_metadata_says_how_the_result_was_made(picture, hole):
    result = complete_layer(
        Image(picture), Labels(hole), preset="fast", settings=Settings(patch_size=6)
    )
    record = json.loads(json.dumps(result.metadata["marlow"]))
    assert record["version"] == napari_marlow.__version__
    assert (record["preset"], record["settings"]) == ("fast", {"patch_size": 6})
    assert record["fraction_filled"] == hole.mean()


def test_the_uncertainty_comes_as_a_second_layer(picture, hole):
    image, mask = Image(picture, scale=(2, 2)), Labels(hole, scale=(2, 2))
    result, std = complete_layer(image, mask, preset="fast", return_uncertainty=True)
    expected = complete(picture, hole, preset="fast", return_uncertainty=True)
    np.testing.assert_array_equal(result.data, expected[0])
    np.testing.assert_array_equal(std.data, expected[1])
    assert tuple(std.scale) == (2, 2)
    assert 0 < std.contrast_limits[1] <= std.data.max()


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, zarr.array])
def test_alpha_is_carried_over_and_does_not_affect_the_colours(picture, hole, wrap):
    colours = np.dstack([picture / 4, picture / 5, picture / 6]).astype(np.uint8)
    alpha = np.random.default_rng(0).integers(0, 256, picture.shape, np.uint8)
    image = Image(wrap(np.dstack([colours, alpha])), rgb=True)
    result, std = complete_layer(image, Labels(hole), preset="fast", return_uncertainty=True)
    assert result.rgb
    expected = complete(colours, hole, channel_axis=-1, preset="fast")
    np.testing.assert_array_equal(result.data, np.dstack([expected, alpha]))
    assert std.data.shape == colours.shape


def test_multiscale_layers_are_completed_at_full_resolution(picture, hole):
    image = Image([da.from_array(picture[::n, ::n], 16) for n in (1, 2, 4)])
    mask = Labels([hole, hole[::2, ::2]])
    result = complete_layer(image, mask, preset="fast")
    assert isinstance(result.data, np.ndarray)
    np.testing.assert_array_equal(result.data, complete(picture, hole, preset="fast"))


def test_a_large_multiscale_layer_stays_multiscale():
    wide = np.ones((4, 9000), np.uint8)
    result = complete_layer(Image([wide, wide[::2, ::2]]), preset="fast")
    assert result.data.shapes == ((4, 9000), (2, 4500), (1, 2250))


def test_a_smaller_mask_is_placed_by_its_offset(picture, hole):
    patch = Labels(np.ones((4, 5), np.uint8), translate=(10, 20))
    result = complete_layer(Image(picture), patch, preset="fast")
    np.testing.assert_array_equal(result.data, complete(picture, hole, preset="fast"))


def test_a_lost_plane_is_filled_along_the_stack(picture):
    stack = np.stack([picture, np.full_like(picture, np.nan), picture])
    result = complete_layer(Image(stack), stack_axis=0, preset="fast")
    np.testing.assert_array_equal(result.data, complete(stack, stack_axis=0, preset="fast"))


def test_an_error_in_progress_reaches_the_caller(picture, hole):
    with pytest.raises(ZeroDivisionError):
        complete_layer(Image(picture), Labels(hole), progress=lambda done, total: 1 / 0)


def test_wrong_arguments_are_named(picture, hole):
    with pytest.raises(TypeError, match="For arrays, use complete"):
        complete_layer(picture)
    with pytest.raises(TypeError, match="must be a napari Image layer, not Labels"):
        complete_layer(Labels(hole), Image(picture))
    with pytest.raises(TypeError, match="Wrap an array in"):
        complete_layer(Image(picture), hole)
    with pytest.raises(ValueError, match="channel_axis=5 is out of range"):
        complete_layer(Image(picture), channel_axis=5)
    with pytest.raises(ValueError, match="is RGB"):
        complete_layer(Image(np.zeros((8, 8, 3)), rgb=True), channel_axis=0)


@pytest.mark.slow
def test_a_script_needs_no_qt():
    script = """
import sys
sys.modules.update(dict.fromkeys(["PyQt5", "PyQt6", "PySide6"]))
import numpy as np
from napari_marlow import complete_layer
assert "napari" not in sys.modules
from napari.layers import Image
print(complete_layer(Image(np.array([[7, np.nan], [7, 7]])), preset="fast").data.round().sum())
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ran.stdout.strip() == "28.0", ran.stderr


def test_an_ignore_layer_is_placed_as_a_mask_is(picture, hole):
    picture[:, 25:30] = -9999
    ignore = Labels(np.ones((40, 5), np.uint8), translate=(0, 25))
    result = complete_layer(Image(picture), Labels(hole), ignore=ignore, preset="fast")
    expected = complete(picture, hole, ignore=picture < 0, preset="fast")
    np.testing.assert_array_equal(result.data, expected)
    assert result.metadata["marlow"]["ignore"] is True
    with pytest.raises(TypeError, match="ignore must be a napari Labels"):
        complete_layer(Image(picture), ignore=hole)
