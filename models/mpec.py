"""The toll problem with the equilibrium written as complementarity conditions."""

from pyomo.mpec import Complementarity, complements

from secondbest.data.instance import Instance
from secondbest.models import blocks
from secondbest.models.policy import add_policy
from secondbest.models.roles import Role, declare


def build_mpec(problem: Instance) -> blocks.Model:
    """Build FD-KKT, or ED-KKT if demand is elastic.

        min   s(v)ᵀv − Σ ∫₀^t w
        s.t.  (v, t) ∈ V
              0 ≤ xᵏ ⊥ s(v) + β − Aᵀρᵏ ≥ 0
              0 ≤ tₖ ⊥ Eₖᵀρᵏ − wₖ(tₖ) ≥ 0      with elastic demand

    The symbols are:

        v    `flow`            ρᵏ   `potential`
        xᵏ   `origin_flow`     V    `conservation`
        s    `time`            t    `trips`
        β    `charge`          w    `willingness`

    The two complementarities are `route_choice` and `trip_choice`.

    Lawphongpanich and Hearn, "An MPEC approach to second-best toll pricing", section 4.
    """
    model = blocks.new_model(problem, "mpec")
    blocks.add_flows(model)
    blocks.add_tolls(model)
    blocks.add_costs(model)
    blocks.add_potentials(model, model.cost)
    model.route_choice = Complementarity(
        model.arcs,
        rule=lambda m, o, a: complements(m.origin_flow[o, a] >= 0, m.reduced_cost[o, a] >= 0),
    )
    declare(Role.EQUILIBRIUM, model.route_choice)
    if problem.elastic:
        model.trip_choice = Complementarity(
            model.pairs,
            rule=lambda m, *k: complements(m.trips[k] >= 0, m.potential[k] - m.willingness[k] >= 0),
        )
        declare(Role.OPTIMALITY, model.trip_choice)
    blocks.add_objective(model)
    add_policy(model)
    return model
