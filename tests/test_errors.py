"""Errors keep their class and their cure, wherever they are raised and shown."""

import pickle

import numpy as np
import pytest

from napari_marlow import complete
from napari_marlow.errors import LostPlaneError
from napari_marlow.workflows.messages import refusal


def test_an_error_from_a_worker_is_still_worded_for_the_command():
    with pytest.raises(LostPlaneError, match="pass stack_axis=0;") as raised:
        complete(np.stack([np.ones((8, 8)), np.full((8, 8), np.nan)]))
    copy = pickle.loads(pickle.dumps(raised.value))
    assert str(copy) == str(raised.value)
    assert "pass --stack-axis 0;" in refusal(copy)


def test_a_file_s_name_is_never_reworded(refused, ramp):
    np.save("tile_size=4 channel_axis.npy", ramp(20, 24, 3))
    line = refused("tile_size=4 channel_axis.npy", "b.npy", "--missing-value", "0")
    assert line.startswith("marlow: tile_size=4 channel_axis.npy: ")
    assert "--channel-axis -1" in line
