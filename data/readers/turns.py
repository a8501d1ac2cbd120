"""Tables of turns: a plain one of bans and penalties, or GMNS's list of the allowed movements."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError, counted, warn
from secondbest.data.instance.turns import Case, Penalties, links_by_node
from secondbest.data.labels import key, plain
from secondbest.data.problem import unit_names
from secondbest.data.problem.network import Network
from secondbest.data.readers.account import columns_of
from secondbest.data.readers.columns import Columns
from secondbest.data.readers.groups import Groups, narrowness, rows_for
from secondbest.data.readers.roads import Roads
from secondbest.data.readers.sheets import read_table
from secondbest.data.readers.sources import keys_of
from secondbest.data.readers.table import Table
from secondbest.data.readers.uses import access_by_uses
from secondbest.data.schema.inputs import NetworkSpec, TableSpec

TURNS = Columns(
    "table of turns",
    {
        "from_link": "fromlinkid iblinkid inlink inlinkid",
        "to_link": "tolinkid oblinkid outlink outlinkid",
        "from_node": "fromnodeid anode",
        "node": "nodeid via vianode vianodeid atnode junction bnode",
        "to_node": "tonodeid cnode c",
        "penalty": "turnpenalty delay time",
        "banned": "ban prohibited",
        "allowed_uses": "",
        "class": "classes userclass vehicleclass vehicletype mode modes",
        "period": "periods timeperiod",
        "capacity": "",
    },
    (),
)
_BANS = ("ban", "banned", "prohibited", "forbidden")
_OF_GMNS = re.compile(r"type|(start|end)?(ib|ob)lane|mvmt\w+|lanes|volume|freespeed")
# TAPLite lists only the movements that it bans, by a penalty of so much or more.
_TAPLITE_BAN = 10


def read_turns(
    source: Any, roads: Roads, spec: NetworkSpec, groups: Groups
) -> dict[Case, Penalties]:
    """Read the turns from a path, a frame or typed rows, for each class and period that differ.

    With None, read the turns of an AequilibraE project, or any movement.csv.
    """
    companions = roads.companions
    if source is not None or companions.turns:
        return _by_case(companions.turns if source is None else source, roads, spec, groups, True)
    if (path := companions.movements) is None:
        return {}
    # A file that nobody asked for is no reason to refuse the network.
    try:
        return _by_case(path, roads, spec, groups, False)
    except InputError as error:
        warn(f"{error}; it is not read, so turns are neither banned nor penalised")
        return {}


def _by_case(
    source: Any, roads: Roads, spec: NetworkSpec, groups: Groups, strict: bool
) -> dict[Case, Penalties]:
    """Find the penalties of each case. Unless `strict`, a bad row draws only a warning."""
    keys, tables = keys_of(spec.turns, spec), dict[str, tuple[Table, Floats]]()

    def read(case: Case) -> tuple[Table, Floats]:
        case_keys = groups.filled(keys, case)
        if (name := case_keys.model_dump_json()) not in tables:
            table = source if isinstance(source, Table) else _table(source, case_keys)
            tables[name] = table, _times(table, roads, table.has("iblinkid"))
            roads.account += columns_of(table)
        return tables[name]

    first = read(groups.cases(keys)[0])[0]
    by_class = "class" in first or "allowed_uses" in first
    finder, penalties = _Finder(roads.network), dict[Case, Penalties]()
    for case in groups.cases(keys, by_class=by_class, by_period="period" in first):
        table, times = read(case)
        use = groups.uses.get(case[0] or "")
        access = access_by_uses(table, np.zeros(len(table), dtype=bool), roads.companions)
        times = np.where(access.by_use.get(use or "", access.to_cars), np.inf, times)
        rows = np.flatnonzero(rows_for(table, case, groups, roads.modes)).tolist()
        penalties[case] = _penalties(table, times, rows, finder, roads, spec, strict)
    _report(first, penalties.values(), roads)
    return penalties


def _table(source: Any, spec: TableSpec) -> Table:
    """Read the table, and refuse one that names neither links nor nodes."""
    table = read_table(source, spec, TURNS, "turns")
    roles = table.cells.keys()
    if not ({"from_link", "to_link"} <= roles or {"from_node", "node", "to_node"} <= roles):
        raise InputError(
            f"{table.source}: a table of turns needs the columns from_link and to_link, or "
            "from_node, node and to_node"
        )
    # GMNS describes a movement by these.
    table.settled |= {
        name: "descriptive" for name in table.names if _OF_GMNS.fullmatch(plain(name))
    }
    return table


def _penalties(
    table: Table,
    times: Floats,
    rows: list[int],
    finder: "_Finder",
    roads: Roads,
    spec: NetworkSpec,
    strict: bool,
) -> Penalties:
    """Find the turn and the time of each of these rows."""
    gmns, faults = table.has("iblinkid"), []
    scopes = list(zip(table.words("class"), table.words("period"), strict=True))
    by_turn: defaultdict[tuple[int, int], dict[tuple[str, str], float]] = defaultdict(dict)
    for row in rows:
        time, scope = float(times[row]), scopes[row]
        try:
            stated = by_turn[finder.turn(table, row)]
            if stated.get(scope, time) != time and not gmns:
                raise InputError("this turn is already listed, with another penalty")
        except InputError as error:
            if strict:
                raise InputError(f"{table.where(row)}: {error}") from None
            faults.append(f"{table.where(row)}: {error}")
        else:
            # GMNS has a row for each lane, and drivers take the best.
            stated[scope] = min(time, stated.get(scope, time))
    # A row for some classes or periods overrules one for all.
    penalties = {
        turn: max((narrowness(scope), time) for scope, time in stated.items())[1]
        for turn, stated in by_turn.items()
    }
    if faults:
        warn(f"{faults[0]}; such rows, {len(faults):,} in all, are not applied")
    lists_all = gmns and not roads.companions.taplite
    if spec.unlisted_turns == "banned" or (spec.unlisted_turns is None and lists_all):
        # A row for bicycles alone says nothing of where cars may go.
        limited = {into for (into, _), time in penalties.items() if np.isfinite(time)}
        leaving = links_by_node(roads.network, at_head=False)
        others = [(a, b) for a in limited for b in leaving[roads.network.head[a]]]
        if spec.unlisted_turns is None and min(penalties.values(), default=0) > 0 and others:
            warn(
                f"{table.source} lists no free turn, yet in GMNS a link with movements allows no "
                'others; if it lists only exceptions, set unlisted_turns = "allowed"'
            )
        penalties = dict.fromkeys(others, np.inf) | penalties
    return penalties


def _times(table: Table, roads: Roads, gmns: bool) -> Floats:
    """Read the penalties in the network's unit of time. A ban is infinite."""
    if not gmns and not table.cells.keys() & {"penalty", "banned"}:
        raise InputError(f"{table.source}: a table of turns needs a column 'penalty'; inf is a ban")
    if "penalty" in table.cells:
        blank = {"nan": ""} | dict.fromkeys(_BANS, "inf")
        # Cube lists a turn by its three nodes, and bans it by −1.
        blank |= {"-1": "inf"} if "to_node" in table else {}
        table.cells["penalty"] = [blank.get(key(c).lower(), c) for c in table.cells["penalty"]]
    times = table.amounts("penalty", infinite=True)
    times[table.flags("banned", default=False)] = np.inf
    if not gmns and "banned" not in table.cells:
        table.refuse(np.isnan(times), "no penalty; write 0 for a free turn, or inf for a ban")
    if gmns and roads.companions.taplite:
        roads.notes.append(f"As in TAPLite, a penalty of {_TAPLITE_BAN} or more bans a turn.")
        times[times >= _TAPLITE_BAN] = np.inf
    unit = unit_names.required(table.units.get("penalty"), unit_names.MINUTES) or (
        "s" if gmns else None
    )
    if unit and (np.isfinite(times) & (times > 0)).any():
        table.units["penalty"] = unit
        roads.notes.append(f"Turn penalties are in {unit}, and link times in {roads.time_unit}.")
        times *= unit_names.MINUTES[unit][0] / unit_names.MINUTES[roads.time_unit][0]
    return np.where(np.isnan(times), 0, times)


