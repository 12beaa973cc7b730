"""What always holds for `find_defects`, tried on seeded random images."""

import subprocess
import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

from napari_marlow import find_defects
from napari_marlow.defects import search
from napari_marlow.defects.finders.network import WEIGHTS

DTYPES = ["u1", ">i2", "u8", "f2", ">f4", "f8", "g"]
SHAPES = [
    ((70, 50), {}),
    ((40, 44, 3), {"channel_axis": -1}),
    ((30, 11, 34), {"stack_axis": 1}),
    ((2, 2, 36, 30), {}),
    ((14, 3, 26, 28), {"channel_axis": 0, "stack_axis": 1}),
    ((1, 40), {}),
    ((3, 5), {}),
]


def random_case(seed):
    rng = np.random.default_rng(seed)
    shape, axes = SHAPES[seed % len(SHAPES)]
    image = rng.poisson(40, shape) + (rng.random(shape) < 0.004) * rng.integers(10, 150, shape)
    return image.astype(DTYPES[seed % len(DTYPES)], order=rng.choice(["C", "F"])), axes, rng


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(search, "SIDES", (32,))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(7))
def test_labels_depend_on_no_chunking_scheduler_or_dtype(seed, small_tiles):
    image, axes, rng = random_case(seed)
    image.flags.writeable = False
    labels = find_defects(image, **axes)
    assert (type(labels), labels.shape, labels.dtype) == (np.ndarray, image.shape, np.uint8)
    assert labels.any() == (image.size > 15)
    chunks = tuple(int(rng.integers(n // 3, n)) + 1 for n in image.shape)
    assert np.array_equal(find_defects(da.from_array(image, chunks), **axes).compute(), labels)
    with dask.config.set(scheduler="synchronous"):
        stored = zarr.create_array({}, data=image.astype("f4"), chunks=chunks)
        assert np.array_equal(find_defects(stored, **axes).compute(), labels)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_units_do_not_matter(seed):
    image, axes, _ = random_case(seed)
    labels, image = find_defects(image, **axes), image.astype(float)
    for other in (image * 1e-30, image * 1e200, image / 7 - 1e6):
        assert np.count_nonzero(find_defects(other, **axes) != labels) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_higher_sensitivity_finds_all_that_a_lower_one_does(seed):
    image, axes, _ = random_case(seed)
    low, usual, high = (find_defects(image, **axes, sensitivity=s) > 0 for s in (0.1, 1, 8))
    assert (low <= usual).all()
    assert (usual <= high).all()
    assert low.sum() < high.sum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(7))
def test_what_is_ignored_or_missing_is_neither_labelled_nor_used(seed):
    image, axes, rng = random_case(seed)
    ignore = rng.random(image.shape) < 0.1
    ignore[..., :2] = image.shape[-1] > 3
    labels = find_defects(image, **axes, ignore=ignore)
    assert not labels[ignore].any()
    for other in (
        np.where(ignore, rng.choice([np.nan, np.inf]), image),
        np.ma.array(image, mask=ignore),
    ):
        assert np.array_equal(find_defects(other, **axes), labels)


@pytest.mark.parametrize("value", [0, np.nan, 1e308])
@pytest.mark.parametrize("axes", [{}, {"channel_axis": 0}])
def test_a_blank_image_has_no_defects(value, axes):
    assert not find_defects(np.full((12, 30, 30), value), **axes).any()


def test_a_pixel_at_the_limit_of_its_dtype_hides_no_other(exposure):
    image = exposure(64, 64).astype(np.float32)
    image[10, 10], image[40, 40], image[50, 20] = np.finfo("f4").max, 3000, np.finfo("f4").min
    assert np.argwhere(find_defects(image)).tolist() == [[10, 10], [40, 40], [50, 20]]


def test_lines_and_tracks_cross_the_borders_of_tiles(exposure, monkeypatch):
    monkeypatch.setattr(search, "SIDES", (64,))
    clean = exposure(128, 128)
    image = clean.copy()
    image[:, 64], image[range(58, 70), range(20, 32)] = 0, 3000
    assert np.array_equal(find_defects(image) > 0, image != clean)


def test_a_lazy_result_reads_nothing_until_it_is_computed_and_then_only_nearby(
    exposure, watched, small_tiles
):
    image, reads = watched(exposure(128, 256), 32)
    labels = find_defects(image)
    assert not reads
    labels[:10, :10].compute()
    assert sorted(reads) == [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_progress_reaches_its_total_and_can_stop_the_search(exposure, stop_at):
    frames, calls = exposure(6, 32, 32), []
    find_defects(frames, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1][0] == calls[-1][1]
    with pytest.raises(InterruptedError):
        find_defects(frames, progress=stop_at(0.4))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"sensitivity": s}, "above 0") for s in (0, -1, np.nan, np.inf)),
        *(({"sensitivity": s}, "must be a number") for s in ("2", True, None)),
        ({"ignore": np.zeros((3, 3))}, "does not fit"),
        ({"stack_axis": 4}, "out of range"),
        ({"progress": 1}, "must be a function"),
    ],
)
def test_bad_arguments_are_refused_with_the_cure(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        find_defects(np.ones((8, 8)), **options)


@pytest.mark.slow
def test_the_weights_are_small_and_the_training_script_remakes_their_like(tmp_path):
    assert WEIGHTS.stat().st_size < 200_000
    script = Path(__file__).parents[2] / "training" / "train.py"
    words = ["--share", "0.003", "-o", tmp_path / "new.npz"]
    subprocess.run([sys.executable, script, *words], check=True)
    with np.load(WEIGHTS) as old, np.load(tmp_path / "new.npz") as new:
        assert {k: v.shape for k, v in new.items()} == {k: v.shape for k, v in old.items()}
        assert all(np.isfinite(layer).all() for layer in new.values())
