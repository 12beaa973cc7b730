"""How stores/0.2/ was made: run with commit d615c14 installed. Never make it again."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import tifffile
from skimage import data

from napari_marlow import complete, complete_to_zarr
from napari_marlow.cli.main import run

STORES = Path(__file__).with_name("stores").resolve() / "0.2"
OPTIONS = {"preset": "fast", "tile_size": 32, "return_uncertainty": True}


def stop(done, total):
    if done > 0.55 * total:
        raise InterruptedError


def make_stores(image, mask, ignore):
    options = OPTIONS | {"ignore": ignore}
    for ending in (".zarr", ".ome.zarr"):
        complete_to_zarr(image, mask, f"finished{ending}", **options)
        for name, source in (("stopped", image), ("stopped-lazy", da.from_array(image, 50))):
            with suppress(InterruptedError):
                complete_to_zarr(source, mask, f"{name}{ending}", progress=stop, **options)
    for name, more in (
        ("denoised", {"denoise": True}),
        ("drawn", {"match_noise": True, "seed": 7}),
    ):
        with suppress(InterruptedError):
            complete_to_zarr(image, mask, f"{name}.zarr", progress=stop, **options, **more)
    for store in list(Path().iterdir()):
        shutil.make_archive(STORES / store.name, "zip", store)


def make_paper_results():
    """scikit-image's camera (CC0) and astronaut (NASA, public domain), with the 'paper' preset."""
    grey, colour = data.camera()[100:132, 200:232].astype("f4"), data.astronaut()[80:104, 170:194]
    grey[9, 9], grey[:, 0] = 5000, 0
    arrays = {}
    for name, image in (("grey", grey), ("colour", colour.astype("f4"))):
        mask = np.random.default_rng(0).random(image.shape) < 0.6
        mask[9, 9] = False
        axis = -1 if image.ndim == 3 else None
        arrays[f"{name}_input"] = np.where(mask, np.nan, image)
        arrays[name] = complete(image, mask, channel_axis=axis, preset="paper")
    np.savez_compressed(STORES / "paper.npz", **arrays)


def main():
    STORES.mkdir()
    y, x = np.mgrid[:64, :160]
    image = (1000 + 300 * np.sin(y / 7) * np.cos(x / 9) + 2 * x).astype("uint16")
    mask, ignore = (np.hypot(y - 30, x - 40) < 6) | (y == 50) & (x < 128), x + y < 12
    image[mask] = 0
    np.savez_compressed(STORES / "input.npz", image=image, mask=mask, ignore=ignore)
    make_stores(image, mask, ignore)
    tifffile.imwrite("scan.tif", image)
    run(["complete", "scan.tif", "--missing-value", "0", "--preset", "fast", "-o", "results/"])
    for file in ("scan.tif", "results/scan.tif"):
        shutil.copy(file, STORES / file.replace("/", "-"))
    make_paper_results()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        os.chdir(folder)
        main()
