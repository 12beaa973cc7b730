"""The five steps of every fill: screen, describe, plan, estimate, and validate and finish.

A tile is screened once. Its thin gaps then go through the other four steps. After that, each box
around the remaining gaps goes through them. The four planes of a colour mosaic are processed
separately.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .describe import Context, describe, is_cube
from .estimators import run_chains
from .estimators.interpolation import first_guess
from .estimators.paper import without_hot_pixels
from .finish import ScaledBox, clip_to_background
from .geometry import boxes_around
from .mosaic import QUARTERS, are_mosaics
from .native.blas import serial_blas
from .native.workers import Workers
from .noise.sampling import sample
from .plan import Description, Estimator, plan, revisits_thin_gaps
from .problem import Estimate, Problem
from .scaling import cast
from .screen import screen
from .screen.borders import fill_anomalous_borders
from .settings import Options
from .texture import related_runs
from .thin import spectral_problem, thin_problem, with_first_guess, write_thin_gaps
from .tile import Completion, Tile
from .validation.calibration import calibrated_std, with_fallback_variance
from .validation.weights import weigh_candidates

#: The fraction of a tile's progress that is assigned to screening and to thin gaps.
THIN_SHARE = 0.05


def complete_tile(
    tile: Tile,
    options: Options,
    *,
    threads: int = 1,
    tick: Callable[[float], None] = lambda fraction: None,
) -> Completion:
    """Fill all gaps of a tile.

    Parameters
    ----------
    tile
        The tile, which is not modified. At least one value must be known or have a guide value.
    options
        The caller's options.
    threads
        The size of the shared thread pool on which the work runs. The result does not depend on it.
    tick
        A progress callback. It is called often, on the calling thread, with the fraction that is
        done. It may raise an exception to stop the work.

    Returns
    -------
    Completion
        The filled values and, if requested, their standard deviations.
    """
    workers = Workers(threads, tick)
    if options.preset == "paper" or not are_mosaics(tile.values, tile.missing, len(tile.values))[0]:
        return _complete(tile, options, workers)
    values, screened = np.empty_like(tile.values), np.empty_like(tile.missing)
    std = np.empty(values.shape, np.float32) if options.uncertainty else None
    result = Completion(values, std, screened, tile.changed(options), {Estimator.MOSAIC})
    for index, quarter in enumerate(QUARTERS):
        part = _complete(tile.quarter(quarter), options, workers.step(index, len(QUARTERS)))
        values[quarter], screened[quarter] = part.values, part.screened
        result.estimators.update(part.estimators)
        if std is not None:
            std[quarter] = part.std
    return result


def _complete(tile: Tile, options: Options, workers: Workers) -> Completion:
    evidence, result = screen_and_fill_thin_gaps(
        tile, options, len(tile.values), workers.share(0, THIN_SHARE)
    )
    boxes = boxes_around(result.pending, evidence.missing)
    with serial_blas():
        for index, (place, own) in enumerate(boxes):
            box = ScaledBox.of(evidence, place, own)
            problem = box.problem(options, workers.share(THIN_SHARE, 1).step(index, len(boxes)))
            if options.preset == "paper":
                original, problem = problem, without_hot_pixels(problem)
                box = box.excluding(problem.missing ^ original.missing)
            _fill_box(box, replace(problem, estimators=result.estimators), result)
    return result


def screen_and_fill_thin_gaps(
    tile: Tile, options: Options, depth: int, workers: Workers
) -> tuple[Tile, Completion]:
    """Exclude a tile's outliers and plateaus from the known values, and fill its thin gaps.

    Parameters
    ----------
    tile
        The tile, which is not modified.
    options
        The caller's options.
    depth
        The planes of the tile form independent stacks of this many planes. This lets one call
        process many small images.
    workers
        The threads and the progress callback.

    Returns
    -------
    Tile
        The data from which the remaining gaps are to be filled.
    Completion
        The result so far. Its ``pending`` mask marks the remaining gaps.
    """
    values, pending = tile.values.copy(), tile.changed(options).copy()
    std = np.zeros(values.shape, np.float32) if options.uncertainty else None
    if options.preset == "paper":
        return tile, Completion(values, std, np.zeros_like(pending), pending)

    outliers, plateaus, steps = screen(values, tile.missing, tile.gaps, workers.share(0, 0))
    if std is not None:
        np.copyto(std, cast(steps, std.dtype, True), where=plateaus & tile.gaps)
    screened = outliers | plateaus
    # An outlier is estimated like a gap, because its neighbours need a value there. That estimate
    # is never written to the result.
    ignored = plateaus if tile.ignored is None else plateaus | tile.ignored
    evidence = replace(
        tile,
        values=values.copy(),
        missing=tile.missing | screened,
        ignored=ignored if ignored.any() else None,
    )
    result = Completion(values, std, screened & ~tile.missing, pending & ~screened)
    with serial_blas():
        if plan(Description(thin=True, partial_spectra=True), options) and (
            problem := spectral_problem(evidence, options, depth, workers.step(0, 2))
        ):
            estimate = _solve(replace(problem, estimators=result.estimators))
            evidence = write_thin_gaps(evidence, problem, estimate, result)
        if problem := thin_problem(evidence, options, depth, workers.step(1, 2)):
            estimate = _solve(replace(problem, estimators=result.estimators))
            if revisits_thin_gaps(options):
                return with_first_guess(evidence, problem, estimate), result
            evidence = write_thin_gaps(evidence, problem, estimate, result)
    return evidence, result


def _fill_box(box: ScaledBox, problem: Problem, result: Completion) -> None:
    options = problem.options
    estimate = _solve_within_borders(problem.share(0, 0.5 if options.needs_variance else 1))
    fill, std = estimate.mean, None
    if options.needs_variance:
        std = calibrated_std(problem.share(0.5, 0.95), estimate, _solve_within_borders)
        if options.match_noise:
            fill = sample(problem.share(0.95, 1), fill, std, box.generator(options))
    box.write(estimate.mean, fill, std, options, result)


def _solve_within_borders(problem: Problem) -> Estimate:
    """Fill anomalous border lines separately, then solve the problem inside them."""
    image, missing = np.where(problem.unknown, 0, problem.image), problem.missing
    estimate = Estimate.writable(image)
    inner = fill_anomalous_borders(image, missing, estimate.variance)
    if missing[inner].any() or problem.options.denoise:
        problem = replace(problem, image=image).part(inner)
        estimate.put(inner, clip_to_background(problem, solve(problem)))
    return estimate


def solve(problem: Problem) -> Estimate:
    """Estimate the gaps of a problem. Every channel must have a known or guided value."""
    if is_cube(problem):
        return _solve(problem)
    guess = first_guess(problem.share(0, 0.05))
    problem.estimators.add(Estimator.SPLINE)
    estimate, runs = Estimate.writable(guess), related_runs(guess, problem.missing)
    for index, run in enumerate(runs):
        workers = problem.workers.share(0.05, 1).step(index, len(runs))
        part = replace(problem, image=guess, workers=workers).part(np.s_[:, run])
        if (part.missing.any() or problem.options.denoise) and not part.missing.all():
            estimate.put(np.s_[:, run], _solve(part))
    return estimate


def _solve(problem: Problem) -> Estimate:
    """Describe the problem, plan its estimators, run them and blend their estimates."""
    context = Context(problem, solve)
    facts = describe(context)
    candidates = plan(facts, problem.options)
    weights = weigh_candidates(context, facts, candidates, partial(run_chains, candidates))
    chosen = [chain for chain, weight in zip(candidates, weights, strict=True) if weight]
    estimate, *others = run_chains(chosen, context, problem.workers.share(0.2, 1))
    if others:
        shares = weights[weights > 0][1:].astype(estimate.mean.dtype)
        moves = [w * (other.mean - estimate.mean) for w, other in zip(shares, others, strict=True)]
        estimate = estimate._replace(mean=estimate.mean + sum(moves))
    return with_fallback_variance(context, estimate)
