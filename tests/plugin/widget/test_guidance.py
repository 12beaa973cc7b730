"""The widget leaves no dead end, and shows what it found and what it did."""

import shlex
import threading

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QLabel, QWidget

from napari_marlow.cli.main import run
from napari_marlow.plugin.layers.gap_count import MAX_TRUSTED_DEPTH
from napari_marlow.plugin.layers.masks import Rule
from napari_marlow.plugin.widget import warmup


@pytest.mark.parametrize("other_image", [False, True])
def test_a_frame_that_napari_took_for_labels_becomes_the_image_with_its_file(
    viewer, user, picture, tmp_path, answer, other_image
):
    frame = np.where(np.arange(48) == 20, -1, picture).astype("i4")
    tifffile.imwrite(tmp_path / "a.tif", frame, description="# PILATUS", metadata=None)
    if other_image:
        viewer.add_image(picture)
    viewer.open(tmp_path / "a.tif")
    user.wait_until(lambda: "'Use as image'" in user.line)
    assert user.mask.layer is None
    (image,) = user.press("Use as image")
    assert (user.inputs.image.value, image.name, len(viewer.layers)) == (
        image,
        "a",
        1 + other_image,
    )
    user.mask.source.value, user.mask.numbers[Rule.BELOW].value = Rule.BELOW, "0"
    user.press()
    answer()
    user.press("Save")
    assert tifffile.tiffcomment(tmp_path / "a_completed.tif") == "# PILATUS"


@pytest.mark.parametrize("width", [MAX_TRUSTED_DEPTH, MAX_TRUSTED_DEPTH + 1])
def test_a_gap_that_is_too_wide_to_trust_gets_a_warning_first(viewer, user, scene, width):
    viewer.add_image(np.where(np.arange(160) < width, np.nan, scene(90, 160)))
    user.reads("will be filled")
    assert ("would be invented" in user.line) == (width > MAX_TRUSTED_DEPTH)
    assert user.mask.more.is_open == (width > MAX_TRUSTED_DEPTH)


def test_a_lost_frame_is_no_wide_gap(viewer, user, scene):
    stack = scene(5, 80, 80)
    stack[2] = np.nan
    viewer.add_image(stack, axis_labels=tuple("tyx"))
    user.reads("6,400 pixels")
    assert "invented" not in user.line


def test_the_widest_gap_leaves_a_collar_alone_as_the_command_does(viewer, user, scene, tmp_path):
    values = scene(90, 160).astype("u1")
    values[:, :70] = values[40:43] = 0
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, "0")])
    viewer.open(tmp_path / "a.tif")
    user.wait_until(lambda: "invented" in user.line)
    user.mask.widest_gap.value, user.mask.grow.value = "10", 1
    user.wait_until(lambda: "invented" not in user.line)
    (result,) = user.press()
    assert (result.data[:, :70].max(), result.data[:, 72:].min() > 0) == (0, True)
    user.click("Copy as Python")
    exec(QApplication.clipboard().text(), names := {})
    user.click("Copy as command")
    words = shlex.split(QApplication.clipboard().text())
    assert run(words[1:]) == 0
    assert np.array_equal([tifffile.imread(words[-1]), names["result"]], [result.data] * 2)


@pytest.fixture
def spiky(scene):
    """A cube, and its spikes from the strongest to the weakest."""
    cube = np.random.default_rng(0).normal(scene(40, 24, 24), 1).astype("f4")
    spikes = [(30, 5, 18), (8, 20, 3), (17, 11, 11)]
    for place, height in zip(spikes, (900, 500, 200), strict=True):
        cube[place] += height
    return cube, spikes


