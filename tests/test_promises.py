"""What always holds, tried on seeded random images."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

from napari_marlow import complete

fast = partial(complete, preset="fast")
DTYPES = ["u1", "i1", "u2", ">i2", "u4", "i4", "u8", ">i8", "f2", ">f4", "f8", "g"]


def random_case(seed):
    """An image of random axes, dtype and memory layout, whose values use all of their bits."""
    rng = np.random.default_rng(seed)
    dtype = np.dtype(DTYPES[seed % len(DTYPES)])
    axes = [("row", rng.integers(5, 20)), ("column", rng.integers(5, 20))]
    if rng.random() < 0.3:
        axes.insert(0, ("batch", 2))
    for name, most in (("channel_axis", 6), ("stack_axis", 4)):
        if rng.random() < 0.5:
            axes.insert(rng.integers(len(axes) + 1), (name, rng.integers(1, most)))
    names, shape = zip(*axes, strict=True)
    if dtype.kind == "f":
        image = rng.standard_normal(shape).astype(dtype) / dtype.type(3)
    else:
        limits = np.iinfo(dtype)
        image = rng.integers(limits.min, limits.max, shape, dtype.name, endpoint=True)
    image = image.astype(dtype, order=rng.choice(["C", "F"]))[..., :: rng.choice([1, -1])]
    mask = rng.random(shape) < rng.choice([0.05, 0.5, 0.9])
    options = {name: axis for axis, name in enumerate(names) if name.endswith("_axis")}
    return image, mask, {**options, "tile_size": [None, 16][seed % 5 == 0]}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_known_values_come_back_exactly_and_the_rest_is_finite(seed):
    image, mask, options = random_case(seed)
    image.flags.writeable = mask.flags.writeable = False
    result, std = fast(image, mask, return_uncertainty=True, **options)
    assert type(result) is np.ndarray
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert np.array_equal(result[~mask], image[~mask])
    assert np.isfinite(result).all()
    assert (std.shape, std.dtype) == (image.shape, np.float32)
    assert not std[~mask].any()
    assert np.isfinite(std).all()
    assert std[mask].max() > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24, 30))
def test_neither_what_lies_under_the_mask_nor_the_layout_or_chunks_matter(seed):
    image, mask, options = random_case(seed)
    other = np.array(image, image.dtype.newbyteorder("="), order="C")
    other[mask] = np.nan if image.dtype.kind == "f" else np.iinfo(image.dtype).max
    chunks = tuple(np.random.default_rng(seed).integers(3, 20, image.ndim))
    lazy = fast(da.from_array(other, chunks), da.from_array(mask, chunks[::-1]), **options)
    assert np.array_equal(lazy.compute(), fast(image, mask, **options))


def test_a_negative_zero_keeps_its_sign(speckle):
    image, mask = np.full((20, 20), -0.0), speckle((20, 20))
    assert np.signbit(fast(image, mask)[~mask]).all()


@pytest.mark.slow
@pytest.mark.parametrize("tile_size", [None, 32])
def test_the_scheduler_and_the_thread_count_do_not_change_a_bit(scene, speckle, tile_size):
    image, mask = scene(60, 64), speckle((60, 64), 0.6)
    expected = fast(image, mask, tile_size=tile_size).tobytes()
    for config in ({}, {"scheduler": "synchronous"}, {"num_workers": 3}):
        with dask.config.set(config):
            assert fast(image, mask, tile_size=tile_size).tobytes() == expected
            assert (
                fast(zarr.array(image), mask, tile_size=tile_size).compute().tobytes() == expected
            )


@pytest.mark.slow
def test_dask_s_process_scheduler_gives_the_same_bits(scene, speckle):
    image, mask = scene(30, 40), speckle((30, 40))
    expected = fast(image, mask, tile_size=24)
    with dask.config.set(scheduler="processes", num_workers=1):
        assert np.array_equal(fast(image, mask, tile_size=24), expected)
        lazy = fast(da.from_array(image), mask, tile_size=24, progress=lambda *_: None)
        assert np.array_equal(lazy.compute(), expected)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u8", "i8"])
def test_integers_do_not_wrap_beside_a_sharp_edge(speckle, dtype):
    limits = np.iinfo(dtype)
    image = np.full((32, 32), limits.min, dtype)
    image[:, 16:] = limits.max
    result = fast(image, speckle(image.shape, 0.6)).astype(float)
    middle = (limits.min + limits.max) / 2
    assert result[:, :12].max() < middle < result[:, 20:].min()


@pytest.mark.slow
@pytest.mark.parametrize("tile_size", [None, 64])
def test_data_with_no_negative_value_get_none(speckle, tile_size):
    image = np.where(speckle((128, 128), 0.02, seed=1), 1000.0, 0.0)
    mask = np.zeros(image.shape, bool)
    mask[6:122, 6:122] = True
    assert fast(image, mask, tile_size=tile_size).min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "tile_size"),
    [(0.0, None), (0.1, None), (-7e-9, None), (1e6 + 0.3, 32), (np.uint16(65535), None)],
)
def test_a_constant_image_stays_constant(value, tile_size):
    image, mask = np.full((100, 110), value), np.ones((100, 110), bool)
    mask[:9, :7] = False
    assert np.array_equal(fast(image, mask, tile_size=tile_size), image)


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (1, 1e6), (1e30, 0), (1, -500)])
def test_units_do_not_matter(scene, speckle, gain, offset):
    image, mask = scene(48, 48), speckle((48, 48), 0.6)
    plain = fast(image, mask) - image
    scaled = (fast(image * gain + offset, mask) - offset) / gain - image
    assert scaled.std() == pytest.approx(plain.std(), rel=0.05)


def test_channels_of_very_different_ranges_do_equally_well(scene, speckle):
    image, mask = scene(3, 40, 40), speckle((3, 40, 40), 0.6)
    gains = np.array([1e-6, 1, 1e6])[:, None, None]
    plain = fast(image, mask, channel_axis=0) - image
    scaled = fast(image * gains, mask, channel_axis=0) / gains - image
    assert scaled.std(axis=(1, 2)) == pytest.approx(plain.std(axis=(1, 2)), rel=0.05)


@pytest.mark.parametrize("shape", [(1, 2), (1, 40), (40, 1), (2, 2), (3, 5), (7, 7)])
@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_images_smaller_than_a_patch_are_completed(shape, preset):
    image = np.linspace(10, 20, np.prod(shape)).reshape(shape)
    mask = (np.arange(image.size) % 3 == 1).reshape(shape)
    assert np.abs(complete(image, mask, preset=preset) - image).max() <= 10.01


def test_each_image_of_a_batch_is_completed_on_its_own(scene, speckle):
    images, mask = scene(2, 2, 20, 24), speckle((20, 24))
    result = fast(images, mask)
    for index in np.ndindex(2, 2):
        assert np.array_equal(result[index], fast(images[index], mask))


@pytest.mark.slow
def test_where_the_axes_lie_does_not_matter(scene, speckle):
    image, mask = scene(3, 2, 20, 24), speckle((3, 2, 20, 24))
    expected = fast(image, mask, stack_axis=0, channel_axis=1)
    order = (2, 1, 3, 0)
    moved = fast(image.transpose(order), mask.transpose(order), stack_axis=-1, channel_axis=1)
    assert np.array_equal(moved, expected.transpose(order))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36, 48))
def test_ignored_values_come_back_bit_for_bit_and_sway_nothing(seed):
    image, mask, options = random_case(seed)
    options |= [{}, {"denoise": True}, {"match_noise": True}][seed % 3]
    ignore = np.random.default_rng(seed).random(image.shape) < 0.2
    mask &= np.random.default_rng(seed + 1).random(image.shape) < 0.7
    other = image.copy()
    other[ignore] = np.nan if image.dtype.kind == "f" else np.iinfo(image.dtype).max
    result, std = fast(other, mask, ignore=ignore, return_uncertainty=True, **options)
    assert np.array_equal(result[ignore], other[ignore], equal_nan=True)
    assert not std[ignore].any()
    assert np.isfinite(result[~ignore]).all()
    again = fast(image, mask & ~ignore, ignore=da.from_array(ignore, 7), **options)
    assert np.array_equal(result[~ignore], again[~ignore])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(56, 61))
def test_a_draw_keeps_known_values_and_follows_from_its_seed_alone(seed):
    image, mask, options = random_case(seed)
    draw = partial(fast, mask=mask, match_noise=True, **options)
    first = draw(image, seed=seed)
    assert np.array_equal(first[~mask], image[~mask])
    assert np.isfinite(first).all()
    assert not np.array_equal(first, draw(image, seed=seed + 1))
    lazy = draw(da.from_array(image, 9), seed=seed)
    assert np.array_equal(lazy.compute(scheduler="synchronous"), first)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(62, 67))
def test_denoising_keeps_shape_and_dtype_and_gives_finite_bars(seed):
    image, mask, options = random_case(seed)
    result, std = fast(image, mask, denoise=True, return_uncertainty=True, **options)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert np.isfinite(result).all()
    assert np.isfinite(std).all()


def test_an_image_that_is_all_ignored_comes_back_as_it_is():
    image = np.full((12, 12), np.nan)
    assert np.isnan(fast(image, ignore=np.ones((12, 12)), denoise=True)).all()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"denoise": True, "match_noise": True}, ValueError, "can't be combined"),
        ({"denoise": "yes"}, TypeError, "True or False"),
        ({"seed": -1}, ValueError, "choose 0 to"),
        ({"seed": 1.5}, TypeError, "whole number"),
        ({"ignore": np.ones((3, 3))}, ValueError, r"ignore mask of shape \(3, 3\)"),
    ],
)
def test_bad_options_for_noise_and_ignoring_are_named(options, error, words):
    with pytest.raises(error, match=words):
        fast(np.ones((8, 8)), **options)
