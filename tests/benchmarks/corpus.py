"""The default preset on many real images, clean and with flaws, as Markdown tables.

python tests/benchmarks/corpus.py FOLDER [margins] [bars]

FOLDER holds grey TIFF files of 256 x 256 pixels. In sorted order, every third one and the last are
held out of tuning. A margin is in dB on the missing values, over the best of harmonic and
biharmonic inpainting and, for whole rows and columns, linear and cubic interpolation.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import tifffile
from cases import holes, scattered
from scipy import interpolate, ndimage, sparse
from skimage.restoration import inpaint_biharmonic

from napari_marlow import complete

SIDE = 160
Y, X = np.indices((SIDE, SIDE))


def masks(seed):
    y, x = np.random.default_rng(seed).integers(50, 110, 2)
    return {
        "pixels": scattered(Y.shape, 0.02, seed),
        "columns": np.isin(X, [21, 50, 51, 83, 110, 111, 139]),
        "dust": holes(Y.shape, seed) | holes(Y.shape, seed + 100),
        "gaps": (abs(Y - y) <= 8) | (abs(X - x) <= 3),
        "holes": np.hypot(Y % 80 - 40, X % 80 - 40) <= 17,
        "80%": scattered(Y.shape, 0.8, seed),
        "rows": (Y % 2 == 1) & (Y < SIDE - 1),
    }


def flaws(image, seed):
    """Each flaw's name, where it lies, and its value. No mask covers it."""
    low, span = image.min(), np.ptp(image)
    hot = scattered(Y.shape, 0.003, seed + 7)
    yield "hot", hot | np.roll(hot & (Y % 2 == 0), 1, axis=1), low + 20 * span
    yield "border", (X + Y // 8 < 24) | (Y > 148), low - 3 * span
    letters = (abs(Y - 135) <= 4) & (X > 110) & (X < 140) & (X % 3 == 0)
    yield "caption", letters | (abs(Y - 145) <= 1) & (X > 100) & (X < 150), low + 5 * span


def peers(image, mask):
    scale = np.ptp(image[~mask])
    known = np.where(mask, 0, image / scale)
    yield inpaint_biharmonic(known, mask) * scale
    step = sparse.diags([-1.0, 1.0], [0, 1], shape=(SIDE - 1, SIDE))
    laplace = sparse.kronsum(step.T @ step, step.T @ step).tocsr()[mask.ravel()]
    known[mask] = sparse.linalg.spsolve(laplace[:, mask.ravel()].tocsc(), -laplace @ known.ravel())
    yield known * scale
    for axis in (0, 1):
        lost = mask.all(axis=1 - axis)
        for order in (1, 3) if lost.sum() * SIDE == mask.sum() else ():
            at, kept = np.flatnonzero(~lost), np.compress(~lost, image, axis)
            yield interpolate.make_interp_spline(at, kept, order, axis=axis)(np.arange(SIDE))


def margin(image, mask, scored):
    fills = complete(np.where(mask, 0, image), mask), *peers(image, mask)
    ours, *others = (np.mean((fill - image)[scored] ** 2) for fill in fills)
    return 10 * np.log10(min(others) / ours)


def margins(images):
    found = defaultdict(lambda: ({}, {}))
    for seed, (name, is_held_out, image) in enumerate(images):
        for kind, mask in masks(seed).items():
            found[kind][is_held_out][name] = margin(image, mask, mask)
            if kind in ("pixels", "dust", "80%") and seed % 2 == 0:
                for flaw, where, value in flaws(image, seed):
                    scored = mask & ~ndimage.maximum_filter(where, 5)
                    result = margin(np.where(where, value, image), mask & ~where, scored)
                    found[flaw][is_held_out][f"{name}, {kind}"] = result
    print("| Loss | Tuning: mean | Worst | Held out: mean | Worst |\n|---|---|---|---|---|")
    for kind, groups in found.items():
        cells = [
            f"{np.mean([*g.values()]):+.2f} | {min(g.values()):+.2f} ({min(g, key=g.get)})"
            for g in groups
        ]
        print(f"| {kind} | {' | '.join(cells)} |")


def bars(images):
    print("| Loss | All values | Worst image | At peaks and edges |\n|---|---|---|---|")
    for kind in ("pixels", "dust", "holes", "80%"):
        every, peaks = [], []
        for seed, (_, _, image) in enumerate(images):
            mask = masks(seed)[kind]
            result, std = complete(np.where(mask, 0, image), mask, return_uncertainty=True)
            contrast = ndimage.morphological_gradient(result, 3)[mask]
            every.append((np.abs(result - image) <= 1.96 * std)[mask])
            peaks.append(every[-1][contrast >= np.quantile(contrast, 0.97)])
        shares = np.hstack(every).mean(), min(map(np.mean, every)), np.hstack(peaks).mean()
        print(f"| {kind} | {' | '.join(f'{share:.0%}' for share in shares)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tables", nargs="*", default=["margins", "bars"])
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.glob("*.tif"))
    crop = np.s_[48 : 48 + SIDE, 48 : 48 + SIDE]
    images = [
        (path.stem, n % 3 == 2 or path == paths[-1], tifffile.imread(path)[crop].astype(float))
        for n, path in enumerate(paths)
    ]
    for table in arguments.tables:
        {"margins": margins, "bars": bars}[table](images)


if __name__ == "__main__":
    main()
