"""The AR model of a whole plane: a stationary Gaussian field with a learned spectrum.

It sees what no patch can: a lattice in a few scattered samples, and the far side of a hole. All
products with its covariance are taken between two FFTs, on a grid with a margin of unknown pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..spline import interpolate
from .spectrum import Spectrum

#: Unknown pixels between the plane and its periodic copies.
PADDING = 24
#: Where less than this share is known, the gaps are solved by message passing.
SPARSE = 0.45
#: Steps of the two solvers between updates of the spectrum.
MESSAGES, GRADIENTS = 4, 18
#: The share of each step of message passing that is taken, unless the steps grow.
DAMPING = 0.6
#: Residuals with this many times the variance that the model expects show a failed solve.
UNSETTLED = 20
#: The share of each side over which a plane is faded out before its periodogram is taken.
TAPER = 0.1
#: A round of learning is the last if it moves the fill by this many times the solver's tolerance.
LAST_ROUND = 100


@dataclass(frozen=True)
class Field:
    """What the model makes of one plane."""

    spectrum: Spectrum
    #: The plane with its gaps filled.
    fill: np.ndarray
    #: The leave-one-out residuals: each known value less its prediction from all the others.
    #: They are 0 in the gaps.
    residuals: np.ndarray


class Sampling:
    """A plane's mask on the padded grid. ``holes`` are the gaps too wide to have come by chance."""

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
        # Message passing needs samples that lie at random, and not every second to fourth pixel.
        is_grid = all(np.array_equal(lines[12:], lines[:-12]) for lines in (missing, missing.T))
        self.is_sparse = self.known < SPARSE and not is_grid
        self._damping = DAMPING
        self._at = np.flatnonzero(np.pad(~missing, self._padding))

    def fit(self, guess: np.ndarray, rounds: int, pulse: Callable[[], None]) -> Field:
        """Learn the spectrum of a plane that holds a first guess in its gaps, and fill them."""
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
                plane = self._descend(spectrum, plane, self.holes, 2 * GRADIENTS)
        fill = np.where(self.missing, plane[self.inner] + level, guess)
        return Field(spectrum, fill, residuals[self.inner] * ~self.missing)

    def unpredictable(self, spectrum: Spectrum, white: np.ndarray) -> np.ndarray:
        """A random sample less its own fill: what a fill lacks. ``white`` covers the grid."""
        sample = _filtered(white, np.sqrt(spectrum.power))
        plane = self._padded(interpolate(sample[self.inner], self.missing, tolerance=1e-2))
        if self.is_sparse:
            tau, values = spectrum.blur(self.known), sample.flat[self._at]
            _, plane = self._pass_messages(spectrum, tau, values, plane, 5 * MESSAGES)
            plane.flat[self._at] = values
        if not self.is_sparse or self.holes.any():
            unknown = self.holes if self.is_sparse else self.missing
            plane = self._descend(spectrum, plane, unknown, 2 * GRADIENTS)
        return (sample - plane)[self.inner] * self.missing

    def _fit_sparse(
        self, spectrum: Spectrum, plane: np.ndarray, rounds: int, pulse: Callable[[], None]
    ) -> tuple[Spectrum, np.ndarray, np.ndarray] | None:
        """The spectrum, the fill and the residuals, or None if the messages don't settle."""
        values, seen = plane.flat[self._at], plane
        for index in range(rounds):
            pulse()
            tau = spectrum.blur(self.known)
            seen, _ = self._pass_messages(spectrum, tau, values, seen, MESSAGES)
            spectrum = spectrum.learned(self._periodogram(seen), tau, rings_only=index < 2)
        tau = spectrum.blur(self.known)
        _, predicted = self._pass_messages(spectrum, tau, values, seen, 3 * MESSAGES)
        residuals = plane - predicted
        expected = tau * self.known / (1 - self.known)
        if not np.square(residuals.flat[self._at], dtype=float).mean() < UNSETTLED * expected:
            return None
        predicted.flat[self._at] = values
        return spectrum, predicted, residuals

    def _pass_messages(
        self, spectrum: Spectrum, tau: float, values: np.ndarray, seen: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Approximate message passing: returns the plane as if seen whole in noise τ, and each
        pixel's prediction from the others. It converges on the field's exact conditional mean.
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
        # The fill lacks the noise of the values that it stands for.
        scale = np.float32(1 / max(self.known, SPARSE))
        for index in range(max(2, rounds * 3 // 8)):
            pulse()
            periodogram = scale * self._periodogram(plane)
            for step in range(4 if index == 0 else 1):
                spectrum = spectrum.learned(periodogram, 0, rings_only=index == 0 and step < 2)
            before, plane = plane, self._descend(spectrum, plane, self.missing, GRADIENTS)
            if self._is_small(plane - before, LAST_ROUND * spectrum.noise):
                break
        return spectrum, plane

    def _descend(
        self, spectrum: Spectrum, plane: np.ndarray, unknown: np.ndarray, steps: int
    ) -> np.ndarray:
        """Minimise xᵀS⁻¹x over the unknown pixels and the margin, by conjugate gradients."""
        free = np.pad(unknown, self._padding, constant_values=True).astype(np.float32)
        power = spectrum.eased / np.float32(spectrum.noise)
        precision, easing = 1 / power, np.sqrt(power)
        residual = -free * _filtered(plane, precision)
        plane, direction, size = plane.copy(), np.zeros_like(plane), np.inf
        noise = spectrum.noise
        for _ in range(steps):
            eased = free * _filtered(residual, easing)
            size, before = float(np.vdot(residual, eased)), size
            direction = eased + np.float32(size / before) * direction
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
        """The margin leads smoothly from each edge to the opposite one."""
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
        """A plane, taken as 0 in the margin, with each frequency scaled."""
        return fft.irfft2(fft.rfft2(plane, self.shape) * gain, self.shape)[self.inner]


def _filtered(plane: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return fft.irfft2(fft.rfft2(plane) * gain, plane.shape, overwrite_x=True)


def _taper(length: int) -> np.ndarray:
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edge / (TAPER * length), 1)).astype(np.float32) ** 2
