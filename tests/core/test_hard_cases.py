"""Wide holes, sparse scans, few photons and wide ranges, against plain interpolation."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

from napari_marlow import complete

Y, X = np.indices((128, 128))
LATTICE = (
    10 * sum(np.cos(0.8 * (Y * np.sin(a) + X * np.cos(a))) for a in (0.2, 1.25, 2.29)).clip(0) ** 2
)


def gain(result, peer, truth, mask):
    return 10 * np.log10(np.mean((peer - truth)[mask] ** 2) / np.mean((result - truth)[mask] ** 2))


def best_blur(counts, mask, truth):
    def blur(width):
        total, weight = (
            ndimage.gaussian_filter(a * ~mask, width, axes=(-2, -1)) for a in (counts, 1.0)
        )
        return total / weight

    return min(map(blur, (1.5, 2, 3, 4, 6)), key=lambda fill: np.mean((fill - truth)[mask] ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize("kind", ["a wide square", "4% known"])
def test_a_lattice_is_continued(scattered, kind, noise):
    mask = scattered(Y.shape, 0.96) if "%" in kind else (abs(Y - 64) < 30) & (abs(X - 64) < 30)
    image = LATTICE + np.random.default_rng(0).normal(0, noise, Y.shape)
    assert (complete(image, mask) - LATTICE)[mask].std() < 0.35 * LATTICE.std()


def test_an_edge_is_carried_across_a_wide_hole():
    truth, mask = 100 * np.tanh((Y - 0.3 * X - 45) / 1.5), np.hypot(Y - 64, X - 64) < 22
    assert gain(complete(truth, mask), inpaint_biharmonic(truth, mask), truth, mask) > 3


@pytest.mark.slow
@pytest.mark.parametrize("colour", [False, True])
def test_a_dim_scan_beats_the_best_blur(scattered, colour):
    scene = data.astronaut()[30:158, 160:288].transpose(2, 0, 1)[: 3 if colour else 1]
    rate = 0.5 + ndimage.gaussian_filter(scene / 17, (0, 1, 1))
    counts = np.random.default_rng(0).poisson(rate).astype(np.float32)
    mask = np.broadcast_to(scattered(Y.shape, 0.75), rate.shape)
    assert (
        gain(complete(counts, mask, channel_axis=0), best_blur(counts, mask, rate), rate, mask) > 0
    )


def spectra(side, bands, rng):
    maps = ndimage.gaussian_filter(rng.normal(size=(3, side, side)), (0, 2.5, 2.5))
    peaks = 1 / (1 + ((np.arange(bands)[:, None] - bands * rng.random(3)) / 5) ** 2)
    return np.tensordot(peaks, (maps / maps.std() + 1).clip(0), 1)


@pytest.mark.slow
@pytest.mark.parametrize("whole_spectra", [False, True])
def test_a_dim_cube_beats_the_best_blur(scattered, whole_spectra):
    rng = np.random.default_rng(0)
    rate = 1 + 4 * spectra(40, 60, rng)
    mask = np.broadcast_to(scattered(rate.shape[whole_spectra:], 0.75), rate.shape)
    counts = rng.poisson(rate).astype(np.float32)
    assert (
        gain(complete(counts, mask, channel_axis=0), best_blur(counts, mask, rate), rate, mask) > 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("whole_spectra", [False, True])
def test_the_weak_bands_of_a_small_map_are_not_behind_interpolation(scattered, whole_spectra):
    rng = np.random.default_rng(0)
    cube = 100 * spectra(20, 300, rng) + rng.normal(0, 3, (300, 20, 20))
    mask = np.broadcast_to(scattered(cube.shape[whole_spectra:], 0.9), cube.shape)
    result = complete(cube, mask, channel_axis=0)
    gains = [
        gain(result[b], inpaint_biharmonic(cube[b], mask[b].copy()), cube[b], mask[b])
        for b in np.argsort(cube.std(axis=(1, 2)))[:150:10]
    ]
    assert min(gains) > 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scattered", "grid"])
@pytest.mark.parametrize("width", [2, 6])
def test_a_blurred_field_with_no_noise_is_not_behind_interpolation(scattered, width, kind):
    truth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=Y.shape), width)
    mask = scattered(Y.shape, 0.8) if kind == "scattered" else (Y % 2 + X % 2) > 0
    assert gain(complete(truth, mask), inpaint_biharmonic(truth, mask), truth, mask) > 0


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.8])
@pytest.mark.parametrize("rate", [0.1, 0.5, 3])
def test_few_counts_keep_their_sum(scattered, rate, share, dtype):
    counts, mask = np.random.default_rng(1).poisson(rate, Y.shape), scattered(Y.shape, share)
    filled = complete(counts.astype(dtype), mask, preset="fast")[mask]
    assert filled.mean() == pytest.approx(counts[~mask].mean(), rel=0.1)


def test_bright_rings_dig_no_pits_in_a_gap():
    rng, radius = np.random.default_rng(0), np.hypot(Y - 200, X - 190)
    rate = 50 + sum(5000 * np.exp(-((radius - ring) ** 2) / 2) for ring in (170, 205))
    gap = abs(Y - 64) <= 8
    result = complete(rng.poisson(rate).astype("i4"), gap)
    assert result[gap].min() >= 20
    assert np.median(result[gap & (rate < 51)]) == pytest.approx(50, rel=0.06)


def test_a_lone_bright_object_grows_no_wedge_into_a_gap():
    rng = np.random.default_rng(0)
    head = 330 * np.exp(-(np.hypot((Y - 76) / 1.1, (X - 40) / 1.3) ** 1.5) / 45)
    truth = np.minimum(rng.poisson(4 * (5 + head)) / 4, 255)
    gap = abs(Y - 63) <= 8
    assert gain(complete(truth, gap), inpaint_biharmonic(truth, gap), truth, gap) > -1.5
