"""How well the error bars and `estimate_error` hold, on bundled images not used in tuning.

python tests/benchmarks/error_bars.py
"""

import numpy as np
from cases import centre, holes, scattered
from skimage import data

from napari_marlow import complete, estimate_error

MASKS = {"80%": scattered((256, 256), 0.8), "holes": holes((256, 256))}


def main():
    print("| Case | Errors within ±1.96 std | `estimate_error` over the true RMSE |\n|---|---|---|")
    for image in (data.coins, data.moon, data.grass, data.clock):
        truth = centre(image())
        for kind, mask in MASKS.items():
            result, std = complete(truth, mask, return_uncertainty=True)
            error = np.abs(result - truth.astype(float))[mask]
            ratio = estimate_error(truth, mask).rmse / np.sqrt(np.mean(error**2))
            held = np.mean(error <= 1.96 * std[mask])
            print(f"| {image.__name__}/{kind} | {held:.1%} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
