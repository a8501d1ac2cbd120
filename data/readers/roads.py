"""From link and node tables to a network, whichever format they were read from."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Flags, Floats, Ints
from secondbest.data.errors import InputError, warn
from secondbest.data.geometry import systems
from secondbest.data.labels import folded, plain, words_of
from secondbest.data.problem import unit_names
from secondbest.data.problem.network import Network
from secondbest.data.problem.reading import Entry, LinkFacts, Reference, Source
from secondbest.data.readers import dialects, placement
from secondbest.data.readers.account import columns_of
from secondbest.data.readers.capacities import UNLIMITED, capacities
from secondbest.data.readers.companions import ASSIGNED, Companions
from secondbest.data.readers.delays import cost_of
from secondbest.data.readers.dialects import Dialect
from secondbest.data.readers.directions import one_way_links
from secondbest.data.readers.modes import USUAL, Modes
from secondbest.data.readers.table import BLANK, Table
from secondbest.data.readers.times import Times
from secondbest.data.readers.uses import Access, LinkTypes, access_by_uses, is_car
from secondbest.data.readers.zones import Zones
from secondbest.data.schema.inputs import NetworkSpec

Codes = dict[str, dict[str, str]]
_CONNECTOR = re.compile(r".*(connector|centroid).*")
# These roles say what a row is. The others may differ between its two directions.
_OF_THE_ROW = ("id", "from", "to", "direction", "directed")
_TAPLITE_FUNCTIONS = {"0": "bpr", "1": "conical"}


@dataclass
class Roads:
    """A network that still lacks its zones and surcharges, since the trips have a say in both.

    `connector` marks the links that look like one. `factors` are the toll_weight and
    distance_weight that the file states.
    """

    network: Network
    table: Table
    zones: Zones
    connector: Flags
    sources: list[Source]
    notes: list[str]
    reference: Reference | None
    facts: LinkFacts
    companions: Companions
    time_unit: str
    # Whether that unit is known, and not just assumed.
    timed: bool
    access: Access
    modes: Modes | None
    account: list[Entry]
    factors: dict[str, float] = field(default_factory=dict)

    @property
    def zone_names(self) -> Iterable[str]:
        """The names by which a trip table may refer to zones."""
        return self.zones.listed or self.network.node_position

    @property
    def tolls(self) -> Floats:
        """The link file's tolls, with zero on closed links."""
        return np.where(self.network.closed, 0, np.nan_to_num(self.table.signed("toll")))

    def surcharge(self, toll_weight: float | None, distance_weight: float) -> Floats:
        """Weigh the file's tolls and lengths as time. With no `toll_weight`, tolls are left out."""
        table, length = self.table, self.table.amounts("length")
        if distance_weight:
            lacking = np.isnan(length) & ~self.network.closed
            table.refuse(lacking, "distance_weight needs every link's length")
        surcharge = (toll_weight or 0) * self.tolls + distance_weight * np.nan_to_num(length)
        return np.where(self.network.closed, 0, surcharge)


