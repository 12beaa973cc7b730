"""The options that most runs don't need to change."""

from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, PushButton, SpinBox
from magicgui.widgets.bases import ValueWidget
from qtpy.QtWidgets import QFileDialog

from ...layers.masks import parse_number
from ..parts import Collapsible, Form

#: What to do about noise, and the option of ``complete`` that does it.
TREATMENTS = {"Best estimate": None, "Match the noise": "match_noise", "Denoise all": "denoise"}
#: The presets, as the widget names them.
QUALITIES = {
    "Fast": "fast",
    "Balanced": "balanced",
    "Best": "best",
    "Original 2016 method (slow)": "paper",
}


class MoreOptions(Collapsible):
    """The controls for quality, noise, uncertainty and writing to disk."""

    def __init__(self) -> None:
        self.preset = ComboBox(
            name="preset",
            label="Quality",
            choices=list(QUALITIES.items()),
            value="balanced",
            tooltip="Higher quality takes more time. The original method is only for comparison.",
        )
        self.treatment = ComboBox(
            label="Fill with",
            choices=list(TREATMENTS),
            tooltip="The best estimate is smooth. 'Match the noise' adds random noise like the "
            "image's own to the filled pixels. 'Denoise all' also replaces the measured values.",
        )
        self.seed = SpinBox(
            label="Random seed",
            max=2**31 - 1,
            enabled=False,
            tooltip="Chooses the random noise. The same number gives the same result.",
        )
        self.treatment.changed.connect(self._treatment_chosen)
        self.uncertainty = CheckBox(
            text="Add the uncertainty as a layer",
            tooltip="The standard deviation of each filled value, in the image's units.",
        )
        self.noise = LineEdit(
            label="Noise level",
            tooltip="The standard deviation of the measurement noise, in the image's units. "
            "Leave it empty to estimate it from the image.",
        )
        self.noise.native.setPlaceholderText("estimated")
        self.path = LineEdit(
            tooltip="For an image that is too large for memory: fill it into this OME-Zarr folder. "
            "A run that was cancelled there is resumed."
        )
        self.path.native.setPlaceholderText("no, in memory")
        browse = PushButton(text="Browse", tooltip="Choose the OME-Zarr folder to write.")
        browse.changed.connect(lambda: self.ask_path("Write the result as OME-Zarr"))
        save_to = Form([self.path, browse], layout="horizontal", labels=False, label="Work on disk")
        super().__init__(
            "More options",
            "Quality, error bars, noise, and images that are too large for memory.",
            [Form([self.preset, self.treatment, self.seed, self.noise, save_to]), self.uncertainty],
        )

    @property
    def controls(self) -> list[ValueWidget]:
        """The controls whose values are remembered for each image."""
        return [self.treatment, self.seed, self.uncertainty, self.noise, self.path]

    def treatment_options(self) -> dict[str, Any]:
        """Return ``match_noise``, ``denoise`` and ``seed``, as ``complete`` takes them."""
        chosen = TREATMENTS[self.treatment.value]
        flags = {name: name == chosen for name in TREATMENTS.values() if name}
        return {**flags, "seed": self.seed.value}

    def _treatment_chosen(self) -> None:
        self.seed.enabled = self.treatment_options()["match_noise"]

    def method(self) -> dict[str, Any]:
        """Return the preset and the noise level, as ``complete`` takes them."""
        noise = parse_number(self.noise.value, "noise") if self.noise.value.strip() else None
        return {"preset": self.preset.value, "noise": noise}

    def arguments(self) -> dict[str, Any]:
        """Return all the options of this panel, as ``complete`` takes them."""
        uncertainty = {"return_uncertainty": self.uncertainty.value}
        return self.method() | self.treatment_options() | uncertainty

    def ask_path(self, title: str) -> None:
        """Ask for the OME-Zarr folder to write, in a dialog with this title."""
        # Nothing is ever overwritten, so the dialog must not offer to.
        name, _ = QFileDialog.getSaveFileName(
            self.native,
            title,
            self.path.value or str(Path("completed.ome.zarr").absolute()),
            "OME-Zarr (*.ome.zarr)",
            options=QFileDialog.Option.DontConfirmOverwrite,
        )
        if name:
            self.path.value = name
            self.set_open(True)
