"""The forms that a mask can take, and the input that is refused."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
import zarr

from napari_marlow import Settings, complete

fast = partial(complete, preset="fast")
PLANE = np.zeros((8, 9))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "spread"),
    [
        ((2, 12, 2, 14), np.s_[:]),
        ((2, 12, 14), np.s_[:, :, None]),
        ((12, 14), np.s_[None, :, None]),
        ((1, 12, 2, 14), np.s_[:]),
        ((2, 1, 1, 14), np.s_[:]),
    ],
)
@pytest.mark.parametrize("wrap", [np.asarray, partial(da.from_array, chunks=5), zarr.array])
def test_a_smaller_mask_is_repeated_along_the_right_axes(scene, speckle, shape, spread, wrap):
    image, mask = scene(2, 12, 2, 14), speckle(shape)
    full = np.broadcast_to(mask[spread], image.shape)
    result = fast(image, wrap(mask), channel_axis=2)
    assert type(result) is np.ndarray
    assert np.array_equal(result, fast(image, full, channel_axis=2))


def test_a_plane_s_mask_is_not_laid_across_channels_of_the_same_length(scene, speckle):
    image, mask = scene(6, 6, 6), speckle((6, 6))
    expected = fast(image, mask[..., None], channel_axis=-1)
    assert np.array_equal(fast(image, mask, channel_axis=-1), expected)


def test_every_way_of_marking_a_gap_means_the_same(scene, speckle):
    image, mask = scene(16, 18), speckle((16, 18))
    expected = fast(image, mask)
    top = mask & (np.arange(16) < 8)[:, None]
    hidden = np.ma.array(image, mask=mask)
    unannounced = da.from_array(image, 7).map_blocks(
        lambda block, block_info: hidden[tuple(slice(*s) for s in block_info[0]["array-location"])],
        meta=np.empty((0, 0)),
    )
    for arguments in [
        (image, mask * np.uint8(255)),
        (image, mask * -3),
        (image, mask * 1e-300),
        (image, np.where(mask, np.nan, 0)),
        (image.tolist(), mask.tolist()),
        (image, np.ma.array(top, mask=mask & ~top)),
        (np.where(mask, np.nan, image),),
        (np.where(top, -np.inf, image), mask & ~top),
        (hidden,),
        (np.ma.array(image, mask=top), mask & ~top),
        (da.from_array(hidden, 7),),
        (unannounced,),
    ]:
        result = np.asanyarray(fast(*arguments))
        assert type(result) is np.ndarray
        assert np.array_equal(result, expected)


def test_an_image_with_nothing_missing_comes_back_as_a_copy(scene):
    image = scene(20, 20)
    result = complete(image)
    assert np.array_equal(result, image)
    assert not np.shares_memory(result, image)


@pytest.mark.parametrize(
    ("image", "options", "error", "message"),
    [
        (PLANE, {"mask": PLANE.T}, ValueError, r"\(9, 8\).*\(8, 9\)"),
        (PLANE, {"mask": PLANE[0]}, ValueError, r"\(9,\).*\(8, 9\)"),
        (PLANE, {"mask": True}, ValueError, "does not fit"),
        (np.zeros((2, 2, 8, 9)), {"mask": np.zeros((2, 8, 9))}, ValueError, "length 1"),
        (PLANE, {"mask": PLANE.astype(complex)}, TypeError, "mask holds complex"),
        (PLANE, {"mask": "mask.png"}, TypeError, "mask must be .* not str"),
        (PLANE, {"channel_axis": 2}, ValueError, "channel_axis=2 is out of range"),
        (PLANE, {"stack_axis": -3}, ValueError, "stack_axis=-3 is out of range"),
        (PLANE, {"channel_axis": True}, TypeError, "axis number"),
        (PLANE, {"channel_axis": 0}, ValueError, "two axes"),
        (PLANE[0], {"channel_axis": 0}, ValueError, "two axes"),
        (PLANE[:0], {}, ValueError, "empty"),
        (np.zeros((2, 8, 9)), {"channel_axis": 0, "stack_axis": -3}, ValueError, "same axis"),
        (np.zeros((8, 9, 3)), {}, ValueError, "RGB.*channel_axis=-1"),
        (np.zeros((2, 8, 9, 4)), {"stack_axis": 0}, ValueError, "RGB.*channel_axis=-1"),
        (PLANE.astype(complex), {}, TypeError, "complex128.*real and imaginary"),
        (PLANE.astype(bool), {}, TypeError, "bool.*astype"),
        (PLANE.astype("m8[s]"), {}, TypeError, "timedelta"),
        (PLANE, {"preset": "quick"}, ValueError, "'quick'.*'fast'"),
        (PLANE, {"settings": {"patch_size": 8}}, TypeError, "Settings"),
        (PLANE, {"noise": -1}, ValueError, "noise is -1"),
        (PLANE, {"tile_size": 0}, ValueError, "tile_size is 0"),
        (PLANE, {"tile_size": 64.0}, TypeError, "whole number"),
        (PLANE, {"progress": True}, TypeError, r"progress\(done, total\)"),
        (PLANE, {"return_uncertainty": "no"}, TypeError, "True or False"),
        (np.zeros((40, 8, 9)), {"channel_axis": 0, "preset": "paper"}, ValueError, "balanced"),
    ],
)
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_bad_input_is_refused_before_any_work(image, options, error, message, wrap):
    with pytest.raises(error, match=message):
        complete(wrap(image), **options)


@pytest.mark.parametrize("image", [None, "image.tif", [[1, 2], [3]], {"a": 1}])
def test_what_is_no_array_is_refused(image):
    with pytest.raises(TypeError, match="NumPy, dask or zarr"):
        complete(image)


def test_a_setting_past_its_limit_is_refused():
    with pytest.raises(ValueError, match="patch_size is 1000"):
        complete(PLANE, settings=Settings(patch_size=1000))


def test_a_dask_array_of_unknown_shape_is_refused():
    image = da.ones((8, 9))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        complete(image[image[:, 0] > 0])


@pytest.mark.parametrize("tile_size", [None, 16])
def test_an_image_with_no_known_value_is_refused_and_a_lazy_one_when_computed(tile_size):
    image = np.full((90, 90), np.nan)
    with pytest.raises(ValueError, match="no known value"):
        complete(image, tile_size=tile_size, progress=lambda *_: pytest.fail("work began"))
    lazy = complete(da.from_array(image, 40), tile_size=tile_size)
    with pytest.raises(ValueError, match="no known value"):
        lazy.compute()


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_lost_plane_without_a_stack_axis_is_named_with_the_cure(scene, wrap):
    image = scene(5, 12, 12)
    image[3] = np.nan
    with pytest.raises(ValueError, match=r"Plane 3 \(image\[3, :, :\]\).*stack_axis=0"):
        np.asarray(complete(wrap(image)))


def test_a_result_too_large_for_memory_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"TiB of memory.*complete_to_zarr"):
        complete(np.broadcast_to(1.0, (1_000_000, 1_000_000)))


@pytest.mark.parametrize("side", [10**7, 10**9])
def test_an_absurd_number_of_tiles_is_refused(side):
    with pytest.raises(ValueError, match=r"tiles.*tile_size"):
        complete(zarr.zeros((side, side), chunks=(512, 512), dtype="u1"))


def test_the_mask_of_any_masked_array_means_missing(scene, speckle):
    from astropy.nddata import CCDData
    from astropy.utils.masked import Masked

    gaps = speckle((20, 24), 0.05)
    image = np.where(gaps, -999, scene(20, 24))
    expected = complete(image, gaps, preset="fast")
    for masked in (
        Masked(image, gaps),
        CCDData(image, mask=gaps, unit="adu"),
        [np.ma.array(image, mask=gaps)],
    ):
        assert np.array_equal(np.squeeze(complete(masked, preset="fast")), expected)


def test_a_mask_along_other_axes_is_told_how_to_take_shape():
    with pytest.raises(ValueError, match=r"reshape it to \(5, 1, 24\)"):
        complete(np.ones((5, 20, 24)), np.zeros((5, 24)), channel_axis=0)
