from pathlib import Path

import npe2
import numpy as np
import pytest
from napari.components import ViewerModel

from napari_marlow import complete, complete_layer
from napari_marlow.plugin import samples


def test_every_command_in_the_manifest_is_used_and_none_is_missing():
    manifest = npe2.PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml")
    offered = manifest.contributions
    used = {item.command for item in offered.widgets + offered.sample_data}
    used |= {item.command for item in offered.readers + offered.writers}
    assert used == {command.id for command in offered.commands}
    assert offered.menus["napari/layers/filter"][0].command == offered.widgets[0].command


@pytest.mark.parametrize("key", ["microscopy", "colour", "cube"])
def test_a_sample_opens_damaged_with_its_mask(key):
    npe2.PluginManager.instance().discover()
    image, mask = ViewerModel().open_sample("napari-marlow", key)
    sample = getattr(samples, key)()
    np.testing.assert_array_equal(mask.data, sample.mask)
    np.testing.assert_array_equal(image.data[~sample.mask], sample.truth[~sample.mask])
    assert not image.data[sample.mask].any()
    assert image.metadata["credit"]


def test_the_colour_sample_lacks_four_fifths_of_its_pixels():
    assert samples.colour().mask.mean() == pytest.approx(0.8, abs=0.01)


def test_the_cube_says_it_is_simulated_and_has_a_narrow_peak_in_a_few_dozen_pixels():
    cube = samples.cube()
    before, peak, after = cube.truth[samples.PEAK_BAND + np.array([-2, 0, 2])].astype(float)
    assert 24 <= np.count_nonzero(peak - (before + after) / 2 > 600) <= 60
    assert "Simulated" in cube.name


@pytest.mark.slow
def test_a_sample_completes_as_its_arrays_do():
    npe2.PluginManager.instance().discover()
    image, mask = ViewerModel().open_sample("napari-marlow", "microscopy")
    image.data, mask.data = image.data[:48, :48], mask.data[:48, :48]
    expected = complete(image.data, mask.data, channel_axis=-1, preset="fast")
    np.testing.assert_array_equal(complete_layer(image, mask, preset="fast").data, expected)
