"""The blocks that formulations share. Components are indexed by the user's ids.

A builder is a function from a `Problem` to a `Model`, which calls `new_model` and adds blocks:

    def build(problem):
        model = blocks.new_model(problem, "mine")
        blocks.add_flows(model)
        blocks.add_tolls(model)
        ...
        return model

Values are in the user's units. Each block records factors in `scaling_factor`, which the gateway
applies on the way to a solver and undoes on the way back.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import IndexedVar

from secondbest.data import limits
from secondbest.data.arrays import Floats
from secondbest.data.labels import Label
from secondbest.data.options import Options
from secondbest.data.problem import Problem
from secondbest.models.commodities import Commodity, commodities

__all__ = [
    "Model", "add_costs", "add_flows", "add_no_shortcut", "add_objective", "add_potentials",
    "add_relaxation", "add_tolls", "by_link", "new_model", "scale",
]  # fmt: skip


@dataclass(frozen=True)
class Units:
    """Typical magnitudes of a link's flow and time."""

    flow: float
    time: float

    @classmethod
    def of(cls, problem: Problem) -> "Units":
        network, demand = problem.network, problem.demand
        flow = float(demand.trips.sum()) / len(demand.by_origin) / 4
        times = network.times(np.full(network.size, flow))
        return cls(flow, float(np.median(times[times > 0])) if times.any() else 1.0)

    @property
    def total(self) -> float:
        return self.flow * self.time


class Model(pyo.ConcreteModel):
    """A Pyomo model that knows its problem. `new_model` makes one."""

    problem: Problem
    units: Units
    # Those that it was built with, such as the seed of its sample.
    options: Options = Options()
    # By link id or OD pair: its position in the problem's arrays, and a link's nodes.
    link_at: dict[Label, int]
    pair_at: dict[tuple[Label, ...], int]
    tail: dict[Label, Label]
    head: dict[Label, Label]
    # By origin or by destination, once flows have been added.
    commodities: dict[Label, Commodity]
    # Whether the engine is to supply the flows, and whether the problem's policy has been added.
    implicit: bool = False
    has_policy: bool = False

    @property
    def formulation(self) -> str:
        """The name given to `new_model`."""
        return str(self.local_name)


class Prices(IndexedVar):
    """A price's name is text, and a link's own price also answers to the link's number."""

    def __getitem__(self, name: Any) -> Any:
        return super().__getitem__(self._as_text(name))

    def __setitem__(self, name: Any, value: Any) -> None:
        super().__setitem__(self._as_text(name), value)

    def __contains__(self, name: Any) -> bool:
        return bool(super().__contains__(self._as_text(name)))

    @staticmethod
    def _as_text(name: Any) -> Any:
        return str(name) if isinstance(name, Integral) else name


def new_model(problem: Problem, name: str) -> Model:
    """An empty model with the sets `links` and `pairs`. Results call the formulation `name`."""
    network, demand = problem.network, problem.demand
    nodes = np.array(network.nodes, dtype=object)
    model = Model(name)
    model.problem, model.units = problem, Units.of(problem)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model.links = pyo.Set(initialize=network.links)
    pairs = list(zip(nodes[demand.origin], nodes[demand.destination], strict=True))
    model.pairs = pyo.Set(initialize=pairs, dimen=2)
    model.link_at = {link: a for a, link in enumerate(network.links)}
    model.pair_at = {pair: k for k, pair in enumerate(pairs)}
    model.tail = dict(zip(network.links, nodes[network.tail], strict=True))
    model.head = dict(zip(network.links, nodes[network.head], strict=True))
    return model


def scale(unit: float, *components: Any) -> None:
    """Record that these components are about `unit` in size, such as `model.units.flow`.

    A constraint without a size takes one from its variables; a variable is taken to be about 1.
    """
    for component in components:
        component.model().scaling_factor[component] = 1 / unit


def by_link(model: Model, values: Floats) -> dict[Label, float]:
    """An array in the order of the links, such as `network.cost.capacity`, by link id."""
    return dict(zip(model.links, np.asarray(values).tolist(), strict=True))


def add_trips(block: Any, trips: Floats | None = None) -> None:
    """`trips`: variables if demand is elastic, unless they are given."""
    model = block.model()
    demand = model.problem.demand
    most = dict(zip(model.pairs, (demand.trips if trips is None else trips).tolist(), strict=True))
    if demand.curve is None or trips is not None:
        block.trips = pyo.Param(model.pairs, initialize=most)
    else:
        block.trips = pyo.Var(
            model.pairs,
            bounds=lambda _, *pair: (demand.curve.least_share * most[pair], None),
            initialize=lambda _, *pair: most[pair] / 2,
        )
        scale(model.units.flow, block.trips)
    if demand.curve is not None:
        block.willingness = pyo.Expression(
            model.pairs,
            rule=lambda b, *k: demand.curve.willingness(b.trips[k], model.pair_at[k], pyo.log),
        )


