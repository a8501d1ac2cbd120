"""Traffic assignment: the user equilibrium and the system optimum, as convex programs."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.data.problem import symbols
from secondbest.models import blocks


def build_user_equilibrium(problem: Instance, tolls: Floats) -> blocks.Model:
    """Build Beckmann's program: min Σ ∫₀^flow (time + charge) − Σ ∫₀^trips willingness.

    The symbols are:

        v    `flow`            t    `trips`
        xᵏ   `origin_flow`     w    `willingness`
        s    `time`            V    `conservation`

    U-OPT in Lawphongpanich and Hearn, "An MPEC approach to second-best toll pricing". A class's
    charges and benefit count by its passenger-car equivalents.
    """
    model = blocks.new_model(problem, "user-equilibrium")
    blocks.add_flows(model)
    model.objective = pyo.Objective(expr=beckmann(model, tolls))
    blocks.scale(model.units.total, model.objective)
    return model


def beckmann(model: blocks.Model, tolls: Floats, by_weight: bool = False) -> Any:
    """Write Beckmann's function in the model's variables. Periods count once, or `by_weight`."""
    problem, integral = model.problem, model.problem.network.cost.integral
    integrals = (
        symbols.formula(integral, model.flow[link], a) for link, a in model.link_at.items()
    )
    vehicles = blocks.vehicles_of(model).values()
    areas, vehicles, benefits = (
        np.fromiter(terms, dtype=object) for terms in (integrals, vehicles, blocks.benefits(model))
    )
    if by_weight and problem.elastic:
        benefits = benefits * problem.pair_period_weight
    return problem.beckmann(areas, vehicles, benefits, tolls, by_weight)


def build_system_optimum(problem: Instance) -> blocks.Model:
    """Build min Σ flow · time − Σ ∫₀^trips willingness, which is S-OPT in the same paper.

    The symbols are:

        v        `flow`           t        `trips`
        s        `time`           w        `willingness`
        s(v)ᵀv   `total_time`
    """
    model = blocks.new_model(problem, "system-optimum")
    blocks.add_flows(model)
    model.total_time = pyo.Expression(
        expr=sum(model.time[a] * model.flow[a] for a in model.all_links)
    )
    model.objective = pyo.Objective(expr=model.total_time - blocks.trip_benefit(model))
    blocks.scale(model.units.total, model.objective)
    return model
