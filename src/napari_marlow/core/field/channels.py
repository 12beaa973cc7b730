"""Fit Gaussian random fields to all channels and planes of a tile, and combine their results."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..native.workers import Workers
from .plane import Field, FieldSolver

#: To estimate its power spectrum, a plane needs this many known pixels, and this many rows and
#: columns.
MIN_FIELD_KNOWN, MIN_FIELD_SIDE = 150, 24
#: Noise is compared with detail as if at most this fraction of the pixels were known.
REFERENCE_KNOWN_FRACTION = 0.25
#: A spectral peak gets a weight of one half if it is this many times the smooth spectrum there.
PEAK_RATIO = 15
#: This many pixels at the edge of a plane are affected more by the padding than by the image.
EDGE_WIDTH = 6


@dataclass(frozen=True)
class Fields:
    """One Gaussian random field for each plane of each channel.

    Channels that share a mask are modelled as their principal components, whose directions are
    ``axes``. All images are (channels, planes, rows, columns), in working units.
    """

    guess: np.ndarray
    axes: np.ndarray  # (channels, components)
    #: The solver and the fitted field, by (component, plane). A plane with too few known values has
    #: no entry.
    parts: dict[tuple[int, ...], tuple[FieldSolver, Field]]

    @classmethod
    def fit(
        cls,
        guess: np.ndarray,
        missing: np.ndarray,
        holes: np.ndarray,
        rounds: int,
        tolerance: float,
        workers: Workers,
    ) -> "Fields | None":
        """Fit the fields, or return None if no plane has enough known values.

        Parameters
        ----------
        guess
            The image, with a first guess in its gaps.
        missing
            The mask of the gaps.
        holes
            The mask of the wide holes, as (planes, rows, columns).
        rounds
            The number of updates of each power spectrum.
        tolerance
            The stopping tolerance of the conjugate gradient solver, relative to the noise variance.
        workers
            The threads and the progress callback.
        """
        enough = np.count_nonzero(~missing, axis=(2, 3)) >= MIN_FIELD_KNOWN
        if min(guess.shape[2:]) < MIN_FIELD_SIDE or not enough.any():
            return None
        axes = np.eye(len(guess), dtype=np.float32)
        if len(guess) > 1 and (missing == missing[0]).all():
            axes = np.linalg.eigh(np.cov(guess[:, ~missing[0]]))[1][:, ::-1].astype(np.float32)
        components = np.tensordot(axes.T, guess, 1)
        places = [tuple(map(int, at)) for at in np.argwhere(enough)]
        pulse = workers.pulse if len(places) == 1 else lambda: None

        def fit(at: tuple[int, ...]) -> tuple[FieldSolver, Field]:
            solver = FieldSolver(missing[at], holes[at[1]], tolerance)
            return solver, solver.fit(components[at], rounds, pulse)

        return cls(guess, axes, dict(zip(places, workers.map(fit, places), strict=True)))

    def _assembled(self, planes: dict[tuple[int, ...], np.ndarray]) -> np.ndarray:
        components = np.zeros_like(self.guess)
        for at, plane in planes.items():
            components[at] = plane
        return np.tensordot(self.axes, components, 1)

    def fill(self) -> np.ndarray:
        """Return the image with its gaps filled by the conditional mean of the fields."""
        return self._moved(self.guess, lambda solver, field, step: step)

    def blend(self, image: np.ndarray, smoothness: float) -> np.ndarray:
        """Blend another estimate, ``image``, with the fill of the fields.

        The better the model fits the known values, the more weight its fill gets. Peaks of the
        spectrum are always taken from the model, because it is fitted to the whole of a periodic
        pattern. ``smoothness`` is normally 1. It falls towards 0 for images that are so smooth that
        patches cannot improve the fill.
        """

        def move(solver: FieldSolver, field: Field, step: np.ndarray) -> np.ndarray:
            odds = _gaussianity(solver, field) ** 4 / smoothness / (1 if solver.is_sparse else 2)
            share = np.float32(odds / (1 + odds)) * ~solver.holes
            return share * step + (1 - share) * _periodic(solver, field, step)

        return self._moved(image, move)

    def with_peaks(self, image: np.ndarray, source: np.ndarray) -> np.ndarray:
        """Return ``image`` with its periodic patterns replaced by those of ``source``."""
        return source + self.without_peaks(image - source)

    def without_peaks(self, image: np.ndarray) -> np.ndarray:
        """Return ``image`` without its periodic patterns, which are the peaks of the spectrum."""
        components = np.tensordot(self.axes.T, image, 1)
        return image - self._assembled(
            {
                at: _periodic(*part, components[at] - components[at].mean())
                for at, part in self.parts.items()
            }
        )

    def _moved(
        self, image: np.ndarray, move: Callable[[FieldSolver, Field, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        components = np.tensordot(self.axes.T, image, 1)
        steps = {
            at: move(solver, field, (field.fill - components[at]) * solver.missing)
            for at, (solver, field) in self.parts.items()
        }
        return image + self._assembled(steps)

    def sample_error(
        self, white: Callable[[tuple[int, ...], tuple[int, ...]], np.ndarray]
    ) -> np.ndarray:
        """Return a random sample of the error of the fill.

        ``white`` is called with a (component, plane) index and a shape, and must return standard
        normal noise of that shape.
        """
        return self._assembled(
            {
                at: solver.sample_error(field.spectrum, white(at, solver.shape))
                for at, (solver, field) in self.parts.items()
            }
        )

    @property
    def residuals(self) -> np.ndarray:
        """The leave-one-out residual of each known value. It is 0 in the gaps."""
        return self._assembled({at: field.residuals for at, (_, field) in self.parts.items()})

    def denoised(self, variances: np.ndarray | None = None) -> np.ndarray:
        """Return the fill, with the noise also removed from the known values.

        ``variances`` is the noise variance of each channel. By default, it is estimated from the
        power spectra.
        """
        noise = {}
        limits = None if variances is None else variances @ self.axes**2
        for at, (solver, field) in self.parts.items():
            spread = float(np.square(field.residuals[~solver.missing]).mean()) + 1e-12
            variance = field.spectrum.noise if limits is None else float(limits[at[0]])
            noise[at] = min(variance / spread, 1) * field.residuals
        return self.fill() - self._assembled(noise)

    @property
    def noise(self) -> np.ndarray:
        """An upper limit on each channel's white noise variance, averaged over the planes."""
        found: list[list[float]] = [[] for _ in self.axes]
        for at, (_, field) in self.parts.items():
            found[at[0]].append(field.spectrum.noise)
        return self.axes**2 @ [np.mean(planes or 0) for planes in found]

    def _leading(self) -> list[tuple[FieldSolver, Field]]:
        first = min(self.parts)[0]
        return [part for at, part in self.parts.items() if at[0] == first]

    def noise_share(self, noise: np.ndarray | None) -> float:
        """Return the fraction of the error of a sparse fill that is due to noise.

        ``noise`` is the standard deviation of each channel's noise, or None to estimate it from the
        power spectra.
        """
        shares = []
        for solver, field in self._leading():
            share = field.spectrum.noise_share(min(solver.known, REFERENCE_KNOWN_FRACTION))
            if noise is not None:
                share *= float(noise**2 @ self.axes[:, 0] ** 2) / field.spectrum.noise
            shares.append(share)
        return float(np.mean(shares))


def _gaussianity(solver: FieldSolver, field: Field) -> float:
    """Return 1 for normally distributed residuals, and less if edges cause heavy tails."""
    inner = np.s_[EDGE_WIDTH:-EDGE_WIDTH, EDGE_WIDTH:-EDGE_WIDTH]
    sizes = np.abs(field.residuals[inner][~solver.missing[inner]], dtype=float)
    squares = sizes @ sizes
    return min(np.pi / 2 * sizes.sum() ** 2 / len(sizes) / squares, 1) if squares else 0


def _periodic(solver: FieldSolver, field: Field, plane: np.ndarray) -> np.ndarray:
    """Return the part of a plane that lies in the peaks of the field's power spectrum."""
    peaks, smooth = field.spectrum.peaks, field.spectrum.smooth
    return solver.filtered(plane, peaks / (peaks + PEAK_RATIO * smooth))
