"""The usual names of columns, and how a header is matched against them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from secondbest.data.errors import InputError, suggestion


def plain(name: str) -> str:
    """A column name without its case, punctuation or unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.lower())


@dataclass(frozen=True)
class Columns:
    """Each role's other usual names, the roles that a table must have, and the user's names."""

    kind: str
    names: Mapping[str, str]
    required: tuple[str, ...]
    mapped: Mapping[str, str] = field(default_factory=dict)

    def mapping(self, mapped: Mapping[str, str]) -> "Columns":
        for role in mapped.keys() - self.names.keys():
            hint = suggestion(role, self.names) or f"; the roles are {', '.join(self.names)}"
            raise InputError(f"'{role}' in 'columns' is no column of a {self.kind}{hint}")
        return replace(self, mapped=mapped)

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """The positions in `header` that could play each role."""
        names = [plain(name) for name in header]
        if {"a", "b"} <= set(names) and not set(names) & self._usual("from"):
            # In tables of A and B nodes, the first B is no BPR coefficient.
            names[names.index("a")], names[names.index("b")] = "anode", "bnode"
        found = {}
        for role, name in self.mapped.items():
            exact = [i for i, given in enumerate(header) if given.strip() == name.strip()]
            found[role] = exact or [
                i for i, given in enumerate(header) if plain(given) == plain(name)
            ]
        taken = {i for positions in found.values() for i in positions}
        free = [(i, name) for i, name in enumerate(names) if i not in taken]
        for role in self.names:
            if role not in found:
                own, usual = [i for i, name in free if name == plain(role)], self._usual(role)
                found[role] = own or [i for i, name in free if name in usual]
        return {role: positions for role, positions in found.items() if positions}

    def missing(self, header: Sequence[str]) -> list[str]:
        found = self.candidates(header)
        return [role for role in (*self.required, *self.mapped) if role not in found]

    def locate(self, header: Sequence[str], where: str) -> dict[str, int]:
        """Each role's position, or an error that says what is missing or ambiguous."""
        for role in self.missing(header):
            name = self.mapped.get(role, role)
            raise InputError(
                f"{where}: a {self.kind} needs a column '{name}', and the header has "
                f"{', '.join(filter(None, header))[:200] or 'nothing'}; "
                f'name it in the study with columns = {{ {role} = "..." }}'
            )
        found = self.candidates(header)
        for role, positions in found.items():
            if len(positions) > 1:
                names = " and ".join(f"'{header[i]}'" for i in positions)
                raise InputError(
                    f"{where}: {names} could each be the column '{role}'; "
                    "rename one, or choose in the study's 'columns'"
                )
        return {role: positions[0] for role, positions in found.items()}

    def _usual(self, role: str) -> set[str]:
        return {plain(role), *self.names.get(role, "").split()}


LINKS = Columns(
    "link table",
    {
        "id": "linkid link linkno edgeid",
        "from": "fromnode fromnodeid fromid initnode tail tailnode anode source start startnode u",
        "to": "tonode tonodeid toid termnode head headnode bnode target end endnode v",
        "free_flow_time": "fftt fft fftime ftime t0 time traveltime freeflowtraveltime",
        "capacity": "cap totalcapacity",
        "b": "alpha bpralpha",
        "power": "beta bprbeta",
        "slope": "",
        "length": "distance dist",
        "speed": "freespeed freeflowspeed ffspeed speedlimit",
        "toll": "",
        "directed": "oneway",
    },
    ("from", "to"),
)
GMNS_LINKS = Columns(
    "GMNS link table",
    {
        "link_id": "",
        "from_node_id": "",
        "to_node_id": "",
        "directed": "",
        "length": "",
        "free_speed": "",
        "capacity": "",
        "lanes": "",
        "toll": "vdftoll vdftoll1",
        "allowed_uses": "",
        "vdf_fftt": "vdffftt1",
        "vdf_cap": "vdfcap1",
        "vdf_alpha": "vdfalpha1",
        "vdf_beta": "vdfbeta1",
    },
    ("link_id", "from_node_id", "to_node_id"),
)
GMNS_CONFIG = Columns("GMNS config table", {"long_length": "", "speed": "", "crs": ""}, ())
NODES = Columns(
    "node table",
    {
        "node_id": "node id n",
        "zone_id": "zone",
        "x": "xcoord lon long longitude",
        "y": "ycoord lat latitude",
    },
    ("node_id",),
)
TRIPS = Columns(
    "trip table",
    {
        "from": "origin o orig ozoneid ozone fromzone fromzoneid originzone originid source",
        "to": "destination d dest dzoneid dzone tozone tozoneid destinationzone "
        "destinationid target",
        "trips": "demand volume flow od value vehicles",
        "intercept": "",
        "slope": "",
        "decay": "",
    },
    ("from", "to"),
)
