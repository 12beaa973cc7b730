"""Memory, graph size and worker scaling of `complete_to_zarr`.

    python tests/benchmarks/scale.py [memory] [gigapixel] [graph] [workers] [--shrink 8]

Each measurement runs in a fresh process. The gigapixel one needs 4 GB in the temporary folder.
"""

import argparse
import math
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import zarr

from napari_marlow import complete, complete_to_zarr

CHUNK = 512


def make_slide(folder, side, damaged):
    """A noisy uint16 image and its mask on disk. A share of its chunks has specks of dust."""
    layout = {"shape": (side, side), "chunks": (CHUNK, CHUNK)}
    image = zarr.create_array(folder / "image.zarr", dtype="uint16", **layout)
    mask = zarr.create_array(folder / "mask.zarr", dtype=bool, **layout)
    rng = np.random.default_rng(0)
    for number, place in enumerate(np.ndindex(image.cdata_shape)):
        y, x = np.ogrid[tuple(slice(i * CHUNK, min((i + 1) * CHUNK, side)) for i in place)]
        block = 9000 + 3000 * np.sin(y / 11) * np.cos(x / 17)
        image.blocks[place] = (block + rng.normal(0, 50, block.shape)).astype("uint16")
        if number % round(1 / damaged) == 0:
            dust = np.zeros(block.shape, bool)
            for row, column in rng.integers(0, block.shape, (5, 2)):
                dust[row : row + 6, column : column + 6] = True
            mask.blocks[place] = dust
    return image, mask


def warm_up():
    """Load the kernels, so that no timing includes them."""
    image = np.random.default_rng(0).random((64, 64))
    complete(image, image < 0.1)
    complete(image, image < 0.01)


def stream(image, mask, path, through_dask):
    """Seconds, and peak resident bytes of the whole process."""
    process, finished, sizes = psutil.Process(), threading.Event(), []

    def watch():
        while not finished.wait(0.01):
            sizes.append(process.memory_info().rss)

    if through_dask:
        image, mask = da.from_zarr(image) + 1, da.from_zarr(mask)  # Not a mere view of a store.
    warm_up()
    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    complete_to_zarr(image, mask, path, overwrite=True)
    finished.set()
    return time.perf_counter() - start, max(sizes)


def fresh(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def memory(folder, shrink):
    sides = [round(4096 * math.sqrt(times) / shrink) for times in (1, 10)]
    slides = [make_slide(folder / str(side), side, damaged=0.25) for side in sides]
    for kind in ("zarr", "dask"):
        small, large = (fresh(stream, *s, folder / "out.zarr", kind == "dask") for s in slides)
        print(
            f"memory, {kind} input: {small[1] / 1e6:.0f} MB in {small[0]:.1f} s at {sides[0]}², "
            f"{large[1] / 1e6:.0f} MB in {large[0]:.1f} s at {sides[1]}², "
            f"ratio {large[1] / small[1]:.2f}"
        )


def gigapixel(folder, shrink):
    side = 32768 // shrink
    slide = make_slide(folder, side, damaged=0.05)
    seconds, peak = fresh(stream, *slide, folder / "out.ome.zarr", False)
    print(f"gigapixel: {side}² to OME-Zarr in {seconds:.0f} s and {peak / 1e6:.0f} MB")


def graph(folder, shrink):
    shape = (400 // shrink * CHUNK, 250 // shrink * CHUNK)
    stored = zarr.create_array(folder / "a.zarr", shape=shape, chunks=(CHUNK, CHUNK), dtype="f4")
    for kind, image in (("zarr", stored), ("dask", da.from_zarr(stored) + 1)):
        start = time.perf_counter()
        result = complete(image)
        built = time.perf_counter()
        result[:8, :8].compute()
        print(
            f"graph, {kind} input: {result.npartitions:,} tiles built in {built - start:.1f} s, "
            f"a corner computed in {time.perf_counter() - built:.1f} s"
        )


def workers(folder, shrink):
    from distributed import Client, LocalCluster

    side = 2048 // shrink
    image, _ = make_slide(folder, side, damaged=1)
    mask = zarr.array(np.random.default_rng(0).random(image.shape) < 0.5, store=folder / "m.zarr")
    seconds = []
    for count in (1, 2):
        local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=count, **local) as cluster, Client(cluster) as client:
            client.gather(
                [client.submit(warm_up, workers=w, pure=False) for w in client.nthreads()]
            )
            start = time.perf_counter()
            complete_to_zarr(image, mask, folder / f"{count}.zarr", tile_size=side // 4)
            seconds.append(time.perf_counter() - start)
    one, two = seconds
    print(f"workers, {side}² half missing: one {one:.1f} s, two {two:.1f} s, {one / two:.2f} times")


def main():
    parts = {part.__name__: part for part in (memory, gigapixel, graph, workers)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--shrink", type=int, default=1, help="divide each side, for a quick look")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    fresh(warm_up)  # Compiling takes memory too.
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), arguments.shrink)


if __name__ == "__main__":
    main()
