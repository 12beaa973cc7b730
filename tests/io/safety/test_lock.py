"""One run at a time on a path, on disks with locks and without."""

import errno
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from napari_marlow.errors import BusyError
from napari_marlow.io.safety import lock

fcntl = pytest.importorskip("fcntl")


@pytest.fixture
def no_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr"])
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("locks", [True, False])
def test_of_two_runs_started_together_one_is_refused(
    image, to_zarr, holds, request, name, overwrite, locks
):
    if not locks:
        request.getfixturevalue("no_locks")
    together, refused = threading.Barrier(2), threading.Event()

    def attempt(level):
        together.wait()
        try:
            options = {"overwrite": overwrite, "progress": lambda *_: refused.wait(30)}
            return holds(to_zarr(image + level, None, name, **options), image + level)
        except BusyError:
            refused.set()
            return "refused"

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(attempt, (0, 100))) == {True, "refused"}
    assert os.listdir() == [name]
    assert not list(Path().rglob("*.lock*"))


@pytest.mark.parametrize("output", ["a.tif", "a.zarr"])
def test_the_command_is_refused_a_path_that_another_run_holds(image, refused, output):
    np.save("in.npy", image)
    hold = lock.locked_file if output == "a.tif" else lock.locked_folder
    with hold(Path(output.replace(".zarr", ".partial.zarr"))):
        assert "Another run" in refused("in.npy", output, "--overwrite")


@pytest.mark.slow
def test_a_run_killed_on_another_host_resumes_and_is_overwritten(image, to_zarr, holds, no_locks):
    np.save("in.npy", image)
    script = """
import errno, fcntl, os, socket
def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock, socket.gethostname = flock, lambda: "another-host"
import numpy as np, napari_marlow.io.safety.lock
napari_marlow.io.safety.lock.LEASE_SECONDS = 0.6
def die(done, total):
    if done > total / 2:
        os._exit(9)
image = np.load("in.npy")
napari_marlow.complete_to_zarr(image, None, "a.zarr", preset="fast", tile_size=16, progress=die)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    assert "another-host" in Path("a.zarr/marlow.lock.lease").read_text()
    shutil.copytree("a.zarr", "b.zarr")
    assert holds(to_zarr(image, None, "a.zarr"), image)
    assert holds(to_zarr(image + 1, None, "b.zarr", overwrite=True), image + 1)


def test_a_run_that_lost_its_lease_stops(image, to_zarr, no_locks):
    def stand_still(done, total):
        if done and (lease := Path("a.zarr/marlow.lock.lease")).exists():
            lease.unlink()
            time.sleep(0.5)

    with pytest.raises(ValueError, match="taken over"):
        to_zarr(image, None, "a.zarr", progress=stand_still)
