"""Choosing the image, the mask and the axes, in a real viewer."""

import numpy as np
import pytest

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
    user.reads("20 values (1%) will be filled.")
    (result,) = user.press("Complete")
    assert (result.name, result.colormap.name) == ("cell completed", "green")
    assert tuple(result.translate) == (3, 4)
    np.testing.assert_array_equal(result.data, fast(picture, hole))
    assert result.metadata["marlow"]["values_filled"] == 20
    assert user.status.startswith("Filled 20 values")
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
        "New",
        "Complete",
        "▸ Try it first",
        "▸ Mask options",
        "▸ More options",
    }
    assert len(shown) == len(buttons) + 3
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
    assert user.press("Complete") == []
    assert user.status.startswith("Open an image first")


def test_a_mask_opened_as_an_image_is_taken_for_the_mask(viewer, user, picture, hole):
    viewer.add_image(picture)
    viewer.add_image(hole * 255, name="dust_mask")
    np.testing.assert_array_equal(user.press()[0].data, fast(picture, hole))


def test_one_label_can_be_picked_grown_or_inverted(viewer, user, picture, hole):
    hole[30, 30] = 7
    viewer.add_image(picture)
    viewer.add_labels(hole)
    user.reads("21 values")
    user.mask.only_label.value = "7"
    user.reads("1 value ")
    user.mask.grow.value = 2
    user.reads("25 values")
    square = np.zeros_like(hole)
    square[28:33, 28:33] = 1
    np.testing.assert_array_equal(user.press()[0].data, fast(picture, square))
    user.mask.grow.value, user.mask.only_label.value, user.mask.invert.value = 0, "", True
    user.reads(f"{hole.size - 21:,} values")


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
    user.click("New")
    mask = viewer.layers.selection.active
    assert (mask.data.shape, mask.mode, user.mask.layer) == (picture.shape, "paint", mask)
    mask.brush_size = 3
    mask.paint((20, 20), 1)
    user.reads(f"{2 * mask.data.sum()} values")
    np.testing.assert_array_equal(user.press()[0].data, fast(cube, mask.data, channel_axis=0))
    mask.undo()
    user.reads("Nothing is marked")
    assert user.press() == []
    assert user.status.startswith("Nothing is missing")


def test_a_mask_painted_on_one_plane_can_apply_to_all(viewer, user, picture, hole):
    viewer.add_image(np.stack([picture] * 2))
    viewer.add_labels(np.stack([0 * hole, hole]))
    user.reads("20 values")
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
    assert user.press() == []
    assert "set that axis to 'Time or depth'" in user.status
    rows[0].value = Role.STACK
    (result,) = user.press()
    np.testing.assert_array_equal(result.data, fast(values, stack_axis=0, channel_axis=1))
    assert user.inputs.axes.rows[0].value is Role.STACK


def test_an_axis_that_cannot_be_guessed_is_pointed_out(viewer, user):
    viewer.add_image(np.zeros((20, 8, 8)))
    user.reads("say so above")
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
    for box in boxes.values():
        box.value = True
    results = user.press()
    np.testing.assert_array_equal([r.data for r in results], fast(channels, hole, channel_axis=0))
    for source, result in zip(sources, results, strict=True):
        assert result.name == f"{source.name} completed"
        assert (result.colormap, result.blending) == (source.colormap, source.blending)


def test_names_are_shown_as_text_never_as_markup(viewer, user, picture, hole):
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QLabel

    viewer.add_image(picture[None].repeat(2, 0), axis_labels=("<b>t</b>", "y", "x"))
    viewer.add_labels(hole, name="<h1>far</h1>", translate=(500, 0))
    user.reads("<h1>far</h1>")
    user.press()
    labels = [label for label in user.widget.native.findChildren(QLabel) if "<" in label.text()]
    assert [label.textFormat() for label in labels] == [Qt.TextFormat.PlainText] * 3
