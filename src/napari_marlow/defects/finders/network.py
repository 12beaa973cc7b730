"""The trained classifiers: a few dense layers each. ``training/train.py`` makes their weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

WEIGHTS = Path(__file__).with_name("weights.npz")
#: Candidates that are described and judged together, which bounds memory.
BATCH = 4096
#: The log-odds of what was never a candidate.
UNLIKELY = -20.0
#: Doubling the sensitivity lowers the log-odds that a find needs by this much.
ODDS_PER_DOUBLING = 2.0


@dataclass(frozen=True)
class Network:
    """Each layer is (inputs + 1, outputs), with the biases last and rectifiers between."""

    layers: Sequence[np.ndarray]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """The log-odds that each row describes a defect."""
        for number, layer in enumerate(self.layers):
            features = (np.maximum(features, 0) if number else features) @ layer[:-1]
            features += layer[-1]
        return features[:, 0]

    def judge(
        self, describe: Callable[[np.ndarray], np.ndarray], candidates: np.ndarray
    ) -> np.ndarray:
        """The log-odds for a boolean map of candidates, which are described by flat index."""
        odds = np.full(candidates.shape, UNLIKELY, np.float32)
        places = np.flatnonzero(candidates)
        for start in range(0, len(places), BATCH):
            some = places[start : start + BATCH]
            odds.ravel()[some] = self(describe(some))
        return odds


@cache
def trained(name: str) -> Network:
    with np.load(WEIGHTS) as stored:
        keys = sorted(key for key in stored if key.startswith(f"{name}."))
        return Network([stored[key].astype(np.float32) for key in keys])


def chance(odds: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(odds / 2)


def strength(odds: np.ndarray, needed: float | np.ndarray) -> np.ndarray:
    """Log-odds on the scale of the sensitivity: 1 where they are what a find needs."""
    scaled = np.exp2(np.minimum((odds - needed) / ODDS_PER_DOUBLING, 20))
    return np.where(odds > UNLIKELY, scaled, 0)


def squashed(values: np.ndarray) -> np.ndarray:
    """Nearly unchanged below 1, and never beyond 3."""
    return values / (1 + np.abs(values) / 3)


def log_ratio(sizes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """(candidates, scales): how many times larger each size is, on a scale of about -3 to 3."""
    return np.log(np.clip(sizes[:, None] / scales, 1e-3, 1e3), dtype=np.float32) / 2
