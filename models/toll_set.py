"""All the tolls that bring about one given flow, and the goals that choose among them."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.models import blocks
from secondbest.models.classes import by_class

# Origin flows under this share of all trips are rounding, and do not mark a link as used.
NEGLIGIBLE = 1e-9


def build_toll_set(
    problem: Instance, origin_flows: Floats, trips: Floats, least_cost: Floats | None = None
) -> blocks.Model:
    """Build W(v̄, t̄), a polyhedron in the prices. `origin_flows` has a row per origin.

        Aᵀρ ≤ s(v̄) + β,    w(t̄) ≤ Eᵀρ,    (s(v̄) + β)ᵀv̄ = w(t̄)ᵀt̄

    The symbols are:

        v̄   `flow`      w    `willingness`
        t̄   `trips`     β    `charge`
        s    `time`      ρ    `potential`

    The two inequalities are `route_choice` and `trip_choice`.

    The last equation says that the inequalities are tight wherever there is flow. It is stated so
    here, row by row, since one dense equation would pile up the rounding in v̄. Lawphongpanich and
    Hearn, "An MPEC approach to second-best toll pricing", section 4.

    Trips that respond to cost stay the same if each pair keeps its `least_cost`.
    """
    model = blocks.new_model(problem, "toll-set")
    blocks.add_commodities(model)
    blocks.add_trips(model, trips)
    vehicles = np.zeros((problem.user_classes.size, problem.network.size))
    np.add.at(vehicles, [group.driver_class for group in problem.demand.groups], origin_flows)
    flow, least = problem.user_classes.flow(vehicles.ravel()), NEGLIGIBLE * trips.sum()
    if problem.classes:
        model.class_flow = pyo.Param(
            model.class_links, initialize=by_class(model, vehicles.ravel())
        )
    model.flow = pyo.Param(model.all_links, initialize=blocks.by_link(model, flow))
    model.time = pyo.Param(
        model.all_links, initialize=blocks.by_link(model, problem.network.times(flow))
    )
    blocks.add_tolls(model)
    blocks.add_costs(model)
    blocks.add_potentials(model, model.cost)
    carried = dict(zip(model.commodities, origin_flows, strict=True))
    model.route_choice = pyo.Constraint(
        model.arcs,
        rule=lambda m, o, a: (
            (0, m.reduced_cost[o, a], 0 if carried[o][m.link_at[a]] > least else None)
        ),
    )
    blocks.scale(model.units.time, model.route_choice)
    if problem.elastic:
        model.trip_choice = pyo.Constraint(
            model.pairs,
            rule=lambda m, *k: (
                (0, m.potential[k] - m.willingness[k], 0 if m.trips[k] > least else None)
            ),
        )
    elif problem.responds and least_cost is not None:
        responding = np.array(list(map(bool, problem.responses)))[problem.demand.classes]
        model.trip_choice = pyo.Constraint(
            list(compress(model.pairs, responding)),
            rule=lambda m, *k: m.potential[k] == least_cost[m.pair_at[k]],
        )
    if model.component("trip_choice") is not None:
        blocks.scale(model.units.time, model.trip_choice)
    return model


def add_least_revenue(model: blocks.Model) -> None:
    """Minimise the revenue, as in Hearn and Ramana's MINSYS."""
    model.objective = pyo.Objective(expr=model.revenue)
    blocks.scale(model.units.total * model.problem.money_per_time, model.objective)


def add_least_maximum(model: blocks.Model) -> None:
    """Minimise the highest toll, as in their MINMAX."""
    model.highest = pyo.Var(bounds=(0, None))
    model.ceiling = pyo.Constraint(model.prices, rule=lambda m, p: m.price[p] <= m.highest)
    model.objective = pyo.Objective(expr=model.highest)
    money = model.units.time * model.problem.money_per_time
    blocks.scale(money, model.highest, model.ceiling, model.objective)


def add_fewest_booths(
    model: blocks.Model, most: float, booth_of: Mapping[str, str] | None = None
) -> None:
    """Minimise the number of tolled links, as in their MINTB. No toll may be above `most`.

    Each price needs a booth of its own, unless `booth_of` names one that it shares.
    """
    booths = booth_of or {name: name for name in model.prices}
    model.booth = pyo.Var(list(dict.fromkeys(booths.values())), within=pyo.Binary)
    model.needs_booth = pyo.Constraint(
        model.prices, rule=lambda m, p: m.price[p] <= most * m.booth[booths[p]]
    )
    model.objective = pyo.Objective(expr=sum(model.booth.values()))
    blocks.scale(model.units.time * model.problem.money_per_time, model.needs_booth)
