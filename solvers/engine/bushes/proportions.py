"""The proportions in which each OD pair's trips use the links, as a linear operator A.

At each node of a bush, trips arrive by its approaches in proportion to their flows. A has a row for
each OD pair, with the share of its trips on each link. It is never formed, since one pass over the
bushes multiplies by it or by its transpose.
"""

from collections.abc import Sequence

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.solvers.engine.bushes.arrays import BushFlows
from secondbest.solvers.engine.compiled import kernel
from secondbest.solvers.engine.routes import Batch, Routes
from secondbest.solvers.engine.shortest import Graph


class Proportions:
    """A, for the `bushes` of a store's batches. A pair that no bush carries has no entries."""

    def __init__(self, routes: Routes, bushes: Sequence[BushFlows]) -> None:
        self._routes = routes
        self._shares = routes.each(lambda _, bush: _shares(routes.graph, bush), bushes)

    def mean_costs(self, cost: Floats) -> Floats:
        """Return A `cost`: what each pair's trips pay on average, at costs by class and link."""
        return self._means(self._routes.routing.arc_costs(cost))

    def mean_changes(self, change: Floats) -> Floats:
        """Do the same for changes in cost. A single row of them holds for all classes."""
        return self._means(self._routes.routing.arc_changes(np.atleast_2d(change)))

    def link_flows(self, loads: Floats) -> Floats:
        """Return Aᵀ `loads`: the flows by class and link that these trips by pair would add."""
        routes = self._routes
        return routes.by_class(
            routes.each(lambda b, shares: _load(routes.graph, b, shares, loads), self._shares)
        )

    def _means(self, by_arc: Floats) -> Floats:
        """Average values by arc over each pair's routes."""
        graph, means = self._routes.graph, np.empty(self._routes.problem.demand.size)
        self._routes.each(
            lambda b, shares: _average(
                graph, b, shares, by_arc[b.driver_class % len(by_arc)], means
            ),
            self._shares,
        )
        return means


@kernel
def _shares(graph: Graph, bushes: BushFlows) -> BushFlows:
    """Return the bushes with each approach's share of its node's inflow in place of its flow."""
    head, (first, link, flow) = graph.head, bushes
    share = np.ones(flow.size)
    for o in range(first.size - 1):
        low, end = np.uint64(first[o]), np.uint64(first[o + 1])
        while low < end:
            high, inflow = low + np.uint64(1), flow[low]
            while high < end and head[link[high]] == head[link[low]]:
                high, inflow = high + np.uint64(1), inflow + flow[high]
            if high > low + np.uint64(1):
                for e in range(low, high):
                    share[e] = flow[e] / inflow
            low = high
    return BushFlows(first, link, share)


@kernel
def _average(graph: Graph, batch: Batch, shares: BushFlows, cost: Floats, means: Floats) -> None:
    """Fill in the mean costs of a batch's pairs, by passing downstream from each origin."""
    tail, head, (first, link, share) = graph.tail, graph.head, shares
    so_far = np.empty(graph.terminal.size)
    for o in range(batch.origins.size):
        so_far[:] = 0.0
        for entry in range(first[o + 1] - 1, first[o] - 1, -1):
            e = np.uint64(entry)
            so_far[head[link[e]]] += share[e] * (so_far[tail[link[e]]] + cost[link[e]])
        for pair in range(np.uint64(batch.first_pair[o]), np.uint64(batch.first_pair[o + 1])):
            means[pair] = so_far[batch.destination[pair]]


@kernel
def _load(graph: Graph, batch: Batch, shares: BushFlows, loads: Floats) -> Floats:
    """Return the flows by arc of a batch's `loads`, by passing upstream from the destinations."""
    tail, head, (first, link, share) = graph.tail, graph.head, shares
    through, total = np.empty(graph.terminal.size), np.zeros(tail.size)
    for o in range(batch.origins.size):
        through[:] = 0.0
        for pair in range(np.uint64(batch.first_pair[o]), np.uint64(batch.first_pair[o + 1])):
            through[batch.destination[pair]] += loads[pair]
        for e in range(np.uint64(first[o]), np.uint64(first[o + 1])):
            flow = share[e] * through[head[link[e]]]
            through[tail[link[e]]] += flow
            total[link[e]] += flow
    return total
