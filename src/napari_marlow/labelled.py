"""The public function for xarray, which is imported only when that function is called."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal, overload

from numpy.typing import ArrayLike

from .api import complete
from .core.settings import Settings
from .engine.progress import Progress
from .errors import Argument, InputError
from .job.array_types import Array, is_dask
from .job.axes import letter_of_label
from .job.source import as_array

if TYPE_CHECKING:
    from xarray import DataArray

#: The names of the dimensions of a map, besides those that stand for y and x anywhere.
_ON_A_MAP = {"lat": "y", "latitude": "y", "lon": "x", "longitude": "x"}


@overload
def complete_xarray(
    data: "DataArray",
    mask: ArrayLike | None = None,
    *,
    return_uncertainty: Literal[False] = False,
    **options: Any,
) -> "DataArray": ...
@overload
def complete_xarray(
    data: "DataArray",
    mask: ArrayLike | None = None,
    *,
    return_uncertainty: Literal[True],
    **options: Any,
) -> "tuple[DataArray, DataArray]": ...
def complete_xarray(  # type: ignore[misc]
    data: "DataArray",
    mask: ArrayLike | None = None,
    *,
    channel_dim: Hashable | None = None,
    stack_dim: Hashable | None = None,
    preset: str = "balanced",
    settings: Settings | None = None,
    noise: float | None = None,
    tile_size: int | None = None,
    return_uncertainty: bool = False,
    progress: Progress | None = None,
    ignore: ArrayLike | None = None,
    denoise: bool = False,
    match_noise: bool = False,
    seed: int = 0,
) -> "DataArray | tuple[DataArray, DataArray]":
    """Fill the missing values of an xarray DataArray, and keep its labels.

    Parameters
    ----------
    data : xarray.DataArray
        The plane is the dimensions named y and x, or latitude and longitude, or else the last two
        other than `channel_dim` and `stack_dim`. Any further dimension holds independent images.
    mask : xarray.DataArray or array, optional
        Non-zero means missing, and NaN in the data always does. A DataArray is aligned by the
        names of its dimensions and by their coordinates, and repeats along those that it lacks.
        A plain array has the data's shape, that without the channels, or that of one plane.
    channel_dim : hashable, optional
        The dimension of colours or bands, which are completed jointly.
    stack_dim : hashable, optional
        The dimension of time or depth, along which neighbouring planes help each other.
    ignore : xarray.DataArray or array, optional
        The values that are neither filled nor used. It is aligned as the mask is.
    preset, settings, noise, tile_size, return_uncertainty, progress, denoise, match_noise, seed
        As for `complete`.

    Returns
    -------
    result : xarray.DataArray
        It has the dimensions, coordinates, name, attributes and encoding of `data`. If that holds
        a dask array, the result is lazy and has the same chunks.
    std : xarray.DataArray
        Only with `return_uncertainty`: the error bars, with the same coordinates and units.

    Raises
    ------
    ValueError, TypeError
        As `complete` does, and for a dimension or a coordinate that does not match.

    Examples
    --------
    >>> import numpy as np, xarray
    >>> from napari_marlow import complete_xarray
    >>> cube = xarray.DataArray(np.ones((3, 8, 8)), dims=("band", "y", "x"), name="radiance")
    >>> cube[1, 4, 4] = np.nan
    >>> result = complete_xarray(cube, channel_dim="band")
    >>> result.name, float(result[1, 4, 4])
    ('radiance', 1.0)
    """
    if not _is_labelled(data):
        raise TypeError(
            f"data must be an xarray DataArray, not {type(data).__name__}. For a Dataset, give one "
            "variable. For a plain array, use complete."
        )
    roles = {"channel": channel_dim, "stack": stack_dim}
    for role, dim in roles.items():
        if dim is not None and dim not in data.dims:
            raise ValueError(f"{role}_dim is {dim!r}; give one of the dimensions {data.dims}.")
    plane = _plane([dim for dim in data.dims if dim not in roles.values()])
    ordered = data.transpose(..., *plane)
    axes = {role: None if dim is None else ordered.dims.index(dim) for role, dim in roles.items()}
    no_channels = [dim for dim in data.dims if dim != channel_dim]
    forms = [list(data.dims), no_channels, [dim for dim in data.dims if dim in plane]]
    try:
        done = complete(
            ordered.data,
            _aligned("mask", mask, ordered, forms),
            channel_axis=axes["channel"],
            stack_axis=axes["stack"],
            preset=preset,
            settings=settings,
            noise=noise,
            tile_size=tile_size,
            return_uncertainty=return_uncertainty,
            progress=progress,
            ignore=_aligned("ignore", ignore, ordered, forms),
            denoise=denoise,
            match_noise=match_noise,
            seed=seed,
        )
    except InputError as error:
        raise ValueError(error.worded(lambda each: _as_dimension(each, ordered))) from None
    if not isinstance(done, tuple):
        return _like(data, ordered, done)
    std = _like(data, ordered, done[1])
    std.name, std.encoding = None if data.name is None else f"{data.name}_uncertainty", {}
    std.attrs = {name: data.attrs[name] for name in ["units"] if name in data.attrs}
    return _like(data, ordered, done[0]), std


def _is_labelled(data: object) -> bool:
    return all(hasattr(data, name) for name in ("dims", "coords", "variable"))


def _plane(dims: list[Hashable]) -> list[Hashable]:
    letters = [_ON_A_MAP.get(str(dim).lower()) or letter_of_label(str(dim)) for dim in dims]
    if letters.count("y") == letters.count("x") == 1:
        return [dim for dim, letter in zip(dims, letters, strict=True) if letter in ("y", "x")]
    return dims[-2:]


def _aligned(name: str, mask: Any, data: "DataArray", forms: list[list[Hashable]]) -> Any:
    """Return a mask as a plain array with the data's dimensions, of length 1 where it repeats."""
    if mask is None:
        return None
    if not _is_labelled(mask):
        array = as_array(name, mask)
        shapes = {tuple(data.sizes[dim] for dim in dims): dims for dims in reversed(forms)}
        dims = forms[0] if array.ndim == data.ndim else shapes.get(tuple(array.shape))
        if dims is None:
            raise ValueError(
                f"The {name} of shape {array.shape} does not fit data with the sizes "
                f"{dict(data.sizes)}. Give it as a DataArray with named dimensions."
            )
        mask = type(data)(array, dims=dims)
    if extra := [dim for dim in mask.dims if dim not in data.dims]:
        raise ValueError(
            f"The {name} has the dimension {extra[0]!r}, and the data has only {data.dims}."
        )
    for dim in mask.dims:
        if (
            dim in mask.indexes
            and dim in data.indexes
            and not mask.indexes[dim].equals(data.indexes[dim])
        ):
            if not (
                mask.indexes[dim].is_unique and data.indexes[dim].isin(mask.indexes[dim]).all()
            ):
                raise ValueError(
                    f"The {name} lacks some of the data's coordinates along {dim!r}. Put it on the "
                    "data's grid with reindex_like."
                )
            mask = mask.sel({dim: data.indexes[dim]})
    variable = mask.variable.set_dims([*(d for d in data.dims if d not in mask.dims), *mask.dims])
    return variable.transpose(*data.dims).data


def _as_dimension(argument: Argument, data: "DataArray") -> str:
    if not argument.name.endswith("_axis"):
        return str(argument)
    value = data.dims[argument.value] if isinstance(argument.value, int) else None
    return str(Argument(argument.name.replace("_axis", "_dim"), value))


def _like(data: "DataArray", ordered: "DataArray", values: Array) -> "DataArray":
    """Return values that lie along the ordered dimensions, with the labels of the data."""
    values = values.transpose([ordered.dims.index(dim) for dim in data.dims])
    return data.copy(
        data=values.rechunk(data.chunks) if data.chunks and is_dask(values) else values
    )