def build_roads(
    rows: Table,
    nodes: Table | None,
    spec: NetworkSpec,
    dialect: Dialect,
    companions: Companions,
    time_unit: str | None,
) -> Roads:
    """Build the network from a link table and any node table, with notes on what was assumed."""
    limits.require_within(len(rows), limits.LINKS, f"links in {rows.source}", "cut the network")
    notes, position = list[str](), dict[str, int]()
    crs = placement.system_of(rows, nodes, spec.crs, companions.crs)
    if nodes and nodes.crs == rows.crs:
        # A stated system overrules what both files say.
        nodes.crs = nodes.crs and crs
    if "from" not in rows.cells or "to" not in rows.cells:
        placement.add_ends(rows, nodes, crs, notes)
    rows.adopt("reference flow", "refvolume")
    codes = _decode(rows, spec.codes, _OF_THE_ROW)
    dialects.tidy(rows, dialect, notes)
    for role in ("from", "to"):
        _number_nodes(rows, role, position)
    _warn_of_lookalikes(position, rows.source)
    table = one_way_links(rows, dialect, spec.columns, notes)
    if companions.taplite and "vdf" in table:
        codes["vdf"] = _TAPLITE_FUNCTIONS | codes.get("vdf", {})
    codes = _decode(table, codes, codes.keys() - {"modes", "allowed_uses"})
    dialects.strip_units(table)
    tail, head = (_number_nodes(table, role, position) for role in ("from", "to"))
    known_zones = _zones(nodes, position, companions, notes)
    points = placement.node_places(nodes, position, crs) if nodes else None
    if points is None and "geometry" in rows:
        points = placement.places_from_lines(rows, position)
    span, geographic = None, False
    if points is not None:
        ends = points[tail], points[head]
        if crs and "geometry" in table and "length" not in table and not companions.crs:
            placement.add_lengths(table, *ends, crs, spec.length_unit, notes)
        geographic = _is_geographic(*ends, crs, spec, companions, table)
        if crs and not systems.is_geographic(crs):
            companions.coordinate_unit = systems.kilometres_per_unit(crs)
        straight = unit_names.spans(*ends, geographic=geographic)
        span = unit_names.span_per_length(straight, table.amounts("length"))
    length, types = table.amounts("length"), LinkTypes(table)
    timed = spec.model_copy(update={"period_hours": spec.period_hours or companions.period_hours})
    capacity, slope = capacities(table, types, dialect, timed, notes), table.amounts("slope")
    modes = _modes(table, dialect, companions, codes, notes)
    access = _access(table, types, modes, companions)
    barred = np.all(list(access.by_use.values()), axis=0) if access.by_use else access.to_cars
    shut = table.flags("closed", default=False)
    _adopt_class_tolls(table, companions)
    closed = shut | barred | ((capacity == 0) & np.isnan(slope))
    times = Times(table, dialect, spec, companions, span, geographic)
    free = times.free_flow(types, closed, notes, time_unit)
    closed |= np.isinf(free)
    _name_closures(table, barred, closed, shut)
    period = 60 * (timed.period_hours or 1) / unit_names.MINUTES[times.unit][0]
    network = Network(
        nodes=tuple(position),
        links=tuple(table.cells["id"]),
        tail=tail,
        head=head,
        cost=cost_of(table, types, np.where(closed, 0, free), capacity, closed, period, notes),
        length=None if np.isnan(length[~closed]).any() else np.nan_to_num(length),
        closed=closed,
        coordinates=points,
        geographic=geographic,
    )
    length_unit, kilometres = times.kilometres()
    sources = [replace(table.described("links", dialect.value), rows=len(rows))]
    sources += [nodes.described("nodes", "table")] if nodes else []
    unlimited = capacity >= UNLIMITED * (timed.period_hours or 1)
    connector = types.matching(_CONNECTOR) | ((free == 0) & ~(slope > 0)) | unlimited
    facts = LinkFacts(
        _columns(table),
        tuple(np.flatnonzero(connector).tolist()),
        *times.speed_measure(),
        given=_given_columns(table),
        shapes=table.cells["geometry"] if "geometry" in table else None,
        crs=crs,
        length_unit=length_unit,
        kilometres=kilometres,
    )
    if nodes:
        # AequilibraE lists at each node the modes of its links.
        nodes.settled["modes"] = "descriptive"
    account = [*columns_of(table), *(columns_of(nodes) if nodes else ()), *companions.account]
    reference = _reference(table, companions)
    return Roads(
        network,
        table,
        known_zones,
        connector,
        sources,
        notes,
        reference,
        facts,
        companions,
        times.unit,
        times.known,
        access,
        modes,
        account,
    )


def _decode(table: Table, codes: Codes, roles: Collection[str]) -> Codes:
    """Apply the codes of these roles, and return the others by role."""
    by_role = {table.role_of(name): meanings for name, meanings in codes.items()}
    for role in by_role.keys() & roles:
        table.decode(role, by_role.pop(role))
    return by_role


def _modes(
    table: Table, dialect: Dialect, companions: Companions, codes: Codes, notes: list[str]
) -> Modes | None:
    """Read a column of modes that are codes. One that holds words serves as the allowed uses."""
    for code, meaning in codes.get("allowed_uses", {}).items():
        companions.use_groups[code.lower()] = meaning.lower()
    if "modes" not in table:
        return None
    stated = companions.modes | codes.get("modes", {})
    has_words = any(
        len(w) > 2 and is_car(w) for c in set(table.cells["modes"]) for w in words_of(c)
    )
    if stated or (dialect is Dialect.AEQUILIBRAE and not has_words):
        usual = USUAL if dialect is Dialect.AEQUILIBRAE else {}
        return Modes(table, usual | stated, companions.uses, bool(stated), notes)
    header, cells = table.headers.pop("modes"), table.cells.pop("modes")
    if "allowed_uses" in table:
        table.unused[header] = cells
    else:
        table.headers["allowed_uses"], table.cells["allowed_uses"] = header, cells
    return None


def _access(table: Table, types: LinkTypes, modes: Modes | None, companions: Companions) -> Access:
    """Read who may use each link. Where there are both modes and allowed uses, both must agree."""
    if modes is None:
        return access_by_uses(table, types.no_road, companions)
    access = modes.access()
    if "allowed_uses" not in table:
        return access
    other = access_by_uses(table, types.no_road, companions)
    by_use = {use: closed | other.by_use[use] for use, closed in access.by_use.items()}
    return access._replace(to_cars=access.to_cars | other.to_cars, by_use=by_use)


