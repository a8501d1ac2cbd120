"""Accounts for the tables that lie beside an input: in its folder, workbook or database."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from secondbest.data.labels import plain, words_of
from secondbest.data.problem.reading import Entry, Kind, Status
from secondbest.data.readers import columns

_TEXT_TABLES = (".csv", ".tsv")
_TABLES = (*_TEXT_TABLES, ".txt", ".dat", ".att", ".pen", ".xlsx", ".dbf", ".parquet", ".gpkg")
# Words in the name of a table that changes the network.
_WEIGHTY = re.compile(
    r"turns?|movements?|tolls?|bans?|banned|restrict.*|prohibit.*|closed|closures?|tod|lanes?|"
    r"segments?|signals?|penalt.*|pen|capacit.*|vdf|delays?|preloads?|modes?|class(es)?|periods?|"
    r"events?|incidents?|roadworks?"
)
# And those of one that reports on it, or lists links for a flag.
_REPORTING = re.compile(
    r"flows?|volumes?|counts?|results?|performance|summary|skims?|assignment|agents?|routes?|"
    r"geometry|zones?|poi|location|log|tollable|conversion|accessibility|measurement"
)
_KEYS = re.compile(r"(from|to|ib|ob)?link(id)?|(from|to|a|b)node(id)?|a")
_COSTS = {"free_flow_time", "length", "capacity", "vdf_fftt"}


def files_beside(path: Path) -> list[Entry]:
    """Judge each table in a file's folder. Those that are read are marked as used later."""
    entries = []
    with suppress(OSError):
        for other in sorted(path.parent.iterdir()):
            is_table = other.suffix.lower() in _TABLES and other.name[0] not in ".~"
            if is_table and other.stem != path.stem and other.is_file():
                # Cube's files of turn penalties are known by their ending.
                name = f"{other.stem} pen" if other.suffix == ".pen" else other.stem
                status = judged(name, _header(other))
                entries.append(Entry(str(path.parent), "file", other.name, status))
    return entries


def parts_beside(
    path: Path, kind: Kind, chosen: str, parts: Iterable[tuple[str, Sequence[str]]]
) -> list[Entry]:
    """Judge each sheet or layer of a file, which comes with its header."""
    return [
        Entry(str(path), kind, name, "used" if name == chosen else judged(name, header))
        for name, header in parts
    ]


def judged(name: str, header: Sequence[str]) -> Status:
    """Judge a table that is not read. It matters if its name says so, or it refers to links."""
    words, as_links = words_of(name), columns.LINKS.candidates(header).keys()
    as_trips = columns.TRIPS.candidates(header).keys()
    # A whole network, table of trips or set of nodes is an alternative to the one that was named.
    is_network = {"from", "to"} <= as_links and as_links & _COSTS and len(as_links) > 3
    is_nodes = {"node_id", "x", "y"} <= columns.NODES.candidates(header).keys()
    if (is_network or is_nodes or {"from", "to", "trips"} <= as_trips) and "tod" not in words:
        return "descriptive"
    if any(map(_REPORTING.fullmatch, words)):
        return "descriptive"
    is_whole = {"net", "network", "links", "edges", "trips", "demand", "od"} & set(words)
    refers_to_links = len(header) > 1 and any(_KEYS.fullmatch(plain(cell)) for cell in header)
    # From and to may be zones, unless a link's own figures stand beside them.
    refers_to_links |= {"from", "to"} < as_links
    weighty = any(map(_WEIGHTY.fullmatch, words))
    return "unexplained" if weighty or (refers_to_links and not is_whole) else "descriptive"


def _header(path: Path) -> list[str]:
    """Read the first line of a text table, roughly, since it is only a hint."""
    if path.suffix.lower() in _TEXT_TABLES:
        with suppress(OSError), path.open("rb") as file:
            line = file.readline(5000).replace(b"\0", b"").decode("ascii", errors="ignore")
            return re.split(r"[,;\t|]", line.strip())
    return []
