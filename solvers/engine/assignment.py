"""The engine: traffic equilibria at one set of tolls after another, each from the last."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

from secondbest.data.arrays import Floats, Ints
from secondbest.data.costs import PowerCost
from secondbest.data.problem import Problem
from secondbest.solvers.engine import adjoint, interior, pathset, shifting, shortest
from secondbest.solvers.engine.compiled import NO_LINK, Graph, Indices, Paths
from secondbest.solvers.runtime.budget import UNLIMITED, Budget

DEFAULT_GAP = 1e-10
# Flows are shifted until the known paths' excess cost is this share of the last gap.
_INNER_SHARE = 0.01
_INNER_PASSES = 100
# The share of all that drivers pay below which a saving is lost in rounding.
_ROUNDING = 2e-14
_ITERATIONS_WITHOUT_PROGRESS = 60
# Below so many tree nodes and paths, a second thread costs more than it saves.
_WORK_PER_THREAD = 60_000


@dataclass(frozen=True)
class Equilibrium:
    """Flows by link, and trips and least cost by pair.

    What drivers could still save is the share `gap` of their travel time. Charges are left out of
    that, since a large one that no route avoids would make any flow look settled.
    """

    tolls: Floats
    flow: Floats
    time: Floats
    trips: Floats
    cost: Floats
    gap: float
    # The same saving as a share of all that drivers pay, which is the usual definition.
    relative_gap: float
    iterations: int

    @property
    def total_time(self) -> float:
        return float(self.flow @ self.time)

    @property
    def trip_time(self) -> float:
        """A typical trip's time, kept well above the rounding in its cost."""
        total = max(self.total_time, 1e-4 * float(self.cost @ self.trips))
        return total / (float(self.trips.sum()) or 1.0) or 1.0


class Gradient(NamedTuple):
    """By link: the derivative in its toll, a rough second derivative, and the adjoint flow.

    `correction` is, to first order, what the objective would gain if the gap were closed.
    """

    by_toll: Floats
    curvature: Floats
    adjoint: Floats
    correction: float


class Partials(NamedTuple):
    """A function's derivatives in each link's flow and in each pair's trips."""

    by_flow: Floats
    by_trips: Floats


