import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from napari_marlow.cli.main import run


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def complete(capsys):
    """Runs ``marlow complete``, expects success, and returns its last line."""

    def call(source, output, *options):
        status = run(["complete", source, "-o", output, "--preset", "fast", *options])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed.out.splitlines()[-1]

    return call


@pytest.fixture
def refused(capsys):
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
def start():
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
def hole():
    """A (20, 24) mask of six pixels, saved as hole.npy."""
    mask = np.zeros((20, 24), bool)
    mask[8:10, 11:14] = True
    np.save("hole.npy", mask)
    return mask
