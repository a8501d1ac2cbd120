"""The TNTP text format, as specified and as found in the wild."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from secondbest.data.arrays import Floats, Ints
from secondbest.data.errors import InputError, warn
from secondbest.data.files import read_text
from secondbest.data.readers import columns, numbers
from secondbest.data.readers.companions import Companions
from secondbest.data.readers.dialects import Dialect
from secondbest.data.readers.roads import Roads, build_roads
from secondbest.data.readers.table import Row, Table
from secondbest.data.schema.inputs import NetworkSpec, TableSpec

# Lines of a file, each with its number.
Lines = list[tuple[int, str]]

_STANDARD = (
    "from",
    "to",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
_FACTORS = {"TOLL FACTOR": "toll_weight", "DISTANCE FACTOR": "distance_weight"}
_COMMON_TAGS = {"NUMBER OF ZONES", "END OF METADATA", "ORIGINAL HEADER", *_FACTORS}
_NETWORK_TAGS = {"NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE"}
_TRIPS_TAGS = {"TOTAL OD FLOW", "DEMAND MULTIPLIER"}
_TAG = re.compile(r'"?\s*<([^>]*)>(.*)')
_ORIGIN = re.compile(r"origin\s*:?\s*(\S*)(.*)", re.IGNORECASE)
_ORIGIN_WORD = re.compile("[Oo](?i:rigin)")
_ENTRY = re.compile(r"(?<![^\s;])([^\s:;]+)\s*:\s*([^\s:;]+)\s*;?")
_PHRASE = re.compile(r"(?i)free flow time|(init|term|tail|head|from|to) node|speed limit|link type")


def is_tntp(path: Path, encoding: str | None) -> bool:
    """Say whether a file is TNTP, by its ending or its first lines."""
    if path.suffix.lower() == ".tntp":
        return True
    pattern = r"(?im)^\s*(<[a-z ]+>|~|origin\s+\d+\s*$)"
    return path.suffix.lower() in (".txt", ".dat") and bool(
        re.search(pattern, read_text(path, encoding)[:5000])
    )


def read_network(
    path: Path, nodes: Table | None, spec: NetworkSpec, time_unit: str | None, uses: Sequence[str]
) -> Roads:
    """Read a network file, and check it against its own metadata."""
    tags, comments, lines = _split(read_text(path, spec.encoding))
    if any(_ORIGIN.match(text) for _, text in lines[:5]):
        raise InputError(f"{path}: this is a trip table, not a network; are the files swapped?")
    table = _link_table(path, comments, lines, spec)
    _take_units(table, tags.get("ORIGINAL HEADER", ""))
    companions = Companions(uses=tuple(uses))
    roads = build_roads(table.picked(spec.where), nodes, spec, Dialect.TNTP, companions, time_unit)
    roads.factors = _factors(tags, path)
    _name_unknown_tags(tags, _NETWORK_TAGS, path)
    network = roads.network
    declared = _declared(tags, "NUMBER OF LINKS", path)
    if declared is not None and declared != len(table):
        # Rows go by tail node, so a cut file leaves the last nodes with no way out.
        if declared > len(table) and np.setdiff1d(network.head, network.tail).size > 1:
            raise InputError(
                f"{path}: {declared:,.0f} links are declared but only {len(table):,} follow, "
                "and nodes are left with no way out; the file looks truncated"
            )
        warn(f"{path}: {declared:,.0f} links are declared but {len(table):,} are listed")
    declared = _declared(tags, "NUMBER OF NODES", path)
    # Gaps in the numbering are counted as nodes by some files and not by others.
    highest = max((node for node in network.nodes if isinstance(node, int)), default=0)
    if declared is not None and declared not in (len(network.nodes), highest):
        warn(f"{path}: {declared:,.0f} nodes are declared but links use {len(network.nodes):,}")
    if (first_thru := _declared(tags, "FIRST THRU NODE", path)) is not None:
        numbered = ((i, n) for i, n in enumerate(network.nodes) if isinstance(n, int))
        roads.zones.centroids |= {i for i, n in numbered if 0 < n < first_thru}
        roads.zones.settled |= first_thru > 1
    return roads


def read_trips(path: Path, spec: TableSpec) -> tuple[Table, Floats, float, dict[str, float]]:
    """Read a trip table. Also return its trips, their factor, and the drivers' stated weights."""
    text = read_text(path, spec.encoding)
    heading, blocks = _origin_blocks(text)
    tags, _, lines = _split(heading)
    for line, entry in lines:
        if "NUMBER OF LINKS" in tags or (entry[0].isdigit() and ":" not in entry):
            raise InputError(f"{path}: this is a network, not trips; are the files swapped?")
        if entry[0].isdigit():
            raise InputError(f"{path}, line {line}: trips come before any 'Origin' line")
    cells: dict[str, list[str]] = {"from": [], "to": [], "trips": []}
    numbered, origins, shared = array("q"), list[str](), dict[str, str]()
    for line, block in blocks:
        entries = _regular_entries(line, block)
        origin, zones, trips, at = entries or _any_entries(path, line, block, tags, text)
        origins.append(origin)
        cells["from"] += [origin] * len(zones)
        # Zones repeat in every block, and sharing their strings keeps the table small.
        cells["to"] += map(shared.setdefault, zones, zones)
        cells["trips"] += trips
        numbered.frombytes(at.astype("q").tobytes())
    if not numbered:
        raise InputError(f"{path}: no trips are listed; is the file truncated?")
    table = Table(str(path), cells, numbered, spec.decimal)
    amounts = table.required("trips")
    total, declared = amounts.sum(), _declared(tags, "TOTAL OD FLOW", path)
    if declared is not None and abs(total - declared) > 1e-4 * declared + 0.5:
        finding = f"{path}: {declared:,.1f} trips are declared but {total:,.1f} are listed"
        lines = _split(text)[2]
        cut_row = lines[-1][1][-1] != ";" and any(entry[-1] == ";" for _, entry in lines)
        zone_count = _declared(tags, "NUMBER OF ZONES", path) or 0
        last_missing = set(cells["to"]) - set(origins) and len(origins) < zone_count
        if total < declared and (cut_row or (last_missing and len(origins) > 1)):
            raise InputError(
                f"{finding}; the file looks truncated. If it is complete, correct its header"
            )
        warn(finding)
    _name_unknown_tags(tags, _TRIPS_TAGS, path)
    multiplier = _declared(tags, "DEMAND MULTIPLIER", path)
    return table, amounts, 1.0 if multiplier is None else multiplier, _factors(tags, path)


