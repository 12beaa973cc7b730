"""The plan's table, as docs/method.md gives it."""

import itertools
from dataclasses import fields

import numpy as np
import pytest

from napari_marlow.core.estimators import METHODS
from napari_marlow.core.plan import Description, Estimator, plan, revisits_thin_gaps
from napari_marlow.core.settings import PRESETS, Options, Settings

SCAN = {"share": 0.8, "density": 0.8, "depth": 3, "noise_share": 0.1}
DUST = {"share": 0.05, "density": 0.2, "depth": 4, "noise_share": 0.1}
HOLE = DUST | {"depth": 17, "holes": True}
ROWS = {"grid": True, "lines": True, "share": 0.5, "density": 0.5}
STACK = DUST | {"planes": 8, "shared_mask": False}
FIELD = "gaussian_field {} field_blend"

TABLE = [
    ({"thin": True}, {}, "local_ar"),
    ({"thin": True, "lines": True}, {}, "cubic local_ar | cubic local_ar cubic"),
    ({"thin": True}, {"match_noise": True}, "local_ar"),
    ({"thin": True, "partial_spectra": True}, {}, "band_regression"),
    ({"thin": True, "partial_spectra": True}, {"preset": "best"}, "band_regression"),
    ({"thin": True, "partial_spectra": True}, {"denoise": True}, ""),
    ({"lines": True}, {"preset": "best"}, "patch_groups | patch_groups cubic"),
    (SCAN, {}, FIELD.format("patch_groups")),
    (SCAN, {"denoise": True}, FIELD.format("patch_groups") + " denoising"),
    (SCAN, {"preset": "paper"}, "linear patch_groups"),
    (SCAN | {"noise_share": 0.7}, {}, "denoised_field noisy_groups"),
    (SCAN | {"shared_mask": False, "channels": 3}, {}, "joint_patches patch_groups"),
    (DUST, {}, FIELD.format("dust_groups")),
    (DUST, {"preset": "best"}, FIELD.format("patch_groups")),
    (DUST | {"depth": 6}, {}, FIELD.format("ridges dust_groups")),
    (HOLE, {}, FIELD.format("multiscale ridges patch_groups")),
    (HOLE | {"wide_range": True}, {}, "logarithm ridges"),
    (ROWS, {}, "kriging patch_groups | kriging | kriging cubic"),
    (ROWS | {"band_limited": True}, {}, "kriging cubic"),
    (ROWS | {"lines": False}, {}, "patch_groups | kriging"),
    (ROWS | {"lines": False, "featureless": True}, {}, "kriging"),
    ({"tiny": True}, {}, "kriging"),
    (STACK, {}, "nearest_planes joint_patches patch_groups"),
    (STACK | {"still": True}, {}, "nearest_planes joint_patches patch_groups | plane_regression"),
    ({"partial_spectra": True}, {}, "spectral_regression"),
    ({"empty_spectra": True}, {}, "principal_components"),
    (
        {"partial_spectra": True, "empty_spectra": True},
        {},
        "spectral_regression principal_components",
    ),
]


@pytest.mark.parametrize(("facts", "options", "expected"), TABLE)
def test_each_kind_of_gap_gets_its_estimators(facts, options, expected):
    candidates = plan(Description(**facts), Options(**options))
    assert " | ".join(" ".join(chain) for chain in candidates) == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, False),
        ({"preset": "fast", "match_noise": True}, False),
        ({"preset": "best"}, True),
        ({"settings": Settings(iterations=3)}, True),
        ({"denoise": True}, True),
    ],
)
def test_only_some_options_take_thin_gaps_on_to_the_patch_groups(options, expected):
    assert revisits_thin_gaps(Options(**options)) == expected


@pytest.mark.parametrize("preset", PRESETS)
def test_any_gap_that_is_not_thin_gets_estimators_that_exist(preset):
    rng = np.random.default_rng(0)
    flags = [each.name for each in fields(Description) if each.type is bool and each.name != "thin"]
    for base, denoise, _ in itertools.product([SCAN, DUST, HOLE, STACK], [False, True], range(40)):
        facts = Description(**base | {name: rng.random() < 0.25 for name in flags})
        candidates = plan(facts, Options(preset, denoise=denoise))
        assert candidates
        assert all(chain and set(chain) <= set(METHODS) for chain in candidates)
    assert set(Estimator) - set(METHODS) == {Estimator.SPLINE, Estimator.MOSAIC}
