"""The presets' tuned constants, for a grey plane with 80% missing.

``estimators/parameters.py`` fits them to other data. Intensities are in working units, in which
each channel's standard deviation is 50.
"""

import math
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Parameters:
    """The parameters of the patch groups, and the effort of the other estimators."""

    iterations: int
    #: Patch sides in pixels, used in turn. Large ones suit texture and noise, small ones detail.
    sizes: tuple[int, ...]
    #: Pixels between reference patches. Time goes with its inverse square.
    step: int
    #: Patches in a group. More give a steadier covariance, of patches that are less alike.
    group_size: int = 32
    #: The nearest patches of a group, which are the ones updated.
    updated: int = 16
    #: Caps a group's solves, as a sum of squared counts of known values.
    effort: int = 15_000
    search_radius: int = 15
    #: Planes that a patch spans, and planes searched each way.
    depth: int = 1
    reach: int = 0
    #: Patch sides across holes, used in turn, and how many patches of such a group are updated.
    wide_sizes: tuple[int, ...] = (20, 14)
    wide_updated: int = 4
    #: The longest step in an image with holes or strokes, which few reference patches touch.
    hole_step: int = 6
    #: Low rank against AR: the AR term's share is 1 / (1 + mu).
    mu: float = 3.0
    alpha: float = 0.0
    #: The misfit σ allowed beside the noise, or the published step's τ, at the first and the last
    #: iteration. High moves fast, low keeps detail.
    sigma: tuple[float, float] = (5.0, 1.0)
    #: σ² also holds this share of the group's own variance, which keeps the solves well posed.
    slack: float = 1e-3
    #: The share of the measurement noise in σ.
    noise_share: float = 0.45
    #: Each patch is part of its own prior and so moves too little; these two make up for that.
    relaxation: float = 1.7
    momentum: float = 0.5
    #: The last iterations are averaged, as their errors partly cancel.
    averaged: int = 3
    #: Weight of a guessed pixel against a measured one when patches are compared.
    trust: float = 0.45
    #: Channels share one covariance in patches of up to this many values, else only their groups.
    joint_values: int = 0
    #: Rounds of EM for the tile-wide patch model, and the components of a cube that are grouped.
    model_rounds: int = 12
    components: int = 6
    #: A patch is updated only if it has this many missing values.
    fewest_missing: int = 1
    #: Updates of the Gaussian field's spectrum, and the tolerance of its dense solves.
    field_rounds: int = 8
    field_tolerance: float = 0.0
    #: Iterations for wide holes: on 4 x 4 blocks, on 2 x 2 blocks, and on the pixels.
    hole_iterations: tuple[int, int, int] = (8, 5, 5)
    #: An area rests once its mean squared drift is less than this share of the mean variance.
    settled: float = 0.0
    #: The published step, which ignores the mask, in place of ours.
    published: bool = False

    @property
    def ar_share(self) -> float:
        """The paper's 1 − λ."""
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
#: What changes for specks of dust in a plane that is otherwise known. With so much to compare,
#: large groups are of like patches, and few passes serve.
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
#: The most iterations for dust, in the presets that take this short cut.
DUST_ITERATIONS = {"fast": 2, "balanced": 6}
#: Gaps are dust if they are less than this share of the values, and none is wide.
DUST_SHARE = 0.12
#: The published values for more than one channel, and our choices to go with them.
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
#: The same for noisy data, with 75% missing. Groups are larger, and are sought further afield.
NOISY_PARAMETERS = {
    "fast": replace(
        _NOISY, iterations=2, step=8, group_size=40, updated=16, effort=35_000, search_radius=11
    ),
    "balanced": replace(_NOISY, iterations=2),
    "best": replace(
        _NOISY, iterations=4, sizes=(16, 12, 9, 12), step=4, group_size=80, search_radius=39
    ),
    "paper": _NOISY,  # Only for ``denoise``, of which the paper says nothing.
}
#: An image is noisy if noise makes up more than this share of the error of a sparse fill.
NOISY_SHARE = 0.6
#: Depths in pixels from which a gap is a hole, from which thin structures are carried across it,
#: and from which it is wide.
HOLE_DEPTH, RIDGE_DEPTH, WIDE_DEPTH = 3, 4.5, 8.9
#: Between these depths, whatever was found for a hole fades into the smooth first guess.
FADE_DEPTHS = (32.0, 64.0)
#: An image counts as very smooth below this roughness; photographs have 10 or more.
SMOOTH = 8.0
#: The usual factor between the true errors of patch groups and their own standard deviations.
STD_INFLATION = 1.7
