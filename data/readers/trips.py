"""Trip tables in any form, matched to a network's zones so that no trip is lost in silence."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats, Ints
from secondbest.data.errors import InputError, warn
from secondbest.data.labels import folded, key
from secondbest.data.readers import columns, numbers, tntp
from secondbest.data.readers.omx import read_omx
from secondbest.data.readers.roads import Roads
from secondbest.data.readers.sheets import Sheet, frame_sheet, read_sheet
from secondbest.data.readers.table import Table
from secondbest.data.study import TripsSpec


@dataclass
class Trips:
    """The pairs that have trips, as sorted codes origin · nodes + destination, and their values.

    `zones` are the nodes that the table names, with trips or without.
    """

    pairs: Ints
    values: dict[str, Floats]
    zones: Ints


def read_trips(source: Any, spec: TripsSpec, roads: Roads, needed: tuple[str, ...]) -> Trips:
    """`source` is a path, a frame or typed rows. A pair has trips if `needed[0]` is above zero."""
    roles = columns.TRIPS.mapping(spec.columns)
    if isinstance(source, Path) and source.suffix.lower() == ".omx":
        if needed != ("trips",):
            raise InputError(f"{source}: a matrix cannot hold '{needed[-1]}'; use a long table")
        zones, rows, cells, trips = read_omx(source, spec)
        ends = ((zones, rows), (zones, cells))
        return _match(ends, {"trips": trips}, lambda _: str(source), str(source), spec, roads)
    if spec.matrix or spec.mapping:
        raise InputError("'matrix' and 'mapping' apply to OMX files only")
    if isinstance(source, list):
        table = Table.from_records("the study's trips", source, roles)
    elif not isinstance(source, Path):
        table = _long_or_matrix(_frame(source, roles), roles, roads)
    elif tntp.is_tntp(source, spec.encoding):
        table = tntp.read_trips(source, spec)
    else:
        table = _long_or_matrix(read_sheet(source, spec, roles), roles, roads)
    for role in needed:
        if role not in table.cells:
            raise InputError(
                f"{table.source}: no column '{role}' among "
                f"{', '.join([*table.cells, *table.unused])}; "
                f'name it in the study with columns = {{ {role} = "..." }}'
            )
    values = {role: table.required(role) for role in needed}
    for role in needed[1:]:
        table.refuse((values[needed[0]] > 0) & (values[role] == 0), f"{role} must be above zero")
    if ignored := [
        role for role in ("intercept", "slope", "decay") if role in table and role not in needed
    ]:
        warn(f"{table.source}: '{ignored[0]}' is not used; see 'elastic' under [demand]")
    return _match(
        (table.ids("from"), table.ids("to")), values, table.where, table.source, spec, roads
    )


def _frame(frame: Any, roles: columns.Columns) -> Sheet:
    if not hasattr(frame, "itertuples"):
        raise InputError(f"trips must be a file or a pandas frame, not {type(frame).__name__}")
    if roles.missing([str(name) for name in (*frame.columns, *frame.index.names)]):
        frame = frame.rename_axis("zone") if frame.index.nlevels == 1 else frame
    return frame_sheet(frame, "the trips frame")


def _long_or_matrix(sheet: Sheet, roles: columns.Columns, roads: Roads) -> Table:
    link_roles = columns.LINKS.candidates(sheet.names(columns.LINKS))
    costed = link_roles.keys() & {"capacity", "free_flow_time"}
    if costed and "trips" not in roles.candidates(sheet.names(roles)):
        raise InputError(f"{sheet.source}: these are links, not trips; are the files swapped?")
    if roles.missing(sheet.names(roles)):
        for n, (_, cells) in enumerate(sheet.top):
            heads = [key(cell) for cell in cells[1:] if cell]
            if heads and 2 * sum(head in roads.zones for head in heads) > len(heads):
                return _matrix(sheet, n)
    return sheet.table(roles)


def _matrix(sheet: Sheet, header: int) -> Table:
    first, names = sheet.top[header]
    if numbers.parse(names[0], ".") is not None:
        raise InputError(
            f"{sheet.source}, {sheet.unit} {first}: no header; a long table starts with "
            "from, to, trips, and a matrix with an empty corner and then its zones"
        )
    cells: dict[str, list[str]] = {"from": [], "to": [], "trips": []}
    lines: list[int] = []
    for line, row in sheet.below(header):
        filled = [i for i in range(1, len(row)) if row[i] not in ("", "-")]
        if filled and filled[-1] >= len(names):
            raise InputError(f"{sheet.source}, {sheet.unit} {line}: more cells than zones")
        cells["from"] += [row[0]] * len(filled)
        cells["to"] += [names[i] for i in filled]
        cells["trips"] += [row[i] for i in filled]
        lines += [line] * len(filled)
    return Table(sheet.source, cells, lines, sheet.decimal, sheet.point, sheet.unit)


def _zone_nodes(ids: list[str], roads: Roads) -> Ints:
    """Each zone's node, or −1. A name in another case matches, if it matches only one zone."""
    loosely: dict[str, int] = {}
    for zone, node in roads.zones.items() if set(ids) - roads.zones.keys() else ():
        loosely[folded(zone)] = -1 if folded(zone) in loosely else node
    return np.array([roads.zones.get(z, loosely.get(folded(z), -1)) for z in ids], dtype=int)


def _match(
    ends: tuple[tuple[list[str], Ints], ...],
    values: dict[str, Floats],
    where: Callable[[int], str],
    source: str,
    spec: TripsSpec,
    roads: Roads,
) -> Trips:
    amount = next(iter(values.values()))
    nodes = [_zone_nodes(ids, roads) for ids, _ in ends]
    origin, destination = (node[codes] for node, (_, codes) in zip(nodes, ends, strict=True))

    def zone(row: int, end: int) -> str:
        return ends[end][0][ends[end][1][row]]

    lost = np.flatnonzero((amount > 0) & ((origin < 0) | (destination < 0)))
    if lost.size:
        raise InputError(
            f"{where(lost[0])}: zone {zone(lost[0], int(origin[lost[0]] >= 0))} is not in the "
            f"network; rows with unknown zones: {lost.size:,}, "
            f"holding {amount[lost].sum():,g} trips"
        )
    rows = np.flatnonzero((amount > 0) & (origin != destination))
    limits.require_within(rows.size, limits.PAIRS, f"OD pairs in {source}", "merge small zones")
    if not rows.size:
        cause = "every trip stays within its zone" if amount.any() else "it lists no trips"
        raise InputError(f"{source}: the demand loads nowhere, as {cause}")
    if inside := amount[origin == destination].sum():
        roads.notes.append(f"{inside:,.6g} trips stay within their zone and use no link.")
    code = origin[rows] * len(roads.network.nodes) + destination[rows]
    pairs, first, group = np.unique(code, return_index=True, return_inverse=True)
    if pairs.size < rows.size and (spec.repeated != "sum" or len(values) > 1):
        again = int((first[group] != np.arange(rows.size)).argmax())
        row, earlier = rows[again], rows[first[group[again]]]
        raise InputError(
            f"{where(row)}: the pair {zone(row, 0)} to {zone(row, 1)} repeats "
            f"{where(earlier).rpartition(', ')[2]}; remove one"
            + (', or add them up with repeated = "sum" in the study' if len(values) == 1 else "")
        )
    summed = {
        role: np.bincount(group, column[rows]).astype(float) for role, column in values.items()
    }
    named = np.unique(np.concatenate(nodes))
    return Trips(pairs, summed, named[named >= 0])
