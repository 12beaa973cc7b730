"""Finding and filling, beside the usual finders. Needs the "benchmark" extra.

python tests/benchmarks/defects.py [quality] [speed]

No image here was used to train the networks, or to choose a constant.
"""

import sys
import time
from collections import defaultdict

import astroscrappy
import numpy as np
from scipy import ndimage
from skimage import color, data, draw

from napari_marlow import complete, find_defects

IMAGES = ("moon", "coins", "retina", "gravel", "clock", "text", "rocket", "cell")


def truth_of(name):
    """The middle 256x256, as 8-bit grey levels."""
    image = getattr(data, name)()
    image = 255 * color.rgb2gray(image) if image.ndim == 3 else image
    top, left = (max(length - 256, 0) // 2 for length in image.shape)
    return np.rint(image[top : top + 256, left : left + 256]).astype(np.float32)


def damaged(truth, kind, rng):
    """Heights run from a fifth of the image's range to twice it, and half that for lines."""
    image, (rows, columns) = truth.copy(), truth.shape
    heights = np.ptp(np.percentile(truth, [0.1, 99.9])) * 2 * 10 ** -rng.random(130)
    if kind == "pixels":
        at = rng.choice(truth.size, 160, replace=False)
        image.flat[at[:130]] += heights
        image.flat[at[130:]] = truth.min()
    if kind == "tracks":
        for height in heights[:20]:
            start = rng.integers(12, np.subtract(truth.shape, 12))
            line = draw.line(*start, *(start + rng.integers(-9, 10, 2)))
            image[line] += height * rng.uniform(0.6, 1, len(line[0]))
    if kind == "lines":
        at = 8 * rng.choice(np.arange(1, rows // 8 - 1), 9, replace=False)
        image[:, at[0]] = image[:, at[1] : at[1] + 2] = truth.min()
        image[at[2]] += heights[0] / 2
        for row, height in zip(at[3:], heights[1:7], strict=True):
            left = rng.integers(columns - 90)
            image[row : row + rng.integers(1, 3), left : left + rng.integers(25, 90)] += height / 2
    return image


def usual_median(image, truth):
    """As ImageJ's Remove Outliers is set at first: radius 2, threshold 50, bright ones."""
    median = ndimage.median_filter(image, 5)
    return np.where(image - median > 50, median, image)


def tuned_median(image, truth):
    """With the window and the threshold that are best for this case, which needs the truth."""
    results = []
    for side in (3, 5):
        median = ndimage.median_filter(image, side)
        distance = np.abs(image - median).ravel()
        order = np.argsort(-distance)
        saved = (np.square(image - truth) - np.square(median - truth)).ravel()[order]
        threshold = distance[order[np.argmax(np.cumsum(saved, dtype=float))]]
        results.append(np.where(np.abs(image - median) >= threshold, median, image))
    return min(results, key=lambda result: np.square(result - truth).sum())


METHODS = {
    "Median, usual": usual_median,
    "astroscrappy": lambda image, truth: astroscrappy.detect_cosmics(image)[1],
    "Median, tuned on the truth": tuned_median,
    "MARLow": lambda image, truth: complete(image, find_defects(image)),
}


def quality():
    gains, changed = defaultdict(list), defaultdict(list)
    for truth in map(truth_of, IMAGES):
        rng = np.random.default_rng(0)
        for kind in ("pixels", "tracks", "lines"):
            image = damaged(truth, kind, rng)
            for name, method in METHODS.items():
                errors = [np.square(each - truth).sum() for each in (image, method(image, truth))]
                gains[name, kind].append(10 * np.log10(errors[0] / errors[1]))
        for name, method in METHODS.items():
            changed[name].append(np.mean(method(truth, truth) != truth))
    print(
        "| Method | Pixels | Tracks | Lines | Most changed in a clean image |\n" + "|---" * 5 + "|"
    )
    for name in METHODS:
        cells = [f"{np.mean(v):.1f} ({min(v):.1f})" for (n, _), v in gains.items() if n == name]
        clean = "" if "truth" in name else f"{max(changed[name]):.3%}"
        print("|", " | ".join([name, *cells, clean]), "|")
    print(
        "Changed by MARLow:",
        dict(zip(IMAGES, np.round(changed["MARLow"], 5).tolist(), strict=True)),
    )


def speed():
    rng = np.random.default_rng(0)
    quarters = [np.resize(damaged(truth_of(n), "pixels", rng), (256, 256)) for n in IMAGES * 2]
    image = np.block([quarters[row : row + 4] for row in range(0, 16, 4)])
    jobs = {"1024x1024": image, "16 frames of 256x256": np.stack(quarters)}
    jobs["256 frames of 64x64"] = image.reshape(16, 64, 16, 64).swapaxes(1, 2).reshape(-1, 64, 64)
    jobs["A cube of 64 bands of 128x128"] = rng.poisson(image[:128, :128] + 1, (64, 128, 128))
    for name, job in jobs.items():
        ratios, axis = [], 0 if "cube" in name else None
        for _ in range(4):
            start = time.perf_counter()
            find_defects(job, channel_axis=axis)
            middle = time.perf_counter()
            ndimage.median_filter(job, 5, axes=(-2, -1))
            ratios.append((middle - start) / (time.perf_counter() - middle))
        print(f"{name}: {middle - start:.2f} s, {np.median(ratios[1:]):.2f} 5x5 median filters")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("quality", "speed"):
        {"quality": quality, "speed": speed}[part]()
