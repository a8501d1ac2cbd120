import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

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


def test_all_networks_are_fetched_each_from_its_own_source(mirror, cli):
    shutil.copytree(mirror.folder, mirror.folder.parent / "other" / "place")
    listing = download.catalogue()
    listing["networks"]["gmns/Village"] = listing["networks"]["Town"]
    address = f"{listing['source']}/other/place"
    listing["elsewhere"]["gmns/Village"] = {"address": address, "terms": "Free to all.\n"}
    ran = cli("fetch", "all")
    assert "academic research" in ran.err and "Free to all." in ran.err
    village = Path(ran.out.strip(), "gmns", "Village")
    assert (village / "TERMS.md").read_text() == "Free to all.\n"
    assert sb.assign(village).total_time == approx(
        sb.assign(village.parents[1] / "Town").total_time
    )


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


@pytest.mark.parametrize(
    "name",
    [
        "SiouxFalls",
        "Anaheim",
        "Chicago-Sketch",
        "Winnipeg",
        "Berlin-Center",
        "Berlin-Friedrichshain",
        "Eastern-Massachusetts",
        "gmns/Anaheim",
        "gmns/SiouxFalls",
    ],
)
def test_the_checksums_are_those_of_the_public_files(public, name):
    for file, checksum in download.catalogue()["networks"][name].items():
        assert hashlib.sha256((public / name / file).read_bytes()).hexdigest() == checksum
