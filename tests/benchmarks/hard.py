"""Wide holes, sparse scans and few photons, as Markdown tables. Needs the "benchmark" extra.

python tests/benchmarks/hard.py [held_out] [bands] [interpolation] [raman]
python tests/benchmarks/hard.py --data FOLDER tuned

Figures are in dB over the missing values.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
from cases import Case, centre, holes, read, scattered
from methods import PEERS, marlow
from scipy import ndimage
from skimage import color, data

from napari_marlow.plugin import samples

#: No constant was chosen with these.
HELD_OUT = (
    *("hubble_deep_field", "moon", "clock", "grass", "coins", "coffee"),
    *("page", "text", "retina", "gravel", "chelsea", "rocket", "microaneurysms"),
)


def grey(name):
    image = getattr(data, name)()
    return (255 * color.rgb2gray(image) if image.ndim == 3 else image).astype(np.float32)


def hard_cases(scene, **axes):
    """Each kind's name, the measured case, and the noise-free truth. The plane comes last."""
    scene, rng = scene.astype(np.float32), np.random.default_rng(0)
    (rows, columns), side = np.indices(scene.shape[-2:]), scene.shape[-1]
    discs = np.zeros(rows.shape, bool)
    for radius, place in zip((14, 18, 22, 28), np.ndindex(2, 2), strict=True):
        y, x = (68 + 120 * np.array(place) + rng.integers(-16, 17, 2)) * side // 256
        discs |= np.hypot(rows - y, columns - x) <= radius * min(side / 160, 1)
    y, x = rng.integers(60, 180, 2) * side // 256
    smooth = ndimage.gaussian_filter(scene, 1, axes=(-2, -1))
    rate = 0.5 + 15 * (smooth - smooth.min()) / np.ptp(smooth)
    scan = scene.shape if "stack_axis" in axes else rows.shape
    kinds = {
        "Holes": (scene, scene, discs),
        "Detector gaps": (scene, scene, (abs(rows - y) <= 8) | (abs(columns - x) <= 3)),
        "96% missing": (scene, scene, scattered(scan, 0.96)),
        "Few photons": (rng.poisson(rate).astype(np.float32), rate, scattered(scan, 0.75, 1)),
    }
    for kind, (measured, truth, mask) in kinds.items():
        yield kind, Case(kind, measured, np.broadcast_to(mask, scene.shape), **axes), truth


def error(result, truth, where):
    return 10 * np.log10(np.mean(np.square(result - truth, dtype=float)[where]))


def blurs(case):
    """Normalised Gaussian blurs, of which the best on the truth counts."""
    for width in (1, 1.5, 2, 3, 4.5, 7, 12):
        total, weight = (
            ndimage.gaussian_filter(each, width, axes=(-2, -1), truncate=8)
            for each in (case.damaged.astype(float), 1.0 * ~case.mask)
        )
        yield total / (weight + 1e-300)


def margin(case, truth, peers):
    fills = [*blurs(case), *(PEERS[peer](case) for peer in peers)]
    return min(error(f, truth, case.mask) for f in fills) - error(marlow(case), truth, case.mask)


def planes(images):
    found = defaultdict(list)
    for image in images:
        for kind, case, truth in hard_cases(centre(image)):
            mean, std = marlow(case, return_uncertainty=True)
            held = np.mean((np.abs(mean - case.truth) <= 1.96 * std)[case.mask])
            drawn, true = (
                np.abs(ndimage.laplace(each))[case.mask].mean()
                for each in (marlow(case, match_noise=True), case.truth)
            )
            found[kind].append((margin(case, truth, ["biharmonic", "fsr"]), held, drawn / true))
        clean, std = marlow(case, denoise=True, return_uncertainty=True)
        gain = min(error(blur, truth, ...) for blur in blurs(case)) - error(clean, truth, ...)
        found["Few photons, denoised"].append((gain, np.mean(abs(clean - truth) <= 1.96 * std), 0))
    print("| Case | Mean margin | Worst | Within ±1.96 std | Lowest | Grain of a draw |")
    print("|---" * 6 + "|")
    for kind, rows in found.items():
        gain, held, grain = np.transpose(rows)
        grains = f"{grain.min():.2f} to {grain.max():.2f}" * bool(grain.any())
        bars = f"{held.mean():.0%} | {held.min():.0%}"
        print(f"| {kind} | {gain.mean():+.1f} | {gain.min():+.1f} | {bars} | {grains} |")


