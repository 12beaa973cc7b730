"""Previews, error estimates and stored results, in a real viewer."""

import dask.array as da
import numpy as np
import pytest
import zarr

from napari_marlow import complete, complete_to_zarr, estimate_error
from napari_marlow.engine import memory
from napari_marlow.io.store.target import pyramid
from napari_marlow.plugin.layers.axes import Role


def look_at(viewer, layer, index, pixels):
    """Centre the view on a pixel, with so many across its longer side."""
    viewer.scene.camera.center = layer.data_to_world(index)[-2:]
    viewer.scene.camera.zoom = max(viewer.canvas.size) / (pixels * layer.scale[-1])


def region_of(preview, source):
    corner = source.world_to_data(preview.data_to_world([0] * preview.ndim))
    np.testing.assert_allclose(corner, np.rint(corner), atol=1e-6)
    spans = zip(np.rint(corner).astype(int), preview.data.shape, strict=False)
    return tuple(slice(start, start + size) for start, size in spans)


def test_a_preview_lies_on_the_visible_region_and_replaces_the_last(viewer, user, picture, hole):
    position = {"scale": (2, 2), "rotate": 30, "affine": [[1, 0, 9], [0, -1, 4], [0, 0, 1]]}
    image = viewer.add_image(np.where(hole, 0, picture), **position)
    mask = viewer.add_labels(hole, **position)
    user.widget.preset.value = "best"
    look_at(viewer, image, (30, 30), 10)
    user.press("Preview")
    look_at(viewer, image, (12, 22), 12)
    (preview,) = user.press("Preview")
    assert list(viewer.layers) == [image, mask, preview]
    assert viewer.layers.selection.active is mask
    assert preview.metadata["marlow"]["preset"] == "fast"
    region = region_of(preview, image)
    assert hole[region].sum() == 20
    assert max(preview.data.shape) < 20
    np.testing.assert_allclose(preview.data, picture[region], atol=80)
    user.widget.preset.value = "fast"
    (result,) = user.press("Fill")
    assert list(viewer.layers) == [image, result, mask]


def test_a_preview_of_a_huge_pyramid_reads_little_at_full_resolution(viewer, user, on_disk):
    levels = [on_disk(np.broadcast_to(np.uint8(9), (2**n, 2**n))) for n in range(16, 7, -2)]
    image = viewer.add_image(levels, contrast_limits=(0, 255))
    viewer.add_labels(np.ones((3, 3), np.uint8), translate=(10_000, 50_000))
    user.press("Preview")
    assert "the middle of the view" in user.status
    look_at(viewer, image, (10_000, 50_000), 100)
    levels[0].values_read = 0
    (preview,) = user.press("Preview")
    assert max(preview.data.shape) in (100, 101)
    assert preview.metadata["marlow"]["values_filled"] == 9
    assert levels[0].values_read < 150**2


def test_a_preview_of_a_stack_is_of_the_plane_on_show(viewer, user, picture, hole):
    stack = np.stack([picture + 10 * n for n in range(6)])
    image = viewer.add_image(stack, scale=(3, 1, 1))
    viewer.add_labels(hole)
    user.inputs.axes.rows[0].value = Role.STACK
    viewer.dims.set_current_step(0, 4)
    (preview,) = user.press("Preview")
    assert region_of(preview, image) == np.s_[4:5, 0:40, 0:48]
    np.testing.assert_array_equal(preview.data[0][hole == 0], stack[4][hole == 0])
    assert viewer.dims.current_step[0] == 4


def test_a_preview_gets_out_of_the_way_of_painting(viewer, user, picture, hole):
    viewer.add_image(picture)
    mask = viewer.add_labels(hole)
    (preview,) = user.press("Preview")
    assert preview.visible
    mask.paint((30, 30), 1)
    assert not preview.visible


def test_a_preview_says_when_the_image_is_not_on_screen(viewer, user, picture):
    image = viewer.add_image(picture)
    look_at(viewer, image, (900, 900), 10)
    assert user.press("Preview") == []
    assert "is on screen" in user.status


