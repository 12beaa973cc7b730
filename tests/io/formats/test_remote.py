"""Stores on a real web server on the loopback address, with faults injected."""

import base64
import functools
import http.server
import os
import threading
from pathlib import Path

import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from distributed import LocalCluster

from napari_marlow import complete as fill
from napari_marlow import complete_file
from napari_marlow.cli.main import run
from napari_marlow.io.formats.zarr_store import remote

ZERO = ("--missing-value", "0")


class Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.requests.append(self.path)
        match self.server.fault(self):
            case None:
                super().do_GET()
            case "drop":
                self.connection.close()
            case "cut":
                content = Path(self.translate_path(self.path)).read_bytes()
                self.send_response(200)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content[: len(content) // 2])
            case status:
                self.send_error(status)


@pytest.fixture
def server(in_empty_folder, monkeypatch):
    """Serves the current folder. ``fault`` gives a request's status, "drop", "cut" or None."""
    monkeypatch.setattr(remote, "PAUSES", (0, 0, 0))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1"), monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(Handler, directory=os.getcwd())
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as served:
        served.requests, served.fault = [], lambda request: None
        served.handle_error = lambda *_: None
        served.url = f"http://127.0.0.1:{served.server_port}"
        threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
        yield served
        served.shutdown()


@pytest.fixture
def image(server, scene, speckle):
    values = scene(32, 192).astype("u2") * ~speckle((32, 192), 0.02)
    zarr.create_array("a.zarr", data=values, chunks=(32, 32))
    return values


@pytest.mark.slow
@pytest.mark.parametrize("fault", [500, 503, 404, "drop", "cut"])
def test_a_request_that_fails_now_and_then_is_repeated(server, image, complete, fault):
    def first_time(request):
        return fault if "/c/" in request.path and server.requests.count(request.path) == 1 else None

    server.fault = first_time
    complete(f"{server.url}/a.zarr", "b.tif", *ZERO)
    assert np.array_equal(tifffile.imread("b.tif"), fill(image, image == 0, preset="fast"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["b.tif", "b.zarr"])
@pytest.mark.parametrize("fault", [500, 403, "drop", "gone"])
def test_a_lost_connection_is_no_empty_chunk_and_the_run_resumes(
    server, image, capsys, complete, fault, name
):
    def lasting(request):
        is_late = any(path.endswith("/c/0/5") for path in server.requests)
        if fault == "gone":
            return 404 if is_late else None
        return fault if request.path.endswith("/c/0/5") else None

    server.fault, words = lasting, (*ZERO, "--tile-size", "32")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari_marlow.engine.schedulers.thread_count", lambda: 1)
        assert run(["complete", f"{server.url}/a.zarr", "-o", name, "--preset=fast", *words]) == 1
    assert (f"{server.url}/a.zarr" in capsys.readouterr().err, Path(name).exists()) == (True, False)
    (journal,) = Path().glob("*.partial.zarr/marlow-tiles.txt")
    assert 0 < len(journal.read_text().splitlines()) < 6
    server.fault = lambda request: None
    complete(f"{server.url}/a.zarr", name, *words)
    result = tifffile.imread(name) if name == "b.tif" else zarr.load(name)
    assert np.array_equal(result, fill(image, image == 0, preset="fast", tile_size=32))


@pytest.mark.slow
@pytest.mark.parametrize("shards", [None, (32, 96)])
def test_chunks_that_were_never_stored_hold_the_fill_value(server, image, complete, shards):
    image[:, 32:64] = 7
    zarr.create_array("c.zarr", data=image, chunks=(32, 32), shards=shards, fill_value=7)
    complete(f"{server.url}/c.zarr/", "b.npy", *ZERO)
    assert np.array_equal(np.load("b.npy")[image > 0], image[image > 0])


@pytest.mark.parametrize("fault", [None, 401, 500, 404])
def test_credentials_are_sent_and_never_shown_or_stored(server, image, capsys, fault):
    def guarded(request):
        password = "Basic " + base64.b64encode(b"ada:s3cr@t").decode()
        is_known = request.headers["Authorization"] == password and "key=s3cret" in request.path
        return fault if is_known else 401

    server.fault = guarded
    url = server.url.replace("//", "//ada:s3cr%40t@") + "/a.zarr?key=s3cret"
    assert run(["complete", url, *ZERO, "--mask", url, "--invert-mask", "-o", "b.ome.zarr"]) == (
        fault is not None
    )
    assert (
        run(["complete", url, *ZERO, "-o", "out/"]) == run(["complete", "a.zarr", "-o", url]) == 1
    )
    assert "s3cr" not in "".join(capsys.readouterr())
    assert not any(b"s3cr" in p.read_bytes() for p in Path().rglob("*") if p.is_file())


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_keeps_its_metadata_and_labels(server, image, complete, version):
    for name, values in (("a.ome.zarr", image), ("a.ome.zarr/labels/cells", image // 99)):
        described = ngff_zarr.to_ngff_image(values, list("yx"), {"y": 0.5, "x": 0.5})
        ngff_zarr.to_ngff_zarr(name, ngff_zarr.to_multiscales(described, []), version=version)
    listed = {"labels": ["cells"]}
    root = zarr.open_group("a.ome.zarr", use_consolidated=False)
    root.require_group("labels").attrs.update(listed if version == "0.4" else {"ome": listed})
    root.attrs["mine"] = 1
    Path("a.ome.zarr/.zmetadata").unlink(missing_ok=True)
    complete(f"{server.url}/a.ome.zarr", "b.ome.zarr", *ZERO)
    assert ngff_zarr.from_ngff_zarr("b.ome.zarr").images[0].scale["x"] == 0.5
    assert zarr.open_group("b.ome.zarr").attrs["mine"] == 1
    copied = ngff_zarr.from_ngff_zarr("b.ome.zarr/labels/cells").images[0].data
    assert np.array_equal(copied, image // 99)


def test_the_workers_of_a_cluster_read_from_the_server(server, image):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster, cluster.get_client():
        record = complete_file(f"{server.url}/a.zarr", "b.zarr", missing_value=0, preset="fast")
    assert record["values_filled"] == np.count_nonzero(image == 0)


def test_an_address_with_no_store_says_so(server, refused):
    assert "no zarr store is there" in refused(f"{server.url}/a.tif", "b.tif", *ZERO)
