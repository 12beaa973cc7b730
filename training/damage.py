"""Plant defects of many kinds in a scene, and say where they are."""

from typing import NamedTuple

import numpy as np
from scenes import between, clouds, scene
from scipy import ndimage

SIDES, SHARES = (32, 64, 128, 192, 256), (0.05, 0.1, 0.3, 0.35, 0.2)
#: The share of the examples that are dark frames.
DARK = 0.05


class Example(NamedTuple):
    image: np.ndarray
    known: np.ndarray
    spots: np.ndarray  # What pixels, clusters and tracks added, in units of the scene's roughness.
    lines: np.ndarray  # 1 in a faulty row, 2 in a faulty column
    clarity: np.ndarray  # What lines added, in those units.


def example(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.choice(SIDES, p=SHARES) + rng.integers(0, 9, 2))
    if rng.random() < DARK:
        return _dark_frame(rng, shape)
    clean = scene(rng, shape)
    clean = np.rot90(clean, rng.integers(4))
    noise = np.abs(clean - ndimage.uniform_filter(clean, 3))
    span = max(np.ptp(np.quantile(clean, [0.001, 0.999])), np.ptp(clean) / 20) or 1
    roughness = ndimage.uniform_filter(noise, 7) + 0.2 * noise.mean() + 1e-4 * span
    # Heights follow the scene's range in some images, and its noise in others.
    lowest = span * between(rng, 0.05, 0.4) if rng.random() < 0.6 else 6 * roughness.mean()
    lowest *= between(rng, 1, 30) if rng.random() < 0.25 else 1
    highest = max(
        lowest * between(rng, 1, 3) * rng.choice([1, 3, 10, 20, 20]), span * rng.choice([0, 1])
    )

    tail = between(rng, 0.5, 1.5) if rng.random() < 0.25 else None

    def heights(count=None):
        if tail:  # As dark current has: most are just above the noise, and a few far above it.
            return 3 * np.median(roughness) * np.minimum(1 + rng.pareto(tail, count), 1e4)
        return between(rng, lowest, highest, count)

    image, lines = clean.copy(), np.zeros(clean.shape, "u1")
    damaged = rng.random() > 0.22
    if damaged and rng.random() < 0.5:
        for _ in range(int(between(rng, 1, 2 + len(image) / 14))):
            turned = rng.random() < 0.5
            arrays = (image.T, clean.T, lines.T) if turned else (image, clean, lines)
            _line(rng, *arrays, 1 + turned, heights() * between(rng, 0.15, 1))
    with_lines = image.copy()
    crowding = between(rng, 4, 25) if rng.random() < 0.22 else 1  # A bad detector, or a long wait.
    for plant, chance in ((_pixels, 0.6), (_clusters, 0.25), (_tracks, 0.35), (_thick_tracks, 0.2)):
        if damaged and rng.random() < chance:
            plant(rng, image, clean, heights, crowding)
    if rng.random() < 0.12:
        image, with_lines = (np.minimum(each, clean.max()) for each in (image, with_lines))
    added = [(image - with_lines) / roughness, (with_lines - clean) / roughness]
    spots, clarity = (np.minimum(np.abs(each), 1e3).astype("f2") for each in added)
    return Example(image.astype("f4"), _known(rng, clean.shape), spots, lines, clarity)


def _dark_frame(rng, shape):
    """Read noise and hot pixels. Where those are many, a long tail tells them from photons."""
    clean = rng.normal(size=shape) + rng.choice([0, 0, 5]) * clouds(rng, shape, 40)
    share = between(rng, 1e-3, 0.25)
    if share < 0.006 and rng.random() < 0.7:
        heights = rng.uniform(0, between(rng, 12, 300), shape)
    elif rng.random() < 0.6:
        heights = between(rng, 1, 10) * rng.pareto(between(rng, 0.55, 1.3), shape)
    else:
        heights = between(rng, 1, 20) * rng.lognormal(0, rng.uniform(1.3, 2.2), shape)
    hot = rng.random(shape) < share
    hot |= np.roll(hot, 1, rng.integers(2)) & (rng.random(shape) < rng.choice([0, 0.15, 0.4]))
    added = np.minimum(hot * heights, between(rng, 300, 2e4))
    step = rng.choice([1e-4, between(rng, 0.05, 0.8)])
    image, none = np.rint((clean + added) / step).astype("f4"), np.zeros(shape, "u1")
    return Example(image, _known(rng, shape), np.minimum(added / 1.4, 1e3), none, none)


def _known(rng, shape):
    kind = rng.random()
    if kind < 0.05:
        return rng.random(shape) > between(rng, 0.01, 0.7)
    if kind < 0.08:
        return clouds(rng, shape, between(rng, 2, 20)) < 0.7
    if kind < 0.1:
        return np.broadcast_to(rng.random((shape[0], 1)) > between(rng, 0.02, 0.5), shape)
    return np.ones(shape, bool)


def _count(rng, image, least, most, crowding):
    """A crowded image has at least the most that another has."""
    share = between(rng, least, most) if crowding == 1 else most * crowding * rng.uniform(0.3, 0.8)
    return int(share * image.size) + 1


def _pixels(rng, image, clean, heights, crowding):
    count = _count(rng, image, 1e-4, 1e-2, crowding)
    at = np.unravel_index(rng.choice(image.size, count, replace=False), image.shape)
    low = min(clean.min(), rng.choice([clean.min(), 0, -rng.random()]))
    kinds = [
        image[at] + heights(count),
        np.full(count, low),
        np.full(count, clean.max() + rng.choice([0, heights()])),
        np.maximum(image[at] - heights(count), low),
        image[at] * between(rng, 0.3, 2.5, count),
        image[at] + rng.choice([-1, 1], count) * heights(count),
    ]
    shares = rng.dirichlet([1.2, 0.4, 0.15, 0.1, 0.06, 0.25])
    image[at] = np.choose(rng.choice(6, count, p=shares), kinds)


