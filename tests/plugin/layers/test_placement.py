import numpy as np
import pytest
from napari.layers import Image, Labels

from napari_marlow.job.derived import blocks, read, whole
from napari_marlow.plugin.layers.masks import MaskChoice
from napari_marlow.plugin.layers.painting import empty_mask
from napari_marlow.plugin.layers.request import Request


def placed(image, mask, channel_axis=None, **choice):
    request = Request.of([image], MaskChoice(mask, **choice), channel_axis=channel_axis)
    shape = image.data.shape
    return np.broadcast_to(read(request.mask, whole(shape)), shape)


def as_napari_shows_it(image, mask):
    found = np.zeros(image.data.shape, bool)
    for index in np.ndindex(found.shape):
        at = np.floor(mask.world_to_data(image.data_to_world(index)) + 0.5).astype(int)
        found[index] = (at >= 0).all() and (at < mask.data.shape).all() and mask.data[tuple(at)]
    return found


def scattered(*shape):
    return (np.random.default_rng(0).random(shape) < 0.3).astype(np.uint8)


@pytest.mark.parametrize(
    ("shape", "image_at", "mask_shape", "mask_at"),
    [
        ((12, 14), {}, (5, 6), {"translate": (3, 4)}),
        ((12, 14), {}, (30, 30), {"translate": (-7, -2)}),
        ((12, 14), {}, (12, 14), {"translate": (2.3, -1.8)}),
        ((12, 14), {}, (4, 5), {"scale": (3, 3), "translate": (1, 1)}),
        ((12, 14), {}, (12, 14), {"scale": (-1, 1), "translate": (11, 0)}),
        ((12, 14), {}, (9, 9), {"rotate": 33, "translate": (5, 1)}),
        ((12, 14), {"rotate": 90}, (14, 12), {"translate": (-13, 0)}),
        ((12, 14), {"shear": [0.2]}, (9, 9), {"scale": (2.1, 1.7)}),
        ((12, 14), {"affine": [[0, 1, 2], [1, 0, 1], [0, 0, 1]]}, (12, 14), {}),
        ((12, 14), {"scale": (1e-9, 1e-9)}, (6, 6), {"scale": (3e-9, 3e-9)}),
        ((3, 8, 9), {"scale": (5, 1, 1)}, (4, 4), {"translate": (2, 3)}),
        ((3, 8, 9), {}, (1, 8, 9), {}),
        ((3, 8, 9), {}, (2, 8, 9), {"translate": (1, 0, 0)}),
    ],
)
def test_a_mask_counts_where_napari_shows_it(shape, image_at, mask_shape, mask_at):
    image, mask = Image(np.zeros(shape), **image_at), Labels(scattered(*mask_shape), **mask_at)
    expected = as_napari_shows_it(image, mask)
    assert expected.any()
    np.testing.assert_array_equal(placed(image, mask), expected)


@pytest.mark.parametrize(
    "position",
    [{"translate": (0.5, 2.5)}, {"rotate": 20, "scale": (0.4, 0.3)}, {"scale": (0.5, 0.5)}],
)
def test_placing_a_mask_in_parts_gives_the_same_as_at_once(position):
    image, mask = Image(np.zeros((20, 21))), Labels(scattered(40, 40), **position)
    request = Request.of([image], MaskChoice(mask, grow=1))
    parts = [
        [request.mask[row : row + 5, column : column + 7] for column in range(0, 21, 7)]
        for row in range(0, 20, 5)
    ]
    np.testing.assert_array_equal(np.block(parts), request.mask[:, :])


@pytest.mark.parametrize("row", range(8, 12))
def test_a_thin_stroke_on_a_finer_mask_is_never_lost(row):
    strokes = np.zeros((40, 40), np.uint8)
    strokes[row] = 1
    mask = Labels(strokes, scale=(0.25, 0.25), translate=(-0.375, -0.375))
    found = placed(Image(np.zeros((2, 10, 10))), mask)
    assert found[:, 2].all()
    assert found.sum() == 20


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_a_flat_mask_stays_on_the_same_pixels_of_a_deskewed_stack_as_in_the_2d_view():
    deskew = np.eye(4)
    deskew[1, 0] = 2
    mask = Labels(scattered(8, 9))
    found = placed(Image(np.zeros((3, 8, 9)), affine=deskew), mask)
    np.testing.assert_array_equal(found, [mask.data] * 3)


