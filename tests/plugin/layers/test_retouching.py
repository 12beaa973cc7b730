"""Shapes and points as masks, and results that build on earlier ones."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes

from napari_marlow import complete, complete_layer
from napari_marlow.engine.incremental import compute_incrementally
from napari_marlow.job.job import Job


def filled(mask, shape=(30, 30), **position):
    noise = np.random.default_rng(0).random(shape)
    return complete_layer(Image(noise, **position), mask, preset="fast").data != noise


def test_a_shape_counts_where_the_viewer_shows_it():
    box = Shapes([[0, 0], [2, 3]], shape_type="rectangle", scale=(4, 4), translate=(9, 19))
    marks = filled(box, scale=(2, 2))
    assert (marks[5:9, 10:16].all(), marks.sum()) == (True, 24)
    ellipse = filled(Shapes([[15, 15], [4, 8]], shape_type="ellipse"))
    assert ellipse.sum() == pytest.approx(np.pi * 32, rel=0.1)


@pytest.mark.parametrize(("width", "rows"), [(0.1, [10]), (3, [9, 10, 11])])
def test_a_line_has_its_width_and_is_never_too_thin_to_count(width, rows):
    marks = filled(Shapes([[10, -5], [10, 40]], shape_type="line", edge_width=width))
    assert np.flatnonzero(marks.all(axis=1)).tolist() == rows
    assert marks.sum() == 30 * len(rows)


def test_a_point_marks_a_disc_on_its_own_plane_or_else_on_all():
    in_stack = filled(Points([[1, 10, 10], [0, 20.2, 5.3]], size=[3, 0.2]), (2, 30, 30))
    assert (in_stack[1].sum(), np.argwhere(in_stack[0]).tolist()) == (9, [[20, 5]])
    assert filled(Points([[10, 10]], size=1), (2, 30, 30)).sum() == 2


def test_the_record_counts_each_value_once_when_a_result_is_filled_again(picture, hole):
    first = complete_layer(Image(picture), Labels(hole), preset="fast")
    second = complete_layer(first, Labels(np.roll(hole, 1, axis=0)), preset="fast")
    assert first.metadata["marlow"]["values_filled"] == 20
    assert (second.metadata["marlow"]["values_filled"], second.metadata["marlow"]["runs"]) == (
        25,
        2,
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_only_tiles_near_a_change_are_redone_and_the_bits_are_those_of_a_fresh_run(scene, seed):
    rng, image = np.random.default_rng(seed), scene(96, 480)
    mask, kept = np.zeros(image.shape, bool), None
    mask[40, 20::96] = True
    options = {"preset": "fast", "tile_size": 96, "return_uncertainty": True}
    for change in range(4):
        row, column = rng.integers((90, 470))
        if change == 2:
            image[row, column] += 50
        else:
            mask[row : row + 4, column : column + 4] = True
        kept = compute_incrementally(Job.create(image, mask, **options), kept, None)
        assert kept.redone <= (3 if change else 5)
    assert np.array_equal(kept.completed[:2], complete(image, mask, **options))
    assert np.array_equal(kept.filled, mask)
    assert compute_incrementally(Job.create(image, mask, **options), kept, None).redone == 0
    assert (
        compute_incrementally(Job.create(image, mask, **options, noise=1), kept, None).redone == 5
    )


@pytest.mark.slow
@pytest.mark.parametrize("depth", [24, 26, 30, 33])
def test_a_hole_that_draws_on_distant_tiles_is_redone_when_those_change(scene, depth):
    image, mask = scene(96, 288), np.zeros((96, 288), bool)
    mask[:, 120 - depth : 200] = True  # It runs through the first tile's halo.
    options = {"preset": "fast", "tile_size": 96}
    kept = compute_incrementally(Job.create(image, mask, **options), None, None)
    image[:, 200:] += 80
    again = compute_incrementally(Job.create(image, mask, **options), kept, None)
    assert np.array_equal(again.completed.result, complete(image, mask, **options))


def test_an_edit_of_a_result_does_not_come_back_in_the_next(scene, speckle):
    job = Job.create(scene(40, 80), speckle((40, 80), 0.02), preset="fast", tile_size=40)
    kept = compute_incrementally(job, None, None)
    first, kept.completed.result[3, 3] = kept.completed.result.copy(), -9
    again = compute_incrementally(job, kept, None)
    assert (np.array_equal(again.completed.result, first), again.redone) == (True, 1)
