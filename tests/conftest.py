"""Fixtures for any folder. Tests that need a window are skipped, with the reason, if none opens.

Such a test uses one of Qt's fixtures or carries the ``window`` mark. With ``MARLOW_NO_SKIPS=1``,
as in CI, any skip fails the run.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

from napari_marlow.cli.display import window_problem
from napari_marlow.cli.main import run

QT_FIXTURES = {"qapp", "qtbot", "make_napari_viewer", "make_napari_viewer_proxy"}

# pytest-qt stops the whole run if Qt can't be imported, so pyproject.toml leaves it to us.
try:
    import qtpy.QtWidgets  # noqa: F401
except ImportError:
    pass
else:
    pytest_plugins = ["pytestqt.plugin"]


def needs_a_window(item):
    return item.get_closest_marker("window") or QT_FIXTURES.intersection(item.fixturenames)


def pytest_itemcollected(item):
    if needs_a_window(item):
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    windowed = list(filter(needs_a_window, items))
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


@pytest.fixture
def scene():
    """Makes smooth waves of any shape, between 20 and 235."""

    def make(*shape):
        grids = np.indices(shape, sparse=True)
        slow = sum(grid * 0.05 for grid in grids[:-2])
        y, x = grids[-2:]
        return 127.5 + 70 * np.sin(y / 9 + x / 23 + slow) + 37 * np.cos(x / 7 - slow)

    return make


@pytest.fixture
def speckle():
    """Makes a seeded random mask."""
    return lambda shape, share=0.2, seed=0: np.random.default_rng(seed).random(shape) < share


@pytest.fixture
def watched():
    """Wraps an array in dask, and lists the place of each block as it is computed."""

    def wrap(array, chunks):
        reads = []

        def note(block, block_id=None):
            reads.append(block_id)
            return block

        meta = np.empty((0,) * array.ndim, array.dtype)
        return da.from_array(array, chunks).map_blocks(note, meta=meta), reads

    return wrap


@pytest.fixture
def stop_at():
    """Makes a progress callback that raises InterruptedError once a share of the run is done."""

    def make(share):
        def progress(done, total):
            if done >= share * total:
                raise InterruptedError("enough")

        return progress

    return make


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def complete(capsys, in_empty_folder):
    """Runs ``marlow complete``, expects success, and returns its last line.

    What it noted on standard error is then in ``complete.notes``.
    """

    def call(source, output, *options):
        status = run(["complete", source, "-o", output, "--preset", "fast", *options])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        call.notes = "\n".join(re.findall("marlow: .*", printed.err))
        return printed.out.splitlines()[-1]

    return call


@pytest.fixture
def refused(capsys, in_empty_folder):
    """Runs ``marlow complete``, expects one line of refusal and no file changed, and returns it."""

    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def call(source, output, *options):
        before = files()
        status = run(["complete", source, "-o", output, "--preset", "fast", *options])
        (line,) = capsys.readouterr().err.splitlines()
        assert status == 1
        assert files() == before
        return line

    return call


@pytest.fixture
def start(in_empty_folder):
    """Starts the installed command in a process of its own."""
    processes = []

    def call(*words, **options):
        command = [Path(sys.executable).with_name("marlow"), *words]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(subprocess.Popen(command, encoding="utf-8", **pipes, **options))
        return processes[-1]

    yield call
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def ramp():
    """Makes a smooth image with no zero in it, in which every axis can be told from the others."""

    def make(*shape, dtype="uint8"):
        weights = np.arange(len(shape), 0, -1)
        return (10 + np.tensordot(weights, np.indices(shape), 1)).astype(dtype)

    return make


@pytest.fixture
def hole(in_empty_folder):
    """A (20, 24) mask of six pixels, saved as hole.npy."""
    mask = np.zeros((20, 24), bool)
    mask[8:10, 11:14] = True
    np.save("hole.npy", mask)
    return mask


@pytest.fixture
def save_microscope():
    """Writes a CZI, ND2 or LIF file, as microscope_files.py describes."""
    return runpy.run_path(str(Path(__file__).with_name("microscope_files.py")))["save"]
