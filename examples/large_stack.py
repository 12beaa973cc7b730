"""Find and fill the defects of a stack that is larger than memory, on a local dask cluster.

    python examples/large_stack.py

By default the stack has 1.8 GB, and the worker may use 1.5 GB. The stack is simulated into
stack.zarr, so that nothing needs downloading: open your own store instead. The result is written
to repaired.ome.zarr. Both are in the current folder, and need 4 GB of disk together. If the run is
stopped, start it again, and it resumes.
"""

import argparse
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import zarr
from distributed import LocalCluster

from napari_marlow import complete_to_zarr, find_defects

AXES = {"stack_axis": 0, "channel_axis": 1}


def simulate(frames, side):
    """Return a lazy time-lapse of (frames, 2 channels, side, side), with a few hot pixels."""
    shape, chunks = (frames, 2, side, side), (1, 2, 512, 512)
    time, channel, y, x = da.meshgrid(
        *(da.arange(n, chunks=c, dtype="f8") for n, c in zip(shape, chunks, strict=True)),
        indexing="ij",
        sparse=True,
    )
    cells = 500 + 300 * np.sin(y / 19 + time / 9) * np.cos(x / 23 + channel)
    noise = 8 * da.random.default_rng(0).standard_normal(shape, chunks=chunks, dtype="f8")
    is_hot = (y == side // 3) & (x == 5 * time + 20) | (y == 2 * side // 3) & (x == side // 2)
    return da.where(is_hot, 4000.0, cells + noise)


def stored(name, make):
    """Return the zarr array of this name, and first write it if no earlier run has."""
    if not Path(name).exists():
        make().to_zarr("unfinished.zarr", overwrite=True)
        Path("unfinished.zarr").rename(name)
    return zarr.open_array(name, mode="r")


def repair(stack, memory):
    """Search the stack and fill it, and return the path of the result."""
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        # By default a worker on Linux returns all freed memory at once, which slows the search.
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}),
        LocalCluster(n_workers=1, threads_per_worker=2, memory_limit=memory, **local) as cluster,
        cluster.get_client(),
    ):
        # Stored labels can be looked at, and a resumed run need not search again.
        labels = stored("defects.zarr", lambda: find_defects(stack, **AXES))
        result = complete_to_zarr(stack, labels, "repaired.ome.zarr", preset="fast", **AXES)
        print(f"The brightest value is now {float(da.from_zarr(result).max()):.0f}, and was 4000.")
    return Path("repaired.ome.zarr")


def show(path):
    """Open the result in napari, which reads only what is on screen."""
    import napari

    viewer = napari.Viewer()
    viewer.open(path, plugin="napari-marlow")
    napari.run()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=48)
    parser.add_argument("--side", type=int, default=1536, help="in pixels")
    parser.add_argument("--memory", default="1.5GB", help="the most that the worker may use")
    parser.add_argument("--no-viewer", action="store_true")
    options = parser.parse_args()
    stack = stored("stack.zarr", lambda: simulate(options.frames, options.side))
    print(f"The stack has {stack.nbytes / 1e9:.2g} GB, and the worker may use {options.memory}.")
    path = repair(stack, options.memory)
    if not options.no_viewer:
        show(path)
