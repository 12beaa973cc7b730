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
        self.clear()
        self.extend(widgets)
        if self.labels:
            for label in self.native.findChildren(QLabel):
                label.setTextFormat(Qt.TextFormat.PlainText)
                label.setMinimumWidth(max(LABEL_WIDTH, label.sizeHint().width()))


class Fold(Form):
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
        return not self.body.native.isHidden()

    def set_open(self, is_open: bool) -> None:
        self.body.visible = is_open
        self.heading.text = f"{'▾' if is_open else '▸'} {self.title}"


class LiveChoice(ComboBox):
    """A choice among things that come, go and are renamed. magicgui's own forgets on a rename."""

    def __init__(self, choices: Callable[[], list[tuple[str, Any]]], **options: Any) -> None:
        super().__init__(choices=lambda _: choices(), **options)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(12)

    def reset_choices(self, *_: Any) -> None:
        before = self.value
        with self.changed.blocked():
            super().reset_choices()
            if before in self.choices:
                self.value = before
        if self.value != before:
            self.changed.emit(self.value)


def make_scroll(container: Container) -> None:
    """So that open folds don't stretch the window. napari undoes magicgui's own scrolling."""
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
