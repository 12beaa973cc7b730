"""Step 3: choose the estimators. This step reads no pixels, so a table of cases can test it."""

from dataclasses import dataclass
from enum import StrEnum

from .presets import DUST_SHARE, HOLE_DEPTH, NOISY_SHARE, RIDGE_DEPTH, WIDE_DEPTH
from .settings import FEW_CHANNELS, Options, Settings


class Estimator(StrEnum):
    """The available estimators. Each value is the name that is stored in a result's provenance."""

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


#: A sequence of estimators. Each starts from the estimate of the one before it.
Chain = tuple[Estimator, ...]


@dataclass(frozen=True)
class Description:
    """The properties of a problem that `plan` uses. Those that do not apply keep their defaults."""

    #: The gaps are single pixels and lines up to two pixels wide, or a few values of each spectrum.
    thin: bool = False
    #: Most gaps are whole rows or columns, with at most a few side by side. On a grid, this means
    #: either rows or columns, but not both.
    lines: bool = False
    #: The known pixels are every second, third or fourth row or column, or both.
    grid: bool = False
    #: On a grid: the image is so blurred or noisy that patches could recover no fine detail.
    featureless: bool = False
    #: On a grid of lines: the known lines sample the image without aliasing.
    band_limited: bool = False
    #: The depth of the deepest gap in pixels, and the fraction of the pixels that are gaps.
    depth: float = 1.0
    share: float = 0.0
    #: The fraction of the pixels around a gap that are missing.
    density: float = 0.0
    #: Some gaps are too wide to be a result of random sampling.
    holes: bool = False
    #: The same pixels are missing in every channel and plane.
    shared_mask: bool = True
    #: A cube has spectra that are partly known, or pixels with no spectrum.
    partial_spectra: bool = False
    empty_spectra: bool = False
    channels: int = 1
    planes: int = 1
    #: The planes show one scene that hardly moves, and different pixels are missing in each.
    still: bool = False
    #: The plane is too narrow, or has too few known values, for patches.
    tiny: bool = False
    #: The brightness spans several orders of magnitude.
    wide_range: bool = False
    #: The fraction of the error of a sparse fill that is due to noise. It is None if no power
    #: spectrum was fitted.
    noise_share: float | None = None


def plan(facts: Description, options: Options) -> tuple[Chain, ...]:
    """Return the candidate chains of estimators for a problem with the properties ``facts``.

    If there are several candidates, validation weights them. The first is preferred unless another
    is clearly better. If there is no candidate, these gaps are filled later, together with the
    remaining gaps.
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
        alternatives = () if facts.band_limited else ((E.KRIGING, E.GROUPS), (E.KRIGING,))
        return (*alternatives, (E.KRIGING, E.CUBIC))
    elif facts.tiny or (facts.featureless and facts.shared_mask):
        candidates = [(E.KRIGING, *denoising)]
    elif facts.grid:
        candidates = [(*start, E.GROUPS, *denoising)]
        if facts.shared_mask and not options.denoise:
            candidates.append((E.KRIGING,))
    else:
        is_dust = facts.share < DUST_SHARE and 2 <= facts.depth < WIDE_DEPTH
        is_dust = is_dust and _is_quick(options) and facts.shared_mask
        is_dust = is_dust and facts.planes == 1 and facts.channels <= FEW_CHANNELS
        # The Gaussian random field models one plane at a time, so it cannot use values that are
        # known only in other planes.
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
    """Return whether thin gaps are filled again, with the local AR fill as their first guess."""
    return options.denoise or not _is_quick(options)


def _is_quick(options: Options) -> bool:
    return options.preset in ("fast", "balanced") and options.settings == Settings()


def _if(condition: bool, estimator: Estimator) -> Chain:
    return (estimator,) if condition else ()
