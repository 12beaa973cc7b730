"""The images of a file that a run works on."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import FileError, InputError, OutputError
from ..io import formats, metadata
from ..io.container import Container
from ..io.picture import Picture
from ..io.results import Expected
from ..io.url import Location
from ..job.array_types import Record


@dataclass(frozen=True)
class Selection:
    """Some of a container's images, and the names, numbers or patterns that chose them."""

    container: Container
    numbers: list[int]
    words: Sequence[str]
    #: The first of them, if it has been read already.
    first: Picture | None = None

    @classmethod
    def of(cls, path: Location, words: Sequence[str]) -> "Selection":
        """Open a file, and choose the images that match some names, numbers or patterns."""
        container = formats.scan(path)
        return cls(container, container.select(words), words)

    @property
    def others(self) -> list[int]:
        """The images that hold measurements, and are not chosen."""
        return sorted({*self.container.data} - {*self.numbers})

    @property
    def files(self) -> list[Path]:
        """The files that hold the chosen images' values, the one that the user named first."""
        parts = (file for number in self.numbers for file in self.container.images[number].files)
        return [
            each for each in dict.fromkeys([self.container.path, *parts]) if isinstance(each, Path)
        ]

    def read(self, number: int) -> Picture:
        """Read one of the chosen images, in colour if it has a palette."""
        if self.first is not None and number == self.numbers[0]:
            return self.first
        picture = self.container.read(number).in_colour()
        return (
            replace(picture, extras=(*picture.extras, metadata.OTHERS)) if self.others else picture
        )

    def label(self, number: int) -> str:
        """Return how a message names an image, or "" if it is the only one."""
        return f"image {self.container.label(number)}" if len(self.container.images) > 1 else ""

    def notes(self) -> list[str]:
        """Name the images that are passed over, unless the user chose."""
        container = self.container
        if self.words or not self.others:
            return []
        return [
            f"Of its {len(container.data)} images, only {container.describe(self.numbers)} "
            f"{'is' if len(self.numbers) == 1 else 'are'} used. --dataset picks others, or all "
            f"with '*': {container.describe(self.others)}."
        ]

    def record(self) -> Record:
        """Return what the provenance says of the choice."""
        return {"images": self.numbers} if len(self.container.images) > 1 else {}

    def expected(self, *, error_bars: bool = False, mask: bool = False) -> Expected:
        """Describe the result, for its writer."""
        shapes = [self.container.images[number].shape for number in self.numbers]
        is_pattern = any("*" in word for word in self.words)
        return Expected(self.numbers, shapes, is_pattern, error_bars, mask)

    @contextmanager
    def about(self, number: int) -> Iterator[None]:
        """Start each refusal with the name of the image, unless it names a file already."""
        try:
            yield
        except (FileError, OutputError):
            raise
        except (ValueError, TypeError) as error:
            name = ", ".join(filter(None, [str(self.container.path), self.label(number)]))
            parts = error.parts if isinstance(error, InputError) else (str(error),)
            raise FileError(f"{name}: ", *parts) from error
