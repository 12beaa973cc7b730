"""Tests that need a window are skipped, with the reason, where none can open.

Such a test uses one of Qt's fixtures or carries the ``window`` mark. With ``MARLOW_NO_SKIPS=1``,
as in CI, any skip fails the run.
"""

import os
import shutil
import sys

import pytest

from napari_marlow.cli.display import window_problem

QT_FIXTURES = {"qapp", "qtbot", "make_napari_viewer", "make_napari_viewer_proxy"}

# pytest-qt stops the whole run if Qt can't be imported, so pyproject.toml leaves it to us.
try:
    import qtpy.QtWidgets  # noqa: F401
except ImportError:
    pass
else:
    pytest_plugins = ["pytestqt.plugin"]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    windowed = [
        item
        for item in items
        if item.get_closest_marker("window") or QT_FIXTURES.intersection(item.fixturenames)
    ]
    if windowed and (problem := window_problem()):
        if sys.platform == "linux" and not shutil.which("Xvfb"):
            problem += ", and Xvfb is not installed"
        for item in windowed:
            item.add_marker(pytest.mark.skip(reason=f"needs a window, but {problem}"))


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("MARLOW_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line(
            "\nMARLOW_NO_SKIPS is set, so the skipped tests fail the run.", red=True
        )
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
