"""Maps of classes and flaws outside the mask are pointed out, and ordinary images are not."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

from napari_marlow.accuracy.suitability import looks_like_classes
from napari_marlow.io import formats
from napari_marlow.job.job import Job

RNG = np.random.default_rng(0)
Y, X = np.indices((128, 128))
GRAINS = np.argmin([np.hypot(Y - y, X - x) for y, x in RNG.uniform(0, 128, (30, 2))], axis=0)
SMOOTH = ndimage.gaussian_filter(RNG.normal(size=Y.shape), 25)


@pytest.mark.parametrize("share", [0.02, 0.6])
@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (GRAINS % 4, True),
        (255 * (GRAINS % 2), True),
        (RNG.random(30)[GRAINS], True),
        (data.camera()[:128, :128], False),
        (data.cell()[200:328, 200:328], False),
        (RNG.poisson(0.1, Y.shape), False),
        (np.rint(20 * SMOOTH / np.ptp(SMOOTH)), False),
        (np.where(X > 100, data.gravel()[:128, :128], 0), False),
        (np.ones(Y.shape), False),
    ],
    ids=["classes", "binary", "grains", "sky", "cell", "photons", "coarse", "padded", "constant"],
)
def test_only_flat_regions_look_like_classes(speckle, image, expected, share):
    assert looks_like_classes(Job.create(image, speckle(Y.shape, share))) is expected


def test_the_command_warns_of_a_map_of_classes(complete):
    tifffile.imwrite("a.tif", np.where(Y == 40, 0, 1 + GRAINS % 4).astype("u1"))
    complete("a.tif", "b.tif", "--missing-value", "0")
    assert "values between the classes" in complete.notes


@pytest.mark.parametrize(("count", "is_advised"), [(19, False), (20, True)])
def test_the_command_suggests_finding_defects_if_many_were_screened(
    complete, scene, tmp_path, count, is_advised
):
    image = np.where(Y == 3, 0, scene(128, 128)).astype("u2")
    image[10 + 5 * np.arange(count), 10 + 37 * np.arange(count) % 100] = 60_000
    tifffile.imwrite("a.tif", image)
    complete("a.tif", "b.tif", "--missing-value", "0")
    assert ("--find-defects" in complete.notes) is is_advised
    record = formats.read(tmp_path / "b.tif", None).record
    assert record["values_screened"] == count
    assert "local_ar" in record["estimators"]
