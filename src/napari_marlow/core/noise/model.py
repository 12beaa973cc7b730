"""Noise variance as a linear function of brightness, with a gain and an offset for each channel."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry import per_channel

#: At any brightness, the variance is at least this fraction of the channel's mean variance.
MIN_RELATIVE_VARIANCE = 0.03


@dataclass(frozen=True)
class NoiseModel:
    """The model variance = mean × (1 + slope × (brightness − centre)).

    Each attribute has one value per channel. Images are (channels, planes, rows, columns).
    """

    mean: np.ndarray
    slope: np.ndarray
    centre: np.ndarray

    @classmethod
    def constant(cls, variance: np.ndarray) -> "NoiseModel":
        """Return a model in which each channel's ``variance`` does not depend on brightness."""
        return cls(variance, np.zeros(len(variance)), np.zeros(len(variance)))

    @classmethod
    def fit(
        cls, mean: np.ndarray, image: np.ndarray, residuals: np.ndarray, known: np.ndarray
    ) -> "NoiseModel":
        """Fit the dependence of the variance on brightness.

        Parameters
        ----------
        mean
            The mean noise variance of each channel, which the model keeps.
        image, residuals, known
            The values, their prediction errors, and the mask of the known values.
        """
        lines = []
        for values, errors, seen in zip(image, residuals, known, strict=True):
            seen = seen & (errors != 0)
            lines.append(_fit_line((values - errors)[seen].astype(float), errors[seen] ** 2))
        return cls(mean, *np.transpose(lines))

    def at_most(self, typical: np.ndarray, image: np.ndarray, known: np.ndarray) -> "NoiseModel":
        """Return a copy whose variance at the median brightness is at most ``typical``.

        ``typical`` has one variance per channel. The median is taken over the ``known`` values of
        ``image``.
        """
        shapes = zip(self.shape(image), known, strict=True)
        usual = [np.median(shape[seen]) if seen.any() else 1 for shape, seen in shapes]
        return replace(self, mean=np.minimum(self.mean, typical / usual))

    def shape(self, image: np.ndarray) -> np.ndarray:
        """Return the variance at each value of an image, as a multiple of the mean variance."""
        slope, centre = per_channel(self.slope), per_channel(self.centre)
        return np.maximum(1 + slope * (image - centre), np.float32(MIN_RELATIVE_VARIANCE))

    def variance(self, image: np.ndarray) -> np.ndarray:
        """Return the noise variance at each value of an image."""
        return per_channel(self.mean) * self.shape(image)


def _fit_line(levels: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """Return the slope and the centre of a line that is fitted to the squared residuals.

    The scatter of a squared residual is proportional to its mean, so the fit uses iteratively
    reweighted least squares.
    """
    if len(levels) < 50 or not levels.std() or not squares.any():
        return 0.0, 0.0
    centre, squares = levels.mean(), squares / squares.mean()
    design = np.stack([np.ones_like(levels), (levels - centre) / levels.std()])
    fit = np.array([1.0, 0.0])
    for _ in range(3):
        weighted = design / np.maximum(fit @ design, 0.2) ** 2
        fit = np.linalg.solve(weighted @ design.T + np.eye(2), weighted @ squares)
    return float(fit[1] / max(fit[0], MIN_RELATIVE_VARIANCE) / levels.std()), float(centre)
