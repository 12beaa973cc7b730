"""Train the networks of `find_defects` anew, and write their weights into the package.

    python training/train.py

It is seeded, needs only the package's own dependencies, and keeps two cores busy.
"""

from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from damage import example
from fitting import fit
from threadpoolctl import threadpool_limits

from napari_marlow.defects.finders import lines, spots
from napari_marlow.defects.finders.network import WEIGHTS
from napari_marlow.defects.finders.plane import Plane

#: For the first look and the second: the seeds of the scenes, hidden units, and steps of Adam.
#: The second has scenes of its own, on which the first is no surer than it will be in use.
SEEDS = range(3000), range(10_000, 22_000)
HIDDEN = {"spots": [(64, 32), (144, 64, 32)], "lines": [(64, 32), (112, 48, 24)]}
STEPS = 30_000, 60_000
#: A spot that changes a value by less than the first of these, in units of the scene's roughness,
#: is no defect. Up to the second it may be found or not.
HARMLESS, HARMFUL = 1.0, 3.0
#: The most rows of each class that one scene gives. The rest are stood for by a larger weight.
MOST = 200


def spot_rows(case, plane, first):
    look = spots.FirstLook(plane)
    if first is not None:
        look = spots.SecondLook(look, first.judge(look.describe, look.candidates))
    good = (case.spots < HARMLESS) & (case.lines == 0)
    yield look, good, case.spots > HARMFUL


def line_rows(case, plane, first):
    for label, turn in ((1, np.asarray), (2, np.transpose)):
        look = lines.Segments(plane, turn(plane.values), turn(plane.known))
        if first is not None:
            look = lines.WholeRows(look, first.judge(look.describe, look.candidates))
        on = turn(case.lines == label)
        clear = (on & turn(case.clarity > HARMLESS)).sum(axis=1) > 0.15 * on.sum(axis=1)
        share = lines.segmented(on).mean(axis=2)
        good = (share == 0) & (lines.segmented(turn(case.spots > HARMFUL)).mean(axis=2) < 0.4)
        yield look, good, (share >= 0.5) & clear[:, None]


ROWS = {"spots": spot_rows, "lines": line_rows}


def rows_of(firsts, seed):
    """For each finder, the features, labels and weights from one scene."""
    case, rng = example(seed), np.random.default_rng(seed)
    found = {name: [] for name in ROWS}
    if (plane := Plane.of(case.image, case.known)) is None:
        return found
    for name, rows in ROWS.items():
        for look, *classes in rows(case, plane, firsts.get(name)):
            for label, members in enumerate(classes):
                places = np.flatnonzero(look.candidates & members)
                if len(places):
                    some = rng.permutation(places)[:MOST]
                    weight = len(places) / len(some)
                    # A scene full of defects must not outvote the clean ones.
                    weight = weight**0.5 if label else weight
                    constants = (np.full(len(some), each, "f4") for each in (label, weight))
                    found[name].append((look.describe(some).astype("f2"), *constants))
    return found


def fit_look(name, look, parts, share):
    features, labels, weights = map(np.concatenate, zip(*parts, strict=True))
    print(f"{name}, look {look + 1}: {features.shape}, {labels.mean():.0%} defects", flush=True)
    return fit(features, labels, weights, HIDDEN[name][look], round(share * STEPS[look]), seed=look)


def main(output, share):
    networks = {}
    with ProcessPoolExecutor(2, initializer=threadpool_limits, initargs=(1,)) as pool:
        for look, suffix in enumerate(["", "_again"]):
            scenes = list(
                pool.map(partial(rows_of, networks), SEEDS[look][:: round(1 / share)], chunksize=50)
            )
            fits = {
                name + suffix: pool.submit(
                    fit_look, name, look, [p for s in scenes for p in s[name]], share
                )
                for name in ROWS
            }
            networks = networks | {name: fitted.result() for name, fitted in fits.items()}
    arrays = {
        f"{name}.{number}": layer.astype("f2")
        for name, network in networks.items()
        for number, layer in enumerate(network.layers)
    }
    np.savez_compressed(output, **arrays)
    print(f"Wrote {output.stat().st_size:,} bytes to {output}")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("-o", "--output", type=Path, default=WEIGHTS, help="a .npz file")
    parser.add_argument(
        "--share", type=float, default=1, help="of the scenes and steps, for a trial"
    )
    main(**vars(parser.parse_args()))
