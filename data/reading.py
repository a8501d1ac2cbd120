"""A record of how a problem was read. It explains the problem, and is no part of it."""

from dataclasses import dataclass

from secondbest.data.labels import Label


@dataclass(frozen=True)
class Source:
    """One table. By role, `columns` has the header that played it, and `units` any unit."""

    kind: str
    name: str
    format: str
    rows: int
    columns: dict[str, str]
    units: dict[str, str]
    unused: list[str]


@dataclass(frozen=True)
class Reference:
    """Flows that came with the network, by link id, and where they stand."""

    name: str
    flows: dict[str, float]


@dataclass(frozen=True)
class Reading:
    """`warnings` could change the answer. `likely_centroids` are open zones that look like one."""

    sources: tuple[Source, ...] = ()
    warnings: tuple[str, ...] = ()
    likely_centroids: tuple[Label, ...] = ()
    reference: Reference | None = None
