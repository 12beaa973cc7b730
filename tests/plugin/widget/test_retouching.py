"""Fill, look, touch up, save and repeat, in a real viewer."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from app_model.types import KeyBinding
from qtpy.QtWidgets import QApplication

from napari_marlow import complete
from napari_marlow.cli.main import run
from napari_marlow.plugin.layers.masks import Rule

AWKWARD = 'it\'s $HOME; `a` "b" é'


def test_the_mask_stays_ready_and_the_same_layer_is_updated(viewer, user, picture):
    image = viewer.add_image(picture)
    user.click("Paint mask")
    mask = user.mask.layer
    mask.brush_size = 3
    mask.paint((10, 10), 1)
    place = user.widget.complete.native.pos()
    (result,) = user.press()
    assert list(viewer.layers) == [image, result, mask]
    assert (viewer.layers.selection.active, mask.mode, mask.opacity) == (mask, "paint", 0)
    mask.paint((30, 30), 1)
    assert mask.opacity > 0
    assert user.press() == []
    np.testing.assert_array_equal(result.data, complete(picture, mask.data, preset="fast"))
    assert result.metadata["marlow"]["values_filled"] == mask.data.sum()
    assert user.widget.complete.native.pos() == place

    viewer.keymap[KeyBinding.from_str("Q")](viewer)
    assert (image.visible, result.visible) == (True, False)
    user.click("Before / after (Q)")
    assert (image.visible, result.visible) == (False, True)
    viewer.layers.remove(result)
    assert image.visible


def test_the_switch_fills_after_each_stroke_and_after_undo(viewer, user, picture):
    viewer.add_image(picture)
    user.click("Paint mask")
    mask, user.widget.each_stroke.value = user.mask.layer, True
    mask.brush_size = 1

    def filled(count):
        user.wait_until(
            lambda: viewer.layers[1].metadata.get("marlow", {}).get("values_filled") == count
        )

    mask.paint((10, 10), 1)
    filled(1)
    mask.paint((20, 20), 1)
    mask.paint((30, 30), 1)
    filled(3)
    mask.undo()
    filled(2)
    assert len(viewer.layers) == 3


def test_shapes_are_a_mask_that_can_be_drawn_on(viewer, user, picture, hole):
    viewer.add_image(picture)
    user.mask.source.value = shapes = viewer.add_shapes(ndim=2)
    user.widget.each_stroke.value = True
    shapes.add_rectangles([[9.5, 19.5], [13.5, 24.5]])
    user.wait_until(lambda: len(viewer.layers) == 3)
    np.testing.assert_array_equal(viewer.layers[1].data, complete(picture, hole, preset="fast"))


def test_the_plot_shows_what_was_measured_and_filled_under_the_cursor(
    viewer, user, picture, speckle
):
    cube = np.stack([picture[:16, :16] * n for n in range(1, 7)])
    gaps = speckle(cube.shape, 0.4)
    viewer.add_image(np.where(gaps, np.nan, cube), axis_labels=("band", "y", "x"), scale=(1, 2, 2))
    (result,) = user.press()
    viewer.cursor.position = (0, 10, 14)
    user.wait_until(
        lambda: (axes := user.widget.plot.axes) and "row 5, column 7" in axes.get_xlabel()
    )
    plot, lost = user.widget.plot.axes, gaps[:, 5, 7]
    lines = {line.get_label(): line.get_ydata() for line in plot.lines}
    np.testing.assert_array_equal(lines["measured"], cube[~lost, 5, 7])
    np.testing.assert_array_equal(lines["filled"], result.data[lost, 5, 7])
    user.wait_until(lambda: [band.get_label() for band in plot.collections] == ["95% band"])


@pytest.mark.parametrize("split", [False, True])
def test_save_writes_the_source_s_file_with_its_metadata(
    viewer, user, picture, hole, tmp_path, answer, split
):
    values = np.stack([picture, 1000 - picture]).astype("u2")
    tifffile.imwrite(
        tmp_path / "a.tif", values, imagej=True, metadata={"axes": "CYX", "vunit": "HU"}
    )
    viewer.open(tmp_path / "a.tif", **{"channel_axis": 0} if split else {})
    viewer.add_labels(hole)
    user.widget.more.uncertainty.value = True
    user.press()
    answer()
    user.press("Save")
    assert user.status == "Saved as a_completed.tif."
    with tifffile.TiffFile(tmp_path / "a_completed.tif") as file:
        assert file.imagej_metadata["vunit"] == "HU"
        np.testing.assert_array_equal(
            file.asarray(), complete(values, hole, channel_axis=0, preset="fast")
        )
    assert (tifffile.imread(tmp_path / "a_completed_uncertainty.tif") > 0).sum() == 40
    answer(tmp_path / "a.tif")
    user.press("Save")
    assert "would change the input" in user.status


def test_layers_with_no_file_are_saved_too(viewer, user, picture, hole, tmp_path, answer):
    viewer.add_image(np.stack([picture, picture / 2]), channel_axis=0)
    viewer.add_labels(hole)
    results = user.press()
    answer(tmp_path / "b.ome.tif")
    user.press("Save")
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "b.ome.tif"), [r.data for r in results]
    )
    user.click("Copy as command")
    assert "copy it as Python" in user.status


@pytest.mark.parametrize("mask", ["painted", "grown", "threshold"])
def test_the_copied_command_and_python_reproduce_the_result(
    viewer, user, picture, hole, tmp_path, mask
):
    tifffile.imwrite(
        path := tmp_path / f"{AWKWARD}.tif", np.stack([picture[:24], 1000 - picture[:24]])
    )
    viewer.open(path)
    viewer.add_labels(hole[:20], name=AWKWARD + "\n", translate=(2, 0))
    if mask == "threshold":
        user.mask.source.value, user.mask.numbers[Rule.BELOW].value = Rule.BELOW, "110.5"
    user.mask.grow.value = int(mask != "painted")
    result = user.press()[-1]

    user.click("Copy as Python")
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["result"].data, result.data)
    user.click("Copy as command")
    words = shlex.split(QApplication.clipboard().text())
    assert run(words[1:]) == 0
    np.testing.assert_array_equal(tifffile.imread(words[-1]), result.data)


def test_a_folder_gets_the_same_settings_and_each_file_its_own_search(
    viewer, user, picture, tmp_path, answer
):
    for number in range(3):
        frame = np.random.default_rng(number).poisson(picture).astype("u2")
        frame[10 + 5 * number, 10], frame[30:32, 30:36] = 9000, 7
        tifffile.imwrite(tmp_path / f"{number}.tif", frame)
    (tmp_path / "bad.tif").write_bytes(b"II*\0")
    viewer.open(tmp_path / "0.tif")
    (labels,) = user.press("Find defects")
    labels.data[30:32, 30:36] = 4
    answer()
    user.press("Apply to folder")
    assert "Completed 3 files" in user.status
    assert "bad.tif" in user.status
    for path in (tmp_path / "completed").iterdir():
        assert 50 < tifffile.imread(path).min() < tifffile.imread(path).max() < 1200
    user.press("Apply to folder")
    assert "skipped 3" in user.status


def test_cancelling_a_folder_keeps_what_is_done(viewer, user, picture, tmp_path, answer):
    for number in range(80):
        tifffile.imwrite(tmp_path / f"{number}.tif", np.where(np.eye(40, 48), np.nan, picture))
    viewer.open(tmp_path / "0.tif")
    answer()
    user.click("Apply to folder")
    user.wait_until(lambda: list(Path(tmp_path, "completed").glob("*.tif")))
    user.click("Cancel")
    user.wait_for_workers()
    assert "are kept" in user.status
    assert 0 < len(list(Path(tmp_path, "completed").iterdir())) < 80
