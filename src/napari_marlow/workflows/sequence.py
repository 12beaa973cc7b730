"""Files as the planes of one stack, in natural order."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from operator import attrgetter
from pathlib import Path

import numpy as np

from ..errors import Argument, FileError
from ..io.container import Container, Entry
from ..io.frames import Frames
from ..io.picture import Picture
from ..io.pixels import lazily
from ..io.stamps import Stamp, check_unchanged, stamps_of
from ..job.array_types import Array
from ..job.axes import Axis
from ..job.derived import read
from ..job.layout import Box
from .selection import Selection

#: What must be the same in all files, for their values to be comparable.
_SHARED: dict[str, Callable[[Picture], object]] = {
    "shape": attrgetter("data.shape"),
    "data type": attrgetter("data.dtype.name"),
    "no-data value": attrgetter("nodata"),
    "value calibration": attrgetter("calibration"),
    "mask of valid pixels": lambda picture: "absent" if picture.hidden is None else "present",
}


def natural_key(path: Path) -> tuple[list[int | str], str]:
    """Return a key that sorts t2.tif before t10.tif."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if number % 2 else part for number, part in enumerate(parts)], str(path)


@dataclass(frozen=True)
class FileSequence:
    """Files that each hold one plane, or one stack, along a further axis.

    Attributes
    ----------
    letter
        t, z or c; or "" for frames that only share a detector.
    like
        The properties of the first file that all others must share.
    shape
        The shape of one file's image.
    """

    paths: Sequence[Path]
    letter: str
    datasets: Sequence[str]
    stamps: dict[Path, Stamp]
    like: dict[str, object]
    shape: tuple[int, ...] = ()

    @classmethod
    def of(cls, paths: Sequence[Path], letter: str, datasets: Sequence[str] = ()) -> "FileSequence":
        """Sort some files, and read the first."""
        paths = sorted(paths, key=natural_key)
        unchecked = cls(paths, letter, datasets, stamps_of(paths), {})
        first = unchecked.frame(0)
        like = {name: get(first) for name, get in _SHARED.items()}
        return replace(unchecked, like=like, shape=first.data.shape)

    def frame(self, number: int) -> Picture:
        """Read one file, and refuse it unless it is like the first."""
        path = self.paths[number]
        if (key := path.absolute()) in self.stamps:
            check_unchanged({key: self.stamps[key]})
        selection = Selection.of(path, self.datasets)
        if len(selection.numbers) > 1:
            raise FileError(
                f"{path}: a sequence takes one image from each file. Choose it with ",
                *(Argument("dataset"), f": {selection.container.describe(selection.numbers)}."),
            )
        picture = selection.read(selection.numbers[0])
        for name, expected in self.like.items():
            if (found := _SHARED[name](picture)) != expected:
                raise FileError(
                    f"{path}: its {name} is {found}, and that of {self.paths[0].name} is "
                    f"{expected}. The files of a sequence must be alike, so leave it out."
                )
        return picture

    def check(self, visit: Callable[[Path, Picture], None] = lambda path, picture: None) -> None:
        """Read each file's header and a small file's values, so that a bad one is found first."""
        for number, path in enumerate(self.paths):
            visit(path, self.frame(number))

    def selection(self) -> Selection:
        """Return the stack as the one image of a container. Its values are read as needed."""
        entry = Entry(shape=(len(self.paths), *self.shape))
        return Selection(Container(self.paths[0].parent, [entry], self._stack), [0], ())

    def _stack(self, number: int) -> Picture:
        first = self.frame(0)
        if self.letter and first.length(self.letter) > 1:
            raise FileError(
                f"{self.paths[0]}: it has an axis {self.letter} of its own. Give ",
                *(Argument("sequence"), " another letter."),
            )
        axes = [Axis() if axis.name == self.letter else axis for axis in first.axes]
        is_channels = self.letter == "c"
        return Picture(
            self._lazy("data", first.data),
            (Axis(self.letter), *axes),
            tuple(self.paths),
            alpha=first.alpha,
            compressed=first.compressed,
            lossy=first.lossy,
            nodata=first.nodata,
            channel_names=tuple(path.stem for path in self.paths)
            if is_channels
            else first.channel_names,
            wavelengths=first.wavelengths,
            wavelength_unit=first.wavelength_unit,
            calibration=first.calibration,
            place=first.place,
            orientation=first.orientation,
            hidden=None if first.hidden is None else self._lazy("hidden", first.hidden),
            extras=("each file's own metadata",) if first.origin else (),
            notes=self._notes(),
            stamps=self.stamps,
            is_streamed=True,
        )

    def _lazy(self, part: str, first: Array) -> Array:
        piece = getattr(first, "chunksize", None)
        dtype = np.dtype(first.dtype.name)
        return lazily(
            Frames([len(self.paths)], first.shape, dtype, partial(self._part, part), piece)
        )

    def _part(self, part: str, index: tuple[int, ...], box: Box) -> np.ndarray:
        return read(getattr(self.frame(index[0]), part), box)

    def _notes(self) -> tuple[str, ...]:
        """Name a jump in the files' numbers, where a frame may have been left out."""
        numbers = [[int(n) for n in re.findall(r"\d+", path.name)] for path in self.paths]
        changing = [column for column in zip(*numbers, strict=False) if len({*column}) > 1]
        if self.letter not in ("t", "z") or len(changing) != 1:
            return ()
        steps = [after - before for before, after in pairwise(changing[0])]
        usual = math.gcd(*steps)
        if 2 * steps.count(usual) <= len(steps) or (jump := max(steps)) == usual:
            return ()
        before, after = self.paths[steps.index(jump) :][:2]
        return (
            f"The numbers jump from {before.name} to {after.name}, and the two are taken for "
            "neighbours. To fill a frame that has no file, put a blank one in its place.",
        )
