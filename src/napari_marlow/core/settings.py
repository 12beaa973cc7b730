"""What a caller can choose, and the limits on it."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real

from ..errors import Argument, InputError

PRESETS = ("fast", "balanced", "best", "paper")

#: More channels than this make a cube, which is completed in a spectral subspace.
FEW_CHANNELS = 3
#: With more than this, the rest of a value's spectrum says more than its neighbours do.
MANY_CHANNELS = 8
#: The published multichannel form grows with the square of the channel count.
PAPER_CHANNELS = 8
#: The 'paper' preset decomposes a square matrix with a side of the values in a patch.
PAPER_PATCH_VALUES = 1024

_WHOLE_LIMITS = {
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
    """Overrides for single values of a preset. ``None`` leaves the choice to the preset.

    Parameters
    ----------
    patch_size
        Side of a patch in pixels, 2 to 24.
    group_size
        Similar patches in a group, 2 to 256.
    search_radius
        How far to look for similar patches, 1 to 64 pixels.
    iterations
        Passes over the image, 1 to 1000.
    mu
        Weight of the low-rank term against the autoregressive (AR) term. Above 0;
        ``math.inf`` turns the AR term off.
    alpha
        Ridge penalty of the AR model, 0 to 1000, for an image scaled to 0 to 255.
    """

    patch_size: int | None = None
    group_size: int | None = None
    search_radius: int | None = None
    iterations: int | None = None
    mu: float | None = None
    alpha: float | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in _WHOLE_LIMITS.items():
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
    """The caller's choices that reach a tile, checked."""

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
                " takes the noise out and ",
                Argument("match_noise"),
                " puts it in, so they can't be combined. Choose one.",
            )

    def check_channels(self, channels: int) -> None:
        """Refuse a channel count that the preset cannot serve."""
        if self.preset == "paper" and channels > PAPER_CHANNELS:
            raise InputError(
                f"The 'paper' preset serves up to {PAPER_CHANNELS} channels, and this image has "
                f"{channels}. Use ",
                Argument("preset", "balanced"),
                ".",
            )
        size = self.settings.patch_size or 0
        if self.preset == "paper" and channels * size**2 > PAPER_PATCH_VALUES:
            raise ValueError(
                f"patch_size is {size}, but with {channels} channels the 'paper' preset allows "
                f"up to {math.isqrt(PAPER_PATCH_VALUES // channels)}. Lower it, or use "
                "preset='balanced'."
            )

    @property
    def needs_variance(self) -> bool:
        return self.uncertainty or self.match_noise

    @property
    def halo(self) -> int:
        """Pixels of context that a tile needs on each side."""
        return max(24, 2 * (self.settings.patch_size or 0))

    @property
    def stack_halo(self) -> int:
        """Planes of context that a tile needs on each side along the stack."""
        return 3
