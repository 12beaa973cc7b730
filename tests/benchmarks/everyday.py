"""A camera's ordinary defects, beside the usual quick tools. Needs the "benchmark" extra.

python tests/benchmarks/everyday.py [table] [scaling]

Gains are in dB over the missing values, and times are medians of ratios within one run.
"""

import sys
import time
import tracemalloc
import warnings

import cv2
import numpy as np
from astropy.convolution import Gaussian2DKernel, interpolate_replace_nans
from cases import holes, scattered
from hard import error, grey
from skimage.restoration import inpaint_biharmonic

from napari_marlow import complete

ROUNDS = 5


def mosaic():
    """One megapixel, of four images that no constant was chosen with."""

    def quarter(name):
        image = grey(name)[-512:, :512]
        image = np.pad(image, [(0, 512 - length) for length in image.shape], "reflect")
        return 1000 + 100 * (image - image.mean()) / image.std()

    return np.block(
        [[quarter("hubble_deep_field"), quarter("coffee")], [quarter("gravel"), quarter("coins")]]
    )


def frames(image, count):
    corners = np.random.default_rng(0).integers(len(image) - 128, size=(count, 2))
    return np.stack([image[y : y + 128, x : x + 128] for y, x in corners])


def jobs():
    image = mosaic()
    yield "0.1% of pixels", image, scattered(image.shape, 0.001)
    yield "1% of pixels", image, scattered(image.shape, 0.01)
    yield "Four dead columns", image, np.isin(np.indices(image.shape)[1], [100, 400, 401, 900])
    yield "Dust", image, holes(image.shape)
    yield "200 frames of 128×128", frames(image, 200), scattered((128, 128), 0.002)


def frame_by_frame(fill):
    return lambda image, mask: np.reshape(
        [fill(each, mask) for each in image.reshape(-1, *mask.shape)], image.shape
    )


def telea(plane, mask):
    return cv2.inpaint(plane, mask.view(np.uint8), 3, cv2.INPAINT_TELEA)


def astropy(plane, mask):
    """With the narrowest of these kernels that closes every gap."""
    for width in (1, 3):
        with warnings.catch_warnings(action="ignore"):
            filled = interpolate_replace_nans(
                np.where(mask, np.nan, plane), Gaussian2DKernel(width), boundary="extend"
            )
        if np.isfinite(filled).all():
            break
    return filled


METHODS = {
    "Biharmonic": frame_by_frame(inpaint_biharmonic),
    "MARLow": complete,
    "Telea": frame_by_frame(telea),
    "astropy": frame_by_frame(astropy),
}


def timed(method, image, mask):
    start = time.perf_counter()
    result = method(image, mask)
    return time.perf_counter() - start, result


def table():
    print("| Defects | " + " | ".join(METHODS) + " |\n" + "|---" * (len(METHODS) + 1) + "|")
    for name, truth, mask in jobs():
        damaged, where = np.where(mask, 0, truth), np.broadcast_to(mask, truth.shape)
        errors = [error(method(damaged, mask), truth, where) for method in METHODS.values()]
        times = np.array(
            [[timed(m, damaged, mask)[0] for m in METHODS.values()] for _ in range(ROUNDS)]
        )
        ratios = np.median(times / times[:, :1], axis=0)
        cells = [f"{errors[0] - e:+.1f} dB, {r:.2g}×" for e, r in zip(errors, ratios, strict=True)]
        print(
            f"| {name} | {np.median(times[:, 0]):.2f} s | " + " | ".join(cells[1:]) + " |",
            flush=True,
        )


def scaling():
    def cost(image, share):
        mask = scattered(image.shape[-2:], share)
        seconds = min(timed(complete, image, mask)[0] for _ in range(3))
        tracemalloc.start()
        complete(image, mask)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    image = mosaic()
    pairs = {
        "pixels": (image, np.tile(image, (2, 5)), 0.01),
        "frames": (frames(image, 200), frames(image, 2000), 0.002),
    }
    for name, (small, large, share) in pairs.items():
        seconds, memory = cost(large, share) / cost(small, share)
        print(f"ten times the {name}: {seconds:.1f} times the time, {memory:.1f} times the memory")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("table", "scaling"):
        {"table": table, "scaling": scaling}[part]()