def add_link_flows(block: Any) -> None:
    """`flow`, and `time` as its function."""
    model = block.model()
    block.flow = pyo.Var(model.links, bounds=(0, None), initialize=0)
    flows = list(block.flow.values())
    block.time = pyo.Expression(
        model.links, rule=lambda _, a: model.problem.network.time_of(model.link_at[a], flows)
    )
    scale(model.units.flow, block.flow)


def add_commodities(model: Model, *, towards: bool = False) -> None:
    """The sets `arcs` of (root, link) and `stops` of (root, node), by origin or by destination."""
    if model.component("arcs") is None:
        declare_commodities(model, commodities(model.problem, towards=towards))


def declare_commodities(model: Model, groups: dict[Label, Commodity]) -> None:
    links = model.problem.network.links
    model.commodities = groups
    model.arcs = pyo.Set(
        dimen=2, initialize=[(r, links[a]) for r in groups for a in groups[r].links]
    )
    model.stops = pyo.Set(dimen=2, initialize=[(r, n) for r in groups for n in groups[r].nodes])


def add_aggregation(
    block: Any, parts: Any, links_of: Callable[[Any], Iterable[Label]] = lambda arc: arc[1:]
) -> None:
    """`flow` is the sum of the `parts` that use a link. It is fixed at zero if none can."""
    model = block.model()
    on_link = defaultdict(list)
    for index, part in parts.items():
        for link in links_of(index):
            on_link[link].append(part)
    block.aggregation = pyo.Constraint(
        list(on_link), rule=lambda b, a: b.flow[a] == sum(on_link[a])
    )
    for link in model.links:
        if link not in on_link:
            block.flow[link].fix(0)
    scale(model.units.flow, parts, block.aggregation)


def add_flows(block: Any, trips: Floats | None = None) -> None:
    """The feasible flows: `origin_flow` carries each origin's `trips`, and adds up to `flow`.

    Also `time` by link, and the set `arcs` of each origin with each link that it can use.
    """
    model = block.model()
    flows, way_out = model.problem.origin_flow_count, "method 'sensitivity' needs no model"
    limits.require_within(flows, limits.LINEAR_FLOWS, "origin flows", way_out)
    add_commodities(model)
    add_trips(block, trips)
    add_link_flows(block)
    block.origin_flow = pyo.Var(model.arcs, bounds=(0, None), initialize=0)
    add_aggregation(block, block.origin_flow)

    @block.Constraint(model.stops)
    def conservation(b: Any, origin: Label, node: Label) -> Any:
        if node == origin:
            return pyo.Constraint.Skip  # the other nodes imply it
        ending = b.trips[origin, node] if (origin, node) in model.pairs else 0
        return -model.commodities[origin].outflow(b.origin_flow, node) == ending

    scale(model.units.flow, block.conservation)


def add_tolls(model: Model, tolls: Floats | None = None) -> None:
    """`toll` by link, in money: given, or the fixed toll plus the variables `price`."""
    problem = model.problem
    if tolls is not None:
        model.toll = pyo.Param(model.links, initialize=by_link(model, tolls))
        return
    scheme, matrix = problem.scheme, problem.price_matrix
    names = [price.name for price in scheme.prices]
    bounds = {n: (float(scheme.lower[p]), float(scheme.upper[p])) for p, n in enumerate(names)}
    model.prices = pyo.Set(initialize=names)
    model.price = Prices(model.prices, bounds=bounds, initialize=lambda _, n: bounds[n][0])
    terms = {link: [fixed] for link, fixed in by_link(model, problem.fixed_tolls).items()}
    entries = matrix.tocoo()
    for a, p, factor in zip(*entries.coords, entries.data.tolist(), strict=True):
        terms[problem.network.links[a]].append(factor * model.price[names[p]])
    model.toll = pyo.Expression(model.links, rule=lambda _, a: sum(terms[a]))
    for name, factor in zip(names, problem.price_factors, strict=True):
        scale(model.units.time * problem.value_of_time / factor, model.price[name])


