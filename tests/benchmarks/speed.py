"""How time and memory scale, as ratios within one run. Needs the "benchmark" extra.

python tests/benchmarks/speed.py [compile] [pixels] [cores] [masks] [bands] [cube] [stack] [kernels]
"""

import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import timeit
from collections import Counter
from pathlib import Path
from unittest import mock

import dask
import numpy as np
from cases import Case, centre, holes, scattered
from methods import marlow, timed, warm_up
from scipy import ndimage
from skimage import data
from threadpoolctl import threadpool_limits

from napari_marlow.core.groups import conditioning, grouping


def photograph(rows=256, columns=256, rate=0.8):
    truth = np.pad(centre(data.camera()), ((0, rows - 256), (0, columns - 256)), "symmetric")
    return Case("camera", truth, scattered(truth.shape, rate))


def simulated_cube(bands, side):
    rng = np.random.default_rng(0)
    spectra = ndimage.gaussian_filter1d(rng.random((bands, 6)), bands / 20, axis=0)
    amounts = ndimage.gaussian_filter(rng.random((6, side, side)), (0, 2, 2))
    truth = rng.poisson(2000 * np.tensordot(spectra, amounts, 1)).astype(np.uint16)
    return Case("cube", truth, scattered(truth.shape, 0.8), 0)


def seconds(case, repeats=3):
    return min(timed("balanced", case)[1] for _ in range(repeats))


def in_new_process(code, **variables):
    command = [sys.executable, "-c", f"from speed import *; {code}"]
    folder, environment = Path(__file__).parent, os.environ | variables
    return float(subprocess.check_output(command, cwd=folder, env=environment))


def compile_():
    with tempfile.TemporaryDirectory() as cache:
        for label in ("first use", "a later process"):
            taken = in_new_process("print(timeit.timeit(warm_up, number=1))", NUMBA_CACHE_DIR=cache)
            print(f"{label}: {taken:.1f} s")
        calls = {
            "the paper preset": "warm_up('paper')",
            "thin gaps": "seconds(photograph(rate=0.001), 1)",
        }
        for label, call in calls.items():
            code = f"print(timeit.timeit(lambda: {call}, number=1))"
            print(f"then {label}: {in_new_process(code, NUMBA_CACHE_DIR=cache):.1f} s")


def pixels():
    small, large = seconds(photograph()), seconds(photograph(512, 1280), 1)
    print(
        f"ten times the pixels: {large / small:.1f} times the time ({small:.2f} s, {large:.1f} s)"
    )


def cores():
    taken = []
    for workers in (1, 2):
        with dask.config.set(num_workers=workers):
            taken.append(seconds(photograph()))
    print(f"two cores on 256x256: {taken[0] / taken[1]:.2f} times one")


def masks():
    dense = photograph(512, 512)
    whole = seconds(dense, 1)
    shape = dense.mask.shape
    seconds(photograph(rate=0.001), 1)
    kinds = {f"{rate:.1%} scattered": scattered(shape, rate) for rate in (0.001, 0.05, 0.5)}
    for name, mask in (kinds | {"holes": holes(shape)}).items():
        print(f"{name}: {seconds(Case(name, dense.truth, mask), 1) / whole:.2g} of 80% missing")


def bands():
    taken = {count: seconds(simulated_cube(count, 64), 1) for count in (4, 20, 40, 200, 2000)}
    for few in (4, 20, 200):
        print(f"{few} to {10 * few} bands: {taken[10 * few] / taken[few]:.1f} times the time")


def cube():
    case = simulated_cube(200, 256)
    ours = seconds(case, 1)
    # Bands are independent for this peer, so every twentieth is enough to time it.
    peer = 20 * timed("biharmonic", Case("", case.truth[::20], case.mask[::20], 0))[1]
    peak = in_new_process(
        "seconds(simulated_cube(200, 256), 1); import re;"
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    print(f"256x256x200: {ours:.1f} s, {ours / peer:.2f} of biharmonic, {peak / 2**20:.2f} GiB")


def stack():
    """One map of bad pixels, on a scene that moves by a pixel or two from frame to frame."""
    pan = [data.coins()[20 + t : 276 + t, 30 + 2 * t : 286 + 2 * t] for t in range(24)]
    truth = np.random.default_rng(0).poisson(20.0 * np.array(pan))
    mask = np.broadcast_to(scattered(truth.shape[1:], 0.01), truth.shape)
    cases = Case("", truth, mask), Case("", truth, mask, stack_axis=0)
    apart, together = (seconds(case, 4) for case in cases)
    errors = [np.square(marlow(case) - truth).sum() for case in cases]
    gain = 10 * np.log10(errors[0] / errors[1])
    print(f"with stack_axis: {together / apart:.1f} times the time, {gain:+.1f} dB")


def kernels():
    """Each hot kernel's share of the time, and its useful multiply-adds a second, on one core."""
    work = Counter()
    search, condition = grouping._search, conditioning._condition_groups

    def count_search(image, trust, corners, layers, size, radius, *rest):
        work["_search"] += 2 * len(rest[-1]) * (2 * radius + 1) ** 2 * len(layers) * size**2
        search(image, trust, corners, layers, size, radius, *rest)

    def count_condition(evidence, groups, weights, layers, size, *rest):
        condition(evidence, groups, weights, layers, size, *rest)
        length, solved = len(layers) * size**2, np.count_nonzero(rest[-1][..., 0])
        covariances, solve = weights.size * length**2, (0.2 * length) ** 2 * length / 2
        work["_condition_groups"] += covariances + solved * solve

    profile = cProfile.Profile()
    with dask.config.set(scheduler="synchronous"):
        warm_up()  # Choosing a scheduler imports more of dask.
    with (
        dask.config.set(scheduler="synchronous"),
        mock.patch.object(grouping, "_search", count_search),
        mock.patch.object(conditioning, "_condition_groups", count_condition),
    ):
        _, total = profile.runcall(timed, "balanced", photograph())
    matrix = np.ones((1024, 1024), np.float32)
    with threadpool_limits(1):
        peak = 1024**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1))
    print(f"float32 matrix product: {2 * peak / 1e9:.0f} GFLOP/s")
    for (_, _, name), (_, _, own, *_) in pstats.Stats(profile).stats.items():
        if name in (*work, "_add"):
            rate = f", {2 * work[name] / own / 1e9:.0f} GFLOP/s" if name in work else ""
            print(f"{name}: {own / total:.0%} of the time{rate}")


if __name__ == "__main__":
    parts = (compile_, pixels, cores, masks, bands, cube, stack, kernels)
    by_name = {part.__name__.rstrip("_"): part for part in parts}
    warm_up()
    for name in sys.argv[1:] or by_name:
        by_name[name]()