def test_units_are_converted():
    image = Image(np.zeros((8, 9)), scale=(0.5, 0.5), units=("um", "um"))
    mask = Labels(scattered(8, 9), scale=(500, 500), units=("nm", "nm"))
    np.testing.assert_array_equal(placed(image, mask), mask.data)


def test_a_scale_without_a_unit_means_the_unit_of_the_image():
    image = Image(np.zeros((8, 9)), scale=(0.5, 0.5), units=("um", "um"))
    mask = Labels(scattered(8, 9), scale=(0.5, 0.5))
    np.testing.assert_array_equal(placed(image, mask), mask.data)


def test_a_plane_mask_fits_a_cube_with_its_bands_last():
    mask = Labels(scattered(8, 9))
    found = placed(Image(np.zeros((8, 9, 6))), mask, channel_axis=-1)
    np.testing.assert_array_equal(found, np.dstack([mask.data] * 6))


def test_a_mask_without_the_channel_axis_serves_every_channel():
    mask = Labels(scattered(5, 8, 9))
    found = placed(Image(np.zeros((5, 2, 8, 9))), mask, channel_axis=1)
    np.testing.assert_array_equal(found, np.stack([mask.data] * 2, axis=1))


def test_marks_on_any_plane_can_apply_to_all():
    mask = Labels(scattered(3, 8, 9))
    found = placed(Image(np.zeros((3, 8, 9))), mask, all_planes=True)
    np.testing.assert_array_equal(found, [mask.data.any(axis=0)] * 3)


@pytest.mark.parametrize(
    ("mask", "reason"),
    [
        (Labels(scattered(8, 9), scale=(2, 2), translate=(100, 0)), "wholly outside"),
        (Labels(scattered(2, 8, 9), scale=(1, 2, 2)), r"\(2, 8, 9\) has more axes .* \(8, 9\)"),
        (Labels(scattered(8, 9), units=("s", "s")), "measured in second"),
        (Labels(scattered(8, 9)), "measured in pixel"),
    ],
)
def test_a_mask_that_cannot_be_placed_is_refused(mask, reason):
    with pytest.raises(ValueError, match=reason):
        placed(Image(np.zeros((8, 9)), scale=(2, 2), units=("um", "um")), mask)


def test_a_mask_across_the_bands_is_refused():
    with pytest.raises(ValueError, match="doesn't lie in the plane"):
        placed(Image(np.zeros((8, 9, 6))), Labels(scattered(9, 6)), channel_axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("image", "plane", "channel_axis"),
    [
        (Image(np.zeros((8, 9)), rotate=30, scale=(2, 3), translate=(4, 5)), (0, 1), None),
        (Image(np.zeros((5, 8, 9)), scale=(3, 2, 2), units=("s", "um", "um")), (1, 2), None),
        (Image(np.zeros((8, 9, 6)), translate=(1, 2, 3)), (0, 1), 2),
        (Image(np.zeros((8, 6, 9))), (0, 2), 1),
    ],
)
def test_a_new_mask_lies_on_its_image_on_every_plane(image, plane, channel_axis):
    mask = empty_mask(image, plane)
    mask.data.reshape(8, 9)[:] = scattered(8, 9)
    found = np.moveaxis(placed(image, mask, channel_axis), plane, (-2, -1))
    np.testing.assert_array_equal(found, np.broadcast_to(scattered(8, 9), found.shape))


@pytest.mark.parametrize("shape", [(5, 7), (3, 1500, 1501), (1500, 1501, 3), (2, 2, 900, 900)])
def test_a_pass_in_blocks_sees_each_value_once(shape):
    seen = np.zeros(shape, np.uint8)
    for block in blocks(shape):
        seen[block] += 1
    assert (seen == 1).all()
