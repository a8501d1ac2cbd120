"""The road network: who connects to whom, who may pass, and how long it takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from secondbest.data import limits
from secondbest.data.arrays import Flags, Floats, Ints, freeze, one_each, require_amounts
from secondbest.data.errors import InputError
from secondbest.data.labels import Label, key, labels, unused_labels
from secondbest.data.problem import symbols
from secondbest.data.problem.costs import Cost, PowerCost

ANYONE = -1
NO_ONE = -2


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """The roads, in the order of the input.

    Attributes:
        nodes: Their ids.
        links: Their ids.
        tail: By link, the position in `nodes` where it starts.
        head: Where it ends.
        cost: Each link's time as a function of its own flow.
        interactions: A sparse matrix, whose product with the flows is added to the times.
        length: By link, if all are known.
        surcharge: By link, time that drivers weigh, and that is no part of travel time.
        closed: By link, whether nobody may use it.
        zone_of: By node, the position of the zone whose trips alone may pass it, or −1.
        coordinates: By node, x and y.
        geographic: Whether those are longitude and latitude.
        connectors: So many links at the end tie zones to their nodes, or stand for turns. They are
            never reported.
        junction: Where turns split a node, this leads from each part to the user's node.

    Examples:
        >>> cost = sb.PowerCost.affine(free=[0, 2], slope=[1, 1])
        >>> sb.Network(("A", "B"), ("bridge", "ford"), tail=[0, 0], head=[1, 1], cost=cost)
        Network(2 nodes, 2 links)
    """

    nodes: tuple[Label, ...]
    links: tuple[Label, ...]
    tail: Ints
    head: Ints
    cost: Cost
    interactions: sparse.csr_array | None = None
    length: Floats | None = None
    surcharge: Floats = field(default_factory=lambda: np.array(0.0))
    closed: Flags = field(default_factory=lambda: np.array(False))
    zone_of: Ints = field(default_factory=lambda: np.array(ANYONE))
    coordinates: Floats | None = None
    geographic: bool = False
    connectors: int = 0
    junction: Ints | None = field(default=None, metadata={"optional": True})

    def __post_init__(self) -> None:
        size = len(self.links)
        limits.require_within(size, limits.LINKS, "links", "cut the network to the study area")
        object.__setattr__(self, "nodes", labels(self.nodes))
        object.__setattr__(self, "links", labels(self.links))
        if len(self.link_position) < size or len(self.node_position) < len(self.nodes):
            raise InputError("link ids and node ids must be unique")
        for name in ("tail", "head"):
            freeze(self, name, one_each(getattr(self, name), size, name), np.int32)
            if not np.isin(getattr(self, name), np.arange(len(self.nodes))).all():
                raise InputError(f"{name} must hold positions in the list of nodes")
        freeze(self, "closed", one_each(self.closed, size, "closed"), bool)
        freeze(self, "zone_of", one_each(self.zone_of, len(self.nodes), "zone_of"), np.int32)
        freeze(self, "surcharge", one_each(self.surcharge, size, "surcharge"))
        if self.length is not None:
            freeze(self, "length", one_each(self.length, size, "length"))
            require_amounts(self.length, "length", self.describe)
        if self.coordinates is not None:
            freeze(self, "coordinates", self.coordinates)
        if self.junction is not None:
            freeze(self, "junction", one_each(self.junction, len(self.nodes), "junction"), np.int32)
        if self.interactions is not None:
            matrix = sparse.csr_array(self.interactions, dtype=float, copy=True)
            if matrix.shape != (size, size):
                raise InputError(f"interactions must be a {size} by {size} matrix")
            require_amounts(matrix.data, "an interaction")
            matrix.eliminate_zeros()
            object.__setattr__(self, "interactions", matrix if matrix.nnz else None)
        self._check_cost()

    def __repr__(self) -> str:
        return f"Network({len(self.nodes)} nodes, {self.roads} links)"

    @property
    def size(self) -> int:
        """The number of links, with the hidden ones."""
        return len(self.links)

    @property
    def roads(self) -> int:
        """How many links are the user's own."""
        return self.size - self.connectors

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """`tail` and `head` in the user's own nodes."""
        if self.junction is None:
            return self.tail, self.head
        return self.junction[self.tail], self.junction[self.head]

    @property
    def road_nodes(self) -> Ints:
        """The user's nodes that have links."""
        return np.union1d(*(end[: self.roads] for end in self.ends))

    @cached_property
    def link_position(self) -> dict[str, int]:
        """Each link's position, by the text of its id."""
        return {key(label): a for a, label in enumerate(self.links)}

    @cached_property
    def node_position(self) -> dict[str, int]:
        """Each node's position, by the text of its id."""
        return {key(label): i for i, label in enumerate(self.nodes)}

    @cached_property
    def only_from(self) -> Ints:
        """Per link, the one origin whose trips may use it, or ANYONE, or NO_ONE."""
        return self._reserved(self.tail, self.head)

    @cached_property
    def only_to(self) -> Ints:
        """The same rule, stated by destination."""
        return self._reserved(self.head, self.tail)

    @cached_property
    def dead_ends(self) -> Flags:
        """The nodes with one link in and one out, both to the same neighbour."""
        nodes = len(self.nodes)
        single = np.bincount(self.tail, minlength=nodes) == 1
        single &= np.bincount(self.head, minlength=nodes) == 1
        source, target = np.full(nodes, -1), np.full(nodes, -2)
        source[self.head], target[self.tail] = self.tail, self.head
        return single & (source == target)

    @cached_property
    def ledgers(self) -> Flags:
        """The hidden loops on which charges by the trip are counted. Only an instance has any."""
        return (self.tail == self.head) & (np.arange(self.size) >= self.roads) & ~self.closed

    @cached_property
    def free_times(self) -> Floats:
        """By link, the time on an empty road."""
        return self.times(np.zeros(self.size))

    @cached_property
    def flat_when_empty(self) -> Flags:
        """The links whose time rises with flow, but at first with no slope."""
        slight, more = (self.cost.slope(np.full(self.size, flow)) for flow in (1e-9, 1.0))
        return self.cost.rising(self.size) & (slight < 0.5 * more)

    def describe(self, link: int) -> str:
        """Name a link for a message, by its id and its ends."""
        tail, head = (self.nodes[end[link]] for end in self.ends)
        return f"link {self.links[link]} ({tail}:{head})"

    def place(self, node: int) -> Label:
        """Return the id by which the user knows a node. A centroid of ours goes by its zone's."""
        tail, head = self.ends
        ties = np.flatnonzero(tail[self.roads :] == node)
        added = ties.size and self.zone_of[node] == node and node not in tail[: self.roads]
        return self.nodes[head[self.roads + ties[0]] if added else node]

    def extended(self, nodes: int, tail: Ints, head: Ints, times: Floats, kind: str) -> "Network":
        """Return a copy with so many more open nodes, and hidden links of constant `times`."""
        assert isinstance(self.cost, PowerCost)
        count, none, points = len(self.nodes), np.zeros(tail.size), self.coordinates
        junction = self.junction
        return replace(
            self,
            nodes=(*self.nodes, *unused_labels(self.nodes, nodes, kind)),
            links=(*self.links, *unused_labels(self.links, tail.size, kind)),
            tail=np.append(self.tail, tail),
            head=np.append(self.head, head),
            cost=self.cost.extended(times),
            length=None if self.length is None else np.append(self.length, none),
            surcharge=np.append(self.surcharge, none),
            closed=np.append(self.closed, none),
            zone_of=np.append(self.zone_of, np.full(nodes, ANYONE)),
            coordinates=None
            if points is None
            else np.vstack([points, np.full((nodes, 2), np.nan)]),
            connectors=self.connectors + tail.size,
            junction=None if junction is None else np.append(junction, count + np.arange(nodes)),
        )

    def times(self, flow: Floats) -> Floats:
        """Return each link's travel time at these flows."""
        separable = self.cost.time(flow) + np.zeros(self.size)
        return separable if self.interactions is None else separable + self.interactions @ flow

    def time_of(self, link: int, flow: list[Any]) -> Any:
        """Return one link's time, from a list of Pyomo variables in link order."""
        time = symbols.formula(self.cost.time, flow[link], link)
        if self.interactions is None:
            return time
        row = self.interactions[[link]]
        return time + sum(float(s) * flow[b] for b, s in zip(row.indices, row.data, strict=True))

    def jacobian(self, flow: Floats) -> sparse.csr_array:
        """Return the derivatives of the links' times in their flows."""
        diagonal = sparse.diags_array(self.cost.slope(flow), format="csr")
        return diagonal if self.interactions is None else diagonal + self.interactions

    def externality(
        self, flow: Floats, weights: Floats | float = 1.0, vehicles: Floats | None = None
    ) -> Floats:
        """Return the weighted delay that one more car on each link causes to all `vehicles`.

        By default those are the flow itself.
        """
        delayed = weights * (flow if vehicles is None else vehicles)
        separable = self.cost.slope(flow) * delayed
        return separable if self.interactions is None else separable + self.interactions.T @ delayed

    def without(self, links: Sequence[int]) -> "Network":
        """Return a copy with these links closed too."""
        return (
            replace(self, closed=self.closed | np.isin(np.arange(self.size), links))
            if links
            else self
        )

    def usable(self, node: int, *, towards: bool = False) -> Flags:
        """Mark the links that are open to trips from `node`, or to it."""
        rule = self.only_to if towards else self.only_from
        return (rule == ANYONE) | (rule == node)

    def distances(self, cost: Floats, node: int, *, towards: bool = False) -> Floats:
        """Find the least cost from `node` to every node, or from every node to it."""
        links = np.flatnonzero(self.usable(node, towards=towards))
        start, end = (self.head, self.tail) if towards else (self.tail, self.head)
        return sparse.csgraph.dijkstra(
            self.graph(start[links], end[links], cost[links]), indices=node
        )

    def graph(self, start: Ints, end: Ints, weight: Floats) -> sparse.csr_array:
        """Build a SciPy graph, by rows so that parallel links and zero weights survive."""
        order = np.argsort(start, kind="stable")
        nodes = len(self.nodes)
        rows = np.searchsorted(start[order], np.arange(nodes + 1)).astype(np.int32)
        return sparse.csr_array((weight[order], end[order], rows), shape=(nodes, nodes))

    def _reserved(self, near: Ints, far: Ints) -> Ints:
        """Find by link the one zone that may use it, from the zone of its `near` end."""
        zone = self.zone_of[near]
        # A link between a closed node and its own zone's centroid is part of that zone.
        rule = np.where(zone == far, ANYONE, zone)
        return np.where(self.closed | (near == far), NO_ONE, rule).astype(np.int32)

    def _check_cost(self) -> None:
        """Refuse a cost function that does not fit the links, or gives a negative time."""
        if isinstance(self.cost, PowerCost):
            one_each(self.cost.free, self.size, "the cost function")
        if self.interactions is not None:
            what, way_out = (
                "links with interactions",
                "without interactions between links, much larger networks can be solved",
            )
            limits.require_within(self.size, limits.INTERACTING_LINKS, what, way_out)
        free = self.free_times
        require_amounts(free, "free-flow time", self.describe)
        require_amounts(free + self.surcharge, "free-flow time plus surcharge", self.describe)


def without_turns(network: Network) -> Network:
    """Return the network with every turn allowed and free again."""
    if network.junction is None:
        return network
    split = network.junction[network.junction != np.arange(len(network.nodes))]
    zone_of = network.zone_of.copy()
    zone_of[split] = ANYONE
    tail, head = network.ends
    return replace(network, tail=tail, head=head, zone_of=zone_of, junction=None)
