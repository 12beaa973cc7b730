import _thread
import signal
import threading
from functools import partial

import dask
import dask.array as da
import pytest

from napari_marlow import complete
from napari_marlow.engine.tiles import filler

fast = partial(complete, preset="fast")


@pytest.fixture(params=["threads", "synchronous"])
def scheduler(request):
    with dask.config.set(scheduler=request.param, num_workers=2):
        yield


@pytest.fixture
def tiles(monkeypatch):
    """Lists each entry to and exit from the method."""
    events, method = [], filler.complete_tile

    def spy(*arguments, **options):
        events.append("in")
        try:
            return method(*arguments, **options)
        finally:
            events.append("out")

    monkeypatch.setattr(filler, "complete_tile", spy)
    return events


@pytest.mark.usefixtures("scheduler")
@pytest.mark.parametrize("tile_size", [None, 32])
def test_progress_climbs_to_its_total_on_the_calling_thread(scene, speckle, tile_size):
    calls = []

    def progress(done, total):
        calls.append((done, total, threading.current_thread()))

    fast(scene(64, 64), speckle((64, 64), 0.6), tile_size=tile_size, progress=progress)
    done, totals, threads = zip(*calls, strict=True)
    assert list(done) == sorted(done)
    assert done[0] == 0
    assert set(totals) == {done[-1]}
    assert len(set(done)) > 2  # Also within a single tile.
    assert set(threads) == {threading.current_thread()}


@pytest.mark.usefixtures("scheduler")
def test_an_error_in_progress_stops_the_run_and_leaves_nothing_running(
    scene, speckle, stop_at, tiles
):
    with pytest.raises(InterruptedError, match="enough"):
        fast(scene(160, 160), speckle((160, 160)), tile_size=16, progress=stop_at(0.02))
    assert tiles.count("in") == tiles.count("out") < 20


def test_a_single_tile_can_be_stopped_half_way(scene, speckle):
    def progress(done, total):
        if 0 < done < total:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        complete(scene(64, 64), speckle((64, 64), 0.6), progress=progress)


def test_ctrl_c_stops_a_run_that_has_no_progress_callback(scene, speckle, tiles, request):
    # A process that a shell starts in the background ignores SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def interrupt(block, block_id=None):
        if block_id == (0, 0):
            _thread.interrupt_main()
        return block

    whole = speckle((320, 320))
    mask = da.from_array(whole, -1).map_blocks(interrupt, meta=whole[:0, :0])
    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        fast(scene(320, 320), mask, tile_size=16)
    assert tiles.count("in") == tiles.count("out") < 200


@pytest.mark.usefixtures("scheduler")
def test_an_error_in_reading_reaches_the_caller(scene):
    def fail(block):
        raise OSError("the disk is gone")

    mask = da.zeros((40, 40), chunks=10).map_blocks(fail, meta=scene(0, 0))
    with pytest.raises(OSError, match="the disk is gone"):
        fast(scene(40, 40), mask, tile_size=16, progress=lambda *_: None)


def test_a_lazy_result_reports_each_computation_afresh_and_can_be_stopped(scene, speckle):
    calls, stop = [], [True]

    def progress(done, total):
        calls.append((done, total))
        if stop and done:
            raise InterruptedError

    lazy = fast(da.from_array(scene(40, 40)), speckle((40, 40)), tile_size=24, progress=progress)
    assert calls == []
    with pytest.raises(InterruptedError):
        lazy.compute()
    stop.clear()
    for _ in range(2):
        calls.clear()
        lazy.compute()
        assert calls[0][0] == 0
        assert calls[-1][0] == calls[-1][1]
