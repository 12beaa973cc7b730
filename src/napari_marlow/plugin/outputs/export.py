"""Export the widget's settings as the command's flags or as Python code."""

import hashlib
import os
import shlex
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...io.safety.atomic import new_file
from ...job.array_types import Sliceable
from ...job.derived import read, whole
from ...workflows.batch_inputs import images_in
from ...workflows.flags import Flags
from ..layers.detections import Detections
from ..layers.masks import COMPARISONS, MaskChoice, Rule
from ..layers.request import Request
from ..layers.source_file import SourceFile, path_of, source_files_of
from .file_names import suggested_path

if TYPE_CHECKING:
    from napari.layers import Image

_FLAGS = {Rule.THRESHOLD: "missing_above", Rule.BELOW: "missing_below"}


@dataclass
class Repeat:
    """The widget's state. Masks that exist only in the viewer are written to files on demand."""

    sources: "list[Image]"
    choice: MaskChoice
    request: Request  # Without the margin and without the limit on the width of a gap.
    options: dict[str, Any]
    #: The search that the mask came from: its sensitivity, and what it found.
    search: tuple[float, Detections] | None
    #: The whole request, if the margin and the ignored values depend on each other.
    exact: Request | None = None
    written: list[Path] = field(default_factory=list)

    def flags(self, folder: Path | None = None, for_others: bool = False) -> Flags:
        """Return the flags for the source's own file, or for others like it.

        Any mask is written to ``folder``, or else beside the source.
        """
        file, request, choice, options = self.file, self.request, self.choice, self.options
        roles = {
            role: self._axis(file, getattr(request, role))
            for role in ("channel_axis", "stack_axis")
        }
        datasets = () if file.dataset is None else (file.dataset,)
        if folder is not None and datasets and file.is_one_of_main:  # Such as all of its scenes.
            datasets = ()
        flags = Flags(
            channel_axis=roles["channel_axis"],
            stack_axis=roles["stack_axis"],
            dataset=datasets,
            sequence=self._letter(file, roles),
            grow=choice.grow,
            max_width=choice.max_width or None,
            preset=options["preset"],
            noise=options["noise"],
            denoise=options["denoise"],
            match_noise=options["match_noise"],
            seed=options["seed"] if options["match_noise"] else None,
            uncertainty=options["return_uncertainty"],
            ignore=self._saved(request.ignore, "ignore", file, folder),
        )
        # In RGB, a value means that of all three colours, for which the command has no flag.
        in_colour = request.rgb and choice.source is Rule.VALUE and not for_others
        if choice.source in COMPARISONS and not in_colour:
            if choice.source is Rule.VALUE:
                return replace(flags, missing_value=(repr(choice.number),))
            limit: dict[str, Any] = {_FLAGS[choice.source]: repr(choice.number)}
            return replace(flags, **limit)
        if self.search is not None and for_others:  # Each file has defects of its own.
            sensitivity, detections = self.search
            added, rejected = (
                self._saved(self._on_image(marks), kind, file, folder) if marks.any() else None
                for kind, marks in (
                    ("mask", detections.added()),
                    ("rejected", detections.rejected()),
                )
            )
            return replace(
                flags, find_defects=True, sensitivity=sensitivity, mask=added, rejected=rejected
            )
        return replace(flags, mask=self._saved(request.mask, "mask", file, folder))

    @staticmethod
    def _letter(file: SourceFile, roles: dict[str, str | None]) -> str | None:
        if file.sequence is None:
            return None
        return "c" if roles["channel_axis"] == "0" else file.sequence.letter

    def _on_image(self, marks: np.ndarray) -> np.ndarray:
        shared = self.request.shared_axis
        return marks if shared is None else np.expand_dims(marks, shared)

    def inputs(self) -> list[str]:
        """Return the source as the command takes it: its file, its folder, or else each file."""
        file = self.file
        if file.sequence is None or len(images_in(file.path)) == len(file.sequence.paths):
            return [str(file.path)]
        return list(map(str, file.sequence.paths))

    def command(self) -> str:
        """Return the shell command that repeats the fill, quoted for this operating system."""
        flags, words = self.flags(), ["marlow", "complete", *self.inputs()]
        for each in fields(flags):
            flag, value = f"--{each.name.replace('_', '-')}", getattr(flags, each.name)
            if value is True:
                words.append(flag)
            elif value != each.default:
                words += [flag, str(value[0] if isinstance(value, tuple) else value)]
        output = suggested_path(self.sources[0].name, self.file)
        words += ["-o", str(output) + (os.sep if self.file.sequence else "")]
        return _for_windows(words) if os.name == "nt" else shlex.join(words)

    def python(self) -> str:
        """Return the Python code that repeats the fill in napari's console."""
        request, choice = self.request, self.choice
        names = [f"viewer.layers[{layer.name!r}]" for layer in self.sources]
        options = {name: value for name, value in self.options.items() if value}
        options |= {k: v for k, v in request.options.items() if k != "ignore" and v is not None}
        arguments = "".join(f", {name}={value!r}" for name, value in options.items())
        plain = choice == MaskChoice(choice.source, ignore=choice.ignore)
        if plain and not request.joint and choice.source not in COMPARISONS:
            mask, ignore = (
                "None" if each is None or each is Rule.NANS else f"viewer.layers[{each.name!r}]"
                for each in (choice.source, choice.ignore)
            )
            if choice.ignore is not None:
                arguments += f", ignore={ignore}"
            lines = [
                "import napari",
                "from napari_marlow import complete_layer",
                "",
                "viewer = napari.current_viewer()",
                f"result = complete_layer({names[0]}, {mask}{arguments})",
            ]
            return "\n".join([*lines, ""])
        data = [
            f"{name}.data[0]" if layer.multiscale else f"{name}.data"
            for name, layer in zip(names, self.sources, strict=True)
        ]
        image = f"np.stack([{', '.join(data)}])" if request.joint else data[0]
        lines = ["import napari", "import numpy as np"]
        if choice.grow:
            lines.append("from scipy import ndimage")
        lines += ["from napari_marlow import complete", "", "viewer = napari.current_viewer()"]
        without_alpha = "" if request.rgba is None else "[..., :3]"
        lines.append(f"image = np.asarray({image}){without_alpha}")
        if self.exact is not None:
            lines.append(f"mask = {self._loaded(self.exact.mask, 'mask')}")
            arguments += f", ignore={self._loaded(self.exact.ignore, 'ignore')}"
            return "\n".join([*lines, f"result = complete(image, mask{arguments})", ""])
        lines.append(f"mask = {self._mask_in_python()}")
        if choice.grow:
            lines.append(
                f"mask = ndimage.maximum_filter(mask, {2 * choice.grow + 1}, axes={request.plane})"
            )
        if ignore_file := self._saved(request.ignore, "ignore"):
            arguments += f", ignore=np.load({str(ignore_file)!r})"
        return "\n".join([*lines, f"result = complete(image, mask{arguments})", ""])

    def _loaded(self, marks: Sliceable | None, kind: str) -> str:
        return "None" if marks is None else f"np.load({str(self._saved(marks, kind))!r})"

    def _mask_in_python(self) -> str:
        source, number = self.choice.source, self.choice.number
        if source is Rule.NANS or number != number:
            return "~np.isfinite(image)"
        if source not in COMPARISONS:
            return self._loaded(self.request.mask, "mask")
        test = f"image {COMPARISONS[source][0]} {repr(number).replace('inf', 'np.inf')}"
        return (
            f"({test}).all(axis=-1, keepdims=True)"
            if self.request.rgb and source is Rule.VALUE
            else test
        )

    @property
    def file(self) -> SourceFile:
        """The file that the sources show. It raises ValueError unless they show a whole image."""
        if not (files := source_files_of(self.sources)):
            raise ValueError(
                f"'{self.sources[0].name}' does not match a file on disk. Save the image "
                "and open it again, or copy it as Python."
            )
        split = files[0].split
        if split and len(files) < files[0].picture.data.shape[split[0]]:
            raise ValueError(
                "All channels of a file are filled together. Tick all of its layers under "
                "'Other channels'."
            )
        return files[0]

    def _axis(self, file: SourceFile, axis: int | None) -> str | None:
        """Return one of the request's axes in the form that the command takes."""
        order = file.file_axes(self.request.joint)
        if axis is not None and order[axis] is not None:
            return str(order[axis])
        return "none" if file.picture.data.ndim > 2 else None

    def _saved(
        self,
        marks: Sliceable | None,
        kind: str,
        file: SourceFile | None = None,
        folder: Path | None = None,
    ) -> Path | None:
        """Write a mask to a .npy file, beside the source if possible, and return its path.

        The name includes a hash of the content, so that no other mask is replaced.
        """
        if marks is None:
            return None
        marks = np.asarray(read(marks, whole(marks.shape)), bool)
        marks = marks if file is None else file.in_file_order(marks, self.request.joint)
        digest = hashlib.sha256(repr(marks.shape).encode() + np.packbits(marks).tobytes())
        source = path_of(self.sources[0]) if file is None else file.path
        for place in (
            folder or (source.parent if source else Path.cwd()),
            Path(tempfile.gettempdir()),
        ):
            path = place / f"{kind}-{digest.hexdigest()[:8]}.npy"
            with suppress(OSError):
                with new_file(path) as new, new.open("wb") as opened:
                    np.save(opened, marks)
                self.written.append(path)
                return path
        raise ValueError(f"The {kind} can't be written beside the image. Copy the image elsewhere.")


def _for_windows(words: list[str]) -> str:
    """Quote words for cmd.exe. Each % is escaped outside the quotes, so it names no variable."""
    return " ".join(
        word if word.replace("-", "").isalnum() else '"' + word.replace("%", '"^%"') + '"'
        for word in words
    )
