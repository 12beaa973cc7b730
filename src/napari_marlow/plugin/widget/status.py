"""The widget's one status line, and the notes that it is made of."""

from collections.abc import Sequence

from magicgui.widgets import Label
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

#: Readable on napari's dark and light themes alike.
ERROR_COLOUR, WARNING_COLOUR = "#e0605a", "#d9902b"


class Note:
    """The current message of one part of the widget, which may be empty."""

    changed = Signal()

    def __init__(self) -> None:
        self.value, self.is_error = "", False

    def say(self, text: str, *, error: bool = False) -> None:
        """Set the message, and emit ``changed`` if it is new."""
        if (text, error) != (self.value, self.is_error):
            self.value, self.is_error = text, error
            self.changed.emit()


class StatusLine(Label):
    """Shows the first note that is not empty, followed by every warning."""

    def __init__(self, notes: Sequence[Note], warnings: Sequence[Note]) -> None:
        super().__init__(name="status")
        self._notes, self._warnings = notes, warnings
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # Ignoring the text's width keeps a long path from widening the dock.
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.native.setWordWrap(True)
        for note in (*notes, *warnings):
            note.changed.connect(self._show)

    def _show(self) -> None:
        first = next((note for note in self._notes if note.value), Note())
        warnings = [] if first.is_error else [note.value for note in self._warnings if note.value]
        self.value = " ".join([first.value, *warnings]).strip()
        colour = ERROR_COLOUR if first.is_error else WARNING_COLOUR if warnings else None
        self.native.setStyleSheet(f"color: {colour}" if colour else "")