def _given_columns(table: Table) -> dict[str, list[str]]:
    """Collect the file's own columns in its order, but for ids, ends and geometry."""
    columns = dict(table.unused)
    for role in table.cells.keys() - {*_OF_THE_ROW, "geometry"}:
        # A pair of columns for the two directions is one column here.
        header = table.headers.get(role, role)
        columns[header if header in table.names and header != "geometry" else role] = table.cells[
            role
        ]
    order = {name: n for n, name in enumerate(table.names)}
    return {name: columns[name] for name in sorted(columns, key=lambda n: (order.get(n, 1e9), n))}


def _adopt_class_tolls(table: Table, companions: Companions) -> None:
    """Take up TAPLite's columns of tolls by mode type, such as toll_hov."""
    for use in companions.uses if companions.mode_types else ():
        role, header = f"toll of {use}", plain(f"toll {use}")
        if plain(table.headers.get("toll", "")) == header:
            table.cells[role] = table.cells.pop("toll")
            table.headers[role] = table.headers.pop("toll")
        table.adopt(role, header)


def _columns(table: Table) -> dict[str, list[str]]:
    """Collect the columns by which links can be chosen. A header beats a role of that name."""
    by_header = {table.headers.get(role, role): cells for role, cells in table.cells.items()}
    named = [*table.cells.items(), *by_header.items(), *table.unused.items()]
    return {plain(name): cells for name, cells in named if plain(name) not in ("geometry", "wkt")}


def _number_nodes(table: Table, role: str, position: dict[str, int]) -> Ints:
    """Return the positions of a column's nodes, adding new ones to `position`."""
    distinct, codes = table.ids(role)
    return np.array([position.setdefault(node, len(position)) for node in distinct])[codes]


def _warn_of_lookalikes(nodes: Iterable[str], source: str) -> None:
    """Warn of node names that differ only slightly. They may be meant to, so they stay."""
    first: dict[str, str] = {}
    for node in nodes:
        if node.lower() in (*BLANK, "nan", "#n/a"):
            warn(f"{source}: '{node}' is read as the name of a node; is a value missing?")
        if (other := first.setdefault(folded(node), node)) != node:
            warn(f"{source}: '{other}' and '{node}' are read as two nodes; is one a typing error?")
            return


def _zones(
    nodes: Table | None, position: dict[str, int], companions: Companions, notes: list[str]
) -> Zones:
    """Read the zones and centroids from the node table and its neighbouring files."""
    if nodes is None:
        return Zones()
    known_zones, ids = Zones.of(nodes, position, notes), nodes.unique_ids("node_id")
    if companions.first_through_node in ids:
        before = ids[: ids.index(companions.first_through_node)]
        known_zones.centroids |= {position[node] for node in before if node in position}
        known_zones.settled = True
    if companions.has_zone_table and not known_zones.listed:
        warn(
            f"{nodes.source}: no node has a zone_id, so each zone is taken to be the node with its "
            "id, and zone.csv is not read; fill in zone_id if zones lie elsewhere"
        )
    return known_zones


def _is_geographic(
    start: Floats,
    end: Floats,
    crs: str | None,
    spec: NetworkSpec,
    companions: Companions,
    table: Table,
) -> bool:
    """Say whether the coordinates are degrees: as stated, or else as they look."""
    stated = systems.is_geographic(crs) if crs else companions.geographic
    stated = stated if spec.geographic is None else spec.geographic
    if stated is None:
        return unit_names.looks_geographic(start, end, table.amounts("length"))
    if stated and not (unit_names.in_degrees_range(start) and unit_names.in_degrees_range(end)):
        warn(f"{table.source}: the coordinates cannot be longitude and latitude, as is stated")
        return False
    return stated


def _reference(table: Table, companions: Companions) -> Reference | None:
    """Find any flows that came with the network, in a column or in a neighbouring file."""
    flows = zip(table.cells["id"], table.signed("reference flow").tolist(), strict=True)
    stated = {link: flow for link, flow in flows if flow >= 0}
    if any(stated.values()):
        return Reference(f"'{table.headers['reference flow']}'", stated)
    return Reference(ASSIGNED, companions.assigned_flows) if companions.assigned_flows else None


def _name_closures(table: Table, barred: Flags, closed: Flags, on_purpose: Flags) -> None:
    """Warn of closed links with the cause, and refuse a network without an open one."""
    causes = {
        "no road for cars": barred & ~on_purpose,
        "no capacity, no lanes or an infinite time": closed & ~barred & ~on_purpose,
    }
    for cause, links in causes.items():
        if links.any():
            first, count = table.cells["id"][links.argmax()], int(links.sum())
            closure = f"{count:,} of the links, from link {first} on, are closed"
            warn(f"{table.source}: {closure} ({cause})")
    if closed.all():
        raise InputError(
            f"{table.source}: every link is closed to cars; to route other traffic all the same, "
            'set columns = { allowed_uses = "" }'
        )
