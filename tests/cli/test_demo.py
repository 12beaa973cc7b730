import re
from pathlib import Path

import pytest
from PIL import Image

from napari_marlow.cli.display import window_problem
from napari_marlow.cli.main import run

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.slow
def test_with_no_window_the_demo_prints_psnr_and_saves_a_picture(monkeypatch, capsys):
    # Qt aborts the interpreter that asks for a platform which it can't load.
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    Path("marlow-demo.png").write_text("mine")
    assert run(["demo"]) == 0
    out = capsys.readouterr().out
    assert "can't open a window" in out
    plain, ours = map(float, re.findall(r"PSNR ([\d.]+) dB", out))
    assert ours > plain + 0.5
    assert Path("marlow-demo.png").read_text() == "mine"
    with Image.open("marlow-demo-2.png") as picture:
        assert picture.width > 2 * picture.height


def test_a_qt_that_draws_on_no_screen_counts_as_no_window(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert window_problem() is not None


@pytest.mark.window
def test_with_a_display_the_demo_opens_a_sample_and_the_widget(qapp, monkeypatch):
    import napari

    # The test takes the place of the event loop, which would wait for a user.
    monkeypatch.setattr(napari, "run", qapp.processEvents)
    assert run(["demo"]) == 0
    viewer = napari.current_viewer()
    try:
        assert [type(layer).__name__ for layer in viewer.layers] == ["Image", "Labels"]
        assert any("Complete image" in name for name in viewer.window.dock_widgets)
    finally:
        viewer.close()
