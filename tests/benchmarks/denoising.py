"""Compare `denoise` with BM3D, on bundled photographs with white Gaussian noise.

python tests/benchmarks/denoising.py

Install the bm3d package first. It is in no extra, as its licence allows only non-commercial use.
"""

import bm3d
import numpy as np
from cases import centre
from skimage import color, data
from skimage.metrics import peak_signal_noise_ratio

from napari_marlow import complete

NAMES = ("camera", "astronaut", "coffee", "chelsea", "coins", "rocket")


def photograph(name):
    image = centre(getattr(data, name)())
    return 255 * color.rgb2gray(image) if image.ndim == 3 else image.astype(float)


def main():
    print("| Noise | BM3D | `denoise` | Difference | Worst | Best |\n|---|---|---|---|---|---|")
    for sigma in (10, 25, 50):
        scores = []
        for truth in map(photograph, NAMES):
            noisy = truth + np.random.default_rng(0).normal(0, sigma, truth.shape)
            results = bm3d.bm3d(noisy, sigma), complete(noisy, denoise=True, noise=sigma)
            scores.append([peak_signal_noise_ratio(truth, r, data_range=255) for r in results])
        theirs, ours = np.transpose(scores)
        gain = ours - theirs
        print(
            f"| {sigma} | {theirs.mean():.2f} | {ours.mean():.2f} | {gain.mean():+.2f} "
            f"| {gain.min():+.2f} | {gain.max():+.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
