"""The tuned constants of the presets, for a greyscale plane with 80% of its pixels missing.

``estimators/parameters.py`` adapts them to other data. Intensities are in working units, in which
each channel has a standard deviation of 50. AR stands for autoregressive.
"""

import math
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Parameters:
    """The solver parameters of the patch groups, and the iteration counts of other estimators."""

    iterations: int
    #: The patch sizes in pixels, used in turn. Large patches suit texture and noise, and small
    #: patches suit fine detail.
    sizes: tuple[int, ...]
    #: The spacing of the reference patches in pixels. The run time is proportional to 1 / step².
    step: int
    #: The number of patches in a group. More patches give a more stable covariance, but are less
    #: similar to each other.
    group_size: int = 32
    #: The number of patches in a group that are updated. The most similar ones are chosen.
    updated: int = 16
    #: The limit on the cost of a group's linear solves, measured as the sum of the squared numbers
    #: of known values.
    effort: int = 15_000
    search_radius: int = 15
    #: The number of planes that a patch spans, and the number that are searched in each direction.
    depth: int = 1
    reach: int = 0
    #: The patch sizes for wide holes, used in turn, and the number of updated patches in such a
    #: group.
    wide_sizes: tuple[int, ...] = (20, 14)
    wide_updated: int = 4
    #: The largest step in an image with holes or strokes, which few reference patches overlap.
    hole_step: int = 6
    #: The weight of the low-rank term relative to the AR term, whose share is 1 / (1 + mu).
    mu: float = 3.0
    alpha: float = 0.0
    #: The model error σ that is allowed in addition to the noise, at the first and the last
    #: iteration. For the published update, it is the threshold τ. High values converge quickly, and
    #: low values preserve detail.
    sigma: tuple[float, float] = (5.0, 1.0)
    #: This fraction of the group's variance is added to σ², to keep the solves well conditioned.
    slack: float = 1e-3
    #: The fraction of the measurement noise that is included in σ.
    noise_share: float = 0.45
    #: Each patch contributes to its own prior, so its update is too small. Over-relaxation and
    #: momentum compensate for that.
    relaxation: float = 1.7
    momentum: float = 0.5
    #: This many final iterations are averaged, because their errors partly cancel.
    averaged: int = 3
    #: The weight of an estimated pixel relative to a measured one when patches are compared.
    trust: float = 0.45
    #: If a patch has at most this many values, its channels share one covariance matrix. Otherwise
    #: they share only the grouping.
    joint_values: int = 0
    #: The number of expectation-maximisation (EM) iterations for the patch model of the whole tile,
    #: and the number of principal components of a cube that are filled with patch groups.
    model_rounds: int = 12
    components: int = 6
    #: A patch is updated only if it has at least this many missing values.
    fewest_missing: int = 1
    #: The number of updates of the Gaussian random field's power spectrum, and the tolerance of its
    #: conjugate gradient solver.
    field_rounds: int = 8
    field_tolerance: float = 0.0
    #: Iterations for wide holes: on 4 x 4 blocks, on 2 x 2 blocks, and on the pixels.
    hole_iterations: tuple[int, int, int] = (8, 5, 5)
    #: The threshold for early stopping. An area is no longer updated once its mean squared change
    #: is less than this fraction of the mean variance.
    settled: float = 0.0
    #: Whether to use the update of the published method, which ignores the mask.
    published: bool = False

    @property
    def ar_share(self) -> float:
        """The weight of the AR term, which is 1 − λ in the paper."""
        return 1 / (1 + self.mu)


PARAMETERS = {
    "fast": Parameters(
        iterations=4,
        sizes=(10, 7, 9),
        step=8,
        updated=20,
        effort=10_000,
        averaged=1,
        search_radius=7,
        wide_sizes=(14,),
        hole_step=8,
        model_rounds=6,
        components=3,
        field_rounds=5,
        field_tolerance=0.01,
        hole_iterations=(4, 2, 3),
    ),
    "balanced": Parameters(
        iterations=12,
        sizes=(11, 7, 9),
        step=8,
        updated=24,
        search_radius=23,
        settled=0.025,
        field_rounds=6,
        field_tolerance=0.003,
    ),
    "best": Parameters(
        iterations=36,
        sizes=(12, 6, 9, 13, 7, 10),
        step=4,
        effort=25_000,
        averaged=12,
        search_radius=23,
        model_rounds=24,
        components=12,
        field_rounds=12,
        hole_iterations=(16, 10, 16),
    ),
    "paper": Parameters(
        iterations=32,
        sizes=(8,),
        step=4,
        group_size=64,
        wide_sizes=(),
        mu=10.0,
        alpha=math.sqrt(10),
        sigma=(100.0, 20.0),
        relaxation=1.0,
        momentum=0.85,
        averaged=1,
        trust=1.0,
        published=True,
    ),
}
#: The parameters that differ for specks of dust in a plane that is otherwise known. With so many
#: known pixels to compare, even large groups hold similar patches, and few iterations are needed.
DUST: dict[str, Any] = {
    "sizes": (12,),
    "wide_sizes": (),
    "step": 9,
    "group_size": 48,
    "effort": 8000,
    "updated": 16,
    "trust": 0.2,
    "mu": 5.0,
    "sigma": (3.0, 1.0),
    "relaxation": 1.35,
    "momentum": 0.35,
    "averaged": 0,
    "search_radius": 19,
    "settled": 0.012,
}
#: The largest number of iterations for dust, in the presets that use the `DUST` parameters.
DUST_ITERATIONS = {"fast": 2, "balanced": 6}
#: Gaps count as dust if they are less than this fraction of the values and none is wide.
DUST_SHARE = 0.12
#: The published parameters for more than one channel, with our choices for the unpublished ones.
PAPER_COLOUR = replace(
    PARAMETERS["paper"],
    iterations=42,
    sizes=(5,),
    group_size=75,
    search_radius=28,
    sigma=(120.0, 22.0),
)

_NOISY = Parameters(
    iterations=3,
    sizes=(12, 10, 12),
    step=6,
    group_size=64,
    updated=24,
    effort=53_000,
    search_radius=27,
    wide_sizes=(),
    relaxation=1.0,
    trust=1.0,
    fewest_missing=0,
)
#: The presets for noisy data, tuned with 75% missing. Groups and search radii are larger.
NOISY_PARAMETERS = {
    "fast": replace(
        _NOISY, iterations=2, step=8, group_size=40, updated=16, effort=35_000, search_radius=11
    ),
    "balanced": replace(_NOISY, iterations=2),
    "best": replace(
        _NOISY, iterations=4, sizes=(16, 12, 9, 12), step=4, group_size=80, search_radius=39
    ),
    # This is used only for ``denoise``, which the paper does not cover.
    "paper": _NOISY,
}
#: An image is noisy if noise causes more than this fraction of the error of a sparse fill.
NOISY_SHARE = 0.6
#: The depths in pixels from which a gap counts as a hole, from which thin structures are continued
#: across it, and from which it counts as a wide hole.
HOLE_DEPTH, RIDGE_DEPTH, WIDE_DEPTH = 3, 4.5, 8.9
#: Between these depths in pixels, the estimate for a hole fades into the smooth first guess.
FADE_DEPTHS = (32.0, 64.0)
#: An image counts as very smooth below this roughness; photographs have 10 or more.
SMOOTH = 8.0
#: The typical ratio of the true error of patch groups to the standard deviation that they predict.
STD_INFLATION = 1.7
