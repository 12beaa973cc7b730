"""Fill one plane with a stationary Gaussian random field whose power spectrum is fitted.

This is an autoregressive model of the whole plane. It captures what is too large for a patch, such
as a periodic pattern in a few scattered samples, or the far side of a hole. Products with the
covariance matrix are computed with FFTs, on a grid that is padded with unknown pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..spline import interpolate
from .spectrum import Spectrum

#: The smallest number of unknown pixels between the plane and its periodic copies.
PADDING = 24
#: If less than this fraction is known, the gaps are filled by approximate message passing.
#: Otherwise conjugate gradients are used.
SPARSE_KNOWN_FRACTION = 0.45
#: The iterations of message passing and of conjugate gradients between updates of the spectrum.
MESSAGE_PASSING_STEPS, CONJUGATE_GRADIENT_STEPS = 4, 18
#: The initial damping factor of message passing. It is halved whenever the steps grow.
DAMPING = 0.6
#: The solver has diverged if the residuals have this many times the expected variance.
DIVERGENCE_RATIO = 20
#: The fraction of each side over which a plane is tapered before its periodogram is computed.
TAPER_FRACTION = 0.1
#: Fitting stops when a round changes the fill by less than this many times the solver's tolerance.
ROUND_TOLERANCE_FACTOR = 100


@dataclass(frozen=True)
class Field:
    """The fitted model of one plane, and its predictions."""

    spectrum: Spectrum
    #: The plane with its gaps filled.
    fill: np.ndarray
    #: The leave-one-out residuals: each known value minus its prediction from all the others. They
    #: are 0 in the gaps.
    residuals: np.ndarray


class FieldSolver:
    """The mask of one plane on the padded FFT grid, and the solvers that fill its gaps.

    Parameters
    ----------
    missing
        The 2-D mask of the gaps.
    holes
        The 2-D mask of the gaps that are too wide to be a result of random sampling.
    tolerance
        Conjugate gradients stop when the mean squared step is less than this fraction of the noise
        variance.
    """

    def __init__(self, missing: np.ndarray, holes: np.ndarray, tolerance: float = 0.0) -> None:
        """A dense solve ends once its mean squared step is this ``tolerance`` of the noise."""
        self._tolerance = tolerance
        self.shape = tuple(
            2 * fft.next_fast_len((n + PADDING + 1) // 2, True) for n in missing.shape
        )
        self.inner = tuple(map(slice, missing.shape))
        self._padding = [(0, n - m) for n, m in zip(self.shape, missing.shape, strict=True)]
        self.missing, self.holes = missing, holes & missing
        #: The known share of the pixels outside the holes.
        self.known = np.count_nonzero(~missing) / np.count_nonzero(~self.holes)
        # Message passing needs randomly placed samples. It fails on a grid of every second, third
        # or fourth pixel.
        is_grid = all(np.array_equal(lines[12:], lines[:-12]) for lines in (missing, missing.T))
        self.is_sparse = self.known < SPARSE_KNOWN_FRACTION and not is_grid
        self._damping = DAMPING
        self._at = np.flatnonzero(np.pad(~missing, self._padding))

    def fit(self, guess: np.ndarray, rounds: int, pulse: Callable[[], None]) -> Field:
        """Fit the power spectrum of a plane, and fill its gaps.

        ``guess`` is the plane with a first guess in its gaps, and ``rounds`` sets the number of
        updates of the spectrum. ``pulse`` is called in each round, and may raise an exception to
        stop the work.
        """
        level = np.float32(guess[~self.missing].mean())
        plane = self._padded(guess - level)
        typical = Spectrum.typical(self.shape, float(plane.flat[self._at].var()) + 1e-6)
        found = self._fit_sparse(typical, plane, rounds, pulse) if self.is_sparse else None
        if found is None:
            spectrum, plane = self._fit_dense(typical, plane, rounds, pulse)
            precision = 1 / spectrum.power
            residuals = _filtered(plane, precision / precision.mean())
        else:
            spectrum, plane, residuals = found
            if self.holes.any():
                plane[self.inner][self.holes] = (guess - level)[self.holes]
                plane = self._conjugate_gradients(
                    spectrum, plane, self.holes, 2 * CONJUGATE_GRADIENT_STEPS
                )
        fill = np.where(self.missing, plane[self.inner] + level, guess)
        return Field(spectrum, fill, residuals[self.inner] * ~self.missing)

    def sample_error(self, spectrum: Spectrum, white: np.ndarray) -> np.ndarray:
        """Return a random sample of the fill's error: a sample of the field minus its own fill.

        ``white`` is standard normal noise with the shape of the padded grid. The result has the
        shape of the plane.
        """
        sample = _filtered(white, np.sqrt(spectrum.power))
        plane = self._padded(interpolate(sample[self.inner], self.missing, tolerance=1e-2))
        if self.is_sparse:
            tau, values = spectrum.equivalent_noise(self.known), sample.flat[self._at]
            _, plane = self._pass_messages(spectrum, tau, values, plane, 5 * MESSAGE_PASSING_STEPS)
            plane.flat[self._at] = values
        if not self.is_sparse or self.holes.any():
            unknown = self.holes if self.is_sparse else self.missing
            plane = self._conjugate_gradients(
                spectrum, plane, unknown, 2 * CONJUGATE_GRADIENT_STEPS
            )
        return (sample - plane)[self.inner] * self.missing

    def _fit_sparse(
        self, spectrum: Spectrum, plane: np.ndarray, rounds: int, pulse: Callable[[], None]
    ) -> tuple[Spectrum, np.ndarray, np.ndarray] | None:
        """Return the spectrum, the fill and the residuals, or None if message passing diverges."""
        values, seen = plane.flat[self._at], plane
        for index in range(rounds):
            pulse()
            tau = spectrum.equivalent_noise(self.known)
            seen, _ = self._pass_messages(spectrum, tau, values, seen, MESSAGE_PASSING_STEPS)
            spectrum = spectrum.updated(self._periodogram(seen), tau, rings_only=index < 2)
        tau = spectrum.equivalent_noise(self.known)
        _, predicted = self._pass_messages(spectrum, tau, values, seen, 3 * MESSAGE_PASSING_STEPS)
        residuals = plane - predicted
        expected = tau * self.known / (1 - self.known)
        if (
            not np.square(residuals.flat[self._at], dtype=float).mean()
            < DIVERGENCE_RATIO * expected
        ):
            return None
        predicted.flat[self._at] = values
        return spectrum, predicted, residuals

    def _pass_messages(
        self, spectrum: Spectrum, tau: float, values: np.ndarray, seen: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run approximate message passing, which converges to the exact conditional mean.

        Return two planes. The first is equivalent to a complete observation with white noise of
        variance τ. The second is the prediction of each pixel from the others.
        """
        power, known = spectrum.power, np.float32(self.known)
        gain = (power / (power + np.float32(tau)) - known) / (1 - known)
        start, least = seen, np.inf
        for _ in range(round(steps * DAMPING / self._damping)):
            predicted = _filtered(seen, gain)
            step = predicted - seen
            step.ravel()[self._at] += (values - predicted.ravel()[self._at]) / known
            size = float(np.vdot(step, step))
            # On a very smooth field, a cluster of known pixels makes the steps overshoot.
            if size > 2 * least and self._damping > known:
                self._damping /= 2
                return self._pass_messages(spectrum, tau, values, start, steps)
            seen, least = seen + np.float32(self._damping) * step, min(least, size)
        return seen, predicted

    def _fit_dense(
        self, spectrum: Spectrum, plane: np.ndarray, rounds: int, pulse: Callable[[], None]
    ) -> tuple[Spectrum, np.ndarray]:
        # The filled pixels contain no noise, so the periodogram is scaled up to compensate.
        scale = np.float32(1 / max(self.known, SPARSE_KNOWN_FRACTION))
        for index in range(max(2, rounds * 3 // 8)):
            pulse()
            periodogram = scale * self._periodogram(plane)
            for step in range(4 if index == 0 else 1):
                spectrum = spectrum.updated(periodogram, 0, rings_only=index == 0 and step < 2)
            before, plane = (
                plane,
                self._conjugate_gradients(spectrum, plane, self.missing, CONJUGATE_GRADIENT_STEPS),
            )
            if self._is_small(plane - before, ROUND_TOLERANCE_FACTOR * spectrum.noise):
                break
        return spectrum, plane

    def _conjugate_gradients(
        self, spectrum: Spectrum, plane: np.ndarray, unknown: np.ndarray, steps: int
    ) -> np.ndarray:
        """Minimise xᵀS⁻¹x over the unknown pixels and the padding, by conjugate gradients."""
        free = np.pad(unknown, self._padding, constant_values=True).astype(np.float32)
        power = spectrum.regularised / np.float32(spectrum.noise)
        precision, preconditioner = 1 / power, np.sqrt(power)
        residual = -free * _filtered(plane, precision)
        plane, direction, size = plane.copy(), np.zeros_like(plane), np.inf
        noise = spectrum.noise
        for _ in range(steps):
            preconditioned = free * _filtered(residual, preconditioner)
            size, before = float(np.vdot(residual, preconditioned)), size
            direction = preconditioned + np.float32(size / before) * direction
            response = free * _filtered(direction, precision)
            curvature = float(np.vdot(direction, response))
            if not (size > 0 and 0 < curvature < np.inf):
                break
            plane += np.float32(size / curvature) * direction
            residual -= np.float32(size / curvature) * response
            if self._is_small(direction, noise * (curvature / size) ** 2):
                break
        return plane

    def _is_small(self, step: np.ndarray, unit: float) -> bool:
        moves = step[self.inner][self.missing]
        return bool(moves @ moves < self._tolerance * unit * len(moves))

    def _padded(self, plane: np.ndarray) -> np.ndarray:
        """Return the plane with padding that leads smoothly from each edge to the opposite edge."""
        for axis, (_, width) in enumerate(self._padding):
            last, first = plane.take([-1], axis), plane.take([0], axis)
            share = np.expand_dims(
                np.sin(np.linspace(0, np.pi / 2, width + 2)[1:-1]) ** 2, 1 - axis
            )
            plane = np.concatenate([plane, last + share * (first - last)], axis)
        return plane.astype(np.float32)

    def _periodogram(self, plane: np.ndarray) -> np.ndarray:
        rows, columns = (_taper(length) for length in self.missing.shape)
        window = rows[:, None] * columns
        spectrum = fft.rfft2(plane[self.inner] * window, self.shape)
        area = np.float32(np.square(window[~self.holes]).sum() + 1e-6)
        return (spectrum.real**2 + spectrum.imag**2) / area

    def filtered(self, plane: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Return a plane with each frequency multiplied by ``gain``, using zero padding.

        ``gain`` has the layout of ``rfft2`` on the padded grid.
        """
        return fft.irfft2(fft.rfft2(plane, self.shape) * gain, self.shape)[self.inner]


def _filtered(plane: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return fft.irfft2(fft.rfft2(plane) * gain, plane.shape, overwrite_x=True)


def _taper(length: int) -> np.ndarray:
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return (
        np.sin(np.pi / 2 * np.minimum(edge / (TAPER_FRACTION * length), 1)).astype(np.float32) ** 2
    )
