"""Layers from a microscope's file, and from a folder of frames."""

import shlex

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication

from napari_marlow.cli.main import run
from napari_marlow.plugin.layers.masks import Rule


def fill_zeros(user):
    user.mask.source.value, user.mask.numbers[Rule.VALUE].value = Rule.VALUE, "0"
    return user.press()


@pytest.fixture
def other_reader(viewer):
    """Adds layers as a reader plugin that is not ours would."""
    from npe2 import DynamicPlugin

    def open_with(path, layers):
        def get_reader(path):
            return lambda _: layers

        with DynamicPlugin("other-reader") as plugin:
            plugin.contribute.reader(filename_patterns=[f"*{path.suffix}"])(get_reader)
            return viewer.open(path, plugin="other-reader")

    return open_with


@pytest.mark.parametrize("ending", [".czi", ".nd2", ".lif"])
def test_a_scene_from_another_reader_is_saved_and_applied_to_its_folder(
    user, scene, tmp_path, answer, save_microscope, other_reader, ending
):
    scenes = (
        np.random.default_rng(0).normal(scene(2, 3, 2, 20, 24), 2) * (np.arange(24) != 9)
    ).astype("u2")
    for name in "ab":
        save_microscope(tmp_path / f"{name}{ending}", scenes)
    other_reader(tmp_path / f"a{ending}", [(scenes[1, :, :, None], {"channel_axis": 1}, "image")])
    results = fill_zeros(user)
    assert results, user.status
    answer()
    user.press("Save")
    assert user.status.startswith("Saved as a_completed.ome.tif.")
    with tifffile.TiffFile(tmp_path / "a_completed.ome.tif") as file:
        assert np.array_equal(file.asarray(), np.stack([r.data[:, 0] for r in results], axis=1))
        assert all(word in file.ome_metadata for word in ("GFP", 'TimeIncrement="2.0"'))
    user.press("Apply to folder")
    assert "Completed 2 files" in user.status
    with tifffile.TiffFile(tmp_path / "completed/b.ome.tif") as file:
        assert [each.asarray().min() > 0 for each in file.series] == [True, True]


def test_our_reader_opens_each_scene_and_none_is_a_channel_of_another(
    viewer, user, scene, tmp_path, save_microscope
):
    save_microscope(tmp_path / "a.lif", scene(2, 3, 2, 20, 24).astype("u2"))
    layers = viewer.open(tmp_path / "a.lif", plugin="napari-marlow")
    assert [(layer.name, layer.visible) for layer in layers] == [("a B", False), ("a A", True)]
    assert user.inputs.layers() == layers[1:]


@pytest.fixture
def frames(tmp_path, picture):
    """Twelve files with a hot pixel that they share. The tenth is lost."""
    (folder := tmp_path / "in").mkdir()
    for number in range(12):
        frame = np.random.default_rng(number).normal(np.roll(picture, number, 1), 5).astype("u2")
        frame[20, 20] += 2000
        tifffile.imwrite(folder / f"t{number}.tif", frame * (number != 9), metadata={"n": number})
    return folder


@pytest.mark.parametrize("how", ["folder", "files"])
def test_a_folder_that_napari_opened_as_a_stack_is_saved_file_by_file(
    viewer, user, frames, answer, tmp_path, how
):
    files = [frames / f"t{number}.tif" for number in range(12)]
    viewer.open(frames if how == "folder" else files, stack=how == "files", plugin="napari")
    assert user.inputs.axes.rows[0].current_choice == "12 frames"
    (result,) = fill_zeros(user)
    assert result.data[9].min() > 50
    answer()
    user.press("Save")
    with tifffile.TiffFile(frames / "completed/t9.tif") as file:
        assert (np.array_equal(file.asarray(), result.data[9]), file.shaped_metadata[0]["n"]) == (
            1,
            9,
        )
    user.click("Copy as command")
    assert run([*shlex.split(QApplication.clipboard().text())[1:-1], f"{tmp_path}/out/"]) == 0
    assert np.array_equal(tifffile.imread(tmp_path / "out/t9.tif"), result.data[9])
    user.press("Apply to folder")
    user.press("Replace the results")
    assert "Completed 12 files" in user.status
    assert np.array_equal(tifffile.imread(frames / "completed/t9.tif"), result.data[9])


def test_the_fixed_faults_of_a_stack_are_saved_as_one_map(viewer, user, frames, answer, tmp_path):
    viewer.open(frames, plugin="napari")
    user.press("Find defects")
    answer()
    user.press("Save the detector's faults")
    assert np.argwhere(tifffile.imread(tmp_path / "detector_mask.tif")).tolist() == [[20, 20]]
