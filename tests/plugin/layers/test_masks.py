import dask.array as da
import numpy as np
import pytest
import zarr
from napari.layers import Image, Labels

from napari_marlow.job.derived import read, whole
from napari_marlow.plugin.layers import gap_count as survey_module
from napari_marlow.plugin.layers.gap_count import survey
from napari_marlow.plugin.layers.masks import MaskChoice, Rule, parse_number
from napari_marlow.plugin.layers.request import Request
from napari_marlow.plugin.widget import messages


def missing(values, source, rgb=False, **choice):
    request = Request.of(
        [Image(values, rgb=rgb, contrast_limits=(0, 1))], MaskChoice(source, **choice)
    )
    return read(request.mask, whole(values.shape))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, zarr.array])
@pytest.mark.parametrize(
    ("dtype", "gap", "neighbour", "typed"),
    [
        (np.int16, -32768, -32767, "−32768"),
        (np.uint8, 255, 254, "255.0"),
        (np.uint64, 2**64 - 1, 2**64 - 2, "18446744073709551615"),
        (np.float32, np.finfo(np.float32).min, -3.4e38, "-3.4028235e38"),
        (np.float32, 0.1, 0.1001, " 0.1 "),
        (np.float32, np.nan, 0, "nan"),
    ],
)
def test_a_typed_value_finds_exactly_its_gaps(wrap, dtype, gap, neighbour, typed):
    values = wrap(np.array([[gap, neighbour], [1, gap]], dtype))
    found = missing(values, Rule.VALUE, number=parse_number(typed, "value"))
    np.testing.assert_array_equal(found, np.eye(2))


@pytest.mark.parametrize("number", [-1, 256, 2.5])
def test_a_value_that_the_image_cannot_hold_is_refused(number):
    with pytest.raises(ValueError, match="whole number from 0 to 255"):
        missing(np.zeros((2, 2), np.uint8), Rule.VALUE, number=number)


def test_in_rgb_a_value_means_pixels_that_hold_it_in_every_colour():
    pixels = np.array([[[0, 0, 0], [255, 0, 0]]] * 2, np.uint8)
    assert missing(pixels, Rule.VALUE, rgb=True)[..., 0].tolist() == [[True, False]] * 2


@pytest.mark.parametrize(("threshold", "count"), [(2, 1), (1.5, 2), (-5, 4), (1000, 0)])
def test_a_threshold_takes_what_is_above_it(threshold, count):
    values = np.arange(4, dtype=np.uint8).reshape(2, 2)
    assert missing(values, Rule.THRESHOLD, number=threshold).sum() == count


def test_growing_stays_within_the_plane():
    values = np.zeros((3, 9, 9))
    values[1, 4, 4] = np.nan
    found = missing(values, Rule.NANS, grow=2)
    assert found[1, 2:7, 2:7].all()
    assert found.sum() == 25


@pytest.mark.parametrize(
    ("stroke", "background"),
    [
        ((255, 0, 0), (0, 0, 0)),
        ((255, 255, 255, 255), (0, 0, 0, 255)),
        ((0, 0, 0, 255), (255, 255, 255, 0)),
    ],
)
def test_a_mask_saved_as_a_colour_picture_works(stroke, background):
    drawing = np.array([[stroke, background], [background, stroke]], np.uint8)
    np.testing.assert_array_equal(missing(np.ones((2, 2)), Image(drawing, rgb=True)), np.eye(2))


def test_the_count_takes_in_the_mask_nans_and_masked_values(picture, hole):
    picture[10, 20] = picture[0, 0] = np.nan
    image = Image(np.ma.masked_array(picture, np.eye(*picture.shape, k=47)))
    request = Request.of([image], MaskChoice(Labels(hole)))
    assert (
        messages.amount(survey(request, lambda *_: None), request)
        == "22 pixels (1.1%) will be filled."
    )


def test_a_count_that_takes_long_says_that_it_is_a_sample(monkeypatch):
    monkeypatch.setattr(survey_module, "PATIENCE", 0)
    image = Image(np.broadcast_to(np.float32([np.nan, 1, 1, 1] * 256), (8, 1024, 1024)))
    request = Request.of([image], MaskChoice())
    assert messages.amount(survey(request, lambda *_: None), request) == (
        "About 25% of the image will be filled, judging by a sample of 25%."
    )
