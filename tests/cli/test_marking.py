"""What the command leaves alone, and what it does about noise."""

import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_marlow.cli.main import run
from napari_marlow.io.masks import values as masks
from napari_marlow.job.layout import Layout

Y, X = np.indices((48, 48))
COLLAR = X < 10 + Y // 4
STRIPES = (Y % 16 // 3 == 2) & ~COLLAR
SCENE = (1000 + 300 * np.sin(Y / 7) * np.cos(X / 9)).astype(np.int16)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("collar", "words"),
    [
        (0, "--missing-value 0 --max-width 4"),
        (-9999, "--missing-value 0 --ignore-value -9999"),
        (7, "--missing-value 0 --ignore collar.png"),
        (-9999, "--missing-value -9999 --missing-value 0 --max-width 3"),
    ],
)
def test_stripes_are_filled_and_the_collar_is_left(complete, collar, words):
    np.save("in.npy", np.where(COLLAR, collar, SCENE * ~STRIPES).astype(np.int16))
    Image.fromarray(COLLAR).save("collar.png")
    complete("in.npy", "out.npy", *words.split())
    result = np.load("out.npy")
    assert (result[COLLAR] == collar).all()
    assert np.abs(result - SCENE)[STRIPES & (X > 24)].max() < 60


@pytest.mark.parametrize("words", ["--max-width 4", "--ignore-value nan --missing-value 0"])
def test_a_collar_of_nan_is_left(complete, words):
    np.save(
        "in.npy", np.where(COLLAR, np.nan, np.where(STRIPES, 0 if "0" in words else np.nan, SCENE))
    )
    complete("in.npy", "out.npy", *words.split())
    left = np.isnan(np.load("out.npy"))
    assert left[COLLAR].all()
    assert not left[:, 25:].any()


@pytest.mark.parametrize("width", [1, 2, 5, 30, 1000])
def test_wide_gaps_are_the_same_in_any_chunks(width):
    gaps, layout = (COLLAR | STRIPES)[None], Layout((3, 48, 48), None, None)
    wide = masks.wider_than(gaps, width, layout)
    assert np.array_equal(masks.wider_than(da.from_array(gaps, 7), width, layout), wide)
    assert (wide & STRIPES & (X > 30)).any() == (width < 3)


def test_the_ignore_file_is_never_overwritten(refused):
    np.save("in.npy", SCENE * 1.0)
    np.save("collar.npy", COLLAR)
    assert "would change" in refused(
        "in.npy", "collar.npy", "--ignore", "collar.npy", "--overwrite"
    )


def test_denoising_needs_no_mask_and_is_on_record(complete):
    noisy = np.random.default_rng(0).normal(SCENE, 50).astype(np.int16)
    np.save("in.npy", noisy)
    assert "denoised the measured ones" in complete("in.npy", "out.zarr", "--denoise")
    with open("out.zarr/zarr.json") as file:
        assert json.load(file)["attributes"]["marlow"]["record"]["denoise"] is True
    assert (da.from_zarr("out.zarr").compute() - SCENE).std() < 25


def test_denoising_leaves_opacity(complete):
    pixels = np.random.default_rng(0).integers(256, size=(32, 32, 4), dtype=np.uint8)
    Image.fromarray(pixels).save("in.png")
    complete("in.png", "out.tif", "--denoise")
    same = tifffile.imread("out.tif") == pixels
    assert same.all(axis=(0, 1)).tolist() == [False, False, False, True]


def test_the_seed_picks_the_draw(complete):
    np.save("in.npy", np.where(STRIPES, np.nan, np.random.default_rng(0).normal(SCENE, 50)))
    for name, seed in zip("abc", "112", strict=True):
        assert f"seed {seed}" in complete("in.npy", f"{name}.npy", "--match-noise", "--seed", seed)
    assert np.array_equal(np.load("a.npy"), np.load("b.npy"))
    assert not np.array_equal(np.load("a.npy"), np.load("c.npy"))


@pytest.mark.parametrize("words", ["--denoise --match-noise", "--seed 3", "--max-width 0"])
def test_flags_that_make_no_sense_are_refused(capsys, words):
    with pytest.raises(SystemExit):
        run(["complete", "in.npy", "-o", "out.npy", *words.split()])
    assert words.split()[0] in capsys.readouterr().err.splitlines()[-1]
