"""The work of the patch groups follows what is still moving."""

from dataclasses import replace

import numpy as np
import pytest
from skimage import data

from napari_marlow import complete
from napari_marlow.core.groups import loop
from napari_marlow.core.presets import PARAMETERS


@pytest.fixture
def fill(monkeypatch, psnr, scattered):
    """Returns the count of groups that a fill visits, and its PSNR."""
    counts, group_patches = [], loop.group_patches

    def counted(image, trust, corners, references, *rest):
        counts.append(len(references))
        return group_patches(image, trust, corners, references, *rest)

    def run(truth, share):
        counts.clear()
        result = complete(truth, scattered(truth.shape, share))
        return sum(counts), psnr(result, truth)

    monkeypatch.setattr(loop, "group_patches", counted)
    return run


@pytest.mark.slow
def test_areas_that_have_settled_are_left_out_at_no_cost_in_quality(fill, monkeypatch):
    truth = data.camera()[40:200, 100:260]
    visits, quality = fill(truth, 0.8)
    monkeypatch.setitem(PARAMETERS, "balanced", replace(PARAMETERS["balanced"], settled=0))
    all_visits, full_quality = fill(truth, 0.8)
    assert visits < 0.75 * all_visits
    assert quality > full_quality - 0.15


def test_the_work_grows_with_the_share_that_is_missing(fill):
    truth = data.camera()[100:228, 180:308]
    visits = np.array([fill(truth, share)[0] for share in (0.19, 0.22, 0.44)])
    assert visits[0] == 0
    assert visits[1] < visits[2] < 3 * visits[1]
