"""What the formats cost: the command's time and peak memory, as ratios within one run.

python tests/benchmarks/files.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mrcfile
import numpy as np
from astropy.io import fits

from napari_marlow.io.masks import MaskFile

SAVERS = {".npy": np.save, ".fits": fits.writeto, ".mrc": mrcfile.write}
#: The peak of a child counts its parent's memory, so a small process stands between the two.
MEASURE = (
    "import resource, subprocess, sys\n"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True)"
    "\nprint(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def cost(ending, planes):
    """Return the seconds and the peak memory for one bad pixel in a stack of 1024x1024 planes."""
    name = f"{planes}{ending}"
    SAVERS[ending](name, np.random.default_rng(0).integers(90, 99, (planes, 1024, 1024), "i2"))
    words = [name, "--mask", "one.csv", "--stack-axis", "none", "-o", f"out{name}"]
    start = time.perf_counter()
    peak = peak_of(words)
    seconds = time.perf_counter() - start
    os.remove(name), os.remove(f"out{name}")
    return seconds, peak


def sequence_peak(count):
    """Return the peak memory for a folder of 512x512 frames, of which one is lost."""
    os.mkdir(folder := f"frames{count}")
    for number in range(count):
        frame = np.random.default_rng(number).integers(90, 99, (512, 512), "u2")
        np.save(f"{folder}/{number}.npy", frame * (number != 9))
    words = [folder, "--sequence", "t", "--missing-value", "0", "--preset", "fast"]
    return peak_of([*words, "-o", f"{folder}/out/"])


def peak_of(words):
    command = [Path(sys.executable).with_name("marlow"), "complete", *words]
    return int(subprocess.check_output([sys.executable, "-c", MEASURE, *command]))


def main():
    Path("one.csv").write_text("z,x,y\n0,9,9\n")
    cost(".npy", 2)  # Compiles.
    plain = cost(".npy", 160)
    for ending in (".fits", ".mrc"):
        seconds, peak = cost(ending, 160)
        print(f"{ending}, 320 MiB: {seconds / plain[0]:.2f} times the time of .npy", end=", ")
        print(f"{cost(ending, 480)[1] / peak:.2f} times the memory for three times the planes")
    sequence_peak(12)  # Compiles.
    print(f"--sequence: {sequence_peak(1600) / sequence_peak(200):.2f} times for 8 times the files")
    rows = np.random.default_rng(0).integers(0, 4000, (10**6, 2))
    np.savetxt("many.csv", rows, "%d", ",", header="x,y", comments="")
    start = time.perf_counter()
    np.genfromtxt("many.csv", delimiter=",", names=True)
    middle = time.perf_counter()
    MaskFile.read(Path("many.csv"))
    seconds = time.perf_counter() - middle
    print(f"A million rows: {seconds / (middle - start):.2f} times genfromtxt, {seconds:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
