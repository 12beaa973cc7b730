"""Train the networks of `find_defects` anew, and write their weights into the package.

    python training/train.py [--backgrounds FOLDER]

It is seeded, needs only the package's own dependencies, and keeps two cores busy. Without the
folder of real images that `backgrounds.py` describes, it trains on the other scenes alone.
"""

from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import backgrounds
import numpy as np
from damage import example
from fitting import fit
from threadpoolctl import threadpool_limits

from napari_marlow.defects.finders import lines, spot_features
from napari_marlow.defects.finders.network import WEIGHTS
from napari_marlow.defects.finders.plane import Planes

#: For the first look and the second: the seeds of the scenes, hidden units, and steps of Adam.
#: The second has scenes of its own, on which the first is no surer than it will be in use.
SEEDS = range(3000), range(10_000, 22_000)
HIDDEN = {"spots": [(64, 32), (144, 64, 32)], "lines": [(64, 32), (112, 48, 24)]}
STEPS = 40_000, 100_000
#: A spot that changes a value by less than the first of these, in units of the scene's roughness,
#: is no defect. Up to the second it may be found or not.
HARMLESS, HARMFUL = 1.0, 3.0
#: The most rows of each class that one scene gives. The rest are stood for by a larger weight.
MOST = 200


def spot_rows(case, planes, first, rng):
    harmful, look = case.spots[None] > HARMFUL, spot_features.SpotFeatures(planes)
    earlier = np.zeros(harmful.shape, bool)
    # Later rounds of a search see a plane in which the plainer defects have been repaired.
    for _ in range(rng.choice(3, p=[0.55, 0.3, 0.15])):
        if first is None:
            sure = harmful & (rng.random(harmful.shape) < rng.uniform(0.3, 1)) & look.candidates
        else:
            sure = first.judge(look.describe, look.candidates & ~earlier) > rng.uniform(1, 4)
        if sure.mean() < 0.002:
            break
        earlier |= sure
        planes = planes.repaired(np.array([True]), earlier)
        look = spot_features.SpotFeatures(planes)
    if first is not None:
        odds = first.judge(look.describe, look.candidates & ~earlier)
        look = spot_features.SpotContextFeatures(look, odds, earlier)
    yield look, (case.spots < HARMLESS) & (case.lines == 0) & ~earlier, harmful & ~earlier


def line_rows(case, planes, first, rng):
    for label, turn in ((1, np.asarray), (2, np.matrix_transpose)):
        look = lines.Segments(planes, turn(planes.values), turn(planes.known))
        if first is not None:
            look = lines.RowFeatures(look, first.judge(look.describe, look.candidates))
        on = turn(case.lines == label)
        clear = (on & turn(case.clarity > HARMLESS)).sum(axis=1) > 0.15 * on.sum(axis=1)
        share = lines.segmented(on).mean(axis=2)
        good = (share == 0) & (lines.segmented(turn(case.spots > HARMFUL)).mean(axis=2) < 0.4)
        yield look, good, (share >= 0.5) & clear[:, None]


ROWS = {"spots": spot_rows, "lines": line_rows}


def rows_of(firsts, seed):
    """For each finder, each class's features and label from one scene, and both classes' counts."""
    case, rng = example(seed), np.random.default_rng(seed)
    found = {name: [] for name in ROWS}
    for (_, planes), name in product(Planes.batches(case.image[None], case.known[None]), ROWS):
        for look, *classes in ROWS[name](case, planes, firsts.get(name), rng):
            classes = [np.flatnonzero(look.candidates & members) for members in classes]
            counts = [len(places) for places in classes]
            for label, places in enumerate(classes):
                if len(places):
                    some = rng.permutation(places)[:MOST]
                    found[name].append((look.describe(some).astype("f2"), label, counts))
    return found


def weight(name, features, label, counts):
    """That of each row of a class, in a scene with these counts of good and bad candidates."""
    stands_for = counts[label] / len(features)
    if name == "lines":  # A scene full of lines must not outvote the clean ones.
        return stands_for**0.5 if label else stands_for
    # Nor must one that is full of spots, or of things like them.
    return stands_for * min(2 * MOST / sum(counts), 1) ** 0.6


def fit_look(name, look, parts, share):
    features, sizes = np.concatenate([part[0] for part in parts]), [len(part[0]) for part in parts]
    labels, weights = (
        np.repeat(np.array(each, "f4"), sizes)
        for each in zip(*((part[1], weight(name, *part)) for part in parts), strict=True)
    )
    print(f"{name}, look {look + 1}: {features.shape}, {labels.mean():.0%} defects", flush=True)
    return fit(features, labels, weights, HIDDEN[name][look], round(share * STEPS[look]), seed=look)


def start_worker(images):
    threadpool_limits(1)
    backgrounds.images[:] = images


def main(output, share, folder):
    networks, images = {}, backgrounds.read(folder)
    with ProcessPoolExecutor(2, initializer=start_worker, initargs=(images,)) as pool:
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
    parser.add_argument("--backgrounds", dest="folder", type=Path, help="a folder of real images")
    main(**vars(parser.parse_args()))
