"""The variance of the noise against the brightness: a gain and an offset for each channel."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry import per_channel

#: No level has less than this share of its channel's mean variance.
LEAST = 0.03


@dataclass(frozen=True)
class NoiseModel:
    """variance = mean × (1 + slope × (level − centre)). Each field has a value for each channel."""

    mean: np.ndarray
    slope: np.ndarray
    centre: np.ndarray

    @classmethod
    def constant(cls, variance: np.ndarray) -> "NoiseModel":
        return cls(variance, np.zeros(len(variance)), np.zeros(len(variance)))

    @classmethod
    def fit(
        cls, mean: np.ndarray, image: np.ndarray, residuals: np.ndarray, known: np.ndarray
    ) -> "NoiseModel":
        """Spread a mean variance over the levels, as the known values' residuals are spread."""
        lines = []
        for values, errors, seen in zip(image, residuals, known, strict=True):
            seen = seen & (errors != 0)
            lines.append(_line((values - errors)[seen].astype(float), errors[seen] ** 2))
        return cls(mean, *np.transpose(lines))

    def at_most(self, typical: np.ndarray, image: np.ndarray, known: np.ndarray) -> "NoiseModel":
        """The same model, lowered where need be to this variance at each channel's usual level."""
        shapes = zip(self.shape(image), known, strict=True)
        usual = [np.median(shape[seen]) if seen.any() else 1 for shape, seen in shapes]
        return replace(self, mean=np.minimum(self.mean, typical / usual))

    def shape(self, image: np.ndarray) -> np.ndarray:
        """The variance at each of an image's levels, as a multiple of the mean."""
        slope, centre = per_channel(self.slope), per_channel(self.centre)
        return np.maximum(1 + slope * (image - centre), np.float32(LEAST))

    def variance(self, image: np.ndarray) -> np.ndarray:
        return per_channel(self.mean) * self.shape(image)


def _line(levels: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """The slope and the centre. A square's spread follows its mean, so the fit is reweighted."""
    if len(levels) < 50 or not levels.std() or not squares.any():
        return 0.0, 0.0
    centre, squares = levels.mean(), squares / squares.mean()
    design = np.stack([np.ones_like(levels), (levels - centre) / levels.std()])
    fit = np.array([1.0, 0.0])
    for _ in range(3):
        weighted = design / np.maximum(fit @ design, 0.2) ** 2
        fit = np.linalg.solve(weighted @ design.T + np.eye(2), weighted @ squares)
    return float(fit[1] / max(fit[0], LEAST) / levels.std()), float(centre)
