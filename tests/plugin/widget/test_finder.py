import numpy as np
import pytest

from napari_marlow import find_defects
from napari_marlow.defects.label_codes import sentence
from napari_marlow.plugin import samples
from napari_marlow.plugin.layers.masks import Rule


@pytest.fixture
def noisy(picture):
    """With faults from plain to doubtful."""
    image = np.random.default_rng(0).poisson(picture).astype(np.float32)
    image[5::10, 6::9] += np.geomspace(60, 3000, 20).reshape(4, 5)
    return image


def test_the_sample_with_no_mask_is_repaired_in_two_clicks(viewer, user):
    (image,) = viewer.open_sample("napari-marlow", "defects")
    (labels,) = user.press("Find defects")
    assert user.mask.layer is labels
    assert labels.editable
    assert user.status == sentence(counts := np.bincount(labels.data.ravel(), minlength=4), counts)
    (result,) = user.press("Fill")
    truth = samples.defects()[1].astype(float)
    assert np.square(result.data - truth).sum() < np.square(image.data - truth).sum() / 300


def test_the_slider_updates_the_same_layer_and_keeps_edits(viewer, user, noisy):
    viewer.add_image(noisy, scale=(2, 3), translate=(5, 7))
    (labels,) = user.press("Find defects")
    assert (tuple(labels.scale), tuple(labels.translate)) == ((2, 3), (5, 7))
    labels.data_setitem((np.array([35, 1]), np.array([42, 1])), np.uint8([0, 4]))
    said = set()
    for sensitivity in (0.25, 4):
        user.widget.finder.sensitivity.value = sensitivity
        user.wait()
        expected = find_defects(noisy, sensitivity=sensitivity)
        expected[35, 42], expected[1, 1] = 0, 4
        assert np.array_equal(labels.data, expected)
        said.add(user.status)
    assert (len(said), len(viewer.layers), labels.editable) == (2, 2, True)


def test_what_was_painted_stays_marked_and_the_review_goes_with_its_layer(
    viewer, user, noisy, hole
):
    viewer.add_image(noisy)
    viewer.add_labels(hole)
    (labels,) = user.press("Find defects")
    assert np.array_equal(labels.data == 4, hole > 0)
    assert not user.widget.review.native.isHidden()
    user.mask.source.value = Rule.NANS
    assert user.widget.review.native.isHidden()


def test_what_is_left_is_reported_until_the_slider_takes_it(viewer, user):
    rng = np.random.default_rng(0)
    viewer.add_image(rng.normal(100 + rng.gamma(rng.poisson(0.05, (96, 96)), 300), 10))
    user.press("Find defects")
    assert "sensitivity of 4" in user.status
    user.widget.finder.sensitivity.value = 4
    user.wait()
    assert user.status.startswith("Found")
    assert "were left" not in user.status


def test_colours_share_one_mask(viewer, user, noisy, picture):
    viewer.add_image(np.stack([picture, noisy, picture], axis=-1) / 4000, rgb=True)
    (labels,) = user.press("Find defects")
    assert labels.data.shape == noisy.shape
    assert labels.data[35, 42] == 1


def test_with_no_image_it_says_what_to_do(user):
    assert not user.press("Find defects")
    assert "Open an image first" in user.status
