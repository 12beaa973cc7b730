"""Seeded random tiles of awkward shapes, values and masks, through every step of the core."""

import subprocess
import sys

import numpy as np
import pytest

from napari_marlow.core.pipeline import complete_tile
from napari_marlow.core.settings import Options, Settings
from napari_marlow.core.tile import Tile


def awkward_tile(rng):
    shape = [rng.choice(n) for n in ([1, 1, 2, 4], [1, 2, 3, 5, 17], [1, 2, 7, 30], [1, 3, 26, 33])]
    values = [
        lambda: rng.normal(size=shape),
        lambda: rng.standard_cauchy(shape) ** 3,
        lambda: 1e300 * rng.normal(size=shape).cumsum(3),
        lambda: 1e-300 * (rng.random(shape) < 0.02),
        lambda: rng.integers(-128, 128, shape, np.int8),
        lambda: rng.integers(0, 2**64, shape, np.uint64),
        lambda: np.float16(65000) * (rng.random(shape) < 0.5),
        lambda: np.float32(3e38) * rng.uniform(-1, 1, shape).astype(np.float32),
    ][rng.integers(8)]()
    missing = np.zeros(shape, bool)
    for _ in range(rng.integers(1, 3)):
        missing |= rng.random([n if rng.random() < 0.7 else 1 for n in shape]) < rng.random()
    missing.flat[rng.integers(missing.size)] = False
    return values, missing


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(36))
def test_any_tile_gets_finite_values_and_bars_with_the_same_bits_on_any_threads(seed):
    rng = np.random.default_rng(seed)
    values, missing = awkward_tile(rng)
    preset = "paper" if seed % 5 == 0 and values.shape[1] < 5 else "fast"
    noise = {"denoise": seed % 3 == 1, "match_noise": seed % 3 == 2}
    options = Options(preset, Settings(iterations=2), uncertainty=seed % 2 == 0, **noise)
    done = complete_tile(Tile(values, missing), options)
    result, std = done.values, done.std
    assert result.dtype == values.dtype
    assert np.isfinite(result).all()
    assert options.denoise or np.array_equal(result[~missing], values[~missing])
    if options.uncertainty:
        assert np.isfinite(std).all()
    else:
        again = complete_tile(Tile(values, missing), options, threads=3).values
        np.testing.assert_array_equal(result, again)


def test_a_patch_too_large_for_the_paper_preset_is_refused():
    with pytest.raises(ValueError, match="allows up to 18"):
        Options("paper", Settings(patch_size=20)).check_channels(3)


@pytest.mark.slow
def test_each_compilation_is_announced_and_a_later_process_starts_from_the_cache(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = (
        "import numpy as np; from napari_marlow.core.spline import interpolate;"
        "from napari_marlow.core.screen.plateaus import enclosed_gaps;"
        "mask = np.eye(4, dtype=bool); interpolate(np.ones((4, 4)), mask);"
        "enclosed_gaps(mask, mask, mask)"
    )
    first, second = (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert [line.split(".")[0] for line in first.stderr.splitlines()] == [
        "Compiling MARLow's interpolation",
        "Compiling MARLow's check for hot pixels",
    ]
    assert second.stderr == ""