def test_check_accuracy_gives_both_errors_in_a_sentence(viewer, user, picture, hole):
    picture /= 10
    viewer.add_image(picture)
    viewer.add_labels(hole)
    assert user.press("Check accuracy") == []
    estimate = estimate_error(picture, hole, preset="fast")
    assert f"off by about {estimate.rmse:.3g} " in user.status
    assert f"against {estimate.interpolation_rmse:.3g} for plain interpolation." in user.status


def test_the_uncertainty_can_be_added_as_a_layer(viewer, user, picture, hole):
    viewer.add_image(picture, name="cell")
    viewer.add_labels(hole)
    user.widget.more.uncertainty.value, user.widget.more.noise.value = True, "2.5"
    _, std = user.press()
    assert (std.name, std.visible, std.colorbar.visible) == ("cell uncertainty", False, True)
    expected = complete(picture, hole, preset="fast", noise=2.5, return_uncertainty=True)
    np.testing.assert_array_equal(std.data, expected[1])


def test_a_five_level_ome_zarr_is_completed_at_full_resolution(
    viewer, user, picture, hole, tmp_path
):
    group = zarr.open_group(tmp_path / "in.ome.zarr")
    levels = [group.create_array(str(n), data=picture[None, :: 2**n, :: 2**n]) for n in range(5)]
    viewer.add_image([da.from_zarr(level) for level in levels])
    viewer.add_labels(hole)
    assert not user.inputs.axes.rows
    (result,) = user.press()
    np.testing.assert_array_equal(result.data, complete(picture[None], hole, preset="fast"))


@pytest.fixture
def answer_dialog(monkeypatch):
    """Leave no memory for a result, and have the file dialog answered with a given path."""
    from qtpy.QtWidgets import QFileDialog

    monkeypatch.setattr(memory, "ALWAYS_FITS_BYTES", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 0)
    return lambda path: monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *args, **options: (str(path), "")
    )


def test_a_result_too_large_for_memory_goes_where_the_user_says(
    viewer, user, picture, hole, tmp_path, answer_dialog
):
    position = {"scale": (0.5, 0.5), "translate": (3, 4), "units": ("um", "um")}
    image = viewer.add_image(picture, **position)
    viewer.add_labels(hole, **position)
    answer_dialog("")
    assert user.press() == []
    assert "too large for memory" in user.status

    answer_dialog(tmp_path / "big")
    user.widget.more.uncertainty.value = True
    result, std = user.press()
    assert (result.multiscale, std.multiscale) == (True, True)
    expected = complete_to_zarr(picture, hole, tmp_path / "plain.zarr", preset="fast")
    np.testing.assert_array_equal(result.data[0], expected[:])
    np.testing.assert_array_equal(np.asarray(std.data[0]) > 0, hole)
    np.testing.assert_array_equal(result.extent.world, image.extent.world)
    assert result.metadata["marlow"]["values_filled"] == 20
    (stored,) = zarr.open_group(tmp_path / "big.ome.zarr").attrs["ome"]["multiscales"]
    assert stored["axes"][0]["unit"] == "micrometer"
    assert stored["datasets"][0]["coordinateTransformations"][0]["scale"] == [0.5, 0.5]


def test_rgba_keeps_its_alpha_in_a_preview_and_on_disk(viewer, user, picture, hole, tmp_path):
    alpha = np.random.default_rng(0).integers(0, 256, picture.shape)
    rgba = np.dstack([picture / 4, picture / 5, picture / 6, alpha]).astype(np.uint8)
    viewer.add_image(rgba, rgb=True)
    viewer.add_labels(hole)
    np.testing.assert_array_equal(user.press("Preview")[0].data[..., 3], alpha)
    user.widget.more.path.value = str(tmp_path / "colour.ome.zarr")
    (result,) = user.press()
    assert result.rgb
    np.testing.assert_array_equal(np.asarray(result.data[0])[hole == 0], rgba[hole == 0])
    np.testing.assert_array_equal(pyramid(tmp_path / "colour.ome.zarr")[0][3], alpha)


