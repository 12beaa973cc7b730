from pathlib import Path

import mrcfile
import ngff_zarr
import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Image, Labels
from spectral.io import envi

from napari_marlow import complete_layer
from napari_marlow.io import formats
from napari_marlow.job.units import metres
from napari_marlow.plugin.layers.masks import MaskChoice
from napari_marlow.plugin.layers.request import Request
from napari_marlow.plugin.outputs.zarr_output import describe_axes, in_store

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.fixture
def opened():
    npe2.PluginManager.instance().discover()
    return lambda name: ViewerModel().open(name, plugin="napari-marlow")[0]


def test_a_file_opens_with_its_axes_scale_and_units(opened, ramp):
    mrcfile.write("a.mrc", ramp(3, 20, 24, dtype="int16"), voxel_size=(1.5, 2, 4))
    layer = opened("a.mrc")
    assert (layer.name, layer.axis_labels, tuple(layer.scale)) == ("a", tuple("zyx"), (4, 2, 1.5))
    assert {str(unit) for unit in layer.units} == {"angstrom"}
    envi.save_image("b.hdr", ramp(20, 24, 5), byteorder=1, metadata={"wavelength": [1, 2, 3, 4, 6]})
    layer = opened("b.img")
    assert (layer.data.shape, layer.axis_labels[0]) == ((5, 20, 24), "wavelength")
    assert layer.metadata["wavelengths"] == (1, 2, 3, 4, 6)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.png"])
def test_what_napari_opens_is_not_claimed(opened, name):
    readers = npe2.PluginManager.instance().iter_compatible_readers([name])
    assert "napari-marlow" not in [reader.plugin_name for reader in readers]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr"])
def test_a_saved_result_keeps_its_pixel_size_and_provenance(opened, picture, hole, name):
    position = {"scale": (0.25, 1), "units": ("um", "um"), "affine": np.diag([2, 0.5, 1])}
    layer = complete_layer(Image(picture, **position), Labels(hole, **position), preset="fast")
    layer.data[0, 0] = np.nan
    for _ in range(2):  # napari asks before it saves over a file.
        assert layer.save(name, plugin="napari-marlow") == [name]
    saved = formats.read(Path(name))
    np.testing.assert_array_equal(saved.data, layer.data)
    assert saved.record == layer.metadata["marlow"]
    assert [metres(axis.scale, axis.unit) for axis in saved.axes] == pytest.approx([5e-7] * 2)


def test_colour_and_time_are_saved_as_what_they_are(opened, ramp):
    layer = Image(ramp(2, 20, 24, 3), rgb=True, scale=(30, 2, 2), units=("s", "nm", "nm"))
    layer.save("a.tif", plugin="napari-marlow")
    with tifffile.TiffFile("a.tif") as file:
        assert file.series[0].axes == "TYXS"
        assert 'TimeIncrement="30.0"' in file.ome_metadata
    layer.save("a.ome.zarr", plugin="napari-marlow")
    again = opened("a.ome.zarr")
    assert (again.axis_labels[0], str(again.units[0]), again.scale[0]) == ("t", "second", 30)


def test_save_to_follows_the_affine_its_sign_and_the_unit_of_time(picture):
    layer = Image(
        np.stack([picture] * 2),
        scale=(5, -2, 2),
        units=("s", "um", "um"),
        translate=(0, 80, 0),
        affine=[[1, 0, 0, 0], [0, 3, 0, 1], [0, 0, 3, 7], [0, 0, 0, 1]],
    )
    request = Request.of([layer], MaskChoice())
    axes = describe_axes(layer, layer.axis_labels, request)
    in_store(request, {"preset": "fast"}, Path("a.ome.zarr").absolute(), axes, lambda *_: None)
    stored = ngff_zarr.from_ngff_zarr("a.ome.zarr").images[0]
    assert stored.scale == {"t": 5, "y": -6, "x": 6}
    assert stored.translation == {"t": 0, "y": 241, "x": 7}
    assert stored.axes_units["t"] == "second"


def test_mask_layers_are_read_as_the_command_reads_their_files(picture, hole):
    from PIL import Image as Pillow

    Pillow.fromarray(255 * hole).save("mask.jpg")
    soft = np.where(hole, 90, 255).astype("u1")
    choices = MaskChoice(ViewerModel().open("mask.jpg")[0]), MaskChoice(Image(soft), invert=True)
    for choice in choices:
        assert np.array_equal(Request.of([Image(picture)], choice).mask[:, :], hole)
