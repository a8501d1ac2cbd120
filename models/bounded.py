"""Boundedly rational user equilibria (BRUE): every used route is within a band of the cheapest.

Di, Liu and Ban, "Second best toll pricing within the framework of bounded rationality". The models
follow its Definition 2.1. Its subsets (2.6) and (2.9) compare acceptable routes only with each
other, and so admit flows for which an unused route is cheaper by more than the band.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError
from secondbest.data.instance import Instance
from secondbest.models import blocks


class Route(NamedTuple):
    """The positions of an OD pair and of the links that lead through it, in order."""

    pair: int
    links: tuple[int, ...]


@dataclass(frozen=True)
class Routes:
    """At these tolls: every route that can be acceptable, and bounds on each link's flow."""

    tolls: Floats
    band: Floats
    routes: tuple[Route, ...]
    low: Floats
    high: Floats


def build_band_ncp(
    problem: Instance, routes: Routes, levels: Sequence[float] | None = None
) -> blocks.Model:
    """Build BRUE-NCP (2.3): one BRUE for each choice of levels 0 ≤ ρ ≤ ε, one per route.

        0 ≤ f ⊥ C(f) + ρ − π ≥ 0,    0 ≤ π ⊥ Σ f − d ≥ 0

    The symbols are:

        f   `route_flow`     π   `highest`
        C   `route_cost`     d   `trips`
        ρ   `level`          ε   `band`

    Routes that cannot be acceptable are left out, which gives them the level ε. By default all
    levels are zero, which is the equilibrium of rational drivers.
    """
    levels = [0.0] * len(routes.routes) if levels is None else levels
    if len(levels) != len(routes.routes) or not all(
        0 <= level <= routes.band[route.pair]
        for level, route in zip(levels, routes.routes, strict=True)
    ):
        raise InputError(f"give {len(routes.routes)} levels, one per route, each within the band")
    model = _with_routes(problem, routes, "band-ncp")
    model.level = pyo.Param(model.routes, initialize=dict(enumerate(levels)), mutable=True)
    model.highest = pyo.Var(model.pairs, bounds=(0, None), initialize=0)
    model.route_choice = Complementarity(
        model.routes,
        rule=lambda m, r: complements(
            m.route_flow[r] >= 0, m.route_cost[r] + m.level[r] - m.highest[m.pair_of[r]] >= 0
        ),
    )
    model.demand = Complementarity(
        model.pairs,
        rule=lambda m, *k: complements(m.highest[k] >= 0, m.carried[k] - m.trips[k] >= 0),
    )
    return model


def build_band_piece(
    problem: Instance, routes: Routes, acceptable: Collection[int], sense: Any = pyo.maximize
) -> blocks.Model:
    """Build the BRUE flows on only the `acceptable` routes, a polytope if costs are affine.

        f_i = 0 for other routes,    C_i(f) ≤ C_j(f) + ε for acceptable i and every j

    The symbols are:

        f                 `route_flow`     ε                 `band`
        C                 `route_cost`     C_i − min_j C_j   `excess`

    The pieces of all subsets of routes together make up the whole set.
    """
    model = _with_least_cost(problem, routes, "band-piece")
    for route in model.routes:
        if route not in acceptable:
            model.route_flow[route].fix(0)
    model.within_band = pyo.Constraint(
        sorted(acceptable), rule=lambda m, r: m.excess[r] <= m.band[m.pair_of[r]]
    )
    blocks.scale(model.units.time, model.within_band)
    blocks.add_objective(model, sense)
    return model


def build_band_range(problem: Instance, routes: Routes, sense: Any = pyo.maximize) -> blocks.Model:
    """Build the best or worst case over the whole BRUE set, with a binary for each route.

        f_i ≤ d · z_i,    C_i(f) − min_j C_j(f) ≤ ε + M_i (1 − z_i)

    The symbols are:

        f           `route_flow`     z           `accepted`
        C           `route_cost`     d           `trips`
        min_j C_j   `least`          ε           `band`
    """
    model = _with_least_cost(problem, routes, "band-range")
    _add_acceptance(model, model.band)
    # No driver pays over the band. This follows from the above, and tightens the relaxation.
    most = sum(model.trips[k] * (model.least[k] + model.band[k]) for k in model.pairs)
    model.total_excess = pyo.Constraint(expr=model.cost_paid <= most)
    blocks.scale(model.units.total, model.total_excess)
    blocks.add_objective(model, sense)
    return model