class _Entries(NamedTuple):
    """One origin's entries: the cells of their zones and their trips, and their line numbers."""

    origin: str
    zones: list[str]
    trips: list[str]
    lines: Ints


def _origin_blocks(text: str) -> tuple[str, Lines]:
    """Cut a trip table at its 'Origin' lines. Return the text before them, and the blocks."""
    starts = []
    for word in _ORIGIN_WORD.finditer(text):
        start = text.rfind("\n", 0, word.start()) + 1
        if not text[start : word.start()].strip():
            starts.append(start)
    heading, blocks = text[: starts[0] if starts else None], []
    line = heading.count("\n") + 1
    for start, end in pairwise([*starts, len(text)]):
        blocks.append((line, text[start:end]))
        line += text.count("\n", start, end)
    return heading, blocks


def _regular_entries(line: int, block: str) -> _Entries | None:
    """Split a block all at once, if it holds nothing but entries of the form 'zone : trips;'.

    On a region this is many times faster than reading line by line.
    """
    first, newline, rest = block.partition("\n")
    ((origin, entries),) = _ORIGIN.findall(first)
    entries += newline + rest
    words = entries.replace(":", " : ").replace(";", " ; ").split()
    count = entries.count(":")
    regular = len(words) == 4 * count == 4 * entries.count(";") and "~" not in block
    if not (origin and regular and words[1::4] == [":"] * count and words[3::4] == [";"] * count):
        return None
    letters = np.frombuffer(entries.encode(), np.uint8)
    newlines, colons = (np.flatnonzero(letters == ord(mark)) for mark in "\n:")
    return _Entries(origin, words[::4], words[2::4], line + np.searchsorted(newlines, colons))


def _any_entries(path: Path, line: int, block: str, tags: dict[str, str], whole: str) -> _Entries:
    """Read a block line by line, and name the line of any fault. Its metadata join the `tags`."""
    later_tags, _, lines = _split(block, line)
    tags |= later_tags
    ((origin, rest),) = _ORIGIN.findall(lines[0][1])
    entries = []
    for number, text in [(line, rest), *lines[1:]]:
        if not origin or _ENTRY.sub("", text).strip(" \t;"):
            cause = "; the file looks truncated" if number == _split(whole)[2][-1][0] else ""
            raise InputError(
                f"{path}, line {number}: expected 'zone : trips;' in '{text[:60]}'{cause}"
            )
        entries += [(zone, trips, number) for zone, trips in _ENTRY.findall(text)]
    return _Entries(
        origin,
        [zone for zone, _, _ in entries],
        [trips for _, trips, _ in entries],
        np.array([number for _, _, number in entries], dtype=int),
    )


