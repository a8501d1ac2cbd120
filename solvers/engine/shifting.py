"""Equilibrium on the known paths for power costs: Newton shifts of flow, pair after pair."""

import numpy as np

from secondbest.data.arrays import Floats, Ints
from secondbest.data.costs import PowerCost
from secondbest.solvers.engine.compiled import Choices, Indices, Paths, inline, kernel

# The columns of the link table. A link's row fills one cache line.
FLOW, COST, SLOPE, BASE, DELAY, SCALE, POWER, ANCHOR = range(8)
# Within this share of the flow at which it was last computed, a cost follows its tangent.
_TANGENT_RANGE = 0.02
_FULL_PASS_EVERY = 8


def link_table(cost: PowerCost, charge: Floats, altruism: float, weights: Floats | float) -> Floats:
    table, own = np.zeros((charge.size, 8)), 1 + altruism * (weights - 1)
    table[:, BASE] = own * cost.free + charge
    table[:, DELAY] = cost.delay * (own + altruism * weights * cost.power)
    table[:, SCALE], table[:, POWER] = 1 / cost.capacity, cost.power
    return table


@kernel
def set_flows(table: Floats, flow: Floats) -> Floats:
    """Put flows in the table, and return their costs."""
    cost = np.empty(flow.size)
    for link in range(flow.size):
        table[link, FLOW] = flow[link]
        _compute(table, link)
        cost[link] = table[link, COST]
    return cost


@kernel
def shift_flows(
    table: Floats,
    paths: Paths,
    choices: Choices,
    level: Floats,
    response: Floats,
    target: float,
    passes: int,
) -> int:
    """Sweep the choices until their excess cost is under `target`. Returns the passes made.

    Pair k wants level[k] − response[k] · cost trips.
    """
    pair, first, path, start, links = choices
    flow, discount = np.empty(path.size), np.empty(path.size)
    for i in range(path.size):
        flow[i], discount[i] = paths.flow[path[i]], paths.discount[path[i]]
    on_best = np.full(len(table), -1, np.int64)
    active, excess = np.arange(pair.size), np.zeros(pair.size)
    count, made = pair.size, 0
    while made < passes:
        total = 0.0
        for n in range(count):
            c = active[n]
            excess[c] = _shift_pair(
                table, start, links, first[c], first[c + 1], flow, discount, on_best
            )
            if response[pair[c]] > 0:
                options, k = range(first[c], first[c + 1]), pair[c]
                excess[c] += _shift_demand(
                    table, start, links, options, flow, level[k], response[k]
                )
            total += excess[c]
        made += 1
        if count == pair.size:
            for link in range(len(table)):
                if table[link, FLOW] != table[link, ANCHOR]:
                    _compute(table, link)
            if total <= target:
                break
        # Most of the excess sits in few pairs, so most passes visit only those.
        everyone = made % _FULL_PASS_EVERY == 0 or total <= target * 0.5
        floor = 0.1 * total / pair.size
        count = 0
        for c in range(pair.size):
            active[count] = c
            count += everyone or excess[c] > floor
    for i in range(path.size):
        paths.flow[path[i]] = flow[i]
    return made


@inline
def _shift_pair(
    table: Floats,
    start: Ints,
    links: Indices,
    low: int,
    high: int,
    flow: Floats,
    discount: Floats,
    on_best: Ints,
) -> float:
    if high - low < 2:
        return 0.0
    if high - low == 2:
        # The two options share no link, so nothing needs marking.
        cost_a, slope_a = _totals(table, links, start[low], start[low + 1])
        cost_b, slope_b = _totals(table, links, start[low + 1], start[high])
        saving = cost_a - discount[low] - cost_b + discount[low + 1]
        dear, best = (low, low + 1) if saving > 0 else (low + 1, low)
        excess = abs(saving) * flow[dear]
        if excess > 0:
            step = min(flow[dear], abs(saving) / (slope_a + slope_b))
            flow[dear] -= step
            flow[best] += step
            _add(table, links, start[dear], start[dear + 1], -step)
            _add(table, links, start[best], start[best + 1], step)
        return excess
    best, least = low, np.inf
    for option in range(low, high):
        cost = _totals(table, links, start[option], start[option + 1])[0] - discount[option]
        if cost < least:
            best, least = option, cost
    excess = 0.0
    for option in range(low, high):
        if option == best or flow[option] == 0:
            continue
        saving, curvature = discount[best] - discount[option], 0.0
        for i in range(np.uint64(start[best]), np.uint64(start[best + 1])):
            on_best[links[i]] = best
            saving -= table[links[i], COST]
            curvature += table[links[i], SLOPE]
        for i in range(np.uint64(start[option]), np.uint64(start[option + 1])):
            link = links[i]
            saving += table[link, COST]
            curvature += -table[link, SLOPE] if on_best[link] == best else table[link, SLOPE]
        if saving > 0:
            excess += saving * flow[option]
            step = min(flow[option], saving / max(curvature, 0.0))
            flow[option] -= step
            flow[best] += step
            _add(table, links, start[option], start[option + 1], -step)
            _add(table, links, start[best], start[best + 1], step)
    return excess


@inline
def _shift_demand(
    table: Floats,
    start: Ints,
    links: Indices,
    options: range,
    flow: Floats,
    level: float,
    response: float,
) -> float:
    trips, excess = 0.0, 0.0
    for option in options:
        trips += flow[option]
    for option in options:
        cost, slope = _totals(table, links, start[option], start[option + 1])
        step = max((level - response * cost - trips) / (1 + response * slope), -flow[option])
        flow[option] += step
        trips += step
        excess += abs(step) * (1 + response * slope) * cost
        _add(table, links, start[option], start[option + 1], step)
    return excess


@inline
def _totals(table: Floats, links: Indices, start: int, stop: int) -> tuple[float, float]:
    cost, slope = 0.0, 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        cost += table[links[i], COST]
        slope += table[links[i], SLOPE]
    return cost, slope


@inline
def _add(table: Floats, links: Indices, start: int, stop: int, step: float) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        link = links[i]
        table[link, FLOW] += step
        table[link, COST] += table[link, SLOPE] * step
        if abs(table[link, FLOW] - table[link, ANCHOR]) > _TANGENT_RANGE * table[link, ANCHOR]:
            _compute(table, link)


@inline
def _compute(table: Floats, link: int) -> None:
    flow, power = max(table[link, FLOW], 0.0), table[link, POWER]
    load = flow * table[link, SCALE]
    if power == 4:
        rate = load * load * load
    elif power == 1:
        rate = 1.0
    else:
        rate = max(load, 1e-12) ** (power - 1)
    rate *= table[link, DELAY]
    table[link, FLOW], table[link, ANCHOR] = flow, flow
    table[link, COST] = table[link, BASE] + rate * load
    table[link, SLOPE] = rate * power * table[link, SCALE]
