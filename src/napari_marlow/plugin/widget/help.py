"""The Help link, and the short guide that it opens. It needs no network."""

from magicgui.widgets import PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTextBrowser

GUIDE = """
## Repair an image in three steps

1. **Mark what is bad.** Press **Paint mask** and paint over it, or press **Find defects**. If one
   value stands for the gaps, choose **A given value** as the mask.
2. **Press Fill.** The result is a new layer, and the measured pixels stay exactly as they are.
   The key **Q** switches between before and after.
3. **Press Save.** The result is written in the format of the source, with its metadata.

## Check what was found

**Next defect** (key **N**) steps through the defects, strongest first. If one is real detail, press
**Not a defect** (key **K**), and it keeps its measured values. **Sensitivity** finds more or fewer.

## When not to trust a fill

A filled pixel is an estimate from its surroundings, and not a measurement. Whatever lay wholly
inside a gap is lost. To leave wide gaps alone, set **Widest gap** under **Mask options**.
**Check accuracy** measures the error on your image, and **More options** adds error bars.

## More

Hold the pointer over any control for its explanation. The full manual is in the folder `docs` of
the project's source.
"""


class HelpLink(PushButton):
    """A button that looks like a link, and opens the guide in a window."""

    def __init__(self) -> None:
        super().__init__(text="Help", tooltip="Open a short guide to the widget.")
        self.native.setCursor(Qt.CursorShape.PointingHandCursor)
        self.native.setStyleSheet(
            "background: none; color: #4aa3ff; text-decoration: underline; text-align: left; "
            "padding-left: 0"
        )
        self.guide: QTextBrowser | None = None
        self.changed.connect(self._open)

    def _open(self) -> None:
        if self.guide is None:
            self.guide = QTextBrowser(self.native.window())
            self.guide.setWindowFlag(Qt.WindowType.Window)
            self.guide.setWindowTitle("MARLow help")
            self.guide.setMarkdown(GUIDE)
            self.guide.resize(560, 500)
        self.guide.show()
        self.guide.raise_()
