"""What is saved is what is on screen, and no work is lost on the way."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from qtpy.QtWidgets import QMessageBox

from napari_marlow import complete


def fast(image, mask, **options):
    return complete(image, mask, preset="fast", **options)


@pytest.fixture
def painted(viewer, user, picture, tmp_path):
    """An image from a file, and a mask with one stroke."""
    tifffile.imwrite(tmp_path / "a.tif", picture, metadata={"mine": 1})
    (image,) = viewer.open(tmp_path / "a.tif")
    user.click("Paint mask")
    user.mask.layer.brush_size = 3
    user.mask.layer.paint((10, 10), 1)
    return image, user.mask.layer


@pytest.mark.parametrize("is_known", [True, False])
def test_a_split_channel_is_never_guessed(viewer, user, scene, tmp_path, answer, is_known):
    values = (scene(3, 64, 64) if is_known else scene(64, 64) * np.ones((3, 1, 1))).astype("u2")
    values[:, 16:48, 16:48] = 0  # A beam stop.
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, metadata={"axes": "CYX"})
    user.inputs.image.value = viewer.open(tmp_path / "a.tif", channel_axis=0)[2]
    for box in user.inputs.channels.boxes.values():
        box.value = False
    mask = viewer.add_labels(np.eye(64, dtype="u1"))
    user.press()
    answer()
    user.press("Save")
    (saved,) = map(tifffile.imread, tmp_path.glob("*completed*"))
    expected = fast(values[2], mask.data)
    assert np.array_equal(saved, [*values[:2], expected] if is_known else expected)
    assert ("saved alone" in user.status) != is_known


def test_fits_from_naparis_own_reader_is_saved_the_right_way_up(
    viewer, user, picture, hole, tmp_path, answer
):
    values = (picture / 4).astype("u1")
    fits.writeto(tmp_path / "a.fits", values, fits.Header({"OBJECT": "M51"}))
    (image,) = viewer.open(tmp_path / "a.fits", plugin="napari")
    viewer.add_labels(hole)
    (result,) = user.press()
    answer()
    user.press("Save")
    saved, header = fits.getdata(tmp_path / "a_completed.fits", header=True)
    rows = slice(None, None, 1 if np.array_equal(image.data, values) else -1)
    assert (np.array_equal(saved[rows], result.data), header["OBJECT"]) == (True, "M51")


def test_a_file_that_has_changed_lends_no_metadata_and_that_is_said(
    user, painted, tmp_path, answer
):
    (result,) = user.press()
    tifffile.imwrite(tmp_path / "a.tif", np.ones((5, 5)))
    answer()
    user.press("Save")
    assert "metadata of a.tif could not be carried over" in user.status
    assert np.array_equal(tifffile.imread(tmp_path / "a_completed.tif"), result.data)


@pytest.mark.parametrize("change", ["stroke", "undo", "setting"])
def test_a_result_that_is_out_of_date_says_so_and_is_updated_before_saving(
    user, painted, picture, tmp_path, answer, change
):
    _, mask = painted
    mask.paint((30, 30), 1)
    (result,) = user.press()
    assert "out of date" not in user.line
    if change == "setting":
        user.widget.more.noise.value = "40"
    else:
        mask.undo() if change == "undo" else mask.paint((20, 40), 1)
    user.wait_until(lambda: "out of date" in user.line)
    answer()
    user.press("Save")
    expected = fast(picture, mask.data, noise=40 if change == "setting" else None)
    assert np.array_equal(tifffile.imread(tmp_path / "a_completed.tif"), expected)
    assert (np.array_equal(result.data, expected), user.line) == (True, "Saved as a_completed.tif.")


def test_save_outlives_the_source_and_offers_the_mask_and_real_types(
    viewer, user, painted, tmp_path, answer, monkeypatch
):
    image, mask = painted
    (result,) = user.press()
    viewer.layers.remove(image), viewer.layers.remove(mask)
    assert not user.widget.saving.native.isHidden()
    user.widget.saving.with_mask.value = True
    answer(tmp_path / "scan 1.5")
    user.press("Save")
    assert answer.types[:2] == ["TIFF (*.tif *.tiff)", "OME-TIFF (*.ome.tif *.ome.tiff)"]
    with tifffile.TiffFile(tmp_path / "scan 1.5.tif") as file:
        assert (np.array_equal(file.asarray(), result.data), file.shaped_metadata[0]["mine"]) == (
            1,
            1,
        )
    assert np.array_equal(tifffile.imread(tmp_path / "scan 1.5_mask.tif"), mask.data)

    (tmp_path / "b.fits").write_text("mine")
    answer(tmp_path / "b", "FITS (*.fits *.fits.gz)")
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
    user.press("Save")
    assert (tmp_path / "b.fits").read_text() == "mine"


@pytest.mark.parametrize("how", ["rename", "edit"])
def test_a_result_that_the_user_has_made_their_own_is_kept(user, painted, picture, how):
    _, mask = painted
    (first,) = user.press()
    if how == "rename":
        first.name = "keep"
    else:
        first.data[35, 5] = -1
    before = first.data.copy()
    mask.paint((30, 30), 1)
    (second,) = user.press()
    assert np.array_equal(first.data, before)
    assert np.array_equal(second.data, fast(picture, mask.data))


@pytest.mark.parametrize("rgb", [False, True])
def test_a_result_on_disk_is_saved_with_its_error_bars_and_mask(
    viewer, user, picture, hole, tmp_path, answer, rgb
):
    viewer.add_image(np.dstack([picture / 4] * 4).astype("u1") if rgb else picture, rgb=rgb)
    viewer.add_labels(hole)
    user.widget.more.uncertainty.value = user.widget.saving.with_mask.value = True
    user.widget.more.path.value = str(tmp_path / "big")
    result, _ = user.press()
    answer(tmp_path / "b.tif")
    user.press("Save")
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), result.data[0])
    for name in ("b_mask.tif", "b_uncertainty.tif"):
        assert np.array_equal(np.atleast_3d(tifffile.imread(tmp_path / name))[..., 0] > 0, hole)


@pytest.fixture
def frames(tmp_path, picture):
    """Three files, each with a hot pixel of its own and a bright spot that they share."""
    for number in range(3):
        frame = np.random.default_rng(number).poisson(picture).astype("u2")
        frame[10 + 5 * number, 10] = frame[30, 30] = 9000
        tifffile.imwrite(tmp_path / f"{number}.tif", frame)


def test_a_folder_keeps_what_the_user_has_erased(viewer, user, frames, tmp_path, answer):
    viewer.open(tmp_path / "0.tif")
    (labels,) = user.press("Find defects")
    labels.data[30, 30] = 0
    (result,) = user.press()
    answer()
    user.press("Apply to folder")
    results = [tifffile.imread(tmp_path / "completed" / f"{n}.tif") for n in range(3)]
    assert [np.argwhere(each > 2000).tolist() for each in results] == [[[30, 30]]] * 3
    assert np.array_equal(results[0], result.data)


def test_a_folder_with_results_of_other_settings_offers_two_ways_out(
    viewer, user, frames, tmp_path, answer
):
    viewer.open(tmp_path / "0.tif")
    user.press("Find defects")
    answer()
    user.press("Apply to folder")
    first = tifffile.imread(tmp_path / "completed/1.tif")
    user.mask.grow.value = 2
    for button, folder in [("Use another folder", "new"), ("Replace the results", "completed")]:
        answer()
        user.press("Apply to folder")
        assert "For 3 files" in user.status
        assert np.array_equal(tifffile.imread(tmp_path / "completed/1.tif"), first)
        answer(tmp_path / folder)
        user.press(button)
        assert "Completed 3 files" in user.status
        assert not np.array_equal(tifffile.imread(tmp_path / folder / "1.tif"), first)


@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_actions_loses_work_or_saves_an_old_result(
    viewer, user, painted, picture, tmp_path, answer, seed
):
    rng, (image, mask) = np.random.default_rng(seed), painted
    history, kept, settings = [np.zeros_like(mask.data), mask.data.copy()], [], {"noise": None}
    on_disk = (tmp_path / "a.tif").read_bytes()

    def results():
        return [layer for layer in viewer.layers if "marlow" in layer.metadata]

    def paint():
        mask.paint(tuple(rng.integers(40, size=2)), int(rng.random() < 0.8))
        if not np.array_equal(mask.data, history[-1]):
            history.append(mask.data.copy())

    def undo():
        if len(history) > 2:
            mask.undo()
            history.pop()

    def rename():
        for layer in results()[-1:]:
            layer.name = f"kept {rng.random()}"
            kept.append((layer, layer.data.copy()))

    def delete():
        if results():
            viewer.layers.remove(results()[rng.integers(len(results()))])

    def change():
        settings["noise"] = rng.choice([None, 5, 50])
        user.widget.more.noise.value = str(settings["noise"] or "")

    def save():
        if results():
            viewer.layers.selection.active = mask
            answer(tmp_path / "b.tif")
            user.press("Save")
            fresh = fast(picture, mask.data, **settings)
            assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), fresh)

    actions = [paint, paint, undo, rename, delete, user.press, user.press, change, save, save]
    for number in rng.integers(len(actions), size=40):
        actions[number]()
        user.qtbot.wait(int(rng.choice([0, 0, 0, 250])))
        assert np.array_equal(image.data, picture)
        assert np.array_equal(mask.data, history[-1])
        assert all(np.array_equal(layer.data, values) for layer, values in kept)
    assert (tmp_path / "a.tif").read_bytes() == on_disk
