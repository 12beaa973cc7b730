"""What is measured after finding and filling, beside each field's own tool.

python tests/benchmarks/measurements.py [stars] [peaks] [rings]

Needs the "benchmark" extra. The data are simulated, and each error is against the same measurement
on the same exposure with no defects.
"""

import logging
import sys
from functools import partial

import astroscrappy
import hyperspy.api as hs
import numpy as np
from algotom.prep.removal import remove_all_stripe, remove_dead_stripe
from scipy import ndimage
from skimage import data, draw, transform

from napari_marlow import complete, find_defects

SEEDS = range(4)


def marlow(image, **axes):
    return complete(image, find_defects(image, **axes), **axes)


def report(title, exposures, methods, measure):
    """Relative errors: their median, their 95th percentile, and their largest with no defects."""
    print(f"{title}\n| Method | Median | 95th percentile | With no defects, at most |")
    for name, method in {"None": lambda image: image, **methods}.items():
        errors = [
            [np.abs(measure(method(image)) / measure(clean) - 1) for image in (hit, clean)]
            for clean, hit in exposures
        ]
        hit, clean = np.moveaxis(errors, 1, 0)
        cells = np.median(hit), np.quantile(hit, 0.95), clean.max()
        print("|", " | ".join([name, *(f"{cell:.2%}" for cell in cells)]), "|", flush=True)


def stars():
    """Aperture photometry of 100 stars of 2,000 to 200,000 photons, with tracks on about 4%."""
    places = 20 + 24 * np.indices((10, 10)).reshape(2, -1).T
    y, x = np.indices((256, 256))

    def exposure(width, seed):
        rng, light, hit = np.random.default_rng(seed), 200.0, np.zeros(y.shape)
        for row, column in places + rng.uniform(-0.5, 0.5, places.shape):
            star = np.exp(-np.log(16) * ((y - row) ** 2 + (x - column) ** 2) / width**2)
            light = light + 10 ** rng.uniform(3.3, 5.3) * star / star.sum()
        for start in rng.integers(10, 246, (400, 2)):
            line = draw.line(*start, *(start + rng.integers(-9, 10, 2)))
            hit[line] += 10 ** rng.uniform(2.3, 3.7) * rng.uniform(0.5, 1, len(line[0]))
        clean = rng.normal(rng.poisson(light), 5).astype(np.float32)
        return clean, clean + hit.astype(np.float32)

    def flux(image):
        sums = ndimage.correlate(image - 200.0, np.hypot(*np.indices((9, 9)) - 4) <= 4)
        return sums[tuple(places.T)]

    def cosmics(image, **options):
        return astroscrappy.detect_cosmics(image, readnoise=5, **options)[1]

    methods = {
        "astroscrappy": cosmics,
        "astroscrappy, objlim=50": partial(cosmics, objlim=50),
        "MARLow": marlow,
    }
    for width in (3.0, 1.6):
        exposures = [exposure(width, seed) for seed in SEEDS]
        report(f"Flux of stars {width} pixels wide at half height", exposures, methods, flux)


def peaks():
    """The area of a line 5 bands wide, in the spectra of a map that were hit on that line."""
    bands, struck = np.arange(300), ([3, 9, 14, 20], [17, 4, 11, 21])

    def exposure(seed):
        rng = np.random.default_rng(seed)
        lines = 1 / (1 + ((bands - np.array([[60], [150], [230]])) / [[4], [2.5], [8]]) ** 2)
        amounts = ndimage.gaussian_filter(rng.uniform(0, 1200, (24, 24, 3)), (1, 1, 0))
        clean = rng.poisson(60 + amounts @ lines).astype(np.float32)
        hit = clean.copy()
        anywhere = rng.integers([24, 24, 290], size=(40, 3))
        for row, column, start in [
            *anywhere,
            *zip(*struck, rng.integers(140, 157, 4), strict=True),
        ]:
            width, height = rng.integers(1, 10), 10 ** rng.uniform(2.5, 3.7)
            hit[row, column, start : start + width] += height * rng.uniform(0.3, 1, width)
        return clean, hit

    def hyperspy(cube):
        signal = hs.signals.Signal1D(cube.copy())
        signal.spikes_removal_tool(interactive=False)
        return signal.data

    report(
        "Area of a spectral line",
        [exposure(seed) for seed in range(25)],
        {"HyperSpy": hyperspy, "MARLow": lambda cube: marlow(cube, channel_axis=2)},
        lambda cube: (cube[struck][..., 135:166] - 60).sum(axis=-1),
    )


def rings():
    """The error of a filtered back-projection, for a detector with dead and offset columns."""
    angles = np.linspace(0, 180, 360, endpoint=False)
    depth = transform.radon(transform.resize(data.shepp_logan_phantom(), (256, 256)), angles).T
    methods = {
        "None": lambda sinogram: sinogram,
        "Algotom, remove_dead_stripe": remove_dead_stripe,
        "Algotom, remove_all_stripe": remove_all_stripe,
        "MARLow": marlow,
    }

    def reconstruction(sinogram):
        return transform.iradon(-np.log(np.maximum(sinogram, 1) / 2e4).T, angles)

    errors = {name: [] for name in methods}
    for rng in map(np.random.default_rng, SEEDS):
        clean = rng.poisson(2e4 * np.exp(-2 * depth / depth.max())).astype(np.float32)
        hit, columns = clean.copy(), 6 * rng.choice(np.arange(3, 40), 12, replace=False)
        hit[:, columns[:3]] = rng.uniform(100, 2e4, 3)
        hit[:, columns[3:]] *= 1 + rng.choice([-1, 1], 9) * rng.uniform(0.03, 0.3, 9)
        truth = reconstruction(clean)
        for name, method in methods.items():
            slices = (reconstruction(method(each.copy())) for each in (hit, clean))
            errors[name].append([np.std(each - truth) / truth.std() for each in slices])
    print("Rings\n| Method | Error over the slice's contrast | With no defects |")
    for name, values in errors.items():
        print("|", " | ".join([name, *(f"{each:.1%}" for each in np.mean(values, axis=0))]), "|")


if __name__ == "__main__":
    logging.getLogger("napari_marlow").setLevel(logging.ERROR)
    for part in sys.argv[1:] or ("stars", "peaks", "rings"):
        {"stars": stars, "peaks": peaks, "rings": rings}[part]()
