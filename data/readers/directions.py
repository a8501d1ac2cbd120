"""From the rows of a link table to one-way links, each with an id of its own."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from secondbest.data.arrays import Flags, Ints
from secondbest.data.errors import InputError, counted, warn
from secondbest.data.labels import key
from secondbest.data.readers.columns import split, way_back
from secondbest.data.readers.dialects import Dialect
from secondbest.data.readers.table import Table

# So few repeated ids are slips to mend. More are a habit of whatever wrote the file.
_SLIPS = 2
# A blank for the way back means none of these. For other roles it means the same as ahead.
_OPTIONAL = ("toll", "preload", "closed", "count")
_MEANINGS = {"forward": "1", "backward": "-1", "both": "0"}
_COMPASS = re.compile(r"|[nsew]{1,3}b?|(north|south)?[ -]?(east|west)?[ -]?(bound)?")


def one_way_links(
    table: Table, dialect: Dialect, mapped: Mapping[str, str], notes: list[str]
) -> Table:
    """Return a table with a row for each direction that is open, with that direction's values.

    `mapped` are the user's names for the roles.
    """
    _name_rows(table, notes)
    ahead, back = _ways(table, dialect, notes)
    rows = np.sort(np.concatenate([np.flatnonzero(ahead), np.flatnonzero(back)]))
    second = np.append(False, rows[1:] == rows[:-1])
    reverse = np.flatnonzero(second | ~ahead[rows]).tolist()
    links = table.take(rows) if reverse else table
    cells = links.cells
    for row in reverse:
        cells["from"][row], cells["to"][row] = cells["to"][row], cells["from"][row]
        if second[row]:
            cells["id"][row] += "-reverse"
    for role, header in list(links.headers.items()):
        if twin := way_back(header, mapped.get(role, ""), links.unused):
            values, links.headers[role] = links.unused.pop(twin), f"{header} and {twin}"
            for row in reverse:
                cells[role][row] = values[row] or ("" if role in _OPTIONAL else cells[role][row])
    # A column that the study has put aside for another takes its way back with it.
    for header in [header for header, status in links.settled.items() if status == "ignored"]:
        if twin := way_back(header, "", links.unused):
            links.settled[twin] = "ignored"
    if both := int(second.sum()):
        notes.append(
            f"Of {counted(both, 'two-way road')}, the reverse direction is named 'ID-reverse'."
        )
    return links


def _ways(table: Table, dialect: Dialect, notes: list[str]) -> tuple[Flags, Flags]:
    """Mark the rows that run from their first node to their second, and those that run back."""
    if "directed" not in table.cells:
        _adopt_direction(table, dialect)
    words = [_MEANINGS.get(word, word) for word in table.words("direction")]
    unknown = sorted(set(words) - {"", "1", "0", "-1", "2"})
    if "direction" in table and "directed" not in table and not unknown:
        return _coded_ways(table, np.array(words), dialect, notes)
    if "direction" in table.cells:
        _set_direction_aside(table, words, unknown)
    if dialect.is_gmns and not all(table.cells.get("directed", [""])):
        notes.append("Links that do not say whether they are directed are taken as one-way.")
    two_way = ~table.flags("directed", default=True)
    return np.ones(len(table), dtype=bool), two_way & ~_listed_twice(table, two_way, dialect, notes)


def _adopt_direction(table: Table, dialect: Dialect) -> None:
    """Find the column that says which way a link runs.

    In GMNS `dir_flag` is the way that a link is drawn. DTALite takes it for the way it runs.
    """
    flags = next((cells for h, cells in table.unused.items() if split(h)[0] == "dirflag"), None)
    if flags is None:
        table.adopt("direction", "dir")
    elif dialect is Dialect.DTALITE:
        table.adopt("direction", "dirflag")
    elif "direction" not in table.cells and {key(flag) for flag in flags} & {"0", "-1", "2"}:
        warn(
            f"{table.source}: 'dir_flag' is taken for geometry, as in GMNS; if 0 is two-way and "
            '-1 reversed, as in DTALite, set columns = { direction = "dir_flag" }'
        )


def _coded_ways(
    table: Table, codes: np.ndarray, dialect: Dialect, notes: list[str]
) -> tuple[Flags, Flags]:
    """Read codes of direction: 1 is forwards, −1 backwards and 0 both ways."""
    two_way, twos, blank = codes == "0", codes == "2", codes == ""
    if two_way.any() and blank.any():
        warn(
            f"{table.where(int(blank.argmax()))}: {counted(int(blank.sum()), 'row')} with no "
            f"'{table.headers['direction']}', taken to run forwards only; write 0 for both ways"
        )
    if dialect is not Dialect.AEQUILIBRAE:
        two_way &= ~_listed_twice(table, two_way, dialect, notes, "direction")
    if twos.any() and dialect is not Dialect.DTALITE:
        # Some tools mean both ways by 2, and others the second row of a two-way road.
        ends = _ends(table)
        doubled = {ends[row][::-1] for row in np.flatnonzero(twos)} <= set(ends)
        taken = "one-way, as each direction has its own row" if doubled else "two-way"
        warn(
            f"{table.source}: rows with 2 in '{table.headers['direction']}' are taken as {taken}; "
            'say what 2 means, as in codes = { direction = { 2 = "both" } } or "forward"'
        )
        twos &= not doubled
    return codes != "-1", two_way | twos | (codes == "-1")


def _set_direction_aside(table: Table, words: list[str], unknown: list[str]) -> None:
    """Leave a column of directions unused, and warn unless it holds points of the compass."""
    header, cells = table.headers.pop("direction"), table.cells.pop("direction")
    table.unused[header] = cells
    if all(map(_COMPASS.fullmatch, set(words) - {"1"})):
        table.settled[header] = "descriptive"
    elif not unknown:
        warn(f"{table.source}: '{header}' is not applied, as it stands beside 'directed'")
    else:
        code = cells[words.index(unknown[0])]
        warn(
            f"{table.source}: '{header}' is not applied, as it holds '{code}'; say which codes are "
            f'"forward", "backward" and "both", as in codes.direction = {{ "{code}" = "both" }}'
        )


def _listed_twice(
    table: Table, two_way: Flags, dialect: Dialect, notes: list[str], role: str = "directed"
) -> Flags:
    """Mark the two-way rows that already have a row for the way back, as OSMnx writes them."""
    twice = np.zeros(len(table), dtype=bool)
    if not two_way.any():
        return twice
    ends = _ends(table)
    marked = {ends[row] for row in np.flatnonzero(two_way)}
    twice = two_way & [pair[::-1] in marked and pair[0] != pair[1] for pair in ends]
    if not twice.any():
        return twice
    if dialect is Dialect.OSMNX or (twice == two_way).all():
        notes.append("Two-way roads already have a row for each direction, so none is added.")
        return two_way
    warn(
        f"{table.where(int(twice.argmax()))}: {counted(int(twice.sum()), 'two-way row')} with "
        "another in the opposite direction, read as parallel roads; if every direction has its "
        f'own row, set columns = {{ {role} = "" }}'
    )
    return np.zeros(len(table), dtype=bool)


def _name_rows(table: Table, notes: list[str]) -> None:
    """Give every row an id of its own. Rows without ids are numbered from 1."""
    if "id" not in table:
        table.cells["id"], table.headers["id"] = [*map(str, range(1, len(table) + 1))], "row number"
        return
    distinct, codes = table.ids("id")
    table.cells["id"] = ids = [distinct[code] for code in codes]
    if len(distinct) == len(table):
        return
    ends, seen, clashes = _ends(table), Counter[int](), list[int]()
    first: Ints = np.unique(codes, return_index=True)[1][codes]
    for row, code in enumerate(codes.tolist()):
        seen[code] += 1
        if seen[code] == 2 and ends[row] == ends[first[row]][::-1]:
            ids[row] += "-reverse"
        elif seen[code] > 1:
            ids[row] += f"-{seen[code]}"
            clashes.append(row)
    if not clashes:
        notes.append("Where the two directions of a road share an id, the second is 'ID-reverse'.")
        return
    row = clashes[0]
    finding = (
        f"{table.where(row)}: {table.headers['id']} {distinct[codes[row]]} is already on "
        f"{table.unit} {table.lines[first[row]]}"
    )
    if len(clashes) <= _SLIPS:
        raise InputError(f'{finding}; change it, or number the rows with columns = {{ id = "" }}')
    warn(f"{finding}; {len(clashes):,} such links are told apart by a suffix, as in '{ids[row]}'")


def _ends(table: Table) -> list[tuple[str, str]]:
    """List each row's two nodes."""
    return [(key(a), key(b)) for a, b in zip(table.cells["from"], table.cells["to"], strict=True)]
