"""Which files make up a network, which format they are in, and frames and graphs from Python."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from secondbest.data.errors import InputError
from secondbest.data.files import file_and_part
from secondbest.data.problem.reading import Entry
from secondbest.data.readers import aequilibrae, columns, foreign, layers, mode_types, tntp
from secondbest.data.readers.companions import Companions, read_companions
from secondbest.data.readers.dialects import recognise
from secondbest.data.readers.roads import Roads, build_roads
from secondbest.data.readers.sheets import (
    WORKBOOKS,
    Sheet,
    frame_sheet,
    read_sheet,
    read_table,
    roles_in,
)
from secondbest.data.readers.table import Table
from secondbest.data.schema.inputs import NetworkSpec, TableSpec

_TABLES = (".tntp", ".txt", ".dat", ".csv", ".tsv", *WORKBOOKS)
# These count only where a folder has no such table, since they are often a copy for a map.
_OTHER_FORMATS = (".shp", ".gpkg", ".geojson", ".parquet", ".geoparquet", ".dbf", ".att")
_NAMES = {
    "network": ("net|network|links?", _TABLES),
    "trips": ("trips?|demand|od", (*_TABLES, ".omx")),
    "nodes": ("nodes?", (*_TABLES, ".geojson")),
    "edges": ("edges?", _TABLES),
    "config": ("config", (".csv",)),
}
# As a table, a GeoJSON file and a GeoPackage of results list them.
_OUR_COLUMNS = re.compile(
    rb'id,from,to,flow,time,toll|"flow": [^,]+, "time": [^,]+, "toll"|'
    rb'"flow" REAL, "time" REAL, "toll"'
)
# Hidden files, and what tools write beside their inputs.
_NO_INPUT = r"[.~]|.*(conversion|performance|od_distance|accessib|summary|skim|trip_rate)"


@dataclass(frozen=True)
class Files:
    """A network file, and the search for its companions."""

    network: Path
    # The sheet or layer that its name ends in, as in city.gpkg#links.
    part: str | None = None

    @classmethod
    def at(cls, path: Path) -> "Files":
        """Take a file, or find the one network file in a folder."""
        path, part = file_and_part(path)
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        foreign.refuse(path)
        if not path.is_dir():
            return cls(path, part)
        if (project := path / aequilibrae.DATABASE).is_file():
            return cls(project)
        candidates = _named(path, "network") or _named(path, "edges")
        candidates = candidates or [p for p in _listed(path) if p.suffix.lower() == ".gpkg"]
        for other in () if candidates else _listed(path):
            if foreign.program_of(other):
                foreign.refuse(other)
        if len(candidates) != 1:
            listed = (
                ", ".join(p.name for p in candidates) or "none (*_net.tntp, link.csv, links.xlsx)"
            )
            raise InputError(f"{path}: expected one network file in the folder, and found {listed}")
        return cls(candidates[0])

    def beside(self, kind: str) -> Path | None:
        """Find the companion of this kind: the one with the same prefix, or else the only one."""
        candidates = [p for p in _named(self.network.parent, kind) if p != self.network]
        prefix = _prefix(self.network, "network")
        prefix = _prefix(self.network, "edges") if prefix is None else prefix
        matching = [p for p in candidates if _prefix(p, kind) == prefix]
        if not matching and kind == "trips" and len(_named(self.network.parent, "network")) <= 1:
            matching = candidates
        if len(matching) > 1 and kind == "trips":
            raise InputError(
                f"{self.network.parent}: {' and '.join(p.name for p in matching)} could each be "
                "the trips; choose with --trips, or with 'file' under [demand]"
            )
        return min(matching, key=lambda p: p.suffix == ".geojson", default=None)

    def nodes(self) -> Path | None:
        """Find the nodes: in the network's own database, or beside it."""
        return (
            self.network if layers.has_layer(self.network, "node table") else self.beside("nodes")
        )

    def further_trips(self, table: Path) -> list[Entry]:
        """Account for the tables of trips beside the one that was found without being named."""
        alone = len(_named(self.network.parent, "network")) <= 1
        return [
            Entry(str(path.parent), "file", path.name, "unexplained")
            for path in _named(self.network.parent, "trips", every=True)
            if path not in (table, self.network)
            and (alone or _prefix(path, "trips") == _prefix(table, "trips"))
        ]

    def trips(self) -> Path:
        """Find the trip table."""
        if layers.has_layer(self.network, "trip table"):
            return self.network
        if table := self.beside("trips"):
            return table
        if self.network.suffix.lower() in WORKBOOKS:
            return self.network
        raise InputError(
            f"{self.network}: no trip table lies beside it (*_trips.tntp, demand.csv, trips.csv); "
            "name one with --trips, or with 'file' under [demand]"
        )


