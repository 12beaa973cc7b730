"""The package as a whole: its manifest, and one meaning for each name."""

import ast
from collections import Counter
from pathlib import Path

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
