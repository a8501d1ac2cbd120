"""The upper level alone, and the city's policy as constraints that every formulation shares."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from secondbest.data.errors import InputError
from secondbest.data.problem import Problem
from secondbest.models import blocks


def build_policy(problem: Problem) -> blocks.Model:
    """Choose prices, with the drivers' answer left to the engine. It has no limit on size.

        min  F(p, v(p), t(p), z)    s.t.  l ≤ g(p, v(p), t(p), z) ≤ u

    p `price`    v `flow`    t `trips`    F `objective`    g, z the policy's or the modeller's own

    No constraint here ties flows to prices: `solve` supplies the equilibrium v(p), t(p). Under
    uncertain demand, F and g are expectations over the scenarios' equilibria.
    """
    model = blocks.new_model(problem, "policy")
    model.implicit = True
    if problem.uncertainty is None:
        blocks.add_trips(model)
    else:
        model.trips = pyo.Var(model.pairs, bounds=(0, None), initialize=0)
    blocks.add_link_flows(model)
    blocks.add_tolls(model)
    blocks.add_payments(model)
    model.cost = pyo.Expression(model.links, rule=lambda m, a: m.time[a] + m.charge[a])
    blocks.add_objective(model)
    add_policy(model)
    return model


def add_policy(model: blocks.Model) -> None:
    """The problem's objective kind, and a constraint under the name of each of its limits."""
    policy, network, units = model.problem.policy, model.problem.network, model.units
    if model.has_policy or not policy.stated:
        return
    model.has_policy, money = True, model.problem.value_of_time
    if model.component("revenue") is None:
        blocks.add_payments(model)
    if policy.objective != "time":
        if not getattr(model.component("objective"), "active", False):
            raise InputError(f"this model has an objective of its own; drop '{policy.objective}'")
        welfare = policy.objective == "welfare"
        model.objective.set_value(money * model.objective.expr if welfare else model.revenue)
        model.objective.set_sense(pyo.minimize if welfare else pyo.maximize)
        blocks.scale(money * units.total, model.objective)

    if (least := policy.min_revenue) is not None:
        model.min_revenue = pyo.Constraint(expr=(least, model.revenue, None))
        _scale(model.min_revenue, least, money * units.total)
    if (most := policy.max_revenue) is not None:
        model.max_revenue = pyo.Constraint(expr=(None, model.revenue, most))
        _scale(model.max_revenue, most, money * units.total)
    if caps := {network.links[a]: cap for a, cap in policy.max_flow.items()}:
        model.max_flow = pyo.Constraint(list(caps), rule=lambda m, a: m.flow[a] <= caps[a])
        for link, cap in caps.items():
            _scale(model.max_flow[link], cap, units.flow)
    if floors := {network.links[a]: speed for a, speed in policy.min_speed.items()}:
        length = blocks.by_link(model, policy.speed_factor * np.array(network.length))
        model.min_speed = pyo.Constraint(
            list(floors), rule=lambda m, a: (floors[a], length[a] / m.time[a], None)
        )
        for link, floor in floors.items():
            blocks.scale(floor, model.min_speed[link])
    if policy.max_cost_rise is not None:
        # It takes an equilibrium to know, so `build` and `solve` fill it in.
        model.untolled_mean_cost = pyo.Param(initialize=1.0, mutable=True)
        mean_cost = model.cost_paid / sum(model.trips.values())
        rise = mean_cost / model.untolled_mean_cost - 1
        model.max_cost_rise = pyo.Constraint(expr=rise <= policy.max_cost_rise)
        _scale(model.max_cost_rise, policy.max_cost_rise, 1.0)


def _scale(row: Any, limit: float, typical: float) -> None:
    """By the limit itself, so that it holds to a share of that, unless it is next to nothing."""
    blocks.scale(max(limit, 1e-2 * typical), row)
