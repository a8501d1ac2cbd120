import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from networks import write_tntp
from pytest import approx

import secondbest as sb
from secondbest import download


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A server on loopback with one network, Town, and a catalogue that lists only that."""
    (folder := tmp_path / "served" / "Town").mkdir(parents=True)
    sums = {
        f.name: hashlib.sha256(f.read_bytes()).hexdigest() for f in write_tntp(folder).iterdir()
    }
    handler = partial(SimpleHTTPRequestHandler, directory=folder.parent)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        source = f"http://127.0.0.1:{server.server_port}"
        listing = download.catalogue() | {"source": source, "networks": {"Town": sums}}
        monkeypatch.setattr(download, "catalogue", lambda: listing)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SECONDBEST_MIRROR", raising=False)
        server.folder = folder
        yield server
        server.shutdown()


def test_a_network_is_fetched_once_with_its_terms(mirror, cli):
    ran = cli("fetch", "town")
    assert "academic research" in ran.err
    assert sb.assign(ran.out.strip()).total_time == approx(sb.assign(mirror.folder).total_time)
    (mirror.folder / "city_net.tntp").unlink()
    assert str(sb.fetch("Town")) == ran.out.strip()


def test_a_damaged_cache_is_fetched_again(mirror):
    (file := sb.fetch("Town") / "city_net.tntp").write_text("oops")
    sb.fetch("Town")
    assert file.read_bytes() == (mirror.folder / file.name).read_bytes()


def test_a_wrong_checksum_keeps_nothing(mirror):
    (mirror.folder / "city_trips.tntp").write_text("changed")
    with pytest.raises(sb.InputError, match="does not match its checksum"):
        sb.fetch("Town")
    assert not download.cache_folder().exists()


def test_offline(mirror, cli):
    mirror.shutdown()
    mirror.server_close()
    ran = cli("fetch", "Town")
    assert ran.code == 2 and "If you are offline" in ran.err


def test_an_unknown_name(mirror):
    with pytest.raises(sb.InputError, match="did you mean 'town'"):
        sb.fetch("Towns")


def test_the_checksums_are_those_of_the_public_files(public):
    listed = download.catalogue()["networks"]
    files = [file for name in listed for file in (public / name).glob("*.tntp")]
    assert files
    for file in files:
        assert hashlib.sha256(file.read_bytes()).hexdigest() == listed[file.parent.name][file.name]
