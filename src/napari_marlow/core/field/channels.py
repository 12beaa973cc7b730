"""The Gaussian field on all channels and planes of a tile, and how far it can be believed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..native.workers import Workers
from .plane import Field, Sampling

#: A plane needs this many known pixels, and this many rows and columns, to show its spectrum.
FEWEST_KNOWN, SHORTEST = 150, 24
#: The known share at which an image's noise is weighed against its detail, if more is known.
USUAL_KNOWN = 0.25
#: A peak is half believed where it stands this many times above the spectrum around it.
PEAK_RATIO = 15
#: Pixels at the edge of a plane that say more of the margin than of the image.
EDGE = 6


@dataclass(frozen=True)
class Fields:
    """Channels that share a mask are modelled as their principal components, the ``axes``."""

    guess: np.ndarray
    axes: np.ndarray  # (channels, components)
    #: By component and plane. A plane with too little known has none.
    parts: dict[tuple[int, ...], tuple[Sampling, Field]]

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
        """None if no plane has enough to go by. ``holes`` is (planes, rows, columns)."""
        enough = np.count_nonzero(~missing, axis=(2, 3)) >= FEWEST_KNOWN
        if min(guess.shape[2:]) < SHORTEST or not enough.any():
            return None
        axes = np.eye(len(guess), dtype=np.float32)
        if len(guess) > 1 and (missing == missing[0]).all():
            axes = np.linalg.eigh(np.cov(guess[:, ~missing[0]]))[1][:, ::-1].astype(np.float32)
        components = np.tensordot(axes.T, guess, 1)
        places = [tuple(map(int, at)) for at in np.argwhere(enough)]
        pulse = workers.pulse if len(places) == 1 else lambda: None

        def fit(at: tuple[int, ...]) -> tuple[Sampling, Field]:
            sampling = Sampling(missing[at], holes[at[1]], tolerance)
            return sampling, sampling.fit(components[at], rounds, pulse)

        return cls(guess, axes, dict(zip(places, workers.map(fit, places), strict=True)))

    def _assembled(self, planes: dict[tuple[int, ...], np.ndarray]) -> np.ndarray:
        components = np.zeros_like(self.guess)
        for at, plane in planes.items():
            components[at] = plane
        return np.tensordot(self.axes, components, 1)

    def fill(self) -> np.ndarray:
        return self._moved(self.guess, lambda sampling, field, step: step)

    def blend(self, image: np.ndarray, smoothness: float) -> np.ndarray:
        """Another estimate, moved towards the fill as far as the model fits the known values.

        Peaks of the spectrum are always taken from the model, which has seen all of a lattice.
        ``smoothness`` falls from 1 to 0 for images that leave patches nothing to add.
        """

        def move(sampling: Sampling, field: Field, step: np.ndarray) -> np.ndarray:
            odds = (
                _gaussianity(sampling, field) ** 4 / smoothness / (1 if sampling.is_sparse else 2)
            )
            share = np.float32(odds / (1 + odds)) * ~sampling.holes
            return share * step + (1 - share) * _periodic(sampling, field, step)

        return self._moved(image, move)

    def with_peaks(self, image: np.ndarray, source: np.ndarray) -> np.ndarray:
        """An image whose lattices are those of another."""
        return source + self.without_peaks(image - source)

    def without_peaks(self, image: np.ndarray) -> np.ndarray:
        """An image less its lattices."""
        components = np.tensordot(self.axes.T, image, 1)
        return image - self._assembled(
            {
                at: _periodic(*part, components[at] - components[at].mean())
                for at, part in self.parts.items()
            }
        )

    def _moved(
        self, image: np.ndarray, move: Callable[[Sampling, Field, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        components = np.tensordot(self.axes.T, image, 1)
        steps = {
            at: move(sampling, field, (field.fill - components[at]) * sampling.missing)
            for at, (sampling, field) in self.parts.items()
        }
        return image + self._assembled(steps)

    def unpredictable(
        self, white: Callable[[tuple[int, ...], tuple[int, ...]], np.ndarray]
    ) -> np.ndarray:
        """A random sample of what a fill lacks, given white noise for each part and shape."""
        return self._assembled(
            {
                at: sampling.unpredictable(field.spectrum, white(at, sampling.shape))
                for at, (sampling, field) in self.parts.items()
            }
        )

    @property
    def residuals(self) -> np.ndarray:
        return self._assembled({at: field.residuals for at, (_, field) in self.parts.items()})

    def denoised(self, variances: np.ndarray | None = None) -> np.ndarray:
        """The fill, with the known values rid of their noise too, or of these channels' noise."""
        noise, limits = {}, None if variances is None else variances @ self.axes**2
        for at, (sampling, field) in self.parts.items():
            spread = float(np.square(field.residuals[~sampling.missing]).mean()) + 1e-12
            variance = field.spectrum.noise if limits is None else float(limits[at[0]])
            noise[at] = min(variance / spread, 1) * field.residuals
        return self.fill() - self._assembled(noise)

    @property
    def noise(self) -> np.ndarray:
        """Each channel's mean variance of white noise, or rather its upper limit."""
        found: list[list[float]] = [[] for _ in self.axes]
        for at, (_, field) in self.parts.items():
            found[at[0]].append(field.spectrum.noise)
        return self.axes**2 @ [np.mean(planes or 0) for planes in found]

    def _leading(self) -> list[tuple[Sampling, Field]]:
        first = min(self.parts)[0]
        return [part for at, part in self.parts.items() if at[0] == first]

    def noise_share(self, noise: np.ndarray | None) -> float:
        """The part that noise has in the error of a sparse fill; ``noise`` is each channel's."""
        shares = []
        for sampling, field in self._leading():
            share = field.spectrum.noise_share(min(sampling.known, USUAL_KNOWN))
            if noise is not None:
                share *= float(noise**2 @ self.axes[:, 0] ** 2) / field.spectrum.noise
            shares.append(share)
        return float(np.mean(shares))


def _gaussianity(sampling: Sampling, field: Field) -> float:
    """1 if the residuals are normal, as the model has it; less if edges make a few large."""
    inner = np.s_[EDGE:-EDGE, EDGE:-EDGE]
    sizes = np.abs(field.residuals[inner][~sampling.missing[inner]], dtype=float)
    squares = sizes @ sizes
    return min(np.pi / 2 * sizes.sum() ** 2 / len(sizes) / squares, 1) if squares else 0


def _periodic(sampling: Sampling, field: Field, plane: np.ndarray) -> np.ndarray:
    peaks, smooth = field.spectrum.peaks, field.spectrum.smooth
    return sampling.filtered(plane, peaks / (peaks + PEAK_RATIO * smooth))
