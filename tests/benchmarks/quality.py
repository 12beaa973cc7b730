"""PSNR and time beside the usual tools, as Markdown tables. Needs the "benchmark" extra.

python tests/benchmarks/quality.py
python tests/benchmarks/quality.py --data FOLDER grey colour --methods balanced,balanced-no-ar
"""

import argparse
from pathlib import Path

import numpy as np
from cases import FROM_FILES, SUITES
from matplotlib.figure import Figure
from methods import METHODS, PEERS, timed, warm_up


def table(cases, methods):
    """Print each case's PSNR, with a cube's spectral angle; return the mean PSNR and seconds."""
    print("", "| Case | " + " | ".join(methods) + " |", "|---" * (len(methods) + 1) + "|", sep="\n")
    scores = []
    for case in cases:
        cells = []
        for method in methods:
            result, seconds = timed(method, case)
            scores.append((case.psnr(result), seconds))
            is_cube = case.channel_axis is not None and result.shape[case.channel_axis] > 3
            angle = f" ({case.spectral_angle(result):.2f}°)" if is_cube else ""
            cells.append(f"{scores[-1][0]:.2f}{angle}")
        print(f"| {case.name} | " + " | ".join(cells) + " |", flush=True)
    means = np.reshape(scores, (-1, len(methods), 2)).mean(axis=0)
    for name, values in zip(("Mean", "Mean seconds"), means.T, strict=True):
        print(f"| {name} | " + " | ".join(f"{value:.2f}" for value in values) + " |")
    return means


def plot(methods, means, path):
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for method, (psnr, seconds) in zip(methods, means, strict=True):
        axes.plot(seconds, psnr, "o", color="grey" if method in PEERS else "tab:blue")
        axes.annotate(method, (seconds, psnr), (0, 6), textcoords="offset points", ha="center")
    axes.set(xscale="log", xlabel="Mean time (s)", ylabel="Mean PSNR (dB)")
    axes.margins(0.12)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("--data", type=Path, help="a folder that holds the suites' images")
    parser.add_argument("--methods", default=",".join([*PEERS, "fast", "balanced"]))
    parser.add_argument("--only", default="", help="comma-separated parts of case names")
    parser.add_argument("--plot", type=Path, help="draw quality against time for the first suite")
    args = parser.parse_args()
    default = ["grey", "colour", "text", "interpolation"] if args.data else ["bundled", "simulated"]
    suites, methods = args.suites or default, args.methods.split(",")
    for given, known in ((suites, SUITES), (methods, METHODS)):
        if unknown := set(given) - set(known):
            parser.error(f"unknown {', '.join(unknown)}; choose from {', '.join(known)}")
    if not args.data and any(SUITES[suite] in FROM_FILES for suite in suites):
        parser.error("these suites need --data")
    warm_up()
    if "paper" in args.methods:
        warm_up("paper")
    for suite in suites:
        parts = args.only.split(",")
        cases = [c for c in SUITES[suite](args.data) if any(part in c.name for part in parts)]
        if cases:
            means = table(cases, methods)
            if args.plot and suite == suites[0]:
                plot(methods, means, args.plot)


if __name__ == "__main__":
    main()
