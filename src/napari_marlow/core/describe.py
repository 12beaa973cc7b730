"""Step 2: measure the mask and the data of a problem, each thing at most once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .field.channels import Fields
from .geometry import lost_lines, wide_holes
from .groups.gaps import Gaps
from .native.workers import Workers
from .noise.level import noise_levels
from .noise.logarithm import Logarithm, logarithms
from .plan import Description, Estimator
from .presets import HOLE_DEPTH, PARAMETERS, WIDE_DEPTH
from .problem import Estimate, Problem
from .settings import FEW_CHANNELS
from .texture import is_band_limited, is_blurred, is_still

#: Gaps count as lines if whole rows and columns make up this share of them, and are no deeper.
LINE_SHARE, LINE_DEPTH = 0.5, 4
#: A plane is too small for patches if a side is shorter than this, or if it has at most so many
#: pixels, of which fewer than half and at most so many are known.
NARROWEST, TINY_AREA, TINY_KNOWN = 6, 4096, 150
#: On a grid, an image is featureless if noise makes up this share of the steps between samples.
NOISE_IN_STEPS = 0.4


@dataclass(frozen=True)
class Context:
    """A problem with its measurements. Unless it is a cube, its image holds a first guess."""

    problem: Problem
    #: Takes a transformed problem through the same steps.
    solve: Callable[[Problem], Estimate]

    @cached_property
    def gaps(self) -> Gaps:
        wanted = self.problem.wanted
        return Gaps(self.problem.missing, None if wanted is None else wanted[0])

    @cached_property
    def holes(self) -> np.ndarray:
        """The wide holes, as (planes, rows, columns)."""
        return wide_holes(self.gaps.distance, WIDE_DEPTH)

    @cached_property
    def noise(self) -> np.ndarray:
        """Each channel's standard deviation of noise."""
        return noise_levels(self.problem.share(0, 0))

    @cached_property
    def fields(self) -> Fields | None:
        """None where too little is known, and where aliases or a lack of gaps make it useless."""
        problem, gaps = self.problem, self.gaps
        is_useful = not gaps.on_a_grid and (gaps.density > 0.25 or gaps.depth >= HOLE_DEPTH)
        if not (problem.options.denoise or (is_useful and problem.options.preset != "paper")):
            return None
        preset = PARAMETERS[problem.options.preset]
        effort = preset.field_rounds, preset.field_tolerance
        return Fields.fit(problem.image, problem.missing, self.holes, *effort, self._describing)

    @cached_property
    def logarithms(self) -> dict[int, Logarithm]:
        """By channel. A noise level that was given is in plain units, so it rules them out."""
        problem = self.problem
        if problem.transforms or problem.noise is not None or problem.options.preset == "paper":
            return {}
        return logarithms(problem.image, problem.missing)

    @cached_property
    def empty_spectra(self) -> np.ndarray:
        """The pixels of a cube that are filled as an image, as (planes, rows, columns)."""
        empty = np.logical_and.reduce(self.problem.missing)
        if np.count_nonzero(self.problem.missing) > 2 * len(self.problem.image) * np.count_nonzero(
            empty
        ):
            # Most gaps are in partly known spectra. Their regression fills stray empty pixels
            # well too, but sees nothing inside a hole.
            empty &= ndimage.uniform_filter(empty.astype(np.float32), (1, 3, 3)) > 0.5
        return empty

    @property
    def _describing(self) -> Workers:
        return self.problem.workers.share(0, 0.1)


def is_cube(problem: Problem) -> bool:
    """Whether there are too many channels for patch groups."""
    is_reduced = Estimator.COMPONENTS in problem.transforms or problem.options.preset == "paper"
    return len(problem.image) > FEW_CHANNELS and not is_reduced and not problem.thin_stacks


def describe(context: Context) -> Description:
    """The facts that apply to the context's kind of problem."""
    problem, missing = context.problem, context.problem.missing
    if problem.in_spectra:
        return Description(thin=True, partial_spectra=True)
    if problem.thin_stacks:
        return Description(thin=True, lines=has_lines(missing, problem.wanted))
    if is_cube(problem):
        partial = bool((missing != context.empty_spectra).any())
        empty = not partial or bool(context.empty_spectra.any())
        return Description(partial_spectra=partial, empty_spectra=empty)
    gaps, (planes, *plane) = context.gaps, missing.shape[1:]
    facts = Description(
        lines=gaps.depth <= LINE_DEPTH and has_lines(missing, gaps.wanted),
        grid=gaps.on_a_grid,
        depth=gaps.depth,
        share=float(gaps.wanted.mean()),
        density=gaps.density,
        holes=bool(context.holes.any()),
        shared_mask=not gaps.differ_by_channel and bool((missing == missing[:, :1]).all()),
        channels=len(missing),
        planes=planes,
        wide_range=bool(context.logarithms),
    )
    if facts.wide_range:
        return facts
    if facts.grid:
        facts = _with_grid(facts, context)
    known, area = np.count_nonzero(~missing[0]), missing[0].size
    is_sparse = known <= TINY_KNOWN and 2 * known < area <= TINY_AREA and facts.shared_mask
    return replace(
        facts,
        tiny=planes == 1 and (is_sparse or min(plane) < NARROWEST),
        still=planes > 1 and not facts.shared_mask and is_still(problem.image, missing),
        noise_share=context.fields.noise_share(problem.noise) if context.fields else None,
    )


def _with_grid(facts: Description, context: Context) -> Description:
    image, missing = context.problem.image, context.problem.missing
    rows, columns = (lost[0, 0] for lost in lost_lines(missing))
    lines = facts.lines and rows.any() != columns.any()
    known = image[0, 0, ~rows] if rows.any() else image[0, 0].T[~columns]
    return replace(
        facts,
        lines=bool(lines),
        featureless=is_blurred(image) or _is_mostly_noise(context),
        band_limited=bool(lines and is_band_limited(known)),
    )


def _is_mostly_noise(context: Context) -> bool:
    """Whether noise explains most of the steps between known pixels, in every channel."""
    layers = zip(context.problem.image, context.problem.missing, context.noise, strict=True)
    steps = [(np.diff(values[~gaps]), noise) for values, gaps, noise in layers]
    return all(
        2 * noise**2 * len(step) > NOISE_IN_STEPS * np.square(step, dtype=float).sum()
        for step, noise in steps
    )


def has_lines(missing: np.ndarray, wanted: np.ndarray | None) -> bool:
    """Whether most of the missing values that are wanted lie in whole rows or columns."""
    rows, columns = lost_lines(missing)
    if not (rows.any() or columns.any()):
        return False
    gaps = missing if wanted is None else missing & wanted
    in_lines = np.count_nonzero(gaps & (rows[..., None] | columns[:, :, None]))
    return bool(in_lines > LINE_SHARE * np.count_nonzero(gaps))
