"""Spectra, profiles and strips, however long."""

import dask.array as da
import numpy as np
import pytest

from napari_marlow import complete, complete_to_zarr, estimate_error

WAVE = np.sin(np.arange(1600) / 30)
LOST = np.random.default_rng(0).random(1600) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1600,), (1, 1600), (1600, 1), (2, 1600), (1600, 5), (7, 1600)])
def test_a_line_longer_than_a_tile_is_filled(shape):
    truth, mask = (
        np.resize(x, sorted(shape)).T if shape[0] > 9 else np.resize(x, shape) for x in (WAVE, LOST)
    )
    result = complete(np.where(mask, np.nan, truth), preset="fast")
    assert result.shape == shape
    assert np.abs(result - truth).max() < 0.05


@pytest.mark.parametrize("shape", [(1600,), (1600, 1)])
@pytest.mark.parametrize("preset", ["fast", "paper"])
def test_a_gap_across_several_tiles_is_bridged(shape, preset):
    truth, mask = np.linspace(0, 9, 1600).reshape(shape), np.zeros(shape, bool)
    mask[300:1100] = True
    assert np.abs(complete(truth, mask, tile_size=200, preset=preset) - truth).max() < 0.5


@pytest.mark.slow
def test_a_noisy_spectrum_beats_linear_interpolation_within_its_bars():
    peaks = 500 + 3000 / (1 + ((np.arange(1600) % 400 - 200) / 12) ** 2)
    spectrum, at = np.random.default_rng(1).poisson(peaks), np.arange(1600)
    result, std = complete(spectrum, LOST, return_uncertainty=True)
    plain = np.interp(at, at[~LOST], spectrum[~LOST])
    assert np.std(result - spectrum) < np.std(plain - spectrum)
    assert np.mean((abs(result - spectrum) <= 1.96 * std)[LOST]) > 0.88
    assert 0.6 < estimate_error(spectrum, LOST).rmse / np.std((result - spectrum)[LOST]) < 1.6


def test_a_spike_beside_a_gap_in_a_spectrum_is_not_used():
    spectrum = 100 * WAVE + np.random.default_rng(1).normal(0, 1, 1600)
    spiky = spectrum + 5000 * (np.roll(LOST, 1) & ~LOST & (np.arange(1600) % 7 == 0))
    assert np.abs(complete(spiky, LOST) - spectrum)[LOST].max() < 6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_one_axis_gives_what_one_row_gives(seed, tmp_path):
    rng = np.random.default_rng(seed)
    line = rng.normal(500, 9, [2, 5, 40, 700][seed % 4]).astype(["u2", "f4"][seed % 2])
    mask, ignore = rng.random((2, len(line))) < [[0.4], [0.1]]
    mask[0] = ignore[0] = False
    options = {"preset": "fast"} | [{}, {"denoise": True}, {"match_noise": True}][seed % 3]
    expected = complete(line[None], mask[None], ignore=ignore[None], **options)[0]
    assert np.array_equal(complete(line, mask, ignore=ignore, **options), expected)
    assert np.array_equal(
        complete(da.from_array(line, 33), mask, ignore=ignore, **options), expected
    )
    assert np.array_equal(
        complete_to_zarr(line, mask, tmp_path, ignore=ignore, **options), expected
    )


def test_what_needs_a_plane_refuses_one_axis(tmp_path):
    with pytest.raises(ValueError, match=r"at least 2.*\.zarr"):
        complete_to_zarr(WAVE, LOST, tmp_path / "a.ome.zarr")
