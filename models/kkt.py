"""The toll problem with the equilibrium written as strong duality."""

import pyomo.environ as pyo

from secondbest.data.instance import Instance
from secondbest.models import blocks
from secondbest.models.policy import add_policy
from secondbest.models.roles import Role, declare


def build_kkt(problem: Instance) -> blocks.Model:
    """Build P-KKT applied to FD-VI, or ED-KKT1 if demand is elastic.

        min   s(v)ᵀv − Σ ∫₀^t w
        s.t.  (v, t) ∈ V,   Aᵀρ ≤ s(v) + β
              (s(v) + β)ᵀv ≤ bᵀρ + ε                    with fixed demand
              (s(v) + β)ᵀv ≤ w(t)ᵀt + ε,  w(t) ≤ Eᵀρ    with elastic demand

    The symbols are:

        v       `flow`          V       `conservation`
        s       `time`          t, b    `trips`
        β       `charge`        w       `willingness`
        s + β   `cost`          ε       `relaxation`
        ρ       `potential`     A, E    the incidences of links and of pairs

    Lawphongpanich and Hearn, "An MPEC approach to second-best toll pricing", sections 3 and 4. At
    ε = 0 no point satisfies a constraint qualification, so `solve` shrinks it step by step.

    Trips that respond to cost take the place of b, and `response.py` ties them to ρ.
    """
    model = blocks.new_model(problem, "kkt")
    blocks.add_flows(model)
    blocks.add_tolls(model)
    blocks.add_costs(model)
    blocks.add_potentials(model, model.cost)
    blocks.add_no_shortcut(model)
    add_duality_gap(model)
    blocks.add_objective(model)
    add_policy(model)
    return model


def add_duality_gap(model: blocks.Model, relaxation: float = 0.0) -> None:
    """Require that drivers pay at most `relaxation` more, in all, than their best options cost."""
    worth = model.potential
    if model.problem.elastic:
        worth = model.willingness
        model.no_trip_missed = pyo.Constraint(
            model.pairs, rule=lambda m, *k: m.willingness[k] <= m.potential[k]
        )
        blocks.scale(model.units.time, model.no_trip_missed)
        declare(Role.OPTIMALITY, model.no_trip_missed)
    blocks.add_relaxation(model, relaxation)
    least = sum(worth[k] * model.trips[k] for k in model.pairs)
    model.duality_gap = pyo.Constraint(expr=model.cost_paid - least <= model.relaxation)
    blocks.scale(model.units.total, model.duality_gap)
    declare(Role.EQUILIBRIUM, model.duality_gap)
