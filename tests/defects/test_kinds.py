"""Each kind of defect is found, and the real signal that looks most like it is left."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import draw

from napari_marlow import complete, find_defects
from napari_marlow.defects.finders import filters
from napari_marlow.defects.label_codes import sentence

Y, X = np.indices((160, 160))


def points(rng, width, count=80):
    light = np.zeros(Y.shape)
    light[tuple(rng.integers(160, size=(2, count)))] = 10 ** rng.uniform(2.5, 5, count)
    return ndimage.gaussian_filter(light, width)


def rings(rng):
    radius, angle = np.hypot(Y - 230, X + 40), np.arctan2(Y - 230, X + 40)
    light = np.full(Y.shape, 80.0)
    for ring in (150, 190, 205, 250):
        grains = np.interp(angle, np.linspace(-np.pi, 0, 600), rng.lognormal(0, 1, 600))
        light += 3000 * grains * np.exp(-((radius - ring) ** 2) / 0.8)
    return light


SIGNALS = {
    "stars": lambda rng: 20 + points(rng, 0.6),
    "molecules": lambda rng: 2 + points(rng, 1.2) / 30,
    "atoms": lambda rng: 20 + 300 * (np.cos(Y * np.pi / 6) * np.cos(X * np.pi / 6)) ** 4,
    "bragg spots": lambda rng: (
        5 + ndimage.gaussian_filter(1e4 * ((Y % 19 == 7) & (X % 23 == 5)), 0.6)
    ),
    "powder rings": rings,
    "sky lines": lambda rng: (
        30 + ndimage.gaussian_filter(900.0 * np.isin(X, [20, 61, 70, 130]), 0.9)
    ),
    "edges": lambda rng: 100 + 900.0 * (X > 70) + 500.0 * (abs(Y - 80) < 20),
    "rare photons": lambda rng: np.full(Y.shape, 0.002),
    "photons": lambda rng: 0.5 * (X / 160) ** 2,
}


@pytest.mark.parametrize("name", SIGNALS)
def test_real_signal_survives(name):
    rng = np.random.default_rng(0)
    assert find_defects(rng.poisson(SIGNALS[name](rng))).mean() <= 2e-4


def test_photons_survive_a_gain_an_offset_and_read_noise():
    rng = np.random.default_rng(0)
    photons = rng.poisson(0.03, Y.shape)
    assert not find_defects(100.5 + 37.2 * photons).any()
    assert find_defects(rng.normal(100 + rng.gamma(photons, 300), 10)).mean() <= 2e-4


def test_pixels_clusters_and_tracks_get_label_1_even_among_stars(exposure):
    rng = np.random.default_rng(1)
    clean = exposure(160, 160) + rng.poisson(points(rng, 1, 20) / 10)
    image = clean.copy()
    image[tuple(rng.integers(160, size=(2, 30)))] += 2000
    image[50, 50] = image[0, 0] = 0
    image[100:102, 30:32] += 1500
    image[draw.line(20, 100, 34, 109)] += 1200
    assert np.array_equal(find_defects(image), image != clean)


def test_lines_and_scars_get_label_2_and_are_repaired(exposure):
    clean = exposure(160, 160)
    image = clean.copy()
    image[:, 40:42] = 0
    image[100] += 150
    image[60:62, 70:131] += 400
    labels, bad = find_defects(image), image != clean
    assert (labels[bad] == 2).mean() > 0.99
    assert np.count_nonzero(labels[~bad]) <= 4
    before, after = (
        np.square(x - clean.astype(float)).sum() for x in (image, complete(image, labels))
    )
    assert after < before / 100


def test_a_lone_hot_pixel_on_a_flat_image_is_found_and_a_lone_photon_is_not():
    image = np.zeros((40, 40), np.uint16)
    image[7, 9] = 1
    assert not find_defects(image).any()
    image[20, 30] = 4000
    assert np.argwhere(find_defects(image)).tolist() == [[20, 30]]


def test_spikes_are_found_at_any_band(cube):
    image = cube.copy()
    image[0, 3, 3] += 400
    image[20:23, 10, 0] += 600
    image[57:, 27, 27] += 300
    image[40, 15, 15] = 0
    assert np.array_equal(find_defects(image, channel_axis=0), image != cube)


@pytest.mark.parametrize("where", ["everywhere", "a spot", "scattered pixels", "one pixel"])
def test_a_narrow_real_peak_stays(cube, where):
    rng, amount, width = np.random.default_rng(0), np.zeros(cube.shape[1:]), 0.3
    if where == "everywhere":
        amount[:] = rng.uniform(0.7, 1, amount.shape)
    elif where == "scattered pixels":
        amount[2::7, 3::7] = 1
    else:
        amount[12, 12] = 1
        amount, width = (
            (ndimage.gaussian_filter(6 * amount, 1), 0.3) if "spot" in where else (amount, 1)
        )
    line = np.exp(-0.5 * ((np.arange(60) - 52) / width) ** 2)
    peak = rng.poisson(900 * line[:, None, None] * amount)
    assert not find_defects(cube + peak, channel_axis=0)[peak > 0].any()


def test_in_a_cube_dead_spectra_tracks_and_dead_columns_are_found_and_a_small_object_is_not(cube):
    cube[:, 20, 20] *= 3
    image = cube.copy()
    image[:, 5, 5] = 0
    image[30][draw.line(8, 12, 14, 17)] += 2000
    image[44, :, 9] = 0
    assert np.array_equal(find_defects(image, channel_axis=0) > 0, image != cube)


@pytest.mark.parametrize("axes", [{}, {"stack_axis": 0}])
def test_weak_fixed_faults_get_label_3_in_every_frame_and_a_passing_ray_does_not(exposure, axes):
    frames = exposure(24, 48, 48)
    frames[:, [10, 30], [12, 35]] += 70
    frames[5, 20, 20] += 5000
    assert not find_defects(frames[0]).any()
    labels = find_defects(frames, **axes)
    assert np.argwhere((labels == 3).all(axis=0)).tolist() == [[10, 12], [30, 35]]
    assert np.argwhere(labels % 3).tolist() == [[5, 20, 20]]


def test_still_beads_are_no_fixed_faults():
    rng = np.random.default_rng(0)
    light = 50 + points(rng, 0.8)[:64, :64] / 20
    assert not find_defects(rng.poisson(light, (16, 64, 64)), stack_axis=0).any()


def test_the_bad_pixels_of_a_4d_scan_of_few_counts_are_found():
    rate = 0.05 + 1.5 * np.exp(-((Y[:32, :32] - 16) ** 2 + (X[:32, :32] - 16) ** 2) / 60)
    rate[15, 17], rate[4, 25] = 0, 0.8
    labels = find_defects(np.random.default_rng(0).poisson(rate, (12, 14, 32, 32)).astype("u1"))
    assert np.argwhere(labels.all(axis=(0, 1))).tolist() == [[4, 25], [15, 17]]
    assert (labels % 3).mean() < 2e-4


def test_a_faint_point_that_the_next_planes_support_is_left(exposure):
    stack = exposure(9, 48, 48).astype(float)
    stack[3:6, 20, 20] += [100, 170, 100]
    assert find_defects(stack[4])[20, 20]
    assert not find_defects(stack, stack_axis=0)[4, 20, 20]


@pytest.mark.parametrize("size", [(1, 5, 5), (11, 1, 1), (1, 21, 1), (3, 3, 3)])
def test_the_kernels_agree_with_scipy(size):
    rng = np.random.default_rng(0)
    values, weights = rng.random((12, 23, 31), np.float32), rng.random((12, *size[1:]))
    assert np.array_equal(
        filters.median(values, size), ndimage.median_filter(values, size, mode="mirror")
    )
    pairs = zip(values, weights, strict=True)
    expected = [ndimage.correlate(*pair, mode="mirror") for pair in pairs]
    assert np.allclose(filters.correlate(values, weights), expected)
    footprint = np.zeros([2 * side - 1 for side in size], bool)
    footprint[::2, ::2, ::2] = True
    assert np.array_equal(
        filters.median(values, size, 2),
        ndimage.median_filter(values, footprint=footprint, mode="mirror"),
    )


def test_the_sentence_counts_each_kind():
    assert sentence([9, 0, 0, 0]) == "Found no defects."
    assert sentence([9, 0, 1, 0]) == "Found 1 defective value (bad lines or blank frames)."
    assert sentence([9, 1200, 30, 4]) == (
        "Found 1,234 defective values (hot pixels, cosmic rays or spikes: 1,200; bad lines or "
        "blank frames: 30; fixed faults of the detector: 4)."
    )
