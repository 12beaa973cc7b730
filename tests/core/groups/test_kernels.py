"""Each kernel against a plain NumPy statement of its equation."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_marlow.core.estimators.spectral.patch_model import PatchModel
from napari_marlow.core.geometry import reference_grid
from napari_marlow.core.groups.aggregation import sum_patches
from napari_marlow.core.groups.conditioning import Evidence, condition_groups
from napari_marlow.core.groups.grouping import group_patches, similarity_weights
from napari_marlow.core.groups.low_rank import shrink_groups
from napari_marlow.core.native.simd import pad
from napari_marlow.core.spline import TENSION, interpolate

SHAPES = [(1, 8), (1, 11), (3, 5), (2, 3)]  # channels, patch size


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def scene(rng, layers, side=30):
    field = ndimage.gaussian_filter(rng.normal(size=(layers, side, side)), 1)
    return (50 * field / field.std() + rng.normal(size=field.shape)).astype(np.float32)


def random_groups(rng, size, count):
    groups = rng.integers(30 - size + 1, size=(3, count, 3))
    groups[..., 0] = 0
    return groups


def cube_of(image, group, size):
    """(patches, channels, size, size)"""
    return np.array([image[:, y : y + size, x : x + size] for _, y, x in group], float)


@pytest.mark.parametrize(("size", "radius", "reach"), [(8, 5, 0), (3, 20, 0), (5, 4, 1)])
def test_a_group_holds_the_nearest_patches_in_order(rng, size, radius, reach):
    image = scene(rng, 3)
    trust = rng.choice(np.float32([0.5, 1]), image.shape)
    patches = sliding_window_view(image, (size, size), axis=(1, 2))
    corners = patches.shape[:3]
    references = np.array([[1, 10, 11], [0, 0, 0], [2, 30 - size, 30 - size]])
    groups, distances = group_patches(
        pad(image), pad(trust), corners, references, np.array([0]), size, radius, reach, 12
    )
    for (z, y, x), group, found in zip(references, groups, distances, strict=True):
        weight = trust[z, y : y + size, x : x + size]
        distance = (((patches - patches[z, y, x]) * weight) ** 2).sum(axis=(3, 4))
        window = []
        for at, each_way, length in zip((z, y, x), (reach, radius, radius), corners, strict=True):
            first = max(0, min(at - each_way, length - 1 - 2 * each_way))
            window.append(slice(first, first + 2 * each_way + 1))
        np.testing.assert_allclose(found, np.sort(distance[tuple(window)], None)[:12], 1e-4)
        np.testing.assert_allclose(found, distance[tuple(group.T)], 1e-4)
        assert tuple(group[0]) == (z, y, x)


def test_a_short_group_gives_its_repeats_no_weight(rng):
    image = pad(scene(rng, 1, side=5))
    groups, distances = group_patches(
        image, np.ones_like(image), (1, 2, 2), np.array([[0, 0, 0]]), np.array([0]), 4, 9, 0, 6
    )
    assert len({tuple(corner) for corner in groups[0]}) == 4
    assert (similarity_weights(distances)[0] > 0).tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize("iteration", range(4))
def test_the_reference_grid_reaches_both_edges_with_no_gap(iteration):
    rows = np.unique(reference_grid((1, 41, 7), (1, 6, 6), iteration)[:, 1])
    assert (rows[0], rows[-1]) == (0, 40)
    assert np.diff(rows).max() <= 6


def multiplanar_prediction(channel, group, size, alpha):
    """T(Y)φ with φ = (ŶᵀŶ + α²I)⁻¹ŶᵀX, as (patches, size, size)."""
    rimmed = cube_of(np.pad(channel, 1, "reflect")[None], group, size + 2)[:, 0]
    mean = rimmed.mean(axis=0)
    cube = (rimmed - mean)[:, 1:-1, 1:-1]
    rimmed = np.pad(rimmed - mean, ((1, 1), (0, 0), (0, 0)), "reflect")
    support = sliding_window_view(rimmed, (3, 3, 3)).reshape(-1, 27)
    support = np.delete(support, 13, axis=1)
    phi = np.linalg.solve(support.T @ support + alpha**2 * np.eye(26), support.T @ cube.ravel())
    return (support @ phi).reshape(cube.shape) + mean[1:-1, 1:-1]


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "size"), SHAPES)
@pytest.mark.parametrize(("ar_share", "tau"), [(1, 1e-3), (0, 150), (1 / 11, 60)])
def test_the_published_step_is_ridge_regression_then_shrinkage(rng, channels, size, ar_share, tau):
    image, groups = scene(rng, channels), random_groups(rng, size, 21)
    changes = shrink_groups(pad(image), groups, np.arange(channels), size, ar_share, 30.0, tau)
    for group, change in zip(groups, changes, strict=True):
        cube = cube_of(image, group, size)
        predicted = np.stack([multiplanar_prediction(c, group, size, 30) for c in image], 1)
        blend = (ar_share * predicted + (1 - ar_share) * cube).reshape(len(cube), -1)
        u, s, vt = np.linalg.svd(blend - blend.mean(0), full_matrices=False)
        shrunk = blend.mean(0) + u * np.maximum(s - tau**2 / np.maximum(s, 1e-9), 0) @ vt
        expected = shrunk - cube.reshape(len(cube), -1)
        np.testing.assert_allclose(change[:, : expected.shape[1]], expected, atol=0.03)


def stationary(covariance, channels, size):
    c, y, x = np.indices((channels, size, size)).reshape(3, -1)
    lag = (c[:, None], c, y[:, None] - y, x[:, None] - x)
    sums = np.zeros((channels, channels, 2 * size, 2 * size))
    np.add.at(sums, lag, covariance)
    return sums[lag] / size**2


@pytest.mark.parametrize(("channels", "size"), SHAPES)
@pytest.mark.parametrize("ar_share", [0.0, 0.3])
def test_the_mask_aware_step_is_the_gaussian_posterior(rng, channels, size, ar_share):
    image, groups = scene(rng, channels), random_groups(rng, size, 21)
    known = np.where(rng.random(image.shape) < 0.45, 1, -1)
    weights = rng.dirichlet(np.full(21, 5), 3).astype(np.float32)
    noise = np.float32([9, 4, 16][:channels])
    data = image + rng.normal(0, 3, image.shape).astype(np.float32)
    noises = np.broadcast_to(noise[:, None, None], image.shape)
    evidence = Evidence(*map(pad, (image, data, known, noises)))
    changes, variances = condition_groups(
        evidence, groups, weights, np.arange(channels), size, 5, 10**9, ar_share, 0.01
    )
    for g, group in enumerate(groups):
        patches = cube_of(image, group, size).reshape(21, -1)
        m = weights[g] @ patches
        s = (patches - m).T * weights[g] @ (patches - m)
        s = (1 - ar_share) * s + ar_share * stationary(s, channels, size)
        sigma2 = np.repeat(noise + 0.01 * np.diag(s).reshape(channels, -1).mean(1), size**2)
        patches = cube_of(data, group, size).reshape(21, -1)
        for k, o in enumerate(cube_of(known, group, size).reshape(21, -1)[:5] > 0):
            gain = np.linalg.solve(s[o][:, o] + np.diag(sigma2[o]), s[o]).T
            x = m + gain @ (patches[k] - m)[o]
            variance = np.diag(s - gain @ s[o]) + sigma2
            np.testing.assert_allclose(changes[g, k, : len(o)][~o], (x - patches[k])[~o], atol=0.02)
            np.testing.assert_allclose(variances[g, k, : len(o)][~o], variance[~o], 2e-3)


@pytest.mark.parametrize(("channels", "depth", "size"), [(1, 1, 8), (2, 3, 5), (1, 1, 11)])
def test_aggregation_weighs_each_value_by_its_inverse_variance(rng, channels, depth, size):
    groups = rng.integers(2, 9, size=(4, 6, 3))
    shape = (channels, depth, size, size)
    changes, variances = np.zeros((2, 4, 3, np.prod(shape) + 8), np.float32)
    changes[..., :-8] = rng.normal(size=(4, 3, np.prod(shape)))
    variances[..., :-8] = rng.uniform(1, 5, (4, 3, np.prod(shape)))
    variances[1, 1] = 0  # a patch that was left out
    expected = np.zeros((4, channels, 20, 20, 20))
    for g, k in set(np.ndindex(4, 3)) - {(1, 1)}:
        change, weight = changes[g, k, :-8].reshape(shape), 1 / variances[g, k, :-8].reshape(shape)
        z, y, x = groups[g, k]
        terms = [weight, weight * change, weight * change**2, np.ones(shape)]
        expected[:, :, z : z + depth, y : y + size, x : x + size] += terms
    sums = sum_patches(groups, changes, variances, depth, size, channels)
    found = np.zeros_like(expected)
    found[(..., *sums.box)] = sums.values
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_interpolation_is_a_spline_in_tension(rng):
    plane, missing = scene(rng, 1)[0].astype(float), rng.random((30, 30)) < 0.7
    filled = interpolate(plane, missing, tolerance=1e-9)
    laplacian = -ndimage.laplace(filled, mode="nearest")
    force = TENSION * laplacian - ndimage.laplace(laplacian, mode="nearest")
    np.testing.assert_allclose(force[missing], 0, atol=1e-4)
    np.testing.assert_array_equal(filled[~missing], plane[~missing])


def test_the_patch_model_finds_the_gaussian_posterior(rng):
    start, missing = scene(rng, 6)[:, None], rng.random((6, 1, 30, 30)) < 0.6
    fitter = PatchModel(start, missing, rank=3, size=2, depth=1, noise=None)
    model, patches = fitter._model, fitter._sample(1)
    scores, spread, blocks = fitter._posterior(model, patches, with_spread=True)

    o = fitter._known[patches[0]].ravel()
    seen, s = np.kron(np.eye(4), model.basis)[o], model.covariance
    gain = s @ seen.T @ np.linalg.inv(seen @ s @ seen.T + np.diag(np.tile(model.noise, 4)[o]))
    np.testing.assert_allclose(scores.ravel(), gain @ fitter._spectra[patches[0]].ravel()[o], 1e-6)
    np.testing.assert_allclose(spread, s - gain @ seen @ s, atol=1e-6)
    np.testing.assert_allclose(blocks[0, 1], spread[3:6, 3:6])
