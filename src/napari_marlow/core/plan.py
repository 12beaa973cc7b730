"""Step 3: choose the estimators. Nothing is computed here, so a table can test it."""

from dataclasses import dataclass
from enum import StrEnum

from .presets import DUST_SHARE, HOLE_DEPTH, NOISY_SHARE, RIDGE_DEPTH, WIDE_DEPTH
from .settings import FEW_CHANNELS, Options, Settings


class Estimator(StrEnum):
    """The values are the names in a result's record."""

    SPLINE = "spline"
    LINEAR = "linear"
    CUBIC = "cubic"
    KRIGING = "kriging"
    LOCAL_AR = "local_ar"
    FIELD = "gaussian_field"
    FIELD_BLEND = "field_blend"
    DENOISED_FIELD = "denoised_field"
    MULTISCALE = "multiscale"
    RIDGES = "ridges"
    GROUPS = "patch_groups"
    DUST_GROUPS = "dust_groups"
    NOISY_GROUPS = "noisy_groups"
    DENOISING = "denoising"
    NEAREST_PLANES = "nearest_planes"
    JOINT_PATCHES = "joint_patches"
    PLANE_REGRESSION = "plane_regression"
    BAND_REGRESSION = "band_regression"
    SPECTRAL_REGRESSION = "spectral_regression"
    COMPONENTS = "principal_components"
    LOGARITHM = "logarithm"
    MOSAIC = "colour_mosaic"


#: Estimators that run in turn, each starting from the estimate before it.
Chain = tuple[Estimator, ...]


@dataclass(frozen=True)
class Description:
    """What the plan needs to know of a problem. A fact that does not apply keeps its default."""

    #: The gaps are lone pixels and lines up to two wide, or few values of each spectrum.
    thin: bool = False
    #: Most of the gaps are whole rows or columns, a few together at most; on a grid, not both.
    lines: bool = False
    #: The known pixels are every second, third or fourth row or column, or both.
    grid: bool = False
    #: On a grid: blur or noise leaves no fine detail that patches could recover.
    featureless: bool = False
    #: On a grid of lines: the known ones hold all the detail that lay between them.
    band_limited: bool = False
    #: Pixels from the deepest gap to a known value, and the share of the pixels that are gaps.
    depth: float = 1.0
    share: float = 0.0
    #: The missing share of the surroundings of a gap.
    density: float = 0.0
    #: Some gaps are too wide to have come by chance.
    holes: bool = False
    #: Every channel and plane lacks the same pixels.
    shared_mask: bool = True
    #: A cube has spectra that are partly known, or pixels with no spectrum.
    partial_spectra: bool = False
    empty_spectra: bool = False
    channels: int = 1
    planes: int = 1
    #: The planes show one scene that hardly moves, and lack different pixels of it.
    still: bool = False
    #: The plane is too narrow, or has too few known values, for patches.
    tiny: bool = False
    #: The brightness spans decades.
    wide_range: bool = False
    #: The part that noise has in the error of a sparse fill; None if there is no spectrum to tell.
    noise_share: float | None = None


def plan(facts: Description, options: Options) -> tuple[Chain, ...]:
    """The candidates for a problem. If there are several, validation weighs them.

    The first is preferred unless the evidence is clear. With none, the gaps wait for the others.
    """
    E = Estimator
    if facts.thin:
        if facts.partial_spectra:
            return () if options.denoise else ((E.BAND_REGRESSION,),)
        fitted = (*_if(facts.lines, E.CUBIC), E.LOCAL_AR)
        return (fitted, (*fitted, E.CUBIC)) if facts.lines else (fitted,)
    if facts.partial_spectra:
        return ((E.SPECTRAL_REGRESSION, *_if(facts.empty_spectra, E.COMPONENTS)),)
    if facts.empty_spectra:
        return ((E.COMPONENTS,),)
    if facts.wide_range:
        return ((E.LOGARITHM, *_if(facts.depth >= RIDGE_DEPTH, E.RIDGES)),)

    denoising = _if(options.denoise, E.DENOISING)
    multiscale = _if(facts.holes, E.MULTISCALE)
    if options.preset == "paper":
        return ((E.LINEAR, E.GROUPS, *denoising),)
    has_field = facts.noise_share is not None
    is_noisy = (facts.noise_share or 0) > NOISY_SHARE
    start = () if facts.shared_mask else (*_if(facts.planes > 1, E.NEAREST_PLANES), E.JOINT_PATCHES)
    candidates: list[Chain]
    if is_noisy:
        candidates = [(E.DENOISED_FIELD, *multiscale, E.NOISY_GROUPS)]
    elif facts.grid and facts.lines and facts.shared_mask and not options.denoise:
        rivals = () if facts.band_limited else ((E.KRIGING, E.GROUPS), (E.KRIGING,))
        return (*rivals, (E.KRIGING, E.CUBIC))
    elif facts.tiny or (facts.featureless and facts.shared_mask):
        candidates = [(E.KRIGING, *denoising)]
    elif facts.grid:
        candidates = [(*start, E.GROUPS, *denoising)]
        candidates += [(E.KRIGING,)] if facts.shared_mask and not options.denoise else []
    else:
        is_dust = facts.share < DUST_SHARE and 2 <= facts.depth < WIDE_DEPTH
        is_dust = is_dust and _is_quick(options) and facts.shared_mask
        is_dust = is_dust and facts.planes == 1 and facts.channels <= FEW_CHANNELS
        # The field sees one plane at a time, and so nothing that only the others measured.
        field = (
            has_field and facts.shared_mask and (facts.density > 0.25 or facts.depth >= HOLE_DEPTH)
        )
        candidates = [
            (
                *start,
                *_if(field, E.FIELD),
                *multiscale,
                *_if(facts.depth >= RIDGE_DEPTH and facts.density < 0.6, E.RIDGES),
                E.DUST_GROUPS if is_dust else E.GROUPS,
                *_if(field, E.FIELD_BLEND),
                *denoising,
            )
        ]
    if facts.still:
        candidates.append((E.PLANE_REGRESSION,))
    elif facts.lines and not (facts.grid or options.denoise):
        candidates.append((*candidates[0], E.CUBIC))
    return tuple(candidates)


def revisits_thin_gaps(options: Options) -> bool:
    """Whether the local AR fit is only a first guess, and its gaps are planned again."""
    return options.denoise or not _is_quick(options)


def _is_quick(options: Options) -> bool:
    return options.preset in ("fast", "balanced") and options.settings == Settings()


def _if(condition: bool, estimator: Estimator) -> Chain:
    return (estimator,) if condition else ()
