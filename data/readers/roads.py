"""From link and node tables to a network with zones, whichever format they were read from."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Flags, Floats, Ints
from secondbest.data.costs import PowerCost
from secondbest.data.errors import InputError, warn
from secondbest.data.labels import folded, key, labels
from secondbest.data.network import ANYONE, Network
from secondbest.data.readers import units
from secondbest.data.readers.table import Table
from secondbest.data.study import NetworkSpec


@dataclass
class LinkRows:
    """One entry per row of `table`; NaN where the file gives no value."""

    table: Table
    ids: list[str]
    ends: tuple[str, str]
    free: Floats
    capacity: Floats
    b: Floats
    power: Floats
    slope: Floats
    length: Floats
    speed: Floats
    barred: Flags | bool = False


@dataclass
class Roads:
    """A network, each zone's node, and what was assumed in reading it.

    `members` are the nodes that close with each zone, where the files list zones.
    """

    network: Network
    zones: dict[str, int]
    members: dict[int, list[int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def closing(self, zones: Ints) -> Network:
        """The network with the listed zones, or else `zones`, closed to through traffic."""
        zone_of = self.network.zone_of.copy()
        for centroid, nodes in (self.members or {int(z): [int(z)] for z in zones}).items():
            zone_of[nodes] = centroid
        return replace(self.network, zone_of=zone_of)


def plain_links(table: Table) -> LinkRows:
    """Links under the roles of `columns.LINKS`. Without ids they are numbered from 1."""
    ids = table.unique_ids("id") if "id" in table else [str(n + 1) for n in range(len(table))]
    free, capacity = (table.amounts(role, infinite=True) for role in ("free_flow_time", "capacity"))
    b, power, slope, length, speed = map(table.amounts, ("b", "power", "slope", "length", "speed"))
    return LinkRows(table, ids, ("from", "to"), free, capacity, b, power, slope, length, speed)


def build_roads(links: LinkRows, nodes: Table | None, spec: NetworkSpec) -> Roads:
    table, notes = links.table, list[str]()
    limits.require_within(len(table), limits.LINKS, f"links in {table.source}", "cut the network")
    position: dict[str, int] = {}
    tail, head = (_number_nodes(table, role, position) for role in links.ends)
    _warn_of_lookalikes(position, table.source)
    free, delay, capacity, power, closed = _cost_columns(links, spec, notes)
    surcharge = _surcharge(links, spec, notes)

    back = np.flatnonzero(~table.flags("directed", default=True))
    rows = np.sort(np.concatenate([np.arange(len(table)), back]))
    reverse = np.append(False, rows[1:] == rows[:-1])
    ids = [
        links.ids[row] + "-reverse" * bool(flip) for row, flip in zip(rows, reverse, strict=True)
    ]
    tail, head = (
        np.where(reverse, head[rows], tail[rows]),
        np.where(reverse, tail[rows], head[rows]),
    )
    if back.size:
        notes.append(f"{back.size} undirected links run both ways; the way back is 'ID-reverse'.")

    coordinates, zone_nodes = _node_columns(nodes, position)
    node_ids, zones, members, ties = list(position), {}, {}, list[list[tuple[int, int]]]()
    for zone, group in zone_nodes.items():
        centroid = group[0] if len(group) == 1 else len(node_ids) + len(ties)
        zones[zone], members[centroid] = centroid, group
        if len(group) > 1:
            ties.append([(centroid, node) for node in group] + [(node, centroid) for node in group])
    extra = np.array([tie for group in ties for tie in group], dtype=int).reshape(-1, 2)
    zone_of = np.append(np.full(len(node_ids), ANYONE), len(node_ids) + np.arange(len(ties)))

    def column(values: Floats | Flags, connector: float) -> Floats:
        return np.append(values[rows], np.full(len(extra), connector))

    if coordinates is not None:
        coordinates = np.vstack([coordinates, np.full((len(ties), 2), np.nan)])
    known_length = not np.isnan(links.length[~closed]).any()
    network = Network(
        nodes=(*node_ids, *_unused_ids(node_ids, len(ties))),
        links=(*ids, *_unused_ids(ids, len(extra))),
        tail=np.append(tail, extra[:, 0]),
        head=np.append(head, extra[:, 1]),
        cost=PowerCost(column(free, 0), column(delay, 0), column(capacity, 1), column(power, 1)),
        length=column(np.nan_to_num(links.length), 0) if known_length else None,
        surcharge=column(surcharge, 0),
        closed=column(closed, 0).astype(bool),
        zone_of=zone_of,
        coordinates=coordinates,
        connectors=len(extra),
    )
    geographic = units.looks_geographic(network) if spec.geographic is None else spec.geographic
    if geographic and coordinates is not None:
        network = replace(network, geographic=True)
    return Roads(network, zones or position, members, notes)


def _number_nodes(table: Table, role: str, position: dict[str, int]) -> Ints:
    distinct, codes = table.ids(role)
    return np.array([position.setdefault(node, len(position)) for node in distinct])[codes]


def _warn_of_lookalikes(nodes: Iterable[str], source: str) -> None:
    """Such names may be meant to differ, so they are not merged."""
    first: dict[str, str] = {}
    for node in nodes:
        if (other := first.setdefault(folded(node), node)) != node:
            warn(f"{source}: '{other}' and '{node}' are read as two nodes; is one a slip?")
            return


def _cost_columns(
    links: LinkRows, spec: NetworkSpec, notes: list[str]
) -> tuple[Floats, Floats, Floats, Floats, Flags]:
    table, free, affine = links.table, links.free, ~np.isnan(links.slope)
    closed = links.barred | np.isinf(free) | ((links.capacity == 0) & ~affine)
    derived = np.isnan(free) & ~closed
    if derived.any():
        lacking = derived & (np.isnan(links.length) | ~(links.speed > 0))
        table.refuse(lacking, "no free-flow time, nor a length and a speed above zero to give one")
        speed = np.where(derived, links.speed, 1)
        free = np.where(derived, links.length / speed * units.minutes(spec, notes), free)
        units.require_plausible(free[derived], spec, table.source)
    mixed = affine & ~(np.isnan(links.b) & np.isnan(links.power))
    table.refuse(mixed, "a link has either a slope, or b and power, but not both")
    bpr = ~affine & ~closed
    b, power = (np.where(np.isnan(v), usual, v) for v, usual in ((links.b, 0.15), (links.power, 4)))
    bpr &= (b > 0) & ~np.isinf(links.capacity)
    table.refuse(bpr & np.isnan(links.capacity), "no capacity; a constant time is 'slope' 0")
    if (bpr & (np.isnan(links.b) | np.isnan(links.power))).any():
        notes.append("Where the file gives no BPR parameters, b = 0.15 and power = 4 are assumed.")
    if closed.any():
        first = links.ids[closed.argmax()]
        warn(
            f"{table.source}: {closed.sum()} links, from link {first} on, are closed, "
            "for zero capacity, infinite time or no use by cars"
        )
    free = np.where(closed, 0, free)
    delay = np.where(bpr, free * b, np.where(affine & ~closed, links.slope, 0))
    return free, delay, np.where(bpr, links.capacity, 1), np.where(bpr, power, 1), closed


def _surcharge(links: LinkRows, spec: NetworkSpec, notes: list[str]) -> Floats:
    toll = np.nan_to_num(links.table.amounts("toll"))
    if toll.any() and not spec.toll_weight:
        notes.append("The network file lists tolls, which drivers heed only with a toll_weight.")
    if spec.distance_weight:
        links.table.refuse(np.isnan(links.length), "distance_weight needs every link's length")
    return spec.toll_weight * toll + spec.distance_weight * np.nan_to_num(links.length)


def _node_columns(
    nodes: Table | None, position: dict[str, int]
) -> tuple[Floats | None, dict[str, list[int]]]:
    """Coordinates by node position, and each zone's nodes. Numbers zone nodes without links."""
    if nodes is None:
        return None, {}
    ids = nodes.unique_ids("node_id")
    if unlisted := position.keys() - set(ids):
        warn(
            f"{nodes.source}: {len(unlisted)} nodes of the links are missing, "
            f"such as {min(unlisted)}"
        )
    zones: dict[str, list[int]] = {}
    for node, zone in zip(ids, nodes.cells.get("zone_id", ()), strict=False):
        if zone.lower() not in ("", "null", "nan"):
            zones.setdefault(key(zone), []).append(position.setdefault(node, len(position)))
    if "x" not in nodes or "y" not in nodes:
        return None, zones
    coordinates = np.full((len(position) + 1, 2), np.nan)
    rows = [position.get(node, -1) for node in ids]
    coordinates[rows] = np.column_stack([nodes.signed("x"), nodes.signed("y")])
    return coordinates[:-1], zones


def _unused_ids(taken: list[str], count: int) -> list[str]:
    """Ids for centroids and connectors that leave whole-number ids whole."""
    if not count:
        return []
    known = labels(taken)
    if isinstance(known[0], str):
        fresh = [f"(zone {n})" for n in range(count)]
        if not set(fresh).isdisjoint(taken):
            raise InputError("ids of the form '(zone N)' are reserved")
        return fresh
    lowest = min(0, *map(int, known))
    return [str(lowest - 1 - n) for n in range(count)]
