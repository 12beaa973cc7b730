"""Run the examples in the README and the manual: each page in order, in a folder of its own.

A ``python`` block is run whole. Of a ``console`` block, the lines that start with ``marlow`` are
run. A block that follows ``<!-- not run: REASON -->`` is only parsed.
"""

import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest

import napari_marlow
from napari_marlow.cli.arguments import parse
from napari_marlow.cli.main import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [name for name in napari_marlow.__all__ if name != "__version__"]
BLOCK = re.compile(
    r"^(?P<exempt><!-- not run: [^\n]+ -->\n+)?```(?P<language>python|console)\n(?P<text>.*?)^```",
    re.MULTILINE | re.DOTALL,
)


def commands(text):
    lines = [line.removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("marlow ")]


def pages_with_examples():
    for page in PAGES:
        text = page.read_text("utf-8")
        if any(b["language"] == "python" or commands(b["text"]) for b in BLOCK.finditer(text)):
            marks = [pytest.mark.window] if "napari.Viewer(" in text else []
            yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_every_example_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if request.node.get_closest_marker("window"):
        import napari

        monkeypatch.setattr(napari, "run", request.getfixturevalue("qapp").processEvents)
        request.addfinalizer(napari.Viewer.close_all)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        if block["language"] == "python":
            # Blank lines in front make a traceback give the line of the page.
            padding = "\n" * text.count("\n", 0, block.start("text"))
            code = compile(padding + block["text"], str(page), "exec")
            if not block["exempt"]:
                exec(code, names)
            continue
        for words in commands(block["text"]):
            # The demo waits for a user, and has tests of its own.
            if parse(words).command != "demo" and not block["exempt"]:
                assert run(words) == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    links = re.findall(r"\]\((?!https?:)([^)#\s]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.window
def test_the_large_data_example_runs_from_the_search_to_the_viewer(
    tmp_path, monkeypatch, qapp, capsys
):
    import napari

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(napari, "run", qapp.processEvents)
    example = runpy.run_path(str(ROOT / "examples/large_stack.py"))
    stack = example["stored"]("stack.zarr", lambda: example["simulate"](4, 96))
    example["show"](example["repair"](stack, "4GB"))
    (layer,) = napari.current_viewer().layers
    napari.Viewer.close_all()
    assert layer.data.shape == (2, 4, 96, 96)
    assert layer.data.max() < 900


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_that_runs(name, in_empty_folder):
    public = getattr(napari_marlow, name)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.islower()])
def test_each_public_function_describes_all_its_parameters(name):
    function = getattr(napari_marlow, name)
    section = re.search(r"Parameters\n-+\n(.*?)\nReturns\n", inspect.getdoc(function), re.DOTALL)
    headings = [line.split(":")[0] for line in section[1].splitlines() if line[:1].strip()]
    assert {*re.findall(r"\w+", " ".join(headings))} == {*inspect.signature(function).parameters}
