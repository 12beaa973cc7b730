"""Small pieces that the widget's panels share."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QScrollArea, QVBoxLayout, QWidget

#: Pixels. Panels are separate containers, and one width lines up their controls.
LABEL_WIDTH = 92


class Form(Container):
    """Labelled rows with no margin. Labels are plain text, since some hold the user's words."""

    def __init__(self, widgets: Sequence[Widget] = (), **options: Any) -> None:
        super().__init__(**options)
        self.margins = (0, 0, 0, 0)
        self.set_rows(widgets)

    def set_rows(self, widgets: Sequence[Widget]) -> None:
        """Replace the form's rows with these widgets."""
        self.clear()
        self.extend(widgets)
        if self.labels:
            for label in self.native.findChildren(QLabel):
                label.setTextFormat(Qt.TextFormat.PlainText)
                label.setMinimumWidth(max(LABEL_WIDTH, label.sizeHint().width()))


class Collapsible(Form):
    """Controls under a heading that shows and hides them."""

    def __init__(self, title: str, tooltip: str, widgets: Sequence[Widget]) -> None:
        self.title = title
        self.heading = PushButton(tooltip=tooltip)
        self.heading.native.setStyleSheet("text-align: left; background: none; padding-left: 0")
        self.body = Form(widgets, labels=False)
        super().__init__([self.heading, self.body], labels=False)
        self.heading.changed.connect(lambda: self.set_open(not self.is_open))
        self.set_open(False)

    @property
    def is_open(self) -> bool:
        """Whether the controls are shown."""
        return not self.body.native.isHidden()

    def set_open(self, is_open: bool) -> None:
        """Show or hide the controls."""
        self.body.visible = is_open
        self.heading.text = f"{'▾' if is_open else '▸'} {self.title}"


class LiveChoice(ComboBox):
    """A combo box whose choices can be added, removed and renamed.

    magicgui's own combo box loses its value when that choice is renamed.
    """

    def __init__(self, choices: Callable[[], list[tuple[str, object]]], **options: Any) -> None:
        super().__init__(choices=lambda _: choices(), **options)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(12)

    def reset_choices(self, *_: object) -> None:
        """Refresh the choices, and keep the current value if it is still among them."""
        before = self.value
        with self.changed.blocked():
            super().reset_choices()
            if before in self.choices:
                self.value = before
        if self.value != before:
            self.changed.emit(self.value)


def make_scroll(container: Container) -> None:
    """Put a container in a scroll area, so that open sections don't stretch the window.

    magicgui's own scrolling can't be used, because napari undoes it.
    """
    inside, area = QWidget(), QScrollArea()
    layout = container.native.layout()
    layout.addStretch()
    inside.setLayout(layout)
    area.setWidget(inside)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    outer = QVBoxLayout(container.native)
    outer.setContentsMargins(0, 0, 0, 0)
    outer.addWidget(area)
