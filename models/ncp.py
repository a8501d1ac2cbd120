"""The user equilibrium as a link-node complementarity problem, with flows by destination."""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.data.labels import Label
from secondbest.models import blocks


def build_ncp(problem: Instance, tolls: Floats) -> blocks.Model:
    """Build NCPUE(y), which needs no potential function and so admits asymmetric interactions.

        0 ≤ Λvᵠ − dᵠ ⊥ πᵠ ≥ 0,    0 ≤ t(Σ vᵠ) + y/θ − Λᵀπᵠ ⊥ vᵠ ≥ 0    for each destination q

    The symbols are:

        vᵠ         `destination_flow`     t          `time`
        dᵠ         `trips`                y          `toll`
        πᵠ         `potential`            θ          the value of time
        Λvᵠ − dᵠ   `surplus`

    The two complementarities are `conservation` and `route_choice`.

    Ban, Lu, Ferris and Liu, "Risk-Averse Second-Best Toll Pricing", section 5.1.
    """
    model = blocks.new_model(problem, "ncp")
    add_destination_flows(model, problem.demand.trips)
    blocks.add_tolls(model, tolls)
    blocks.add_costs(model)
    blocks.add_potentials(model, model.cost, towards=True)
    model.conservation = Complementarity(
        model.sources,
        rule=lambda m, q, n: complements(m.surplus[q, n] >= 0, m.potential[q, n] >= 0),
    )
    model.route_choice = Complementarity(
        model.arcs,
        rule=lambda m, q, a: complements(m.destination_flow[q, a] >= 0, m.reduced_cost[q, a] >= 0),
    )
    return model


def add_destination_flows(model: blocks.Model, trips: Floats) -> None:
    """Add `destination_flow`, and the `surplus` of flow leaving each node over its trips."""
    blocks.add_commodities(model, towards=True)
    blocks.add_trips(model, trips)
    blocks.add_link_flows(model)
    model.destination_flow = pyo.Var(model.arcs, bounds=(0, None), initialize=0)
    blocks.add_aggregation(model, model.destination_flow)
    model.sources = pyo.Set(dimen=2, initialize=[(q, n) for q, n in model.stops if n != q])

    @model.Expression(model.sources)
    def surplus(m: Any, destination: Label, node: Label) -> Any:
        starting = m.trips[node, destination] if (node, destination) in m.pairs else 0
        return m.commodities[destination].outflow(m.destination_flow, node) - starting
