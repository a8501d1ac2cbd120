"""The usual names of columns, and how a header is matched against them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from secondbest.data.errors import InputError, suggestion
from secondbest.data.labels import plain

_UNIT_WORDS = re.compile(
    r"in|per|k?m|(kilo)?met(er|re)s?|mi|miles?|ft|feet|kph|kmh|kmph|mph|mps|fps|"
    r"s|secs?|seconds|mins?|minutes|h|hrs?|hours?|day|veh|vph|vpd|vphpl|pc[eu]s?|lane|ln|cents"
)
_DIRECTION = "{direction}"
# The words for the way ahead and the way back. A shapefile cuts capacity_ab down to capacity_a.
_WAYS = (
    ("ab", "ba"),
    ("ft", "tf"),
    ("forward", "backward"),
    ("forward", "reverse"),
    ("fwd", "bwd"),
    ("fwd", "rev"),
    ("a", "b"),
)
_GEOMETRY = "wkt geom thegeom"


@lru_cache(maxsize=4096)
def split(name: str) -> tuple[str, str, str]:
    """Split a header into its plain stem, its unit, and "ab" or "ba" if it is for one way.

    The unit is in brackets or in last words: `speed (km/h)`, `length_km`, `capacity..veh.h.`.
    """
    bracketed = " ".join(re.findall(r"[(\[](.*?)[)\]]", name))
    name = re.sub(r"^(AB|BA)(?=[A-Z][a-z])|(?<=[a-z])(AB|BA)$", r" \g<0> ", name)
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", "", name.lower()))
    way = next((word for word in words[:1] + words[1:][-1:] if word in ("ab", "ba")), "")
    words = [word for word in words if word != way]
    stem = len(words)
    while stem > 1 and _UNIT_WORDS.fullmatch(words[stem - 1]):
        stem -= 1
    unit = bracketed or " ".join(words[stem:]).removeprefix("in ")
    return "".join(words[:stem]), unit.strip(), way


@dataclass(frozen=True)
class Columns:
    """Each role's other usual names, the roles that a table must have, and the user's names.

    `synonyms` are further names of roles, and `last_resort` names that count only if no other is
    there. A role that is mapped to "" is not read. `adoptable` columns count only beside others.
    A role in `by_request` is read only if it is mapped. `picking` columns choose among the rows.
    """

    kind: str
    names: Mapping[str, str]
    required: tuple[str, ...]
    synonyms: Mapping[str, str] = field(default_factory=dict)
    last_resort: Mapping[str, str] = field(default_factory=dict)
    mapped: Mapping[str, str] = field(default_factory=dict)
    adoptable: tuple[str, ...] = ()
    by_request: tuple[str, ...] = ()
    picking: tuple[str, ...] = ()

    def mapping(self, mapped: Mapping[str, str]) -> "Columns":
        """Return a copy with the user's names for some roles."""
        mapped = {self.synonyms.get(role, role): name for role, name in mapped.items()}
        if unknown := mapped.keys() - self.names.keys():
            role = min(unknown)
            hint = suggestion(role, self.names) or f"; the roles are {', '.join(self.names)}"
            raise InputError(f"'{role}' in 'columns' is not a column of a {self.kind}{hint}")
        return replace(self, mapped=mapped)

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Find the positions in `header` that could play each role."""
        names = [plain(name) for name in header]
        if {"a", "b"} <= set(names) and not set(names) & self._usual("from"):
            # In tables of A and B nodes, the first B is no BPR coefficient.
            names[names.index("a")], names[names.index("b")] = "anode", "bnode"
        by_role = {}
        for role, name in self.mapped.items():
            name = _way_ahead(name, header)
            exact = [i for i, given in enumerate(header) if given.strip() == name.strip()]
            loose = [i for i, given in enumerate(header) if plain(given) == plain(name)]
            by_role[role] = (exact or loose) if name else []
        taken = {i for positions in by_role.values() for i in positions}
        free = [(i, name, split(header[i])) for i, name in enumerate(names) if i not in taken]
        for role in self.names:
            if role not in by_role and role not in self.by_request:
                usual = self._usual(role)
                synonyms = [plain(other) for other, meant in self.synonyms.items() if meant == role]
                by_role[role] = (
                    [i for i, name, _ in free if name == plain(role)]
                    or [i for i, name, _ in free if name in synonyms]
                    or [i for i, name, _ in free if name in usual]
                    or [i for i, _, (stem, _, way) in free if way != "ba" and _long(stem) in usual]
                    or [i for i, name, _ in free if name in self.last_resort.get(role, "").split()]
                )
        return {role: positions for role, positions in by_role.items() if positions}

    def missing(self, header: Sequence[str]) -> list[str]:
        """List the required and the mapped roles that no column plays."""
        by_role, named = (
            self.candidates(header),
            [role for role in self.mapped if self.mapped[role]],
        )
        return [role for role in (*self.required, *named) if role not in by_role]

    def locate(self, header: Sequence[str], where: str) -> dict[str, list[int]]:
        """Return the `candidates`, or raise an error that says what is missing."""
        if missing := self.missing(header):
            role = missing[0]
            raise InputError(
                f"{where}: a {self.kind} needs a column '{self.mapped.get(role) or role}', and "
                f"the header has {', '.join(filter(None, header))[:200] or 'nothing'}; "
                f'name it in the study with columns = {{ {role} = "..." }}'
            )
        return self.candidates(header)

    def _usual(self, role: str) -> set[str]:
        """Return the usual names of a role."""
        return {plain(role), *self.names.get(role, "").split()}


def way_back(header: str, pattern: str, others: Iterable[str]) -> str | None:
    """Find among `others` the column that holds for the way back what `header` does ahead.

    `pattern` is the name that the user gave the column, which may contain {direction}.
    """
    by_name = {plain(other): other for other in others}
    name = plain(header)
    if _DIRECTION in pattern:
        names = [
            plain(pattern.replace(_DIRECTION, back))
            for ahead, back in _WAYS
            if plain(pattern.replace(_DIRECTION, ahead)) == name
        ]
    else:
        names = [f"{name[: ab.start()]}ba{name[ab.end() :]}" for ab in re.finditer("ab", name)]
        stem, unit, way = split(header)
        names += [n for n, other in by_name.items() if way and split(other) == (stem, unit, "ba")]
    twin = next((by_name[name] for name in names if name in by_name), None)
    if twin is None and _DIRECTION in pattern:
        raise InputError(f"'{header}' has no column for the way back, as '{pattern}' asks")
    return twin


def _way_ahead(name: str, header: Sequence[str]) -> str:
    """Put in the place of {direction} the word by which a header marks the way ahead."""
    if _DIRECTION not in name:
        return name
    spellings = (name.replace(_DIRECTION, ahead) for ahead, _ in _WAYS)
    return next((each for each in spellings if plain(each) in map(plain, header)), name)


def _long(stem: str) -> str:
    """Drop a stem of one letter, since `v_mph` is too weak a hint."""
    return stem if len(stem) > 1 else ""


LINKS = Columns(
    "link table",
    {
        "id": "linkid link linkno edgeid",
        "from": "fromnode fromnodeid fromnodeno fromid initnode tail tailnode anode source start "
        "startnode u",
        "to": "tonode tonodeid tonodeno toid termnode head headnode bnode target end endnode v",
        "free_flow_time": "fftt fft fftime ftime t0 time traveltime freeflowtraveltime freeflow",
        "capacity": "cap totalcapacity lanecapacity capprt",
        "b": "alpha bpralpha",
        "power": "beta bprbeta",
        "slope": "",
        "vdf": "vdftype vdffunction",
        "preload": "vdfpreload vdfpreload1 preloadflow preloadvolume",
        "length": "distance dist",
        "speed": "freespeed freeflowspeed ffspeed speedlimit v0prt",
        "toll": "vdftoll vdftoll1 vdftollauto tollauto tollsov",
        "directed": "oneway",
        "direction": "",
        "lanes": "numlanes nlanes numberoflanes permlanes",
        "link_type": "typeno",
        "allowed_uses": "alloweduse allowedus",
        "modes": "",
        "closed": "",
        "count": "",
        "geometry": _GEOMETRY,
        "vdf_fftt": "vdffftt1",
        "vdf_cap": "vdfcap1",
        "vdf_alpha": "vdfalpha1",
        "vdf_beta": "vdfbeta1",
        "vdf_plf": "vdfplf1 vdfpeakloadfactor",
    },
    ("from", "to"),
    {"link_id": "id", "from_node_id": "from", "to_node_id": "to", "free_speed": "speed"},
    last_resort={"from": "origin orig", "to": "destination dest"},
    adoptable=("alpha", "tau", "name"),
    by_request=("closed",),
)
GMNS_CONFIG = Columns(
    "GMNS config table", {"long_length": "", "short_length": "", "speed": "", "crs": ""}, ()
)
NODES = Columns(
    "node table",
    {
        "node_id": "node id n osmid",
        "zone_id": "zone",
        "x": "xcoord lon long longitude",
        "y": "ycoord lat latitude",
        "node_type": "",
        "is_centroid": "centroid iscentroi",
        "geometry": _GEOMETRY,
    },
    ("node_id",),
)
ZONES = Columns(
    "zone table",
    {
        "zone_id": "zone zoneno taz tazid",
        "x": NODES.names["x"],
        "y": NODES.names["y"],
        "geometry": _GEOMETRY,
    },
    ("zone_id",),
    last_resort={"zone_id": "id no"},
)
TRIPS = Columns(
    "trip table",
    {
        "from": "origin o orig ozoneid ozone fromzone fromzoneid originzone originid source "
        "initnode fromnode fromnodeid onodeid originnode origtaz origintaz otaz fromtaz",
        "to": "destination d dest dzoneid dzone tozone tozoneid destinationzone "
        "destinationid target termnode tonode tonodeid dnodeid destinationnode desttaz "
        "destinationtaz dtaz totaz",
        "trips": "demand volume flow od value vehicles",
        "intercept": "",
        "slope": "",
        "decay": "",
        "car_share": "",
    },
    ("from", "to"),
    last_resort={"trips": "total totaltrips totalvolume totaldemand count ceiling"},
)