class Engine:
    """Path-based assignment that keeps its paths and trees between calls.

    Drivers weigh (1 − altruism) · (time + charges) + altruism · weights · (time + delay to
    others), so `altruism` 0 gives the user equilibrium and 1 the system optimum. Only power costs
    take `weights`. Results do not depend on `threads`.
    """

    def __init__(
        self, problem: Problem, *, altruism: float = 0.0, threads: int | None = None
    ) -> None:
        network, demand = problem.network, problem.demand
        self.problem, self.threads = problem, threads or available_cores()
        self.altruism = altruism
        self.weights: Floats | float = 1.0
        self.paths = Paths.none(demand.size)
        self._graph = Graph.of(network)
        self._origins = np.array(list(demand.by_origin), np.uint32)
        self._first_pair = np.array([r.start for r in demand.by_origin.values()] + [demand.size])
        self._destination = demand.destination.astype(np.uint32)
        self._trees = np.full((self._origins.size, len(network.nodes)), NO_LINK)
        self._tags = adjoint.link_tags(network.size)

    def fork(self, *, altruism: float | None = None) -> "Engine":
        """An independent engine that starts from this one's paths."""
        other = copy.copy(self)
        other.paths, other._trees = pathset.copy(self.paths), self._trees.copy()
        other.altruism = self.altruism if altruism is None else altruism
        return other

    @property
    def work(self) -> int:
        """A measure of one iteration's effort, from which searches size their budgets."""
        general = 1 if self._power_cost() else 100
        return general * (
            2 * self._trees.size + int((self.paths.stop - self.paths.start).sum()) // 8 + 8_000
        )

    def solve(
        self,
        tolls: Floats | None = None,
        *,
        trips: Floats | None = None,
        gap: float = DEFAULT_GAP,
        budget: Budget = UNLIMITED,
        iterations: int = 10_000,
    ) -> Equilibrium:
        """Solve to `gap`, or as far as the budget allows. `trips` replaces the fixed demand."""
        problem, curve = self.problem, self.problem.demand.curve
        tolls = problem.fixed_tolls if tolls is None else tolls
        charge = (1 - self.altruism) * problem.charge(tolls)
        level = np.array(problem.demand.trips if trips is None else trips)
        response = np.zeros(level.size)
        table = self._link_table(charge)
        flow = self._restart(None if curve else level)
        best, stalled = np.inf, 0
        for iteration in range(iterations + 2):
            cost = self._link_costs(flow, charge, table)
            least, excess, new_length, new_links = self.price(cost)
            carried = pathset.trips_of(self.paths)
            wanted = curve.trips(least) if curve else level
            unmet = abs(carried - wanted)
            paid = float(cost @ flow)
            driven = max(paid - max(float(charge @ flow), 0.0), min(_ROUNDING / gap, 1.0) * paid)
            measured = max(excess + float(least @ unmet), 0.0) / (driven or 1e-300)
            loaded = curve is not None or bool((unmet <= 1e-9 * level).all())
            # Trips that cost nothing yet are missing from the gap, but must still be loaded.
            measured = 1.0 if ((carried == 0) & (least == 0) & (wanted > 0)).any() else measured
            best, stalled = (measured, 0) if measured < 0.99 * best else (best, stalled + 1)
            spent = iteration > iterations or stalled > _ITERATIONS_WITHOUT_PROGRESS or budget.spent
            if loaded and (measured <= gap or (spent and iteration)):
                break
            self.paths = pathset.extend(self.paths, new_length, new_links, level * (curve is None))
            if curve:
                level, response = curve.tangent(least)
            target = max(_INNER_SHARE * min(measured, 1.0), 0.2 * gap) * driven
            if not loaded:
                flow = pathset.load(self.paths, flow.size)
            else:
                flow = self._equilibrate(flow, charge, table, level, response, target)
        time = problem.network.times(flow)
        gaps = min(measured, 1.0), min(measured * (driven / paid if paid else 1.0), 1.0)
        return Equilibrium(tolls, flow, time, carried, least, *gaps, iteration)

    def gradient(
        self,
        at: Equilibrium,
        tolerance: float = 1e-8,
        blur: float = 0.0,
        of: Partials | None = None,
    ) -> Gradient:
        """How the objective moves with each link's toll. `at` is the last equilibrium solved.

        `of` puts another function in the objective's place, and gives its change through the flows.
        With `blur`, a change in cost of that size cannot move more flow than a path has. That
        keeps the gradient finite where roads of constant time are nearly tied.
        """
        problem, network, curve = self.problem, self.problem.network, self.problem.demand.curve
        objective_slope = of.by_flow if of else problem.objective_slope(at.tolls, at.flow)
        slope, cost = network.cost.slope(at.flow), at.time + problem.charge(at.tolls)
        response = np.zeros(at.cost.size)
        if curve:
            response = curve.tangent(at.cost)[1]
            response = np.where(response > 1e-12 * response.max(), response, 0)
            worth = curve.willingness(at.trips)
            slope = np.append(slope, 1 / np.where(response > 0, response, 1))
            objective_slope = np.append(objective_slope, of.by_trips if of else -worth)
            cost = np.append(cost, -worth)
        choices = pathset.find_choices(self.paths, curve is not None, network.size)
        columns = adjoint.differences(choices, self.paths.flow, response, self._tags)
        if network.interactions is None:
            shift, yielding = adjoint.separable_gradient(
                columns, slope, objective_slope, tolerance, blur
            )
        else:
            interactions = network.interactions.copy()
            interactions.resize((slope.size, slope.size))
            jacobian = interactions + sparse.diags_array(slope)
            shift, yielding = adjoint.interacting_gradient(columns, jacobian, objective_slope)
        links, money = network.size, problem.value_of_time
        counted = problem.count_tolls and not of
        by_toll = (shift[:links] + counted * problem.weights * at.flow) / money
        return Gradient(by_toll, yielding[:links] / money**2, shift[:links], float(shift @ cost))

    def drop_faint_paths(self, at: Equilibrium) -> bool:
        """Empty the paths over links whose delay is too slight for the gap to feel. Were there any?

        Where an empty road of a high power ties with another route, Newton's steps leave a flow on
        it that the gap cannot see. A path that is really wanted comes back in the next solve.
        """
        if (cost := self._power_cost()) is None:
            return False
        slight = np.sqrt(max(at.gap, 1e-13)) * at.trip_time
        faint = (cost.power > 1) & (at.flow > 0) & (at.time - cost.free <= slight)
        if not faint.any():
            return False
        dropped = pathset.incidence(self.paths, faint.size) @ faint > 0
        has_another = np.bincount(self.paths.pair, self.paths.flow * ~dropped, at.trips.size) > 0
        dropped &= has_another[self.paths.pair]
        self.paths.flow[dropped] = 0
        return bool(dropped.any())

    def grouped_flows(self, group: Ints) -> sparse.csr_array:
        """The last equilibrium's link flows, with a row for each value of the pairs' `group`."""
        row, paths = np.unique(group, return_inverse=True)[1], self.paths
        entries = (paths.flow, (row[paths.pair], np.arange(paths.flow.size)))
        members = sparse.csr_array(entries, shape=(row.max() + 1, paths.flow.size))
        return members @ pathset.incidence(paths, self.problem.network.size)

    def origin_flows(self) -> Floats:
        """The last equilibrium's link flows, with a row for each origin."""
        return self.grouped_flows(self.problem.demand.origin).toarray()

    def all_or_nothing(self, cost: Floats, trips: Floats) -> Floats:
        """The link flows when all trips take one cheapest path."""
        empty = copy.copy(self)
        empty.paths, empty._trees = Paths.none(trips.size), self._trees.copy()
        _, _, lengths, links = empty.price(cost)
        return pathset.load(pathset.extend(empty.paths, lengths, links, trips), cost.size)

    def gap_of(self, tolls: Floats, flow: Floats, trips: Floats) -> tuple[float, Floats]:
        """The relative gap of link flows from anywhere, and each pair's least cost at them."""
        cost = self.problem.network.times(flow) + self.problem.charge(tolls)
        least, paid = self.price(cost)[0], float(cost @ flow)
        return max(paid - float(least @ trips), 0.0) / (paid or 1.0), least

    def price(self, cost: Floats) -> tuple[Floats, float, Ints, Indices]:
        """At these link costs: each pair's least cost, the excess paid, and paths that undercut."""
        pairs = self._destination.size
        least, excess, new_length = np.empty(pairs), np.empty(pairs), np.empty(pairs, np.int64)

        def some_origins(span: tuple[int, int]) -> Indices:
            low, high = span
            return shortest.price_origins(
                self._graph, cost, self._origins[low:high], self._first_pair[low : high + 1],
                self._destination, self._trees[low:high], self.paths, least, excess, new_length,
            )  # fmt: skip

        threads = min(self.threads, (self._trees.size + pairs) // _WORK_PER_THREAD)
        if threads < 2:
            new_links = some_origins((0, self._origins.size))
        else:
            bounds = np.linspace(0, self._origins.size, 4 * threads + 1).astype(int).tolist()
            with ThreadPoolExecutor(threads) as pool:
                new_links = np.concatenate(list(pool.map(some_origins, pairwise(bounds))))
        return least, float(excess.sum()), new_length, new_links

    def _restart(self, trips: Floats | None) -> Floats:
        """Scale the known paths to carry `trips`, and load them afresh so no rounding builds up."""
        flow = self.paths.flow
        flow[flow <= interior.TRACE] = 0
        if trips is not None:
            carried = pathset.trips_of(self.paths)
            flow *= np.repeat(trips / np.where(carried > 0, carried, 1), np.diff(self.paths.first))
        return pathset.load(self.paths, self.problem.network.size)

    def _power_cost(self) -> PowerCost | None:
        network = self.problem.network
        cost = network.cost
        return cost if type(cost) is PowerCost and network.interactions is None else None

    def _link_table(self, charge: Floats) -> Floats | None:
        cost = self._power_cost()
        return (
            None if cost is None else shifting.link_table(cost, charge, self.altruism, self.weights)
        )

    def _link_costs(self, flow: Floats, charge: Floats, table: Floats | None) -> Floats:
        if table is not None:
            return shifting.set_flows(table, flow)
        network = self.problem.network
        return (
            network.times(flow)
            + charge
            + (self.altruism and self.altruism * network.externality(flow))
        )

    def _jacobian(self, flow: Floats) -> sparse.csr_array:
        network = self.problem.network
        jacobian = network.jacobian(flow)
        if not self.altruism:
            return jacobian
        bend = (network.cost.slope(flow * (1 + 1e-6)) - network.cost.slope(flow)) / 1e-6
        return jacobian + self.altruism * (jacobian.T + sparse.diags_array(bend))

    def _equilibrate(
        self,
        flow: Floats,
        charge: Floats,
        table: Floats | None,
        level: Floats,
        response: Floats,
        target: float,
    ) -> Floats:
        """Bring the known paths to equilibrium, and return the link flows."""
        if table is None:
            interior.equilibrate(
                self.paths, flow.size, lambda x: self._link_costs(x, charge, None),
                self._jacobian, level, response,
            )  # fmt: skip
            return pathset.load(self.paths, flow.size)
        choices = pathset.find_choices(self.paths, self.problem.elastic, flow.size)
        shifting.shift_flows(table, self.paths, choices, level, response, target, _INNER_PASSES)
        return table[:, shifting.FLOW].clip(0)


def available_cores() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)
