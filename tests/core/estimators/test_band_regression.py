"""Few missing values in the spectra of a cube."""

import dask
import numpy as np
import pytest
from scipy import ndimage

from napari_marlow import complete
from napari_marlow.core.pipeline import complete_tile
from napari_marlow.core.settings import Options
from napari_marlow.core.tile import Tile

NOISE = 2.0


def cube(bands=40, rows=40, columns=40, seed=0):
    """Four materials with smooth spectra, and the same with noise."""
    rng = np.random.default_rng(seed)
    spectra = ndimage.gaussian_filter1d(rng.random((bands, 4)), 1.5, axis=0)
    clean = 300 * np.tensordot(spectra, rng.random((4, rows, columns)), 1)
    return clean, clean + rng.normal(0, NOISE, clean.shape)


def fill(image, mask, **options):
    return complete(image, mask, channel_axis=0, **options)


def estimators(image, mask, **options):
    return complete_tile(Tile(image[None], mask[None]), Options(**options)).estimators


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("share", [0.005, 0.05, 0.24])
def test_fills_are_within_the_noise_and_their_error_bars_hold(scattered, share):
    clean, noisy = cube()
    mask = scattered(noisy.shape, share)
    result, std = fill(noisy, mask, return_uncertainty=True)
    assert estimators(noisy, mask) == {"band_regression"}
    assert rms((result - clean)[mask]) < 0.6 * NOISE
    assert 0.92 < np.mean((np.abs(result - noisy) <= 1.96 * std)[mask]) < 0.98


@pytest.mark.slow
def test_the_patch_model_takes_over_with_no_step_in_quality(scattered):
    _, noisy = cube()
    masks = [scattered(noisy.shape, share) for share in (0.24, 0.26)]
    assert estimators(noisy, masks[1]) == {"spectral_regression"}
    before, after = (rms((fill(noisy, mask) - noisy)[mask]) for mask in masks)
    assert after == pytest.approx(before, rel=0.05)


def test_a_dead_detector_element_is_filled_along_the_whole_scan(scattered):
    clean, noisy = cube()
    mask = np.broadcast_to(scattered((40, 1, 40), 0.02), noisy.shape)
    assert rms((fill(noisy, mask) - clean)[mask]) < 0.6 * NOISE


def test_a_narrow_peak_of_a_small_particle_survives():
    _, noisy = cube(rows=64, columns=64)
    y, x = np.indices(noisy.shape[1:])
    noisy[20] += 100 * np.exp(-((y - 30) ** 2 + (x - 30) ** 2) / 18)
    mask = np.zeros(noisy.shape, bool)
    mask[20, 30, 30] = True
    assert abs(fill(noisy, mask) - noisy)[mask] < 25


def test_a_dead_band_and_an_empty_pixel_are_left_to_the_other_estimators(scattered):
    clean, noisy = cube()
    mask = scattered(noisy.shape, 0.01)
    spikes = mask.copy()
    mask[7] = mask[:, 9, 9] = True
    spikes[7] = spikes[:, 9, 9] = False
    result = fill(np.where(mask, np.nan, noisy), None)
    assert np.isfinite(result).all()
    assert rms((result - clean)[spikes]) < 0.6 * NOISE
    assert rms((result - clean)[7]) < 0.1 * clean[7].std()


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(600, 12, 12), (300, 1, 150), (9, 11, 10), (40, 10, 10)])
def test_small_maps_and_line_scans_are_served(scattered, shape):
    clean, noisy = cube(*shape)
    mask = scattered(shape, 0.03)
    assert rms((fill(noisy, mask) - clean)[mask]) < 2.5 * NOISE


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (1, 1e9), (1e200, 0), (-1, 0)])
def test_units_do_not_matter(scattered, gain, offset):
    _, noisy = cube()
    mask = scattered(noisy.shape, 0.02)
    scaled = (fill(noisy * gain + offset, mask) - offset) / gain
    np.testing.assert_allclose(scaled, fill(noisy, mask), atol=0.02 * NOISE)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_what_always_holds_does_for_awkward_cubes(seed):
    rng = np.random.default_rng(seed)
    dtype = np.dtype(["u1", ">i2", "f2", "f4", "i8", "f8", "u2", "f8"][seed])
    image = cube(rng.integers(9, 30), *rng.integers(12, 25, 2), seed)[1] / 8
    image[rng.integers(9)], image[1] = 5, image[0]
    if dtype.kind == "f":
        image[2].flat[rng.integers(100)] = np.finfo(dtype).max
    image, mask = image.astype(dtype), rng.random(image.shape) < rng.choice([0.01, 0.2])
    options = {"return_uncertainty": True, "match_noise": seed % 2 == 1}
    result, std = fill(image, mask, **options)
    assert np.array_equal(result[~mask], image[~mask])
    assert np.isfinite(result).all()
    assert np.isfinite(std).all()
    assert result.min() >= 0
    constant = np.ptp(image, axis=(1, 2)) == 0
    assert np.array_equal(result[constant], image[constant])
    with dask.config.set(scheduler="synchronous"):
        assert np.array_equal(fill(np.where(mask, 99, image), mask, **options)[0], result)
