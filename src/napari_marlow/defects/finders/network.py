"""The trained classifiers: small dense networks, with weights from ``training/train.py``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

WEIGHTS = Path(__file__).with_name("weights.npz")
#: The number of candidates that are classified at once, which bounds memory.
BATCH = 4096
#: The log-odds given to values that are not candidates.
NON_CANDIDATE_LOG_ODDS = -20.0
#: Doubling the sensitivity lowers the detection threshold by this much, in log-odds.
ODDS_PER_DOUBLING = 2.0


@dataclass(frozen=True)
class Network:
    """A multilayer perceptron with ReLU activations.

    Each layer is an (inputs + 1, outputs) matrix whose last row holds the biases.
    """

    layers: Sequence[np.ndarray]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Return the log-odds of a defect for each row of (candidates, features)."""
        for number, layer in enumerate(self.layers):
            features = (np.maximum(features, 0) if number else features) @ layer[:-1]
            features += layer[-1]
        return features[:, 0]

    def judge(
        self, describe: Callable[[np.ndarray], np.ndarray], candidates: np.ndarray
    ) -> np.ndarray:
        """Return a map of log-odds for a boolean map of ``candidates``.

        ``describe`` takes flat indices into that map and returns their features.
        """
        odds = np.full(candidates.shape, NON_CANDIDATE_LOG_ODDS, np.float32)
        indices = np.flatnonzero(candidates)
        for start in range(0, len(indices), BATCH):
            batch = indices[start : start + BATCH]
            odds.ravel()[batch] = self(describe(batch))
        return odds


@cache
def trained(name: str) -> Network:
    """Load a trained network: "spots", "spots_again", "lines" or "lines_again"."""
    with np.load(WEIGHTS) as stored:
        keys = sorted(key for key in stored if key.startswith(f"{name}."))
        return Network([stored[key].astype(np.float32) for key in keys])


def chance(odds: np.ndarray) -> np.ndarray:
    """Convert log-odds to probabilities with the logistic function."""
    return 0.5 + 0.5 * np.tanh(odds / 2)


def strength(odds: np.ndarray, needed: float | np.ndarray) -> np.ndarray:
    """Convert log-odds to a strength, which is 1 where they equal the threshold ``needed``."""
    scaled = np.exp2(np.minimum((odds - needed) / ODDS_PER_DOUBLING, 20))
    return np.where(odds > NON_CANDIDATE_LOG_ODDS, scaled, 0)


def squashed(values: np.ndarray) -> np.ndarray:
    """Compress values smoothly into (−3, 3). Those below 1 in magnitude change little."""
    return values / (1 + np.abs(values) / 3)


def log_ratio(sizes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return half the log of each size over each scale, clipped to about ±3.

    ``sizes`` is (candidates,), and ``scales`` and the result are (candidates, scales).
    """
    return np.log(np.clip(sizes[:, None] / scales, 1e-3, 1e3), dtype=np.float32) / 2
