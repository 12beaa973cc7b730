"""The options that a caller can set, and their allowed ranges."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real

from ..errors import Argument, InputError

PRESETS = ("fast", "balanced", "best", "paper")

#: An image with more channels than this is a cube, which is filled in a spectral subspace.
FEW_CHANNELS = 3
#: With more channels than this, the rest of a spectrum predicts a value better than the
#: neighbouring pixels do.
MANY_CHANNELS = 8
#: The channel limit of the 'paper' preset, whose cost grows with the square of the channel count.
PAPER_CHANNELS = 8
#: The limit on the number n of values in a patch for the 'paper' preset, which decomposes an n x n
#: matrix.
PAPER_PATCH_VALUES = 1024

_INTEGER_LIMITS = {
    "patch_size": (2, 24),
    "group_size": (2, 256),
    "search_radius": (1, 64),
    "iterations": (1, 1000),
}


def _real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number or None, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Settings:
    """Overrides for individual parameters of a preset.

    Pass an instance as the ``settings`` argument of `complete`. The parameters control the patch
    groups: sets of similar patches, which are filled together with a low-rank model and an
    autoregressive (AR) model. A parameter that is None is chosen by the preset, which adapts it
    to the image. Instances are immutable.

    Parameters
    ----------
    patch_size : int, optional
        The side of a square patch in pixels, from 2 to 24. Large patches suit texture and noise,
        and small patches suit fine detail.
    group_size : int, optional
        The number of similar patches in a group, from 2 to 256. Larger groups give a more stable
        model, but their patches are less similar.
    search_radius : int, optional
        The distance in pixels within which similar patches are searched for, from 1 to 64.
    iterations : int, optional
        The number of passes over the image, from 1 to 1000.
    mu : float, optional
        The weight of the low-rank term relative to the AR term. It must be above 0.
        ``math.inf`` turns the AR term off.
    alpha : float, optional
        The ridge penalty of the AR model, from 0 to 1000, for an image scaled from 0 to 255.

    Raises
    ------
    TypeError
        If a value is not a number, or is not an integer where one is required.
    ValueError
        If a value is outside its range.

    See Also
    --------
    complete : Fill the missing values of an image.

    Notes
    -----
    By default, the 'fast' and 'balanced' presets use quicker methods for single pixels, thin lines
    and dust. Setting any parameter turns these shortcuts off, so the fill can take longer.

    Examples
    --------
    Fill a hole with smaller patches and fewer iterations than the preset would use:

    >>> import numpy as np
    >>> from napari_marlow import Settings, complete
    >>> image = np.tile(np.sin(np.arange(48) / 3), (48, 1))
    >>> image[20:24, 20:24] = np.nan
    >>> settings = Settings(patch_size=6, iterations=4)
    >>> filled = complete(image, settings=settings)
    >>> bool(np.isnan(filled).any())
    False

    The values are checked when the settings are created:

    >>> Settings(patch_size=100)
    Traceback (most recent call last):
        ...
    ValueError: patch_size is 100; choose a value from 2 to 24.
    """

    patch_size: int | None = None
    group_size: int | None = None
    search_radius: int | None = None
    iterations: int | None = None
    mu: float | None = None
    alpha: float | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in _INTEGER_LIMITS.items():
            value = getattr(self, name)
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Integral):
                raise TypeError(f"{name} must be a whole number or None, not {value!r}.")
            if not low <= int(value) <= high:
                raise ValueError(f"{name} is {value}; choose a value from {low} to {high}.")
            object.__setattr__(self, name, int(value))
        if self.mu is not None:
            object.__setattr__(self, "mu", _real("mu", self.mu))
            if not self.mu > 0:
                raise ValueError(f"mu is {self.mu}; choose a value above 0.")
        if self.alpha is not None:
            object.__setattr__(self, "alpha", _real("alpha", self.alpha))
            if not 0 <= self.alpha <= 1000:
                raise ValueError(f"alpha is {self.alpha}; choose a value from 0 to 1000.")


@dataclass(frozen=True)
class Options:
    """The validated options that apply to every tile. `napari_marlow.complete` describes them."""

    preset: str = "balanced"
    settings: Settings = field(default_factory=Settings)
    noise: float | None = None
    uncertainty: bool = False
    denoise: bool = False
    match_noise: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.preset, str) or self.preset not in PRESETS:
            choices = ", ".join(map(repr, PRESETS))
            raise ValueError(f"Unknown preset {self.preset!r}; choose one of {choices}.")
        if not isinstance(self.settings, Settings):
            raise TypeError(
                f"settings must be a Settings, such as Settings(patch_size=8), "
                f"not {self.settings!r}."
            )
        if self.noise is not None:
            object.__setattr__(self, "noise", _real("noise", self.noise))
            if not 0 <= self.noise < math.inf:
                raise ValueError(
                    f"noise is {self.noise}; give a standard deviation of 0 or more in the "
                    "image's units, or None to estimate it."
                )
        if isinstance(self.seed, bool) or not isinstance(self.seed, Integral):
            raise TypeError(f"seed must be a whole number, not {self.seed!r}.")
        object.__setattr__(self, "seed", int(self.seed))
        if not 0 <= self.seed < 2**64:
            raise InputError(
                Argument("seed", self.seed), " is out of range; choose 0 to 2**64 - 1."
            )
        if self.denoise and self.match_noise:
            raise InputError(
                Argument("denoise"),
                " removes noise and ",
                Argument("match_noise"),
                " adds noise, so they can't be combined. Choose one of them.",
            )

    def check_channels(self, channels: int) -> None:
        """Raise an error if the preset and the patch size do not support this many channels."""
        if self.preset == "paper" and channels > PAPER_CHANNELS:
            raise InputError(
                f"The 'paper' preset supports up to {PAPER_CHANNELS} channels, but this image has "
                f"{channels}. Use ",
                Argument("preset", "balanced"),
                ".",
            )
        size = self.settings.patch_size or 0
        if self.preset == "paper" and channels * size**2 > PAPER_PATCH_VALUES:
            raise ValueError(
                f"patch_size is {size}, but with {channels} channels the 'paper' preset allows "
                f"up to {math.isqrt(PAPER_PATCH_VALUES // channels)}. Reduce patch_size, or use "
                "preset='balanced'."
            )

    @property
    def needs_variance(self) -> bool:
        """Whether the estimators must compute variances, for the uncertainty or to add noise."""
        return self.uncertainty or self.match_noise

    @property
    def halo(self) -> int:
        """The number of pixels of context that a tile needs on each side."""
        return max(24, 2 * (self.settings.patch_size or 0))

    @property
    def stack_halo(self) -> int:
        """The number of planes of context that a tile needs on each side along the stack."""
        return 3
