"""Step 2: measure the mask and the data of a problem. Each measurement is made at most once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .field.channels import Fields
from .geometry import missing_lines, wide_holes
from .groups.gaps import Gaps
from .native.workers import Workers
from .noise.level import noise_levels
from .noise.logarithm import Logarithm, logarithms
from .plan import Description, Estimator
from .presets import HOLE_DEPTH, PARAMETERS, WIDE_DEPTH
from .problem import Estimate, Problem
from .settings import FEW_CHANNELS
from .texture import is_band_limited, is_blurred, is_still

#: The gaps count as lines if whole rows and columns make up more than this fraction of them, and if
#: no gap is deeper than this many pixels.
LINE_SHARE, LINE_DEPTH = 0.5, 4
#: A plane is too small for patches if a side is shorter than `MIN_SIDE` pixels. It is also too
#: small if it has at most `TINY_AREA` pixels, of which fewer than half and at most `TINY_KNOWN` are
#: known.
MIN_SIDE, TINY_AREA, TINY_KNOWN = 6, 4096, 150
#: An image that is sampled on a grid is featureless if noise explains more than this fraction of
#: the squared differences between neighbouring samples.
FEATURELESS_NOISE_FRACTION = 0.4


@dataclass(frozen=True)
class Context:
    """A problem together with its measurements, which are computed on first use.

    Unless the problem is a cube, the gaps of its image already hold a first guess.
    """

    problem: Problem
    #: The function that solves a transformed problem (its logarithm, say) by the same steps.
    solve: Callable[[Problem], Estimate]

    @cached_property
    def gaps(self) -> Gaps:
        """The geometry of the gaps: their depth, density and layout."""
        wanted = self.problem.wanted
        return Gaps(self.problem.missing, None if wanted is None else wanted[0])

    @cached_property
    def holes(self) -> np.ndarray:
        """The mask of the wide holes, as (planes, rows, columns)."""
        return wide_holes(self.gaps.distance, WIDE_DEPTH)

    @cached_property
    def noise(self) -> np.ndarray:
        """The standard deviation of the noise in each channel, in working units."""
        return noise_levels(self.problem.share(0, 0))

    @cached_property
    def fields(self) -> Fields | None:
        """The Gaussian random fields that are fitted to the image, or None.

        The result is None if too few values are known. It is also None if the fit would be useless,
        because a sampling grid causes aliasing or because there are few gaps.
        """
        problem, gaps = self.problem, self.gaps
        is_useful = not gaps.on_a_grid and (gaps.density > 0.25 or gaps.depth >= HOLE_DEPTH)
        if not (problem.options.denoise or (is_useful and problem.options.preset != "paper")):
            return None
        preset = PARAMETERS[problem.options.preset]
        effort = preset.field_rounds, preset.field_tolerance
        return Fields.fit(
            problem.image, problem.missing, self.holes, *effort, self._measuring_workers
        )

    @cached_property
    def logarithms(self) -> dict[int, Logarithm]:
        """The logarithmic transform of each channel that needs one, by channel index.

        There are none if the caller gave a noise level, because that level is in linear units.
        """
        problem = self.problem
        if problem.transforms or problem.noise is not None or problem.options.preset == "paper":
            return {}
        return logarithms(problem.image, problem.missing)

    @cached_property
    def empty_spectra(self) -> np.ndarray:
        """The mask (planes, rows, columns) of the pixels of a cube that are filled spatially."""
        empty = np.logical_and.reduce(self.problem.missing)
        in_empty_spectra = len(self.problem.image) * np.count_nonzero(empty)
        if np.count_nonzero(self.problem.missing) > 2 * in_empty_spectra:
            # Most gaps are in partly known spectra. The regression that fills those also fills
            # isolated empty pixels well, but it has no data inside a hole.
            empty &= ndimage.uniform_filter(empty.astype(np.float32), (1, 3, 3)) > 0.5
        return empty

    @property
    def _measuring_workers(self) -> Workers:
        return self.problem.workers.share(0, 0.1)


def is_cube(problem: Problem) -> bool:
    """Return whether the problem has too many channels to be filled with patch groups directly."""
    is_reduced = Estimator.COMPONENTS in problem.transforms or problem.options.preset == "paper"
    return len(problem.image) > FEW_CHANNELS and not is_reduced and not problem.thin_stacks


def describe(context: Context) -> Description:
    """Return the properties of a problem from which `plan` chooses the estimators."""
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
        tiny=planes == 1 and (is_sparse or min(plane) < MIN_SIDE),
        still=planes > 1 and not facts.shared_mask and is_still(problem.image, missing),
        noise_share=context.fields.noise_share(problem.noise) if context.fields else None,
    )


def _with_grid(facts: Description, context: Context) -> Description:
    """Add the properties that apply only when the known pixels lie on a regular grid."""
    image, missing = context.problem.image, context.problem.missing
    rows, columns = (lost[0, 0] for lost in missing_lines(missing))
    lines = facts.lines and rows.any() != columns.any()
    known = image[0, 0, ~rows] if rows.any() else image[0, 0].T[~columns]
    return replace(
        facts,
        lines=bool(lines),
        featureless=is_blurred(image) or _is_mostly_noise(context),
        band_limited=bool(lines and is_band_limited(known)),
    )


def _is_mostly_noise(context: Context) -> bool:
    """Return whether noise dominates the differences between known pixels in every channel."""
    layers = zip(context.problem.image, context.problem.missing, context.noise, strict=True)
    steps = [(np.diff(values[~gaps]), noise) for values, gaps, noise in layers]
    return all(
        2 * noise**2 * len(step) > FEATURELESS_NOISE_FRACTION * np.square(step, dtype=float).sum()
        for step, noise in steps
    )


def has_lines(missing: np.ndarray, wanted: np.ndarray | None) -> bool:
    """Return whether most of the values to be filled lie in whole missing rows or columns.

    ``missing`` is (channels, planes, rows, columns). ``wanted`` broadcasts to that shape and marks
    the values to be filled. If it is None, all missing values count.
    """
    rows, columns = missing_lines(missing)
    if not (rows.any() or columns.any()):
        return False
    gaps = missing if wanted is None else missing & wanted
    in_lines = np.count_nonzero(gaps & (rows[..., None] | columns[:, :, None]))
    return bool(in_lines > LINE_SHARE * np.count_nonzero(gaps))
