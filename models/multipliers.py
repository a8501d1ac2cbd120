"""The KKT multipliers of a second-best solution, which show how marginal costs are shifted."""

from typing import Any

import pyomo.environ as pyo

from secondbest.data.arrays import Flags, Floats
from secondbest.data.instance import Instance
from secondbest.data.labels import Label
from secondbest.models import blocks
from secondbest.models.toll_set import NEGLIGIBLE


def build_multipliers(
    problem: Instance, prices: Floats, origin_flows: Floats, trips: Floats, tight: Flags
) -> blocks.Model:
    """Build the LP for the multipliers of ED-KKT1 (or FD-KKT) at a solution. For every origin,

        (1 + θ)(s + ∇sᵀv) + θβ + Aᵀλ − ∇sᵀΣψ = δ ≥ 0,   δ = 0 on the links that it uses
        Aψ = Eξ,   ψ ≥ 0,   ψ = 0 on the links that are not `tight`, that is on no shortest route
        −w − Eᵀλ + w′ξ − θ(w + w′t) = σ ≥ 0,   σ = 0 where trips are made  (fixed demand: ξ = θt)

    and θv − Σψ vanishes on each price between its bounds. What it misses by is the `residual`,
    minimised first; of the unbounded set that remains, the least θ ≥ 1 is taken.

    The symbols are:

        θ       `theta`     ψ       `psi`
        λ       `lam`       Σψ      `link_psi`
        ξ       `xi`        ∇sᵀΣψ   `shifted_cost`

    Lawphongpanich and Hearn, "An MPEC approach to second-best toll pricing", Theorem 3.
    """
    network, curve, tolls = problem.network, problem.demand.curve, problem.tolls_at(prices)
    model = blocks.new_model(problem, "multipliers")
    blocks.add_commodities(model)
    flow, least = origin_flows.sum(axis=0), NEGLIGIBLE * trips.sum()
    row = {origin: n for n, origin in enumerate(model.commodities)}
    social = blocks.by_link(model, problem.objective.gradient(tolls, flow))
    private = network.times(flow) + network.externality(flow) + problem.charge(tolls)
    slopes = network.jacobian(flow).T.tocsr()

    model.theta = pyo.Var(bounds=(1, None))
    model.lam = pyo.Var(model.stops, initialize=0)
    model.psi = pyo.Var(
        model.arcs, bounds=lambda m, o, a: (0, None if tight[row[o], m.link_at[a]] else 0)
    )
    model.xi = pyo.Var(model.pairs, bounds=(0, None))
    for origin in model.commodities:
        model.lam[origin, origin].fix(0)
    model.link_psi = pyo.Var(model.all_links, initialize=0)
    model.summing = pyo.Constraint(
        model.all_links,
        rule=lambda m, a: m.link_psi[a] == sum(m.psi[o, a] for o in row if (o, a) in m.arcs),
    )
    link_psi = list(model.link_psi.values())

    @model.Expression(model.all_links)
    def shifted_cost(m: Any, link: Label) -> Any:
        entries = slopes[[m.link_at[link]]]
        return sum(
            float(s) * link_psi[b] for b, s in zip(entries.indices, entries.data, strict=True)
        )

    @model.Constraint(model.arcs)
    def flow_stationarity(m: Any, origin: Label, link: Label) -> Any:
        a, drop = m.link_at[link], m.lam[origin, m.head[link]] - m.lam[origin, m.tail[link]]
        delta = social[link] + m.theta * float(private[a]) + drop - m.shifted_cost[link]
        return 0, delta, 0 if origin_flows[row[origin], a] > least else None

    @model.Constraint(model.stops)
    def potential_stationarity(m: Any, origin: Label, node: Label) -> Any:
        ending = m.xi[origin, node] if (origin, node) in m.pairs else 0
        arriving = -m.commodities[origin].outflow(m.psi, node)
        return pyo.Constraint.Skip if node == origin else arriving == ending

    if curve is not None:
        worth = curve.willingness(trips)
        worth_slope = (-1 / curve.tangent(worth)[1]).tolist()

    @model.Constraint(model.pairs)
    def trip_stationarity(m: Any, *pair: Label) -> Any:
        k = m.pair_at[pair]
        made = float(trips[k])
        if curve is None or made <= least:
            return m.xi[pair] == m.theta * made
        response = worth_slope[k] * (m.xi[pair] - m.theta * made)
        return response - (1 + m.theta) * float(worth[k]) - m.lam[pair] == 0

    _add_price_stationarity(model, prices, flow)
    model.objective = pyo.Objective(expr=1e6 * model.residual / model.units.flow + model.theta)
    blocks.scale(model.units.time, model.lam, model.flow_stationarity)
    blocks.scale(model.units.flow, model.psi, model.xi, model.link_psi, model.miss, model.summing)
    blocks.scale(model.units.flow, model.potential_stationarity, model.price_stationarity)
    return model


def _add_price_stationarity(model: blocks.Model, prices: Floats, flow: Floats) -> None:
    """Require that the Lagrangian is stationary in each price, up to the slack `miss`."""
    problem, links = model.problem, model.problem.network.links
    scheme = problem.scheme
    direct = problem.objective.toll_gradient(problem.tolls_at(prices), flow) * problem.value_of_time
    model.miss = pyo.Var(range(scheme.size), bounds=(0, None), initialize=0)
    model.price_stationarity = pyo.ConstraintList()
    for p, price in enumerate(scheme.prices):
        slope = sum(
            factor * (float(direct[a]) + model.theta * float(flow[a]) - model.link_psi[links[a]])
            for a, factor in price.terms
        )
        margin = 1e-6 * model.units.time * problem.value_of_time
        if prices[p] > scheme.lower[p] + margin:
            model.price_stationarity.add(slope <= model.miss[p])
        if prices[p] < scheme.upper[p] - margin:
            model.price_stationarity.add(slope >= -model.miss[p])
    model.residual = pyo.Expression(expr=sum(model.miss.values()))
