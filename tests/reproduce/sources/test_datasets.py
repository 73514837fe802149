import hashlib
import threading
from contextlib import nullcontext
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
import rdata

from reproduce.errors import InputError
from reproduce.paper.tables_6_7.study import screen_genes
from reproduce.sources.datasets import (
    DataUnavailableError,
    Remote,
    _read_second_source,
    load_gdp,
    locate,
)
from reproduce.sources.designs import accuracy_design, timing_design
from reproduce.sources.readers import Dataset

CONTENT = b"some data"


@pytest.fixture
def remote(tmp_path, monkeypatch):
    monkeypatch.delenv("SNCD_OFFLINE")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "file").write_bytes(CONTENT)
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield Remote(
            "file",
            f"http://127.0.0.1:{server.server_port}/file",
            hashlib.sha256(CONTENT).hexdigest(),
        )
        server.shutdown()


def test_download_is_cached(remote, tmp_path, monkeypatch):
    path = locate(remote)
    (tmp_path / "file").unlink()
    monkeypatch.setenv("SNCD_OFFLINE", "1")
    assert locate(remote) == path == tmp_path / "cache" / "sncd" / "file"
    assert path.read_bytes() == CONTENT


def test_a_wrong_download_is_not_kept(remote, tmp_path):
    with pytest.raises(DataUnavailableError, match="wrong checksum"):
        locate(remote._replace(sha256="0" * 64))
    assert not list((tmp_path / "cache" / "sncd").iterdir())


def test_a_failed_download_says_how_to_get_the_file(remote):
    with pytest.raises(DataUnavailableError, match=r"download http://127.* set SNCD_DATA"):
        locate(remote._replace(url=remote.url + "-gone"))


def test_sncd_data_comes_first_and_is_checked(remote, tmp_path, monkeypatch):
    monkeypatch.setenv("SNCD_DATA", str(tmp_path))
    assert locate(remote) == tmp_path / "file"
    (tmp_path / "file").write_bytes(b"other")
    with pytest.raises(InputError, match="does not have the sha256"):
        locate(remote)


def test_gdp():
    data = load_gdp()
    assert data.X.shape == (161, 13)
    assert data.names[0] == "lgdp2"


def test_simulated_designs():
    X, y = timing_design(np.random.default_rng(0), 100_000, 30)
    signal = X @ ((-1.0) ** np.arange(1, 31) * np.exp(-np.arange(30) / 10))
    assert np.corrcoef(X[:, :2].T)[0, 1] == pytest.approx(0.25, abs=0.01)
    assert signal.std() / (y - signal).std() == pytest.approx(3, abs=0.1)
    X, y = accuracy_design(np.random.default_rng(0), 100_000, 20, 0.2)
    assert np.corrcoef(X[:, :2].T)[0, 1] == pytest.approx(0.2, abs=0.01)
    assert np.count_nonzero(np.round(np.linalg.lstsq(X, y - 10)[0])) == 4


def test_gene_screens():
    y = np.array([-1.0, 0, 1])
    X = np.column_stack([y, -y, 0.9 * y, [1, -2, 1]])
    assert screen_genes(Dataset(X, y, ["kept", "negative", "narrow", "unrelated"], [])).names == [
        "kept",
        "negative",
    ]


@pytest.mark.parametrize(
    ("statuses", "outcome"), [([429, 503], None), ([503] * 4, "status 503"), ([404], "status 404")]
)
def test_passing_failures_are_retried(remote, monkeypatch, statuses, outcome):
    serve, waiting = SimpleHTTPRequestHandler.do_GET, list(statuses)
    monkeypatch.setattr(
        SimpleHTTPRequestHandler,
        "do_GET",
        lambda self: self.send_error(waiting.pop(0)) if waiting else serve(self),
    )
    monkeypatch.setattr("reproduce.sources.datasets.RETRY_SECONDS", (0, 0, 0))
    with pytest.raises(DataUnavailableError, match=outcome) if outcome else nullcontext():
        assert locate(remote).read_bytes() == CONTENT
    assert not waiting


def test_the_second_source_stands_in(remote):
    assert locate(Remote("first", remote.url + "-gone", "0" * 64, remote)).read_bytes() == CONTENT


def test_the_second_sources_layout_is_read(tmp_path, monkeypatch):
    X, y = np.arange(6.0).reshape(3, 2) + 0.1, np.array([7.0, 8, 9])
    rdata.write_rda(tmp_path / "r.rda", {"riboflavin": {"x": X, "y": y}})
    monkeypatch.setattr("reproduce.sources.datasets.RIBOFLAVIN_SHAPE", X.shape)
    data = _read_second_source(tmp_path / "r.rda")
    assert (data.X.tolist(), data.y.tolist()) == (X.tolist(), y.tolist())