def read_nodes(path: Path, spec: TableSpec) -> Table:
    """Read a file of nodes with their coordinates."""
    _, _, lines = _split(read_text(path, spec.encoding))
    rows = [(line, text.replace(";", " ").split()[:3]) for line, text in lines if text[0].isdigit()]
    return Table.from_rows(str(path), (1, ["node", "x", "y"]), rows, columns.NODES)


def _split(content: str, first_line: int = 1) -> tuple[dict[str, str], Lines, Lines]:
    """Split a file into its metadata, its comment lines and its other lines."""
    tags, comments, lines = {}, [], []
    for line, raw in enumerate(content.split("\n"), first_line):
        text = raw.strip()
        if "<" in text and (tag := _TAG.match(text)):
            name = " ".join(tag[1].upper().split())
            value = tag[2].partition("~")[2 if name == "ORIGINAL HEADER" else 0]
            tags[name] = value.strip(' \t;"')
            continue
        text, mark, comment = text.partition("~")
        if text.strip(" \t;"):
            lines.append((line, text.strip()))
        elif mark:
            comments.append((line, comment))
    return tags, comments, lines


def _declared(tags: dict[str, str], name: str, path: Path) -> float | None:
    """Read a number from the metadata, or return None if it is not there."""
    if not (text := tags.get(name)):
        return None
    value = numbers.parse(text, numbers.decimal_mark([text]) or ".")
    if value is None or not 0 <= value < np.inf:
        raise InputError(f"{path}: <{name}> must be a number of zero or more, not '{text[:40]}'")
    return value


def _factors(tags: dict[str, str], path: Path) -> dict[str, float]:
    """Read the weights of tolls and distance from the metadata."""
    stated = {key: _declared(tags, tag, path) for tag, key in _FACTORS.items()}
    return {key: factor for key, factor in stated.items() if factor is not None}


def _name_unknown_tags(tags: dict[str, str], known: set[str], path: Path) -> None:
    """Warn of metadata that is not applied."""
    if unknown := [f"<{name}>" for name in tags if name not in known | _COMMON_TAGS and tags[name]]:
        warn(f"{path}: {', '.join(unknown)[:200]} is not understood here, and is not applied")


def _take_units(table: Table, original: str) -> None:
    """Take the columns' units from <ORIGINAL HEADER>, where the public collection keeps them."""
    names = _cells(original)
    for role, positions in columns.LINKS.candidates(names).items():
        if role in table.cells and (unit := columns.split(names[positions[0]])[1]):
            table.units.setdefault(role, unit)


def _link_table(path: Path, comments: Lines, lines: Lines, spec: NetworkSpec) -> Table:
    """Read the rows of links, under the last comment that looks like a header."""
    start = next((n for n, (_, text) in enumerate(lines) if re.match(r"-?\d", text)), None)
    if start is None:
        raise InputError(f"{path}: no links are listed; is the file truncated?")
    rows: list[Row] = [(n, text.replace(";", " ").split()) for n, text in lines[start:]]
    width = max(Counter(len(cells) for _, cells in rows).items(), key=lambda c: c[::-1])[0]
    for n, (line, cells) in enumerate(rows):
        if len(cells) < width:
            # Only tabs can show which value was left out.
            cells = [cell.strip() for cell in lines[start + n][1].rstrip("; \t").split("\t")]
            rows[n] = line, cells
        if len(cells) != width or width < 5:
            cut = line == rows[-1][0] and len(cells) < max(width, 5)
            raise InputError(
                f"{path}, line {line}: a link needs {max(width, 5)} values, like the others"
                + ("; the file looks truncated" if cut else "")
            )
    roles = columns.LINKS.mapping(spec.columns)
    above = sorted(c for c in comments + lines[:start] if c[0] < rows[0][0])
    headers = [(line, _cells(text)) for line, text in above if not roles.missing(_cells(text))]
    line, names = headers[-1] if headers else (rows[0][0], [])
    # A column that the header does not name, or names strangely, has its standard meaning.
    by_role = roles.candidates(names)
    named = {i for positions in by_role.values() for i in positions}
    names = (names + [""] * width)[:width]
    for i, role in enumerate(_STANDARD[:width]):
        if i not in named and role not in by_role and (not names[i] or role not in _STANDARD[7:]):
            names[i] = role
    table = Table.from_rows(str(path), (line, names), rows, roles)
    table.decimal = spec.decimal
    return table


def _cells(header: str) -> list[str]:
    """Split a header into names, each with its unit in brackets."""
    text = re.sub(r"\s*\(.*?\)", lambda unit: "_".join(unit[0].split()), header)
    text = text.replace(";", " ").strip()
    if text.count("\t") >= 4:
        return [name.strip() for name in text.split("\t") if name.strip()]
    return _PHRASE.sub(lambda phrase: phrase[0].replace(" ", "_"), text).split()