def read_roads(
    source: Any, nodes: Any, spec: NetworkSpec, uses: Sequence[str] | None, time_unit: str | None
) -> Roads:
    """Read the network from `Files`, a frame, a graph or typed rows.

    `nodes` is a path, a frame or None. `uses` are those of the study's classes; with None, any mode
    types of TAPLite's supply them. `time_unit` is that of the study.
    """
    roles = roles_in(spec, columns.LINKS)
    if spec.columns.get("allowed_uses") == "":
        roles = replace(roles, mapped={"modes": ""} | dict(roles.mapped))
    if hasattr(source, "is_directed"):
        source, graph_nodes = _graph_frames(source)
        nodes = graph_nodes if nodes is None else nodes
    elif isinstance(source, Files) and nodes is None:
        nodes = source.nodes()
    node_table = _node_table(nodes, keys_of(spec.nodes, spec))
    can_be_placed = node_table is not None or spec.zones is not None
    if isinstance(source, list):
        table = Table.from_records("the study's links", source, roles)
    elif isinstance(source, Files):
        if tntp.is_tntp(source.network, spec.encoding):
            return tntp.read_network(source.network, node_table, spec, time_unit, uses or ())
        spec = spec.model_copy(update={"sheet": source.part or spec.sheet})
        table = _link_table(read_sheet(source.network, spec, roles), roles, can_be_placed)
    elif hasattr(source, "itertuples"):
        table = _link_table(frame_sheet(source, "the links frame"), roles, can_be_placed)
    else:
        raise InputError(f"a problem is a case, a path, a frame or a graph, not {source!r:.40}")
    if not len(table := table.picked(spec.where)):
        raise InputError(f"{table.source}: no link has all the values that 'where' asks for")
    dialect, companions = recognise(table, spec.columns), Companions()
    if isinstance(source, Files) and aequilibrae.is_project(source.network):
        companions = aequilibrae.read_project(source.network)
    elif isinstance(source, Files) and dialect.is_gmns:
        folder, config = source.network.parent, source.beside("config")
        companions = read_companions(folder, config, spec.encoding, spec.period_hours)
    if (modes := companions.mode_types) and mode_types.can_apply(modes, uses is None):
        uses = modes.words("mode_type")
    else:
        companions.mode_types = None
    companions.uses = tuple(uses or ())
    return build_roads(table, node_table, spec, dialect, companions, time_unit)


def keys_of(stated: Any, network: NetworkSpec) -> TableSpec:
    """Return the keys of a table that [network] names, which by default is saved like its own."""
    keys = stated if isinstance(stated, TableSpec) else TableSpec.model_construct()
    shared = {
        "encoding": keys.encoding or network.encoding,
        "decimal": keys.decimal or network.decimal,
    }
    return keys.model_copy(update=shared)


def _link_table(sheet: Sheet, roles: columns.Columns, can_be_placed: bool) -> Table:
    """Read a sheet as links, and refuse one that holds trips.

    Lines need not name their nodes if nodes or zones `can_be_placed` on them.
    """
    names = list(filter(None, sheet.names(columns.TRIPS)))
    as_trips, as_links = columns.TRIPS.candidates(names), roles.candidates(sheet.names(roles))
    costed = as_links.keys() & {"free_flow_time", "length", "capacity"}
    # With further columns, one of them may be a time under a name that is not known.
    plainly_links = not replace(roles, last_resort={}).missing(names)
    if "trips" in as_trips and not costed and (len(as_trips) == len(names) or not plainly_links):
        raise InputError(f"{sheet.source}: these are trips, not links; are the files swapped?")
    if "geometry" in as_links and not as_links.keys() & {"from", "to"} and can_be_placed:
        roles = replace(roles, required=("geometry",))
    return sheet.table(roles)