def _report(table: Table, penalties: Collection[Penalties], roads: Roads) -> None:
    """Note how many turns are banned or slowed for anybody, and warn of capacities."""
    banned = len({turn for each in penalties for turn, time in each.items() if time == np.inf})
    slowed = len({turn for each in penalties for turn, time in each.items() if 0 < time < np.inf})
    roads.notes.append(f"Of the turns, {banned:,} are banned and {slowed:,} have a penalty.")
    roads.sources.append(table.described("turns", "table"))
    if limited := sum(map(bool, table.words("capacity"))):
        warn(f"{table.source}: the capacity of {counted(limited, 'turn')} is not applied")


class _Finder:
    """Finds the two links of a row. An id may stand for either direction of a two-way road."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._between = defaultdict(list)
        for link, ends in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
            self._between[ends].append(link)

    def turn(self, table: Table, row: int) -> tuple[int, int]:
        """Find the link in and the link out of one row."""
        network, cells = self._network, {role: key(c[row]) for role, c in table.cells.items()}
        node = cells.get("node", "")
        names = [
            cells.get("from_link") or f"{cells.get('from_node', '')}:{node}",
            cells.get("to_link") or f"{node}:{cells.get('to_node', '')}",
        ]
        if any(name.startswith(":") or name.endswith(":") for name in names):
            raise InputError("a link or node of this turn is blank")
        turns = [
            (a, b)
            for a in self._links(names[0])
            for b in self._links(names[1])
            if network.head[a] == network.tail[b]
            and node in ("", key(network.nodes[network.head[a]]))
        ]
        if not turns:
            place = f" at node {node}" if node else ""
            raise InputError(f"link {names[0]} does not lead into link {names[1]}{place}")
        if len(turns) > 1 and (":" in names[0] + names[1] and not self._has_ids(names)):
            raise InputError(f"{names[0]} or {names[1]} has parallel links; name them by their ids")
        return turns[0]

    def _has_ids(self, names: list[str]) -> bool:
        """Say whether both links are named by their ids."""
        return all(name in self._network.link_position for name in names)

    def _links(self, name: str) -> list[int]:
        """Find the links that a name may mean. The direction that bears the very id comes first."""
        known, nodes = self._network.link_position, self._network.node_position
        tail, _, head = (nodes.get(key(part), -1) for part in name.partition(":"))
        by_id = [known[spelling] for spelling in (name, f"{name}-reverse") if spelling in known]
        if links := by_id or self._between.get((tail, head)):
            return links
        raise InputError(f"there is no link '{name}'")