def test_joint_channels_share_one_store(viewer, user, picture, hole, tmp_path):
    channels = np.stack([picture, 1000 - picture])
    sources = viewer.add_image(channels, channel_axis=0)
    viewer.add_labels(hole)
    assert len(user.press("Preview")) == 2
    assert not any(source.visible for source in sources)
    user.widget.more.path.value = str(tmp_path / "two.ome.zarr")
    results = [np.asarray(layer.data[0]) for layer in user.press()]
    np.testing.assert_array_equal(results, complete(channels, hole, channel_axis=0, preset="fast"))


def test_nothing_on_disk_is_ever_overwritten(viewer, user, picture, hole, tmp_path):
    own, other = (
        zarr.create_array(tmp_path / name, data=picture) for name in ("own.ome.zarr", "b.ome.zarr")
    )
    viewer.add_image(own)
    viewer.add_labels(hole)
    for name, reason in [("own", "own store"), ("b", "other zarr data. Choose another path.")]:
        user.widget.more.path.value = str(tmp_path / name)
        assert user.press() == []
        assert reason in user.status
    np.testing.assert_array_equal([own[:], other[:]], [picture, picture])


def test_an_ignored_layer_is_left_alone_and_not_counted(viewer, user, picture, hole):
    viewer.add_image(picture)
    ignore = viewer.add_labels((np.arange(48) >= 23) * np.ones((40, 1), np.uint8), name="bar")
    user.mask.source.value = viewer.add_labels(hole)
    user.mask.ignore.value = ignore
    user.reads("12 pixels")
    user.reads("What 'bar' marks is left alone.")
    (result,) = user.press()
    np.testing.assert_array_equal(
        result.data, complete(picture, hole, ignore=ignore.data, preset="fast")
    )
    user.inputs.image.value = viewer.add_image(picture + 1)
    assert user.mask.ignore.value is None


def test_a_draw_follows_the_seed_and_is_announced(viewer, user, picture, hole):
    viewer.add_image(picture)
    viewer.add_labels(hole)
    user.widget.more.treatment.value, user.widget.more.seed.value = "Match the noise", 7
    assert "Random noise" in user.line
    (result,) = user.press()
    expected = complete(picture, hole, match_noise=True, seed=7, preset="fast")
    np.testing.assert_array_equal(result.data, expected)


@pytest.mark.parametrize("stored", [False, True])
def test_denoising_needs_no_mask_and_leaves_opacity(viewer, user, tmp_path, stored):
    pixels = np.random.default_rng(0).integers(256, size=(32, 32, 4), dtype=np.uint8)
    viewer.add_image(pixels, rgb=True)
    user.widget.more.treatment.value = "Denoise all"
    user.widget.more.path.value = str(tmp_path / "clean") * stored
    assert "Measured values" in user.widget.warning.value
    (result,) = user.press()
    assert (np.asarray(result.data[0] if stored else result.data) == pixels).all(
        axis=(0, 1)
    ).tolist() == [False] * 3 + [True]
    assert "denoised the rest" in user.status


def test_a_map_of_classes_gets_a_warning(viewer, user):
    rows, columns = np.indices((64, 64))
    viewer.add_image((10 * ((rows // 16 + columns // 21) % 3)).astype("uint8"))
    viewer.add_labels(rows == 30)
    user.press("Fill")
    assert "values between the classes" in user.widget.activity.status.value


def test_many_hot_pixels_outside_the_mask_lead_to_find_defects(viewer, user, scene, speckle):
    hot = speckle((64, 64), 0.01)
    viewer.add_image(np.where(hot, 9000, scene(64, 64)))
    viewer.add_labels(np.roll(hot, 3, 0) & ~hot)
    (result,) = user.press("Fill")
    assert result.metadata["marlow"]["values_screened"] == hot.sum()
    assert "press 'Find defects'" in user.widget.activity.status.value