def add_payments(model: Model) -> None:
    """`charge`, a link's toll and surcharge in time, and the totals `cost_paid` and `revenue`."""
    problem = model.problem
    surcharge = by_link(model, problem.network.surcharge)
    model.charge = pyo.Expression(
        model.links, rule=lambda m, a: surcharge[a] + m.toll[a] / problem.value_of_time
    )
    model.cost_paid = pyo.Expression(
        expr=sum((model.time[a] + model.charge[a]) * model.flow[a] for a in model.links)
    )
    model.revenue = pyo.Expression(expr=sum(model.toll[a] * model.flow[a] for a in model.links))


def add_costs(model: Model) -> None:
    """`cost` = `time` + `charge` is what a driver weighs on a link, in time.

    As a variable it keeps other constraints linear. Also the totals `cost_paid` and `revenue`.
    """
    add_payments(model)
    model.cost = pyo.Var(model.links, initialize=lambda m, a: pyo.value(m.time[a] + m.charge[a]))
    model.costing = pyo.Constraint(
        model.links, rule=lambda m, a: m.cost[a] == m.time[a] + m.charge[a]
    )
    scale(model.units.time, model.cost, model.costing)


def add_potentials(model: Model, cost: Any, *, towards: bool = False) -> None:
    """`potential` is the least `cost` between root and node, if no `reduced_cost` is negative."""
    near, far = (model.head, model.tail) if towards else (model.tail, model.head)
    model.potential = pyo.Var(model.stops, bounds=(0, None), initialize=0)
    for root in model.commodities:
        model.potential[root, root].fix(0)
    model.reduced_cost = pyo.Expression(
        model.arcs, rule=lambda m, r, a: cost[a] + m.potential[r, near[a]] - m.potential[r, far[a]]
    )
    scale(model.units.time, model.potential)


def add_no_shortcut(model: Model) -> None:
    """No `reduced_cost` is negative, so no route is cheaper than the potentials say."""
    model.no_shortcut = pyo.Constraint(model.arcs, rule=lambda m, r, a: m.reduced_cost[r, a] >= 0)
    scale(model.units.time, model.no_shortcut)


def add_relaxation(model: Model, amount: float = 0.0) -> None:
    """`relaxation`, in flow × time, which `solve` shrinks. At zero the model must be exact."""
    model.relaxation = pyo.Param(initialize=amount, mutable=True)


def trip_benefit(model: Model) -> Any:
    curve = model.problem.demand.curve
    if curve is None:
        return 0
    return sum(curve.benefit(model.trips[pair], k, pyo.log) for pair, k in model.pair_at.items())


def add_objective(model: Model, sense: Any = pyo.minimize) -> None:
    """`total_time`, and the problem's `objective`.

    That is Σ weight · flow · time, with toll payments if they count, less the benefit of trips.
    """
    problem = model.problem
    weight, counted = by_link(model, problem.weights), problem.count_tolls / problem.value_of_time
    model.total_time = pyo.Expression(expr=sum(model.time[a] * model.flow[a] for a in model.links))
    burden = sum(
        weight[a] * (model.time[a] + counted * model.toll[a]) * model.flow[a] for a in model.links
    )
    model.objective = pyo.Objective(expr=burden - trip_benefit(model), sense=sense)
    scale(model.units.total, model.objective)


def add_bounds(model: Model, most_tolls: Floats) -> None:
    """Finite bounds that no flow without cycles breaks. Global solvers and big-Ms need them."""
    problem, network = model.problem, model.problem.network
    most = np.zeros(network.size)
    for origin, group in model.commodities.items():
        trips = float(problem.demand.trips[list(group.ends.values())].sum())
        most[group.links] += trips
        for a in group.links:
            _cap(model.origin_flow[origin, network.links[a]], trips)
    dearest = network.times(most) + problem.charge(most_tolls)
    for a, link in enumerate(model.links):
        _cap(model.flow[link], most[a])
        _cap(model.cost[link], dearest[a])
        model.cost[link].setlb(model.cost[link].lb or 0)
    for origin, group in model.commodities.items() if model.component("potential") else ():
        distance = network.distances(dearest, group.position)
        for node, n in zip(group.nodes, group.node_positions, strict=True):
            _cap(model.potential[origin, node], distance[n])
    if model.trips.ctype is pyo.Var:
        for pair, k in model.pair_at.items():
            _cap(model.trips[pair], problem.demand.trips[k])


def _cap(variable: Any, most: float) -> None:
    """A bound that the modeller has set stays, if it is tighter."""
    variable.setub(float(most if variable.ub is None else min(variable.ub, most)))
