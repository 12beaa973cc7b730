"""Step 4: the estimators, each of which takes an estimate and returns an improved one."""

from collections.abc import Sequence
from typing import Protocol

from ..describe import Context
from ..native.workers import Workers
from ..plan import Chain, Estimator
from ..problem import Estimate
from . import (
    gaussian_field,
    interpolation,
    kriging,
    multiscale,
    paper,
    patch_groups,
    planes,
    ridges,
)
from .local_ar.fill import local_ar
from .logarithm import in_logarithms
from .spectral import cubes
from .spectral.band_regression import band_regression


class Method(Protocol):
    """The signature of every estimator.

    An estimator returns a mean and a variance for the gaps of ``context.problem``. It does not
    modify ``start``, the previous estimate. All arrays are (channels, planes, rows, columns).
    ``workers`` provides threads and receives progress.
    """

    def __call__(self, context: Context, start: Estimate, workers: Workers, /) -> Estimate: ...


#: Each estimator's function and its typical relative run time, for the progress bar.
METHODS: dict[Estimator, tuple[Method, int]] = {
    Estimator.LINEAR: (paper.linear, 1),
    Estimator.CUBIC: (interpolation.cubic_across_lines, 1),
    Estimator.KRIGING: (kriging.kriging, 5),
    Estimator.LOCAL_AR: (local_ar, 50),
    Estimator.FIELD: (gaussian_field.conditional_mean, 1),
    Estimator.FIELD_BLEND: (gaussian_field.blend, 1),
    Estimator.DENOISED_FIELD: (gaussian_field.denoised, 1),
    Estimator.MULTISCALE: (multiscale.coarse_to_fine, 25),
    Estimator.RIDGES: (ridges.continue_ridges, 5),
    Estimator.GROUPS: (patch_groups.groups, 50),
    Estimator.DUST_GROUPS: (patch_groups.dust_groups, 50),
    Estimator.NOISY_GROUPS: (patch_groups.noisy_groups, 50),
    Estimator.DENOISING: (patch_groups.denoise_known, 35),
    Estimator.NEAREST_PLANES: (planes.from_nearest_planes, 1),
    Estimator.JOINT_PATCHES: (planes.joint_patches, 3),
    Estimator.PLANE_REGRESSION: (planes.planes_as_channels, 25),
    Estimator.BAND_REGRESSION: (band_regression, 50),
    Estimator.SPECTRAL_REGRESSION: (cubes.spectral_regression, 50),
    Estimator.COMPONENTS: (cubes.principal_components, 35),
    Estimator.LOGARITHM: (in_logarithms, 50),
}


def run_chains(chains: Sequence[Chain], context: Context, workers: Workers) -> list[Estimate]:
    """Run each sequence of estimators, and return its final estimate.

    Steps that several chains have in common at their start are computed only once.
    """
    steps = list(dict.fromkeys(chain[: n + 1] for chain in chains for n in range(len(chain))))
    total, done = sum(METHODS[step[-1]][1] for step in steps), 0
    estimates: dict[Chain, Estimate] = {(): Estimate.of(context.problem.image)}
    for step in steps:
        method, cost = METHODS[step[-1]]
        step_workers, done = workers.share(done / total, (done + cost) / total), done + cost
        estimates[step] = method(context, estimates[step[:-1]], step_workers)
        if estimates[step] is not estimates[step[:-1]]:
            context.problem.estimators.add(step[-1])
        # Only what a later step starts from is kept, since each estimate is as large as the tile.
        needed = {later[:-1] for later in steps[steps.index(step) + 1 :]} | set(chains)
        estimates = {chain: estimate for chain, estimate in estimates.items() if chain in needed}
    return [estimates[chain] for chain in chains]
