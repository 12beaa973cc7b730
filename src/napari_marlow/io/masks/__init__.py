"""Turn a mask file, or a rule on values, into True where a value is marked."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from ...job.layout import Layout
from .. import formats
from ..blame import blaming
from ..picture import Picture
from . import pictures

#: The modules for masks that are not pictures, by their files' endings.
_DRAWN = {".roi": "rois", ".zip": "rois", ".csv": "lists", ".tsv": "lists", ".txt": "lists"}


@dataclass(frozen=True)
class MaskFile:
    """A mask as it was read: a picture, or places that wait for an image to be drawn on."""

    path: Path
    content: Any

    @classmethod
    def read(cls, path: Path) -> "MaskFile":
        if (name := _DRAWN.get(path.suffix.lower())) is None:
            return cls(path, formats.read(path))
        with blaming(path, "read"):
            return cls(path, import_module(f".{name}", __name__).read(path))

    @property
    def files(self) -> tuple[Path, ...]:
        return self.content.files if isinstance(self.content, Picture) else (self.path,)

    def on(self, image: Picture, layout: Layout, invert: bool = False) -> Any:
        """The values that it marks, with the image's rank."""
        if isinstance(self.content, Picture):
            return pictures.marks_on(self.content, image, layout, invert)
        with blaming(self.path, f"laid on {image.files[0]}"):
            marks = self.content.draw(image, layout)
        return ~marks if invert else marks
