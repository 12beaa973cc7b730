import numpy as np
import pytest

from napari_marlow.job.grid import WINDOW_VALUES
from napari_marlow.job.job import Job


def grid_of(*shape, **options):
    return Job.create(np.broadcast_to(np.uint8(0), shape), **options).grid


@pytest.mark.parametrize(
    ("shape", "options", "tile"),
    [
        ((4096, 4096), {}, (512, 512)),
        ((4096, 4096, 3), {"channel_axis": -1}, (512, 512, 3)),
        ((520, 1030), {}, (520, 352)),
        ((256, 256, 200), {"channel_axis": -1}, (256, 256, 200)),
        ((1000, 1024, 1024), {"stack_axis": 0}, (16, 256, 256)),
        ((7, 100, 100), {}, (1, 100, 100)),
        ((100, 30), {"tile_size": 48}, (48, 30)),
    ],
)
def test_tiles_follow_the_image_and_leave_no_sliver(shape, options, tile):
    assert grid_of(*shape, **options).tile_shape == tile


@pytest.mark.parametrize("stack_axis", [None, 0])
def test_tiles_shrink_as_bands_grow(stack_axis):
    bands = (3, 31, 100, 200, 700, 2000)
    grids = [grid_of(40, n, 1500, 1500, channel_axis=1, stack_axis=stack_axis) for n in bands]
    assert max(grid.window_values for grid in grids) <= 1.25 * WINDOW_VALUES
    assert grids[-1].tile_shape[-1] <= 64 < grids[0].tile_shape[-1]


def test_every_value_lies_in_exactly_one_tile():
    grid = grid_of(2, 37, 45, 3, 50, channel_axis=3, stack_axis=2, tile_size=16)
    seen = np.zeros(grid.layout.shape, int)
    for tile in range(grid.count):
        seen[grid.layout.box(grid.region(tile))] += 1
    assert (seen == 1).all()
