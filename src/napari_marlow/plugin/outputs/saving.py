"""Save a result as its source's file, with that file's metadata."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.progress import Progress
from ...io import formats
from ...io.output import Output
from ...io.results import Expected, ResultWriter
from ..layers.results import RECORD
from ..layers.source_file import SourceFile, file_behind
from ..writer import save_layer
from .showing import Shown

#: What a result's name gains.
SUFFIX = "_completed"


def files_behind(sources: list[Any]) -> list[SourceFile]:
    """For each layer; or none at all, unless they are distinct parts of one file."""
    files = [file for file in map(file_behind, sources) if file is not None]
    parts = {(file.path, file.split) for file in files}
    return files if len(parts) == len(sources) and len({path for path, _ in parts}) == 1 else []


def suggested_path(sources: list[Any]) -> Path:
    """Beside the source and in its format, if that can be written."""
    if not (files := files_behind(sources)):
        name = "".join(c if c.isalnum() or c in " -_" else "_" for c in sources[0].name)
        return Path(f"{name}{SUFFIX}.tif").absolute()
    path = files[0].path
    name, ending = formats.by_name(path)
    stem = path.name[: -len(ending)] if ending else path.stem
    return path.with_name(stem + SUFFIX + (ending if name in formats.WRITTEN else ".tif"))


def saver(shown: Shown, path: Path) -> Callable[[Progress], str]:
    """Work for any thread, which writes the result and any error bars and says what was lost."""
    output, count = Output.at(path, overwrite=True), len(shown.sources)
    bars = None
    if len(shown.layers) > count:  # The dialog has asked only about the result's own name.
        beside = path.with_name(path.name[: -len(output.suffix)] + f"_uncertainty{output.suffix}")
        bars = Output.at(beside if output.is_zarr else output.error_bars.path, path.exists())
    files, result = files_behind(shown.sources), shown.result
    record, state = shown.layers[0].metadata[RECORD], shown.layers[0].as_layer_data_tuple()[1]
    if not files and result.request.joint:
        state = _with_channels(state)

    def save(progress: Progress) -> str:
        std = None if bars is None or result.std is None else result.std[0]
        if not files:
            if bars is not None:
                save_layer(bars, std, state | {"multiscale": False})
            return save_layer(output, result.values[0], state | {"multiscale": False})
        picture = formats.read(files[0].path).in_colour()
        image = replace(picture, data=_in_file(result.values[0], files, picture.data))
        if std is not None:
            std = _in_file(std, files, picture.beside(np.float32).data)
        with ResultWriter(output, expected=Expected(error_bars=std is not None)) as writer:
            writer.add(image, std)
            return " ".join(writer.finish(record).notes)

    return save


def _in_file(values: Any, files: list[SourceFile], rest: Any) -> Any:
    """A result along the file's axes, with ``rest`` wherever the layers had no part."""
    first, joint = files[0], len(files) > 1
    values = first.in_file_order(values, joint)
    if values.shape == rest.shape and first.split is None:
        return values
    whole = np.array(rest)
    index: list[Any] = [slice(length) for length in values.shape]
    if first.split is not None:
        index[first.split[0]] = [file.split[1] for file in files if file.split]
    whole[tuple(index)] = values
    return whole


def _with_channels(state: dict[str, Any]) -> dict[str, Any]:
    """A layer's attributes, for its values stacked with those of its other channels."""
    rank = len(state["scale"]) + 1
    matrices = {name: np.eye(rank + (name == "affine")) for name in ("affine", "rotate", "shear")}
    matrices["affine"][1:, 1:] = state["affine"]
    matrices["rotate"][1:, 1:] = state["rotate"]
    first = {"scale": 1, "translate": 0, "units": "pixel", "axis_labels": "c"}
    told = {name: value for name, value in state["metadata"].items() if name == RECORD}
    return state | matrices | {n: [v, *state[n]] for n, v in first.items()} | {"metadata": told}
