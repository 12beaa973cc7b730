"""Find out whether napari can open a window here."""

import os
import subprocess
import sys

_PROBE = """
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication

app = QApplication([])
if app.platformName() in ("offscreen", "minimal"):
    raise ImportError(f"the {app.platformName()} platform has no screen")
if not QOpenGLContext().create():
    raise ImportError("OpenGL is not available")
import OpenGL.GL
"""


def window_problem() -> str | None:
    """Return the reason why no window can open, or None if one can."""
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, variables)):
        return "there is no display"
    # Qt aborts the interpreter when it can't start, so the attempt is made in another one.
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
        )
    except subprocess.TimeoutExpired:
        return "Qt did not start within a minute"
    if probe.returncode == 0:
        return None
    if "QtBindingsNotFoundError" in probe.stderr:
        return "Qt is not installed; the 'all' extra adds it"
    lines = probe.stderr.strip().splitlines() or [f"exit status {probe.returncode}"]
    # A Python error ends with its cause, and Qt's own report starts with it.
    return f"Qt can't start ({lines[-1 if 'Traceback' in probe.stderr else 0]})"
