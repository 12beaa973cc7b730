import math

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_marlow import complete, estimate_error
from napari_marlow.core.validation.hiding import hide_like_gaps

SIDE = 96
PHOTO = data.immunohistochemistry()[200 : 200 + SIDE, 200 : 200 + SIDE, 1]


def scattered(shape, rate):
    return np.random.default_rng(1).random(shape) < rate


def smooth(shape, sigma):
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=shape), sigma)
    return (field / field.std()).astype(np.float32)


def marked(*regions, shape=(SIDE, SIDE)):
    mask = np.zeros(shape, bool)
    for region in regions:
        mask[region] = True
    return mask


def ratio(truth, mask, **axes):
    """The estimate over the true error."""
    mask = np.broadcast_to(mask, truth.shape)
    damaged = np.where(mask, 0, truth)
    errors = complete(damaged, mask, preset="fast", **axes).astype(float) - truth
    estimate = estimate_error(damaged, mask, preset="fast", **axes)
    return estimate.rmse / np.sqrt(np.mean(errors[mask] ** 2))


MASKS = {
    "20%": scattered(PHOTO.shape, 0.2),
    "90%": scattered(PHOTO.shape, 0.9),
    "holes": marked(*(np.s_[r : r + 7, c : c + 7] for r in (9, 41, 76) for c in (12, 44, 79))),
    "lines": scattered((SIDE, 1), 0.5),
    "grid": ~marked(np.s_[::2, ::2]),
    "interlaced": marked(np.s_[::2]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MASKS)
def test_the_estimate_is_within_a_factor_of_one_and_a_half(kind):
    assert 1 / 1.5 < ratio(PHOTO, MASKS[kind]) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axis", "mask"),
    [
        ("channel_axis", scattered((24, 24), 0.8)),
        ("channel_axis", marked(3, shape=(7, 24, 24))),
        ("stack_axis", scattered((7, 24, 24), 0.8)),
        ("stack_axis", marked(3, shape=(7, 24, 24))),
    ],
    ids=["lost spectra", "dead band", "scattered in a stack", "lost frame"],
)
def test_cubes_and_stacks_are_estimated_as_well(axis, mask):
    truth = smooth((15, 24, 24), 2)[4:11] + 0.1 * smooth((7, 24, 24), 0)
    assert 1 / 1.5 < ratio(truth, mask, **{axis: 0}) < 1.5


def test_hiding_barely_thins_sparse_data():
    missing = scattered((1, 1, 200, 200), 0.9)
    hidden = hide_like_gaps(missing, np.random.default_rng(0))
    assert not (hidden & missing).any()
    assert 0.05 < hidden.sum() / (~missing).sum() < 0.1


def test_a_lost_line_is_imitated_by_a_whole_line():
    missing = marked(np.s_[40:43])[None, None]
    hidden = hide_like_gaps(missing, np.random.default_rng(0))[0, 0]
    assert hidden.all(axis=1).sum() == hidden.any(axis=1).sum() == 3


def test_interpolation_is_scored_beside_the_method():
    rows, columns = np.indices((64, 64))
    weave = 100 * np.sin(1.3 * rows) * np.sin(0.9 * columns)
    estimate = estimate_error(weave, scattered(weave.shape, 0.5), preset="fast")
    assert estimate.rmse < estimate.interpolation_rmse < weave.std() * 1.5


def test_the_estimate_repeats_and_ignores_what_is_under_the_mask():
    image, mask = PHOTO[:40, :40], MASKS["20%"][:40, :40]
    first = estimate_error(image, mask, preset="fast")
    assert estimate_error(np.where(mask, 255, image), mask, preset="fast") == first
    assert first.psnr == pytest.approx(20 * math.log10(255 / first.rmse))


def test_the_error_is_in_the_units_of_the_image():
    image = np.where(MASKS["20%"], np.nan, PHOTO)[:40, :40]
    plain, tiny = (estimate_error(image * unit, preset="fast") for unit in (1, 1e-9))
    assert tiny.rmse == pytest.approx(plain.rmse * 1e-9, rel=0.02)
    assert tiny.psnr == pytest.approx(plain.psnr, abs=0.2)


def test_a_constant_image_has_no_error():
    estimate = estimate_error(np.full((20, 20), 7, "u2"), scattered((20, 20), 0.3), preset="fast")
    assert (estimate.rmse, estimate.psnr) == (0, math.inf)


@pytest.mark.slow
@pytest.mark.parametrize("rare", [True, False], ids=["one speck", "dust everywhere"])
def test_only_a_few_chunks_of_a_large_lazy_image_are_read(rare):
    read = set()

    def noise(block_id=None):
        read.add(block_id)
        return np.random.default_rng(block_id).normal(0, 5, (512, 512)).astype("f4")

    image = da.map_blocks(noise, chunks=((512,) * 16,) * 2, meta=np.empty((0, 0), "f4"))
    mask = np.zeros(image.shape, bool)
    mask[np.s_[5000:5004, 3000:3004] if rare else np.s_[::64, ::64]] = True
    assert 5 / 1.5 < estimate_error(image, mask, preset="fast").rmse < 5 * 1.5
    assert len(read) <= (4 if rare else 48)


def test_rare_nans_are_found_in_a_lazy_image():
    image = smooth((600, 1400), 0)
    image[500:504, 1200:1204] = np.nan
    assert 1 / 1.5 < estimate_error(da.from_array(image, 300), preset="fast").rmse < 1.5


def test_progress_rises_to_its_total():
    calls = []
    image, mask = PHOTO[:32, :32], MASKS["20%"][:32, :32]
    estimate_error(image, mask, preset="fast", progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[0][0] < calls[-1][0] == calls[-1][1]


def test_an_exception_in_progress_stops_the_estimate():
    def cancel(done, total):
        if done > total / 4:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        estimate_error(PHOTO, MASKS["holes"], preset="fast", progress=cancel)


@pytest.mark.parametrize(
    ("image", "mask", "message"),
    [
        (PHOTO, None, "Nothing is missing"),
        (PHOTO, np.ones(PHOTO.shape), "no known value"),
        (da.from_array(PHOTO), np.ones(PHOTO.shape), "No known value"),
        (PHOTO, ~marked((5, 5)), "Too few values are known"),
        (PHOTO, np.ones((3, 3)), r"\(3, 3\).*\(96, 96\)"),
    ],
)
def test_input_with_no_estimate_is_refused_with_the_reason(image, mask, message):
    with pytest.raises(ValueError, match=message):
        estimate_error(image, mask, preset="fast")


@pytest.mark.slow
def test_what_is_ignored_counts_neither_as_a_gap_nor_as_known(speckle):
    image = data.camera()[100:196, 200:296].astype(np.float32)
    mask = speckle(image.shape, 0.5)
    plain = estimate_error(image, mask, preset="fast")
    image, mask = (
        np.pad(image, ((0, 0), (60, 0)), constant_values=-9999),
        np.pad(mask, ((0, 0), (60, 0)), constant_values=True),
    )
    found = estimate_error(image, mask, ignore=image < 0, preset="fast")
    assert found.rmse == pytest.approx(plain.rmse, rel=0.25)
    with pytest.raises(ValueError, match="Nothing is missing"):
        estimate_error(image, mask, ignore=mask)
