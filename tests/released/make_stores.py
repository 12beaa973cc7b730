"""How the files in stores/ were made: run with commit 041bbd0 installed. Never make them again."""

import os
import pickle
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from napari_marlow.tiling.axes import Axis
from napari_marlow.tiling.job import Job
from napari_marlow.tiling.store import write

from napari_marlow import ErrorEstimate, Settings, complete_to_zarr

STORES = Path(__file__).with_name("stores").resolve()
OPTIONS = {"preset": "fast", "tile_size": 32, "return_uncertainty": True}


def stop(done, total):
    if done > 0.55 * total:
        raise InterruptedError


def main():
    y, x = np.mgrid[:64, :160]
    image = (1000 + 300 * np.sin(y / 7) * np.cos(x / 9) + 2 * x).astype("uint16")
    # The hole is wider than a tile with its halo, and the last column of tiles is clean.
    mask = (y >= 6) & (y < 58) & (x >= 8) & (x < 100)
    mask[3, 120] = mask[60, 110] = True
    image[mask] = 0
    np.savez_compressed(STORES / "input.npz", image=image, mask=mask)
    kept = Settings(patch_size=6, mu=np.inf), ErrorEstimate(1.0, 2.0, 30.0)
    (STORES / "objects.pickle").write_bytes(pickle.dumps(kept))

    for ending in (".zarr", ".ome.zarr"):
        complete_to_zarr(image, mask, f"finished{ending}", **OPTIONS)
        for name, source in (("stopped", image), ("stopped-lazy", da.from_array(image, 50))):
            with suppress(InterruptedError):
                complete_to_zarr(source, mask, f"{name}{ending}", progress=stop, **OPTIONS)
    # As the widget describes the axes of a layer.
    axes = [Axis("Energy", 2, "electron_volt"), *(Axis(n, 0.5, "micrometer", 3) for n in "yx")]
    with suppress(InterruptedError):
        write(Job.create(image[None], mask, **OPTIONS), "layer.ome.zarr", progress=stop, axes=axes)
    for store in list(Path().iterdir()):
        shutil.make_archive(STORES / store.name, "zip", store)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        os.chdir(folder)
        main()
