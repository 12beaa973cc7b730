"""Dense, thick, wide and stuck defects, and the warning for whatever is left."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import draw

from napari_marlow import complete, find_defects

Y, X = np.indices((128, 128))


@pytest.fixture
def rng():
    return np.random.default_rng(3)


@pytest.fixture
def warnings(caplog):
    return lambda: [text for text in caplog.messages if "Compiling" not in text]


def photons(rng, *frames):
    """Single photons, far above the read noise of an electron-multiplying camera."""
    return rng.normal(100 + rng.gamma(rng.poisson(0.04, (*frames, *Y.shape)), 300), 10)


@pytest.mark.parametrize("share", [0.02, 0.08, 0.2])
def test_dense_bad_pixels_on_a_scene_are_found(exposure, rng, share):
    bad = rng.random(Y.shape) < share
    added = bad * rng.choice([-1, 1], Y.shape) * rng.uniform(400, 4000, Y.shape)
    found = find_defects(exposure(*Y.shape) + added) > 0
    assert found[bad].mean() > 0.97
    assert found[~bad].mean() < 0.003


def test_a_dark_frame_with_a_long_tail_of_hot_pixels_is_not_taken_for_photons(rng):
    added = (rng.random(Y.shape) < 0.08) * 15 * (1 + rng.pareto(0.8, Y.shape))
    found = find_defects(np.rint(rng.normal(100 + added, 5))) > 0
    assert found[added > 60].mean() > 0.95
    assert found[added == 0].mean() < 0.005


@pytest.mark.parametrize("count", [1, 60])
def test_thick_tracks_are_found_to_their_middle(exposure, rng, count):
    added = np.zeros(Y.shape)
    for start in rng.integers(12, 114, (count, 2)):
        rows, columns = draw.line(*start, *(start + rng.integers(-9, 10, 2)))
        for down, across in np.ndindex(3, 3):
            added[rows + down, columns + across] = rng.uniform(3000, 5000, len(rows))
    found = find_defects(exposure(*Y.shape) + added) > 0
    assert found[added > 0].mean() > 0.97
    assert found[added == 0].mean() < 0.005


@pytest.mark.parametrize("width", [0.55, 0.7, 1.3])
def test_stars_survive_among_many_tracks(rng, width):
    light, added = np.full(Y.shape, 200.0), np.zeros(Y.shape)
    places = 10 + 18 * np.indices((7, 7)).reshape(2, -1)
    for row, column in (places + rng.uniform(-0.5, 0.5, places.shape)).T:
        star = np.exp(-((Y - row) ** 2 + (X - column) ** 2) / (2 * width**2))
        light += 10 ** rng.uniform(3.5, 5) * star / star.sum()
    for start in rng.integers(10, 118, (100, 2)):
        added[draw.line(*start, *(start + rng.integers(-9, 10, 2)))] += 10 ** rng.uniform(2.5, 3.7)
    found = find_defects(rng.poisson(light) + added) > 0
    assert found[added > 0].mean() > 0.95
    assert not (found & ~ndimage.maximum_filter(added > 0, 5))[tuple(places)].any()


@pytest.mark.slow
@pytest.mark.parametrize("frames", [3, 8, 40])
def test_hot_pixels_stay_in_place_and_photons_do_not(rng, frames):
    hot = rng.random(Y.shape) < 0.04
    dark = rng.normal(100 + hot * rng.uniform(50, 250, Y.shape), 5, (frames, *Y.shape))
    found = find_defects(dark, stack_axis=0)[0] == 3
    assert found[hot].mean() > 0.97
    assert found[~hot].mean() < 0.001
    assert find_defects(photons(rng, frames), stack_axis=0).mean() < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("value", [0, 400, 65535])
@pytest.mark.parametrize(
    "where", [np.s_[20, 30], np.s_[10:17, :6], np.s_[8:50, 12:45], np.s_[:, 25:40]], ids=str
)
def test_what_never_changes_is_stuck_at_any_size_and_value(exposure, where, value):
    frames, stuck = exposure(12, 64, 64), np.zeros((64, 64), bool)
    stuck[where] = True
    frames[:, stuck] = value
    assert np.array_equal((find_defects(frames) == 3).all(axis=0), stuck)


@pytest.mark.parametrize("kind", ["saturated", "dark", "a round field", "a margin"])
def test_what_never_changes_for_another_reason_is_left(rng, kind):
    radius = np.hypot(Y - 60, X - 70)
    light = {
        "saturated": 50 + 9000 * np.exp(-(radius**2) / 60),
        "dark": np.clip(radius - 20, 0, 30) ** 2 / 4,
        "a round field": 200.0 * (radius < 75),
        "a margin": 200.0 * (X > 9),
    }[kind]
    frames = np.minimum(rng.poisson(light, (12, *Y.shape)), 1000)
    assert find_defects(frames, stack_axis=0).mean() < 2e-4


@pytest.mark.slow
def test_blank_frames_are_filled_in_a_stack_and_reported_in_a_batch(exposure, rng, warnings):
    clean = rng.poisson(exposure(48, 48), (20, 48, 48))
    frames = clean.copy()
    frames[[0, 7, 8, 9]] = 0
    labels = find_defects(frames, stack_axis=0)
    assert np.array_equal(labels == 2, frames == 0)
    assert np.std(complete(frames, labels, stack_axis=0, preset="fast") - clean) < 15
    assert not warnings()
    assert not (find_defects(frames) == 2).any()
    assert "9,216 values in blank frames" in warnings()[0]


def test_frames_that_caught_no_photon_are_not_blank(rng, warnings):
    assert not find_defects(rng.poisson(0.001, (30, 32, 32)), stack_axis=0).any()
    assert not warnings()


@pytest.mark.parametrize("width", [4, 6, 9])
def test_wide_spikes_in_a_map_are_found(cube, rng, width):
    image = cube.copy()
    for band, row, column in [(0, 3, 3), (25, 14, 0), (60 - width, 20, 20)]:
        image[band : band + width, row, column] += rng.uniform(600, 900, width)
    assert np.array_equal(find_defects(image, channel_axis=0) > 0, image != cube)


def test_dense_spikes_in_a_map_are_found(cube, rng):
    hit = rng.random(cube.shape) < 0.01
    found = find_defects(cube + hit * rng.uniform(400, 3000, cube.shape), channel_axis=0) > 0
    assert found[hit].mean() > 0.95
    assert found[~hit].mean() < 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "axes"),
    [((1500,), {}), ((1, 1500), {}), ((1500, 1), {}), ((1500, 1, 1), {"channel_axis": 0})],
)
def test_a_single_spectrum_loses_its_spikes_and_keeps_its_lines(rng, shape, axes):
    lines = [9000 * np.exp(-0.5 * ((np.arange(1500) - 100.3 * w) / w) ** 2) for w in (1.2, 3, 9)]
    clean = rng.poisson(200 + sum(lines)).reshape(shape)
    spectrum, at = clean.copy(), [0, 500, 501, 502, 749, 760, 1499]
    spectrum.flat[at] += [400, 2000, 5000, 1500, 50000, 300, 900]
    labels = find_defects(spectrum, **axes)
    assert np.flatnonzero(labels).tolist() == at
    assert np.abs(complete(spectrum, labels, **axes) - clean).max() < 70


def test_outliers_that_are_left_are_reported_and_a_sensitivity_of_four_takes_them(rng, warnings):
    frame = photons(rng)
    assert find_defects(frame).mean() < 0.001
    assert "may be single photons" in warnings()[0]
    assert "sensitivity of 4" in warnings()[0]
    assert find_defects(frame, sensitivity=4)[frame > 250].mean() > 0.95
    assert len(warnings()) == 1


def test_a_lazy_search_warns_once_when_it_is_computed(rng, warnings):
    labels = find_defects(da.from_array(np.tile(photons(rng), (1, 8)), 256))
    assert not warnings()
    assert labels.max().compute(scheduler="synchronous") <= 3
    assert len(warnings()) == 1


def test_a_lone_smooth_peak_is_reported_and_a_sensitivity_of_four_takes_it(cube, warnings):
    cube[:, 9, 9] += 2000 * np.exp(-0.5 * ((np.arange(60) - 38) / 1.5) ** 2)
    assert not find_defects(cube, channel_axis=0).any()
    assert "no neighbouring spectrum shares" in warnings()[0]
    assert find_defects(cube, channel_axis=0, sensitivity=4)[36:41, 9, 9].all()


@pytest.mark.parametrize(
    ("shape", "known"), [((10, 10), 1), ((7,), 1), ((2, 9), 1), ((64, 64), 0.1)]
)
def test_too_few_values_to_judge_give_no_all_clear(rng, warnings, shape, known):
    find_defects(np.where(rng.random(shape) < known, rng.normal(size=shape), np.nan))
    assert "could not be judged" in warnings()[0]


def test_a_scene_with_stars_gives_no_warning(exposure, rng, warnings):
    stars = (rng.random(Y.shape) < 0.01) * 10 ** rng.uniform(2, 5, Y.shape)
    find_defects(exposure(*Y.shape) + rng.poisson(ndimage.gaussian_filter(stars, 0.6)))
    assert not warnings()
