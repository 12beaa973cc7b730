"""The package as a whole: its manifest, and one meaning for each name."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import napari_marlow

PACKAGE = Path(napari_marlow.__file__).parent


def test_the_manifest_is_a_real_file_and_the_same_in_both_places():
    inner, outer = PACKAGE / "napari.yaml", Path(__file__).parents[1] / "napari.yaml"
    assert not inner.is_symlink()
    assert not outer.is_symlink()
    assert inner.read_text() == outer.read_text()


def test_no_two_classes_or_type_aliases_share_a_name():
    names = Counter()
    for file in PACKAGE.rglob("*.py"):
        for node in ast.parse(file.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef):
                names[node.name] += 1
            elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Subscript):
                names.update(t.id for t in node.targets if isinstance(t, ast.Name))
    assert [name for name, count in names.items() if count > 1 and not name.isupper()] == []


def imported_by(code):
    script = (
        f"import sys, contextlib\nwith contextlib.suppress(SystemExit): {code}\nprint(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "from napari_marlow.cli.main import run; run(['--version'])",
        "from napari_marlow.cli.main import run; run(['complete', '--help'])",
        "import npe2; assert npe2.PluginManifest.from_distribution('napari-marlow').contributions",
    ],
)
def test_help_and_discovery_import_no_numerical_library(code):
    assert not imported_by(code) & {"numpy", "scipy", "numba", "dask", "zarr"}


@pytest.mark.slow
def test_a_small_job_loads_only_what_it_uses(in_empty_folder):
    np.save("in.npy", np.where(np.eye(40), np.nan, 1))
    loaded = imported_by(
        "from napari_marlow.cli.main import run; run('complete in.npy -o a.npy'.split())"
    )
    assert np.load("a.npy").min() == 1
    assert not loaded & {"dask.array", "distributed", "zarr", "tifffile", "napari", "pint", "PIL"}
