"""Choosing the image, the mask and the axes, in a real viewer."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_marlow import complete
from napari_marlow.plugin.layers.axes import Role
from napari_marlow.plugin.layers.masks import Rule


def fast(image, mask=None, **options):
    return complete(image, mask, preset="fast", **options)


def test_pressing_complete_is_all_there_is_to_do(viewer, open_widget, picture, hole):
    damaged = np.where(hole, 0, picture)
    image = viewer.add_image(damaged.copy(), name="cell", colormap="green", translate=(3, 4))
    mask = viewer.add_labels(hole.copy(), translate=(3, 4))
    user = open_widget(viewer)
    user.reads("20 pixels (1%) will be filled.")
    (result,) = user.press("Fill")
    assert (result.name, result.colormap.name) == ("cell completed", "green")
    assert tuple(result.translate) == (3, 4)
    np.testing.assert_array_equal(result.data, fast(picture, hole))
    assert result.metadata["marlow"]["values_filled"] == 20
    assert user.status.startswith("Filled 20 pixels")
    assert user.inputs.image.value is image
    np.testing.assert_array_equal(image.data, damaged)
    np.testing.assert_array_equal(mask.data, hole)


def test_the_first_view_is_small_and_every_control_has_a_tooltip(viewer, user, picture):
    from qtpy import QtWidgets as qt

    viewer.add_image(picture)
    kinds = (qt.QAbstractButton, qt.QComboBox, qt.QAbstractSpinBox, qt.QLineEdit, qt.QProgressBar)
    controls = [
        control
        for control in user.widget.native.findChildren(qt.QWidget)
        if isinstance(control, kinds) and not isinstance(control.parent(), kinds)
    ]
    assert all(control.toolTip() for control in controls)
    shown = [c for c in controls if c.isVisibleTo(user.widget.native)]
    buttons = {c.text() for c in shown if isinstance(c, qt.QAbstractButton)}
    assert buttons == {
        "Find defects",
        "Paint mask",
        "Fill",
        "▸ Try it first",
        "▸ Mask options",
        "▸ More options",
        "▸ Repeat it",
        "Help",
    }
    assert len(shown) == len(buttons) + 3  # The image, the mask and the sensitivity.
    user.click("▸ Try it first")
    assert user.widget.preview.native.isVisibleTo(user.widget.native)


def test_the_widget_follows_each_sample_as_it_is_opened(viewer, user):
    for key, share in [("microscopy", "6%"), ("cube", "69.8%")]:
        image, mask = viewer.open_sample("napari-marlow", key)
        assert (user.inputs.image.value, user.mask.layer) == (image, mask)
        user.reads(share)
    assert user.inputs.axes.choice() == {"channel_axis": 0, "stack_axis": None}


def test_choices_survive_renaming_and_go_with_their_layers(viewer, user, picture, hole):
    viewer.add_image(picture[1:])
    image, mask = viewer.add_image(picture), viewer.add_labels(hole)
    user.mask.invert.value = True
    image.name, mask.name = "one", "two"
    assert (user.inputs.image.value, user.mask.layer) == (image, mask)
    assert user.mask.invert.value
    viewer.layers.clear()
    assert (user.inputs.image.value, user.mask.layer) == (None, None)
    assert user.press("Fill") == []
    assert user.status.startswith("Open an image first")


def test_a_mask_opened_as_an_image_is_taken_for_the_mask(viewer, user, picture, hole):
    viewer.add_image(picture)
    viewer.add_image(hole * 255, name="dust_mask")
    np.testing.assert_array_equal(user.press()[0].data, fast(picture, hole))


def test_one_label_can_be_picked_grown_or_inverted(viewer, user, picture, hole):
    hole[30, 30] = 7
    viewer.add_image(picture)
    viewer.add_labels(hole)
    user.reads("21 pixels")
    user.mask.only_label.value = "7"
    user.reads("1 pixel ")
    user.mask.grow.value = 2
    user.reads("25 pixels")
    square = np.zeros_like(hole)
    square[28:33, 28:33] = 1
    np.testing.assert_array_equal(user.press()[0].data, fast(picture, square))
    user.mask.grow.value, user.mask.only_label.value, user.mask.invert.value = 0, "", True
    user.reads(f"{hole.size - 21:,} pixels")


@pytest.mark.parametrize(
    ("dtype", "gap", "rule", "typed"),
    [
        (np.int16, -32768, Rule.VALUE, "-32768"),
        (np.uint16, 65535, Rule.VALUE, "65535"),
        (np.uint16, 4095, Rule.THRESHOLD, "4000"),
        (np.float32, np.nan, Rule.NANS, None),
    ],
)
def test_gaps_are_found_by_their_value(viewer, user, picture, hole, dtype, gap, rule, typed):
    values = picture.astype(dtype)
    values[hole > 0] = gap
    viewer.add_image(values)
    user.mask.source.value = rule
    if typed:
        assert user.press() == []
        assert user.status.startswith("Enter a number")
        user.mask.numbers[rule].value = typed
    (result,) = user.press()
    assert result.data.dtype == dtype
    np.testing.assert_array_equal(result.data, fast(values, hole))


def test_a_new_mask_is_flat_ready_to_paint_and_serves_every_band(viewer, user, picture):
    cube = np.stack([picture, picture * 2])
    viewer.add_image(cube, scale=(1, 2, 2), translate=(0, 5, 5))
    user.reads("Nothing is marked")
    user.click("Paint mask")
    mask = viewer.layers.selection.active
    assert (mask.data.shape, mask.mode, user.mask.layer) == (picture.shape, "paint", mask)
    mask.brush_size = 3
    mask.paint((20, 20), 1)
    user.reads(f"{mask.data.sum()} pixels")
    (result,) = user.press()
    np.testing.assert_array_equal(result.data, fast(cube, mask.data, channel_axis=0))
    mask.undo()
    user.reads("Nothing is marked")
    assert user.press() == []
    np.testing.assert_array_equal(result.data, cube)


def test_a_mask_painted_on_one_plane_can_apply_to_all(viewer, user, picture, hole):
    viewer.add_image(np.stack([picture] * 2))
    viewer.add_labels(np.stack([0 * hole, hole]))
    user.reads("20 values (0.52%) in 20 pixels")
    user.mask.all_planes.value = True
    assert user.press()[0].metadata["marlow"]["values_filled"] == 40


def test_a_moved_mask_counts_where_it_is_shown_or_is_refused(viewer, user, picture, hole):
    viewer.add_image(picture)
    mask = viewer.add_labels(hole, translate=(5, 0))
    user.reads("another scale or offset")
    np.testing.assert_array_equal(user.press()[0].data, fast(picture, np.roll(hole, 5, 0)))
    mask.translate = (500, 0)
    user.reads("wholly outside")
    assert user.press() == []


def test_the_widget_asks_what_each_extra_axis_is(viewer, user, picture):
    values = np.stack([[picture, picture / 2]] * 5)[..., :16, :16]
    values[2] = np.nan
    viewer.add_image(values)
    rows = user.inputs.axes.rows
    assert [row.value for row in rows.values()] == [Role.INDEPENDENT, Role.CHANNELS]
    user.reads("will be filled")
    rows[0].value = Role.INDEPENDENT
    assert user.press() == []
    assert "set that axis to frames or slices" in user.status
    rows[0].value = Role.STACK
    (result,) = user.press()
    np.testing.assert_array_equal(result.data, fast(values, stack_axis=0, channel_axis=1))
    assert user.inputs.axes.rows[0].value is Role.STACK


def test_the_viewer_s_labels_name_an_axis(viewer, user):
    viewer.add_image(np.zeros((20, 8, 8)))
    assert user.inputs.axes.rows[0].current_choice == "20 separate images"
    viewer.dims.axis_labels = ("time", "y", "x")
    assert user.inputs.axes.choice() == {"channel_axis": None, "stack_axis": 0}


def test_rolling_a_cube_to_show_its_plane_makes_the_last_axis_its_bands(viewer, user):
    viewer.add_image(np.zeros((20, 30, 9)))
    viewer.dims.order = (2, 0, 1)
    assert user.inputs.axes.choice() == {"channel_axis": 2, "stack_axis": None}


def test_separate_channels_are_completed_jointly_and_come_back_matching(
    viewer, user, picture, hole
):
    channels = np.stack([picture, 1000 - picture, picture / 9])
    sources = viewer.add_image(channels, channel_axis=0, name=["a", "b", "c"])
    viewer.add_image(picture, translate=(9, 9))
    viewer.add_labels(hole)
    user.inputs.image.value = sources[1]
    boxes = user.inputs.channels.boxes
    assert list(boxes) == [sources[0], sources[2]]
    assert all(box.value for box in boxes.values())
    results = user.press()
    np.testing.assert_array_equal([r.data for r in results], fast(channels, hole, channel_axis=0))
    for source, result in zip(sources, results, strict=True):
        assert result.name == f"{source.name} completed"
        assert (result.colormap, result.blending) == (source.colormap, source.blending)
        assert (result.visible, source.visible) == (True, False)


def test_names_are_shown_as_text_never_as_markup(viewer, user, picture, hole):
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QLabel

    viewer.add_image(picture[None].repeat(2, 0), axis_labels=("<b>t</b>", "y", "x"))
    viewer.add_labels(hole, name="<h1>far</h1>", translate=(500, 0))
    user.reads("<h1>far</h1>")
    user.press()
    labels = [label for label in user.widget.native.findChildren(QLabel) if "<" in label.text()]
    assert [label.textFormat() for label in labels] == [Qt.TextFormat.PlainText] * 2


def bands(count=24):
    """Mixtures of two materials, as a cube holds them."""
    rng = np.random.default_rng(0)
    amounts = ndimage.gaussian_filter(rng.random((2, 40, 40)), (0, 2, 2))
    spectra = np.c_[np.linspace(1, 3, count), np.linspace(1, 0.3, count)]
    return np.tensordot(spectra, 1000 * amounts, 1).astype(np.float32)


def test_an_axis_with_no_name_is_tried_on_the_data_and_a_choice_stays_with_its_layer(viewer, user):
    slices = ndimage.gaussian_filter(np.random.default_rng(0).random((30, 40, 40)), (1.5, 2, 2))
    axes = user.inputs.axes
    for values, words in [(bands(), "24 bands"), (slices, "30 frames or slices")]:
        image = viewer.add_image(values)
        user.inputs.request()
        assert axes.rows[0].current_choice == words
    axes.rows[0].value = Role.INDEPENDENT
    viewer.dims.roll()
    user.inputs.image.value = viewer.layers[0]
    user.inputs.image.value = image
    user.inputs.request()
    assert (axes.plane, axes.rows[0].current_choice) == ((1, 2), "30 separate images")


def test_the_file_behind_a_layer_names_its_axes_pixel_size_and_gaps(viewer, user, tmp_path):
    told = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    values = np.where(np.eye(40), -1, bands(5))
    tifffile.imwrite(
        tmp_path / "a.ome.tif", values, metadata=told, extratags=[(42113, "s", 0, "-1")]
    )
    viewer.open(tmp_path / "a.ome.tif")
    assert user.inputs.axes.rows[0].current_choice == "5 slices"
    (result,) = user.press()
    assert result.data.min() > 0
    result.save(str(tmp_path / "b.ome.tif"), plugin="napari-marlow")
    assert 'PhysicalSizeZ="2.0"' in tifffile.tiffcomment(tmp_path / "b.ome.tif")


def test_a_later_segmentation_does_not_replace_the_mask(viewer, user, picture, hole):
    viewer.add_image(picture, name="cell")
    mask = viewer.add_labels(hole)
    viewer.add_labels(1 - hole, name="cell masks")
    assert user.mask.layer is mask


def test_a_layer_that_is_ignored_stops_being_the_mask(viewer, user, picture, hole):
    viewer.add_image(picture)
    user.mask.ignore.value = viewer.add_labels(hole)
    assert user.mask.source.value is Rule.NANS


def test_a_second_image_is_followed_and_each_keeps_its_own_settings(viewer, user, picture, hole):
    first, mask = viewer.add_image(picture), viewer.add_labels(hole)
    more = user.widget.more
    user.mask.grow.value, more.treatment.value, more.noise.value = 3, "Denoise all", "2"

    def settings():
        return user.mask.layer, user.mask.grow.value, more.treatment.value, more.noise.value

    second = viewer.add_image(picture + 1)
    assert user.inputs.image.value is second
    assert (settings(), user.widget.warning.value) == ((None, 0, "Best estimate", ""), "")
    assert len(user.inputs.layers()) == 1
    user.inputs.image.value = first
    assert settings() == (mask, 3, "Denoise all", "2")


def test_a_dab_on_a_stack_stays_in_its_plane_unless_all_are_chosen(viewer, user, picture):
    viewer.add_image(np.stack([picture] * 6), axis_labels=tuple("zyx"))
    assert (user.mask.strokes.current_choice, user.inputs.axes.rows[0].label) == (
        "this plane",
        "Depth",
    )
    user.click("Paint mask")
    user.mask.layer.brush_size = 1
    user.mask.layer.paint((2, 20, 20), 1)
    user.reads("1 pixel ")
    single, user.mask.strokes.value = user.mask.layer, True
    user.mask.layer.paint((9, 9), 1)
    user.reads("7 pixels")
    user.mask.strokes.value = False
    assert (user.mask.layer, single.data.sum(), single.mode) == (single, 1, "paint")
    assert user.press()[0].metadata["marlow"]["values_filled"] == 7
    single.undo()
    user.reads("6 pixels")


def test_switching_planes_and_back_leaves_every_stroke_as_it_was(viewer, user, picture):
    viewer.add_image(np.stack([picture] * 6), axis_labels=tuple("zyx"))
    user.click("Paint mask")
    (mask := user.mask.layer).paint((2, 20, 20), 1)
    before = mask.data.copy()
    user.mask.strokes.value = True
    user.mask.strokes.value = False
    assert (len(viewer.layers), user.mask.layer) == (2, mask)
    assert np.array_equal(mask.data, before)


def test_a_threshold_shows_on_the_canvas_what_it_selects(viewer, user, picture):
    image = viewer.add_image(picture)
    user.mask.source.value = Rule.BELOW
    for limit in (200, 150):
        user.mask.numbers[Rule.BELOW].value = str(limit)
        user.reads(f"{np.count_nonzero(picture < limit)} pixels")
        np.testing.assert_array_equal(np.asarray(viewer.layers[1].data), picture < limit)
    assert (len(viewer.layers), viewer.layers.selection.active) == (2, image)
    np.testing.assert_array_equal(user.press()[0].data, fast(picture, picture < 150))
    user.mask.source.value = Rule.NANS
    user.reads("Nothing is marked")
    assert len(viewer.layers) == 2


def test_what_a_threshold_selects_does_not_cover_a_fill_that_beat_the_count(viewer, user, picture):
    viewer.add_image(picture)
    user.inputs._pause.setInterval(60_000)
    user.mask.source.value, user.mask.numbers[Rule.BELOW].value = Rule.BELOW, "150"
    user.press()
    user.inputs._pause.start(0)
    user.reads(f"{np.count_nonzero(picture < 150)} pixels")
    assert (len(viewer.layers), viewer.layers[-1].visible) == (3, False)
