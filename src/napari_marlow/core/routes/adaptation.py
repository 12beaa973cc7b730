"""Fit a preset to a tile's mask and first guess, so that nobody has to tune it."""

import math
from dataclasses import replace

import numpy as np

from ..groups.gaps import FADE, Gaps
from ..presets import (
    DUST,
    DUST_ITERATIONS,
    DUST_SHARE,
    NOISY_RECIPES,
    PAPER_COLOUR,
    RECIPES,
    WIDE,
    Recipe,
)
from ..settings import FEW_CHANNELS, Options, Settings
from ..texture import BLURRED, regularity, roughness, sharpness

#: Patches grow by LARGER on an image that is noisy (in working units) or regular.
LARGER, NOISY, REGULAR = 1.25, 10.0, 0.3
#: An image counts as very smooth below this roughness; photographs have 10 or more.
SMOOTH = 8.0
#: Values in the largest patch whose channels are worth solving jointly, without noise and with,
#: and in the largest that is solved at all in reasonable time.
JOINT_PATCH, NOISY_JOINT_PATCH, LARGEST_PATCH = 200, 300, 600


def adapt(
    options: Options, gaps: Gaps, noise: np.ndarray, guess: np.ndarray, *, may_hurry: bool
) -> Recipe:
    """The preset for this tile, with the caller's settings on top."""
    recipe = RECIPES[options.preset]
    channels, planes = guess.shape[:2]
    may_hurry = may_hurry and options.preset in DUST_ITERATIONS and options.settings == Settings()
    if may_hurry and _is_dust(gaps):
        recipe = replace(recipe, **DUST, iterations=DUST_ITERATIONS[options.preset])
        recipe = _for_smoothness(recipe, guess)
    elif not recipe.published:
        recipe = _fit_to_data(recipe, gaps, noise, guess)
    elif channels > 1:
        recipe = PAPER_COLOUR
    return _with_settings(recipe, options, planes)


def adapt_to_noise(options: Options, gaps: Gaps) -> Recipe:
    """The same for the loop on noisy data."""
    recipe = NOISY_RECIPES[options.preset]
    channels, planes = gaps.missing.shape[:2]
    known = np.count_nonzero(~gaps.missing) / (channels * np.count_nonzero(gaps.distance < FADE[0]))
    depth, joint = min(planes, 3), channels if channels <= FEW_CHANNELS else 1
    # A solve costs the square of its known values, so patches shrink as they hold more of those.
    growth = float(np.clip((0.25 / known) ** (1 / 3) / (depth * joint) ** 0.25, 0.45, 1.4))
    recipe = replace(
        recipe,
        sizes=tuple(round(size * growth) for size in recipe.sizes),
        step=max(3, round(recipe.step * growth)),
        depth=depth,
        joint_values=NOISY_JOINT_PATCH if joint > 1 else 0,
    )
    return _with_settings(recipe, options, planes)


def _with_settings(recipe: Recipe, options: Options, planes: int) -> Recipe:
    if planes > 1:
        recipe = replace(recipe, reach=2, search_radius=7)
    chosen = {name: value for name, value in vars(options.settings).items() if value is not None}
    if size := chosen.pop("patch_size", None):
        chosen |= {"sizes": (size,), "wide_sizes": ()}
        if recipe.depth * size**2 > LARGEST_PATCH:
            chosen["depth"] = 1
    if recipe.published:
        chosen["updated"] = chosen.get("group_size", recipe.group_size)
    return replace(recipe, **chosen)


def is_aliased(gaps: Gaps, guess: np.ndarray) -> bool:
    """Whether the known pixels are a grid, and the image has detail that is finer than it."""
    return gaps.on_a_grid and sharpness(guess) > BLURRED


def _is_dust(gaps: Gaps) -> bool:
    channels, planes = gaps.missing.shape[:2]
    alike = planes == 1 and channels <= FEW_CHANNELS and not gaps.differ_by_channel
    few = np.count_nonzero(gaps.wanted) < DUST_SHARE * gaps.wanted.size
    return bool(alike and few and 2 <= gaps.depth < WIDE)


def _fit_to_data(recipe: Recipe, gaps: Gaps, noise: np.ndarray, guess: np.ndarray) -> Recipe:
    channels, planes = guess.shape[:2]
    regular = regularity(guess) > REGULAR
    # A patch needs about as many known values however sparse they are.
    growth = float(np.clip((0.2 / max(1 - gaps.density, 1e-3)) ** 0.25, 1, 1.5))
    growth *= LARGER if regular or noise.mean() > NOISY else 1
    # Where most is known the loop settles sooner, and each pass costs more.
    iterations = math.ceil(recipe.iterations * min(1, 0.5 + 0.65 * gaps.density))
    recipe = replace(recipe, iterations=iterations, step=round(recipe.step * growth))
    if regular or is_aliased(gaps, guess):
        # Aliasing makes the first guess wrong in a consistent way, so it must be trusted less.
        recipe = replace(recipe, sigma=(12.0, 3.0))
    if 1 < channels <= FEW_CHANNELS:
        recipe = _for_colour(recipe, gaps.differ_by_channel, growth)
        growth *= 0.675 if gaps.differ_by_channel else 0.9
    if planes > 1:
        recipe = replace(recipe, depth=2 if recipe.joint_values else 3)
        growth *= 0.7
    recipe = replace(recipe, sizes=tuple(round(size * growth) for size in recipe.sizes))
    return _for_smoothness(recipe, guess)


def _for_colour(recipe: Recipe, masks_differ: bool, growth: float) -> Recipe:
    """Longer patches need larger groups, and the channels leave less for the AR model to add."""
    count = recipe.group_size
    recipe = replace(recipe, joint_values=JOINT_PATCH, mu=9.0, group_size=count * 3 // 2)
    if not masks_differ:
        return recipe
    # The channels fill each other's gaps, so they never part, and what looks like noise in one
    # is often texture that the others show.
    return replace(
        recipe,
        joint_values=LARGEST_PATCH,
        effort=2 * recipe.effort,
        noise_share=0.15,
        sigma=(recipe.sigma[0], recipe.sigma[1] / 2),
        iterations=recipe.iterations * 3 // 2,
        group_size=round(count * 1.65 * growth**2),
        updated=recipe.updated * 7 // 4,
    )


def _for_smoothness(recipe: Recipe, guess: np.ndarray) -> Recipe:
    """Every allowance for misfit would blur an image that is smoother than it."""
    scale = float(np.clip(roughness(guess) / SMOOTH, 0.02, 1))
    return replace(
        recipe,
        sigma=(recipe.sigma[0] * scale, recipe.sigma[1] * scale),
        slack=max(recipe.slack * scale**2, 2e-5),
        mu=recipe.mu / scale**2,
    )
