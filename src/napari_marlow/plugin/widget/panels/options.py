"""The choices that most runs leave alone."""

from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, PushButton, SpinBox
from qtpy.QtWidgets import QFileDialog

from ...layers.masks import parse_number
from ..parts import Fold, Form

#: What to do about noise, and the option of ``complete`` that does it.
TREATMENTS = {"Best estimate": None, "Match the noise": "match_noise", "Denoise all": "denoise"}


class MoreOptions(Fold):
    def __init__(self) -> None:
        self.treatment = ComboBox(
            label="Fill",
            choices=list(TREATMENTS),
            tooltip="The best estimate is smooth. 'Match the noise' fills with one plausible draw "
            "that has the image's grain. 'Denoise all' also replaces the measured values.",
        )
        self.seed = SpinBox(
            label="Seed",
            max=2**31 - 1,
            enabled=False,
            tooltip="Picks the draw. The same seed gives the same fill.",
        )
        self.treatment.changed.connect(self._treatment_chosen)
        self.uncertainty = CheckBox(
            text="Add the uncertainty as a layer",
            tooltip="The standard deviation of each filled value, in the image's units.",
        )
        self.noise = LineEdit(
            label="Noise",
            tooltip="The standard deviation of the measurement noise, in the image's units. "
            "Leave it empty to estimate it from the image.",
        )
        self.noise.native.setPlaceholderText("estimated")
        self.path = LineEdit(
            tooltip="Write the result to this OME-Zarr folder instead of keeping it in memory. "
            "A run that was cancelled there is resumed."
        )
        self.path.native.setPlaceholderText("memory")
        browse = PushButton(text="Browse", tooltip="Choose the OME-Zarr folder to write.")
        browse.changed.connect(lambda: self.ask_path("Save the result as OME-Zarr"))
        save_to = Form([self.path, browse], layout="horizontal", labels=False, label="Save to")
        super().__init__(
            "More options",
            "Error bars, noise, and writing to disk.",
            [self.uncertainty, Form([self.treatment, self.seed, self.noise, save_to])],
        )

    @property
    def controls(self) -> list[Any]:
        return [self.treatment, self.seed, self.uncertainty, self.noise, self.path]

    def treatment_options(self) -> dict[str, Any]:
        chosen = TREATMENTS[self.treatment.value]
        flags = {name: name == chosen for name in TREATMENTS.values() if name}
        return {**flags, "seed": self.seed.value}

    def _treatment_chosen(self) -> None:
        self.seed.enabled = self.treatment_options()["match_noise"]

    def noise_level(self) -> float | None:
        return parse_number(self.noise.value, "noise") if self.noise.value.strip() else None

    def ask_path(self, title: str) -> None:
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
