"""Fit a preset to a tile's mask and first guess, so that nobody has to tune it."""

import math
from dataclasses import replace

import numpy as np

from ..groups.gaps import FADE, Gaps
from ..presets import (
    DUST,
    DUST_ITERATIONS,
    NOISY_PARAMETERS,
    PAPER_COLOUR,
    PARAMETERS,
    SMOOTH,
    Parameters,
)
from ..settings import FEW_CHANNELS, Options
from ..texture import is_blurred, regularity, roughness

#: Patches grow by LARGER on an image with more than this share of its detail in spectral peaks.
LARGER, REGULAR = 1.25, 0.3
#: The share of a preset's iterations for each unit of the gaps' density times their squared depth.
#: With it, patch groups start near the time and the quality at which the local AR fit leaves off.
EFFORT = 1.5
#: The share of them that even the easiest gaps get.
LEAST_EFFORT = 0.1
#: Values in the largest patch whose channels are worth solving jointly, without noise and with,
#: and in the largest that is solved at all in reasonable time.
JOINT_PATCH, NOISY_JOINT_PATCH, LARGEST_PATCH = 200, 300, 600


def for_gaps(
    options: Options, gaps: Gaps, guess: np.ndarray, iterations: int | None = None
) -> Parameters:
    """The preset for a mask and a first guess, with the caller's settings on top."""
    parameters = PARAMETERS[options.preset]
    channels, planes = guess.shape[:2]
    if not parameters.published:
        parameters = _fit_to_data(parameters, gaps, guess)
    elif channels > 1:
        parameters = PAPER_COLOUR
    parameters = replace(parameters, iterations=iterations or parameters.iterations)
    return _with_settings(parameters, options, planes)


def for_dust(options: Options, guess: np.ndarray) -> Parameters:
    """The same for specks of dust, in the presets that stop early."""
    parameters = replace(
        PARAMETERS[options.preset], **DUST, iterations=DUST_ITERATIONS[options.preset]
    )
    return _for_smoothness(parameters, guess)


def for_noise(options: Options, gaps: Gaps) -> Parameters:
    """The same for noisy data."""
    parameters = NOISY_PARAMETERS[options.preset]
    channels, planes = gaps.missing.shape[:2]
    known = np.count_nonzero(~gaps.missing) / (channels * np.count_nonzero(gaps.distance < FADE[0]))
    depth, joint = min(planes, 3), channels if channels <= FEW_CHANNELS else 1
    # A solve costs the square of its known values, so patches shrink as they hold more of those.
    growth = float(np.clip((0.25 / known) ** (1 / 3) / (depth * joint) ** 0.25, 0.45, 1.4))
    parameters = replace(
        parameters,
        sizes=tuple(round(size * growth) for size in parameters.sizes),
        step=max(3, round(parameters.step * growth)),
        depth=depth,
        joint_values=NOISY_JOINT_PATCH if joint > 1 else 0,
    )
    return _with_settings(parameters, options, planes)


def _with_settings(parameters: Parameters, options: Options, planes: int) -> Parameters:
    if planes > 1:
        parameters = replace(parameters, reach=2, search_radius=7)
    chosen = {name: value for name, value in vars(options.settings).items() if value is not None}
    if size := chosen.pop("patch_size", None):
        chosen |= {"sizes": (size,), "wide_sizes": ()}
        if parameters.depth * size**2 > LARGEST_PATCH:
            chosen["depth"] = 1
    if parameters.published:
        chosen["updated"] = chosen.get("group_size", parameters.group_size)
    return replace(parameters, **chosen)


def _fit_to_data(parameters: Parameters, gaps: Gaps, guess: np.ndarray) -> Parameters:
    channels, planes = guess.shape[:2]
    # A patch needs about as many known values however sparse they are, but has to span a gap.
    least = np.clip(0.85 * gaps.squared_depth, 0.85, 1)
    growth = float(np.clip((0.2 / max(1 - gaps.density, 1e-3)) ** 0.25, least, 1.5))
    growth *= LARGER if regularity(guess) > REGULAR and not gaps.on_a_grid else 1
    # Where most is known the groups settle sooner, and each pass costs more.
    hardness = gaps.density * gaps.squared_depth
    effort = min(1, 0.5 + 0.65 * gaps.density, max(EFFORT * hardness, LEAST_EFFORT))
    iterations = max(math.ceil(parameters.iterations * effort), 3 if gaps.is_clumped else 2)
    step = round(parameters.step * (max(growth, 1) if effort < 0.5 else growth))
    parameters = replace(parameters, iterations=iterations, step=step)
    if gaps.is_clumped:
        parameters = replace(parameters, step=min(step, parameters.hole_step))
    is_aliased = gaps.on_a_grid and not is_blurred(guess)
    if is_aliased:  # The first guess is wrong in a consistent way, so it must be trusted less.
        parameters = replace(parameters, sigma=(12.0, 3.0))
    if is_aliased or gaps.is_clumped:  # These yield too slowly to tell rest from movement.
        parameters = replace(parameters, settled=0.0)
    if 1 < channels <= FEW_CHANNELS:
        parameters = _for_colour(parameters, gaps.differ_by_channel, growth)
        growth *= 0.675 if gaps.differ_by_channel else 0.9
    if planes > 1:
        parameters = replace(parameters, depth=2 if parameters.joint_values else 3)
        growth *= 0.7
    parameters = replace(parameters, sizes=tuple(round(size * growth) for size in parameters.sizes))
    return _for_smoothness(parameters, guess)


def _for_colour(parameters: Parameters, masks_differ: bool, growth: float) -> Parameters:
    """Longer patches need larger groups, and the channels leave less for the AR model to add."""
    count = parameters.group_size
    parameters = replace(parameters, joint_values=JOINT_PATCH, mu=9.0, group_size=count * 3 // 2)
    if not masks_differ:
        return parameters
    # The channels fill each other's gaps, so they never part, and what looks like noise in one
    # is often texture that the others show.
    return replace(
        parameters,
        joint_values=LARGEST_PATCH,
        effort=2 * parameters.effort,
        noise_share=0.15,
        sigma=(parameters.sigma[0], parameters.sigma[1] / 2),
        iterations=parameters.iterations * 3 // 2,
        group_size=round(count * 1.65 * growth**2),
        updated=parameters.updated * 7 // 4,
    )


def _for_smoothness(parameters: Parameters, guess: np.ndarray) -> Parameters:
    """Every allowance for misfit would blur an image that is smoother than it."""
    scale = float(np.clip(roughness(guess) / SMOOTH, 0.02, 1))
    return replace(
        parameters,
        sigma=(parameters.sigma[0] * scale, parameters.sigma[1] * scale),
        slack=max(parameters.slack * scale**2, 2e-5),
        mu=parameters.mu / scale**2,
    )