def held_out(folder):
    planes(map(grey, HELD_OUT[:6]))


def tuned(folder):
    files = {
        "stem_haadf_inpystem": np.s_[:, :320],
        "confocal_maize": ...,
        "fluo_bbbc022_3ch": np.s_[0, :300, 150:450],
        "xray_ct_wheat": ...,
    }
    images = [read(folder, f"{name}.tif")[part] for name, part in files.items()]
    planes([*images, data.brick(), data.cell()[240:520, 270:550]])


def bands(folder):
    """Against biharmonic inpainting and the best blur, plane by plane."""
    coins = data.coins()
    scenes = {
        "Colour: coffee": (centre(np.moveaxis(data.coffee(), -1, 0)), "channel_axis"),
        "Cube: the simulated sample": (samples.cube().truth, "channel_axis"),
        "Stack: a pan over coins": (
            np.stack([coins[t : t + 128, 100:228] for t in range(8)]),
            "stack_axis",
        ),
    }
    print("| Image | Holes | Detector gaps | 96% missing | Few photons |\n" + "|---" * 5 + "|")
    for name, (scene, axis) in scenes.items():
        cases = hard_cases(scene, **{axis: 0})
        gains = [margin(case, truth, ["biharmonic"]) for _, case, truth in cases]
        print(f"| {name} | " + " | ".join(f"{gain:+.1f}" for gain in gains) + " |")


def over_biharmonic(case):
    peer, ours = (
        error(fill(case), case.truth, case.mask) for fill in (PEERS["biharmonic"], marlow)
    )
    return peer - ours


def interpolation(folder):
    """Ordinary losses on all held-out images, against biharmonic inpainting."""
    found = defaultdict(dict)
    for name in HELD_OUT:
        image = grey(name)
        image = centre(image, min(192, *image.shape))
        rows, columns = np.indices(image.shape)
        masks = {
            f"{share:.0%} missing": scattered(image.shape, share) for share in (0.01, 0.3, 0.8)
        }
        masks["Dust and lines"] = holes(image.shape)
        masks["Half the rows"] = scattered(image.shape[:1], 0.5)[rows]
        masks["A 2× grid"] = (rows % 2 + columns % 2) > 0
        for kind, mask in masks.items():
            found[kind][name] = over_biharmonic(Case(name, image, mask))
    print("| Loss | Mean gain | Behind by over 0.05 dB on |\n|---|---|---|")
    for kind, gains in found.items():
        behind = ", ".join(f"{name} {gain:.1f}" for name, gain in gains.items() if gain < -0.05)
        print(f"| {kind} | {np.mean(list(gains.values())):+.1f} | {behind or 'none'} |")


def raman(folder):
    """A simulated map of 20 x 20 spectra with 1,015 bands, most of them weak."""
    rng, shifts = np.random.default_rng(7), np.arange(1015)[:, None, None]
    peaks = rng.lognormal(0, 1.2, (5, 6)) / (1 + ((shifts - rng.uniform(0, 1015, (5, 6))) / 4) ** 2)
    maps = ndimage.gaussian_filter(rng.normal(size=(5, 20, 20)), (0, 2, 2))
    rate = 100 + np.tensordot(100 * peaks.sum(axis=2), (maps / maps.std() + 0.6).clip(0), 1)
    cube = rng.poisson(rate).astype(np.float32)
    for kind, shape in (("values", cube.shape), ("spectra", cube.shape[1:])):
        case = Case(kind, cube, np.broadcast_to(scattered(shape, 0.9), cube.shape), 0)
        ours, peer = (
            np.square(f(case) - cube).mean(axis=(1, 2)) for f in (marlow, PEERS["biharmonic"])
        )
        gain = np.median(10 * np.log10(peer / ours))
        print(
            f"90% of the {kind}: {gain:+.1f} dB, behind in {np.mean(ours > peer):.1%} of the bands"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (held_out, bands, interpolation, raman, tuned)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts)[:-1], help=", ".join(parts))
    parser.add_argument("--data", type=Path, help="a folder that holds the images for 'tuned'")
    args = parser.parse_args()
    for name in args.parts:
        parts[name](args.data)
        print(flush=True)
