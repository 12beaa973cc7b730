"""Step 5: convert the fill to the image's units, clip it and preserve photon counts."""

from dataclasses import dataclass, replace

import numpy as np

from .describe import is_cube
from .native.workers import Workers
from .noise.counts import Counts
from .noise.logarithm import Background, Logarithm, lowest_level
from .noise.sampling import SeededGenerator
from .problem import Estimate, Problem
from .scaling import Scale, cast
from .settings import Options
from .spline import bridge
from .tile import Completion, Tile
from .validation.calibration import dead_channel_std


@dataclass(frozen=True)
class ScaledBox:
    """A rectangular part of a tile, with the scales between its units and working units.

    Its arrays are (channels, planes, rows, columns), and its values have the tile's dtype.
    """

    tile: Tile
    #: The position of the box in the whole tile, and the mask of the values to be written.
    place: tuple[slice, ...]
    changed: np.ndarray
    #: The mask of the missing values for which the tile's guide has a first guess.
    guided: np.ndarray
    #: The scale of each channel, by index. A channel with no known or guided value has no entry.
    scales: dict[int, Scale]

    @classmethod
    def of(cls, tile: Tile, place: tuple[slice, ...], changed: np.ndarray) -> "ScaledBox":
        """Cut the box with the slices ``place`` out of a tile, and measure its scales.

        ``changed`` marks the values to be written. It has the shape of the box, in the tile's axis
        order (planes, channels, rows, columns).
        """
        values, missing = (array[place].swapaxes(0, 1) for array in (tile.values, tile.missing))
        ignored, guide = (
            None if array is None else array[place].swapaxes(0, 1)
            for array in (tile.ignored, tile.guide)
        )
        guided = np.zeros_like(missing) if guide is None else missing & np.isfinite(guide)
        scales = {}
        for c, gaps in enumerate(missing):
            if not gaps.all():
                scales[c] = Scale.of(values[c][~gaps])
            elif guide is not None and guided[c].any():
                scales[c] = Scale.of(guide[c][guided[c]])
        plane, row, column = tile.origin
        origin = plane, row + place[2].start, column + place[3].start
        part = Tile(values, missing, ignored, guide, tile.batch, origin)
        return cls(part, place, changed.swapaxes(0, 1), guided, scales)

    @property
    def _units(self) -> np.ndarray:
        return np.array([2 * scale.half_unit for scale in self.scales.values()])

    def generator(self, options: Options) -> SeededGenerator:
        """Return the random number generator for the seed and for the position of this box."""
        return SeededGenerator(options.seed, self.tile.batch, self.tile.origin)

    def problem(self, options: Options, workers: Workers) -> Problem:
        """Return the problem of filling the channels that have a scale, in working units."""
        tile, live, noise = self.tile, list(self.scales), None
        image = np.zeros((len(live), *tile.values.shape[1:]), np.float32)
        for work, (c, scale) in zip(image, self.scales.items(), strict=True):
            workers.pulse()
            work[~tile.missing[c]] = scale.to_work(tile.values[c][~tile.missing[c]])
            if tile.guide is not None:
                work[self.guided[c]] = scale.to_work(tile.guide[c][self.guided[c]])
        if options.noise is not None:
            noise = np.minimum(options.noise / np.where(self._units > 0, self._units, np.inf), 1e6)
        wanted = None if tile.ignored is None else np.logical_or.reduce(tile.gaps[live])[None]
        return Problem(
            image, tile.missing[live], self.guided[live], noise, options, workers, wanted
        )

    def excluding(self, marks: np.ndarray) -> "ScaledBox":
        """Return a copy in which some known values are neither used nor overwritten.

        ``marks`` is the mask of those values, and has the shape of the box's problem.
        """
        excluded = np.zeros_like(self.changed)
        excluded[list(self.scales)] = marks
        tile = replace(self.tile, missing=self.tile.missing | excluded)
        return replace(self, tile=tile, changed=self.changed & ~excluded)

    def write(
        self,
        mean: np.ndarray,
        fill: np.ndarray,
        std: np.ndarray | None,
        options: Options,
        result: Completion,
    ) -> None:
        """Convert a fill from working units, and write it into the tile's result.

        Parameters
        ----------
        mean
            The estimate, with the shape of the box's problem.
        fill
            The values to write: either ``mean`` or a random sample around it.
        std
            The standard deviation of each value, or None if it was not computed.
        options
            The caller's options.
        result
            The result for the whole tile, which is modified in place.
        """
        values, missing = self.tile.values.copy(), self.tile.missing
        for index, (c, scale) in enumerate(self.scales.items()):
            # If the caller set the noise to 0, denoising leaves the measured values unchanged.
            where = self.changed[c] & (missing[c] | (options.noise != 0))
            new = scale.from_work(fill[index][where], values.dtype)
            if counts := Counts.of(values[c], missing[c], where):
                rng = self.generator(options).generator(c, *self.tile.origin)
                new = counts.preserve_total(new, scale.to_float64(mean[index][where]), options, rng)
            values[c][where] = new
        dead = ~np.isin(np.arange(len(values)), list(self.scales))
        # Channels with no known value have no scale, so they are interpolated in the image's units.
        if dead.any():
            spectra = np.where(dead[:, None, None, None], 0.0, values.astype(float))
            bridge(spectra, dead)
            values[dead] = cast(spectra[dead], values.dtype, False)
        np.copyto(result.values[self.place].swapaxes(0, 1), values, where=self.changed)
        if result.std is not None and std is not None:
            image_std = np.zeros(values.shape, np.float32)
            image_std[~dead] = cast(std * self._units[:, None, None, None], image_std.dtype, True)
            if dead.any():
                image_std[dead] = cast(dead_channel_std(spectra, dead), image_std.dtype, True)
            np.copyto(result.std[self.place].swapaxes(0, 1), image_std, where=self.changed)


def clip_to_background(problem: Problem, estimate: Estimate) -> Estimate:
    """Limit the fill from below to the local background level, in place, and return it.

    This applies to channels with bright objects on a dark background. There, a slight undershoot
    beside an object would show as a black spot.
    """
    if problem.noise is None and problem.options.preset != "paper" and not is_cube(problem):
        for fill, channel, gaps in zip(estimate.mean, problem.image, problem.missing, strict=True):
            if Background.of(channel[~gaps]) and not Logarithm.of(channel[~gaps]):
                np.maximum(fill, lowest_level(channel, gaps), out=fill, where=gaps)
    return estimate
