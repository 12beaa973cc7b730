"""Adapt a preset's solver parameters to a tile's mask and initial estimate."""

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

#: Patches grow by this factor if more than this fraction of the image's detail is in Fourier peaks.
PERIODIC_GROWTH, PERIODIC_FRACTION = 1.25, 0.3
#: The fraction of a preset's iterations for each unit of gap density times squared gap depth. It
#: makes the time and quality of patch groups continue from those of the local AR fit.
EFFORT = 1.5
#: The fraction of the iterations that even the easiest gaps get.
MIN_EFFORT = 0.1
#: The number of values in the largest patch whose channels are solved jointly, without and with
#: noise, and in the largest patch that can be solved in reasonable time.
JOINT_PATCH, NOISY_JOINT_PATCH, LARGEST_PATCH = 200, 300, 600


def for_gaps(
    options: Options, gaps: Gaps, guess: np.ndarray, iterations: int | None = None
) -> Parameters:
    """Return the solver parameters for a mask, with the user's settings applied last.

    ``guess`` is the initial estimate, (channels, planes, rows, columns). ``iterations``, if given,
    replaces the preset's number.
    """
    parameters = PARAMETERS[options.preset]
    channels, planes = guess.shape[:2]
    if not parameters.published:
        parameters = _fit_to_data(parameters, gaps, guess)
    elif channels > 1:
        parameters = PAPER_COLOUR
    parameters = replace(parameters, iterations=iterations or parameters.iterations)
    return _with_settings(parameters, options, planes)


def for_dust(options: Options, guess: np.ndarray) -> Parameters:
    """Return the solver parameters for specks of dust, in the presets with early stopping."""
    parameters = replace(
        PARAMETERS[options.preset], **DUST, iterations=DUST_ITERATIONS[options.preset]
    )
    return _for_smoothness(parameters, guess)


def for_noise(options: Options, gaps: Gaps) -> Parameters:
    """Return the solver parameters for noisy data, with the user's settings applied last."""
    parameters = NOISY_PARAMETERS[options.preset]
    channels, planes = gaps.missing.shape[:2]
    known = np.count_nonzero(~gaps.missing) / (channels * np.count_nonzero(gaps.distance < FADE[0]))
    depth, joint = min(planes, 3), channels if channels <= FEW_CHANNELS else 1
    # A solve's cost grows with the square of its known values, so denser data get smaller patches.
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
    min_growth = np.clip(0.85 * gaps.squared_depth, 0.85, 1)
    growth = float(np.clip((0.2 / max(1 - gaps.density, 1e-3)) ** 0.25, min_growth, 1.5))
    growth *= PERIODIC_GROWTH if regularity(guess) > PERIODIC_FRACTION and not gaps.on_a_grid else 1
    # Where most values are known, the groups converge sooner and each iteration costs more.
    difficulty = gaps.density * gaps.squared_depth
    effort = min(1, 0.5 + 0.65 * gaps.density, max(EFFORT * difficulty, MIN_EFFORT))
    iterations = max(math.ceil(parameters.iterations * effort), 3 if gaps.is_clumped else 2)
    step = round(parameters.step * (max(growth, 1) if effort < 0.5 else growth))
    parameters = replace(parameters, iterations=iterations, step=step)
    if gaps.is_clumped:
        parameters = replace(parameters, step=min(step, parameters.hole_step))
    is_aliased = gaps.on_a_grid and not is_blurred(guess)
    if is_aliased:  # The initial estimate has systematic errors, so trust it less.
        parameters = replace(parameters, sigma=(12.0, 3.0))
    if is_aliased or gaps.is_clumped:  # These converge too slowly for early stopping.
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
    """Adapt to colour: longer patch vectors need larger groups, and the AR model adds less."""
    count = parameters.group_size
    parameters = replace(parameters, joint_values=JOINT_PATCH, mu=9.0, group_size=count * 3 // 2)
    if not masks_differ:
        return parameters
    # The channels fill each other's gaps, so they are always solved jointly. What looks like noise
    # in one channel is often texture that the others show.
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
    """Reduce the allowed misfit for a smooth image, which it would otherwise blur."""
    scale = float(np.clip(roughness(guess) / SMOOTH, 0.02, 1))
    return replace(
        parameters,
        sigma=(parameters.sigma[0] * scale, parameters.sigma[1] * scale),
        slack=max(parameters.slack * scale**2, 2e-5),
        mu=parameters.mu / scale**2,
    )
