"""The command that fetches the benchmarks' data, against a server on this machine."""

import gzip
import hashlib
import importlib
import re
import struct
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

BENCHMARKS = Path(__file__).parent.parent / "benchmarks"


@pytest.fixture
def fetch(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("fetch")


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The folder that the server shows, and the flags that lead to it."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    root = tmp_path / "served"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=root)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield root, ["--host", f"http://127.0.0.1:{server.server_port}"]
        server.shutdown()


def publish(fetch, root, name, write):
    """The real source of `name`, with files that `write(path)` makes, and their checksum."""
    source = next(source for source in fetch.SOURCES if name in source.makes)
    paths = [root / source.repository / source.commit / path for path in source.paths]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path)
    return source._replace(sha256=hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest())


def car_parks(fetch, root):
    counts = np.arange(24, dtype=np.uint16).reshape(2, 3, 4)
    return publish(fetch, root, "traffic/birmingham.npz", lambda path: savemat(path, {"tensor": counts}))


def photos(fetch, root):
    return publish(fetch, root, "images/house.png", lambda path: Image.new("RGB", (4, 4), len(path.stem)).save(path))


def test_files_are_converted_credited_and_not_fetched_twice(fetch, served, tmp_path, capsys):
    (root, host), data = served, tmp_path / "data"
    sources = [car_parks(fetch, root), photos(fetch, root)]
    assert fetch.main([str(data), "traffic", "images/house", *host], sources) == 0
    assert sorted(path.name for path in data.rglob("*.*")) == ["CREDITS.md", "birmingham.npz", "house.png"]
    counts = np.load(data / "traffic/birmingham.npz")["data"]
    np.testing.assert_array_equal(counts, np.r_[np.nan, 1:24].reshape(2, 3, 4))
    assert Image.open(data / "images/house.png").getpixel((0, 0)) == (len("house"), 0, 0)
    assert "Birmingham City Council" in (data / "CREDITS.md").read_text(encoding="utf-8")
    assert "GET" in capsys.readouterr().err
    assert fetch.main([str(data), "traffic", *host], sources) == 0
    assert "GET" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("spoil", "said"), [(lambda path: path.write_bytes(path.read_bytes() + b"\0"), "SHA-256"), (Path.unlink, "404")]
)
def test_a_bad_download_writes_nothing_and_stops_no_other(fetch, served, tmp_path, capsys, spoil, said):
    (root, host), data = served, tmp_path / "data"
    sources = [car_parks(fetch, root), photos(fetch, root)]
    spoil(next(root.rglob("tensor.mat")))
    assert fetch.main([str(data), *host], sources) == 1
    assert re.search(f"birmingham.npz: not fetched: .*{said}", capsys.readouterr().err)
    assert not (data / "traffic").exists() and len(list((data / "images").iterdir())) == 7


def test_an_unknown_name_lists_the_files(fetch, served, tmp_path, capsys):
    with pytest.raises(SystemExit):
        fetch.main([str(tmp_path / "data"), "imagse", *served[1]])
    assert "images/house.png" in capsys.readouterr().err


def test_every_source_is_pinned_and_every_file_that_a_benchmark_names_has_one(fetch):
    for source in fetch.SOURCES:
        assert re.fullmatch("[0-9a-f]{40} [0-9a-f]{64}", f"{source.commit} {source.sha256}") and source.credit
    made = {name.rpartition(".")[0] for source in fetch.SOURCES for name in source.makes}
    code = "".join(path.read_text(encoding="utf-8") for path in BENCHMARKS.rglob("*.py") if "fetch" not in path.name)
    named = set(re.findall(r'"((?:images|volumes|video|traffic|tables|grids|benchmarks)/[\w-]+)[".]', code))
    assert len(named) > 20 and named <= made


def test_an_r_data_frame_becomes_a_grid(fetch):
    lat, lon = np.mgrid[37:34:300j, -96:-91:500j]
    truth = np.random.default_rng(0).random(lat.shape)
    columns = lon, lat, np.where(truth > 0.5, np.nan, truth), truth
    body = b"".join(struct.pack(">ii", 14, truth.size) + column.astype(">f8").tobytes() for column in columns)
    grid = importlib.import_module("fetch_conversions").heaton(
        BytesIO(gzip.compress(b"RDX2\nX\n" + body + b"names", 1))
    )
    np.testing.assert_allclose(grid["data"], truth, rtol=1e-6)
    assert np.array_equal(grid["observed"], truth <= 0.5) and (grid["lat"][0], grid["lon"][-1]) == (37, -91)
