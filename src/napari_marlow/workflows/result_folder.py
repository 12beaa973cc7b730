"""The output folder of a batch, which gets one result for each input."""

import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ..errors import FileError
from ..io import formats
from ..io.output import Output
from ..io.safety.paths import is_zarr, key_of, would_change
from ..io.saving import record_beside
from ..job.array_types import Record
from . import batch_inputs
from .flags import Flags


@dataclass(frozen=True, eq=False)
class ResultFolder:
    """Names the results, and makes sure that none replaces an input or another result."""

    path: Path
    inputs: batch_inputs.BatchInputs
    flags: Flags
    overwrite: bool

    @cached_property
    def _protected(self) -> dict[str, Path]:
        """Every input by the key of its own name, and by those of the stores that it lies in."""
        files = (*self.inputs.paths, *self.inputs.parts)
        real = {Path(os.path.realpath(path)): path for path in files}
        stores = set(filter(is_zarr, {parent for path in real for parent in path.parents}))
        return {
            key_of(place): path
            for resolved, path in real.items()
            for place in (resolved, *stores.intersection(resolved.parents))
        }

    def check(self) -> None:
        """Refuse a folder that lies in one of the inputs."""
        for store in filter(is_zarr, self.inputs.paths):
            if would_change(self.path / "result", store):
                raise FileError(
                    f"{self.path}: it lies in the input {store}. Choose another folder."
                )

    def output(self, source: Path) -> Output:
        """Return where the result of an input goes."""
        output = Output.at(self.path / batch_inputs.result_name(source), self.overwrite, source)
        return replace(output, protected=self._protected)

    def _outputs(self, source: Path) -> list[Output]:
        """Return the outputs for one input: the result, and any error bars and mask."""
        output = self.output(source)
        sides = [(output.error_bars, self.flags.uncertainty), (output.mask, self.flags.save_mask)]
        return [output, *(side for side, is_wanted in sides if is_wanted)]

    def clashes(self, sources: Sequence[Path]) -> dict[Path, str]:
        """Return why each input whose result would share a name is refused. Case is ignored."""
        claims = defaultdict(list)
        for path in filter(os.path.lexists, sources):
            for each in self._outputs(path):
                claims[str(each.path).casefold()].append((path, each.path))
        return {
            path: f"{path}: it and {others[0]} would both be written to {name}, so neither is. "
            "Complete them into separate folders."
            for rivals in claims.values()
            for path, name in rivals
            if (others := [other for other, _ in rivals if other != path])
        }

    def record_of(self, source: Path, token: str) -> Record | None:
        """Return the provenance of an input's result, if that is whole and has a given token."""
        outputs = self._outputs(source)
        if not all(each.path.exists() for each in outputs):
            return None
        records = [record_beside(outputs[0].path)]
        for dataset in {None, *self.flags.dataset[:1]}:  # It may be in a chosen image only.
            with suppress(FileError):
                records.append(formats.read(outputs[0].path, dataset).record)
        return next((each for each in records if each and each.get("batch") == token), None)
