"""Finding and filling, beside the usual finders. Needs the "benchmark" extra.

python tests/benchmarks/defects.py [quality] [dense] [speed] [--real FOLDER]

No image of scikit-image's here was used to train the networks. FOLDER holds the real
images of corpus.py, which are taken to be clean.
"""

import argparse
import logging
import time
from collections import defaultdict
from logging.handlers import BufferingHandler
from pathlib import Path

import astroscrappy
import numpy as np
import tifffile
from scipy import ndimage
from skimage import color, data, draw

from napari_marlow import complete, find_defects

IMAGES = ("moon", "coins", "retina", "gravel", "clock", "text", "rocket", "cell")
TRACKS = [("tracks", share) for share in (0.01, 0.15, 0.3)]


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


def searched(image):
    """The finds, and whether the search warned that it left some."""
    logger, records = logging.getLogger("napari_marlow"), BufferingHandler(100)
    logger.addHandler(records)
    found = find_defects(image) > 0
    logger.removeHandler(records)
    return found, any("were left" in record.getMessage() for record in records.buffer)


def crowded(truth, kind, share, rng):
    """Bad pixels of either sign, or tracks two or three pixels wide, on a share of the image."""
    added, span = np.zeros_like(truth), np.ptp(np.percentile(truth, [0.1, 99.9]))
    if kind == "pixels":
        heights = rng.choice([-2, 2], truth.shape) * span * 10 ** -rng.random(truth.shape)
        return truth + heights * (rng.random(truth.shape) < share)
    while (added > 0).mean() < share:
        start = rng.integers(12, np.subtract(truth.shape, 15))
        rows, columns = draw.line(*start, *(start + rng.integers(-9, 10, 2)))
        height, width = 6 * span * 10 ** -rng.random(), rng.integers(2, 4)
        for down, across in np.ndindex(width, width):
            added[rows + down, columns + across] = height * rng.uniform(0.6, 1, len(rows))
    return truth + added


def dense():
    print("| Defects | Found | In the worst image | Good values flagged, at most | Warnings |")
    for kind, share in [*(("pixels", s) for s in (0.03, 0.1, 0.2, 0.3)), *TRACKS]:
        rows = []
        for truth in map(truth_of, IMAGES):
            image = crowded(truth, kind, share, np.random.default_rng(0))
            found, has_warned = searched(image)
            rows.append([found[image != truth].mean(), found[image == truth].mean(), has_warned])
        hits, false, warned = np.transpose(rows)
        cells = f"{hits.mean():.1%} | {hits.min():.1%} | {false.max():.2%} | {warned.sum():.0f}"
        print(f"| {kind.capitalize()} on {share:.0%} | {cells} |", flush=True)


def real(folder):
    results = {path.stem: searched(tifffile.imread(path)) for path in sorted(folder.glob("*.tif"))}
    counts = {name: int(found.sum()) for name, (found, _) in results.items() if found.any()}
    print(f"{sum(counts.values())} flagged: {counts}")
    print("Warned of", [name for name, (_, has_warned) in results.items() if has_warned])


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
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--real", type=Path)
    arguments, parts = parser.parse_args(), {"quality": quality, "dense": dense, "speed": speed}
    for part in arguments.parts or (() if arguments.real else parts):
        parts[part]()
    if arguments.real:
        real(arguments.real)