def _node_table(source: Any, spec: TableSpec) -> Table | None:
    """Read the nodes from a file or a frame, if any are given."""
    if source is None:
        return None
    is_text = isinstance(source, Path) and source.suffix.lower() in (".tntp", ".txt", ".dat")
    if is_text and not (spec.columns or spec.where or spec.codes):
        return replace(tntp.read_nodes(source, spec), crs=spec.crs)
    return read_table(source, spec, columns.NODES, "nodes")


def _graph_frames(graph: Any) -> tuple[Any, Any]:
    """Turn a NetworkX graph into frames of links and nodes. An undirected edge is two-way."""
    import pandas as pd

    def kept(attributes: dict[str, Any], roles: columns.Columns, *taken: str) -> dict[str, Any]:
        """Drop the attributes that would clash with the roles that the graph itself fills."""
        names = list(attributes)
        by_role = roles.candidates([str(name) for name in names])
        clashing = {names[i] for role in taken for i in by_role.get(role, ())}
        return {name: value for name, value in attributes.items() if name not in clashing}

    def directed(attributes: dict[str, Any]) -> bool:
        # OSMnx's own mark is kept, since it also tells which lanes are shared with the way back.
        from_osmnx = graph.is_directed() and "osmid" in attributes and "reversed" in attributes
        return attributes.get("oneway") is not False if from_osmnx else graph.is_directed()

    links = [
        {"from": tail, "to": head, "directed": directed(attributes)}
        | kept(attributes, columns.LINKS, "from", "to", "directed", "direction")
        for tail, head, attributes in graph.edges(data=True)
    ]
    nodes = [{"node_id": n} | kept(a, columns.NODES, "node_id") for n, a in graph.nodes(data=True)]
    return pd.DataFrame(links), pd.DataFrame(nodes)


def _prefix(path: Path, kind: str) -> str | None:
    """Return what precedes the word for this kind in a file's name, or None without that word."""
    word = re.search(rf"(?:^|[_\-. ])(?:{_NAMES[kind][0]})(?=$|[_\-. \d])", path.stem.lower())
    return path.stem.lower()[: word.start()] if word else None


def _listed(folder: Path) -> list[Path]:
    """List a folder's files, but for hidden ones and those that tools write beside their inputs."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    return [p for p in paths if not re.match(_NO_INPUT, p.name.lower()) and not _is_a_result(p)]


def _named(folder: Path, kind: str, *, every: bool = False) -> list[Path]:
    """List a folder's files of one kind. Unless `every` is set, a bare name wins."""
    paths = [path for path in _listed(folder) if _prefix(path, kind) is not None]
    named = [path for path in paths if path.suffix.lower() in _NAMES[kind][1]]
    if not named and kind != "config":
        named = [path for path in paths if path.suffix.lower() in _OTHER_FORMATS]
        shapefiles = {path.stem for path in named if path.suffix.lower() == ".shp"}
        named = [p for p in named if p.suffix.lower() != ".dbf" or p.stem not in shapefiles]
    # GMNS folders also hold link_tod.csv and the like, so a bare name wins.
    bare = [p for p in named if re.fullmatch(_NAMES[kind][0], p.stem.lower())]
    return named if every else bare or named


def _is_a_result(path: Path) -> bool:
    """Say whether this is a table of links that `--out` wrote among the inputs."""
    if path.stem != "links" or not path.with_name("result.json").exists():
        return False
    with suppress(OSError), path.open("rb") as file:
        return bool(_OUR_COLUMNS.search(file.read(200_000)))
    return False
