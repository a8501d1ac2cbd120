"""Public networks, downloaded into a cache and checked against known checksums."""

import hashlib
import os
import tomllib
import urllib.error
import urllib.request
from http.client import HTTPException
from pathlib import Path
from typing import Any

import platformdirs

from secondbest.data.errors import InputError, suggestion
from secondbest.data.files import read_bytes, read_text, write_atomically

CATALOGUE = Path(__file__).parent / "networks.toml"
TERMS = "TERMS.md"
_TIMEOUT_SECONDS = 30
_MOST_BYTES = 50_000_000


def catalogue() -> dict[str, Any]:
    """Read the sources with their terms, and by network the SHA-256 of each file."""
    return tomllib.loads(CATALOGUE.read_text(encoding="utf-8"))


def cache_folder() -> Path:
    """Return the folder into which networks are downloaded."""
    return Path(os.environ.get("SECONDBEST_CACHE") or platformdirs.user_cache_dir("secondbest"))


def fetch(name: str, *, mirror: str | None = None) -> Path:
    """Download a public network into the cache, unless it is already there.

    Args:
        name: Such as "SiouxFalls" or "Anaheim". "all" downloads every network that is listed.
        mirror: The address of a server that has a folder for each network, under its name.

    Returns:
        The network's folder, which is a problem, or for "all" the folder that holds them all. Its
        TERMS.md has the terms of use.

    Examples:
        >>> sb.assign(sb.fetch("SiouxFalls")).status  # doctest: +SKIP
        'optimal'
    """
    listing, mirror = catalogue(), mirror or os.environ.get("SECONDBEST_MIRROR")
    if name.lower() == "all":
        folders = [_fetch_one(listing, network, mirror) for network in listing["networks"]]
        terms = dict.fromkeys(read_text(folder / TERMS) for folder in folders)
        write_atomically(cache_folder() / TERMS, "\n".join(terms))
        return cache_folder()
    known = {network.lower(): network for network in listing["networks"]}
    if name.lower() not in known:
        hint = suggestion(name, known) or f"; choose from {', '.join(known.values())}, or all"
        raise InputError(f"unknown network '{name}'{hint}")
    return _fetch_one(listing, known[name.lower()], mirror)


def _fetch_one(listing: dict[str, Any], name: str, mirror: str | None) -> Path:
    """Download the files of one network that are missing or damaged, and write its terms."""
    usual = {"address": f"{listing['source']}/{name}", "terms": listing["terms"]}
    source = listing["elsewhere"].get(name, usual)
    address = f"{mirror.rstrip('/')}/{name}" if mirror else source["address"]
    folder = cache_folder() / name
    # Everything is checked before anything is written, so a folder is never half a network.
    missing = {
        file: _download(f"{address}/{file}", checksum)
        for file, checksum in listing["networks"][name].items()
        if not (folder / file).is_file() or _sha256(read_bytes(folder / file)) != checksum
    }
    for file, content in missing.items():
        write_atomically(folder / file, content)
    write_atomically(folder / TERMS, source["terms"])
    return folder


def _download(address: str, checksum: str) -> bytes:
    """Download one file, and check it against its checksum."""
    try:
        with urllib.request.urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
            content: bytes = response.read(_MOST_BYTES)
    except urllib.error.HTTPError as error:
        raise InputError(f"{address}: the server answered {error.code} {error.reason}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(
            f"{address} cannot be reached ({getattr(error, 'reason', error)}). If you are offline, "
            "copy the network's folder from another machine and pass its path, or use --mirror"
        ) from None
    if _sha256(content) != checksum:
        raise InputError(f"{address}: the download does not match its checksum, and was not kept")
    return content


def _sha256(content: bytes) -> str:
    """Return a file's checksum."""
    return hashlib.sha256(content).hexdigest()