def _clusters(rng, image, clean, heights, crowding):
    dead = rng.choice([0, 0.3, 1], p=[0.5, 0.35, 0.15])
    widest = rng.choice([3, 3, 5])
    for _ in range(_count(rng, image, 3e-5, 6e-4, crowding)):
        (y, x), (high, wide) = (
            rng.integers(np.subtract(image.shape, 3)),
            rng.integers(widest, size=2),
        )
        block = image[y : y + high + 1, x : x + wide + 1]
        hit = rng.random(block.shape) < rng.choice([0.6, 1])
        if rng.random() < dead:
            block[hit] = clean.min()
        else:
            block[hit] += heights() * rng.uniform(rng.choice([0.3, 0.9]), 1, hit.sum())


def _tracks(rng, image, clean, heights, crowding):
    """Straight or curled. Each either fills whole pixels, or shares its charge among them."""
    layer, shared = np.zeros(image.shape), rng.random() < 0.5
    for _ in range(_count(rng, image, 3e-5, 4e-4, crowding)):
        length = between(rng, 2, 50 if shared else 25)
        bends = rng.normal(0, rng.choice([0, 0, 0.08]), int(4 * length))
        angles = rng.uniform(0, 7) + np.cumsum(bends)
        steps = np.c_[np.sin(angles), np.cos(angles)]
        start = rng.random(2) * image.shape
        if shared:
            path = np.repeat(start + np.cumsum(steps / 4, axis=0), 8, axis=0)
            path += rng.normal(0, rng.uniform(0.05, 0.4), path.shape)
            charge = heights() / 20 * np.repeat(rng.lognormal(0, 0.6, len(steps)), 8)
        else:
            steps = steps[::4] / np.abs(steps[::4]).max(axis=1, keepdims=True)
            path = start + np.cumsum(steps, axis=0)
            charge = heights() * rng.uniform(rng.uniform(0.3, 1), 1, len(path))
        points = np.rint(path).astype(int)
        inside = ((points >= 0) & (points < image.shape)).all(axis=1)
        np.add.at(layer, tuple(points[inside].T), charge[inside])
    if shared and rng.random() < 0.3:  # Charge that lags behind as it is read out.
        layer += rng.uniform(0.02, 0.15) * np.roll(layer, rng.choice([-1, 1]), rng.integers(2))
    image += layer


def _thick_tracks(rng, image, clean, heights, crowding):
    """Up to four pixels wide. Some have a flat top, and some taper; all end in a jump."""
    is_flat, gain = rng.random() < 0.4, between(rng, 2, 60)
    widest, ragged = between(rng, 1.3, 4), rng.choice([0, 0.15, 0.5])
    padded, (down, across) = np.zeros(np.add(image.shape, 40)), np.indices((41, 41)) - 20
    for _ in range(_count(rng, image, 3e-5, 4e-4, crowding)):
        turn, shift = np.exp(1j * rng.uniform(0, 7)), complex(*rng.random(2))
        place = (down + 1j * across - shift) * turn
        length, width = between(rng, 3, 30), rng.uniform(1, widest)
        along, aside = 2 * place.real / length, 2 * place.imag / width
        if is_flat:
            charge = 1.0 * (np.maximum(np.abs(along), np.abs(aside)) < 1)
        else:
            charge = np.exp(-rng.uniform(1, 4) * (along**2 + aside**2)) * (along**2 + aside**2 < 1)
        y, x = rng.integers(image.shape)
        grain = rng.lognormal(0, ragged, charge.shape)
        padded[y : y + 41, x : x + 41] += gain * heights() * charge * grain
    image += padded[20:-20, 20:-20]


def _line(rng, image, clean, lines, label, height):
    row, length = rng.integers(len(image)), image.shape[1]
    rows = slice(row, row + rng.choice([1, 2, 3], p=[0.65, 0.27, 0.08]))
    if (lines[max(row - 3, 0) : row + 6] == label).any():
        return
    columns, kind = slice(0, length), rng.integers(7)
    if kind < 3 or (kind < 5 and rng.random() < 0.3):
        start = rng.integers(-20, length - 16)
        columns = slice(max(start, 0), max(start + int(between(rng, 16, 250)), 16))
    old, sign = clean[rows, columns], rng.choice([1, -1], p=[0.65, 0.35])
    if kind < 3:  # A scar, level or not.
        wander = 1 + rng.choice([0, 0.3]) * np.sin(np.arange(old.shape[1]) / between(rng, 2, 30))
        new = old + sign * height * wander
    elif kind < 5:  # Dead or stuck.
        levels = [clean.min(), min(clean.min(), 0), clean.max(), rng.choice(clean.ravel())]
        new = rng.choice(levels, p=[0.5, 0.25, 0.15, 0.1])
    elif kind == 5:
        new = old + sign * height * (1 + rng.choice([0, 0.3]) * rng.normal(size=old.shape))
    else:  # A response that is too steep, too flat, or crooked.
        levels = np.linspace(clean.min(), clean.max(), 4)
        errors = rng.normal(size=4) * (rng.random(4) < 0.7) if rng.random() < 0.6 else sign * levels
        new = old + between(rng, 0.05, 0.4) * np.interp(old, levels, errors)
    image[rows, columns], lines[rows, columns] = new, label
