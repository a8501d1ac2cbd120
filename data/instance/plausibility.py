"""What traffic shows to be suspect in a problem: short cuts through zones, and wild loads."""

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import counted, warn
from secondbest.data.instance import Instance
from secondbest.data.problem.costs import PowerCost, VolumeDelay
from secondbest.data.problem.demand import ExponentialDemand

# Mean flow over capacity, and travel time over free-flow time, that no real network shows.
_OVERLOAD, _JAM = 3, 20
# Flows that differ from the reference by more than this share, over all links, do not match.
_MATCH = 0.01


def warnings_at(
    problem: Instance, flow: Floats, trips: Floats, *, settled: bool, at_most: Floats | None = None
) -> list[str]:
    """Give the warnings that these flows call for, and return them after those from reading.

    The flows are `settled` if they are the equilibrium without new tolls. If they are not,
    `at_most` may hold the most trips that each pair can make in that equilibrium.
    """
    findings = [_short_cuts(problem, flow, trips), _load(problem, flow)]
    if settled:
        findings += [None if findings[-1] else _jam(problem, flow), _other_flows(problem, flow)]
        findings.append(_lost_trips(problem, trips, "only"))
    elif at_most is not None:
        findings.append(_lost_trips(problem, at_most, "at most"))
    texts = [text for text in findings if text]
    for text in texts:
        warn(text)
    return [*problem.reading.warnings, *texts]


def mean_load(problem: Instance, flow: Floats) -> float | None:
    """Return flow over capacity across the roads, each counted by its free-flow time."""
    cost = problem.network.cost
    if not isinstance(cost, PowerCost):
        return None
    queued = cost.queue_scale > 0 if isinstance(cost, VolumeDelay) else False
    if not (roads := ((cost.power > 1) | queued) & (cost.free > 0)).any():
        return None
    free, capacity = cost.free[roads], cost.capacity[roads]
    # Some files fold the capacity into b, and give 1. It is then where the usual b would put it.
    delay = np.where(cost.delay > 0, cost.delay, 0.15 * cost.free)[roads]
    folded = (0.15 * free / delay) ** (1 / cost.power[roads])
    capacity = np.where(capacity == 1, folded, capacity)
    # Connectors have a capacity that is meant to be out of reach.
    free = free * (capacity <= 20 * np.median(capacity))
    return float(flow[roads] @ free / (capacity @ free))


def _short_cuts(problem: Instance, flow: Floats, trips: Floats) -> str | None:
    """Describe any traffic that passes through zones which look like centroids."""
    flow, trips = problem.by_road(flow), trips * problem.pair_pce * problem.pair_period_weight
    network, nodes = problem.stated_network, len(problem.stated_network.nodes)
    known = (network.node_position.get(str(node)) for node in problem.reading.likely_centroids)
    zones = np.array([node for node in known if node is not None], dtype=int)
    arriving = np.bincount(network.ends[1][: network.roads], flow, nodes)
    through = (arriving - np.bincount(problem.stated.demand.destination, trips, nodes))[zones]
    if not (cut := through > 1e-4 * trips.sum()).any():
        return None
    return (
        f"traffic cuts through {counted(int(cut.sum()), 'zone')} that may be a centroid, most of "
        f"all through node {network.nodes[zones[through.argmax()]]} ({through.max():,.0f} "
        "vehicles); give --close-zones if routes should not pass through zones, or else "
        "--open-zones"
    )


def _load(problem: Instance, flow: Floats) -> str | None:
    """Describe a load that no real network shows."""
    if not problem.reading.sources or (load := mean_load(problem, flow) or 0) < _OVERLOAD:
        return None
    return (
        f"the roads carry {load:,.1f} times their capacity on average; if the trips are of a "
        "longer period than the capacities, set 'period_hours' under [network] or 'scale' "
        "under [demand]"
    )


def _lost_trips(problem: Instance, trips: Floats, how_many: str) -> str | None:
    """Describe the trips that exponential demand loses before any toll.

    It takes a table for the trips at no cost, and users tend to give observed ones.
    """
    sources = problem.reading.sources
    columns = {table.columns["trips"].lower() for table in sources if "trips" in table.columns}
    if not sources or columns == {"ceiling"}:
        return None
    made, listed = (
        np.sum(counts * problem.pair_period_weight) for counts in (trips, problem.demand.trips)
    )
    if not isinstance(problem.demand.curve, ExponentialDemand) or made > (1 - _MATCH) * listed:
        return None
    return (
        f"exponential demand takes the table's {listed:,.0f} trips for those that would be made at "
        f"no cost, so {how_many} {made:,.0f} are made without new tolls; if they were observed, "
        "multiply each by exp(decay · its cost today). Name the column 'ceiling' to say that it "
        "holds the trips at no cost"
    )


def _jam(problem: Instance, flow: Floats) -> str | None:
    """Describe travel times that no real network shows."""
    network = problem.network
    if not problem.reading.sources or mean_load(problem, flow) is None:
        return None
    spent, free = flow * network.times(flow), flow @ network.free_times
    if not spent.sum() > _JAM * free > 0:
        return None
    return (
        f"trips take {spent.sum() / free:,.0f} times their free-flow time, most of all on "
        f"{network.describe(int(spent.argmax()))}; check its capacity, and 'period_hours'"
    )


def _other_flows(problem: Instance, flow: Floats) -> str | None:
    """Describe how the flows differ from those that came with the network, and why."""
    network, demand = problem.network, problem.demand
    if (
        (reference := problem.reading.reference) is None
        or problem.elastic
        or problem.period_index.stated
    ):
        return None
    theirs = np.array([reference.flows.get(str(link), np.nan) for link in network.links])
    given = ~np.isnan(theirs)
    if not theirs[given].any():
        return None
    if (off := abs(flow - theirs)[given].sum() / theirs[given].sum()) <= _MATCH:
        return None
    finding = f"the flows without new tolls differ by {off:.1%} from those in {reference.name}"
    if not given[: network.roads].all():
        return f"{finding}, which covers only some links, as counts do"
    if network.junction is not None or problem.classes:
        return finding
    theirs = np.nan_to_num(theirs)
    cost = network.times(theirs) + problem.charge(problem.fixed_tolls)
    least = sum(
        network.distances(cost, origin)[demand.destination[pairs]] @ demand.trips[pairs]
        for origin, pairs in demand.by_origin.items()
    )
    if abs(gap := 1 - least / (cost @ theirs)) < 1e-6:
        return None
    if gap < 0:
        return f"{finding}, which cannot carry these trips: they come from other zones or trips"
    return (
        f"{finding}, which are not an equilibrium of this network (their relative gap is "
        f"{gap:.1e}): they are counts, or come from other times, zones or trips, or from an "
        "unfinished run"
    )
