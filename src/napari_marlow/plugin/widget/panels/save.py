"""The controls that follow a fill: before and after, and saving."""

import html
from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import CheckBox, PushButton
from qtpy.QtWidgets import QFileDialog, QMessageBox

from ....workflows.batch_inputs import result_name
from ...outputs.display import ShownResult
from ...outputs.file_names import dialog_filters, suggested_path, with_ending
from ...outputs.saving import saver, sequence_saver
from ..activity import Activity
from ..parts import Form

#: The key that switches between before and after. napari does not use it.
FLIP_KEY = "Q"


class SavePanel(Form):
    """The buttons that compare and save a result.

    ``result`` returns the result to save. ``when_current`` updates a result if it is out of date,
    and then passes it to a callback.
    """

    def __init__(
        self,
        activity: Activity,
        result: Callable[[], ShownResult | None],
        when_current: Callable[[ShownResult, Callable[[ShownResult], None]], None],
    ) -> None:
        self._activity, self._result, self._when_current = activity, result, when_current
        self.flip = PushButton(
            text=f"Before / after ({FLIP_KEY})",
            tooltip="Switch between the source and the result. The key does the same.",
        )
        self.button = activity.button(
            "Save", self._save, "Write the result in the format of its source, with its metadata."
        )
        self.with_mask = CheckBox(
            text="Save the mask too",
            tooltip="Write a second file beside the result, which is 1 where a value was filled.",
        )
        row = Form([self.flip, self.button], layout="horizontal", labels=False)
        super().__init__([row, self.with_mask], labels=False, visible=False)

    def _save(self) -> None:
        if (shown := self._result()) is None:
            raise ValueError("There is no result to save yet. Press Fill first.")
        files = shown.basis.files
        is_sequence = bool(files) and files[0].sequence is not None
        if (path := (self._ask_folder if is_sequence else self._ask_path)(shown)) is None:
            return

        def write(current: ShownResult) -> None:
            with_mask = self.with_mask.value
            work = (
                sequence_saver(current, path, with_mask, True)
                if is_sequence
                else saver(current, path, with_mask)
            )
            done = (f"Saved each frame in {path}" if is_sequence else f"Saved as {path.name}") + (
                ", with the mask beside it." if with_mask else "."
            )
            self._activity.start(
                "Saving",
                work,
                lambda notes, seconds: " ".join([done, *notes]),
                "Cancelled. The file that was being written will be finished. "
                "The other files will not be written.",
            )

        self._when_current(shown, write)

    def _ask_folder(self, shown: ShownResult) -> Path | None:
        file, title = shown.basis.files[0], "Choose a folder for the repaired frames"
        assert file.sequence is not None
        if not (name := QFileDialog.getExistingDirectory(self.native, title, str(file.path))):
            return None
        # The frames' own folder can't take files of the same names.
        folder = suggested_path("", file) if Path(name).samefile(file.path) else Path(name)
        taken = [p for each in file.sequence.paths if (p := folder / result_name(each)).exists()]
        return folder if not taken or self._may_replace(taken[0], len(taken) - 1) else None

    def _ask_path(self, shown: ShownResult) -> Path | None:
        basis = shown.basis
        file = basis.files[0] if basis.files else None
        suggestion = suggested_path(basis.sources[0].name, file, basis.path)
        filters = ";;".join(dialog_filters(suggestion))
        name, chosen = QFileDialog.getSaveFileName(
            self.native, "Save the result", str(suggestion), filters
        )
        if not name:
            return None
        path = with_ending(Path(name), chosen, suggestion)
        # The dialog has asked only about the name as it was typed.
        return (
            None if path != Path(name) and path.exists() and not self._may_replace(path) else path
        )

    def _may_replace(self, path: Path, more: int = 0) -> bool:
        buttons = QMessageBox.StandardButton
        # Qt would take a name with tags in it for rich text.
        rest = (
            f"and {more:,} more exist already. Replace them?"
            if more
            else "exists already. Replace it?"
        )
        question = f"<p>{html.escape(path.name)} {rest}</p>"
        return QMessageBox.question(self.native, "Save the result", question) == buttons.Yes