def build_critical_band(problem: Instance, routes: Routes, route: int) -> blocks.Model:
    """Build the program for the least common band at which a BRUE makes `route` acceptable.

    The symbols are:

        ε*          `critical`       min_j C_j   `least`
        f           `route_flow`     z           `accepted`
        C           `route_cost`

    It is infeasible if that takes more than the band for which `routes` were found.
    """
    model = _with_least_cost(problem, routes, "critical-band")
    model.critical = pyo.Var(bounds=(0, float(routes.band.max())))
    _add_acceptance(model, dict.fromkeys(model.pairs, model.critical))
    model.accepted[route].fix(1)
    model.objective = pyo.Objective(expr=model.critical)
    blocks.scale(model.units.time, model.critical, model.objective)
    return model


def _with_routes(problem: Instance, routes: Routes, name: str) -> blocks.Model:
    """Start a model with `route_flow` and `route_cost`, numbered as in `routes`."""
    model, ids = blocks.new_model(problem, name), problem.network.links
    pairs = list(model.pairs)
    model.routes = pyo.Set(initialize=range(len(routes.routes)))
    model.pair_of = pyo.Param(
        model.routes, within=pyo.Any, initialize=lambda _, r: pairs[routes.routes[r].pair]
    )
    model.links_of = pyo.Set(
        model.routes, initialize=lambda _, r: [ids[a] for a in routes.routes[r].links]
    )
    model.band = pyo.Param(
        model.pairs, initialize=dict(zip(pairs, routes.band.tolist(), strict=True))
    )
    blocks.add_trips(model)
    blocks.add_link_flows(model)
    model.route_flow = pyo.Var(model.routes, bounds=(0, None), initialize=0)
    blocks.add_aggregation(model, model.route_flow, lambda r: model.links_of[r])
    blocks.add_tolls(model, routes.tolls)
    blocks.add_costs(model)
    model.route_cost = pyo.Expression(
        model.routes, rule=lambda m, r: sum(m.cost[a] for a in m.links_of[r])
    )
    model.carried = pyo.Expression(
        model.pairs, rule=lambda m, *k: sum(m.route_flow[r] for r in m.routes if m.pair_of[r] == k)
    )
    return model


def _with_least_cost(problem: Instance, routes: Routes, name: str) -> blocks.Model:
    """Start a model in which demand is met, and no route undercuts its pair's `least` cost."""
    model, charge = _with_routes(problem, routes, name), problem.charge(routes.tolls)
    cheapest, dearest = (problem.network.times(flow) + charge for flow in (routes.low, routes.high))
    for link, a in model.link_at.items():
        if not model.flow[link].fixed:
            model.flow[link].bounds = float(routes.low[a]), float(routes.high[a])
        model.cost[link].bounds = float(cheapest[a]), float(dearest[a])
    model.demand = pyo.Constraint(model.pairs, rule=lambda m, *k: m.carried[k] == m.trips[k])

    def least_bounds(m: Any, *pair: Any) -> tuple[float, ...]:
        """Bound a pair's least cost from below and above."""
        of_pair = [list(route.links) for route in routes.routes if route.pair == m.pair_at[pair]]
        return tuple(
            min(float(cost[links].sum()) for links in of_pair) for cost in (cheapest, dearest)
        )

    model.least = pyo.Var(model.pairs, bounds=least_bounds)
    model.excess = pyo.Expression(
        model.routes, rule=lambda m, r: m.route_cost[r] - m.least[m.pair_of[r]]
    )
    model.none_cheaper = pyo.Constraint(model.routes, rule=lambda m, r: m.excess[r] >= 0)
    blocks.scale(model.units.flow, model.demand)
    blocks.scale(model.units.time, model.least, model.none_cheaper)
    return model


def _add_acceptance(model: blocks.Model, band: Any) -> None:
    """Add the binaries `accepted`. Only such routes have flow, and they keep to the band."""
    model.accepted = pyo.Var(model.routes, within=pyo.Binary)
    model.only_accepted = pyo.Constraint(
        model.routes, rule=lambda m, r: m.route_flow[r] <= m.trips[m.pair_of[r]] * m.accepted[r]
    )

    @model.Constraint(model.routes)
    def within_band(m: Any, route: int) -> Any:
        pair = m.pair_of[route]
        most = sum(m.cost[a].ub for a in m.links_of[route]) - m.least[pair].lb
        return m.excess[route] <= band[pair] + most * (1 - m.accepted[route])

    blocks.scale(model.units.flow, model.only_accepted)
    blocks.scale(model.units.time, model.within_band)