def test_the_defects_of_a_cube_are_shown_strongest_first_and_one_key_rejects(viewer, user, spiky):
    cube, spikes = spiky
    viewer.add_image(cube, axis_labels=("band", "y", "x"), scale=(1, 2, 2), translate=(0, 10, 0))
    (labels,) = user.press("Find defects")
    assert user.status.startswith("Found 3 defective pixels")
    for number, (band, row, column) in enumerate(spikes):
        user.press("Next defect") if number < 2 else user.key("K")
        assert f"Defect {number + 1} of 3, at row {row} and column {column}" in user.status
        assert viewer.dims.current_step[0] == band
        assert tuple(viewer.scene.camera.center[-2:]) == (10 + 2 * row, 2 * column)
        user.widget.plot.draw()
        lines = {line.get_label(): line.get_ydata() for line in user.widget.plot.axes.lines}
        assert list(lines["marked"]) == [cube[band, row, column]]
    user.key("N")
    assert "no further defect" in user.status
    (result,) = user.press()
    assert [result.data[place] == cube[place] for place in spikes] == [False, True, False]
    labels.undo()
    assert labels.data[spikes[1]]


def test_undo_still_works_after_a_change_of_sensitivity(viewer, user, spiky):
    viewer.add_image(spiky[0][30])
    (labels,) = user.press("Find defects")
    labels.paint((15, 15), 4)
    user.widget.finder.sensitivity.value = 2
    user.wait()
    assert labels.data[15, 15] == 4
    labels.undo()
    assert (labels.data[15, 15], labels.data[5, 18]) == (0, 1)


def test_a_result_without_its_cosmic_rays_is_not_black(viewer, user, spiky):
    image = viewer.add_image(spiky[0][30])
    limits = list(image.contrast_limits)
    user.press("Find defects")
    (result,) = user.press()
    assert result.contrast_limits[1] == pytest.approx(result.data.max())
    assert image.contrast_limits == limits
    result.contrast_limits = 50, 100
    user.mask.grow.value = 1
    user.press()
    assert result.contrast_limits == [50, 100]


@pytest.mark.parametrize("mode", ["paint", "pan_zoom"])
def test_one_click_on_its_eye_shows_the_mask_after_a_fill(viewer, user, picture, mode):
    viewer.add_image(picture)
    user.click("Paint mask")
    mask = user.mask.layer
    mask.paint((9, 9), 1)
    mask.mode = mode
    user.press()
    assert not (mask.visible and mask.opacity)
    mask.visible = not mask.visible
    user.wait_until(lambda: mask.visible and mask.opacity)
    assert mask.mode == mode
    mask.visible = False
    user.qtbot.wait(20)
    assert not mask.visible


@pytest.mark.parametrize(("colormap", "brush"), [("gray", (0, 1, 1)), ("cyan", (1, 0, 1))])
def test_the_brush_stands_out(viewer, user, picture, colormap, brush):
    viewer.add_image(picture, colormap=colormap)
    user.click("Paint mask")
    assert tuple(user.mask.layer.get_color(1)[:3]) == brush


def test_a_colour_image_is_counted_in_pixels(viewer, user, picture, hole):
    viewer.add_image(np.dstack([picture / 1000] * 3), rgb=True)
    viewer.add_labels(hole)
    user.reads("20 pixels (1%) will be filled.")
    user.press()
    assert user.line.startswith("Filled 20 pixels (1%)")


def test_opening_the_widget_compiles_in_the_background(viewer, open_widget, monkeypatch):
    threads, steps = [], list(warmup.steps())
    noted = [lambda progress: threads.append(threading.current_thread())]
    monkeypatch.setattr(warmup, "_started", threading.Event())
    monkeypatch.setattr(warmup, "steps", lambda: [*steps, *noted])
    open_widget(viewer).wait_until(lambda: threads)
    assert threads[0] is not threading.main_thread()


def test_help_opens_a_guide_whose_controls_exist(viewer, user):
    user.click("Help")
    guide = user.widget.help.guide
    named = {part.replace("\n  ", "") for part in guide.toMarkdown().split("**")[1::2]}
    guide.close()
    parts = user.widget.native.findChildren(QWidget)
    texts = [p.text() for p in parts if isinstance(p, QAbstractButton | QLabel)]
    texts += [p.itemText(n) for p in parts if isinstance(p, QComboBox) for n in range(p.count())]
    controls = {" ".join(name.split()) for name in named if len(name) > 1 and "." not in name}
    assert len(controls) > 8
    assert controls <= {text.lstrip("▸▾ ") for text in texts}
