"""The tuned constants, and how a preset adapts them to a tile.

Intensities are in working units, in which each channel's standard deviation is 50.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .gaps import Gaps
from .settings import FEW_CHANNELS, Options
from .texture import regularity, roughness


@dataclass(frozen=True)
class Recipe:
    """Everything that the loop needs to know."""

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
    effort: int = 30_000
    search_radius: int = 15
    #: Planes that a patch spans, and planes searched each way.
    depth: int = 1
    reach: int = 0
    #: Patch sides across holes, used in turn, and how many patches of such a group are updated.
    wide_sizes: tuple[int, ...] = (20, 14)
    wide_updated: int = 4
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
    #: Rounds of EM for the tile-wide patch model, and the components of a cube in the loop.
    model_rounds: int = 12
    components: int = 6
    #: The published step, which ignores the mask, in place of ours.
    published: bool = False

    @property
    def ar_share(self) -> float:
        """The paper's 1 − λ."""
        return 1 / (1 + self.mu)


RECIPES = {
    "fast": Recipe(
        iterations=6,
        sizes=(10, 7, 9),
        step=8,
        updated=20,
        averaged=1,
        search_radius=7,
        wide_sizes=(14,),
        model_rounds=6,
        components=3,
    ),
    "balanced": Recipe(iterations=14, sizes=(12, 7, 9), step=6),
    "best": Recipe(
        iterations=36,
        sizes=(12, 6, 9, 13, 7, 10),
        step=4,
        averaged=12,
        search_radius=23,
        model_rounds=24,
        components=12,
    ),
    "paper": Recipe(
        iterations=32,
        sizes=(8,),
        step=4,
        group_size=64,
        updated=64,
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
TUNE = {}


#: Patches grow by this factor on an image that is noisy (in working units) or regular.
LARGER, NOISY, REGULAR = 1.25, 10.0, 0.3

#: An image counts as very smooth below this roughness; photographs have 10 to 30.
SMOOTH = 8.0
#: Values in the largest patch whose channels are worth solving jointly, and in the largest that is
#: solved at all in reasonable time.
JOINT_PATCH, LARGEST_PATCH = 200, 600


def adapt(options: Options, gaps: Gaps, noise: np.ndarray, guess: np.ndarray) -> Recipe:
    """The preset for this mask and first guess, with the caller's settings on top."""
    recipe = RECIPES[options.preset]
    channels, planes = gaps.missing.shape[:2]
    if planes > 1:
        recipe = replace(recipe, reach=2, search_radius=7)
    if not recipe.published:
        recipe = _fit_to_data(recipe, gaps, noise.mean() > NOISY, guess)
    elif channels > 1:
        recipe = replace(recipe, sizes=(5,), group_size=75, sigma=(140.0, 27.0), search_radius=28)
    recipe = replace(recipe, **TUNE)
    chosen = {name: value for name, value in vars(options.settings).items() if value is not None}
    if size := chosen.pop("patch_size", None):
        chosen |= {"sizes": (size,), "wide_sizes": ()}
        if recipe.depth * size**2 > LARGEST_PATCH:
            chosen["depth"] = 1
    if recipe.published:
        chosen["updated"] = chosen.get("group_size", recipe.group_size)
    return replace(recipe, **chosen)


def _fit_to_data(recipe: Recipe, gaps: Gaps, noisy: bool, guess: np.ndarray) -> Recipe:
    missing = gaps.missing
    regular = regularity(guess) > REGULAR
    # A patch needs about as many known values however sparse they are.
    growth = float(np.clip((0.2 / max(1 - gaps.density, 1e-3)) ** 0.25, 1, 1.5))
    growth *= LARGER if noisy or regular else 1
    # Where most is known the loop settles sooner, and each pass costs more.
    iterations = math.ceil(recipe.iterations * min(1, 0.5 + 0.65 * gaps.density))
    recipe = replace(recipe, iterations=iterations, step=round(recipe.step * growth))
    if regular or gaps.on_a_grid:
        # Aliasing makes the first guess wrong in a consistent way, so it must be trusted less.
        recipe = replace(recipe, sigma=(12.0, 3.0))
    if 1 < len(missing) <= FEW_CHANNELS:
        count, updated = recipe.group_size, recipe.updated
        recipe = replace(recipe, joint_values=JOINT_PATCH, mu=9.0, group_size=count * 3 // 2)
        growth *= 0.9
        if (missing != missing[0]).any():
            # Here the channels fill each other's gaps, so they never part, and what looks like
            # noise in one is often texture that the others show.
            recipe = replace(
                recipe,
                joint_values=LARGEST_PATCH,
                noise_share=0.15,
                iterations=iterations * 4 // 3,
                group_size=count * 9 // 4,
                updated=updated * 7 // 4,
            )
            growth *= 0.75
    # Every allowance for misfit would blur an image that is smoother than it.
    if (scale := max(roughness(guess) / SMOOTH, 0.02)) < 1:
        recipe = replace(
            recipe,
            sigma=(recipe.sigma[0] * scale, recipe.sigma[1] * scale),
            slack=max(recipe.slack * scale**2, 2e-5),
            mu=recipe.mu / scale**2,
        )
    if missing.shape[1] > 1:
        recipe = replace(recipe, depth=2 if recipe.joint_values else 3)
        growth *= 0.7
    return replace(recipe, sizes=tuple(round(size * growth) for size in recipe.sizes))
