"""A record of how a problem was read. It explains the problem, and is no part of it."""

from dataclasses import dataclass, field
from typing import Literal

from secondbest.data.arrays import Flags, Floats
from secondbest.data.labels import Label
from secondbest.data.problem.unit_names import MILE


@dataclass(frozen=True)
class Source:
    """One table that was read. By role, `columns` has its header, and `units` any unit."""

    kind: str
    name: str
    format: str
    rows: int
    columns: dict[str, str]
    units: dict[str, str]
    unused: list[str]


Kind = Literal["column", "rows", "matrix", "sheet", "layer", "file", "key"]
Status = Literal["used", "ignored", "descriptive", "constant", "unexplained"]


@dataclass(frozen=True)
class Entry:
    """One thing that an input holds, such as a column of a file, and what became of it."""

    place: str
    kind: Kind
    name: str
    status: Status


@dataclass(frozen=True)
class Reference:
    """Flows that came with the network, by link id, and where they stand."""

    name: str
    flows: dict[str, float]


@dataclass(frozen=True)
class LinkFacts:
    """What the link file says beyond the traffic, by which links can be chosen.

    `columns` has each column's cells under its plain header, and under the role that it plays. A
    speed in `speed_unit` is `speed_factor` · length / time. `given` has the file's columns by their
    own headers, and `shapes` each link's geometry as well-known text, in the system `crs`.
    `kilometres` are the links' lengths, if it is known that the file has them in `length_unit`.
    """

    columns: dict[str, list[str]] = field(default_factory=dict, repr=False)
    connectors: tuple[int, ...] = field(default=(), repr=False)
    speed_factor: float = 60.0
    speed_unit: str = "units of length per hour"
    given: dict[str, list[str]] = field(default_factory=dict, repr=False)
    shapes: list[str] | None = field(default=None, repr=False)
    crs: str | None = None
    length_unit: str | None = None
    kilometres: Floats | None = field(default=None, repr=False, compare=False)

    @property
    def distance_unit(self) -> tuple[str, float]:
        """The unit in which distances are shown, with its length in kilometres."""
        return ("mi", MILE) if self.speed_unit == "mph" else ("km", 1.0)


@dataclass(frozen=True, eq=False)
class Counts:
    """The vehicles that were counted on each link, or NaN, in so many `hours`.

    They are those of one run of the `period`, or without one those of all the study's trips.
    """

    period: str | None
    vehicles: Floats
    hours: float


@dataclass(frozen=True, eq=False)
class Cordon:
    """An area that a price is for: the `rings` of its outline, and by link where that lies."""

    name: str
    rings: list[Floats]
    into: Flags
    within: Flags
    around: Flags


@dataclass(frozen=True)
class Reading:
    """The tables that a problem came from, and what was noticed in them.

    `warnings` could change the answer. `likely_centroids` are open zones that look like one.
    """

    sources: tuple[Source, ...] = ()
    warnings: tuple[str, ...] = ()
    likely_centroids: tuple[Label, ...] = ()
    reference: Reference | None = None
    links: LinkFacts = field(default_factory=LinkFacts)
    description: str = ""
    account: tuple[Entry, ...] = field(default=(), repr=False)
    counts: tuple[Counts, ...] = field(default=(), repr=False)
    cordons: tuple[Cordon, ...] = field(default=(), repr=False)
