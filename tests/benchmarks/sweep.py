"""Time and gain against the share of values that is missing. Needs the "benchmark" extra.

python tests/benchmarks/sweep.py [--kinds grey,cube] [--options default,fast] [--plot FILE]

The share doubles from one run to the next, up to 95%. Gains are in dB over biharmonic inpainting,
on the missing values. Each line ends with the largest steps between neighbouring shares. Results
are kept in the file that --results names, so a long sweep can be made in parts.
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from cases import Case, scattered
from methods import PEERS, marlow
from scipy import ndimage
from skimage import data

from napari_marlow import Settings

SHARES = [0.95 / 2**n for n in range(13, -1, -1)]
OPTIONS = {
    "default": {},
    "fast": {"preset": "fast"},
    "best": {"preset": "best"},
    "Settings": {"settings": Settings(patch_size=8)},
    "return_uncertainty": {"return_uncertainty": True},
    "match_noise": {"match_noise": True},
    "denoise": {"denoise": True},
}
#: A short run is repeated, and its gain is pooled over new masks, for up to this many seconds.
PATIENCE, REPEATS = 1.0, 8


def images():
    """Each kind's truth and axes. The cube and the stack are simulated, with photon noise."""
    rng = np.random.default_rng(0)
    planes = [each()[200:328, 200:328] for each in (data.camera, data.moon, data.gravel, data.cell)]
    spectra = ndimage.gaussian_filter1d(rng.random((100, len(planes))) ** 4, 3, axis=0)
    pan = [data.coins()[40 + t : 168 + t, 60 + 2 * t : 188 + 2 * t] for t in range(8)]
    return {
        "grey": (data.astronaut()[..., 1], {}),
        "colour": (data.coffee()[50:306, 150:406], {"channel_axis": -1}),
        "cube": (rng.poisson(20 * np.tensordot(spectra, planes, 1)), {"channel_axis": 0}),
        "stack": (rng.poisson(20.0 * np.array(pan)), {"stack_axis": 0}),
    }


def measure(method, truth, axes, share):
    """The least seconds, and the mean squared error of each mask."""
    seconds, errors = [], []
    while len(seconds) < REPEATS and sum(seconds) < PATIENCE:
        shape = (*truth.shape[:2], 1) if axes.get("channel_axis") == -1 else truth.shape
        mask = np.broadcast_to(scattered(shape, share, len(seconds)), truth.shape)
        start = time.perf_counter()
        result = method(Case("", truth, mask, **axes))
        seconds.append(time.perf_counter() - start)
        result = result[0] if isinstance(result, tuple) else result
        errors.append(float(np.square(result - truth)[mask].sum()))
    return min(seconds), errors


def gains(runs, peer):
    """Over the masks that both have met."""
    pairs = (
        np.sum([*zip(own, other, strict=False)], 0)
        for (_, own), (_, other) in zip(runs, peer, strict=True)
    )
    return np.array([10 * np.log10(other / own) for own, other in pairs])


def report(kind, name, found):
    seconds = np.array([run[0] for run in found[name]])
    gain, steps = gains(found[name], found["biharmonic"]), seconds[1:] / seconds[:-1]
    print(f"{kind}, {name}\n  seconds", *(f"{each:.2f}" for each in seconds))
    print("  gain", *(f"{each:+.1f}" for each in gain))
    print(
        f"  at most {steps.max():.1f} times the time, on reaching {SHARES[steps.argmax() + 1]:.1%}",
        flush=True,
    )


def plot(results, path):
    figure, axes = plt.subplots(
        2, len(results), sharex=True, figsize=(13, 6), layout="constrained", squeeze=False
    )
    shares = 100 * np.array(SHARES)
    for (kind, found), (above, below) in zip(results.items(), axes.T, strict=True):
        for name, runs in found.items():
            colour = f"C{[*OPTIONS].index(name)}" if name in OPTIONS else "black"
            style = {"color": colour, "linewidth": 2.5 if name == "default" else 1.2}
            above.loglog(shares, [run[0] for run in runs], label=name, **style)
            below.plot(shares, gains(runs, found["biharmonic"]), **style)
        above.set_title(f"{kind}, {' × '.join(map(str, images()[kind][0].shape))}")
        below.set_xlabel("Missing values, %")
        below.set_xticks([0.01, 0.1, 1, 10, 100], ["0.01", "0.1", "1", "10", "100"])
    axes[0, 0].set_ylabel("Seconds")
    axes[1, 0].set_ylabel("Gain over biharmonic inpainting, dB")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kinds", default="grey,colour,cube,stack")
    parser.add_argument("--options", default=",".join(OPTIONS))
    parser.add_argument("--results", type=Path)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    kept = arguments.results
    results = json.loads(kept.read_text()) if kept and kept.exists() else {}
    for kind in filter(None, arguments.kinds.split(",")):
        found, (truth, axes) = results.setdefault(kind, {}), images()[kind]
        methods = {} if "biharmonic" in found else {"biharmonic": PEERS["biharmonic"]}
        methods |= {name: partial(marlow, **OPTIONS[name]) for name in arguments.options.split(",")}
        for name, method in methods.items():
            found[name] = [measure(method, truth.astype(float), axes, share) for share in SHARES]
            report(kind, name, found)
            if kept:
                kept.write_text(json.dumps(results))
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
